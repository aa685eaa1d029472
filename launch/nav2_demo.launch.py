"""Drives a simulated robot through the demo's office with Nav2, on a map that you have made."""

import sys
from functools import partial
from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch_ros.actions import Node

from launch import Action, LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
import occfuse_launch as shared
from occfuse_settings import CONFIG, Argument, Values, is_true
from occfuse_view import localizer_view

ARGUMENTS = {
    "map": Argument("A map of the demo's office: a .occ file, or its YAML file."),
    "next_week": Argument("true furnishes the office as in the recording next_week.", "false"),
    "rviz": shared.COMMON["rviz"],
}
# Each server's package, by the name of its program.
SERVERS = {
    "controller_server": "nav2_controller",
    "planner_server": "nav2_planner",
    "behavior_server": "nav2_behaviors",
    "bt_navigator": "nav2_bt_navigator",
}


def nav2(mask: Path) -> list[Action]:
    """Nav2's servers, with those of the keep-out filter if the map has a mask."""
    files, servers, nodes = [str(CONFIG / "nav2_demo.yaml")], dict(SERVERS), []
    if mask.exists():
        files.append(str(CONFIG / "nav2_demo_keepout.yaml"))
        servers = {"costmap_filter_info_server": "nav2_map_server"} | servers
        nodes.append(
            Node(
                package="nav2_map_server",
                executable="map_server",
                name="keepout_mask_server",
                parameters=[*files, {"yaml_filename": str(mask)}],
            )
        )
    managed = ["keepout_mask_server"] * len(nodes) + list(servers)
    # These keep their own names, since a new one would also rename the costmaps inside them.
    nodes += [Node(package=servers[name], executable=name, parameters=files) for name in servers]
    manager = Node(
        package="nav2_lifecycle_manager",
        executable="lifecycle_manager",
        name="lifecycle_manager_navigation",
        parameters=[{"autostart": True, "node_names": managed}],
    )
    return [*nodes, manager]


def start(given: Values) -> list[Action]:
    if "map" not in given:
        raise RuntimeError("map is not given; add map:=office.yaml, which `occfuse slam` writes")
    if not set(SERVERS.values()) <= set(get_packages_with_prefixes()):
        raise RuntimeError("Nav2 is not installed; install the package navigation2 of your ROS 2")
    saved = Path(given["map"]).expanduser().absolute()
    world = {"next_week": is_true(given.get("next_week", ""))}
    return [
        Node(package="occfuse", executable="simulator_node", parameters=[world], output="screen"),
        shared.node("localizer_node", given, [], on_exit=shared.on_exit()),
        *nav2(saved.with_name(f"{saved.stem}_keepout.yaml")),
        *shared.rviz(given, [], write_view=partial(localizer_view, with_nav2=True)),
    ]


def generate_launch_description() -> LaunchDescription:
    return shared.declare(ARGUMENTS, start)
