"""The commands that read recordings and maps."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from . import _native
from ._arguments import Arguments
from ._map import Map, StrPath
from ._messages import SettingsError
from ._results import Report, Trajectory, trajectory_of

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._keywords import DiffKeywords, EvaluateKeywords, LocalizeKeywords, MapKeywords, Settings


def call(
    command: str, inputs: Iterable[object], keywords: Mapping[str, object]
) -> tuple[Report, _native.Map | None, _native.Poses | None]:
    with Arguments() as arguments:
        paths = [arguments.path(each) for each in inputs]
        flags = arguments.keywords(keywords, command)
        content, text, native, poses = _native.call(command, paths, flags)
    return Report(content, text), native, poses


def make_map(command: str, paths: object, keywords: Mapping[str, object]) -> Map:
    recordings = [paths]
    if isinstance(paths, Iterable) and not isinstance(paths, str | bytes):
        recordings = list(paths)
    if not recordings:
        raise SettingsError("the list of recordings is empty; give at least one")
    report, native, _ = call(command, recordings, keywords)
    assert native is not None
    return Map(native, report)


def map(path: StrPath | Iterable[StrPath], **settings: Unpack[MapKeywords]) -> Map:
    """Maps a rosbag2, a ROS 1 bag or a CARMEN log at the poses that it has.

    The keywords are the flags of `occfuse map --help`, such as `backend="dempster"`.
    """
    return make_map("map", path, settings)


def slam(paths: StrPath | Iterable[StrPath], **settings: Unpack[MapKeywords]) -> Map:
    """Finds the poses of one or more recordings of a site, and makes the best map of them.

    The keywords are the flags of `occfuse slam --help`. `resume` takes a file or a `Map`, and
    returns a new map that also has the recordings.
    """
    return make_map("slam", paths, settings)


def localize(path: StrPath, map: StrPath | Map, **settings: Unpack[LocalizeKeywords]) -> Trajectory:
    """The robot's poses on a map, at each scan of a recording at which they are certain.

    The keywords are the flags of `occfuse localize --help`, such as `initial_pose=(x, y, yaw)`.
    It raises `NotFoundError`, with the candidates, if the robot is never found.
    """
    report, _, poses = call("localize", [path], {**settings, "map": map})
    assert poses is not None
    return trajectory_of(poses, report)


def evaluate(path: StrPath, **settings: Unpack[EvaluateKeywords]) -> Report:
    """Scores the fusion rules on a recording, by default as Berlenko and Krinkin do.

    The keywords are the flags of `occfuse eval --help`. The report's `results` and `deltas` are
    lists of rows, which `pandas.DataFrame` takes.
    """
    return call("eval", [path], settings)[0]


def diff(old: StrPath | Map, new: StrPath | Map, **settings: Unpack[DiffKeywords]) -> Report:
    """Finds the objects that were added or removed. `new` is a later map, or a recording.

    The keywords are the flags of `occfuse diff --help`. The report's `changes` lists the objects.
    """
    return call("diff", [old, new], settings)[0]


def load(path: StrPath, **settings: Unpack[Settings]) -> Map:
    """Opens a `.occ` file with all of its layers, or any Nav2 map's YAML file with only `map`.

    The keywords may change how the evidence is read, as `free_thresh` and `cautious` do.
    """
    with Arguments() as arguments:
        file = os.path.abspath(arguments.path(path))
        # The prefix that was given to `save` will do.
        if not os.path.isfile(file) and os.path.isfile(f"{file}.occ"):
            file += ".occ"
        native = _native.load(file, arguments.keywords(settings))
    # A Nav2 map cannot be saved, so a call that is given one reads its file again.
    return Map(native, file=file if native.scans() is None else None)
