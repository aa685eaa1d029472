//! Simultaneous localisation and mapping. No ROS, file, thread of its own or clock is known here.
//!
//! 1. [`input`] turns a posed scan into returns seen from above, and [`scan`] filters those.
//! 2. The [`front_end`] places the scan on the latest keyframes, by [`matching`].
//! 3. The [`back_end`] takes the keyframes, on any thread. It recognises [`places`], and optimises
//!    the poses of the [`graph`] together with the [`calibration`].
//! 4. [`Slam`] is the loop around both. At the [`finish`] of a recording it adjusts all keyframes and
//!    surfaces together, and fits every scan to them.
//!
//! On a map that was there before, the [`localiser`] ties the keyframes to it. A [`Locator`] does only
//! that, for as long as a robot runs: it keeps no map of its own, and its memory is bounded.
//!
//! A finished drive becomes part of a [`site`], which joins drives and is stored with the map.
//!
//! [`parameters`] holds every threshold. On a robot, [`kept_scans`] redraws the map as its poses
//! move, and [`follow`] can take the corrections of another SLAM system in place of all this.

mod back_end;
mod calibration;
mod diagnostics;
mod engine;
mod finish;
pub(crate) mod follow;
mod front_end;
mod graph;
mod input;
pub(crate) mod kept_scans;
mod localiser;
mod locator;
mod matching;
mod odometer;
mod packed_ranges;
mod parameters;
mod places;
mod planar;
mod results;
mod scan;
pub(crate) mod site;
mod start;
mod summary;
#[cfg(test)]
mod tests;
mod track;

pub(crate) use back_end::{BackEnd, Update};
pub use diagnostics::Diagnostic;
pub use engine::{Event, Slam};
pub(crate) use graph::{Constraint, Delivery, PoseGraph, Problem};
pub(crate) use input::{Input, moved};
pub(crate) use localiser::{
    Basis, Certainty, Disagreement, Expectation, FixedMap, NoWalls, Registration, Tie, Tour,
    Whereabouts, describe_disagreements,
};
pub(crate) use locator::{Finder, Finding, Job, Located, Locator};
pub(crate) use parameters::{LIVE_ADJUSTMENT, ROUGH_POSE, Tolerance, tolerance};
pub(crate) use planar::{Pose2, lifted, seen_from_above};
pub use results::{Calibrated, Estimate, OdometryCalibration, Outcome, SensorCalibration};
pub(crate) use start::{GivenPose, Start};
pub(crate) use summary::calibration_lines;
