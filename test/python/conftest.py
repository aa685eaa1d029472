"""The tests run against the wheel, as pip builds and installs it."""

import importlib
import os
import subprocess
import sys

import pytest
import room


def pip(*arguments):
    command = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", *arguments]
    # With ROS's packages on the path, pip would take its NumPy for installed.
    subprocess.run(command, check=True, env=os.environ | {"PYTHONPATH": ""})


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip("wheel", "--no-deps", "--wheel-dir", folder, room.ROOT / "python")
    [file] = folder.iterdir()
    return file


@pytest.fixture(scope="session")
def site(wheel, tmp_path_factory):
    """A folder that holds the package."""
    folder = tmp_path_factory.mktemp("site")
    pip("install", "--no-deps", "--target", folder, wheel)
    return folder


@pytest.fixture(scope="session")
def occfuse(site):
    sys.path.insert(0, str(site))
    return importlib.import_module("occfuse")


@pytest.fixture(scope="session")
def empty_environment(wheel, tmp_path_factory):
    """The `bin` of a new virtual environment into which only the wheel has been installed."""
    folder = tmp_path_factory.mktemp("environment")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    pip("--python", folder / "bin/python", "install", wheel)
    return folder / "bin"


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The folder of `occfuse demo`."""
    folder = tmp_path_factory.mktemp("demo")
    room.occfuse("demo", "-o", folder)
    return folder
