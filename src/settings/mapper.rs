//! The settings of the mapper, shared by the node and the command line.

use super::{Preset, SettingsError, Table, choices, settings, unknown_setting};
use crate::fusion::{Clamp, MassModel, Masses, Transform};
use crate::grid::ray::MAX_RAY_CELLS;
use crate::grid::{Lattice, Point};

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
    /// Once, and a hit overrides a miss.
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
        #[group = "The map"]
        /// The fusion rule.
        backend: BackendKind = BackendKind::Bayesian;
        /// The side of a cell, in metres.
        resolution: f64 = 0.05, "0.001 to 100", |v| (0.001..=100.0).contains(v);
        /// The tf frame of the map.
        map_frame: String = "map".into(), "a frame name", |v| !v.trim_start_matches('/').is_empty();
        /// The scan topics. Unless cloud topics are given, the default is a recording's only scan
        /// topic, and `scan` for a ROS node.
        scan_topics: Vec<String> = Vec::new(), "a list of topic names", |_| true;
        /// The `PointCloud2` topics. If it is empty and a recording has no scans, the recording's
        /// only cloud topic is used.
        cloud_topics: Vec<String> = Vec::new(), "a list of topic names", |_| true;
        /// Correct the poses by scan matching and loop closure.
        refine: bool = false;

        #[group = "Sensor model"]
        /// The defaults of the sensor model: `paper`, or `navigation` for a robot that drives on the
        /// map. Settings that you give override it.
        preset: Preset = Preset::Paper;
        /// The log-odds of a hit, for the cell in which a beam ends.
        l_occ: f64 = 2.0, "above 0, up to 100", |v| *v > 0.0 && *v <= 100.0;
        /// The log-odds of a miss, for each cell that a beam crosses.
        l_free: f64 = -0.5, "below 0, down to -100", |v| (-100.0..0.0).contains(v);
        /// The Bayesian rules clamp log-odds to plus and minus this value.
        l_max: f64 = 10.0, "above 0, or inf", |v| *v > 0.0;
        /// A higher lower clamp for the Bayesian rules, so that a new obstacle shows sooner.
        l_min: f64 = f64::NEG_INFINITY, "below 0, or -inf", |v| *v < 0.0;
        /// Clamp `dempster` too, so that it follows change as fast as the Bayesian rules.
        clamp_dempster: bool = false;
        /// Which probability of an observation's masses is made equal to that of its log-odds.
        matching: Transform = Transform::Pignistic;
        /// How a cell's masses are turned into its probability.
        readout: Transform = Transform::Pignistic;
        /// The least mass on unknown that a cell keeps after each combination.
        ignorance_floor: f64 = 0.0, "from 0, below 1", |v| (0.0..1.0).contains(v);
        /// Fixed masses in place of matched ones, which makes a comparison unfair: occupied and free
        /// for a hit, then occupied and free for a miss. Empty means matched.
        unmatched_masses: Vec<f64> = Vec::new(),
            "empty, or four masses from 0 of which each pair sums to less than 1", |v| are_masses(v);
        /// Log-odds are multiplied by exp(-this * metres from the lidar).
        distance_decay: f64 = 0.0, "0 to 100", |v| (0.0..=100.0).contains(v);
        /// A hit's log-odds are multiplied by exp(-this * radians between beam and surface normal).
        incidence_decay: f64 = 0.0, "0 to 100", |v| (0.0..=100.0).contains(v);
        /// A beam clears only as far as the nearest return within this many degrees of it, so that
        /// an error in heading erases no walls.
        clearance_angle: f64 = 0.0, "0 (off) to 10", |v| (0.0..=10.0).contains(v);
        /// The weight of a hit on a thin object, such as a table leg. An object is thin if the
        /// beams at `clearance_angle` on both sides go 0.15 m further. On a grazed wall the weight
        /// is at most 2.
        thin_gain: f64 = 1.0, "1 to 100", |v| (1.0..=100.0).contains(v);
        /// A hit beyond this many metres has half the log-odds.
        far_range: f64 = f64::INFINITY, "above 0, or inf", |v| *v > 0.0;
        /// `per_beam` updates a cell for every beam that reaches it. `per_scan` updates it once per
        /// scan, and a hit overrides a miss.
        update: UpdateMode = UpdateMode::PerBeam;
        /// The age in seconds at which evidence has half its weight. With 0, nothing is forgotten.
        half_life: f64 = 0.0, "0 (off) to 1e9", |v| (0.0..=1e9).contains(v);

        #[group = "Ranges"]
        /// Returns nearer than this many metres, such as the robot's own body, are ignored.
        min_range: f64 = 0.0, "from 0", |v| *v >= 0.0 && v.is_finite();
        /// No beam reaches further than this many metres.
        max_range: f64 = 30.0, "a finite number above 0", |v| *v > 0.0 && v.is_finite();
        /// Whether a valid return beyond `max_range` clears free space up to it.
        beyond_max_range: Carving = Carving::Clear;
        /// Returns in this last fraction of `max_range` clear free space but mark no hit.
        max_range_margin: f64 = 0.0, "from 0, below 1", |v| (0.0..1.0).contains(v);
        /// Whether a beam without a return (+inf or `range_max`) clears free space.
        no_return: Carving = Carving::Ignore;
        /// Treat a range of 0 as no return, like +inf and `range_max`.
        zero_is_no_return: bool = false;
        /// Treat a range above `range_max` as no return.
        above_max_is_no_return: bool = false;
        /// Scans whose plane is tilted by more degrees than this are skipped. A lidar that is
        /// upside down counts as level.
        max_tilt: f64 = 15.0, "0 to 90", |v| (0.0..=90.0).contains(v);

        #[group = "Clouds and heights"]
        /// The height above the floor, in metres, from which a point is an obstacle.
        min_height: f64 = 0.05, "0.001 to 7", |v| (0.001..=7.0).contains(v);
        /// The height above the floor, in metres, up to which a point is an obstacle.
        max_height: f64 = 2.0, "0.01 to 1000", |v| (0.01..=1000.0).contains(v);
        /// In a cloud, ground that rises by up to this many degrees is a ramp, not an obstacle.
        max_slope: f64 = 10.0, "0 to 45", |v| (0.0..=45.0).contains(v);
        /// The height in metres of `base_link`, or else of the top frame that the sensor is fixed
        /// to. With 0, the floor is at `base_footprint`, or is found in the clouds.
        base_height: f64 = 0.0, "0 (automatic) to 100", |v| (0.0..=100.0).contains(v);
        /// The frame in which the beams start, for clouds that come in a world frame such as `odom`.
        /// By default it is the cloud's own frame. For clouds in `base_link`, it is the tf frame that
        /// fits their points best.
        sensor_frame: String = String::new();
        /// The robot's outline as x and y of each corner, in metres from its base, as Nav2 has it.
        /// Returns inside it are ignored.
        footprint: Vec<f64> = Vec::new(), "empty, or x and y of three or more corners",
            |v| v.is_empty() || (v.len() >= 6 && v.len() % 2 == 0 && v.iter().all(|v| v.abs() <= 1000.0));
        /// Scans from more metres than this above or below an earlier pose nearby are on another
        /// storey, and are dropped.
        max_climb: f64 = 2.0, "above 0, or inf", |v| *v > 0.0;

        #[group = "Poses"]
        /// Correct for motion during a sweep, using the scan's `time_increment` or the cloud's time
        /// field.
        deskew: bool = false;
        /// Seconds added to each scan's stamp before its pose is looked up.
        stamp_offset: f64 = 0.0, "-1e10 to 1e10", |v| v.abs() <= 1e10;
        /// The seconds from a scan's first beam to its last, negative if the last is measured first.
        /// With 0, the scan's `time_increment` is used.
        sweep_time: f64 = 0.0, "-2 to 2", |v| v.abs() <= 2.0;
        /// When scans are matched, report the robot's poses using the estimated lidar mounts and time
        /// offsets. Otherwise the poses match the robot's own tf and stamps. No map depends on this.
        calibrate: bool = false;
        /// A scan is dropped if its pose jumps by more metres than this and then jumps back.
        max_jump: f64 = 50.0, "above 0, or inf", |v| *v > 0.0;
        /// Take corrected poses from a SLAM system: a `nav_msgs/Path` topic of stamped keyframe poses,
        /// or `slam_toolbox`. Scans between them keep the odometry's motion.
        follow: String = String::new();
        /// A moving link is not interpolated across a gap of more seconds than this, if that is over
        /// five times its usual period.
        max_pose_gap: f64 = 1.5, "above 0, or inf", |v| *v > 0.0;

        #[group = "Layers"]
        /// A cell is occupied in the trinary map at this probability or above.
        occupied_thresh: f64 = 0.65, "0 to 1", |v| (0.0..=1.0).contains(v);
        /// A cell is free in the trinary map at this probability or below.
        free_thresh: f64 = 0.25, "0 to 1", |v| (0.0..=1.0).contains(v);
        /// Call a cell free only if its plausibility, not just its probability, is at most
        /// `free_thresh`.
        cautious: bool = false;
        /// Compute the conflict layer, which shows where scans contradict the map.
        conflict: bool = false;
        /// Seconds after which a conflict has faded to half.
        conflict_half_life: f64 = 1.0, "above 0, or inf", |v| *v > 0.0;

        #[group = "Grid and limits"]
        /// The x of a cell corner, in metres. It aligns the cells; the map grows in any direction.
        grid_origin_x: f64 = 0.0, "-1e9 to 1e9", |v| v.abs() <= 1e9;
        /// The y of a cell corner, in metres.
        grid_origin_y: f64 = 0.0, "-1e9 to 1e9", |v| v.abs() <= 1e9;
        /// The most cells that the map's bounding box may have. A scan that needs more is refused.
        max_cells: u64 = 1_000_000_000, "a whole number from 1", |v| *v >= 1;
        /// The map takes no more scans once its evidence fills this many megabytes.
        max_memory: u64 = 4096, "a whole number from 1", |v| *v >= 1;
    }
    clashes = clashes;
    before_put = super::preset::switch;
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
    if settings.refine && !settings.follow.is_empty() {
        problems.push("refine and follow both correct the poses; set only one of them".into());
    }
    if min_range >= max_range {
        problems.push(format!(
            "min_range is {min_range}; allowed: below max_range, which is {max_range}"
        ));
    }
    if settings.min_height >= settings.max_height {
        problems.push(format!(
            "min_height is {}; allowed: below max_height, which is {}",
            settings.min_height, settings.max_height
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
    pub(crate) const FIXED: [&str; 15] = [
        "backend",
        "resolution",
        "map_frame",
        "preset",
        "l_occ",
        "l_free",
        "l_max",
        "l_min",
        "clamp_dempster",
        "matching",
        "ignorance_floor",
        "unmatched_masses",
        "half_life",
        "grid_origin_x",
        "grid_origin_y",
    ];

    /// Sets one setting from text, as its flag does: `settings.set("backend", "dempster")`.
    ///
    /// A `preset` takes effect only through this. It changes the settings that are still at their
    /// defaults, so set it first.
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

    /// The bounds of the Bayesian rules.
    pub(crate) fn clamp(&self) -> Clamp {
        Clamp {
            occupied: self.l_max,
            free: self.l_max.min(-self.l_min),
        }
    }

    /// The bounds on Dempster's weights.
    pub(crate) fn dempster_clamp(&self) -> Clamp {
        match self.clamp_dempster {
            true => (self.clamp()).on_weights(self.matching, self.l_occ, self.l_free),
            false => Clamp::NONE,
        }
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
