"""The launch files start the real programs with the right settings."""

import os
import sys
from pathlib import Path

import pytest
import yaml
from building import write_site
from geometry_msgs.msg import PoseWithCovarianceStamped
from harness import ROOT, cells, occfuse
from test_parameters import get
from test_views import displays


@pytest.fixture
def view(plan):
    """The view that a launch gives to RViz: its `Visualization Manager`, and its ticked topics."""

    def run(file, **given):
        rviz = plan(file, rviz=True, **given).nodes[-1]
        assert rviz.arguments[0] == "-d" and len(rviz.arguments) == 2
        manager = yaml.safe_load(Path(rviz.arguments[1]).read_text())["Visualization Manager"]
        return manager, {each["Topic"]["Value"] for each in displays(manager, only_ticked=True)}

    return run


@pytest.mark.parametrize(
    "file", ["mapping", "slam", "compare", "evaluate", "fleet", "localization"]
)
def test_no_argument_leaks_out(plan, file):
    assert plan(file).left == {}


def test_an_unknown_argument_is_named_with_the_nearest_known_one(plan):
    assert plan("mapping", resolutoin=0.1, xyzzy=1, refine=True, emulate_tty=True).warnings == [
        "resolutoin is no argument of mapping.launch.py, and is ignored; did you mean resolution?",
        "xyzzy is no argument of mapping.launch.py, and is ignored; --show-args lists them.",
    ]


def test_the_arguments_of_an_including_file_are_its_own_unless_they_look_misspelt(plan):
    own = dict.fromkeys(["use_namespace", "use_rviz", "map", "world", "autostart"], True)
    (warning,) = plan("mapping", "my_robot", **own, max_rnage=8).warnings
    assert "did you mean max_range?" in warning


def test_slam_has_the_defaults_of_its_command_and_mapping_keeps_its_own(ros, launch):
    launch("slam", namespace="slam", calibrate=False)
    launch("mapping", namespace="plain")
    names = "refine", "deskew", "calibrate", "preset"
    assert get(ros, *names, node="/slam/occfuse") == [True, True, False, "navigation"]
    assert get(ros, *names, node="/plain/occfuse") == [False, False, False, "paper"]


def test_the_declared_defaults_are_those_that_the_node_runs_with(ros, plan, launch):
    defaults = plan("compare").defaults
    assert (defaults["resolution"], defaults["conflict"]) == ("0.05", "true")
    assert plan("evaluate").defaults["resolution"] == "0.1"
    launch("compare", namespace="bare")
    launch("mapping", **defaults | {"namespace": "spelt"})
    names = sorted(sys.modules["occfuse_launch"].MAPPER.keys() - {"scan_topics"})
    assert get(ros, *names, node="/spelt/occfuse") == get(ros, *names, node="/bare/occfuse")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("map_frame: /odom\ncompare: [Dempster, pcr6]\n", "utf-8-sig"),
        (
            "occfuse:\r\n\tros__parameters:\r\n\t\tmap_frame: odom\r\n\t\tcompare: dempster,pcr6",
            "utf-16",
        ),
        (
            "/**: {ros__parameters: {map_frame: odom}}\n"
            "r: {occfuse: {ros__parameters: {compare: [dempster, pcr6, pcr6]}}}\n"
            "/occfuse: {ros__parameters: {map_frame: other}}\n"
            "amcl: {ros__parameters: {compare: [yager]}}\n",
            "utf-8",
        ),
    ],
)
def test_the_view_follows_the_frame_and_the_backends(view, tmp_path, text, encoding):
    (tmp_path / "params.yaml").write_text(text, encoding=encoding)
    for given in [
        {"params_file": tmp_path / "params.yaml"},
        {"map_frame": "odom", "compare": "dempster,pcr6"},
    ]:
        manager, ticked = view("compare", namespace="r", **given)
        assert manager["Global Options"]["Fixed Frame"] == "odom"
        grids = {topic for topic in ticked if "/map" in topic}
        assert grids == {"view/dempster/map/probability", "view/pcr6/map/probability"}
        assert {"view/labels", "view/disagreements", "view/conflicts"} < ticked


def test_the_camera_rides_on_the_frame_of_the_node_that_holds_the_map(plan, view):
    fusion, robot, _ = plan("fleet", robots="a", namespace="hq", rviz=True).nodes
    assert fusion.parameters[0]["view_frame"] == "hq/occfuse_view"
    assert not robot.parameters[0]["view_frame"]
    manager, ticked = view("fleet", robots="a", namespace="hq", refine=True)
    assert manager["Views"]["Current"]["Target Frame"] == "hq/occfuse_view"
    assert ticked == {"map", "/evidence/scans", "/a/trajectory"}


def test_a_view_needs_no_tf_of_the_robot_and_offers_every_sensor(view):
    manager, ticked = view("mapping", scan_topic="front,rear", refine=True, map_frame="007")
    assert manager["Global Options"]["Fixed Frame"] == "007"
    assert ticked == {"map", "view/scans", "trajectory"}
    assert {"front", "rear"} < {each["Topic"]["Value"] for each in displays(manager)}


def test_a_view_offers_each_cloud_topic(plan):
    settings = plan("mapping").defaults | {"cloud_topics": "top,/low"}
    manager = yaml.safe_load(sys.modules["occfuse_view"].view(settings))["Visualization Manager"]
    clouds = [each for each in displays(manager) if each["Class"].endswith("/PointCloud2")]
    assert [each["Topic"]["Value"] for each in clouds] == ["top", "/low"]


@pytest.mark.parametrize("file", ["mapping", "compare", "fleet"])
def test_the_files_in_rviz_are_the_views_with_everything_on(plan, file):
    """OCCFUSE_BLESS=1 rewrites them."""
    settings = plan(file).defaults | {"conflict": "true", "refine": "true"}
    text = f"# The view of {file}.launch.py, for an RViz that is started by hand.\n"
    text += sys.modules["occfuse_view"].view(settings, [] if file == "fleet" else None)
    path = ROOT / "rviz" / f"{file}.rviz"
    if "OCCFUSE_BLESS" in os.environ:
        path.write_text(text)
    assert path.read_text() == text


def test_arguments_override_the_file_only_where_they_are_given(ros, launch, tmp_path):
    file = tmp_path / "params.yaml"
    file.write_text("backend: yager\nmap_frame: odom\nuse_sim_time: true\n")
    launch("mapping", params_file=file, map_frame="007", scan_topic="a,b", namespace="r")
    values = get(ros, "backend", "use_sim_time", "map_frame", "scan_topics", node="/r/occfuse")
    assert values == ["yager", True, "007", ["a", "b"]]


def test_a_preset_changes_only_what_is_not_given(ros, launch, tmp_path):
    file = tmp_path / "params.yaml"
    file.write_text("l_occ: 2\n")
    launch("mapping", params_file=file, preset="navigation", update="per_beam")
    values = get(ros, "preset", "l_occ", "update", "clamp_dempster", "clearance_angle")
    assert values == ["navigation", 2.0, "per_beam", True, 1.2]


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


def test_the_localiser_takes_its_map_and_a_stock_parameter_file(ros, launch, view, tmp_path):
    site, stock = write_site(tmp_path / "site"), tmp_path / "nav2_params.yaml"
    stock.write_text("amcl:\n  ros__parameters:\n    alpha1: 0.2\n    scan_topic: front\n")
    (node,) = launch("localization", map=site, params_file=stock).values()
    ros.until(lambda: f"localising /front on {site}" in node.log)
    assert (cells(ros.grid("/map")) == 100).any()
    assert view("localization")[1] == {"map", "map/changes", "amcl_pose", "pose_candidates", "scan"}


def test_the_localisers_view_opens_on_the_whole_map(view, tmp_path):
    (tmp_path / "lab.pgm").write_bytes(b"P5\n# 7 7\n300 100\n255\n" + bytes(30000))
    (tmp_path / "lab.yaml").write_text("image: lab.pgm\nresolution: 0.1\norigin: [100, -4, 0]")
    for name in ["lab.yaml", "lab.occ"]:
        camera = view("localization", map=tmp_path / name)[0]["Views"]["Current"]
        assert (camera["X"], camera["Y"], camera["Scale"]) == (115, 1, 25)
    (tmp_path / "lab.yaml").write_text("no map")
    assert view("localization", map=tmp_path / "lab.yaml")[0]["Views"]["Current"]["X"] == 0


def test_the_nav2_demo_serves_a_mask_only_if_the_map_has_one(plan, tmp_path):
    def programs():
        nodes = plan("nav2_demo", map=tmp_path / "lab.occ").nodes
        managed = nodes[-1].parameters[0]["node_names"]
        assert managed == [getattr(node, "name", node.executable) for node in nodes[2:-1]]
        return managed

    assert "keepout_mask_server" not in programs()
    (tmp_path / "lab_keepout.yaml").touch()
    assert programs()[:2] == ["keepout_mask_server", "costmap_filter_info_server"]
    with pytest.raises(RuntimeError, match="add map:="):
        plan("nav2_demo")


def test_a_replay_of_odometry_is_warned_of_unless_it_is_corrected(ros, launch, tmp_path):
    occfuse("demo", "-o", tmp_path)
    mapper, replay = launch("mapping", bag=tmp_path / "drifting").values()
    assert replay.wait() == mapper.stop() == 0 and "only odometry" in replay.log

    poses = ros.listen("amcl_pose", PoseWithCovarianceStamped)
    given = {"map": tmp_path / "map.yaml", "bag": tmp_path / "next_week", "rate": 10}
    _, replay = launch("localization", **given).values()
    assert replay.wait() == 0 and "WARN" not in replay.log
    ros.until(lambda: poses and poses[-1].header.stamp.sec >= 1_700_604_849)
    end = poses[-1].pose.pose.position
    assert (end.x, end.y) == pytest.approx((4, 8.2), abs=0.5)


def test_a_replay_for_the_slam_does_not_ask_for_the_lidars_time_increment(launch, short_log):
    mapper, replay = launch("slam", bag=short_log).values()
    assert replay.wait() == mapper.stop() == 0 and "time_increment" not in replay.log + mapper.log
