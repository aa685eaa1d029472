"""Python's values as the text of flags."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack

import numpy as np

from ._map import Map, file_name
from ._messages import SettingsError

Keywords = list[tuple[str, list[str]]]


class Arguments(ExitStack):
    """The arguments of one call. A `Map` among them is saved to a file until the call ends."""

    def path(self, value: object, ending: str = ".occ") -> str:
        """`ending` says which of a `Map`'s files is wanted."""
        if isinstance(value, Map):
            if value._file is not None:
                return value._file
            folder = self.enter_context(tempfile.TemporaryDirectory(prefix="occfuse-"))
            value.save(os.path.join(folder, "map"))
            return os.path.join(folder, "map" + ending)
        if isinstance(value, str | os.PathLike):
            return file_name(value)
        raise SettingsError(f"a path is needed, and not a {type(value).__name__}")

    def items(self, value: object, ending: str) -> list[str]:
        """The text of a value, or of each item of a list."""
        if isinstance(value, np.floating):
            # As a double, the float32 0.05 would be another resolution than 0.05.
            return [str(value)]
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Map | os.PathLike | str):
            return [self.path(value, ending)]
        if isinstance(value, bool):
            return [str(value).lower()]
        if isinstance(value, Iterable) and not isinstance(value, bytes | Mapping):
            return [",".join(self.items(item, ending)) for item in value]
        return [repr(value)]

    def keywords(self, given: Mapping[str, object], command: str = "") -> Keywords:
        """None stands for the default."""
        images = ("prior", "map") if command == "eval" else ("prior",)
        return [
            (name, self.items(value, ".yaml" if name in images else ".occ"))
            for name, value in given.items()
            if value is not None
        ]
