"""Several drives and several robots on one map, live."""

import math

import numpy as np
import pytest
from building import ROUTE, WheeledRobot, compose, drifted, inverse, on_walls, write_log
from harness import LATCHED, namespace, occfuse
from tf2_msgs.msg import TFMessage

SLAM = {"refine": True, "preset": "navigation"}
FUSION = "/occfuse_fusion"


def test_the_node_and_the_command_go_on_from_each_others_graph(ros, tmp_path):
    parts = [ROUTE[:170], ROUTE[110:300], ROUTE[240:]]
    first = ros.mapper(**SLAM, save_path=tmp_path / "lab")
    robot = WheeledRobot(ros)
    robot.drive(parts[0])
    ros.status(scans_fused=len(parts[0]))
    assert first.stop() == 0

    robot.sent[1:] = []
    robot.drive(parts[1], start=1000)
    bag = robot.write_bag(tmp_path / "bag")
    said = occfuse("slam", bag, "--resume", tmp_path / "lab.occ", "-o", tmp_path / "lab")
    assert "The earlier drives have" in said

    last = ros.mapper(refine=True, save_path=tmp_path / "lab", resume=True)
    robot.connect()
    robot.drive(parts[2], start=2000)
    ros.status(scans_fused=len(parts[2]), tracking=1)
    assert last.stop() == 0 and "the earlier drives have" in last.log
    saved = np.loadtxt(tmp_path / "lab.tum")
    assert np.abs(saved[:, 1:3] - np.concatenate(parts)[:, :2]).max() < 0.06
    assert on_walls(tmp_path / "lab") > 0.98 and not list(tmp_path.glob("*kept*"))


def test_a_map_of_a_recording_without_a_map_frame_can_go_live(ros, tmp_path):
    log = write_log(tmp_path / "lab.log", ROUTE, drifted(ROUTE))
    occfuse("map", log, "--refine", "-o", tmp_path / "lab")
    ros.mapper(refine=True, save_path=tmp_path / "lab", resume=True)
    links = ros.listen("/tf", TFMessage, 5000)
    WheeledRobot(ros).drive(ROUTE[100:200], start=1000)
    ros.until(lambda: any(each.transforms[0].header.frame_id == "map" for each in links))


def test_three_robots_that_start_at_unknown_places_share_one_map(ros, tmp_path):
    parts = {"a": ROUTE[:200], "b": ROUTE[120:320], "c": ROUTE[250:]}
    options = {"preset": "navigation", "save_path": tmp_path / "fleet", "resume": True}
    fusion = ros.start("fusion_node", align=True, **options)
    for name, part in parts.items():
        ros.mapper(*namespace(name), **SLAM, evidence_interval=0.2)
        WheeledRobot(ros, f"/{name}").drive(part)
        ros.status(f"/{name}/occfuse", scans_fused=len(part))

    def is_right(links):
        found = {each.child_frame_id: each.transform for each in links[-1].transforms}
        for name, part in parts.items():
            if f"{name}/map" not in found:
                return False
            at, turn = found[f"{name}/map"].translation, found[f"{name}/map"].rotation
            x, y, yaw = compose(inverse(part[0]), (at.x, at.y, 2 * math.atan2(turn.z, turn.w)))
            if math.hypot(x, y) > 0.1 or abs(math.remainder(yaw, math.tau)) > 0.02:
                return False
        return True

    links = ros.listen("/tf_static", TFMessage, LATCHED)
    ros.until(lambda: links and is_right(links))
    ros.status(FUSION, robots=3, scans_merged=sum(map(len, parts.values())))
    assert fusion.stop() == 0 and on_walls(tmp_path / "fleet") > 0.9

    links.clear()
    ros.start("fusion_node", align=True, **options)
    ros.until(lambda: links and is_right(links))


@pytest.mark.parametrize("offset, fault", [(1.0, "line up"), (60.0, "shares no cell")])
def test_a_fleet_without_align_warns_of_maps_in_different_frames(ros, tmp_path, offset, fault):
    ros.start("fusion_node")
    for name, shift in ("a", 0), ("b", offset):
        recorded = [(x + shift, y + shift, yaw) for x, y, yaw in ROUTE[::3]]
        ros.mapper(*namespace(name), evidence_interval=0.2)
        log = write_log(tmp_path / f"{name}.log", ROUTE[::3], recorded)
        assert ros.start("evaluator_node", *namespace(name), bag=log).wait() == 0
    ros.until(lambda: "align:=true" in (text := ros.status(FUSION)["message"]) and fault in text)
