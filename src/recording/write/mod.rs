//! Writing a rosbag2, and the messages that a replay sends.

pub(super) mod convert;
pub(super) mod encode;
pub(super) mod replay;
pub(super) mod rosbag2;
