"""A short run of the soak script, which kills `occfuse slam` while it saves."""

import subprocess
import sys

from room import ROOT


def test_every_kill_leaves_a_whole_map():
    subprocess.run([sys.executable, ROOT / "scripts/soak_saves.py", "20"], check=True)
