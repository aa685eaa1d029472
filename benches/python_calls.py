"""Times the Python package's calls against the commands, and how soon they stop on Ctrl-C.

Usage: python benches/python_calls.py OCCFUSE_PROGRAM FOLDER_OF_RECORDINGS
"""

import os
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import occfuse

RUNS = 9


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def delay_of_stop(work: Callable[[], object], after: float) -> float:
    """The seconds from a Ctrl-C, which comes `after` the start, to the end of the call."""
    timer = threading.Timer(after, os.kill, [os.getpid(), signal.SIGINT])
    start = time.perf_counter()
    try:
        timer.start()
        work()
        timer.join()
    except KeyboardInterrupt:
        pass
    return time.perf_counter() - start - after


def main() -> None:
    program, data = sys.argv[1], Path(sys.argv[2])
    corrected, raw = data / "carmen/intel-corrected.log.gz", data / "raw/intel.clf.gz"
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        saved = f"{folder}/intel.occ"
        occfuse.slam(raw, output=saved)
        cases: list[tuple[list[str | Path], Callable[..., object]]] = [
            (["map", corrected], partial(occfuse.map, corrected)),
            (["slam", raw], partial(occfuse.slam, raw)),
            (["slam", raw, "--resume", saved], partial(occfuse.slam, raw, resume=saved)),
            (["localize", raw, "--map", saved], partial(occfuse.localize, raw, saved)),
            (["eval", corrected], partial(occfuse.evaluate, corrected)),
        ]
        print("| Call | Command (s) | Call with output (s) | Ratio | Slowest stop (s) |")
        for number, (words, function) in enumerate(cases):
            line = [program, *words, "-o", f"{folder}/command{number}"]
            command = partial(subprocess.run, line, check=True, capture_output=True)
            call = partial(function, output=f"{folder}/call{number}")
            pairs = [(seconds(command), seconds(call)) for _ in range(RUNS)]
            theirs, ours = (statistics.median(times) for times in zip(*pairs, strict=True))
            delay = max(delay_of_stop(function, ours * tenth / 10) for tenth in range(1, 10))
            name = " ".join(word for word in words if isinstance(word, str) and word != saved)
            print(f"| {name} | {theirs:.2f} | {ours:.2f} | {ours / theirs:.2f} | {delay:.2f} |")


if __name__ == "__main__":
    main()
