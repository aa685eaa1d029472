"""The keywords of each function. A test writes this file from the tables of settings."""

from collections.abc import Sequence
from os import PathLike
from typing import Literal, TypedDict

from ._map import Map

class Settings(TypedDict, total=False):
    params: str | PathLike[str] | None
    backend: Literal["bayesian", "bayesian_count", "dempster", "yager", "pcr6"]
    resolution: float
    map_frame: str
    scan_topics: str | Sequence[str]
    cloud_topics: str | Sequence[str]
    refine: bool
    preset: Literal["paper", "navigation"]
    l_occ: float
    l_free: float
    l_max: float
    l_min: float
    clamp_dempster: bool
    matching: Literal["pignistic", "plausibility"]
    readout: Literal["pignistic", "plausibility"]
    ignorance_floor: float
    unmatched_masses: float | Sequence[float]
    distance_decay: float
    incidence_decay: float
    clearance_angle: float
    thin_gain: float
    far_range: float
    update: Literal["per_beam", "per_scan"]
    half_life: float
    min_range: float
    max_range: float
    beyond_max_range: Literal["ignore", "clear"]
    max_range_margin: float
    no_return: Literal["ignore", "clear"]
    zero_is_no_return: bool
    above_max_is_no_return: bool
    max_tilt: float
    min_height: float
    max_height: float
    max_slope: float
    base_height: float
    sensor_frame: str
    footprint: float | Sequence[float]
    max_climb: float
    deskew: bool
    stamp_offset: float
    sweep_time: float
    calibrate: bool
    max_jump: float
    follow: str
    max_pose_gap: float
    occupied_thresh: float
    free_thresh: float
    cautious: bool
    conflict: bool
    conflict_half_life: float
    grid_origin_x: float
    grid_origin_y: float
    max_cells: int
    max_memory: int

class Reading(Settings, total=False):
    static_tf: str | Sequence[str]
    pose_topic: str | None
    poses: str | PathLike[str] | None
    pose_frame: str | None
    start: float | None
    end: float | None
    beam_spacing: str | None

class MapKeywords(Reading, total=False):
    output: str | PathLike[str] | None
    resume: str | PathLike[str] | Map | None
    prior: str | PathLike[str] | Map | None
    initial_pose: Sequence[float] | None
    threads: int | None

class LocalizeKeywords(Reading, total=False):
    output: str | PathLike[str] | None
    initial_pose: Sequence[float] | None

class EvaluateKeywords(Reading, total=False):
    output: str | PathLike[str] | None
    map: str | PathLike[str] | Map | Sequence[str | PathLike[str] | Map]
    threads: int | None
    backends: str | Sequence[str]
    train_fraction: float
    min_observations: int
    splits: float | Sequence[float]
    interleaved: bool
    block_size: int
    bootstrap_iterations: int
    seed: int
    grid_margin: float
    grid_from_poses: bool

class DiffKeywords(Reading, total=False):
    output: str | PathLike[str] | None
    initial_pose: Sequence[float] | None
