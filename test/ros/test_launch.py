"""The launch files start the real programs with the right settings.

The wheels hold no `launch`, so its few classes that the files use are replaced by plain records.
"""

import json
import runpy
import sys
from types import SimpleNamespace as Record

import pytest
from harness import ROOT, cells
from test_parameters import get


@pytest.fixture
def launch(ros, monkeypatch):
    """Starts a launch file's nodes, and returns them by program and namespace."""
    modules = {
        "ament_index_python.packages": Record(
            get_package_share_directory=lambda _: ROOT, get_packages_with_prefixes=dict
        ),
        "launch": Record(Action=Record, LaunchContext=Record, LaunchDescription=list),
        "launch.actions": Record(
            DeclareLaunchArgument=lambda name, **rest: Record(name=name, **rest),
            OpaqueFunction=Record,
            Shutdown=Record,
        ),
        "launch.events.process": Record(ProcessExited=Record),
        "launch_ros.actions": Record(Node=Record),
        "launch_ros.parameter_descriptions": Record(ParameterValue=lambda text, value_type: text),
    }
    for name, module in modules.items():
        monkeypatch.setitem(sys.modules, name, module)

    def start(node):
        rules = [f"__ns:=/{node.namespace}"] if node.namespace else []
        rules += [f"{name}:={target}" for name, target in node.remappings]
        texts = {key: json.dumps(text) for given in node.parameters for key, text in given.items()}
        arguments = [word for rule in rules for word in ("-r", rule)]
        return ros.start(node.executable, *arguments, before=node.arguments, **texts)

    def run(file, **given):
        source = runpy.run_path(ROOT / "launch" / f"{file}.launch.py")
        *declared, opaque = source["generate_launch_description"]()
        values = {argument.name: argument.default_value for argument in declared}
        assert given.keys() <= values.keys() and all(argument.description for argument in declared)
        values |= {name: str(value) for name, value in given.items()}
        nodes = opaque.function(Record(launch_configurations=values))
        return {(node.executable, node.namespace): start(node) for node in nodes}

    return run


def test_arguments_override_the_file_only_where_they_are_given(ros, launch, tmp_path):
    file = tmp_path / "params.yaml"
    file.write_text("backend: yager\nmap_frame: odom\nuse_sim_time: true\n")
    launch("mapping", params_file=file, map_frame="007", scan_topic="a,b", namespace="r")
    values = get(ros, "backend", "use_sim_time", "map_frame", "scan_topics", node="/r/occfuse")
    assert values == ["yager", True, "007", ["a", "b"]]


def test_compare_replays_a_bag_to_all_four_backends(ros, launch, short_log):
    assert launch("compare", bag=short_log)["evaluator_node", None].wait() == 0
    ros.status(scans_fused=50, message="mapping")
    assert cells(ros.grid("/view/yager/map")).max() == 100


def test_evaluate_scores_the_backends_in_compare(launch, short_log, tmp_path):
    nodes = launch("evaluate", bag=short_log, compare="pcr6", output=tmp_path, splits=1)
    assert nodes["evaluator_node", None].wait() == 0
    assert "/pcr6/map/probability" in (tmp_path / "results.csv").read_text()


def test_fleet_replays_each_bag_as_a_robot(ros, launch, short_log):
    launch("fleet", bags=f"{short_log},{short_log}", backend="dempster", evidence_interval=0.1)
    ros.status("/occfuse_fusion", robots=2, scans_merged=100)
