"""The wheel, its command, its types and its example, and how calls share the interpreter."""

import csv
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import zipfile

import pytest
from PIL import Image
from room import ROOT, real


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_wheel_suits_every_python_and_has_its_types_and_licence(wheel):
    assert "-cp310-abi3-" in wheel.name
    names = {name.rsplit("/")[-1] for name in zipfile.ZipFile(wheel).namelist()}
    assert {"py.typed", "_native.pyi", "_keywords.pyi", "LICENSE"} <= names


def test_it_maps_intel_where_there_is_no_rust_and_no_ros(empty_environment, tmp_path):
    bare = {"env": {"PATH": str(empty_environment)}, "cwd": tmp_path}
    log = real("carmen/intel-corrected.log.gz")
    report = run(empty_environment / "occfuse", "map", log, "-o", "intel", "--json", **bare)
    assert json.loads(report)["scans_fused"] == 910
    script = "import occfuse; print(occfuse.load('intel.occ').scans, occfuse.__version__)"
    version = run(empty_environment / "occfuse", "--version", **bare).split()[1]
    assert run(empty_environment / "python", "-c", script, **bare).split() == ["910", version]

    for words, status in [(["map", "absent", "-o", "x"], 1), (["map"], 2)]:
        done = subprocess.run([empty_environment / "occfuse", *words], capture_output=True, **bare)
        assert done.returncode == status and done.stderr.startswith(b"error: ")


def test_the_types_take_good_calls_and_refuse_bad_ones(empty_environment, tmp_path):
    (tmp_path / "use.py").write_text(
        "import occfuse\n"
        "lab = occfuse.slam(['a', 'b'], backend='yager', resume=occfuse.load('c.occ'))\n"
        "rows: int = lab.layer('belief').shape[0] + len(occfuse.localize('d', lab).poses)\n"
        "occfuse.map('a', backend='shafer')  # type: ignore[arg-type]\n"
        "occfuse.Mapper(resolutoin=0.1)  # type: ignore[call-arg]\n"
    )
    python = ["--python-executable", empty_environment / "python"]
    run(sys.executable, "-m", "mypy", "--strict", *python, "use.py", cwd=tmp_path)


def test_the_example_reproduces_the_comparison_on_intel(site, tmp_path):
    log, environment = real("carmen/intel-corrected.log.gz"), os.environ | {"PYTHONPATH": str(site)}
    printed = run(
        sys.executable, ROOT / "examples/intel.py", log, tmp_path / "intel.png", env=environment
    )
    rows = [line.split() for line in printed.splitlines()[1:7]]
    scores = {(splits, backend): list(map(float, rest)) for splits, backend, *rest in rows}
    lines = (ROOT / "test/evaluation/reference.csv").read_text().splitlines()[1:]
    reference = [row for row in csv.DictReader(lines) if row["log"] == "intel"]
    assert len(scores) == 6
    for (splits, backend), found in scores.items():
        expected = [float(row[backend]) for row in reference if row["splits"] == splits]
        assert found == pytest.approx(expected, abs=0.0001)
    assert Image.open(tmp_path / "intel.png").convert("L").getextrema() == (0, 255)


@pytest.fixture(scope="module")
def long_log(tmp_path_factory):
    """The raw Intel log twenty times over, which keeps the SLAM busy for a long time."""
    path = tmp_path_factory.mktemp("long") / "long.log.gz"
    path.write_bytes(20 * real("raw/intel.clf.gz").read_bytes())
    return path


@pytest.mark.parametrize("function", ["slam", "map", "evaluate"])
def test_a_call_lets_other_threads_run_and_stops_on_ctrl_c(occfuse, long_log, tmp_path, function):
    def interrupt():
        # Each sleep needs the GIL again, so this ends early only if the call has released it.
        for _ in range(20):
            time.sleep(0.005)
        os.kill(os.getpid(), signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    thread = threading.Thread(target=interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            thread.start()
            getattr(occfuse, function)(long_log, output=tmp_path / "lab")
    finally:
        thread.join()
        signal.signal(signal.SIGINT, handler)
    assert not [file for file in tmp_path.rglob("*") if not file.name.startswith(".")]
    assert occfuse.map(real("carmen/intel-corrected.log.gz"), output=tmp_path / "lab").scans == 910


def count_scans(recording):
    return sys.modules["occfuse"].slam(recording).scans


def test_calls_work_in_a_forked_child(occfuse, demo):
    assert count_scans(demo / "drifting") == 500
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(count_scans, [demo / "drifting"]).get(120) == 500
