"""Maps scans and tf. Every setting is an argument; see `--show-args`."""

import sys
from pathlib import Path

from launch import Action, LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
import occfuse_launch as shared
from occfuse_settings import Values


def start(given: Values) -> list[Action]:
    return shared.mapper(given, []) + shared.rviz(given, [])


def generate_launch_description() -> LaunchDescription:
    return shared.describe(shared.REPLAY, start)
