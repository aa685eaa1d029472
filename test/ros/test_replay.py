"""`evaluator_node` and the mapper together, against the command line."""

import json

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from harness import LATCHED, ROOT, occfuse
from nav_msgs.msg import OccupancyGrid
from PIL import Image
from sensor_msgs.msg import LaserScan

METRICS = ["cell_accuracy", "boundary_sharpness", "brier_score", "map_entropy"]
PRESET = ["--params", ROOT / "config" / "presets" / "evaluate.yaml"]


def test_the_live_map_of_intel_is_the_offline_one(ros, intel, tmp_path):
    mapper = ros.mapper(backend="dempster", use_sim_time=True, save_path=tmp_path / "live")
    assert ros.start("evaluator_node", bag=intel).wait() == 0
    ros.status(scans_received=910, scans_fused=910)
    assert mapper.stop() == 0
    occfuse("map", intel, "--backend", "dempster", "-o", tmp_path / "offline")
    for layer, unknown in [("", 205), ("_probability", 255)]:
        files = (tmp_path / f"{name}{layer}.pgm" for name in ("live", "offline"))
        live, offline = (np.array(Image.open(file)) for file in files)
        agreement = np.mean((live == offline)[(live != unknown) | (offline != unknown)])
        print(f"map{layer}: {agreement:.5%} of the observed cells agree")
        assert agreement >= 0.999


def test_the_live_evaluation_of_intel_is_the_offline_one(ros, intel, tmp_path):
    ros.mapper(before=PRESET)
    published = ros.listen("/metrics", DiagnosticArray)
    evaluator = ros.start("evaluator_node", before=PRESET, bag=intel, output=tmp_path / "out")
    ros.until(lambda: published)
    assert evaluator.wait() == 0
    assert "/dempster/map/probability" in (tmp_path / "out" / "report.html").read_text()
    lattice = ["--grid-origin-x", 0, "--grid-origin-y", 0]
    offline = json.loads(occfuse("eval", intel, *lattice, "--splits", 1, "--json"))["results"]
    live = {s.name: {v.key: float(v.value) for v in s.values} for s in published[0].status}
    assert len(live) == len(offline) == 4
    for result in offline:
        scores = live[f"/{result['backend']}/map/probability"]
        gaps = {metric: abs(scores[metric] - result[metric]) for metric in METRICS}
        print(result["backend"], gaps)
        assert max(gaps.values()) < 0.005


def test_any_node_that_publishes_a_grid_is_scored_on_its_own_lattice(ros, short_log, tmp_path):
    scans = ros.listen("/scan", LaserScan, 100)
    topics = {"coarse": 0.2, "fine": 0.05}
    publishers = {name: ros.node.create_publisher(OccupancyGrid, name, LATCHED) for name in topics}
    options = {"map_topics": "[coarse, fine]", "settle": 1, "rate": 10, "output": tmp_path}
    evaluator = ros.start("evaluator_node", bag=short_log, **options)
    ros.until(lambda: len(scans) == 40)
    for name, size in topics.items():
        grid = OccupancyGrid()
        grid.header.frame_id, grid.info.resolution = "map", size
        grid.info.width = grid.info.height = round(6 / size)
        grid.info.origin.position.x = grid.info.origin.position.y = -3.03
        grid.data = [10] * grid.info.width**2
        publishers[name].publish(grid)
    assert evaluator.wait() == 0
    for folder, name in [(tmp_path, "coarse"), (tmp_path / "lattice2", "fine")]:
        results = json.loads((folder / "results.json").read_text())
        assert results["data"]["resolution"] == topics[name]
        (score,) = (result for result in results["results"] if result["backend"] == f"/{name}")
        assert (score["obstacle_recall"], score["free_recall"]) == (0, 1)
    ros.spin(0.1)
    assert len(scans) == 40, "the test scans are held back"


@pytest.mark.parametrize(
    ("parameters", "advice"),
    [
        ({}, "subscribe to /scan"),
        ({"map_topics": "nowhere"}, "nothing publishes nowhere"),
        ({"map_topics": "map", "train_fraction": 0.01}, "too short"),
        ({"bag": "missing.log"}, "missing.log"),
    ],
)
def test_a_replay_that_cannot_work_says_why(ros, short_log, parameters, advice):
    evaluator = ros.start("evaluator_node", **{"bag": short_log, "patience": 1} | parameters)
    assert evaluator.wait() == 1
    assert advice in evaluator.log
