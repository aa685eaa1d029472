"""Merges the maps of a fleet. It can also start the robots' mappers on this machine."""

import sys
from pathlib import Path

from launch import Action, LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
import occfuse_launch as shared
from occfuse_settings import Argument, Values, items

ARGUMENTS = {
    "robots": Argument("Namespaces, with commas between them, in each of which to start a mapper."),
    "bags": Argument("Recordings, with commas between them, to replay as one robot each."),
    "rate": shared.REPLAY["rate"],
}


def start(given: Values) -> list[Action]:
    bags = items(given.get("bags", ""))
    robots = items(given.get("robots", "")) or [f"robot{i + 1}" for i in range(len(bags))]
    if bags and len(bags) != len(robots):
        raise RuntimeError(f"{len(robots)} robots have {len(bags)} bags; give each robot one")
    actions = [shared.node("fusion_node", given, [], on_exit=shared.on_exit() if robots else None)]
    for index, robot in enumerate(robots):
        own = given | {"namespace": robot, "robot_name": "", "view_frame": ""}
        if bags:
            own |= {"bag": bags[index], "namespaced_tf": "true"}
        for path in ("save_path", "resume"):
            # Each robot's files lie beside the fleet's.
            if path in given and given[path].lower() not in ("true", "false"):
                own[path] = f"{given[path]}_{robot.strip('/').replace('/', '_')}"
        actions += shared.mapper(own, [])
    return actions + shared.rviz(given, [], robots)


def generate_launch_description() -> LaunchDescription:
    return shared.describe(ARGUMENTS, start)
