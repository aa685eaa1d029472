"""Edits through further drives, merges and redraws."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from drives import ROBOTS, Drive
from maps import FREE, OCCUPIED, UNKNOWN, Saved, report
from PIL import Image
from relations import read_tum
from room import occfuse
from sites import box


def square(x: float, y: float, half: float = 0.5) -> dict[str, list[list[float]]]:
    return {
        "points": [
            [x + dx * half, y + dy * half] for dx, dy in [(-1, -1), (1, -1), (1, 1), (-1, 1)]
        ]
    }


# In the warehouse's frame less its first pose: a crate stands in the first aisle, beside the path.
CRATE = (6.0, -1.2)
EDITS = {
    "walls": [{"points": [[3.0, -1.0], [3.0, 1.0]], "width": 0.1, "name": "glass"}],
    "free": [square(*CRATE)],
    "unknown": [square(9.0, 0.0)],
    "keep_out": [square(11.0, 0.0)],
}


def drive_of(day: int, part: tuple[float, float], has_crate: bool) -> Drive:
    drive = Drive("warehouse", 31, ROBOTS["industrial"], day, part)
    crate = box(complex(*CRATE) + drive.tour[0], 0.5, 0.5)
    drive.segments = np.concatenate([drive.segments, *[crate] * has_crate])
    return drive


@pytest.fixture(scope="module")
def days(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The bags `first` and `again` with the crate, `elsewhere`, and the map `lab`."""
    folder = tmp_path_factory.mktemp("days")
    drive_of(0, (0.0, 0.16), True).write(folder / "first")
    drive_of(1, (0.0, 0.1), True).write(folder / "again")
    drive_of(0, (0.09, 0.3), False).write(folder / "elsewhere")
    (folder / "edits.yaml").write_text(yaml.safe_dump(EDITS))
    occfuse("slam", folder / "first", "-o", folder / "plain")
    occfuse("edit", folder / "plain.occ", "--edits", folder / "edits.yaml", "-o", folder / "lab")
    return folder


@pytest.fixture(autouse=True)
def folder(days: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    shutil.copytree(days, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(words: str) -> str:
    return "\n".join(report(*words.split())["warnings"])


def crate_cells(name: str) -> int:
    saved, steps = Saved(Path(f"{name}.yaml")), np.arange(-0.4, 0.4, 0.05)
    return sum(saved.at(CRATE[0] + x, CRATE[1] + y) == OCCUPIED for x in steps for y in steps)


def has_the_edits(name: str) -> bool:
    saved, mask = (Saved(Path(f"{name}{end}.yaml")) for end in ("", "_keepout"))
    assert (mask.keys["origin"], mask.greys.shape) == (saved.keys["origin"], saved.greys.shape)
    found = saved.at(3, 0), saved.at(9, 0), saved.at(11, 0), mask.at(11, 0), mask.at(13, 0)
    return found == (OCCUPIED, UNKNOWN, FREE, OCCUPIED, FREE)


def test_an_erased_obstacle_stays_away_until_it_is_seen_again() -> None:
    assert crate_cells("plain") > 15 and crate_cells("lab") == 0
    assert run("slam elsewhere --resume lab.occ -o lab --initial-pose=" + start_elsewhere()) == ""
    assert has_the_edits("lab") and crate_cells("lab") == 0
    assert not list(Path().glob("lab.kept-*"))
    assert run("slam again --resume lab.occ -o lab --initial-pose=0,0,0") == ""
    assert has_the_edits("lab") and crate_cells("lab") > 15
    # Editing the map again must not erase what has come since, with its state or without.
    for name in "lab", "without":
        assert run(f"edit lab.yaml --edits lab_edits.yaml -o {name}_again") == ""
        assert has_the_edits(f"{name}_again") and crate_cells(f"{name}_again") > 15
        Path("lab.occ").unlink(missing_ok=True)


def start_elsewhere() -> str:
    """The true first pose of that drive in the map's frame."""
    drive = drive_of(0, (0.09, 0.3), False)
    place, yaw = (each[0] for each in drive.truth(np.array([drive.start])))
    return f"{(place - drive.tour[0]).real},{(place - drive.tour[0]).imag},{yaw}"


@pytest.mark.parametrize("name", ["lab.occ", "lab.yaml"])
def test_an_edit_is_no_change_of_the_site(name: str) -> None:
    assert report("diff", name, "plain.occ")["changes"] == []


def test_a_free_area_is_taken_back() -> None:
    Path("lab_edits.yaml").write_text("walls: []")
    assert run("edit lab.occ -o lab") == ""
    assert np.array_equal(Saved(Path("lab.yaml")).greys, Saved(Path("plain.yaml")).greys)


@pytest.mark.parametrize("start", ["--resume lab.occ", "--prior lab.yaml"])
def test_edits_last_through_a_drive_at_given_poses(start: str) -> None:
    occfuse("map", "first", "--poses", "plain.tum", "--end", "2", "-o", "new", *start.split())
    assert has_the_edits("new")
    occfuse("map", "first", "--poses", "plain.tum", "-o", "new", *start.split())
    assert has_the_edits("new") and crate_cells("new") > 15


def test_the_edits_of_a_merged_map_go_into_the_frame_of_the_first() -> None:
    run("edit lab.occ --rotate-degrees 30 --origin=2,1 -o turned")
    assert run("merge plain.occ turned.occ --align --initial-pose=2,1,-0.52 -o both") == ""
    assert has_the_edits("both") and crate_cells("both") > 15
    run("merge lab.occ lab.occ -o twice")
    assert has_the_edits("twice") and crate_cells("twice") == 0
    assert report("info", "twice.occ")["edits"] == report("info", "lab.occ")["edits"]


def test_a_turned_state_is_drawn_again_and_a_cropped_one_stays_cropped() -> None:
    run("edit lab.occ --rotate-degrees 20 -o turned")
    found = report("edit", "turned.occ", "--straighten", "--crop", "-o", "straight")
    assert np.degrees(found["transform"]["yaw"]) == pytest.approx(-20, abs=0.3)
    assert has_the_edits("straight") and crate_cells("straight") == 0
    walls = [(Saved(Path(f"{it}.yaml")).greys == OCCUPIED).sum() for it in ("lab", "straight")]
    assert walls[1] < 1.1 * walls[0]
    assert np.abs(read_tum(Path("straight.tum")) - read_tum(Path("lab.tum")))[:, :3].max() < 0.2
    again = report("edit", "straight.occ", "--origin=1,0", "-o", "shifted")
    assert again["height"] <= found["height"] + 1 < Saved(Path("lab.yaml")).greys.shape[0]


def test_a_resume_tells_of_a_painted_image_and_takes_a_changed_edits_file() -> None:
    pixels = np.array(Image.open("lab.pgm"))
    pixels[10:20, 10:20] = OCCUPIED
    Image.fromarray(pixels).save("lab.pgm")
    Path("lab_edits.yaml").write_text(yaml.safe_dump({"keep_out": [square(13.0, 0.0)]}))
    assert "--from-image lab.pgm" in run("slam again --resume lab.occ -o new --initial-pose=0,0,0")
    assert Saved(Path("new_keepout.yaml")).at(13, 0) == OCCUPIED
    assert Saved(Path("new.yaml")).at(3, 0) == FREE
    Path("lab_edits.yaml").write_text("walls: [{points: [[0, 0]]}]")
    assert "line 1" in occfuse("slam", "again", "--resume", "lab.occ", "-o", "x", status=1).stderr


def test_a_new_map_takes_neither_the_edits_nor_the_mask_of_the_one_that_it_replaces() -> None:
    run("slam again -o lab")
    assert not list(Path().glob("lab_[eku][den]*")) and Path("lab.kept-1_edits.yaml").exists()


@pytest.mark.parametrize("name", ["walled.occ", "walled.yaml"])
def test_the_localiser_does_not_expect_to_see_a_drawn_wall(name: str) -> None:
    walls = [{"points": [[x, -2.5], [x, 1.5]]} for x in np.arange(1.0, 30, 1.5).tolist()]
    walls.append({"points": [[-2, 0.7], [30, 0.7]]})
    Path("walls.yaml").write_text(yaml.safe_dump({"walls": walls}))
    run("edit plain.occ --edits walls.yaml -o walled")
    for each in name, "plain.occ":
        run(f"localize again --map {each} --initial-pose=0,0,0 -o on_{each[0]}")
    assert np.allclose(read_tum(Path("on_w.tum")), read_tum(Path("on_p.tum")), rtol=0, atol=1e-3)
