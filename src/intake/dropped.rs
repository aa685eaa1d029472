//! Why a scan was not fused, and what to do about it.

use std::collections::BTreeMap;
use std::fmt;

use super::{NoPose, seconds};
use crate::mapping::{Skip, Stamp};

/// Why a scan did not reach the map. It prints as the cause and the next step.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Dropped {
    NoPose(NoPose),
    /// Its pose is not finite, or leapt by more than `max_jump` and did not stay there.
    Leap,
    /// It is among the first, and all later ones are far from those.
    FalseStart(Stamp),
    /// Its stamp is far ahead of those before and after it on this topic.
    StrayStamp(String, Stamp),
    /// Several scans before it on this topic have the same stamp, while the robot moves.
    FrozenStamp(String, Stamp),
    /// It is a cloud in this world frame. The cure is `sensor_frame`, as the user would type it.
    WorldFrame {
        frame: String,
        cure: String,
    },
    /// The robot has been this many metres higher than before, since this stamp.
    OtherStorey {
        climb: f64,
        since: Stamp,
    },
    /// Too many scans were waiting for their tf.
    QueueFull(NoPose),
    Skip(Skip),
}

impl Dropped {
    /// The key under which such scans are counted.
    pub fn cause(&self) -> &'static str {
        match self {
            Self::NoPose(NoPose::Unconnected { .. }) => "no_tf",
            Self::NoPose(NoPose::OutOfSpan {
                span: Some((first, _)),
                stamp,
                ..
            }) if stamp < first => "before_tf",
            Self::NoPose(NoPose::OutOfSpan { .. }) => "after_tf",
            Self::NoPose(NoPose::Gap { .. }) => "pose_gap",
            Self::StrayStamp(..) => "stray_stamp",
            Self::FrozenStamp(..) => "frozen_stamp",
            Self::WorldFrame { .. } => "world_frame",
            Self::OtherStorey { .. } => "other_storey",
            Self::Leap | Self::FalseStart(_) => Skip::AbsurdPose.cause(),
            Self::QueueFull(_) => "queue_full",
            Self::Skip(skip) => skip.cause(),
        }
    }
}

impl Dropped {
    /// Whether it comes just before a link's first pose, which a localiser dates up to a second ahead.
    pub fn is_just_early(&self) -> bool {
        let Self::NoPose(NoPose::OutOfSpan {
            span: Some((first, _)),
            stamp,
            ..
        }) = self
        else {
            return false;
        };
        (0.0..1.5).contains(&seconds(first.saturating_sub(*stamp)))
    }
}

impl fmt::Display for Dropped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoPose(why) => write!(f, "{}. {}", why.finding(), why.advice()),
            Self::Leap => f.write_str(
                "the pose is not finite, or it jumped by more than max_jump and then jumped back; \
                 check the source of the poses, or raise max_jump",
            ),
            Self::FalseStart(until) => write!(
                f,
                "the first poses, up to {:.3} s, are far from all later ones, as \
                 before a first fix, so the map starts after them",
                seconds(*until)
            ),
            Self::StrayStamp(topic, stamp) => write!(
                f,
                "a scan on {topic} is stamped {:.3} s, far ahead of those around it; check the \
                 lidar's driver and its clock",
                seconds(*stamp)
            ),
            Self::FrozenStamp(topic, stamp) => write!(
                f,
                "the stamps of {topic} stand still at {:.3} s while the robot moves; have the \
                 driver stamp each scan, and check its use_sim_time",
                seconds(*stamp)
            ),
            Self::WorldFrame { frame, cure } => write!(
                f,
                "the clouds come in the world frame {frame}, so nothing says where their beams start; \
                 name the sensor's frame in sensor_frame, as in {cure}"
            ),
            Self::OtherStorey { climb, since } => write!(
                f,
                "since {:.3} s the robot is on another storey, {:.1} m {} the one that is being \
                 mapped, and only the first storey is mapped. Make a map for each storey, or if \
                 the poses' height has only drifted, raise max_climb",
                seconds(*since),
                climb.abs(),
                if *climb > 0.0 { "above" } else { "below" }
            ),
            Self::QueueFull(why) => write!(
                f,
                "too many scans were waiting for tf: {}. {}",
                why.finding(),
                why.advice()
            ),
            Self::Skip(skip) => skip.fmt(f),
        }
    }
}

/// How many scans were read, and how many of them were dropped for which cause.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub(crate) read: u64,
    /// The count, and the explanation of the first.
    causes: BTreeMap<&'static str, (u64, String)>,
}

impl Tally {
    /// The number of scans read.
    pub fn read(&self) -> u64 {
        self.read
    }

    /// The number of scans dropped, by cause.
    pub fn dropped(&self) -> BTreeMap<&'static str, u64> {
        let count = |(cause, (count, _)): (&&'static str, &(u64, _))| (*cause, *count);
        self.causes.iter().map(count).collect()
    }

    /// Whether this cause is only the `few` scans that lie outside tf's span at the ends of any run.
    pub(crate) fn is_routine(&self, cause: &str, few: u64) -> bool {
        let count = self.causes.get(cause).map_or(0, |(count, _)| *count);
        matches!(cause, "before_tf" | "after_tf") && count <= few
    }

    pub(crate) fn count(&mut self, cause: &'static str, why: impl fmt::Display) {
        self.count_with(cause, || why.to_string());
    }

    /// Counts a scan that a node has dropped, and says whether that is worth a warning.
    pub(crate) fn count_live(&mut self, why: &Dropped) -> bool {
        let (cause, few) = (why.cause(), if why.is_just_early() { 100 } else { 2 });
        self.count(cause, "");
        // A running node has a start, and no end.
        cause != "before_tf" || !self.is_routine(cause, few)
    }

    pub(crate) fn count_with(&mut self, cause: &'static str, why: impl FnOnce() -> String) {
        self.causes.entry(cause).or_insert_with(|| (0, why())).0 += 1;
    }

    /// Each cause with a sentence on it, the commonest first.
    pub(crate) fn explanations(&self) -> Vec<(&'static str, String)> {
        let mut causes: Vec<_> = self.causes.iter().collect();
        causes.sort_by_key(|(_, (count, _))| std::cmp::Reverse(*count));
        let sentence = |cause, why| format!("{}: {why}", self.headline(cause));
        causes
            .iter()
            .map(|(cause, (_, why))| (**cause, sentence(cause, why)))
            .collect()
    }

    /// Says how many scans were dropped for a cause.
    pub(crate) fn headline(&self, cause: &str) -> String {
        let count = self.causes.get(cause).map_or(0, |(count, _)| *count);
        format!("{count} of {} scans dropped ({cause})", self.read)
    }
}
