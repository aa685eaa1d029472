"""Redrawing the map with a SLAM system's corrected poses, live and from a bag."""

import math

from building import (
    MOUNT,
    ROUTE,
    WheeledRobot,
    agreement,
    compose,
    drifted,
    on_walls,
    ranges,
    stamped_pose,
    time_of,
)
from geometry_msgs.msg import PoseWithCovarianceStamped
from harness import cells, occfuse, transform
from nav_msgs.msg import Path
from visualization_msgs.msg import Marker, MarkerArray

KEYS = range(0, len(ROUTE), 8)


def path(poses, steps=KEYS):
    message = Path(poses=[stamped_pose(step, poses[step]) for step in steps])
    message.header.frame_id = "map"
    return message


def test_a_corrected_path_gives_the_offline_map_on_every_topic_and_in_every_file(ros, tmp_path):
    rules = {"backend": "dempster", "compare": "[yager]"}
    ros.start("fusion_node", **rules)
    options = {"save_path": tmp_path / "live", "evidence_interval": 0.5}
    mapper = ros.mapper(follow="path", **rules, **options)
    robot = WheeledRobot(ros)
    paths = robot.publisher(Path, "/path")

    def close_the_loop(step):
        # Scans go on coming while the map is redrawn.
        if step == 330:
            ros.status(scans_fused=step + 1)
            assert on_walls(ros.get_map()) < 0.6
        if step >= 330 and step in KEYS:
            robot.publish(paths, path(ROUTE, range(0, step + 1, 8)))

    robot.drive(ROUTE, after=close_the_loop)
    assert ros.status(scans_fused=len(ROUTE), key_poses=len(KEYS))["kept_scans"] > 330
    assert ros.call("/occfuse/save_map").message.startswith(f"saved {len(ROUTE)} scans")

    bag, poses = robot.write_bag(tmp_path / "bag"), tmp_path / "keys.tum"
    rows = ((time_of(step), *ROUTE[step]) for step in KEYS)
    lines = (f"{t} {x} {y} 0 0 0 {math.sin(a / 2)} {math.cos(a / 2)}\n" for t, x, y, a in rows)
    poses.write_text("".join(lines))
    for name, source in {"followed": ["--follow", "/path"], "sparse": ["--poses", poses]}.items():
        occfuse("map", bag, *source, "--backend", "dempster", "-o", tmp_path / name)
        share = agreement(tmp_path / "live", tmp_path / name)
        print(f"{name}: {share:.3%} of the known cells agree")
        assert share > 0.99 and on_walls(tmp_path / name) > 0.99
    assert agreement(ros.get_map(), tmp_path / "followed") > 0.99
    # The same key poses, on a clock that is 900 s behind.
    lines = [line.split(" ", 1) for line in poses.read_text().splitlines(keepends=True)]
    poses.write_text("".join(f"{float(time) - 900} {rest}" for time, rest in lines))
    occfuse("map", bag, "--poses", poses, "--stamp-offset=-900", "-o", tmp_path / "shifted")
    assert on_walls(tmp_path / "shifted") > 0.99
    resume = "--resume", tmp_path / "followed.occ"
    occfuse("map", bag, *resume, "--refine", "--end", 3, "-o", tmp_path / "refined")
    ros.grid("/yager/map", lambda grid: on_walls(grid) > 0.99)

    shown = ros.listen("/trajectory", Path)
    ros.until(
        lambda: shown and shown[-1].poses[-1].header == stamped_pose(len(ROUTE) - 1, MOUNT).header
    )
    end = shown[-1].poses[-1].pose.position
    assert math.dist((end.x, end.y), ROUTE[-1][:2]) < 0.03
    assert mapper.stop() == 0
    ros.status("/occfuse_fusion", scans_merged=len(ROUTE))
    ros.until(lambda: agreement(ros.get_map("/occfuse_fusion"), tmp_path / "live") == 1)


def test_slam_toolbox_is_followed_from_another_namespace_and_from_a_bag(ros, tmp_path):
    ros.mapper("-r", "__ns:=/own", follow="slam_toolbox", scan_topics="/scan")
    robot, odometry = WheeledRobot(ros), drifted(ROUTE)
    nodes = robot.publisher(PoseWithCovarianceStamped, "/pose")
    graphs = robot.publisher(MarkerArray, "/slam_toolbox/graph_visualization")

    def slam_toolbox(now):
        poses = odometry if now < 350 else ROUTE
        if now in KEYS:
            pose = stamped_pose(now, poses[now])
            node = PoseWithCovarianceStamped(header=pose.header)
            node.pose.pose = pose.pose
            robot.publish(nodes, node)
        if now % 50 == 20:
            ros.status("/own/occfuse", key_poses=len(range(0, now + 1, 8)))
            markers = [Marker(action=Marker.DELETEALL)]
            for number, step in enumerate(range(0, now + 1, 8)):
                pose = stamped_pose(now, (*poses[step][:2], 0))
                sphere = {"ns": "slam_toolbox", "id": number, "type": Marker.SPHERE}
                markers.append(Marker(header=pose.header, pose=pose.pose, **sphere))
            markers.append(Marker(ns="slam_toolbox_edges", type=Marker.LINE_LIST))
            robot.publish(graphs, MarkerArray(markers=markers))

    robot.drive(ROUTE, after=slam_toolbox)
    ros.status("/own/occfuse", scans_fused=len(ROUTE), key_poses=len(KEYS))
    bag = robot.write_bag(tmp_path / "bag")
    occfuse("map", bag, "--follow", "slam_toolbox", "-o", tmp_path / "offline")
    assert on_walls(tmp_path / "offline") > 0.97
    occfuse("convert", bag, tmp_path / "corrected", "--follow", "slam_toolbox")
    occfuse("map", tmp_path / "corrected", "-o", tmp_path / "converted")
    assert agreement(tmp_path / "converted", tmp_path / "offline") > 0.999
    ros.until(lambda: agreement(ros.get_map("/own/occfuse"), tmp_path / "offline") > 0.99)


def test_a_useless_path_is_refused_with_the_reason_and_costs_no_map(ros):
    ros.mapper(follow="path", pose_frame="laser")
    robot = WheeledRobot(ros)
    paths = robot.publisher(Path, "/path")
    robot.start_far_away()
    robot.drive(ROUTE[:41])
    ros.status(scans_fused=41)
    lidar = [compose(pose, MOUNT) for pose in ROUTE]
    paths.publish(path(lidar, range(0, 41, 8)))
    ros.until(lambda: ros.status(scans_fused=41, kept_scans=41)["redraws"])
    before = ros.get_map()
    assert on_walls(before) > 0.99

    def warns(words):
        ros.until(lambda: words in ros.status()["message"])
        assert ros.get_map() == before

    paths.publish(path(lidar, [8, 8, 8]))
    warns("stamps of its 3 poses are all equal")
    paths.publish(path({0: lidar[0], 20: (1e6, 1e6, 0)}, [0, 20]))
    warns("the map is not redrawn")


def test_the_advice_on_wrong_key_poses_is_one_that_follow_allows(ros):
    ros.mapper(follow="path")
    robot = WheeledRobot(ros)
    paths = robot.publisher(Path, "/path")
    paths.publish(path([compose(pose, (0, 0, math.pi / 2)) for pose in ROUTE]))
    robot.drive(ROUTE[:200])
    message = ros.until(lambda: "contradict" in (text := ros.status()["message"]) and text)
    assert "pose_frame" in message and "refine" not in message


def test_a_path_that_comes_after_the_last_scan_is_no_fault_of_the_clocks(ros):
    mapper = ros.mapper(follow="path")
    robot = WheeledRobot(ros)
    paths = robot.publisher(Path, "/path")
    robot.drive(ROUTE[:17])
    ros.status(scans_fused=17)
    paths.publish(path(ROUTE, range(0, 17, 8)))
    # Scans without key poses are warned of after 10 s.
    ros.spin(11)
    assert ros.status(key_poses=3) and "use_sim_time" not in mapper.log


def test_a_path_that_stops_early_is_warned_of_live_and_in_a_bag(ros, tmp_path, capfd):
    ros.mapper(follow="path")
    robot = WheeledRobot(ros)
    robot.publish(robot.publisher(Path, "/path"), path(ROUTE, range(0, 41, 8)))
    robot.drive(ROUTE[:130])
    occfuse("map", robot.write_bag(tmp_path / "bag"), "--follow", "/path", "-o", tmp_path / "map")
    words = f"after the last keyframe pose of /path, at {time_of(40):.3f} s"
    assert words in capfd.readouterr().err
    ros.until(lambda: words in ros.status()["message"])


def test_kept_scans_stay_within_their_memory_and_a_reset_forgets_them(ros):
    ros.mapper(follow="path", redraw_memory=1)
    robot = WheeledRobot(ros)
    paths = robot.publisher(Path, "/path")
    for step in range(40):
        robot.step(step, ROUTE[step], ranges(ROUTE[step], beams=10_000))
    assert ros.status(scans_fused=40, kept_scans=24)["kept_bytes"] <= 1e6
    shifted = path([compose((0, 30, 0), pose) for pose in ROUTE], [0, 39])
    paths.publish(shifted)
    assert "raise redraw_memory" in ros.status(redraws=1)["message"]
    # The oldest scans have stayed where they were.
    assert ros.get_map().info.height > 30 / 0.05

    assert ros.call("/occfuse/reset").success
    paths.publish(path(ROUTE, [0, 39]))
    ros.status(kept_scans=0)
    assert cells(ros.get_map()).max() == -1


def test_a_parked_robot_keeps_few_scans_and_loses_none(ros, tmp_path):
    ros.mapper(follow="path", save_path=tmp_path / "lab")
    robot, seen = WheeledRobot(ros), ranges(ROUTE[0])
    paths = robot.publisher(Path, "/path")
    # Until there is a key pose, tf has the say.
    robot.send(transform(time_of(0), "map", "odom", 20))
    for step in range(1500):
        robot.step(step, (0.5, 0.0, 0.0), seen)
    ros.status(scans_fused=1500)
    assert ros.get_map().info.origin.position.x > 15
    paths.publish(path(ROUTE, [0]))
    assert ros.status(redraws=1)["kept_scans"] <= 512
    assert ros.call("/occfuse/save_map").message.startswith("saved 1500 scans")
    assert on_walls(tmp_path / "lab") == 1
