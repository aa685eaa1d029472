//! A node's log on `/rosout`. From Jazzy on, rcl leaves that to the client, and r2r does not do it.

use std::panic::Location;
use std::time::Duration;

use r2r::rcl_interfaces::msg::Log;
use r2r::{Publisher, QosProfile};

use crate::mapping::Stamp;
use crate::ros::messages::time_of;

/// That of rcl.
pub(super) const QOS: QosProfile = QosProfile::default()
    .keep_last(1000)
    .transient_local()
    .lifespan(Duration::from_secs(10));

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Level {
    Debug = 10,
    Info = 20,
    Warn = 30,
    Error = 40,
    Fatal = 50,
}

impl Level {
    /// As `--log-level` spells it.
    pub fn parse(name: &str) -> Option<Self> {
        Some(match name.to_lowercase().as_str() {
            "debug" => Self::Debug,
            "info" => Self::Info,
            "warn" => Self::Warn,
            "error" => Self::Error,
            "fatal" => Self::Fatal,
            _ => return None,
        })
    }
}

pub(super) struct Rosout {
    pub publisher: Publisher<Log>,
    /// The lowest that is sent.
    pub level: Level,
}

impl Rosout {
    #[track_caller]
    pub fn send(&self, now: Stamp, logger: &str, level: Level, message: String) {
        if level < self.level {
            return;
        }
        let caller = Location::caller();
        // There is nowhere to report a failure, and the terminal has had the message.
        let _ = self.publisher.publish(&Log {
            stamp: time_of(now),
            level: level as u8,
            name: logger.into(),
            msg: message,
            file: caller.file().into(),
            line: caller.line(),
            ..Log::default()
        });
    }
}
