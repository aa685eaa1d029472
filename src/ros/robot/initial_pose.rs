//! A pose that a user gives on `initialpose`.

use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;

use crate::grid::Pose;
use crate::intake::frame_name;
use crate::ros::messages::stamped_pose_of;
use crate::slam::GivenPose;

/// The error is a clause on why the message is of no use.
pub(in crate::ros) fn given_pose(
    message: &PoseWithCovarianceStamped,
    map_frame: &str,
) -> Result<GivenPose, String> {
    let given = stamped_pose_of(message.header.clone(), &message.pose.pose);
    let frame = frame_name(&given.parent);
    if !frame.is_empty() && frame != map_frame {
        return Err(format!(
            "it is in the frame {frame:.100}; make {map_frame} RViz's fixed frame"
        ));
    }
    let pose = Pose::new(given.translation, given.rotation)
        .ok_or("it is not finite, or its quaternion is not of unit length")?;
    let entry = |row: usize, column: usize| {
        message
            .pose
            .covariance
            .get([0, 1, 5][row] * 6 + [0, 1, 5][column])
            .copied()
    };
    Ok(GivenPose::new(pose, |row, column| {
        entry(row, column).unwrap_or(0.0)
    }))
}
