"""What the launch files share: their arguments, and the nodes made from them."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.events.process import ProcessExited
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import Action, LaunchContext, LaunchDescription

SHARE = Path(get_package_share_directory("occfuse"))

# Arguments by name: their descriptions, or the values that were given.
Arguments = dict[str, str]


def settings_in(file: str) -> Arguments:
    """The settings in a file of config/, each with the comment above it."""
    text = (SHARE / "config" / file).read_text(encoding="utf-8")
    entries = re.findall(r"((?:^    # .*\n)+)    #?(\w+):", text, re.MULTILINE)
    return {name: " ".join(comment.replace("#", "").split()) for comment, name in entries}


MAPPER = settings_in("mapper.yaml")
EVALUATOR = settings_in("evaluator.yaml")
REPLAY = {name: EVALUATOR[name] for name in ("bag", "rate", "static_tf", "pose_topic", "poses")}
COMMON = {
    "params_file": "A parameter file. The other arguments override it.",
    "scan_topic": "The scan topic, or several with commas between them.",
    "namespace": "The namespace of the nodes and their topics.",
    "namespaced_tf": "true takes tf from the namespace, as Nav2 does, and not from /tf.",
    "rviz": "true starts RViz.",
}


def describe(arguments: Arguments, start: Callable[[Arguments], list[Action]]) -> LaunchDescription:
    """Declares the arguments, and calls `start` with those that are not empty.

    So an argument that is left out overrides nothing in params_file.
    """
    arguments = {**COMMON, **arguments, **MAPPER}

    def start_with_given(context: LaunchContext) -> list[Action]:
        values = {name: context.launch_configurations[name].strip() for name in arguments}
        values["scan_topics"] = values["scan_topic"] or values["scan_topics"]
        return start({name: value for name, value in values.items() if value})

    declared = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start_with_given)])


def is_true(text: str) -> bool:
    return text.lower() in ("true", "yes", "on", "1")


def items(text: str) -> list[str]:
    """The items of `a,b` or `[a, b]`."""
    return [item for part in text.split(",") if (item := part.strip(" []'\""))]


def remappings(given: Arguments) -> list[tuple[str, str]]:
    if not is_true(given.get("namespaced_tf", "")):
        return []
    # Each replay has a time of its own.
    topics = ["tf", "tf_static", *(["clock"] if "bag" in given else [])]
    return [(f"/{topic}", topic) for topic in topics]


def node(program: str, given: Arguments, presets: list[str], **options: Any) -> Node:
    """One of the three programs. Its settings are the presets, then params_file, then `given`."""
    presets = ["replay", *presets] if "bag" in given else presets
    files = [SHARE / "config" / "presets" / f"{preset}.yaml" for preset in presets]
    if "params_file" in given:
        files.append(Path(given["params_file"]).expanduser())
    names = MAPPER | EVALUATOR if program == "evaluator_node" else MAPPER
    # The node reads the files and the text itself, and reports all that is wrong at once.
    values = {name: ParameterValue(given[name], value_type=str) for name in names if name in given}
    return Node(
        package="occfuse",
        executable=program,
        namespace=given.get("namespace"),
        remappings=remappings(given),
        arguments=[word for file in files for word in ("--params", str(file))],
        parameters=[values] if values else [],
        output="screen",
        # Leaves time to save a large map.
        sigterm_timeout="60",
        **options,
    )


def on_exit(*actions: Action) -> Callable[[ProcessExited, LaunchContext], list[Action]]:
    """Fails the launch if the process has failed, and otherwise goes on with `actions`."""

    def handle(event: ProcessExited, context: LaunchContext) -> list[Action]:
        if event.returncode != 0 and not context.is_shutdown:
            raise RuntimeError(f"{event.process_name} failed; its message is above")
        return [] if context.is_shutdown else list(actions)

    return handle


def mapper(given: Arguments, presets: list[str]) -> list[Action]:
    """The mapper, with a replay if `bag` is given.

    A mapper alone may be part of a robot's launch, which it must not take down.
    """
    if "bag" not in given:
        return [node("mapper_node", given, presets)]
    return [
        node("mapper_node", given, presets, on_exit=on_exit(Shutdown())),
        node("evaluator_node", given, presets, on_exit=on_exit()),
    ]


def rviz(given: Arguments, view: str) -> list[Action]:
    if not is_true(given.get("rviz", "")):
        return []
    # Failing later, once the other nodes are starting, would leave them running.
    if "rviz2" not in get_packages_with_prefixes():
        raise RuntimeError("rviz2 is not installed; install it, or leave out rviz:=true")
    frame = given.get("map_frame", "map").lstrip("/")
    scan = [("scan", topic) for topic in items(given.get("scan_topics", ""))[:1]]
    use_sim_time = is_true(given.get("use_sim_time", str("bag" in given)))
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=given.get("namespace"),
            remappings=remappings(given) + scan,
            arguments=["-d", str(SHARE / "rviz" / f"{view}.rviz"), "-f", frame],
            parameters=[{"use_sim_time": use_sim_time}],
        )
    ]
