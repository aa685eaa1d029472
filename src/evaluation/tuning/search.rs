//! A search without gradients: a coarse grid, then ever smaller steps from its best point.

use serde::Serialize;

use crate::settings::Settings;

/// The factors by which the steps change a model, from coarse to fine.
const STEPS: [f64; 3] = [1.4, 1.15, 1.05];

/// The most moves with one step.
const MOST_MOVES: usize = 6;

/// A move must lower the cost by this share. Less is noise.
const LEAST_GAIN: f64 = 1e-3;

/// No single beam is trusted more than this, in log-odds: 99.3%.
const STRONGEST: f64 = 5.0;

/// The settings that are fitted. An infinite `l_max` is `null` in JSON.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(super) struct Model {
    pub l_occ: f64,
    pub l_free: f64,
    pub l_max: f64,
}

impl Model {
    pub fn of(settings: &Settings) -> Self {
        Self {
            l_occ: settings.l_occ,
            l_free: settings.l_free,
            l_max: settings.l_max,
        }
    }

    pub fn in_settings(self, settings: &Settings) -> Settings {
        Settings {
            l_occ: self.l_occ,
            l_free: self.l_free,
            l_max: self.l_max,
            ..settings.clone()
        }
    }

    /// The hit and the pass times these factors, as they will be written to a file.
    fn scaled(self, hit: f64, pass: f64) -> Self {
        Self {
            l_occ: rounded((self.l_occ * hit).clamp(0.01, STRONGEST)),
            l_free: rounded((self.l_free * pass).clamp(-STRONGEST, -0.002)),
            ..self
        }
    }

    /// The clamp leaves room for probabilities from 0.12 to 0.88, so both thresholds stay in reach.
    fn clamped_at(self, l_max: f64) -> Self {
        Self {
            l_max: rounded(l_max.max(2.0)),
            ..self
        }
    }

    /// Weaker and stronger evidence, with hits worth more or fewer passes, at several clamps.
    fn grid(self, has_clamp: bool) -> Vec<Self> {
        let mut models = Vec::new();
        for strength in [0.25, 1.0, 2.0] {
            for pass in [0.4, 0.7, 1.0, 1.2, 1.5, 2.5] {
                let model = self.scaled(strength, strength * pass);
                models.push(model);
                if has_clamp {
                    models.extend([2.5, 50.0].map(|hits| model.clamped_at(hits * model.l_occ)));
                }
            }
        }
        models
    }

    /// Recall depends mostly on the ratio of hit to pass, so some steps keep that ratio.
    fn neighbours(self, step: f64, has_clamp: bool) -> Vec<Self> {
        let mut models = Vec::new();
        for factor in [step, 1.0 / step] {
            let stronger = self.scaled(factor, factor);
            models.extend([stronger, self.scaled(factor, 1.0), self.scaled(1.0, factor)]);
            models.push(self.scaled(factor, factor * factor));
            if has_clamp {
                models.extend([self, stronger].map(|model| model.clamped_at(self.l_max * factor)));
            }
        }
        models
    }
}

/// To three significant digits.
fn rounded(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

/// The cheapest model found, which is `start` unless another is better, and the number tried.
pub(super) fn minimise<E>(
    start: Model,
    has_clamp: bool,
    costs: impl Fn(&[Model]) -> Result<Vec<f64>, E>,
) -> Result<(Model, usize), E> {
    let mut tried = Vec::new();
    let mut lowest = f64::INFINITY;
    let mut improve = |models: Vec<Model>| {
        let known = tried.len();
        for model in models {
            if !tried.contains(&model) {
                tried.push(model);
            }
        }
        let new = tried[known..].iter().copied().zip(costs(&tried[known..])?);
        let cheapest = new.min_by(|a, b| a.1.total_cmp(&b.1));
        let better = cheapest.filter(|&(_, cost)| cost < lowest * (1.0 - LEAST_GAIN));
        lowest = better.map_or(lowest, |(_, cost)| cost);
        Ok(better.map(|(model, _)| model))
    };
    improve(vec![start])?;
    let mut best = improve(start.grid(has_clamp))?.unwrap_or(start);
    for step in STEPS {
        for _ in 0..MOST_MOVES {
            match improve(best.neighbours(step, has_clamp))? {
                Some(better) => best = better,
                None => break,
            }
        }
    }
    Ok((best, tried.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn search(has_clamp: bool, cost: impl Fn(&Model) -> f64) -> Model {
        let costs = |models: &[Model]| Ok::<_, ()>(models.iter().map(&cost).collect());
        let start = Model::of(&Settings::default());
        minimise(start, has_clamp, costs).unwrap().0
    }

    #[test]
    fn the_search_finds_the_bottom_of_a_bowl() {
        let distance = |model: &Model| {
            let ratios = [model.l_occ / 0.7, model.l_free / -0.1, model.l_max / 6.0];
            ratios.iter().map(|ratio| ratio.ln().powi(2)).sum::<f64>()
        };
        assert!(distance(&search(true, distance)).sqrt() < 0.05);
        assert_eq!(search(false, distance).l_max, 10.0);
    }

    #[test]
    fn the_start_stays_unless_a_model_is_better() {
        assert_eq!(search(true, |_| 1.0), Model::of(&Settings::default()));
    }
}
