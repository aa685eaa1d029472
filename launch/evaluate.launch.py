"""Replays the training scans of `bag`, scores the grids that come back, and ends."""

import sys
from pathlib import Path

from launch.actions import Shutdown

from launch import Action, LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
import occfuse_launch as shared


def start(given: shared.Arguments) -> list[Action]:
    if "compare" in given:
        topics = [f"{backend}/map/probability" for backend in shared.items(given["compare"])]
        given.setdefault("map_topics", ",".join(topics))
    ends_launch = shared.on_exit(Shutdown(reason="the evaluation is over"))
    programs = ["evaluator_node"]
    if shared.is_true(given.get("start_mapper", "true")):
        programs.append("mapper_node")
    nodes = [shared.node(name, given, ["evaluate"], on_exit=ends_launch) for name in programs]
    return nodes + shared.rviz(given, "compare")


def generate_launch_description() -> LaunchDescription:
    own = {"start_mapper": "false scores only mappers that run already; name their map_topics."}
    return shared.describe(own | shared.EVALUATOR, start)
