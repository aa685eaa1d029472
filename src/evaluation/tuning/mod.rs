//! Fitting the sensor model to a recording.
//!
//! The labels are a majority vote, so the Brier score alone rewards a model that erodes walls. The
//! search therefore keeps the share of obstacles found, in every fold of the training scans. The
//! test scans play no part in the search. They measure its result, and can only refuse it.

mod search;
mod summary;

use rayon::prelude::*;
use serde::Serialize;

use super::labels::Labels;
use super::mapping::{Progress, map_scans};
use super::metrics::mean;
use super::pictures::Pictures;
use super::sample::{Map, Pairing, Sample};
use super::{Delta, Protocol, Score, Trial, TrialError};
use crate::files::Room;
use crate::mapping::PosedScan;
use crate::recording::footprint;
use crate::settings::{BackendKind, Settings, settings};
use search::Model;

settings! {
    /// How a sensor model is fitted.
    pub(crate) struct Fitting {
        /// The share of the scans, from the start, that the model is fitted to. The rest tests it.
        train_fraction: f64 = 0.8, "above 0, below 1", |v| *v > 0.0 && *v < 1.0;
        /// A cell gets a label if at least this many held-out beams hit or pass it.
        min_observations: u64 = 3, "a whole number from 1", |v| *v >= 1;
        /// The training scans are cut into this many stretches. Each in turn labels the map of the
        /// others.
        folds: usize = 4, "2 to 100", |v| (2..=100).contains(v);
        /// Accept a model that finds fewer obstacles. Its Brier score is better, and its walls have
        /// holes.
        allow_lower_recall: bool = false;
    }
}

impl Fitting {
    /// The protocol of the trial to tune on.
    pub fn protocol(&self) -> Protocol {
        Protocol {
            train_fraction: self.train_fraction,
            min_observations: self.min_observations,
            splits: vec![self.folds],
            ..Protocol::default()
        }
    }
}

/// A model and its scores on the test scans.
#[derive(Clone, Debug, Serialize)]
struct Outcome {
    #[serde(flatten)]
    model: Model,
    #[serde(flatten)]
    score: Score,
}

/// A fitted model beside the one that the search began with.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Tuning {
    before: Outcome,
    after: Outcome,
    /// The search's best model, if it loses obstacles on the test scans. `after` is then `before`.
    refused: Option<Outcome>,
    /// Before minus after.
    deltas: Vec<Delta>,
    models_tried: usize,
    train_scans: usize,
    test_scans: usize,
    pub warnings: Vec<String>,
    /// The trial's settings with the fitted model.
    #[serde(skip)]
    settings: Settings,
    #[serde(skip)]
    pictures: Pictures,
}

impl Tuning {
    fn loses_obstacles(&self) -> bool {
        self.after.score.obstacle_recall < self.before.score.obstacle_recall
    }
}

/// A stretch of the training scans as labels, and the rest of them to map.
struct Fold {
    scans: Vec<PosedScan>,
    labels: Labels,
}

impl Fold {
    fn score(&self, settings: &Settings, room: Room) -> Result<Score, TrialError> {
        let mapper = map_scans(&self.scans, settings, &[], room, &|_| ())?;
        self.labels.check_scoring(Room::now())?;
        let view = mapper.view();
        Ok(Sample::new(Map::Fused(view), &self.labels).score(view.name(), 1, view, settings))
    }
}

impl Trial {
    /// Fits the model of `settings.backend`. `progress` is told of each model tried.
    pub(crate) fn tune(&self, fitting: &Fitting, progress: Progress) -> Result<Tuning, TrialError> {
        let reached = Labels::count(self.test(), &self.settings, self.grid, &|_| ())?;
        let labels = self.firm(&reached)?;
        let (folds, floors): (Vec<_>, Vec<_>) = self.folds(fitting.folds)?.into_iter().unzip();

        // Each thread maps for another model.
        let room = Room::now().divided(rayon::current_num_threads());
        // The mean Brier score; infinite for a model that is not acceptable.
        let cost = |model: Model| {
            let mut scores = Vec::new();
            progress(1);
            for (fold, floor) in folds.iter().zip(&floors) {
                let score = fold.score(&model.in_settings(&self.settings), room)?;
                let erodes = score.obstacle_recall < floor.obstacle_recall;
                if score.metrics.scored_cells == 0 || (erodes && !fitting.allow_lower_recall) {
                    return Ok(f64::INFINITY);
                }
                scores.push(score.metrics.brier_score);
            }
            Ok(mean(scores.into_iter()))
        };
        let costs = |models: &[Model]| -> Result<Vec<f64>, TrialError> {
            models.par_iter().map(|&model| cost(model)).collect()
        };
        let start = Model::of(&self.settings);
        let (fitted, models_tried) = search::minimise(start, has_clamp(&self.settings), costs)?;
        let mut tuning = self.compare([start, fitted], &labels, models_tried)?;
        if tuning.loses_obstacles() && !fitting.allow_lower_recall {
            let refused = Some(tuning.after);
            tuning = self.compare([start; 2], &labels, models_tried)?;
            tuning.refused = refused;
        }
        Ok(tuning)
    }

    /// The folds in which the present model finds an obstacle, each with that model's score.
    fn folds(&self, count: usize) -> Result<Vec<(Fold, Score)>, TrialError> {
        // Each fold holds a copy of the other folds' scans.
        let scans: usize = self
            .training()
            .iter()
            .map(|posed| footprint(&posed.scan))
            .sum();
        Room::now().require((count * scans) as u64)?;
        let mut folds = Vec::new();
        for held_out in 0..count {
            let part = |index| self.protocol.part(self.training(), index, count);
            let reached = Labels::count(&part(held_out), &self.settings, self.grid, &|_| ())?;
            let others = (0..count).filter(|&index| index != held_out);
            let fold = Fold {
                scans: others.flat_map(part).collect(),
                labels: reached.with_at_least(self.protocol.min_observations),
            };
            let score = fold.score(&self.settings, Room::now())?;
            if score.obstacle_recall > 0.0 {
                folds.push((fold, score));
            }
        }
        if folds.is_empty() {
            return Err(TrialError::TooShort(format!(
                "none of its {count} stretches of training scans labels an obstacle that the \
                 others find; use a recording in which the robot returns to places that it has \
                 seen"
            )));
        }
        Ok(folds)
    }

    /// Maps all training scans with each model and scores both on the test scans.
    fn compare(
        &self,
        models: [Model; 2],
        labels: &Labels,
        models_tried: usize,
    ) -> Result<Tuning, TrialError> {
        let settings = models.map(|model| model.in_settings(&self.settings));
        let map =
            |side: usize| map_scans(self.training(), &settings[side], &[], Room::now(), &|_| ());
        let mappers = [map(0)?, map(1)?];
        labels.check_scoring(Room::now())?;
        let views = mappers.each_ref().map(|mapper| mapper.view());
        let samples = views.map(|view| Sample::new(Map::Fused(view), labels));
        let name = views[0].name();
        let [before, after] = [0, 1].map(|side| Outcome {
            model: models[side],
            score: samples[side].score(name, 1, views[0], &self.settings),
        });
        if before.score.metrics.scored_cells == 0 {
            return Err(TrialError::no_overlap(labels.cells.len()));
        }
        let maps = [0, 1].map(|side| (["before", "after"][side], Map::Fused(views[side])));
        let [_, settings] = settings;
        let mut tuning = Tuning {
            deltas: Pairing::deltas(name, 1, [&samples[0], &samples[1]], &self.protocol),
            train_scans: self.training().len(),
            test_scans: self.test().len(),
            warnings: self.warnings.clone(),
            pictures: Pictures::new(&maps, &[], labels),
            before,
            after,
            refused: None,
            models_tried,
            settings,
        };
        tuning.warnings.extend(tuning.doubts());
        Ok(tuning)
    }
}

/// Whether `l_max` has any effect.
fn has_clamp(settings: &Settings) -> bool {
    use BackendKind::{Bayesian, BayesianCount, Dempster};
    matches!(settings.backend, Bayesian | BayesianCount)
        || (settings.backend == Dempster && settings.clamp_dempster)
}
