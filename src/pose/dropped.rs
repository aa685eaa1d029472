//! Why a scan was not fused, and what to do about it.

use std::collections::BTreeMap;
use std::fmt;

use super::{TfTree, seconds};
use crate::mapping::{Skip, Stamp};

/// A scan and a link that are further apart than this many seconds are on different clocks.
const SAME_CLOCK: f64 = 3600.0;

/// The most frames that a message lists.
const LISTED: usize = 40;

/// Why a look-up failed.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum NoPose {
    /// No chain of transforms joins the two frames, at any time.
    Unconnected {
        target: String,
        source: String,
        /// The frames that exist.
        frames: String,
        /// The top of the source's tree.
        root: String,
        has_target: bool,
    },
    /// A link of the chain has no data at that time.
    OutOfSpan {
        link: String,
        span: Option<(Stamp, Stamp)>,
        stamp: Stamp,
    },
}

impl NoPose {
    pub(super) fn unconnected(tree: &TfTree, target: &str, source: &str) -> Self {
        let mut frames: Vec<_> = tree.frames().take(LISTED + 1).collect();
        if let Some(beyond) = frames.get_mut(LISTED) {
            *beyond = "...";
        }
        Self::Unconnected {
            target: target.into(),
            source: source.into(),
            frames: frames.join(", "),
            root: tree.root(source).into(),
            has_target: tree.frames().any(|frame| frame == target),
        }
    }

    /// The failure without the advice.
    pub fn finding(&self) -> String {
        match self {
            Self::Unconnected {
                target,
                source,
                frames,
                ..
            } if frames.is_empty() => {
                format!(
                    "there is no tf at all, so nothing links {target:?} to the scans' frame {source:?}"
                )
            }
            Self::Unconnected {
                target,
                source,
                frames,
                ..
            } => {
                format!(
                    "no tf links {target:?} to the scans' frame {source:?}. The frames are: {frames}"
                )
            }
            Self::OutOfSpan {
                link, span: None, ..
            } => {
                format!("{link} has not been published since the clock jumped back")
            }
            Self::OutOfSpan {
                link,
                span: Some((first, last)),
                stamp,
            } => format!(
                "a scan is stamped {:.3} s, but {link} is known from {:.3} to {:.3} s",
                seconds(*stamp),
                seconds(*first),
                seconds(*last)
            ),
        }
    }

    fn advice(&self) -> String {
        match self {
            Self::Unconnected { source, .. } if source.is_empty() => {
                "Set the frame_id in the lidar's driver".into()
            }
            Self::Unconnected { source, root, .. } if source == root => format!(
                "Publish the lidar's mount (such as base_link -> {source}) and the robot's pose"
            ),
            Self::Unconnected { target, root, has_target: false, .. } => {
                format!("Set map_frame to {root}, or start the localiser that publishes {target}")
            }
            Self::Unconnected { target, root, .. } => {
                format!("Publish the missing link from {target}'s tree to {root}, or set map_frame to {root}")
            }
            Self::OutOfSpan { span: Some((first, last)), stamp, .. }
                if seconds(stamp.saturating_sub(*stamp.clamp(first, last))).abs() > SAME_CLOCK =>
            {
                "These are two clocks: give every node the same use_sim_time, or set stamp_offset".into()
            }
            Self::OutOfSpan { .. } => {
                "Poses are never extrapolated; if this is not just the start or the end, check that \
                 link's publisher, or set stamp_offset"
                    .into()
            }
        }
    }
}

/// Why a scan did not reach the map. It prints as the cause and the next step.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Dropped {
    NoPose(NoPose),
    /// Its pose is not finite, or leapt by more than `max_jump` and did not stay there.
    Leap,
    /// Too many scans were waiting for their tf.
    #[cfg(any(feature = "ros", test))]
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
            Self::NoPose(_) => "after_tf",
            Self::Leap => Skip::AbsurdPose.cause(),
            #[cfg(any(feature = "ros", test))]
            Self::QueueFull(_) => "queue_full",
            Self::Skip(skip) => skip.cause(),
        }
    }
}

impl fmt::Display for Dropped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoPose(why) => write!(f, "{}. {}", why.finding(), why.advice()),
            Self::Leap => f.write_str(
                "the pose is not finite, or leapt by more than max_jump and did not stay there; \
                 check the source of the poses, or raise max_jump",
            ),
            #[cfg(any(feature = "ros", test))]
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

    pub(crate) fn count(&mut self, cause: &'static str, why: impl fmt::Display) {
        self.count_with(cause, || why.to_string());
    }

    pub(crate) fn count_with(&mut self, cause: &'static str, why: impl FnOnce() -> String) {
        self.causes.entry(cause).or_insert_with(|| (0, why())).0 += 1;
    }

    /// Each cause with a sentence on it, the commonest first.
    pub(crate) fn explanations(&self) -> Vec<(&'static str, String)> {
        let mut causes: Vec<_> = self.causes.iter().collect();
        causes.sort_by_key(|(_, (count, _))| std::cmp::Reverse(*count));
        let read = self.read;
        causes
            .iter()
            .map(|(cause, (count, why))| {
                (
                    **cause,
                    format!("{count} of {read} scans dropped ({cause}): {why}"),
                )
            })
            .collect()
    }
}
