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
    return [shared.node("localizer_node", given, []), *rviz]


def generate_launch_description() -> LaunchDescription:
    return shared.describe({}, start, settings=shared.LOCALIZER)
