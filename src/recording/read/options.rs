//! Where a recording's poses come from, and which part of it counts.

use std::path::PathBuf;
use std::str::FromStr;

use crate::grid::Pose;
use crate::intake::{Transform, frame_name};
use crate::settings::Settings;

/// How to read a recording. The default takes all of it, with poses from its tf.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Transforms that the recording lacks. Each replaces what the recording says of its child.
    pub static_tf: Vec<StaticTf>,
    /// Take the robot's poses from this topic: `Odometry`, `PoseStamped` or
    /// `PoseWithCovarianceStamped`.
    pub pose_topic: Option<String>,
    /// Take the robot's poses in the map frame from this TUM trajectory.
    pub poses: Option<PathBuf>,
    /// The frame whose poses those are. By default the odometry's child frame, or else `base_link`,
    /// `base_footprint` or the frame that the lidar is mounted on.
    pub pose_frame: Option<String>,
    /// Leave out scans before this many seconds after the first. From 1e9 up it is a stamp.
    pub start: Option<f64>,
    /// Leave out scans from this time on, counted in the same way.
    pub end: Option<f64>,
    /// Spread the beams of a CARMEN log's `FLASER` lines over 180 degrees, both ends included, as
    /// the paper's protocol does. Otherwise they are spaced as CARMEN spaces them.
    pub paper_beam_spacing: bool,
    /// Whether the user has named the map frame, so that no other may be chosen.
    pub(crate) keeps_map_frame: bool,
}

impl ReadOptions {
    /// Whether the poses come from `follow`, which gives way to any that these options name.
    pub(super) fn follows(&self, settings: &Settings) -> bool {
        !settings.follow.is_empty() && self.poses.is_none() && self.pose_topic.is_none()
    }
}

/// A fixed transform, parsed from `PARENT CHILD X Y Z YAW PITCH ROLL` in metres and radians. A
/// frame with a blank in its name is quoted, as in `base_link 'front laser' 0 0 0 0 0 0`.
#[derive(Clone, Debug)]
pub struct StaticTf(pub(crate) Transform);

impl FromStr for StaticTf {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let usage = "write \"PARENT CHILD X Y Z YAW PITCH ROLL\" in quotes, in metres and radians";
        let mut fields: Vec<_> = text.split_whitespace().map(String::from).collect();
        if fields.len() > 8 {
            fields = shlex::split(text).unwrap_or(fields);
        }
        let [parent, child, numbers @ ..] = &fields[..] else {
            return Err(usage.into());
        };
        let number = |field: &String| field.parse().ok().filter(|value: &f64| value.is_finite());
        let numbers: Option<Vec<_>> = numbers.iter().map(number).collect();
        let Some(&[x, y, z, yaw, pitch, roll]) = numbers.as_deref() else {
            return Err(format!(
                "two frames and six numbers are needed; {usage}. A frame with a blank in its name needs single quotes of its own"
            ));
        };
        if [yaw, pitch, roll].iter().any(|angle| angle.abs() > 6.3) {
            return Err(format!(
                "an angle is more than a full turn, as if in degrees; {usage}"
            ));
        }
        let (parent, child) = (frame_name(parent), frame_name(child));
        if parent == child || parent.is_empty() || child.is_empty() {
            return Err(format!("two different frames are needed; {usage}"));
        }
        let pose = Pose::from_euler([x, y, z], yaw, pitch, roll);
        Ok(Self(Transform::new(0, parent, child, &pose)))
    }
}
