"""The functions that read recordings do what their commands do."""

import json
import logging
import pickle
import warnings

import numpy as np
import pytest
import room
from PIL import Image
from room import real

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GRADED = ["probability", "belief", "plausibility", "ignorance"]


@pytest.fixture(scope="module")
def office(occfuse, demo):
    return occfuse.slam(demo / "drifting")


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.suffix != ".html"}


def untimed(report):
    return {key: value for key, value in report.items() if key not in ("seconds", "files")}


@pytest.mark.parametrize(("command", "recording"), [("map", "recording"), ("slam", "drifting")])
def test_a_call_gives_the_commands_files_and_report(occfuse, demo, tmp_path, command, recording):
    flags = ["--backend", "yager", "--max-range", "9", "--cautious", "--end", "40", "--json"]
    printed = room.occfuse(command, demo / recording, "-o", tmp_path / "a/lab", *flags).stdout
    keywords = {"backend": "yager", "max_range": np.float32(9), "cautious": True, "end": 40}
    made = getattr(occfuse, command)(demo / recording, output=tmp_path / "b/lab", **keywords)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert untimed(made.report) == untimed(json.loads(printed))

    getattr(occfuse, command)(demo / recording, **keywords).save(tmp_path / "c/lab")
    later, direct = (contents(tmp_path / name) for name in "ca")
    # Only the command knows the recorded path that this picture shows.
    assert later | {"lab_path.png": 0} == direct | {"lab_path.png": 0}


def test_without_output_nothing_is_written_or_printed(occfuse, demo, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    before = sorted(demo.iterdir())
    occfuse.map(demo / "recording", resume=demo / "map.occ")
    occfuse.localize(demo / "next_week", demo / "map.yaml")
    assert not list(tmp_path.iterdir()) and sorted(demo.iterdir()) == before
    assert capfd.readouterr() == ("", "")


def test_layers_have_full_precision_and_round_to_the_images(occfuse, tmp_path):
    log = real("carmen/intel-corrected.log.gz")
    lab = occfuse.map(log, backend="dempster", output=tmp_path / "lab")
    layers = {name: lab.layer(name) for name in GRADED}
    unobserved = np.isnan(layers["belief"])
    for name, values in layers.items():
        pixels = np.array(Image.open(tmp_path / f"lab_{name}.pgm"))[::-1]
        assert values.dtype == np.float64 and values.shape == lab.shape
        assert np.array_equal(np.isnan(values), pixels == 255)
        assert np.array_equal(np.floor(100 * values[~unobserved] + 0.5), pixels[~unobserved])
    ignorance = layers["ignorance"][~unobserved]
    assert np.mean(ignorance < 0.005) > 0.3 and np.mean(ignorance > 0) > 0.999

    masses = lab.masses()[~unobserved]
    assert np.allclose(masses.sum(axis=1), 1, rtol=0, atol=1e-12)
    assert np.array_equal(masses[:, 0], layers["belief"][~unobserved])
    # No subtraction from 1 could give these.
    assert ((masses[:, 1] > 0) & (masses[:, 1] < 1e-20)).any()

    classes = lab.layer("map")
    assert set(np.unique(classes)) == {-1, 0, 100}
    assert np.array_equal(occfuse.load(tmp_path / "lab.yaml").layer("map"), classes)
    assert np.array_equal(occfuse.load(tmp_path / "lab.occ").masses(), lab.masses(), equal_nan=True)


def test_arrays_lie_in_the_world_as_their_extent_says(occfuse, demo):
    office = occfuse.load(demo / "map.occ")
    classes, (left, right, bottom, top) = office.layer("map"), office.extent
    assert classes[office.cell(5.0, 6.825)] == 100 and classes[office.cell(9.0, 2.2)] == 0
    assert np.isnan(office.layer("belief")[office.cell(9.0, 9.8)])
    assert [left, right, bottom, top] == pytest.approx([0, 18, 0, 11], abs=0.2)
    assert 0.5 < np.nanmax(office.layer("conflict")) <= 1
    with pytest.raises(IndexError):
        office.cell(-1, 3)
    assert office._repr_png_().startswith(b"\x89PNG") and "500 scans" in repr(office)
    assert occfuse.Mapper(**office.settings).settings == office.settings


def test_a_map_goes_on_over_days_without_files_and_keeps_its_graph(occfuse, demo, office, tmp_path):
    both = occfuse.slam(demo / "next_week", resume=office)
    assert {"always", "ever"} <= set(both.layers) - set(office.layers)
    assert (office.scans, both.scans, len(both.trajectory)) == (500, 1000, 1000)
    crate = both.cell(7.6, 2.425)
    assert both.layer("always")[crate] < 0.5 < both.layer("ever")[crate]

    both.save(tmp_path / "a/lab")
    rows = np.loadtxt(tmp_path / "a/lab.tum")
    assert np.array_equal(rows[:, 1:], np.asarray(both.trajectory)[:, 1:])
    assert np.allclose(rows[:, 0], both.trajectory.times, rtol=0, atol=1e-6)
    again = occfuse.load(tmp_path / "a/lab.occ")
    assert np.array_equal(again.trajectory.stamps, both.trajectory.stamps)
    again.save(tmp_path / "b/lab")
    (tmp_path / "b/lab.tum").unlink()
    copy = occfuse.load(tmp_path / "b/lab.occ")
    assert np.allclose(copy.trajectory.poses, both.trajectory.poses, atol=1e-3)
    assert np.array_equal(copy.layer("ever"), both.layer("ever"), equal_nan=True)


def test_saving_keeps_another_map_but_not_its_own_past(occfuse, demo, office, tmp_path, caplog):
    office.save(tmp_path / "lab")
    occfuse.slam(demo / "next_week", resume=tmp_path / "lab.occ").save(tmp_path / "lab")
    assert not list(tmp_path.glob("*kept*"))
    extended = (tmp_path / "lab.occ").read_bytes()
    with caplog.at_level(logging.INFO, "occfuse"):
        office.save(tmp_path / "lab")
    assert (tmp_path / "lab.kept-1.occ").read_bytes() == extended and "kept-1" in caplog.text
    room.occfuse("map", demo / "recording", "-o", tmp_path / "lab")


def test_localising_and_comparing_take_a_map_or_its_file(occfuse, demo, office):
    for saved in (office, demo / "map.yaml", occfuse.load(demo / "map.yaml")):
        found = occfuse.localize(demo / "next_week", saved)
        assert len(found) == found.report.scans_localized > 400
        assert found.poses[-1] == pytest.approx([4.4, 8.2, 0], abs=0.1)
    kinds = [change["kind"] for change in occfuse.diff(office, demo / "next_week").changes]
    assert sorted(kinds) == ["added", "added", "removed"]


def test_a_robot_that_is_not_found_is_an_error_with_candidates(occfuse, demo):
    with pytest.raises(occfuse.NotFoundError) as raised:
        occfuse.localize(real("raw/intel.clf.gz"), demo / "map.occ", end=100)
    assert all({"x", "y", "yaw"} <= each.keys() for each in raised.value.candidates)
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


def test_a_drive_of_another_site_is_left_out_with_a_warning(occfuse, demo):
    with pytest.warns(occfuse.OccfuseWarning, match="left out"):
        both = occfuse.slam([demo / "drifting", real("carmen/intel-corrected.log.gz")], end=400)
    assert both.report.dropped["saved_apart"] > 0 and both.scans == both.report.scans_fused


def test_the_evaluation_is_the_commands(occfuse, demo):
    flags = "--splits", "1,2", "--bootstrap-iterations", "100"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        report = occfuse.evaluate(demo / "recording", splits=[1, 2], bootstrap_iterations=100)
    assert report == json.loads(room.occfuse("eval", demo / "recording", *flags, "--json").stdout)
    assert repr(report).strip() == room.occfuse("eval", demo / "recording", *flags).stdout.strip()
    assert pickle.loads(pickle.dumps(report)).results == report["results"]


def test_a_map_serves_where_a_nav2_map_is_needed(occfuse, demo, office):
    with pytest.warns(occfuse.OccfuseWarning, match="resampled"):
        report = occfuse.evaluate(demo / "recording", map=office, splits=1, bootstrap_iterations=10)
    assert "map.yaml" in [row["backend"] for row in report.results]
    assert occfuse.map(demo / "recording", prior=office, end=1).shape >= office.shape


def test_a_warning_is_the_commands_and_comes_each_time(occfuse, demo, tmp_path):
    printed = room.occfuse("map", demo / "drifting", "-o", tmp_path / "lab", "--json").stdout
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for _ in range(2):
            occfuse.map(demo / "drifting")
    assert [str(each.message) for each in caught] == 2 * json.loads(printed)["warnings"] != []
    assert {each.filename for each in caught} == {__file__}


def test_an_error_is_the_commands_and_its_remedy_is_in_keywords(occfuse, tmp_path):
    with pytest.raises(occfuse.Error) as raised:
        occfuse.map(tmp_path / "absent")
    assert room.refusal(tmp_path, tmp_path / "absent") == f"error: {raised.value}\n"

    bag = real("bags/car-overtakes")
    with pytest.raises(occfuse.Error) as raised:
        occfuse.map(bag)
    *message, _, keywords = str(raised.value).splitlines()
    assert "\n".join(message) in room.refusal(tmp_path, bag)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert occfuse.map(bag, **eval(f"dict({keywords})")).scans > 300


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"resolutoin": 0.1}, "the nearest is resolution"),
        ({"backend": "shafer", "l_occ": -1}, "(?s)pcr6.*l_occ"),
        ({"resolution": [0.1, 0.2]}, "resolution"),
        ({"resolution": float("nan")}, "resolution"),
        ({"initial_pose": (1, 2, 90)}, "radians"),
        ({"threads": 0}, "threads"),
        ({"static_tf": ["a b"]}, "static-tf"),
        ({"json": True}, "not a setting"),
    ],
)
def test_a_bad_keyword_is_a_value_error(occfuse, demo, keywords, words):
    with pytest.raises(ValueError, match=words):
        occfuse.map(demo / "recording", **keywords)


def test_a_layer_that_is_missing_is_explained(occfuse, demo, office):
    for name, words in [("count", "bayesian_count"), ("ever", "two or more"), ("beleif", "belief")]:
        with pytest.raises(occfuse.Error, match=words):
            office.layer(name)
    with pytest.raises(occfuse.Error, match=r"\.occ"):
        occfuse.load(demo / "map.yaml").layer("belief")
    with pytest.raises(occfuse.Error, match="slam"):
        _ = occfuse.load(demo / "map.occ").trajectory
    assert not hasattr(occfuse.load(demo / "map"), "trajectory")


def test_a_pickled_map_keeps_its_report_and_its_poses(occfuse, demo, office):
    again = pickle.loads(pickle.dumps(office))
    assert again.report == office.report and again.settings == office.settings
    assert np.allclose(again.trajectory.poses, office.trajectory.poses, rtol=0, atol=1e-4)
    image = occfuse.load(demo / "map.yaml")
    assert np.array_equal(pickle.loads(pickle.dumps(image)).layer("map"), image.layer("map"))


def test_a_name_may_look_like_a_flag(occfuse, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "--help").symlink_to(demo / "recording")
    assert occfuse.map("--help", output="-o").scans == 500 and (tmp_path / "-o.occ").exists()
