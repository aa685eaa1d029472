#!/usr/bin/env python3
"""Kills `occfuse slam` at random moments of its save, and checks what each kill leaves.

Usage: scripts/soak_saves.py [KILLS]. OCCFUSE_BIN names the binaries' folder.
"""

import math
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
OCCFUSE = Path(os.environ.get("OCCFUSE_BIN", ROOT / "target/release")) / "occfuse"
MAPS = 5

# A layer as the map server sees it: the lines of its YAML file after the first, and its image.
Layer = tuple[str, bytes]


def write_log(path: Path, index: int) -> None:
    """A round room whose map has another origin and size for each `index`."""
    ranges = f"{4 + index} " * 181
    poses = [f"{-index} 0 {step * math.pi / 4} 0 0 0 {step + 1}" for step in range(8)]
    path.write_text("".join(f"FLASER 181 {ranges}{pose} host 0\n" for pose in poses))


def load(yaml: Path) -> Layer:
    image, rest = yaml.read_text().split("\n", 1)
    return rest, yaml.with_name(image.removeprefix("image: ")).read_bytes()


def start(log: Path, folder: Path) -> subprocess.Popen[bytes]:
    command: list[str | Path] = [OCCFUSE, "slam", log, "-o", folder / "lab"]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL)


def wait_for(process: subprocess.Popen[bytes], path: Path, has_begun: bool) -> None:
    """Waits until the state at `path` is replaced, or only until its images have been begun."""
    inode, known = path.stat().st_ino, set(os.listdir(path.parent))
    while process.poll() is None and path.stat().st_ino == inode:
        if has_begun and len(set(os.listdir(path.parent)) - known) > 1:
            break


def soak(root: Path, kills: int) -> Counter[str]:
    logs, folder = [root / f"{index}.log" for index in range(MAPS)], root / "maps"
    layers: set[Layer] = set()
    # A state holds the evidence and the pose graph.
    states: set[bytes] = set()
    trajectories: set[bytes] = set()
    for index, log in enumerate(logs):
        write_log(log, index)
        began = time.monotonic()
        assert start(log, folder).wait() == 0
        duration = time.monotonic() - began
        layers |= {load(yaml) for yaml in folder.glob("lab*.yaml")}
        states.add((folder / "lab.occ").read_bytes())
        trajectories.add((folder / "lab.tum").read_bytes())

    moments = random.Random(1)
    counts: Counter[str] = Counter()
    while counts["kills"] < kills:
        # Every other kill is aimed at the renames, which take a small part of a save.
        is_aimed = counts["kills"] % 2 == 0
        process = start(moments.choice(logs), folder)
        wait_for(process, folder / "lab.occ", has_begun=not is_aimed)
        end = time.monotonic() + moments.uniform(0, 0.0005 if is_aimed else duration)
        while time.monotonic() < end:
            pass
        process.kill()
        status = process.wait()
        assert status in (0, -9), status
        for yaml in folder.glob("lab*.yaml"):
            assert load(yaml) in layers, f"{yaml.name} does not fit its image"
        assert all(state.read_bytes() in states for state in folder.glob("*.occ"))
        assert all(poses.read_bytes() in trajectories for poses in folder.glob("*.tum"))
        names = os.listdir(folder)
        if status == 0:
            assert not [name for name in names if "partial" in name or "saving" in name], names
        else:
            counts["kills"] += 1
            counts["left partial files"] += any(name.endswith(".partial") for name in names)
            texts = (yaml.read_text() for yaml in folder.glob("lab*.yaml"))
            counts["fell between an image and its YAML file"] += any("saving" in t for t in texts)

    assert start(logs[0], folder).wait() == 0
    names = os.listdir(folder)
    assert not [name for name in names if "partial" in name or "saving" in name], names
    assert len({name.split(".")[1] for name in names if ".kept-" in name}) <= 6, names
    return counts


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        result = soak(Path(temporary), int(sys.argv[1]) if sys.argv[1:] else 200)
    print(", ".join(f"{count} {what}" for what, count in result.items()) + "; every map was whole")
