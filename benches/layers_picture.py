"""Draws docs/layers.png from four days of the simulated office, and docs/changes.png.

. scripts/env.sh --tests && cargo build --release
python3 benches/layers_picture.py
"""

import tempfile
from pathlib import Path

import numpy as np
from diff import DAYS, mapped, occfuse
from drives import Drive
from PIL import Image, ImageDraw, ImageFont
from refine import ROOT

FLAGS = ["--backend", "yager", "--conflict", "--conflict-half-life", "inf"]
PANELS = {
    "": ("map: what Nav2 drives on", (0, 0, 0)),
    "_always": ("always: what to rely on", (20, 70, 140)),
    "_ever": ("ever: what to plan around", (140, 20, 70)),
    "_conflict": ("conflict: what moved in a drive", (215, 25, 60)),
    "_probability": ("probability: the best guess", (0, 0, 0)),
    "_belief": ("belief: its lower bound", (0, 0, 0)),
    "_plausibility": ("plausibility: its upper bound", (0, 0, 0)),
    "_ignorance": ("ignorance: where to look again", (130, 60, 0)),
}
SIDE, TITLE, UNKNOWN = 300, 28, (203, 214, 224)


def panel(prefix: Path, suffix: str, colour: tuple[int, int, int]) -> Image.Image:
    values = np.array(Image.open(f"{prefix}{suffix}.pgm").crop((0, 0, 246, 246)), float)
    if not suffix:
        values = np.select([values == 0, values == 254], [100, 0], 255)
    pixels = 255 + values[..., None] / 100 * (np.array(colour) - 255)
    pixels[values > 100] = UNKNOWN
    return Image.fromarray(pixels.astype("u1")).resize((SIDE - 12,) * 2, Image.Resampling.BOX)


def main() -> None:
    sheet = Image.new("RGB", (4 * SIDE, 2 * (SIDE + TITLE)), "white")
    with tempfile.TemporaryDirectory() as folder:
        prefix, first = Path(folder) / "office", Path(folder) / "first"
        mapped(Drive("warehouse", 1, part=(0.0, 0.2)), first)
        for day in range(DAYS):
            resume = ["--resume", f"{prefix}.occ"] if day else FLAGS
            mapped(Drive("office", 1, day=day), prefix, *resume)
        for number, (suffix, (title, colour)) in enumerate(PANELS.items()):
            x, y = number % 4 * SIDE + 6, number // 4 * (SIDE + TITLE)
            sheet.paste(panel(prefix, suffix, colour), (x, y + TITLE))
            ImageDraw.Draw(sheet).text((x, y + 4), title, "black", ImageFont.load_default(18))
        bag = Drive("warehouse", 1, day=1, part=(0.0, 0.2)).write(Path(folder) / "later")
        occfuse("diff", f"{first}.occ", bag, "-o", Path(folder) / "changes")
        changes = Image.open(Path(folder) / "changes.png")
        changes.save(ROOT / "docs/changes.png", optimize=True)
    sheet.quantize(64).save(ROOT / "docs/layers.png", optimize=True)


if __name__ == "__main__":
    main()
