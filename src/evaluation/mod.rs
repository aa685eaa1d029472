//! Scoring fusion rules against scans that they never saw.
//!
//! A [`Trial`] maps the first part of a recording with each rule, labels cells from the rest, and
//! scores the maps against those labels. The defaults are the real-data protocol of Berlenko and
//! Krinkin, arXiv:2602.18872.
//!
//! ```
//! use occfuse::evaluation::{Protocol, Trial};
//! use occfuse::fusion::Bayesian;
//! use occfuse::{Backend, Pose, Scan};
//!
//! // A lidar that stands in a round room.
//! let scan = Scan::new(0.0, 0.01, vec![3.0; 628]).at(Pose::planar(0.05, 0.05, 0.0));
//! let evaluation = Trial::new(vec![scan; 20], Protocol::settings(), Protocol::default())?
//!     .with_backend(Backend::custom("timid", |_| Bayesian::new(2.0)))
//!     .run()?;
//!
//! let brier = |backend| evaluation.score(backend, 1).unwrap().metrics.brier_score;
//! assert!(brier("timid") > brier("bayesian"));
//! println!("{evaluation}");
//! # Ok::<(), occfuse::evaluation::TrialError>(())
//! ```

mod alignment;
mod bootstrap;
mod conflict;
mod error;
pub(crate) mod gap;
mod html;
mod labels;
mod mapping;
pub(crate) mod metrics;
mod pictures;
mod protocol;
mod results;
mod run;
mod sample;
mod summary;
mod trial;
pub(crate) mod tuning;
mod uncertainty;

pub use error::TrialError;
pub use metrics::{Metric, Metrics};
pub use protocol::Protocol;
pub use results::{Delta, Evaluation, Score};
pub use trial::Trial;
