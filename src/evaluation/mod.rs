//! Scoring fusion rules against scans that they never saw.

pub(crate) mod gap;
pub(crate) mod metrics;
pub(crate) mod report;
pub(crate) mod statistics;

pub use metrics::{Metric, Metrics};
