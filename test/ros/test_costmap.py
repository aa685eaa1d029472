"""The map and its updates, as Nav2's static layer takes them."""

import numpy as np
from harness import Robot, at, cells, room
from map_msgs.msg import OccupancyGridUpdate


def patched(grid, updates):
    copy = cells(grid)
    for update in updates:
        part = np.reshape(update.data, (update.height, update.width))
        copy[update.y : update.y + update.height, update.x : update.x + update.width] = part
    return copy


def test_a_reader_that_loses_patches_and_goes_back_to_the_full_map_ends_up_right(ros):
    ros.mapper(map_update_interval=1000, patch_interval=0.05)
    maps, updates = ros.listen("/map"), ros.listen("/map_updates", OccupancyGridUpdate, 100)
    robot = Robot(ros)
    places = [(0, 0), (20, 20)]
    for index, (x, y) in enumerate(places):
        robot.see(100 + index, count=1, x=x, y=y, ranges=room())
    ros.until(lambda: maps and at(maps[-1], 20.5, 20) == 0)
    with_box = room()
    with_box[:20] = 1.0
    for index, (x, y) in enumerate(places):
        robot.see(102 + index, x=x, y=y, ranges=with_box)
        ros.status(scans_fused=7 + 5 * index)
    current = ros.get_map()
    assert all(at(maps[-1], x + 0.99, y + 0.1) != 100 for x, y in places)

    # The layer writes the full map over all patches so far, and of each burst gets only one.
    updates.clear()
    ros.until(lambda: np.array_equal(patched(maps[-1], updates[::2]), cells(current)))
    assert all(at(current, x + 0.99, y + 0.1) == 100 for x, y in places)
    assert max(len(update.data) for update in updates) < len(current.data) / 10

    # A full map, here for a newcomer, ends the repeats.
    ros.grid("/map", lambda grid: grid.header.stamp == current.header.stamp)

    def is_quiet():
        updates.clear()
        ros.spin(0.5)
        return not updates

    ros.until(is_quiet)


def test_growth_in_steps_rarely_resizes_and_changes_no_cell(ros):
    ros.mapper(growth_step=10)
    ros.mapper("-r", "__ns:=/exact", scan_topics="/scan")
    robot = Robot(ros)
    ros.until(lambda: robot.scans.get_subscription_count() == 2)
    robot.connect()
    sizes = set()
    for step in range(12):
        robot.see(100 + step, count=1, x=step, ranges=[2.0] * 360)
        grid = ros.until(
            lambda t=100 + step: (grid := ros.get_map()).header.stamp.sec == t and grid
        )
        sizes.add((grid.info.width, grid.info.height))
    assert sizes == {(400, 400), (600, 400)}
    ros.status("/exact/occfuse", scans_fused=12)
    exact = ros.get_map("/exact/occfuse")
    origin, corner = grid.info.origin.position, exact.info.origin.position
    assert (origin.x, origin.y) == (-10, -10)
    x, y = round((corner.x - origin.x) / 0.05), round((corner.y - origin.y) / 0.05)
    expected = np.full_like(cells(grid), -1)
    expected[y : y + exact.info.height, x : x + exact.info.width] = cells(exact)
    assert np.array_equal(cells(grid), expected)


def test_a_step_that_would_exceed_the_limit_is_left_out(ros):
    ros.mapper(growth_step=1000, max_published_cells=100_000)
    Robot(ros).see(100, count=1)
    assert ros.grid("/map").info.width < 130
