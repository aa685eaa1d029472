"""Small Nav2 maps as another mapper saves them, and the real binary to edit them with."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from PIL import Image
from room import occfuse

OCCUPIED, UNKNOWN, FREE = 0, 205, 254


def write_hall(prefix: Path, degrees: float = 0.0, free_thresh: float = 0.196) -> Path:
    """A hall of 12 by 8 m around the origin, with a pillar at (3, 2) and a ray through a window."""
    centres = (np.arange(480) + 0.5) * 0.05 - 12
    place = (centres[None, :] + 1j * centres[::-1, None]) * np.exp(-1j * np.radians(degrees))
    beyond = np.maximum(abs(place.real) - 6, abs(place.imag) - 4)
    image = np.full(place.shape, UNKNOWN, np.uint8)
    image[(abs(place.imag) < 0.05) & (place.real > 0) & (place.real < 11)] = FREE
    image[beyond < 0.1] = OCCUPIED
    image[beyond < 0] = FREE
    image[abs(place - (3 + 2j)) < 0.3] = OCCUPIED
    Image.fromarray(image).save(f"{prefix}.pgm")
    keys = {
        "image": f"{prefix.name}.pgm",
        "resolution": 0.05,
        "origin": [-12, -12, 0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": free_thresh,
    }
    path = Path(f"{prefix}.yaml")
    path.write_text(yaml.safe_dump(keys))
    return path


class Saved:
    """A Nav2 map, read without occfuse."""

    def __init__(self, path: Path) -> None:
        self.keys = yaml.safe_load(path.read_text())
        self.greys = np.array(Image.open(path.parent / self.keys["image"]))[::-1]

    def at(self, x: float, y: float) -> int:
        column, row = (np.array([x, y]) - self.keys["origin"][:2]) // self.keys["resolution"]
        return int(self.greys[int(row), int(column)])


def report(*arguments: object) -> Any:
    """The JSON of a command that succeeds."""
    return json.loads(occfuse(*arguments, "--json").stdout)


def contents(folder: Path) -> dict[str, bytes]:
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}
