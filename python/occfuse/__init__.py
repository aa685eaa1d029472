"""Occupancy maps from lidar scans, with SLAM and a choice of fusion rules.

    import occfuse

    lab = occfuse.map("my_bag", backend="dempster")
    belief = lab.layer("belief")    # floats from 0 to 1, and NaN where nothing was observed
    lab.save("maps/lab")            # for Nav2

Each function does what the command of its name does. The command's flags are its keywords:
`--max-range 8` is `max_range=8`. Nothing is written unless you pass `output` or call `save`.
"""

from ._commands import diff, evaluate, load, localize, map, slam
from ._feeding import Mapper, Slam
from ._map import Map
from ._messages import Error, NotFoundError, OccfuseWarning, SettingsError
from ._native import __version__
from ._results import Report, Trajectory

__all__ = [
    "Error",
    "Map",
    "Mapper",
    "NotFoundError",
    "OccfuseWarning",
    "Report",
    "SettingsError",
    "Slam",
    "Trajectory",
    "__version__",
    "diff",
    "evaluate",
    "load",
    "localize",
    "map",
    "slam",
]
