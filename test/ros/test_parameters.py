"""Settings at start-up and while running."""

import pytest
from harness import ROOT, WALL_X, Robot, at
from rcl_interfaces.srv import (
    DescribeParameters,
    GetParameters,
    ListParameters,
    SetParametersAtomically,
)
from rclpy.parameter import Parameter, parameter_value_to_python


def get(ros, *names, node="/occfuse"):
    values = ros.call(f"{node}/get_parameters", GetParameters, names=names).values
    return [parameter_value_to_python(value) for value in values]


def test_every_bad_value_is_listed_with_what_is_allowed(ros):
    mapper = ros.start("mapper_node", backend="magic", resolution=-1, max_rang=3, save_interval="x")
    assert mapper.wait() == 2
    for words in ["magic", "dempster", "resolution is -1", "nearest is max_range", "save_interval"]:
        assert words in mapper.log


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["--params-file", "missing.yaml"], "--params FILE"),
        (["-p", "scan_topics:=no such topic"], "letters, digits"),
        (["-p", "resume:=true"], "save_path is empty"),
        (["-p", "resume:=missing.occ"], "missing.occ"),
        (["-p", "save_path:=/dev/null/map"], "cannot be written"),
        (["-p", "qos_overrides./scan.subscription.depth:=0"], "depth from 1"),
    ],
)
def test_a_bad_start_is_explained(ros, arguments, advice):
    mapper = ros.start("mapper_node", *arguments)
    assert mapper.wait() in (1, 2)
    assert advice in mapper.log


def test_files_wildcards_and_arguments_apply_in_order(ros, tmp_path):
    own, shared = tmp_path / "own.yaml", tmp_path / "shared.yaml"
    text = (
        "occfuse:\r\n\tros__parameters:\r\n\t\tl_occ: 3\r\n\t\tmax_range: 5\r\n\t\tcompare: []\r\n"
    )
    own.write_text(text, encoding="utf-16")
    shared.write_text(
        "/*/occfuse: {ros__parameters: {max_range: 6, l_max: inf, l_free: -1}}\n"
        "/b/occfuse: {ros__parameters: {max_range: 7}}\n"
        "/**: {ros__parameters: {wheel_radius: 0.1, scan_topics: !!python/tuple [a, b]}}\n"
    )
    arguments = ["-r", "__ns:=/a", "-p", "min_range:=1", "--params-file", shared]
    mapper = ros.mapper(*arguments, before=["--params", own], l_free=-2)
    names = ["l_occ", "max_range", "l_max", "l_free", "scan_topics"]
    assert get(ros, *names, node="/a/occfuse") == [3.0, 6.0, float("inf"), -2.0, ["a", "b"]]
    assert "wheel_radius" in mapper.log


def test_a_parameter_wins_over_a_later_preset_and_both_are_resumed(ros, tmp_path):
    expected = {"preset": "navigation", "l_occ": 2.0, "l_min": -6.5, "update": "per_scan"}
    mapper = ros.mapper("-p", "l_occ:=2", "-p", "preset:=navigation", save_path=tmp_path / "map")
    assert get(ros, *expected) == list(expected.values())
    assert "fixed at start-up" in ros.set("preset", "paper").reason
    Robot(ros).see(100, count=1)
    ros.status(scans_fused=1)
    assert mapper.stop() == 0
    ros.mapper("-r", "__ns:=/later", resume=tmp_path / "map")
    assert get(ros, *expected, node="/later/occfuse") == list(expected.values())


def test_a_parameter_takes_effect_or_is_refused_with_the_reason(ros, tmp_path):
    ros.mapper("--params-file", ROOT / "config" / "mapper.yaml")
    names = ros.call("/occfuse/list_parameters", ListParameters).result.names
    described = ros.call("/occfuse/describe_parameters", DescribeParameters, names=names)
    assert all(descriptor.description for descriptor in described.descriptors)
    fixed = {descriptor.name for descriptor in described.descriptors if descriptor.read_only}
    assert {"save_path", "resume", "backend", "resolution"} <= fixed < set(names)

    for name, value, reason in [
        ("save_path", str(tmp_path), "fixed at start-up"),
        ("resume", str(tmp_path), "fixed at start-up"),
        ("backend", "yager", "fixed at start-up"),
        ("max_range", -1.0, "above 0"),
        ("max_range", True, "above 0"),
        ("max_range", None, "needs a value"),
        ("free_thresh", 0.9, "below occupied_thresh"),
        ("max_rnage", 3.0, "nearest is max_range"),
    ]:
        before = get(ros, name)
        result = ros.set(name, value)
        assert not result.successful and reason in result.reason
        assert get(ros, name) == before

    robot = Robot(ros)
    assert ros.set("max_range", 2.5).successful
    robot.see(100, count=1)
    ros.status(scans_fused=1)
    grid = ros.get_map()
    assert (at(grid, WALL_X, 0), at(grid, 0.01, 2.025)) == (-1, 100)
    # Neither value would be allowed before the other.
    pair = [Parameter("free_thresh", value=0.9999), Parameter("occupied_thresh", value=1)]
    both = [parameter.to_parameter_msg() for parameter in pair]
    service = "/occfuse/set_parameters_atomically"
    assert ros.call(service, SetParametersAtomically, parameters=both).result.successful
    assert get(ros, "occupied_thresh") == [1.0]
    ros.grid("/map", lambda grid: 100 not in grid.data)
