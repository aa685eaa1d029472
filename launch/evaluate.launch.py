"""Replays the training scans of `bag`, scores the grids that come back, and ends."""

import sys
from pathlib import Path

from launch.actions import Shutdown

from launch import Action, LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
import occfuse_launch as shared
from occfuse_settings import Argument, Values, is_true, items

PRESETS = ["evaluate"]


def start(given: Values) -> list[Action]:
    if "compare" in given:
        topics = [f"{backend}/map/probability" for backend in items(given["compare"])]
        given.setdefault("map_topics", ",".join(topics))
    ends_launch = shared.on_exit(Shutdown(reason="the evaluation is over"))
    programs = ["evaluator_node"]
    if is_true(given.get("start_mapper", "true")):
        programs.append("mapper_node")
    nodes = [shared.node(name, given, PRESETS, on_exit=ends_launch) for name in programs]
    # Other mappers publish neither copies nor a place for the camera.
    shown = given if "mapper_node" in programs else given | {"compare": "", "view_frame": ""}
    return nodes + shared.rviz(shown, PRESETS)


def generate_launch_description() -> LaunchDescription:
    text = "false scores only mappers that run already; name their map_topics."
    own = {"start_mapper": Argument(text, "true")}
    return shared.describe(own | shared.EVALUATOR, start, PRESETS)
