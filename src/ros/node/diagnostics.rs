//! A node's log and its `/diagnostics`.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use r2r::Publisher;
use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus, KeyValue};
use tokio::time::{Interval, MissedTickBehavior, interval_at};

use super::rosout::{Level, Rosout};
use crate::mapping::Stamp;
use crate::ros::messages::{header, text};

const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// A warning stays in the diagnostics for this long after its cause was last seen.
const SHOWN_FOR: Duration = Duration::from_secs(5);
/// The log repeats a warning no more often than this.
const REPEAT_AFTER: Duration = Duration::from_secs(30);

pub(in crate::ros) fn wall_time() -> Stamp {
    let since = SystemTime::UNIX_EPOCH.elapsed();
    since.map_or(0, |since| since.as_nanos() as Stamp)
}

struct Warning {
    message: String,
    seen: Instant,
    logged: Instant,
    /// Whether it is shown until it is cleared.
    lasts: bool,
}

/// The node's log, for any thread.
#[derive(Clone)]
pub(in crate::ros) struct Log {
    logger: Arc<str>,
    rosout: Arc<Mutex<Option<Rosout>>>,
    warnings: Arc<Mutex<BTreeMap<&'static str, Warning>>>,
}

impl Log {
    pub(super) fn new(logger: &str) -> Self {
        Self {
            logger: logger.into(),
            rosout: Arc::default(),
            warnings: Arc::default(),
        }
    }

    pub(super) fn copy_to(&self, rosout: Rosout) {
        *self.rosout.lock() = Some(rosout);
    }

    #[track_caller]
    pub fn info(&self, message: impl Display) {
        let message = text(message);
        r2r::log_info!(&self.logger, "{message}");
        self.copy(Level::Info, message);
    }

    /// For what happens once.
    #[track_caller]
    pub fn warn(&self, message: impl Display) {
        let message = text(message);
        r2r::log_warn!(&self.logger, "{message}");
        self.copy(Level::Warn, message);
    }

    #[track_caller]
    fn copy(&self, level: Level, message: String) {
        if let Some(rosout) = &*self.rosout.lock() {
            rosout.send(wall_time(), &self.logger, level, message);
        }
    }

    /// For what may go on. Each `kind` is throttled in the log, and shows in the diagnostics.
    pub fn trouble(&self, kind: &'static str, message: impl Display) {
        self.raise(kind, message, false);
    }

    /// For what is tried now and then. A failure shows in the diagnostics until the next success.
    pub fn outcome<T>(&self, kind: &'static str, outcome: &Result<T, impl Display>) {
        match outcome {
            Ok(_) => drop(self.warnings.lock().remove(kind)),
            Err(error) => self.raise(kind, format_args!("{error:#}"), true),
        }
    }

    fn raise(&self, kind: &'static str, message: impl Display, lasts: bool) {
        let (message, seen) = (text(message), Instant::now());
        let mut warnings = self.warnings.lock();
        let recent = warnings.get(kind).map(|warning| warning.logged);
        let logged = recent
            .filter(|logged| logged.elapsed() < REPEAT_AFTER)
            .unwrap_or_else(|| {
                self.warn(&message);
                seen
            });
        warnings.insert(
            kind,
            Warning {
                message,
                seen,
                logged,
                lasts,
            },
        );
    }

    fn troubles(&self) -> Vec<String> {
        let warnings = self.warnings.lock();
        let current = warnings
            .values()
            .filter(|warning| warning.lasts || warning.seen.elapsed() < SHOWN_FOR);
        current.map(|warning| warning.message.clone()).collect()
    }
}

/// One status on `/diagnostics` each second.
pub(in crate::ros) struct Diagnostics {
    publisher: Publisher<DiagnosticArray>,
    name: String,
    log: Log,
    timer: Interval,
}

impl Diagnostics {
    pub(super) fn new(publisher: Publisher<DiagnosticArray>, name: String, log: Log) -> Self {
        let mut timer = interval_at((Instant::now() + REPORT_INTERVAL).into(), REPORT_INTERVAL);
        timer.set_missed_tick_behavior(MissedTickBehavior::Skip);
        Self {
            publisher,
            name,
            log,
            timer,
        }
    }

    /// Waits until the next report is due.
    pub async fn due(&mut self) {
        self.timer.tick().await;
    }

    /// `activity` is the status's message while nothing is wrong.
    pub fn report(&self, now: Stamp, activity: &str, values: Vec<KeyValue>) {
        let troubles = self.log.troubles();
        let (level, message) = if troubles.is_empty() {
            (DiagnosticStatus::OK as u8, activity.into())
        } else {
            (DiagnosticStatus::WARN as u8, troubles.join(" | "))
        };
        let status = vec![DiagnosticStatus {
            level,
            name: format!("{}: map", self.name.trim_start_matches('/')),
            message,
            hardware_id: self.name.clone(),
            values,
        }];
        let message = DiagnosticArray {
            header: header(now, ""),
            status,
        };
        self.log
            .sent("/diagnostics", self.publisher.publish(&message));
    }
}

impl Log {
    /// Reports a message that the middleware did not take.
    pub fn sent(&self, what: &str, result: r2r::Result<()>) {
        // A publisher becomes invalid when its node ends, which another thread may notice late.
        if let Err(error) = result
            && !matches!(error, r2r::Error::RCL_RET_PUBLISHER_INVALID)
        {
            let advice = "check the network and the free memory";
            self.trouble(
                "send",
                format_args!("cannot send {what}: {error}; {advice}"),
            );
        }
    }
}
