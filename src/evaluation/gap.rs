//! Why Bayes and Dempster differ: the ratio of hit to pass, the clamp, and the rule itself.
//!
//! Matching makes one observation equal under both, but not a hit against passes: by default one
//! hit cancels 4 passes under Bayes and 5.10 under Dempster. Two control rules lie between them,
//! each changing one thing, so the three steps from Bayes to Dempster add up to the whole gap.

use crate::fusion::{Bayesian, Clamp, FusionBackend, MassModel, Reading};
use crate::mapping::Backend;
use crate::settings::Settings;

/// The names of the steps.
pub(crate) const CAUSES: [&str; 3] = ["ratio", "clamp", "rule"];

/// What the steps mean, for reports.
pub(crate) const EXPLANATION: &str = "Bayes becomes Dempster in three steps, which add up to the \
    whole gap. Ratio: misses are weighted so that one hit cancels as many of them as under \
    Dempster. Clamp: the limit on the log-odds is removed. Rule: what remains, and the only part \
    that belongs to belief functions.";

/// Bayes with Dempster's ratio, and the same without the clamp. Map them beside the two.
pub(crate) fn controls() -> [Backend; 2] {
    [
        Backend::custom("bayesian at dempster's ratio", |settings| {
            Reweighted::new(settings, settings.clamp())
        }),
        Backend::custom("the same, unclamped", |settings| {
            Reweighted::new(settings, Clamp::NONE)
        }),
    ]
}

/// The part of Bayes minus Dempster for each of the [`CAUSES`], from one score of Bayes, the two
/// [`controls`] and Dempster.
pub(crate) fn split(scores: [f64; 4]) -> [f64; 3] {
    [0, 1, 2].map(|step| scores[step] - scores[step + 1])
}

/// The passes that one hit cancels under Bayes and under Dempster.
pub(crate) fn passes_per_hit(settings: &Settings) -> [f64; 2] {
    let control = Reweighted::new(settings, Clamp::NONE);
    [
        -settings.l_occ / settings.l_free,
        -control.observe(settings.l_occ) / control.observe(settings.l_free),
    ]
}

/// Log-odds in which observations have the proportions that they have under Dempster's rule, and
/// a full hit keeps `l_occ`.
struct Reweighted {
    bayesian: Bayesian,
    model: MassModel,
    scale: f64,
}

impl Reweighted {
    fn new(settings: &Settings, clamp: Clamp) -> Self {
        let mut rule = Self {
            bayesian: Bayesian::clamped(clamp),
            model: settings.mass_model(),
            scale: 1.0,
        };
        let hit = rule.observe(settings.l_occ);
        if hit > 0.0 {
            rule.scale = settings.l_occ / hit;
        }
        rule
    }
}

impl FusionBackend for Reweighted {
    type Cell = f64;

    /// Dempster's rule multiplies the ratios of the two plausibilities, whatever the masses.
    fn observe(&self, log_odds: f64) -> f64 {
        let masses = self.model.observe(log_odds);
        self.scale * ((masses.occupied + masses.unknown) / (masses.free + masses.unknown)).ln()
    }

    fn merge(&self, cell: f64, other: f64) -> f64 {
        self.bayesian.merge(cell, other)
    }

    fn read(&self, cell: f64) -> Reading {
        self.bayesian.read(cell)
    }

    fn discount(&self, cell: f64, keep: f64) -> f64 {
        self.bayesian.discount(cell, keep)
    }

    fn repeat(&self, cell: f64, observation: f64, times: u32) -> f64 {
        self.bayesian.repeat(cell, observation, times)
    }

    fn repeats_in_closed_form(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fusion::Transform;

    #[test]
    fn only_plausibility_matching_equalises_the_ratio() {
        let mut settings = Settings::default();
        let [bayes, dempster] = passes_per_hit(&settings);
        assert_eq!(bayes, 4.0);
        assert!((dempster - 5.1037).abs() < 1e-4);
        settings.matching = Transform::Plausibility;
        assert!((passes_per_hit(&settings)[1] - 4.0).abs() < 1e-12);
    }
}
