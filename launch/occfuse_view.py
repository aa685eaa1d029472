"""The RViz view for a launch's settings. The files in rviz/ are these views at their defaults."""

import math
import re
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from occfuse_settings import Values, is_true, items

Entry = dict[str, Any]

# In pixels: the window, and the part of it that shows the map.
WINDOW = 1400, 900
VIEWPORT = 750, 750

GRADED = ["probability", "belief", "plausibility", "ignorance"]
OVER_DAYS = ["always", "ever"]


def topic(name: str, latched: bool = True, reliable: bool = True, depth: int = 1) -> Entry:
    return {
        "Value": name,
        "Depth": depth,
        "History Policy": "Keep Last",
        "Reliability Policy": "Reliable" if reliable else "Best Effort",
        "Durability Policy": "Transient Local" if latched else "Volatile",
    }


def plugin(kind: str, name: str, properties: Entry) -> Entry:
    return {"Class": f"rviz_default_plugins/{kind}", "Name": name} | properties


def display(kind: str, name: str, shown: bool, properties: Entry) -> Entry:
    return plugin(kind, name, {"Enabled": shown} | properties)


def group(name: str, shown: bool, displays: list[Entry]) -> Entry:
    return {"Class": "rviz_common/Group", "Name": name, "Enabled": shown, "Displays": displays}


def grid(name: str, source: str, shown: bool, is_base: bool = False) -> Entry:
    # In the colours of a costmap, 0 is transparent.
    is_overlay = source.endswith(("/conflict", "/disagreement", "/changes", "keepout_mask"))
    properties = {
        "Alpha": 1 if is_base else 0.9,
        "Color Scheme": "costmap" if is_overlay else "map",
        "Draw Behind": is_base,
        "Topic": topic(source),
    }
    if source == "map":
        properties["Update Topic"] = topic("map_updates", latched=False, depth=5)
    return display("Map", name, shown, properties)


def markers(name: str, source: str, depth: int = 1) -> Entry:
    return display("MarkerArray", name, True, {"Topic": topic(source, depth=depth)})


def trajectory(name: str, source: str) -> Entry:
    return display("Path", name, True, {"Color": "0; 140; 255", "Topic": topic(source)})


def sensor(kind: str, source: str) -> Entry:
    """A sensor's own messages. They are not ticked, since they need tf that keeps up with them."""
    properties = {
        "Style": "Points",
        "Size (Pixels)": 3,
        "Color Transformer": "FlatColor",
        "Color": "255; 80; 0",
        "Topic": topic(source, latched=False, reliable=False, depth=5),
    }
    return display(kind, f"Raw {source}", False, properties)


def grids(settings: Values) -> list[Entry]:
    """The map with its layers, or the compared maps side by side."""
    layers = [*GRADED, *OVER_DAYS, *(["conflict"] if is_true(settings["conflict"]) else [])]
    # The node takes a name in any case, and with dashes.
    names = items(settings["compare"].lower().replace("-", "_"))
    backends = list(dict.fromkeys(names))
    if not backends:
        others = [grid(layer.title(), f"map/{layer}", False) for layer in layers]
        return [grid("Map", "map", True, is_base=True), *others]

    def copies(layer: str) -> Entry:
        is_base = layer == "probability"
        path = "map" if layer == "map" else f"map/{layer}"
        each = [grid(name, f"view/{name}/{path}", True, is_base) for name in backends]
        title = "Trinary" if layer == "map" else layer.title()
        return group(title, is_base, each)

    shown = [markers("Labels", "view/labels"), *map(copies, [*layers, "map"])]
    if len(backends) > 1:
        shown += [copies("disagreement"), markers("Disagreement dots", "view/disagreements")]
    return shown


def robot(settings: Values) -> list[Entry]:
    clouds = items(settings.get("cloud_topics", ""))
    scans = items(settings["scan_topics"]) or ["scan"]
    has_trajectory = is_true(settings["refine"]) or settings["follow"]
    return [
        markers("Scans", "view/scans"),
        *([trajectory("Trajectory", "trajectory")] if has_trajectory else []),
        *(sensor("LaserScan", source) for source in scans),
        *(sensor("PointCloud2", source) for source in clouds),
    ]


def fleet(settings: Values, robots: Sequence[str]) -> list[Entry]:
    """The scans of every robot come on one topic, also of those that are started elsewhere."""
    robots = robots if is_true(settings["refine"]) or settings["follow"] else []
    shared = settings["evidence_topic"]
    return [
        *([markers("Scans", f"{shared}/scans", depth=100)] if shared else []),
        *(trajectory(f"Trajectory of {name}", f"/{name.strip('/')}/trajectory") for name in robots),
    ]


def cameras(settings: Values) -> Entry:
    """Nothing outside RViz can set its zoom, but a camera that rides on a frame can be lifted."""
    frame = settings["view_frame"].lstrip("/")
    target = {"Target Frame": frame or "occfuse_view"}
    down = {"Yaw": round(math.pi / 2, 5), "Pitch": 1.5697, "Position": {"X": 0, "Y": 0, "Z": 0}}
    whole = plugin("FPS", "Whole site", target | down | {"Near Clip Distance": 0.1})
    plan = plugin("TopDownOrtho", "Floor plan", target | {"Scale": 20})
    # Without the frame, the best guess is a building around the origin.
    fixed = {"Scale": 8, "X": 25, "Y": -25} if items(settings["compare"]) else {"Scale": 20}
    current = whole if frame else plugin("TopDownOrtho", "", fixed)
    return {"Current": current | {"Name": "Current View"}, "Saved": [whole, plan]}


def view(settings: Values, robots: Sequence[str] | None = None) -> str:
    """The text of an RViz file. With `robots`, even none, it shows a fleet."""
    displays = grids(settings)
    if is_true(settings["conflict"]):
        displays.append(markers("Conflict dots", "view/conflicts"))
    displays += robot(settings) if robots is None else fleet(settings, robots)
    return window(settings, displays, cameras(settings))


def extent_of(map_file: str) -> tuple[float, float, float, float] | None:
    """The left and bottom edge, the width and the height of a saved map, in metres.

    None if they cannot be told. The node then says what is wrong with the map.
    """
    try:
        path = Path(map_file).expanduser().with_suffix(".yaml")
        description = yaml.safe_load(path.read_bytes())
        with open(path.parent / description["image"], "rb") as image:
            header = image.read(4096)
        if header.startswith(b"\x89PNG"):
            size = struct.unpack(">II", header[16:24])
        else:
            size = tuple(map(int, re.sub(rb"#.*", b"", header).split()[1:3]))
        width, height = (float(description["resolution"]) * cells for cells in size)
        left, bottom = map(float, description["origin"][:2])
    except (OSError, ValueError, TypeError, KeyError, struct.error, yaml.YAMLError):
        return None
    return (left, bottom, width, height) if min(width, height) > 0 else None


def camera_above(map_file: str) -> Entry:
    """A camera that shows the whole of a saved map."""
    left, bottom, width, height = extent_of(map_file) or (-18, -18, 36, 36)
    scale = round(min(VIEWPORT[0] / width, VIEWPORT[1] / height), 2)
    centre = {"X": round(left + width / 2, 2), "Y": round(bottom + height / 2, 2)}
    return {"Current": plugin("TopDownOrtho", "Current View", {"Scale": scale} | centre)}


def localizer_view(settings: Values, with_nav2: bool = False) -> str:
    """The text of an RViz file that shows a robot on a saved map."""
    scans = [sensor("LaserScan", source) for source in items(settings["scan_topics"]) or ["scan"]]
    displays = [
        grid("Map", "map", True, is_base=True),
        grid("Added and removed", "map/changes", True),
        display("PoseWithCovariance", "Pose", True, {"Topic": topic("amcl_pose")}),
        markers("Candidates and changes", "pose_candidates"),
        *(scan | {"Enabled": True} for scan in scans),
    ]
    tools = []
    if with_nav2:
        plan = {"Color": "0; 140; 255", "Topic": topic("plan", latched=False)}
        displays.append(grid("Keep-out zones", "keepout_mask", True) | {"Alpha": 0.4})
        displays.append(display("Path", "Plan", True, plan))
        goal = topic("goal_pose", latched=False, depth=5)
        tools.append({"Class": "rviz_default_plugins/SetGoal", "Topic": goal})
    return window(settings, displays, camera_above(settings.get("map", "")), tools)


def window(
    settings: Values, displays: list[Entry], views: Entry, more_tools: Sequence[Entry] = ()
) -> str:
    tools: list[Entry] = [
        {"Class": f"rviz_default_plugins/{n}"} for n in ("MoveCamera", "FocusCamera", "Measure")
    ]
    initial_pose = topic("initialpose", latched=False, depth=5)
    tools.append({"Class": "rviz_default_plugins/SetInitialPose", "Topic": initial_pose})
    document = {
        "Panels": [{"Class": f"rviz_common/{n}", "Name": n} for n in ("Displays", "Views")],
        "Visualization Manager": {
            "Class": "",
            "Name": "root",
            "Enabled": True,
            # A map display keeps the fixed frame that it was loaded with, so `-f` comes too late.
            "Global Options": {
                "Background Color": "48; 48; 48",
                "Fixed Frame": settings["map_frame"].lstrip("/"),
            },
            "Displays": displays,
            "Tools": [*tools, *more_tools],
            "Views": views,
        },
        # The node places the camera for a window of this shape.
        "Window Geometry": {"Width": WINDOW[0], "Height": WINDOW[1]},
    }
    return yaml.dump(document, Dumper=Plain, sort_keys=False, default_flow_style=None, width=200)


class Plain(yaml.SafeDumper):
    """Writes what occurs twice in full."""

    def ignore_aliases(self, data: Any) -> bool:
        return True
