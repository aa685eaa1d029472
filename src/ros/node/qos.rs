//! rclcpp's `qos_overrides.TOPIC.ROLE.POLICY` parameters.

use std::time::Duration;

use r2r::QosProfile;
use r2r::qos::{DurabilityPolicy, HistoryPolicy, LivelinessPolicy, ReliabilityPolicy};

use crate::settings::node::Reliability;
use crate::settings::{SettingType, SettingsError, Value, Values};

const HISTORIES: &[(&str, HistoryPolicy)] = &[
    ("keep_last", HistoryPolicy::KeepLast),
    ("keep_all", HistoryPolicy::KeepAll),
    ("system_default", HistoryPolicy::SystemDefault),
];
const RELIABILITIES: &[(&str, ReliabilityPolicy)] = &[
    ("reliable", ReliabilityPolicy::Reliable),
    ("best_effort", ReliabilityPolicy::BestEffort),
    ("system_default", ReliabilityPolicy::SystemDefault),
    #[cfg(ros_has_best_available)]
    ("best_available", ReliabilityPolicy::BestAvailable),
];
const DURABILITIES: &[(&str, DurabilityPolicy)] = &[
    ("volatile", DurabilityPolicy::Volatile),
    ("transient_local", DurabilityPolicy::TransientLocal),
    ("system_default", DurabilityPolicy::SystemDefault),
    #[cfg(ros_has_best_available)]
    ("best_available", DurabilityPolicy::BestAvailable),
];
const LIVELINESSES: &[(&str, LivelinessPolicy)] = &[
    ("automatic", LivelinessPolicy::Automatic),
    ("manual_by_topic", LivelinessPolicy::ManualByTopic),
    ("system_default", LivelinessPolicy::SystemDefault),
    #[cfg(ros_has_best_available)]
    ("best_available", LivelinessPolicy::BestAvailable),
];
const POLICIES: &str = "the policies reliability, durability, history, depth, deadline, lifespan, \
                        liveliness, liveliness_lease_duration and avoid_ros_namespace_conventions";

/// `qos` with the `overrides` whose names start with `prefix`, which are taken out.
pub(super) fn overridden(
    mut qos: QosProfile,
    prefix: &str,
    overrides: &mut Values,
) -> Result<QosProfile, SettingsError> {
    let mut problems = Vec::new();
    let mut has_depth = false;
    for (name, value) in overrides.extract_if(.., |(name, _)| name.starts_with(prefix)) {
        let policy = &name[prefix.len()..];
        has_depth |= policy == "depth";
        if let Err(allowed) = set(&mut qos, policy, &value) {
            problems.push(format!("{name} is {value}; allowed: {allowed}"));
        }
    }
    if has_depth && qos.depth == 0 && qos.history == HistoryPolicy::KeepLast {
        problems.push(format!(
            "{prefix}depth is 0; allowed with the history keep_last: a depth from 1"
        ));
    }
    SettingsError::check(problems).map(|()| qos)
}

/// The error says what is allowed.
fn set(qos: &mut QosProfile, policy: &str, value: &Value) -> Result<(), String> {
    let duration = || {
        let nanoseconds = u64::from_value(value).ok_or("a whole number of nanoseconds from 0");
        nanoseconds.map(Duration::from_nanos)
    };
    match policy {
        "history" => qos.history = choose(HISTORIES, value)?,
        "reliability" => qos.reliability = choose(RELIABILITIES, value)?,
        "durability" => qos.durability = choose(DURABILITIES, value)?,
        "liveliness" => qos.liveliness = choose(LIVELINESSES, value)?,
        "depth" => {
            let depth = usize::from_value(value).filter(|depth| i32::try_from(*depth).is_ok());
            qos.depth = depth.ok_or("a depth from 1 to 2147483647")?;
        }
        "deadline" => qos.deadline = duration()?,
        "lifespan" => qos.lifespan = duration()?,
        "liveliness_lease_duration" => qos.liveliness_lease_duration = duration()?,
        "avoid_ros_namespace_conventions" => {
            let avoids = bool::from_value(value).ok_or_else(bool::allowed)?;
            qos.avoid_ros_namespace_conventions = avoids;
        }
        _ => return Err(POLICIES.into()),
    }
    Ok(())
}

fn choose<T: Clone>(choices: &[(&str, T)], value: &Value) -> Result<T, String> {
    let word = String::from_value(value).unwrap_or_default();
    let choice = choices.iter().find(|(name, _)| *name == word);
    choice.map(|(_, choice)| choice.clone()).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        names.join(", ")
    })
}

pub(in crate::ros) fn with_reliability(qos: QosProfile, reliability: Reliability) -> QosProfile {
    match reliability {
        Reliability::BestEffort => qos.best_effort(),
        Reliability::Reliable => qos.reliable(),
    }
}
