//! The simulation studies: those of Berlenko and Krinkin (arXiv:2602.18872), and four of our own.
//!
//! A study follows a [`Plan`], records a row of figures for each run and rule, compares the rules
//! run by run, and adds its tables and plots to its [`Findings`].

mod ablations;
mod cautious;
mod comparison;
mod days;
pub(crate) mod demo;
mod findings;
mod forgetting;
mod maps;
mod mechanism;
mod movers;
mod outcome;
mod paper;
mod paths;
mod plan;
mod planning;
mod rows;
mod statistics;
mod walls;

pub(crate) use outcome::Outcome;
pub(crate) use plan::{Options, Plan};

use findings::Findings;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Study {
    /// One robot in a 50 m world, with distance and incidence decay.
    Single,
    /// Three robots whose maps are merged: among movers, with faulty lidars, and with real drift.
    Multi,
    /// Whether the gap grows with the number of robots.
    Mechanism,
    /// The clamp, the ignorance floor, sensor models, matching, and the other rules.
    Ablations,
    /// Unmatched masses against matched ones.
    Confound,
    /// A* on the rules' maps, and on the cautious map.
    Planning,
    /// How well the conflict layer finds walking people.
    Movers,
    /// How soon each rule notices a door that opens after an hour.
    Forgetting,
    /// How well each preset draws walls and table legs from imperfect poses.
    Walls,
    /// Whether the layers always and ever help to localise and to plan, and whether a count does too.
    Days,
    /// All of the above.
    All,
}

type Procedure = fn(&Plan, &mut Findings) -> anyhow::Result<()>;

const STUDIES: [(Study, &str, Procedure); 10] = [
    (Study::Single, "single", paper::single),
    (Study::Multi, "multi", paper::multi),
    (Study::Mechanism, "mechanism", mechanism::run),
    (Study::Ablations, "ablations", ablations::run),
    (Study::Confound, "confound", paper::confound),
    (Study::Planning, "planning", planning::run),
    (Study::Movers, "movers", movers::run),
    (Study::Forgetting, "forgetting", forgetting::run),
    (Study::Walls, "walls", walls::run),
    (Study::Days, "days", days::run),
];

impl Study {
    pub fn run(self, plan: &Plan) -> anyhow::Result<Outcome> {
        let mut studies = Vec::new();
        for (study, name, procedure) in STUDIES {
            if self == study || self == Self::All {
                let mut findings = Findings::new(name);
                procedure(plan, &mut findings)?;
                studies.push(findings);
            }
        }
        Ok(Outcome::new(plan, studies))
    }
}
