//! Why a look-up gives no pose.

use super::seconds;
use crate::mapping::Stamp;

/// A scan and a link that are further apart than this many seconds are on different clocks.
const SAME_CLOCK: f64 = 3600.0;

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
    /// A link of the chain fell silent between these two stamps, and moved meanwhile.
    Gap { link: String, span: (Stamp, Stamp) },
}

impl NoPose {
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
            Self::Gap {
                link,
                span: (from, to),
            } => format!(
                "{link} has no pose for {:.1} s from {:.3} s, and moves meanwhile",
                seconds(to.saturating_sub(*from)),
                seconds(*from)
            ),
        }
    }

    /// The next step for a running node.
    pub(super) fn advice(&self) -> String {
        match self {
            Self::Unconnected { source, .. } if source.is_empty() => {
                "Set the frame_id in the lidar's driver".into()
            }
            Self::Unconnected { source, root, .. } if source == root => format!(
                "Publish the lidar's mount (such as base_link -> {source}) and the robot's pose. \
                 `ros2 bag play --start-offset` skips a bag's /tf_static: play that first, with \
                 `--topics /tf_static --delay 2`"
            ),
            Self::Unconnected {
                target,
                root,
                has_target: false,
                ..
            } => {
                format!("Set map_frame to {root}, or start the localiser that publishes {target}")
            }
            Self::Unconnected { target, root, .. } => {
                format!(
                    "Publish the missing link from {target}'s tree to {root}, or set map_frame to {root}"
                )
            }
            Self::OutOfSpan {
                span: Some((first, last)),
                stamp,
                ..
            } if seconds(stamp.saturating_sub(*stamp.clamp(first, last))).abs() > SAME_CLOCK => {
                "These are two clocks: give every node the same use_sim_time, or set stamp_offset"
                    .into()
            }
            Self::OutOfSpan {
                span: Some((first, _)),
                stamp,
                ..
            } if stamp < first => {
                "If this is not just the start, the scans come too late: raise tf_buffer_duration"
                    .into()
            }
            Self::OutOfSpan { span, stamp, .. } => {
                let lag = span.map_or(0.0, |(_, last)| seconds(stamp.saturating_sub(last)));
                format!(
                    "If that link only runs late, raise transform_timeout by {:.0} s or more; if it \
                     has stopped, check its publisher",
                    lag.ceil() + 1.0
                )
            }
            Self::Gap { .. } => {
                "Check its publisher and its clock, or raise max_pose_gap to interpolate".into()
            }
        }
    }
}
