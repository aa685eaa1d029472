//! A node's log and its `/diagnostics`.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus, KeyValue};
use r2r::{Publisher, QosProfile};

use super::{Node, lock};
use crate::mapping::Stamp;
use crate::ros::messages::{header, text};

const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// A warning stays in the diagnostics for this long after its cause was last seen.
const SHOWN_FOR: Duration = Duration::from_secs(5);
/// The log repeats a warning no more often than this.
const REPEAT_AFTER: Duration = Duration::from_secs(30);

struct Warning {
    message: String,
    seen: Instant,
    logged: Instant,
}

/// The node's log, for any thread.
#[derive(Clone)]
pub(in crate::ros) struct Log {
    logger: Arc<str>,
    warnings: Arc<Mutex<BTreeMap<&'static str, Warning>>>,
}

impl Log {
    pub(super) fn new(logger: &str) -> Self {
        Self {
            logger: logger.into(),
            warnings: Arc::default(),
        }
    }

    pub fn info(&self, message: impl Display) {
        r2r::log_info!(&self.logger, "{}", text(message));
    }

    /// For what happens once.
    pub fn warn(&self, message: impl Display) {
        r2r::log_warn!(&self.logger, "{}", text(message));
    }

    /// For what may go on. Each `kind` is throttled in the log, and shows in the diagnostics.
    pub fn trouble(&self, kind: &'static str, message: impl Display) {
        let (message, seen) = (text(message), Instant::now());
        let mut warnings = lock(&self.warnings);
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
            },
        );
    }

    fn troubles(&self) -> Vec<String> {
        let warnings = lock(&self.warnings);
        let current = warnings
            .values()
            .filter(|warning| warning.seen.elapsed() < SHOWN_FOR);
        current.map(|warning| warning.message.clone()).collect()
    }
}

/// One status on `/diagnostics` each second.
pub(in crate::ros) struct Diagnostics {
    publisher: Publisher<DiagnosticArray>,
    name: String,
    log: Log,
    due: Instant,
}

impl Diagnostics {
    pub fn new(node: &mut Node) -> anyhow::Result<Self> {
        Ok(Self {
            publisher: node.publisher("/diagnostics", QosProfile::default())?,
            name: node.name.clone(),
            log: node.log.clone(),
            due: Instant::now() + REPORT_INTERVAL,
        })
    }

    pub fn is_due(&self) -> bool {
        Instant::now() >= self.due
    }

    /// `activity` is the status's message while nothing is wrong.
    pub fn report(&mut self, now: Stamp, activity: &str, values: Vec<KeyValue>) {
        self.due = (self.due + REPORT_INTERVAL).max(Instant::now() + REPORT_INTERVAL / 2);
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
    /// Reports a message or a reply that the middleware did not take.
    pub fn sent(&self, what: &str, result: r2r::Result<()>) {
        if let Err(error) = result {
            let advice = "check the network and the free memory";
            self.trouble(
                "send",
                format_args!("cannot send {what}: {error}; {advice}"),
            );
        }
    }
}
