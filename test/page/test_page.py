"""The page in real Chromium, and the commands that it gives."""

import os
import re
import shutil
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import yaml
from drives import Drive
from maps import FREE, OCCUPIED, Saved, report, write_hall
from playwright.sync_api import Browser, Page, expect, sync_playwright
from room import EAST, OCCFUSE, Recorder, occfuse, real

Place = tuple[float, float]
LAPTOP = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 360, "height": 720}, "has_touch": True, "is_mobile": True}
# A busy machine may take this many milliseconds over a step.
PATIENCE = 60_000
expect.set_options(timeout=PATIENCE)


class Viewer:
    """A page, on which places are given in metres. It finds their pixels from its own readout."""

    def __init__(self, page: Page) -> None:
        self.page = page

    def settle(self) -> None:
        self.page.evaluate("new Promise((done) => requestAnimationFrame(done))")
        expect(self.page.locator("#stage")).to_have_attribute("aria-busy", "false")

    def read(self, pixel: Place) -> tuple[Any, str]:
        """The place at a pixel, and the values there."""
        self.page.mouse.move(*pixel)
        self.settle()
        text = self.page.text_content("#readout") or ""
        found = re.match(r"x (\S+) m y (\S+) m (.*) $", text)
        assert found, text
        return np.array([float(found[1]), float(found[2])]), found[3]

    def pixels(self, *places: Place) -> list[Place]:
        first, second = np.array([[110, 200], [300, 420]])
        (a, _), (b, _) = self.read(tuple(first.tolist())), self.read(tuple(second.tolist()))
        return [tuple((first + (it - a) / (b - a) * (second - first)).tolist()) for it in places]

    def values(self, place: Place) -> str:
        return self.read(self.pixels(place)[0])[1]

    def click(self, *places: Place) -> None:
        for pixel in self.pixels(*places):
            self.page.mouse.click(*pixel)

    def drag(self, start: Place, end: Place) -> None:
        first, last = self.pixels(start, end)
        self.page.mouse.move(*first)
        self.page.mouse.down()
        self.page.mouse.move(*last, steps=3)
        self.page.mouse.up()

    def press(self, name: str) -> None:
        self.page.get_by_role("button", name=name, exact=True).click()

    def save(self, home: Path, *options: str) -> tuple[Any, str]:
        """The edits that are downloaded, and the command for them."""
        with self.page.expect_download() as download:
            self.press("Save")
        file = home / "Downloads" / download.value.suggested_filename
        download.value.save_as(file)
        for option in options:
            self.page.get_by_label(option).check()
        command = self.page.text_content("#command") or ""
        self.press("Done")
        return yaml.safe_load(file.read_text()), command


Opener = Callable[..., Viewer]


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    chromium = shutil.which(os.environ.get("OCCFUSE_CHROMIUM", "chromium"))
    if not chromium:
        assert "OCCFUSE_NO_SKIP" not in os.environ, "chromium is not on PATH"
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def show(browser: Browser) -> Iterator[Opener]:
    """Opens a page from its file. It must raise no error, and ask for nothing but itself."""
    faults: list[object] = []
    addresses: list[str] = []

    def show(path: Path | str, device: dict[str, Any] = LAPTOP) -> Viewer:
        page = browser.new_context(offline=True, **device).new_page()
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: addresses.append(request.url))
        page.goto(Path(path).as_uri())
        viewer = Viewer(page)
        viewer.settle()
        return viewer

    yield show
    for context in browser.contexts:
        context.close()
    assert not faults
    assert all(address.startswith(("file:", "data:", "blob:")) for address in addresses)


def page_of(*maps: Path) -> str:
    return str(report("view", *maps)["files"][0])


def shell(command: str, home: Path) -> str:
    """Runs a command as a user would paste it, and returns what it prints."""
    environment = {"HOME": str(home), "PATH": f"{OCCFUSE.parent}:{os.defpath}"}
    done = subprocess.run(command, shell=True, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_wall_and_a_zone_are_drawn_saved_applied_and_taken_back(
    show: Opener, tmp_path: Path
) -> None:
    viewer = show(page_of(write_hall(tmp_path / "hall")))
    assert [viewer.values(it) for it in [(3, 2), (3, -2), (-8, 0)]] == [
        "map: occupied",
        "map: free",
        "map: unknown",
    ]
    viewer.press("Wall")
    viewer.click((-5, 0), (-2, 0), (-2, 3), (-2, 3))
    viewer.press("Keep out")
    viewer.drag((1, -3), (4, -1))
    viewer.press("Free")
    viewer.drag((2.4, 1.4), (3.6, 2.6))
    printed = shell(viewer.save(tmp_path)[1], tmp_path)

    edited, mask = (tmp_path / f"hall_edited{end}.yaml" for end in ("", "_keepout"))
    assert [Saved(edited).at(*it) for it in [(-3.5, 0), (-2, 2), (3, 2), (2, -2)]] == [
        OCCUPIED,
        OCCUPIED,
        FREE,
        FREE,
    ]
    assert (Saved(mask).at(2, -2), Saved(mask).at(-3.5, 0)) == (OCCUPIED, FREE)
    assert (Saved(mask).greys == OCCUPIED).sum() * 0.05**2 == pytest.approx(6, rel=0.1)

    shell(printed[printed.index("occfuse view") :], tmp_path)
    viewer = show(tmp_path / "hall_edited.html")
    viewer.click((3, 2))
    viewer.page.keyboard.press("Delete")
    shell(viewer.save(tmp_path)[1], tmp_path)
    assert (Saved(edited).at(3, 2), Saved(edited).at(-3.5, 0)) == (OCCUPIED, OCCUPIED)
    assert Saved(tmp_path / "hall_edited.kept-1.yaml").at(3, 2) == FREE


def test_what_is_drawn_on_the_page_of_a_drive_lasts_through_the_next_day(
    show: Opener, tmp_path: Path
) -> None:
    parts = [(0.0, 0.3), (0.1, 0.45)]
    bags = [
        Drive("office", 21, day=day, part=it).write(tmp_path / f"day{day}")
        for day, it in enumerate(parts)
    ]
    occfuse("slam", bags[0], "-o", tmp_path / "lab")
    viewer = show(tmp_path / "lab.html")
    path = np.loadtxt(tmp_path / "lab.tum")[:, 1:3]
    (x, y), (u, v) = path[len(path) // 2], path[-1]
    viewer.press("Wall")
    viewer.drag((x - 1, y), (x + 1, y))
    viewer.press("Keep out")
    viewer.drag((u - 0.5, v - 0.5), (u + 0.5, v + 0.5))
    shell(viewer.save(tmp_path)[1], tmp_path)

    edited = tmp_path / "lab_edited"
    assert not report("slam", bags[1], "--resume", f"{edited}.occ", "-o", edited)["warnings"]
    saved, mask = (Saved(Path(f"{edited}{end}.yaml")) for end in ("", "_keepout"))
    assert any(saved.at(x, y + off) == OCCUPIED for off in (-0.05, 0, 0.05))
    assert (mask.at(u, v), saved.at(u, v), mask.greys.shape) == (OCCUPIED, FREE, saved.greys.shape)
    text = show(tmp_path / "lab_edited.html").page.text_content("body") or ""
    assert all(word in text for word in ["day0", "day1", "odometry", "always"])


def test_moves_are_undone_and_redone_and_unsaved_work_survives_a_reload(
    show: Opener, tmp_path: Path
) -> None:
    viewer = show(page_of(write_hall(tmp_path / "hall")))
    viewer.press("Unknown")
    viewer.drag((0, 0), (2, 2))
    viewer.press("Select")
    viewer.click((1, 1))
    viewer.drag((1, 1), (-3, 1))
    viewer.drag((-2, 2), (-1, 3))
    viewer.press("Delete")
    for step in ["Undo", "Undo", "Undo", "Redo", "Redo"]:
        viewer.press(step)
    viewer.press("Wall")
    viewer.click((5, 0), (5, 3))
    viewer.page.reload()
    expect(viewer.page.locator("#status")).to_have_text("Unsaved edits")
    edits, _ = viewer.save(tmp_path)
    assert np.allclose(
        edits["unknown"][0]["points"], [[-4, 0], [-2, 0], [-1, 3], [-4, 2]], atol=0.1
    )
    assert np.allclose(edits["walls"][0]["points"], [[5, 0], [5, 3]], atol=0.1)
    expect(viewer.page.locator("#status")).to_have_text("")


def test_an_arrow_gives_the_initial_pose(show: Opener, tmp_path: Path) -> None:
    viewer = show(page_of(write_hall(tmp_path / "hall")))
    viewer.press("Pose")
    viewer.drag((-2, 1), (-5, 4))
    flag, numbers = (viewer.page.text_content("#initial-pose") or "").split("=")
    assert flag == "--initial-pose"
    assert np.allclose(np.array(numbers.split(","), float), [-2, 1, 0.75 * np.pi], atol=0.05)


def test_on_a_phone_fingers_pan_zoom_and_draw(show: Opener, tmp_path: Path) -> None:
    viewer = show(page_of(write_hall(tmp_path / "hall")), PHONE)
    page = viewer.page
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.get_by_role("button", name="Keep out").tap()
    for pixel in viewer.pixels((-4, -3), (4, -3), (0, 3), (-4, -3)):
        page.touchscreen.tap(*pixel)

    # Two fingers draw nothing, whichever tool is chosen.
    held, beside = viewer.read((180, 300))[0], viewer.read((280, 300))[0]
    touch = page.context.new_cdp_session(page)
    for kind, xs in [("touchStart", [150, 210]), ("touchMove", [140, 260]), ("touchEnd", [])]:
        fingers = [{"x": x, "y": 300} for x in xs]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    viewer.settle()
    assert np.allclose(viewer.read((200, 300))[0], held, atol=0.05)
    assert np.allclose(viewer.read((300, 300))[0], (held + beside) / 2, atol=0.05)
    (zone,) = viewer.save(tmp_path)[0]["keep_out"]
    assert np.allclose(zone["points"], [[-4, -3], [4, -3], [0, 3]], atol=0.2)


def test_names_stay_text_in_the_page_the_command_and_the_file(show: Opener, tmp_path: Path) -> None:
    name = '<img src=x onerror=alert(1)> "it\'s" $(exit 1)'
    label = '</script><b id="bold">: #1 ü \U0001f916'
    edits = tmp_path / "edits.yaml"
    edits.write_text(yaml.safe_dump({"walls": [{"points": [[0, 0], [1, 0]], "name": label}]}))
    report("edit", write_hall(tmp_path / "hall"), "--edits", edits, "-o", tmp_path / name)
    viewer = show(page_of(tmp_path / f"{name}.yaml"))
    assert viewer.page.title() == viewer.page.text_content("#title") == name
    assert label in (viewer.page.text_content("#edit-list") or "")
    assert viewer.page.locator("img, #bold").count() == 0
    saved, command = viewer.save(tmp_path)
    shell(command, tmp_path)
    stored = yaml.safe_load((tmp_path / f"{name}_edits.yaml").read_text())
    assert saved == stored and stored["walls"][0]["name"] == label


def test_two_backends_lie_side_by_side_with_their_layers(show: Opener, tmp_path: Path) -> None:
    bag = Recorder().run().write(tmp_path / "bag")
    for backend in ["bayesian", "yager"]:
        occfuse("map", bag, "--backend", backend, "-o", tmp_path / backend)
    viewer = show(page_of(tmp_path / "bayesian.occ", tmp_path / "yager.yaml"))
    for chip in viewer.page.get_by_role("button", name="plausibility").all():
        chip.click()
    expect(viewer.page.locator("figcaption")).to_have_text(
        ["bayesian (bayesian): plausibility", "yager: plausibility"]
    )
    for place in [(EAST, 0.525), (1.025, 0.525)]:
        layers = [Saved(tmp_path / f"{it}_plausibility.yaml") for it in ["bayesian", "yager"]]
        assert viewer.values(place) == " ".join(f"plausibility: {it.at(*place)}%" for it in layers)


def test_a_localised_drive_has_its_agreement_and_its_warning_where_it_arose(
    show: Opener, tmp_path: Path
) -> None:
    drive = Drive("office", 21, day=1, part=(0.05, 0.08))
    drive.carry_to((0.55, 0.75))
    site = Drive("office", 21).write_map(tmp_path / "site")
    place, yaw = drive.path[0][0], drive.path[1][0] % (2 * np.pi)
    start = f"--initial-pose={place.real},{place.imag},{yaw}"
    found = report(
        "localize", drive.write(tmp_path / "bag"), "--map", site, start, "-o", tmp_path / "run"
    )
    lost = re.search(r"was lost from (\S+) s", found["warnings"][0])
    assert lost
    viewer = show(found["files"][-1])
    viewer.page.locator("#timeline-plot").hover(position={"x": 70, "y": 30})
    expect(viewer.page.locator("#timeline-value")).to_have_text(re.compile(r": ([89]\d|100)%"))
    viewer.page.get_by_role("button", name="The robot was lost").click()
    viewer.settle()
    seconds = float((viewer.page.text_content("#timeline-value") or "").split()[0])
    assert seconds == pytest.approx(float(lost[1]), abs=2)


def test_raw_intel_becomes_a_straight_cropped_map_with_a_zone(show: Opener, tmp_path: Path) -> None:
    occfuse("slam", real("raw/intel.clf.gz"), "-o", tmp_path / "intel")
    viewer = show(page_of(tmp_path / "intel.occ"))
    expect(viewer.page.get_by_label("Path", exact=True)).to_be_checked()
    viewer.press("Keep out")
    viewer.drag((8, 4), (11, 1))
    shell(viewer.save(tmp_path, "Straighten", "Crop")[1], tmp_path)
    before, after = (report("info", tmp_path / it) for it in ["intel.occ", "intel_edited.yaml"])
    assert abs(before["main_walls_degrees"]) > 1 and abs(after["main_walls_degrees"]) < 0.1
    assert 28.5 < after["width"] * 0.05 < 32 and 28.5 < after["height"] * 0.05 < 32
    # It is drawn again from its keyframes, so its walls are no thicker.
    assert 0.9 < after["area"]["occupied"] / before["area"]["occupied"] <= 1
    assert Saved(tmp_path / "intel_edited_keepout.yaml").at(9.5, 2.5) == OCCUPIED
