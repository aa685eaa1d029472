import itertools
import os
from pathlib import Path

import pytest
from harness import ROOT, Client

# Runs side by side are unlikely to meet, and none uses domain 0, where a robot may be.
DOMAINS = (30 + number % 70 for number in itertools.count(os.getpid()))


@pytest.fixture
def ros(tmp_path):
    client = Client(next(DOMAINS), tmp_path)
    yield client
    client.close()
    assert not any("panicked" in program.log for program in client.programs)


@pytest.fixture
def intel():
    path = Path(os.environ.get("OCCFUSE_DATA", ROOT / "bags")) / "carmen/intel-corrected.log.gz"
    if not path.exists():
        (pytest.fail if "CI" in os.environ else pytest.skip)(
            f"{path} is missing; see bags/README.md"
        )
    return path
