"""Maps as `occfuse slam` does: with loop closure, calibration and deskewing, for navigation."""

import sys
from pathlib import Path

from launch import Action, LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
import occfuse_launch as shared
from occfuse_settings import Values

PRESETS = ["slam"]


def start(given: Values) -> list[Action]:
    return shared.mapper(given, PRESETS) + shared.rviz(given, PRESETS)


def generate_launch_description() -> LaunchDescription:
    return shared.describe(shared.REPLAY, start, PRESETS)
