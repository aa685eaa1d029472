"""The layers over days and the changes, in the nodes."""

import numpy as np
import pytest
from building import BOXES, ROUTE, write_site
from harness import WALL_X, Robot, at, namespace, room
from test_localizer import Run

CRATE_X = 1.525


def with_crate():
    ranges = room()
    ranges[:12] = ranges[-12:] = CRATE_X
    return ranges


def assert_layers(ros):
    ever = ros.grid("/map/ever", lambda grid: at(grid, CRATE_X, 0.01) > 90)
    always = ros.grid("/map/always", lambda grid: 0 <= at(grid, CRATE_X, 0.01) < 10)
    assert at(always, WALL_X, 1.01) > 90 and at(ever, WALL_X, 1.01) > 90
    assert 0 <= at(ever, -1.0, 1.0) < 25


@pytest.mark.parametrize("options", [{}, {"follow": "path"}])
def test_each_run_of_a_mapper_is_a_drive(ros, tmp_path, options):
    for day, ranges in enumerate([room(), with_crate(), room()]):
        mapper = ros.mapper(save_path=tmp_path / "lab", resume=True, **options)
        Robot(ros).see(100 + 86400 * day, count=10, ranges=ranges)
        ros.status(scans_fused=10)
        if day == 2:
            assert_layers(ros)
        assert mapper.stop() == 0
        assert (tmp_path / "lab_always.pgm").exists() == (day > 0)


def test_a_fleet_has_the_drives_of_all_its_robots(ros):
    ros.start("fusion_node", map_update_interval=0.1)
    for name, ranges in [("a", room()), ("b", with_crate())]:
        ros.mapper(*namespace(name), evidence_interval=0.1)
        Robot(ros, f"/{name}/scan", f"/{name}").see(100, count=10, ranges=ranges)
    assert_layers(ros)


def test_the_localiser_publishes_what_was_added_and_removed(ros, tmp_path):
    gone, new = np.array([(5.5, -1.2, 6.0, -0.7), (8.5, -1.2, 9.0, -0.7)]) + 0.025
    run = Run(ros, map=write_site(tmp_path / "site", np.vstack([BOXES, gone])))
    assert set(ros.grid("/map/changes").data) == {0}
    run.drive(ROUTE[:130], np.vstack([BOXES, new]))

    def has_both(grid):
        return at(grid, 5.775, -0.675) == 50 and at(grid, 8.775, -0.675) == 100

    ros.grid("/map/changes", has_both)
    run.status(changed_objects=2)
