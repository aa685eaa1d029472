"""`occfuse diff` and the layers over days, on simulated sites and on a real lobby."""

import json
import shlex
import subprocess

import numpy as np
import pytest
from diff import crate_places, frame_of, layers
from drives import Drive
from PIL import Image
from refine import OCCFUSE
from room import real
from sites import box

ORANGE, BLUE = (230, 159, 0), (0, 114, 178)


def run(*words):
    return subprocess.run([OCCFUSE, *map(str, words)], capture_output=True, text=True)


def compare(*words):
    done = run("diff", *words, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def refusal(*words):
    done = run("diff", *words)
    assert done.returncode == 1, done.stdout
    return done.stderr


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    """Two maps of an office with people in it. Each has crates that the other lacks."""
    folder = tmp_path_factory.mktemp("office")
    drives = [Drive("office", 31, part=part) for part in [(0.0, 1.0), (0.3, 1.3)]]
    places = np.array(crate_places(drives[0])[:6])
    for number, (drive, name) in enumerate(zip(drives, ["old", "new"], strict=True)):
        crates = [box(place, 0.5, 0.5, place.real) for place in places[number::2]]
        drive.segments = np.concatenate([drive.segments, *crates])
        assert run("slam", drive.write(folder / f"{name}_bag"), "-o", folder / name).returncode == 0
    return folder, frame_of(drives[0], folder / "old")(places)


@pytest.mark.parametrize(
    "names", [("old.occ", "new.occ"), ("old.yaml", "new.yaml"), ("old.occ", "new_bag")]
)
def test_each_crate_is_listed_once_and_no_person_is(office, names):
    folder, places = office
    report = compare(*(folder / name for name in names))
    assert len(report["changes"]) == len(places) == 6 and report["warnings"] == []
    for number, place in enumerate(places):
        change = min(report["changes"], key=lambda it: abs(complex(it["x"], it["y"]) - place))
        # A crate that is seen from one side is placed at that face.
        assert abs(complex(change["x"], change["y"]) - place) < 0.3
        assert change["kind"] == ["removed", "added"][number % 2] and 0.4 < change["length"] < 0.75


def test_the_picture_has_both_colours_and_replaces_only_its_own_kind(office, tmp_path):
    old, new = office[0] / "old.occ", office[0] / "new.occ"
    for _ in range(2):
        files = compare(old, new, "-o", tmp_path / "changes")["files"]
    colours = {colour for _, colour in Image.open(files[0]).convert("RGB").getcolors()}
    assert {ORANGE, BLUE} <= colours and '"kind":"added"' in (tmp_path / "changes.html").read_text()

    Image.new("RGB", (2, 2)).save(tmp_path / "holiday.png")
    assert "would be replaced" in refusal(old, new, "-o", tmp_path / "holiday")
    assert "is a map" in refusal(old, new, "-o", office[0] / "old")
    assert "is not a map" in refusal(office[0] / "old_bag", new)
    assert "missing.occ" in refusal(old, tmp_path / "missing.occ")


def test_another_backend_and_resolution_show_no_change(office, tmp_path):
    flags = "--backend", "yager", "--resolution", 0.1
    assert run("slam", office[0] / "old_bag", "-o", tmp_path / "coarse", *flags).returncode == 0
    maps = office[0] / "old.occ", tmp_path / "coarse.occ"
    assert compare(*maps)["changes"] == compare(*maps[::-1])["changes"] == []


def test_another_site_is_refused_even_if_it_is_of_the_same_kind(office, tmp_path):
    for site in "garage", "office":
        bag = Drive(site, 32, part=(0.0, 0.6)).write(tmp_path / site)
        message = refusal(office[0] / "old.occ", bag, "-o", tmp_path / "changes")
        assert "nothing is compared" in message and not (tmp_path / "changes.png").exists()


def test_a_rebuilt_site_is_compared_with_the_advised_flag(tmp_path):
    drive = Drive("office", 31)
    old = drive.write_map(tmp_path / "old")
    drive.segments = np.concatenate([drive.segments, *(box(14 + y, 27, 0.3) for y in (0j, 3j))])
    new = drive.write_map(tmp_path / "new")
    report = compare(old, new, shlex.split(refusal(old, new))[-1])
    assert {it["kind"] for it in report["changes"]} == {"added"}
    assert "of wall" in report["warnings"][-1]


def test_four_days_tell_the_walls_from_the_furniture(tmp_path):
    walls, moved_in_always, _, moved_in_ever = layers(tmp_path, "office", 33, [])
    assert walls >= 0.95 and moved_in_always <= 0.05 and moved_in_ever >= 0.95

    # The layer is used in both forms of the map.
    bag = Drive("office", 33, day=4, part=(0.2, 0.5)).write(tmp_path / "later")

    def poses(site):
        assert (
            run("localize", bag, "--map", tmp_path / site, "-o", tmp_path / "run").returncode == 0
        )
        return np.loadtxt(tmp_path / "run.tum")[-1]

    weighed = poses("office33.yaml")
    assert np.allclose(weighed, poses("office33.occ"), rtol=0, atol=1e-4)
    (tmp_path / "office33_always.yaml").unlink()
    assert 0 < abs(weighed - poses("office33.yaml")).max() < 0.05


def test_a_real_lobby_changes_in_a_month_and_not_in_a_day(tmp_path):
    for name in "2018-12-14", "2019-01-17-a":
        bag = real(f"bags/lobby-days/{name}.bag")
        assert run("slam", bag, "-o", tmp_path / name).returncode == 0
    last = real("bags/lobby-days/2019-01-17-b.bag")
    assert compare(tmp_path / "2019-01-17-a.occ", last)["changes"] == []
    assert 1 <= len(compare(tmp_path / "2018-12-14.occ", last)["changes"]) <= 6
