//! How well a map agrees with its scans, what is to blame, and what to tell the user.

use super::suspects::{Pairs, Suspect};
use super::{FEWEST, LOW, Returns, Support, is_bare_odometry, support_at};
use crate::intake::{Cure, Shell, Warning, seconds};
use crate::mapping::{MapView, Stamp};
use crate::settings::{Preset, Settings};

/// Below this, a map is in doubt. Drift does that, and so do movers.
pub(crate) const DOUBTFUL: f64 = 0.85;
/// The same for clouds. Their sample holds only walls, and they clear a wrong wall more slowly than
/// a 2D lidar does, so wrong poses and movers both cost less.
const DOUBTFUL_CLOUDS: f64 = 0.9;
/// A part of a map is ruined if this many stretches in a row are below this.
const RUINED_PART: (usize, f64) = (3, 0.5);
/// A sample is judged in this many stretches, to say when it is low.
const STRETCHES: usize = 16;
/// The poses are cleared only by at least this share of the returns, with this much agreement.
const FEWEST_STEADY: f64 = 0.2;
const SOUND: f64 = 0.9;
/// Walls are missing if more than this share of the returns ends in undecided cells.
const UNDRAWN: f64 = 0.2;
/// Ranges are of use while they err by less than this many metres.
const USABLE_ERROR: f64 = 0.25;

/// The agreement of some returns, in all and over time.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Shares {
    count: usize,
    all: f64,
    stretches: [f64; STRETCHES],
    /// The share that ends in undecided cells.
    undrawn: f64,
}

impl Shares {
    fn of(says: &[Support]) -> Self {
        let share = |says: &[Support], kind| {
            says.iter().filter(|says| **says == kind).count() as f64 / says.len().max(1) as f64
        };
        let stretch = |i: usize| &says[start(i, says.len())..start(i + 1, says.len())];
        Self {
            count: says.len(),
            all: 1.0 - share(says, Support::Contradicted),
            stretches: std::array::from_fn(|i| 1.0 - share(stretch(i), Support::Contradicted)),
            undrawn: share(says, Support::Unknown),
        }
    }

    fn worst(&self) -> f64 {
        self.stretches.iter().copied().fold(self.all, f64::min)
    }

    fn is_ruined(&self) -> bool {
        let mut parts = self.stretches.windows(RUINED_PART.0);
        self.all < LOW || parts.any(|part| part.iter().all(|share| *share < RUINED_PART.1))
    }

    /// Whether these lack less than half of what `others` lack, in all or at their worst.
    fn is_far_above(&self, others: &Self) -> bool {
        let is_far_above = |own: f64, other: f64| 1.0 - own < (1.0 - other) / 2.0;
        is_far_above(self.all, others.all) || is_far_above(self.worst(), others.worst())
    }
}

/// The index of a stretch's first return.
fn start(stretch: usize, returns: usize) -> usize {
    stretch * returns / STRETCHES
}

/// What is wrong with a map.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    /// The building's own returns contradict each other.
    Poses,
    /// They do, and the inverse ranges have this bias, in 1/m.
    Ranges { bias: f64 },
    /// Only those of a suspect do, which is within `reach` metres. The others agree to `rest`.
    Suspect {
        kind: Suspect,
        reach: f64,
        rest: f64,
    },
    /// The returns agree, but are too few to decide their cells.
    FewScans,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Agreement {
    pub share: f64,
    /// Whether the map's walls are wrong.
    pub is_ruined: bool,
    shares: Shares,
    fault: Option<Fault>,
    is_of_clouds: bool,
    /// The stamp at which each stretch begins.
    stamps: [Stamp; STRETCHES],
}

impl Agreement {
    /// `None` without a return.
    pub(super) fn of(returns: &Returns, map: MapView) -> Option<Self> {
        let ends = &returns.ends;
        ends.front()?;
        let says: Vec<_> = returns.ends().map(|end| support_at(end, map)).collect();
        let shares = Shares::of(&says);
        let mut agreement = Self {
            share: shares.all,
            is_ruined: false,
            shares,
            fault: None,
            is_of_clouds: !returns.has_2d_scans,
            stamps: std::array::from_fn(|stretch| ends[start(stretch, ends.len())].0),
        };
        let looks_wrong = agreement.is_doubtful() || shares.undrawn > UNDRAWN;
        if shares.count >= FEWEST && looks_wrong {
            agreement.diagnose(&returns.pairs, map);
        }
        Some(agreement)
    }

    /// The share of the returns that end at an obstacle of the map.
    pub fn drawn(&self) -> f64 {
        self.share - self.shares.undrawn
    }

    fn is_doubtful(&self) -> bool {
        let bound = match self.is_of_clouds {
            true => DOUBTFUL_CLOUDS,
            false => DOUBTFUL,
        };
        self.share < bound || self.shares.is_ruined()
    }

    /// Judges again without the suspects. If that corrects the agreement, the poses are not to blame.
    fn diagnose(&mut self, pairs: &Pairs, map: MapView) {
        let (mut steady, mut blamed, mut count) = (Vec::new(), Vec::new(), 0);
        for witness in pairs.witnesses() {
            count += 1;
            match (witness.suspect, support_at(witness.end, map)) {
                (None, says) => steady.push(says),
                (Some(kind), Support::Contradicted) => blamed.push((kind, witness.range)),
                (Some(_), _) => {}
            }
        }
        let steady = Shares::of(&steady);
        let is_conclusive =
            steady.count >= FEWEST && steady.count as f64 >= FEWEST_STEADY * count as f64;
        let is_explained = is_conclusive && steady.is_far_above(&self.shares);
        self.is_ruined = self.shares.is_ruined() && (!is_explained || steady.is_ruined());
        let is_cleared = is_explained && steady.all >= SOUND && !steady.is_ruined();
        self.fault = if self.is_doubtful() && !is_cleared {
            let bias = pairs.inverse_range_bias();
            Some(bias.map_or(Fault::Poses, |bias| Fault::Ranges { bias }))
        } else if self.shares.is_ruined() {
            main_suspect(&blamed, steady.all)
        } else {
            (is_conclusive && steady.undrawn > UNDRAWN).then_some(Fault::FewScans)
        };
    }

    /// What to tell the user, if anything.
    pub fn warning(&self, settings: &Settings, shell: Shell) -> Option<Warning> {
        let (finding, cures, otherwise) = match self.fault? {
            Fault::Poses => self.wrong_poses(settings, shell)?,
            Fault::Ranges { bias } => self.wrong_ranges(bias, settings, shell),
            Fault::Suspect { kind, reach, rest } => self.innocent(kind, reach, rest, shell),
            // A live map has yet to get its other scans.
            Fault::FewScans if shell != Shell::Command => return None,
            Fault::FewScans => self.few_scans(settings, shell),
        };
        let stretches = self.shares.stretches.iter().zip(self.stamps);
        let worst = stretches.min_by(|a, b| a.0.total_cmp(b.0));
        Some(Warning {
            finding,
            cures,
            otherwise: otherwise.into(),
            stamp: worst.map(|(_, stamp)| stamp),
        })
    }

    /// The figures, and when they are low.
    fn contradiction(&self, shell: Shell) -> String {
        let time = |stamp: Stamp| match seconds(stamp.saturating_sub(self.stamps[0])) {
            elapsed if shell == Shell::Command => format!("{elapsed:.1} s into the run"),
            _ => format!("{:.3} s", seconds(stamp)),
        };
        let is_low = |stretch: &f64| *stretch <= self.share.max(LOW);
        let stretches = &self.shares.stretches;
        let since = self.stamps[stretches.iter().position(is_low).unwrap_or(0)];
        let until = (stretches.iter().rposition(is_low))
            .and_then(|last| self.stamps.get(last + 1))
            .map(|until| format!(" until {}", time(*until)));
        let when = format!(
            ". It is low from {}{}",
            time(since),
            until.unwrap_or(" on".into())
        );
        let has_times = self.stamps.first() != self.stamps.last();
        format!(
            "the scans contradict each other, so {}: agreement is {:.2}, and {:.2} at worst, \
             where good maps have about {}{}",
            match self.is_ruined {
                true => "the map is wrong",
                false => "walls may be doubled",
            },
            self.share,
            self.shares.worst(),
            if self.is_of_clouds { "1" } else { "0.9" },
            if has_times { &when } else { "" },
        )
    }

    fn wrong_poses(&self, settings: &Settings, shell: Shell) -> Option<Words> {
        let check_lidar = "check the lidar's angles, ranges and tilt";
        let refine = vec![Cure::refine(settings, shell)];
        let (cause, cures, otherwise) = if !self.shares.is_ruined() && !self.is_of_clouds {
            // Sound maps can be this low, so it takes another reason to blame the poses.
            is_bare_odometry(settings.frame(), settings).then_some(())?;
            (
                "The poses come from odometry alone, which drifts",
                refine,
                "",
            )
        } else if settings.refine {
            let cause = "Scan matching could not correct the poses";
            (cause, Vec::new(), check_lidar)
        } else if !settings.follow.is_empty() {
            let check = "check that pose_frame is the frame whose poses it publishes, and the \
                         lidar's mount";
            let cause = "The SLAM system's poses do not fit, unless it has yet to close a loop";
            (cause, Vec::new(), check)
        } else {
            let cause = "Unless another warning explains it, the odometry drifts, the lidar's \
                         mount has a wrong yaw, or the scans are stamped late";
            (cause, refine, check_lidar)
        };
        let finding = format!("{}. {cause}", self.contradiction(shell));
        Some((finding, cures, otherwise))
    }

    fn wrong_ranges(&self, bias: f64, settings: &Settings, shell: Shell) -> Words {
        let finding = format!(
            "{}. Walls are bent within single scans, which no pose can cause, as if a range of 5 m \
             were {:.0} cm too {}. Unless the walls are round, the lidar's ranges are out of \
             calibration, or its angle_increment is wrong",
            self.contradiction(shell),
            (2500.0 * bias).abs(),
            if bias < 0.0 { "long" } else { "short" }
        );
        let usable = (USABLE_ERROR / bias.abs()).sqrt();
        let nearer = Cure::new("max_range", format!("{usable:.1}"), shell);
        let mut cures = Vec::from_iter((usable < settings.max_range).then_some(nearer));
        if !settings.refine && settings.follow.is_empty() {
            cures.push(Cure::refine(settings, shell));
        }
        (finding, cures, "calibrate the lidar, or correct its driver")
    }

    fn innocent(&self, kind: Suspect, reach: f64, rest: f64, shell: Shell) -> Words {
        let (what, cures, otherwise) = match kind {
            Suspect::Body => (
                "the robot's own body",
                vec![Cure::new(
                    "min_range",
                    format!("{:.2}", reach + 0.05),
                    shell,
                )],
                "give the robot's outline as footprint",
            ),
            Suspect::Ground => (
                "the ground, as when the lidar pitches",
                Vec::new(),
                "level the lidar, or publish its pitch and roll in tf",
            ),
            Suspect::Mover => (
                "things that move, such as people",
                Vec::new(),
                "look for obstacles that they have left in the map",
            ),
        };
        let finding = format!(
            "agreement is {:.2}, and {:.2} at worst, because many returns are from {what}. The \
             agreement of the other returns is {rest:.2}, so the walls are correct",
            self.share,
            self.shares.worst()
        );
        (finding, cures, otherwise)
    }

    fn few_scans(&self, settings: &Settings, shell: Shell) -> Words {
        let finding = format!(
            "walls are missing, as there are too few scans of them: {:.0}% of the returns end in \
             cells that stay unknown",
            100.0 * self.shares.undrawn
        );
        let paper = (settings.preset != Preset::Paper).then(|| Cure::new("preset", "paper", shell));
        let otherwise = "drive more slowly, or nearer to the walls";
        (finding, Vec::from_iter(paper), otherwise)
    }
}

/// A finding, its cures, and the advice if none of them helps.
type Words = (String, Vec<Cure>, &'static str);

/// The suspect with the most contradicted returns. Each of those comes with its range.
fn main_suspect(blamed: &[(Suspect, f64)], rest: f64) -> Option<Fault> {
    let ranges_of = |kind| {
        let own = blamed.iter().filter(|(suspect, _)| *suspect == kind);
        (kind, own.map(|(_, range)| *range).collect::<Vec<_>>())
    };
    let suspects = [Suspect::Body, Suspect::Ground, Suspect::Mover].map(ranges_of);
    let (kind, mut ranges) = suspects.into_iter().max_by_key(|(_, own)| own.len())?;
    ranges.sort_by(f64::total_cmp);
    // A few are of other things that happened to keep pace with the robot.
    let reach = *ranges.get(ranges.len() * 95 / 100)?;
    Some(Fault::Suspect { kind, reach, rest })
}
