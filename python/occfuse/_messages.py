"""The command's errors, warnings and notes, as Python has them."""

import json
import logging
import sys
import warnings
from typing import Any


class Error(Exception):
    """A failure, with the message that the command would print."""


class SettingsError(Error, ValueError):
    """A keyword or an argument is not allowed. The message says what is."""


class NotFoundError(Error):
    """`localize` never found the robot on the map."""

    candidates: list[dict[str, Any]]
    """The likeliest starts. Pass one's `x`, `y` and `yaw` as `initial_pose`."""


class AbsentError(Error, AttributeError):
    """A map lacks an attribute. `hasattr` and `getattr` understand that."""


class OccfuseWarning(UserWarning):
    """A reason to doubt a map or a pose."""


def not_found(message: str, report: str) -> NotFoundError:
    error = NotFoundError(message)
    error.candidates = json.loads(report)["candidates"]
    return error


def tell(doubts: list[str], notes: list[str]) -> None:
    """Logs the notes, and issues the warnings for the line that has called this package."""
    for note in notes:
        logging.getLogger("occfuse").info("%s", note)
    caller = sys._getframe()
    while caller.f_back and caller.f_globals.get("__package__") == __package__:
        caller = caller.f_back
    for doubt in doubts:
        # Without a registry, a line that makes a second wrong map warns of that one too.
        place = caller.f_code.co_filename, caller.f_lineno, caller.f_globals.get("__name__", "")
        warnings.warn_explicit(doubt, OccfuseWarning, *place)
