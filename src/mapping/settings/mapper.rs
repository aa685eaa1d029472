//! The settings of the mapper, shared by the node and the command line.

use super::{SettingsError, Table, choices, settings, unknown_setting};
use crate::fusion::{MassModel, Masses, Transform};
use crate::grid::{Lattice, Point};
use crate::mapping::Pose;
use crate::mapping::ray::MAX_RAY_CELLS;

/// A built-in fusion rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BackendKind {
    /// Clamped log-odds.
    Bayesian,
    /// Clamped log-odds and the number of observations.
    BayesianCount,
    /// Dempster's rule: conflict is normalised away.
    Dempster,
    /// Yager's rule: conflict becomes ignorance.
    Yager,
    /// PCR6: conflict goes back to the hypotheses that caused it.
    Pcr6,
}

impl BackendKind {
    /// The four rules that comparisons show unless told otherwise.
    pub(crate) const COMPARED: [Self; 4] = [
        Self::Bayesian,
        Self::BayesianCount,
        Self::Dempster,
        Self::Yager,
    ];
}

/// How often one scan may update a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UpdateMode {
    /// Once for each beam that reaches it.
    PerBeam,
    /// Once, and a hit outranks a pass.
    PerScan,
}

/// What a beam without a usable end does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Carving {
    /// Nothing.
    Ignore,
    /// It clears free space up to the range limit.
    Clear,
}

choices!(BackendKind {
    Bayesian = "bayesian",
    BayesianCount = "bayesian_count",
    Dempster = "dempster",
    Yager = "yager",
    Pcr6 = "pcr6",
});
choices!(Transform { Pignistic = "pignistic", Plausibility = "plausibility" });
choices!(UpdateMode { PerBeam = "per_beam", PerScan = "per_scan" });
choices!(Carving { Ignore = "ignore", Clear = "clear" });

settings! {
    /// How scans become a map. A field's name is also its ROS parameter and its key in a parameter
    /// file, and with dashes its flag.
    #[non_exhaustive]
    pub struct Settings {
        /// The fusion rule.
        backend: BackendKind = BackendKind::Bayesian;
        /// The side of a cell, in metres.
        resolution: f64 = 0.05, "0.001 to 100", |v| (0.001..=100.0).contains(v);
        /// The tf frame of the map.
        map_frame: String = "map".into(), "a frame name", |v| !v.trim_start_matches('/').is_empty();
        /// The scan topics. Empty means `scan` for the node, and a recording's only scan topic.
        scan_topics: Vec<String> = Vec::new(), "a list of topic names", |_| true;

        /// The log-odds of a hit.
        l_occ: f64 = 2.0, "above 0, up to 100", |v| *v > 0.0 && *v <= 100.0;
        /// The log-odds of a pass.
        l_free: f64 = -0.5, "below 0, down to -100", |v| (-100.0..0.0).contains(v);
        /// The Bayesian rules keep log-odds within plus and minus this.
        l_max: f64 = 10.0, "above 0, or inf", |v| *v > 0.0;
        /// The transform by which one observation's masses have the same probability as its log-odds.
        matching: Transform = Transform::Pignistic;
        /// The transform that turns a cell's masses into its probability.
        readout: Transform = Transform::Pignistic;
        /// The unknown mass that a belief-function cell is raised to after each combination.
        ignorance_floor: f64 = 0.0, "from 0, below 1", |v| (0.0..1.0).contains(v);
        /// Fixed masses in place of matched ones, which makes a comparison unfair: occupied and free
        /// for a hit, then occupied and free for a pass. Empty means matched.
        unmatched_masses: Vec<f64> = Vec::new(),
            "empty, or four masses from 0 of which each pair sums to less than 1", |v| are_masses(v);
        /// Log-odds are multiplied by exp(-this * metres from the lidar).
        distance_decay: f64 = 0.0, "0 to 100", |v| (0.0..=100.0).contains(v);
        /// A hit's log-odds are multiplied by exp(-this * radians between beam and surface normal).
        incidence_decay: f64 = 0.0, "0 to 100", |v| (0.0..=100.0).contains(v);
        /// `per_beam` updates a cell for every beam that reaches it. `per_scan` updates it once per
        /// scan, and a hit outranks a pass.
        update: UpdateMode = UpdateMode::PerBeam;
        /// Seconds after which evidence counts half. 0 never forgets.
        half_life: f64 = 0.0, "0 (off) to 1e9", |v| (0.0..=1e9).contains(v);

        /// Returns nearer than this many metres, such as the robot's own body, are ignored.
        min_range: f64 = 0.0, "from 0", |v| *v >= 0.0 && v.is_finite();
        /// No beam reaches further than this many metres.
        max_range: f64 = 30.0, "a finite number above 0", |v| *v > 0.0 && v.is_finite();
        /// Whether a valid return beyond `max_range` clears free space up to it.
        beyond_max_range: Carving = Carving::Clear;
        /// Returns within this share of `max_range` below it clear free space but mark no hit.
        max_range_margin: f64 = 0.0, "from 0, below 1", |v| (0.0..1.0).contains(v);
        /// Whether a beam without a return (+inf) clears free space.
        no_return: Carving = Carving::Ignore;
        /// Scans whose plane is tilted by more degrees than this are skipped. Upside down is level.
        max_tilt: f64 = 15.0, "0 to 90", |v| (0.0..=90.0).contains(v);
        /// Pose each beam at its own time, from the scan's `time_increment`.
        deskew: bool = false;
        /// Seconds added to each scan's stamp before its pose is looked up.
        stamp_offset: f64 = 0.0, "-1e10 to 1e10", |v| v.abs() <= 1e10;
        /// Scans whose pose leaps by more metres than this and then comes back are dropped as absurd.
        max_jump: f64 = 50.0, "above 0, or inf", |v| *v > 0.0;

        /// A cell is occupied in the three-valued map from this probability up.
        occupied_thresh: f64 = 0.65, "0 to 1", |v| (0.0..=1.0).contains(v);
        /// A cell is free in the three-valued map from this probability down.
        free_thresh: f64 = 0.25, "0 to 1", |v| (0.0..=1.0).contains(v);
        /// Call a cell free only if its plausibility, not just its probability, is at most
        /// `free_thresh`.
        cautious: bool = false;
        /// Keep the conflict layer, which lights up where scans contradict the map.
        conflict: bool = false;
        /// Seconds after which a conflict has faded to half.
        conflict_half_life: f64 = 1.0, "above 0, or inf", |v| *v > 0.0;

        /// The x of a cell corner, in metres. It aligns the cells; the map grows in any direction.
        grid_origin_x: f64 = 0.0, "-1e9 to 1e9", |v| v.abs() <= 1e9;
        /// The y of a cell corner, in metres.
        grid_origin_y: f64 = 0.0, "-1e9 to 1e9", |v| v.abs() <= 1e9;
        /// The most cells that the map's bounding box may have. A scan that needs more is refused.
        max_cells: u64 = 1_000_000_000, "a whole number from 1", |v| *v >= 1;
        /// Megabytes of evidence at which the map takes no more scans.
        max_memory: u64 = 4096, "a whole number from 1", |v| *v >= 1;
    }
    clashes = clashes;
}

fn are_masses(masses: &[f64]) -> bool {
    let is_pair = |pair: &[f64]| pair[0] >= 0.0 && pair[1] >= 0.0 && pair[0] + pair[1] < 1.0;
    matches!(masses.len(), 0 | 4) && masses.chunks(2).all(is_pair)
}

fn clashes(settings: &Settings) -> Vec<String> {
    let Settings {
        free_thresh,
        occupied_thresh,
        min_range,
        max_range,
        resolution,
        ..
    } = *settings;
    let longest = f64::from(MAX_RAY_CELLS) * resolution;
    let mut problems = Vec::new();
    if free_thresh >= occupied_thresh {
        problems.push(format!(
            "free_thresh is {free_thresh}; allowed: below occupied_thresh, which is {occupied_thresh}"
        ));
    }
    if min_range >= max_range {
        problems.push(format!(
            "min_range is {min_range}; allowed: below max_range, which is {max_range}"
        ));
    }
    if max_range > longest {
        problems.push(format!(
            "max_range is {max_range}; allowed: up to {MAX_RAY_CELLS} cells, which at resolution \
             {resolution} is {longest} m"
        ));
    }
    problems
}

impl Settings {
    /// The settings that give stored evidence its meaning. They cannot change once a map exists,
    /// and maps merge only if they agree on them.
    pub(crate) const FIXED: [&str; 12] = [
        "backend",
        "resolution",
        "map_frame",
        "l_occ",
        "l_free",
        "l_max",
        "matching",
        "ignorance_floor",
        "unmatched_masses",
        "half_life",
        "grid_origin_x",
        "grid_origin_y",
    ];

    /// Sets one setting from text, as its flag does: `settings.set("backend", "dempster")`.
    pub fn set(&mut self, name: &str, value: &str) -> Result<(), SettingsError> {
        let problem = match Self::specs().iter().find(|spec| spec.name == name) {
            Some(_) if self.put(name, &value.into()) => return Ok(()),
            Some(spec) => spec.refusal(&value.into()),
            None => unknown_setting(name, &Self::names()),
        };
        SettingsError::check(vec![problem])
    }

    /// The cells that the map is made of.
    pub fn lattice(&self) -> Lattice {
        Lattice {
            resolution: self.resolution,
            origin: Point::new(self.grid_origin_x, self.grid_origin_y),
        }
    }

    /// The sensor model for a rule that works on masses.
    pub fn mass_model(&self) -> MassModel {
        let masses = |occupied: f64, free: f64| Masses::new(occupied, free, 1.0 - occupied - free);
        MassModel {
            matching: self.matching,
            readout: self.readout,
            ignorance_floor: self.ignorance_floor,
            unmatched: match self.unmatched_masses[..] {
                [a, b, c, d] => Some((masses(a, b), masses(c, d))),
                _ => None,
            },
        }
    }

    /// Whether a scan from this pose is skipped for its tilt. The slack absorbs rounding, so that
    /// a `max_tilt` of 0 takes level scans.
    pub(crate) fn is_too_tilted(&self, pose: &Pose) -> bool {
        pose.tilt().to_degrees() > self.max_tilt + 1e-5
    }

    /// `map_frame` as tf knows it, without a leading slash.
    pub(crate) fn frame(&self) -> &str {
        self.map_frame.trim_start_matches('/')
    }

    /// Names each of the [`FIXED`](Self::FIXED) settings on which the two differ, with both values.
    pub(crate) fn mismatches(&self, other: &Self) -> Vec<String> {
        let differ = |name: &&str| {
            let (ours, theirs) = (self.get(name)?, other.get(name)?);
            let same = ours == theirs || (*name == "map_frame" && self.frame() == other.frame());
            (!same).then(|| format!("{name} is {theirs} instead of {ours}"))
        };
        Self::FIXED.iter().filter_map(differ).collect()
    }
}
