"""`occfuse edit`, `view` and `info` on files."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from maps import FREE, OCCUPIED, UNKNOWN, Saved, contents, report, write_hall
from PIL import Image
from room import Recorder, occfuse

WALL = "walls:\n  - points: [[-1, 1], [1, 1]]\n    width: 0.2\n"
ZONE = "keep_out:\n  - points: [[2, -1], [4, -1], [4, 0], [2, 0]]\n"


@pytest.fixture(autouse=True)
def folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    write_hall(Path("hall"))
    Path("wall.yaml").write_text(WALL)
    Path("both.yaml").write_text(WALL + ZONE)


@pytest.fixture
def lab(folder: None) -> None:
    """A map of our own, with its state."""
    occfuse("map", Recorder().run().write(Path("bag")), "-o", "lab")


def saved(name: str) -> Saved:
    return Saved(Path(f"{name}.yaml"))


def edit(arguments: str) -> str:
    """The warnings of an edit that succeeds."""
    return "\n".join(report("edit", *arguments.split())["warnings"])


def refusal(arguments: str) -> str:
    """The message of a command that fails. It must change no file."""
    before = contents(Path())
    message = occfuse(*arguments.split(), status=1).stderr
    assert contents(Path()) == before
    return str(message)


def paint(image: str) -> None:
    pixels = np.array(Image.open(image))
    pixels[-60:-57, 30:70], pixels[-45:-40, 40:50] = OCCUPIED, UNKNOWN
    Image.fromarray(pixels).save(image)


def test_edits_are_listed_and_taken_back_and_each_earlier_map_is_kept() -> None:
    original = saved("hall").greys
    assert edit("hall.yaml --edits both.yaml -o hall") == ""
    assert report("info", "hall.yaml")["edits"] == {"free": [], "unknown": []} | yaml.safe_load(
        WALL + ZONE
    )
    assert "wall at (-1.00, 1.00)" in occfuse("info", "hall.yaml").stdout
    assert "the keep-out zone at (2.00, -1.00)" in edit("hall.yaml --edits wall.yaml -o hall")
    # The filter would make the unknown cells free if the mask were.
    assert np.array_equal(saved("hall_keepout").greys, np.where(original == UNKNOWN, UNKNOWN, FREE))
    Path("hall_edits.yaml").write_text("walls: []")
    assert edit("hall.yaml -o hall") == ""
    assert np.array_equal(saved("hall").greys, original)
    assert np.array_equal(saved("hall.kept-1").greys, original)
    assert edit("hall.kept-2.yaml -o back") == ""
    assert saved("back").at(0, 1) == saved("back_keepout").at(3, -0.5) == OCCUPIED


def test_the_transform_takes_places_edits_mask_and_path_into_the_new_frame() -> None:
    write_hall(Path("hall"), degrees=17)
    Path("hall.tum").write_text("1 3 -0.5 0 0 0 0 1\n2 0 1 0 0 0 0 1\n")
    flags = "--edits both.yaml --straighten --rotate-degrees -90 --origin=-1,2 --crop -o new"
    found = report("edit", "hall.yaml", *flags.split())
    x, y, yaw = found["transform"].values()
    assert np.degrees(yaw) == pytest.approx(-107, abs=0.1) and not found["warnings"]

    def moved(place: complex) -> tuple[float, float]:
        place = place * np.exp(1j * yaw) + complex(x, y)
        return place.real, place.imag

    new, mask = saved("new"), saved("new_keepout")
    assert moved(-1 + 2j) == pytest.approx((0, 0), abs=1e-9)
    assert new.at(*moved((3 + 2j) * np.exp(1j * np.radians(17)))) == new.at(*moved(1j)) == OCCUPIED
    assert mask.at(*moved(3 - 0.5j)) == OCCUPIED
    assert (mask.keys["origin"], mask.greys.shape) == (new.keys["origin"], new.greys.shape)
    assert np.allclose(np.array(new.greys.shape) * 0.05, [14, 10], atol=0.15)
    assert np.allclose(np.loadtxt("new.tum")[:, 1:3], [moved(3 - 0.5j), moved(1j)])
    assert report("edit", "new.yaml", "--straighten", "-o", "again")["transform"]["yaw"] == 0


def test_edits_that_miss_the_map_or_were_drawn_in_another_frame_are_warned_of() -> None:
    Path("pixels.yaml").write_text("walls: [{points: [[200, 300], [240, 300]]}]")
    Path("empty.yaml").touch()
    assert "holds no edit" in edit("hall.yaml --edits empty.yaml -o first")
    assert "cover no cell" in edit("hall.yaml --edits pixels.yaml -o first")
    edit("hall.yaml --edits both.yaml -o first")
    edit("hall.yaml --rotate-degrees 30 -o turned")
    assert "drawn on another map" in edit("turned.yaml --edits first_edits.yaml -o turned")
    assert "lacks 1 of the edits" in edit("hall.yaml --edits wall.yaml -o first")


def test_cropping_that_takes_much_is_warned_of() -> None:
    pixels = np.array(Image.open("hall.pgm"))
    pixels[:100:2] = FREE
    Image.fromarray(pixels).save("hall.pgm")
    assert "cropping cuts off 3" in edit("hall.yaml --crop -o new")


def test_a_painted_copy_becomes_edits() -> None:
    shutil.copy("hall.pgm", "painted.pgm")
    assert "does not differ" in edit("hall.yaml --from-image painted.pgm -o new")
    paint("painted.pgm")
    assert edit("hall.yaml --from-image painted.pgm -o new") == ""
    assert np.array_equal(saved("new").greys[::-1], np.array(Image.open("painted.pgm")))
    Image.new("L", (10, 20)).save("small.png")
    assert "has 10 x 20 pixels" in refusal("edit hall.yaml --from-image small.png -o new")
    assert "nothing can be compared" in refusal("edit hall.yaml --from-image hall.pgm -o new")


def test_painting_over_an_edited_map_is_noticed_and_never_lost() -> None:
    edit("hall.yaml --edits wall.yaml -o hall")
    paint("hall.pgm")
    assert "--from-image" in edit("hall.yaml -o as_it_is")
    assert edit("hall.yaml --from-image hall.pgm -o as_edits") == ""
    for name in ["as_it_is", "as_edits"]:
        assert np.array_equal(saved(name).greys, saved("hall").greys)
    assert len(report("info", "as_edits.yaml")["edits"]["walls"]) == 2


@pytest.mark.usefixtures("lab")
@pytest.mark.parametrize("name", ["lab.occ", "lab.yaml"])
def test_a_state_is_edited_with_its_map_and_the_earlier_one_is_kept(name: str) -> None:
    state = Path("lab.occ").read_bytes()
    assert edit(f"{name} --edits both.yaml -o new") == ""
    assert (saved("new").at(0, 1), saved("lab").at(0, 1)) == (OCCUPIED, FREE)
    assert "lab.occ: belongs to another map" in refusal("edit hall.yaml -o lab")
    assert "is a part of the map lab" in refusal("edit hall.yaml -o lab_belief")
    assert edit(f"{name} --edits wall.yaml -o lab") == ""
    assert Path("lab.kept-1.occ").read_bytes() == state
    # The state alone is enough to bring the edits along.
    shutil.copy("new.occ", "alone.occ")
    assert edit("alone.occ -o again") == ""
    assert saved("again").at(0, 1) == saved("again_keepout").at(3, -0.5) == OCCUPIED


@pytest.mark.usefixtures("lab")
@pytest.mark.parametrize("name", ["lab.occ", "lab.yaml"])
def test_what_is_painted_into_a_states_own_image_is_taken_over(name: str) -> None:
    paint("lab.pgm")
    assert "--from-image lab.pgm" in edit("lab.occ -o unpainted")
    assert edit(f"{name} --from-image lab.pgm -o new") == ""
    assert np.array_equal(saved("new").greys, saved("lab").greys)
    assert not np.array_equal(saved("unpainted").greys, saved("lab").greys)


def test_refusals_name_the_cause_and_change_no_file() -> None:
    Path("bad.yaml").write_text(WALL + "  - points: [[0, 0], [1]]\n")
    assert "bad.yaml: line 4: expected a point" in refusal(
        "edit hall.yaml --edits bad.yaml -o hall"
    )
    assert "give hall.yaml" in refusal("edit hall.pgm -o new")
    assert "exists and is not a map" in refusal("edit hall.yaml -o wall")
    shutil.copy("hall.yaml", "other.yaml")
    assert "is the image of other.yaml" in refusal("edit other.yaml --crop -o hall")
    write_hall(Path("hall_keepout"))
    assert "was not drawn by occfuse" in refusal("edit hall.yaml --edits both.yaml -o hall")
    assert "does not line up" in edit("hall.yaml --origin=1,1 -o moved")
    edit("hall.yaml --edits both.yaml -o new")
    Path("new_keepout.pgm").chmod(0o444)
    assert "read-only" in refusal("edit new.yaml --crop -o new")
    Image.new("L", (50, 50), UNKNOWN).save("hall.pgm")
    assert "--rotate-degrees" in refusal("edit hall.yaml --straighten -o empty")
    assert "leave out --crop" in refusal("edit hall.yaml --crop -o empty")


def test_another_mappers_shades_keep_their_meaning() -> None:
    write_hall(Path("hall"), free_thresh=0.25)
    assert "take unknown space for free" in edit("hall.yaml -o new")
    assert saved("new").at(-8, 0) == UNKNOWN
    Path("hall.yaml").write_text(Path("hall.yaml").read_text() + "mode: scale\n")
    Image.new("L", (480, 480), 140).save("hall.pgm")
    edit("hall.yaml --edits wall.yaml -o new")
    assert (saved("new").keys["mode"], saved("new").at(0, 0), saved("new").at(0, 1)) == (
        "raw",
        50,
        100,
    )
    edit("new.yaml --edits both.yaml -o new")
    assert saved("new").at(0, 0) == 50


def test_view_replaces_only_its_own_page() -> None:
    assert (
        report("view", "hall.yaml")
        == report("view", "hall.yaml")
        == {"files": ["hall.html"], "warnings": []}
    )
    Path("hall.html").write_text("<p>My notes</p>")
    assert "is not a page that occfuse has written" in refusal("view hall.yaml")


@pytest.mark.usefixtures("lab")
def test_info_describes_a_state_as_it_does_its_nav2_map_and_still_reads_a_bag() -> None:
    state, nav2 = report("info", "lab.occ"), report("info", "lab.yaml")
    assert (state["state"]["scans"], state["state"]["backends"], nav2["state"]) == (
        40,
        ["bayesian"],
        None,
    )
    assert all(state[key] == nav2[key] for key in ["width", "height", "area", "layers"])
    assert state["area"]["free"] == pytest.approx(7 * 4, rel=0.1)
    assert report("info", "bag/metadata.yaml")["scans_read"] == 40
