"""Finds the robot on a saved map, in the place of Nav2's AMCL and map server."""

import sys
from pathlib import Path

from launch import Action, LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
import occfuse_launch as shared
from occfuse_settings import Values


def start(given: Values) -> list[Action]:
    return [shared.node("localizer_node", given, []), *shared.rviz(given, [], is_localizing=True)]


def generate_launch_description() -> LaunchDescription:
    return shared.describe({}, start, settings=shared.LOCALIZER)
