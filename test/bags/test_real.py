"""Other people's recordings, and the script that fetches some of them."""

import bz2
import gzip
import shutil
import subprocess

import pytest
from room import ROOT, Map, listing, occfuse, real, refusal

CAR = "--static-tf", "ego_pose laser -0.12 0 0 0 0 0"
DIY = "--map-frame", "odom", "--static-tf", "base_link base_scan 0 0 0 0 0 0"


@pytest.mark.parametrize(
    ("name", "flags", "read", "dropped"),
    [
        ("tb4-hall", ["--map-frame", "odom"], 357, {"after_tf": 1}),
        ("tb3-sim-unclosed", [], 114, {"before_tf": 1, "after_tf": 1}),
        ("car-overtakes", CAR, 339, {"before_tf": 1}),
        ("car-overtakes", [*CAR, "--pose-topic", "/ego_pose"], 339, {"before_tf": 1}),
        ("diy-wild-poses", DIY, 291, {"after_tf": 1, "absurd_pose": 3}),
        ("tilting-laser", ["--map-frame", "tilt_base"], 178, {"before_tf": 1, "tilted": 146}),
        ("jazzy-mcap", ["--map-frame", "lidar_link"], 29, {}),
        ("ros1-bz2", ["--map-frame", "horizontal_laser_link"], 222, {}),
    ],
)
def test_a_real_bag_maps(tmp_path, name, flags, read, dropped):
    bag = real(f"bags/{name}")
    before = listing(bag)
    result = Map(tmp_path, bag, *flags)
    assert (result.read, result.dropped) == (read, dropped)
    assert "cut short" not in result.warnings and listing(bag) == before
    assert "Ready to map" in occfuse("info", bag, *flags).stdout


def test_the_wild_poses_leave_a_small_arena(tmp_path):
    assert max(Map(tmp_path, real("bags/diy-wild-poses"), *DIY).pixels.shape) * 0.05 < 2.5


def test_the_unclosed_bag_without_its_wal(tmp_path):
    database = shutil.copy(next(real("bags/tb3-sim-unclosed").glob("*.db3")), tmp_path)
    result = Map(tmp_path, database)
    assert (result.read, result.fused) == (98, 97)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("car-overtakes", '--static-tf "ego_pose laser'),
        ("diy-wild-poses", '--static-tf "base_link base_scan'),
        ("jazzy-mcap", "no tf at all"),
        ("ros1-bz2", "no tf at all"),
        ("mcap-file-zstd", "/local_costmap/costmap"),
        ("ros1-lz4", "has no scans"),
    ],
)
def test_a_real_bag_is_explained(tmp_path, name, advice):
    bag = real(f"bags/{name}")
    assert advice in refusal(tmp_path, bag) and advice in occfuse("info", bag).stdout


@pytest.mark.parametrize(
    ("name", "flags", "warning"),
    [
        ("carmen/intel-corrected.log.gz", [], None),
        ("carmen/freiburg-079-corrected.log.gz", [], None),
        ("carmen/acapulco-corrected.log.gz", [], None),
        ("bags/neato-clouds", [], None),
        ("bags/tb3-sim-unclosed", [], None),
        ("bags/car-overtakes", CAR, None),
        ("carmen/intel-lag1-derived.log.gz", [], "contradict each other"),
        ("raw/intel.clf.gz", [], "contradict each other"),
        ("raw/fr079.clf.gz", [], "contradict each other"),
        ("bags/urg-drift", [], "odometry alone, which drifts"),
        ("bags/gmapping-jumps", [], "map -> odom jumps"),
        ("bags/lidar-backwards", ["--static-tf", "base_link laser 0 0 0 0 0 0"], "wrong yaw"),
    ],
)
def test_a_sound_recording_is_quiet_and_a_ruined_one_is_not(tmp_path, name, flags, warning):
    said = Map(tmp_path, real(name), *flags).warnings
    assert warning in said if warning else "warning" not in said


def fetch(source, folder, *flags):
    command = [ROOT / "bags/fetch.sh", *flags, "--source", source.resolve().as_uri(), folder]
    return subprocess.run(command, capture_output=True, text=True)


def test_fetch_checks_derives_and_does_not_download_twice(tmp_path):
    source, folder = real("carmen"), tmp_path / "new folder"
    assert fetch(source, folder).returncode == 0
    assert len(list(folder.iterdir())) == 3
    for file in folder.iterdir():
        ours, theirs = (gzip.decompress(f.read_bytes()) for f in (file, source / file.name))
        assert ours.split() == theirs.split()
    assert fetch(tmp_path / "absent", folder).returncode == 0


def test_fetch_unpacks_a_raw_log_and_stops_at_one_that_is_missing(tmp_path):
    log = gzip.decompress(real("raw/intel.clf.gz").read_bytes())
    (tmp_path / "intel.clf.bz2").write_bytes(bz2.compress(log))
    shutil.copy(real("raw/intel.relations"), tmp_path)
    done = fetch(tmp_path, tmp_path / "out", "--raw")
    assert done.returncode == 1 and "cannot download" in done.stderr and "fr079" in done.stderr
    assert gzip.decompress((tmp_path / "out/intel.clf.gz").read_bytes()) == log


def test_fetch_keeps_nothing_that_is_wrong(tmp_path):
    done = fetch(tmp_path, tmp_path / "out")
    assert done.returncode == 1 and "cannot download" in done.stderr
    (tmp_path / "intel-corrected.log.gz").write_text("something else")
    done = fetch(tmp_path, tmp_path / "out")
    assert done.returncode == 1 and "SHA-256" in done.stderr
    assert not list((tmp_path / "out").iterdir())


def test_drives_of_several_days_in_one_folder_are_warned_of(tmp_path):
    folder = real("bags/lobby-days")
    assert "FOLDER/*.bag" in occfuse("slam", folder, "-o", tmp_path / "one").stderr
    first, *others = sorted(folder.glob("*.bag"))
    assert "has no scans for" not in occfuse("slam", first, *others, "-o", tmp_path / "lab").stderr
    again = occfuse("slam", first, "--resume", tmp_path / "lab.occ", "-o", tmp_path / "lab")
    assert f"already has a drive named {first.name}" in again.stderr
