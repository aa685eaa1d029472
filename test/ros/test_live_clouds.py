"""Point clouds from rclpy, against the real nodes."""

import itertools

import numpy as np
import solids
from cloud_bags import CloudRecorder
from geometry_msgs.msg import PoseWithCovarianceStamped
from harness import at, cells
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from rover import SENSORS, Rover
from sensor_msgs.msg import PointCloud2
from solids import BOX, EMPTY, FURNISHED, TABLE, approach, rigid, share, strays
from tf2_msgs.msg import TFMessage


def centres(grid, value):
    rows, columns = np.nonzero(cells(grid) == value)
    origin, side = grid.info.origin.position, grid.info.resolution
    return origin.x + (columns + 0.5) * side, origin.y + (rows + 0.5) * side


def test_a_lidar_and_a_camera_keep_a_box_and_a_table_until_they_are_gone(ros):
    ros.mapper(cloud_topics="[lidar, camera]")
    rover = Rover(ros, ["lidar", "camera"])
    for step in range(0, 45, 3):
        rover.look(step, FURNISHED, approach(step))
    for step in range(45, 70):
        rover.look(step, FURNISHED, approach(step))
    assert ros.status(scans_fused=rover.sent)["agreement"] > 0.95
    occupied = centres(ros.get_map(), 100)
    along_the_edge = occupied[1][solids.inside(occupied, ((2.95, 3.1), TABLE[1]))]
    # The edge is 16 cells long, and the beams that meet it are more than a cell apart.
    assert share(occupied, BOX) > 0.9 and len(set(along_the_edge)) >= 12
    assert strays(occupied, BOX, TABLE) == 0
    for step in range(70, 115):
        rover.look(step, EMPTY, approach(114 - step))
    ros.status(scans_fused=rover.sent)
    occupied = centres(ros.get_map(), 100)
    assert share(occupied, BOX) < 0.05 and share(occupied, TABLE) < 0.05


def test_bad_clouds_are_counted_and_explained(ros):
    mapper = ros.mapper(cloud_topics="lidar")
    rover = Rover(ros, ["lidar"])
    *members, data = solids.layout(np.ones((2, 5, 3)))
    rover.send(0, "lidar", (*members, data[:-1]))
    rover.send(1, "lidar", (*members, data), frame="map")
    for step in range(2, 8):
        rover.look(step, EMPTY, rigid(z=3.5 * (step == 7)))
    ros.status(scans_fused=5, dropped_malformed=1, dropped_world_frame=1, dropped_other_storey=1)
    for words in "too few for 2 rows", "sensor_frame:=", "another storey":
        assert words in mapper.log


def test_clouds_in_the_odometrys_frame_are_refined(ros):
    ros.mapper(cloud_topics="lidar", sensor_frame="lidar", refine=True)
    rover, (mount, directions) = Rover(ros, ["lidar"], "odom"), SENSORS["lidar"]
    for step in range(40):
        believed = approach(step) @ rigid(0.005 * step, yaw=0.004 * step)
        points, sensor = (
            solids.cloud(FURNISHED, approach(step) @ mount, directions),
            believed @ mount,
        )
        rover.place(step, believed)
        rover.send(step, "lidar", solids.layout(points @ sensor[:3, :3].T + sensor[:3, 3]), "odom")
    ros.status(scans_fused=40)
    occupied = centres(ros.get_map(), 100)
    assert strays(occupied, BOX, TABLE) == 0 and share(occupied, BOX) > 0.5


def test_a_camera_in_its_optical_frame_is_refined(ros):
    ros.mapper(cloud_topics="camera", refine=True)
    links = ros.listen("/tf", TFMessage, 1000)
    rover = Rover(ros, ["camera"], "odom")
    for step in range(30):
        rover.look(step, FURNISHED, approach(step), approach(step) @ rigid(0.01 * step))
    ros.status(scans_fused=30, tracking=1)
    assert strays(centres(ros.get_map(), 100), BOX, TABLE) == 0
    ros.until(lambda: any(link.transforms[0].header.frame_id == "map" for link in links))


def test_the_fleet_keeps_a_box_that_one_robot_looks_over(ros):
    ros.start("fusion_node", map_update_interval=0.1)
    for name in SENSORS:
        names = "-r", f"__ns:=/{name}"
        ros.mapper(*names, cloud_topics=f"/{name}", evidence_interval=0.1)
    rover = Rover(ros, SENSORS)
    lidar, camera = ({name: publisher} for name, publisher in rover.clouds.items())
    rover.clouds = lidar
    for step in range(5):
        rover.look(step, FURNISHED, rigid())
    ros.grid("/map", lambda grid: at(grid, 2.02, 0.02) == 100)
    rover.clouds = camera
    for step in range(5, 45):
        rover.look(step, FURNISHED, rigid(1.5))
    for step in range(45, 60):
        rover.look(step, [*FURNISHED, solids.box((5.025, 5.5), (-1, 1), (0, 1.5))], rigid(1.5))
    grid = ros.grid("/map", lambda grid: at(grid, 5.025, 0.52) == 100)
    assert at(grid, 2.02, 0.02) == 100


def test_large_clouds_come_reliably_if_their_publisher_allows_and_else_as_they_can(ros):
    del ros.mapper_defaults["scan_reliability"]
    ros.mapper(cloud_topics="lidar")
    rover = Rover(ros, ["lidar"])

    def asked():
        return {
            one.qos_profile.reliability for one in ros.node.get_subscriptions_info_by_topic("lidar")
        }

    ros.until(lambda: ReliabilityPolicy.RELIABLE in asked())
    rover.connect()
    points = solids.cloud(EMPTY, *SENSORS["lidar"])
    for step, padding in enumerate([1, 1, 1, 500, 500, 500]):
        rover.place(step, rigid())
        rover.send(step, "lidar", solids.layout(points, padding=padding))
    ros.status(scans_received=6, scans_fused=6)

    ros.node.destroy_publisher(rover.clouds["lidar"])
    rover.clouds["lidar"] = ros.node.create_publisher(PointCloud2, "lidar", qos_profile_sensor_data)
    steps = itertools.count(6)

    def another_is_fused():
        step = next(steps)
        rover.place(step, rigid())
        rover.send(step, "lidar", solids.layout(points[:1, :20]))
        return ros.status()["scans_fused"] > 6

    ros.until(another_is_fused)


def test_a_replay_sends_clouds_with_their_heights(ros, tmp_path):
    recorder = CloudRecorder().tour("16 lines", lambda _: FURNISHED, approach, range(30, 60))
    ros.mapper(cloud_topics="points")
    ros.start("evaluator_node", bag=recorder.write(tmp_path / "bag"), cloud_topics="points")
    ros.status(scans_fused=30)
    occupied = centres(ros.get_map(), 100)
    assert strays(occupied, BOX, TABLE) == 0 and share(occupied, BOX) > 0.5


def test_a_lidar_and_a_camera_localise_on_the_map_that_they_made(ros, tmp_path):
    topics = "[lidar, camera]"
    mapper = ros.mapper(cloud_topics=topics, save_path=tmp_path / "site")
    rover = Rover(ros, ["lidar", "camera"])
    for step in range(45):
        rover.look(step, FURNISHED, approach(step))
    ros.status(scans_fused=rover.sent)
    assert mapper.stop() == 0

    x, y = approach(0)[:2, 3]
    start = f"[{x + 0.2}, {y - 0.1}, 0.05]"
    ros.start("localizer_node", cloud_topics=topics, map=tmp_path / "site.occ", initial_pose=start)
    poses = ros.listen("/amcl_pose", PoseWithCovarianceStamped)
    rover = Rover(ros, ["lidar", "camera"], "odom")
    for step in range(45):
        rover.look(step, FURNISHED, approach(step), rigid(5, yaw=1) @ approach(step))
    ros.status("/occfuse_localizer", scans_fused=rover.sent, tracking=1)
    found = poses[-1].pose.pose.position
    assert np.hypot(*(approach(44)[:2, 3] - (found.x, found.y))) < 0.06
