"""Fixtures that run the launch files.

The wheels hold no `launch`, so its few classes that the files use are replaced by plain records.
"""

import json
import runpy
import sys
from types import SimpleNamespace as Record

import pytest
from harness import ROOT

INSTALLED = ["rviz2", "nav2_controller", "nav2_planner", "nav2_behaviors", "nav2_bt_navigator"]
NODE = {"namespace": None, "remappings": [], "arguments": []}


@pytest.fixture
def plan(monkeypatch):
    """Runs a launch file, and returns its nodes, its declarations, and the arguments it leaves."""
    warnings = []
    modules = {
        "ament_index_python.packages": Record(
            get_package_share_directory=lambda _: ROOT, get_packages_with_prefixes=lambda: INSTALLED
        ),
        "launch": Record(Action=Record, LaunchContext=Record, LaunchDescription=list),
        "launch.actions": Record(
            DeclareLaunchArgument=lambda name, **rest: Record(name=name, **rest),
            GroupAction=lambda actions: Record(actions=actions),
            OpaqueFunction=Record,
            Shutdown=Record,
        ),
        "launch.events.process": Record(ProcessExited=Record),
        "launch.logging": Record(get_logger=lambda _: Record(warning=warnings.append)),
        "launch_ros.actions": Record(Node=lambda **given: Record(**NODE | given)),
        "launch_ros.parameter_descriptions": Record(ParameterValue=lambda text, value_type: text),
    }
    for name, module in modules.items():
        monkeypatch.setitem(sys.modules, name, module)
    monkeypatch.syspath_prepend(ROOT / "launch")
    monkeypatch.delitem(sys.modules, "occfuse_launch", raising=False)

    def visit(actions, values, found):
        for action in actions:
            if hasattr(action, "actions"):
                visit(action.actions, dict(values), found)
            elif hasattr(action, "function"):
                found.nodes += action.function(Record(launch_configurations=values, **found.run))
            else:
                assert action.description
                found.defaults[action.name] = action.default_value
                values.setdefault(action.name, action.default_value)

    def run(file, package="occfuse", **given):
        """With another `package`, a launch file of that package includes this one."""
        path = ROOT / "launch" / f"{file}.launch.py"
        typed = [f"{name}:={value}" for name, value in given.items()]
        monkeypatch.setattr(sys, "argv", ["ros2", "launch", package, path.name, *typed])
        source = runpy.run_path(path)
        found = Record(nodes=[], defaults={}, left={name: str(v) for name, v in given.items()})
        found.run = {"argv": typed, "locals": Record(current_launch_file_path=path)}
        warnings.clear()
        visit(source["generate_launch_description"](), found.left, found)
        found.warnings = list(warnings)
        assert bool(warnings) != (given.keys() <= found.defaults.keys()) or package != "occfuse"
        return found

    return run


@pytest.fixture
def launch(ros, plan):
    """Starts a launch file's own nodes, and returns them by program and namespace."""

    def start(node):
        rules = [f"__ns:=/{node.namespace}"] if node.namespace else []
        rules += [f"{name}:={target}" for name, target in node.remappings]
        texts = {key: json.dumps(text) for given in node.parameters for key, text in given.items()}
        arguments = [word for rule in rules for word in ("-r", rule)]
        return ros.start(node.executable, *arguments, before=node.arguments, **texts)

    def run(file, **given):
        nodes = [node for node in plan(file, **given).nodes if node.package == "occfuse"]
        return {(node.executable, node.namespace): start(node) for node in nodes}

    return run
