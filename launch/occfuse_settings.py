"""The nodes' settings as a launch sees them: as text, from config/ and from parameter files."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from ament_index_python.packages import get_package_share_directory

CONFIG = Path(get_package_share_directory("occfuse")) / "config"

# Values by name, spelt as launch arguments are.
Values = dict[str, str]


class Argument(NamedTuple):
    description: str
    default: str = ""


def is_true(text: str) -> bool:
    return text.lower() in ("true", "yes", "on", "1")


def items(text: str) -> list[str]:
    """The items of `a,b` or `[a, b]`."""
    return [item for part in text.split(",") if (item := part.strip(" []'\""))]


def as_text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def arguments_in(file: str) -> dict[str, Argument]:
    """The settings in a file of config/, each with the comment above it."""
    text = (CONFIG / file).read_text(encoding="utf-8")
    entries = re.findall(r"((?:^    # .*\n)+)    #?(\w+): (.*)", text, re.MULTILINE)
    return {
        name: Argument(
            " ".join(comment.replace("#", "").split()), as_text(yaml.load(value, yaml.BaseLoader))
        )
        for comment, name, value in entries
    }


def preset(name: str) -> Path:
    return CONFIG / "presets" / f"{name}.yaml"


def sections(document: Any, heading: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in document.items() if isinstance(document, dict) else ():
        if key == "ros__parameters":
            yield heading, value
        else:
            yield from sections(value, f"{heading}/{key}")


def values_in(file: Path, nodes: list[str]) -> Values:
    """What a parameter file gives to the nodes with these full names.

    A file that cannot be read gives nothing here. The node says what is wrong with it.
    """
    try:
        data = file.read_bytes()
        encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        document = yaml.load(data.decode(encoding, "replace").expandtabs(), yaml.BaseLoader)
    except (OSError, yaml.YAMLError):
        return {}

    def is_ours(heading: str) -> bool:
        # A bare name stands for a node in any namespace.
        pattern = f"/**{heading}" if heading.count("/") == 1 else re.sub("/+", "/", heading)
        patterns = [pattern, pattern.replace("/**/", "/")]
        return any(fnmatchcase(node, pattern) for node in nodes for pattern in patterns)

    found = list(sections(document)) or [("", document)]
    # As for the node, the only section counts whatever it is called.
    chosen = [keys for heading, keys in found if len(found) == 1 or is_ours(heading)]
    pairs = (pair for keys in chosen if isinstance(keys, dict) for pair in keys.items())
    return {name: as_text(value).strip() for name, value in pairs}
