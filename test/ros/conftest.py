import itertools
import os
from pathlib import Path

import pytest
from harness import PATIENCE, ROOT, Client
from launching import launch, plan  # noqa: F401

# Runs side by side are unlikely to meet, and none uses domain 0, where a robot may be.
DOMAINS = (30 + number % 70 for number in itertools.count(os.getpid()))


@pytest.fixture
def ros(tmp_path):
    client = Client(next(DOMAINS), tmp_path)
    # A process that stalls must lose no scan.
    client.mapper_defaults |= {"scan_reliability": "reliable", "transform_timeout": PATIENCE / 2}
    yield client
    client.close()
    assert not any("panicked" in program.log for program in client.programs)


def recording(name):
    path = Path(os.environ.get("OCCFUSE_DATA", ROOT / "bags")) / name
    if not path.exists():
        (pytest.fail if "OCCFUSE_NO_SKIP" in os.environ else pytest.skip)(
            f"{path} is missing; see bags/README.md"
        )
    return path


@pytest.fixture
def intel():
    return recording("carmen/intel-corrected.log.gz")


@pytest.fixture
def raw_intel():
    """The log with its own odometry, and its relations."""
    return recording("raw/intel.clf.gz"), recording("raw/intel.relations")


@pytest.fixture
def short_log(tmp_path):
    """Fifty scans of a half circle from one spot, 0.1 s apart."""
    lines = [f"FLASER 180 {'2.0 ' * 180}0 0 0 0 0 0 {1 + i / 10} host 0\n" for i in range(50)]
    (tmp_path / "short.log").write_text("".join(lines))
    return tmp_path / "short.log"
