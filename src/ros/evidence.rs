//! A robot's evidence as a message: a line of JSON, then the bytes of a state file.

use r2r::QosProfile;
use r2r::std_msgs::msg::UInt8MultiArray;
use serde::{Deserialize, Serialize};

/// Each robot's last message is latched. The depth is the receiver's, for all robots together.
pub(super) const RECEIVING: QosProfile = super::node::LATCHED.keep_last(1000);

const LONGEST_LABEL: usize = 2000;

/// Whose evidence a message holds, and which.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Label {
    pub robot: String,
    /// Differs each time the robot's node starts.
    pub run: i64,
    /// Rises within a run whenever the evidence changes.
    pub version: u64,
}

pub(super) fn pack(label: &Label, state: &[u8]) -> UInt8MultiArray {
    let mut data = serde_json::json!(label).to_string().into_bytes();
    data.push(b'\n');
    data.extend_from_slice(state);
    UInt8MultiArray {
        data,
        ..UInt8MultiArray::default()
    }
}

pub(super) fn unpack(data: &[u8]) -> Option<(Label, &[u8])> {
    let end = data
        .iter()
        .take(LONGEST_LABEL)
        .position(|&byte| byte == b'\n')?;
    Some((serde_json::from_slice(&data[..end]).ok()?, &data[end + 1..]))
}

/// Leaves out each message that another of the same run outdates, so that a receiver which has
/// fallen behind catches up at once.
pub(super) fn without_outdated(messages: &[Vec<u8>]) -> Vec<&[u8]> {
    let labels: Vec<_> = messages
        .iter()
        .map(|message| Some(unpack(message)?.0))
        .collect();
    let is_outdated = |label: &Label| {
        let of_run = |other: &&Label| other.robot == label.robot && other.run == label.run;
        labels
            .iter()
            .flatten()
            .filter(of_run)
            .any(|other| other.version > label.version)
    };
    let current = messages
        .iter()
        .zip(&labels)
        .filter(|(_, label)| !label.as_ref().is_some_and(is_outdated));
    current.map(|(message, _)| &message[..]).collect()
}
