"""What the launch files share: their arguments, and the nodes made from them."""

import atexit
import difflib
import sys
import tempfile
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction, Shutdown
from launch.events.process import ProcessExited
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from occfuse_settings import Argument, Values, arguments_in, is_true, preset, values_in
from occfuse_view import view

from launch import Action, LaunchContext, LaunchDescription

MAPPER = arguments_in("mapper.yaml")
EVALUATOR = arguments_in("evaluator.yaml")
LOCALIZER = arguments_in("localizer.yaml")
REPLAY = {name: EVALUATOR[name] for name in ("bag", "rate", "static_tf", "pose_topic", "poses")}
COMMON = {
    "params_file": Argument("A parameter file. The other arguments override it."),
    "scan_topic": Argument("The scan topic, or several with commas between them.", "scan"),
    "namespace": Argument("The namespace of the nodes and their topics."),
    "namespaced_tf": Argument("true takes tf from the namespace, as Nav2 does.", "false"),
    "rviz": Argument("true starts RViz.", "false"),
}
# The arguments that `launch` reads itself.
OF_LAUNCH = {
    "emulate_tty",
    "launch-prefix",
    "launch-prefix-filter",
    "sigkill_timeout",
    "sigterm_timeout",
}


def is_on_command_line(file: Path) -> bool:
    """Whether `ros2 launch` was given this file, and not one that includes it."""
    words = sys.argv[1:]
    by_path = any(word.endswith(file.name) and Path(word).resolve() == file for word in words)
    return by_path or ("occfuse" in words and file.name in words)


def unknown_arguments(context: LaunchContext, known: Collection[str]) -> Iterator[str]:
    """A warning for each argument that nothing reads.

    An including file has arguments of its own, so then only near misses of long names count.
    """
    file = Path(context.locals.current_launch_file_path).resolve()
    typed = {word.partition(":=")[0] for word in context.argv} if is_on_command_line(file) else ()
    for name in sorted(context.launch_configurations.keys() - {*known, *OF_LAUNCH}):
        nearest = difflib.get_close_matches(name, known, 1)
        changes = sum(line[0] != " " for line in difflib.ndiff(name, "".join(nearest)))
        if name in typed or (len(name) > 5 and changes <= 2):
            hint = f"did you mean {nearest[0]}?" if nearest else "--show-args lists them."
            yield f"{name} is no argument of {file.name}, and is ignored; {hint}"


def describe(
    arguments: dict[str, Argument],
    start: Callable[[Values], list[Action]],
    presets: Sequence[str] = (),
    settings: dict[str, Argument] = MAPPER,
) -> LaunchDescription:
    """A launch whose arguments are its own, the common ones, and all of a node's `settings`."""

    def start_with_derived(given: Values) -> list[Action]:
        if "scan_topic" in given:
            given["scan_topics"] = given["scan_topic"]
        if is_true(given.get("rviz", "")) and "view_frame" in settings:
            frame = f"{given.get('namespace', '')}/occfuse_view".replace("//", "/").lstrip("/")
            given.setdefault("view_frame", frame)
        return start(given)

    return declare({**COMMON, **arguments, **settings}, start_with_derived, presets)


def declare(
    arguments: dict[str, Argument],
    start: Callable[[Values], list[Action]],
    presets: Sequence[str] = (),
) -> LaunchDescription:
    """Calls `start` with the arguments that are given and not empty, and declares them all.

    The declarations come last, so a default overrides nothing in params_file. They stand in a
    group, so a launch file that is included later, such as Nav2's, keeps its own defaults.
    """
    defaults = {name: argument.default for name, argument in arguments.items()}
    for name in presets:
        defaults |= values_in(preset(name), ["/occfuse", "/occfuse_evaluator"])

    def start_with_given(context: LaunchContext) -> list[Action]:
        for warning in unknown_arguments(context, arguments):
            get_logger("occfuse").warning(warning)
        values = {name: context.launch_configurations.get(name, "").strip() for name in arguments}
        return start({name: value for name, value in values.items() if value})

    declared = [
        DeclareLaunchArgument(name, default_value=defaults[name], description=argument.description)
        for name, argument in arguments.items()
    ]
    return LaunchDescription([GroupAction([OpaqueFunction(function=start_with_given), *declared])])


def parameter_files(given: Values, presets: Sequence[str]) -> list[Path]:
    """The presets, then params_file. The arguments override them all."""
    files = [preset(name) for name in (["replay", *presets] if "bag" in given else presets)]
    return files + ([Path(given["params_file"]).expanduser()] if "params_file" in given else [])


def remappings(given: Values) -> list[tuple[str, str]]:
    if not is_true(given.get("namespaced_tf", "")):
        return []
    # Each replay has a time of its own.
    topics = ["tf", "tf_static", *(["clock"] if "bag" in given else [])]
    return [(f"/{topic}", topic) for topic in topics]


def node(program: str, given: Values, presets: Sequence[str], **options: Any) -> Node:
    """One of the package's programs."""
    files = parameter_files(given, presets)
    names = {"evaluator_node": MAPPER | EVALUATOR, "localizer_node": LOCALIZER}.get(program, MAPPER)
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


def mapper(given: Values, presets: Sequence[str]) -> list[Action]:
    """The mapper, with a replay if `bag` is given.

    A mapper alone may be part of a robot's launch, which it must not take down.
    """
    if "bag" not in given:
        return [node("mapper_node", given, presets)]
    return [
        node("mapper_node", given, presets, on_exit=on_exit(Shutdown())),
        node("evaluator_node", given, presets, on_exit=on_exit()),
    ]


def rviz(
    given: Values,
    presets: Sequence[str],
    robots: Sequence[str] | None = None,
    write_view: Callable[[Values], str] | None = None,
) -> list[Action]:
    """RViz with a view that is written for these settings. With `robots`, it shows a fleet."""
    if not is_true(given.get("rviz", "")):
        return []
    # Failing later, once the other nodes are starting, would leave them running.
    if "rviz2" not in get_packages_with_prefixes():
        raise RuntimeError("rviz2 is not installed; install it, or leave out rviz:=true")
    names = ["occfuse"] if robots is None else ["occfuse", "occfuse_fusion"]
    nodes = [str(Path("/", given.get("namespace", ""), name)) for name in names]
    settings = {name: argument.default for name, argument in MAPPER.items()}
    for path in parameter_files(given, presets):
        settings |= values_in(path, nodes)
    settings |= given
    with tempfile.NamedTemporaryFile("w", prefix="occfuse_", suffix=".rviz", delete=False) as file:
        file.write(write_view(settings) if write_view else view(settings, robots))
    atexit.register(Path(file.name).unlink, missing_ok=True)
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=given.get("namespace"),
            remappings=remappings(given),
            arguments=["-d", file.name],
            # It reports each growth of each grid.
            ros_arguments=["--log-level", "rviz2:=warn"],
            parameters=[{"use_sim_time": is_true(settings["use_sim_time"])}],
        )
    ]
