"""A map's edits in the nodes."""

import yaml
from building import BOXES, ROUTE, WheeledRobot
from harness import Robot, at, namespace, occfuse, room
from maps import OCCUPIED, Saved
from numpy import vstack

WALL = {"points": [[1.0, -1.0], [1.0, 1.0]], "width": 0.1}
ZONE = {"points": [[-2.0, -1.0], [-1.0, -1.0], [-1.0, 1.0], [-2.0, 1.0]]}


def test_a_changed_edits_file_is_applied_and_a_faulty_one_is_left_alone(ros, tmp_path):
    mapper, file = ros.mapper(save_path=tmp_path / "lab"), tmp_path / "lab_edits.yaml"
    robot = Robot(ros)
    robot.see(100)
    ros.grid("/map", lambda grid: at(grid, 1, 0) == 0)
    file.write_text(yaml.safe_dump({"walls": [WALL], "keep_out": [ZONE]}))
    ros.grid("/map", lambda grid: at(grid, 1, 0) == 100)

    file.write_text("walls: [")
    ros.until(lambda: "the edits stay as they were" in ros.status()["message"])
    robot.see(101, 20)
    ros.status(scans_fused=25)
    assert mapper.stop() == 0 and file.read_text() == "walls: ["
    assert Saved(tmp_path / "lab.yaml").at(1, 0) == OCCUPIED
    assert Saved(tmp_path / "lab_keepout.yaml").at(-1.5, 0) == OCCUPIED

    file.unlink()
    ros.mapper(save_path=tmp_path / "lab", resume=True)
    assert at(ros.get_map(), 1, 0) == 100


def test_a_redraw_brings_no_erased_obstacle_back_but_a_later_scan_does(ros, tmp_path):
    options = {"refine": True, "save_path": tmp_path / "lab", "resume": True}
    mapper, robot = ros.mapper(**options), WheeledRobot(ros)
    # The robot sees this crate only while it is on the eastern side.
    boxes = vstack([BOXES, (10.625, 4.025, 11.025, 4.425)])
    area = {"points": [[10.4, 3.8], [11.2, 3.8], [11.2, 4.7], [10.4, 4.7]]}

    def erase(step):
        if step == 290:
            ros.grid("/map", lambda grid: at(grid, 10.63, 4.2) == 100)
            (tmp_path / "lab_edits.yaml").write_text(yaml.safe_dump({"free": [area]}))
            ros.grid("/map", lambda grid: at(grid, 10.63, 4.2) == 0)

    robot.drive(ROUTE, boxes=boxes, after=erase)
    ros.status(scans_fused=len(ROUTE), loops_closed=1)
    # A save waits for a redraw.
    assert ros.call("/occfuse/save_map").success
    ros.until(lambda: ros.status()["redraws"])
    assert mapper.stop() == 0 and Saved(tmp_path / "lab.yaml").at(10.63, 4.2) != OCCUPIED

    mapper = ros.mapper(**options)
    robot.connect()
    robot.drive(ROUTE[60:190], start=1000, boxes=boxes)
    ros.status(scans_fused=130)
    assert mapper.stop() == 0 and Saved(tmp_path / "lab.yaml").at(10.63, 4.2) == OCCUPIED


def test_a_fleet_has_the_edits_of_its_robots_and_its_own(ros, tmp_path):
    options = {"save_path": tmp_path / "fleet", "resume": True, "map_update_interval": 0.1}
    fusion = ros.start("fusion_node", **options)
    ros.mapper(*namespace("a"), save_path=tmp_path / "a", evidence_interval=0.1)
    robot = Robot(ros, "/a/scan", "/a")
    robot.see(100, ranges=room())
    (tmp_path / "a_edits.yaml").write_text(yaml.safe_dump({"walls": [WALL]}))
    ros.grid("/map", lambda grid: at(grid, 1, 0) == 100)
    own = {"walls": [WALL], "unknown": [ZONE]}
    (tmp_path / "fleet_edits.yaml").write_text(yaml.safe_dump(own))
    ros.grid("/map", lambda grid: at(grid, -1.5, 0) == -1)
    assert fusion.stop() == 0

    fusion = ros.start("fusion_node", **options)
    ros.status("/occfuse_fusion", robots=1)
    (tmp_path / "a_edits.yaml").write_text("walls: []")
    ros.grid("/map", lambda grid: (at(grid, 1, 0), at(grid, -1.5, 0)) == (0, -1))
    assert fusion.stop() == 0
    assert "Edits: 1 unknown area" in occfuse("info", tmp_path / "fleet.occ")
