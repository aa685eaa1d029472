"""Maps scans and tf. Every setting is an argument; see `--show-args`."""

import sys
from pathlib import Path

from launch import Action, LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
import occfuse_launch as shared


def start(given: shared.Arguments) -> list[Action]:
    return shared.mapper(given, []) + shared.rviz(given, "mapping")


def generate_launch_description() -> LaunchDescription:
    return shared.describe(shared.REPLAY, start)
