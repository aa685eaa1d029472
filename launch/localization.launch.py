"""Finds the robot on a saved map, in the place of Nav2's AMCL and map server."""

import sys
from pathlib import Path

from launch import Action, LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
import occfuse_launch as shared
from occfuse_settings import Values
from occfuse_view import localizer_view


def start(given: Values) -> list[Action]:
    rviz = shared.rviz(given, [], write_view=localizer_view)
    nodes = [shared.node("localizer_node", given, [])]
    if "bag" in given:
        # With `refine`, the replay sends the odometry, and leaves the frame `map` to the localiser.
        replay = given | {"refine": "true"}
        nodes.append(shared.node("evaluator_node", replay, [], on_exit=shared.on_exit()))
    return nodes + rviz


def generate_launch_description() -> LaunchDescription:
    return shared.describe(shared.REPLAY, start, settings=shared.LOCALIZER)
