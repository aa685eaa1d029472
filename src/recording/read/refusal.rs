//! What to tell the user of a recording that is not found on a map.

use std::fmt::Write;

use crate::files::{flag, initial_pose_flag, static_tf_value};
use crate::grid::Pose;
use crate::slam::{Certainty, Whereabouts};

/// A place at which the robot may have been.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Candidate {
    /// Its base at the first scan after the last break in tracking.
    pub pose: Pose,
    /// The stamp of that scan in seconds, unless it is the very first.
    pub since: Option<f64>,
}

impl Candidate {
    /// The flags that choose it.
    pub fn flags(&self) -> String {
        let start = self.since.map(|seconds| format!("--start {seconds:.3} "));
        start.unwrap_or_default() + &initial_pose_flag(self.pose.planar_parts())
    }
}

/// `frames` are the map's and that of the recording's poses, if a transform can join the two.
pub(super) fn refusal(
    whereabouts: &Whereabouts,
    candidates: &[Candidate],
    frames: Option<[&str; 2]>,
) -> String {
    let why = match whereabouts.certainty {
        Certainty::Contradicted => "its scans contradict the pose that was given",
        _ if whereabouts.is_ambiguous => "its scans fit in several places",
        _ => "its scans do not fit well anywhere",
    };
    let by_tf = frames.map(|[map, odometry]| {
        let value = static_tf_value(map, odometry, "X Y 0 YAW 0 0");
        format!(
            ", or where {odometry} begins with {}",
            flag("static-tf", &value)
        )
    });
    let mut text = format!(
        "the robot could not be found on the saved map with confidence, because {why}. Check that \
         it is the right map, or say where the robot starts with --initial-pose=X,Y,YAW{}",
        by_tf.unwrap_or_default()
    );
    if !candidates.is_empty() {
        text += ". These places fit best:";
    }
    for (number, candidate) in (1..).zip(candidates) {
        let _ = write!(text, "\n    {number}. {}", candidate.flags());
    }
    text
}
