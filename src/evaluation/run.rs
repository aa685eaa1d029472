//! The course of a trial: label, map each split, score, compare.

use super::alignment::misalignment;
use super::conflict::MergeConflict;
use super::labels::Labels;
use super::mapping::{Progress, map_scans};
use super::metrics::reliability;
use super::pictures::Pictures;
use super::results::{Data, GapPart, Reliability};
use super::sample::{Map, Pairing, Sample};
use super::uncertainty::{ErrorCurve, Signal};
use super::{Evaluation, Trial, TrialError, gap, summary};
use crate::files::Room;
use crate::intake::agreement::{LOW, Returns};
use crate::intake::{Cure, Shell, Warning};
use crate::map_files::Raster;
use crate::mapping::{Backend, MapView, Mapper, MergeError};
use crate::settings::BackendKind;

/// With fewer blocks than this, a percentile interval is too narrow.
const FEW_BLOCKS: usize = 30;

/// The rules on the ray cast: first those that are scored, Bayes at their head, then those that
/// only the analyses need.
struct Lineup {
    backends: Vec<Backend>,
    scored: usize,
    counter: usize,
    /// Bayes, the two controls and Dempster.
    steps: [usize; 4],
}

impl Lineup {
    fn new(trial: &Trial) -> Result<Self, TrialError> {
        let mut kinds = vec![BackendKind::Bayesian];
        for kind in &trial.protocol.backends {
            if !kinds.contains(kind) {
                kinds.push(*kind);
            }
        }
        let mut backends: Vec<_> = kinds.iter().map(|&kind| Backend::from(kind)).collect();
        backends.extend_from_slice(&trial.custom);
        let maps = trial.maps.iter().map(|map| map.name());
        let names: Vec<_> = backends.iter().map(Backend::name).chain(maps).collect();
        if let Some(twice) = (1..names.len()).find(|&i| names[..i].contains(&names[i])) {
            return Err(TrialError::Entrant {
                name: names[twice].to_owned(),
                problem: "another rule or map has that name; give each once, under its own".into(),
            });
        }

        let scored = backends.len();
        let mut add = |backend| {
            backends.push(backend);
            backends.len() - 1
        };
        let [dempster, counter] = [BackendKind::Dempster, BackendKind::BayesianCount].map(|kind| {
            let present = kinds.iter().position(|&other| other == kind);
            present.unwrap_or_else(|| add(kind.into()))
        });
        let [reweighted, unclamped] = gap::controls().map(add);
        Ok(Self {
            backends,
            scored,
            counter,
            steps: [0, reweighted, unclamped, dempster],
        })
    }

    /// The rules that a split needs. Scores and Dempster's conflict are all that follow the first.
    fn for_round(&self, round: usize) -> &[Backend] {
        match round {
            0 => &self.backends,
            _ => &self.backends[..self.scored.max(self.steps[3] + 1)],
        }
    }
}

/// What all splits of a trial share.
struct Run<'a> {
    trial: &'a Trial,
    progress: Progress<'a>,
    lineup: Lineup,
    /// Every cell that a test beam reached.
    reached: Labels,
    labels: Labels,
    foreign: Vec<Raster>,
}

impl Trial {
    /// [`run`](Self::run), telling `progress` of about [`work`](Self::work) steps.
    pub(crate) fn run_with(&self, progress: Progress) -> Result<Evaluation, TrialError> {
        let lineup = Lineup::new(self)?;
        let reached = Labels::count(self.test(), &self.settings, self.grid, progress)?;
        let lattice = self.settings.lattice();
        let maps = self.maps.iter();
        Room::now().require(
            maps.clone()
                .map(|map| map.cells_on(lattice, self.grid))
                .sum(),
        )?;
        let run = Run {
            trial: self,
            progress,
            lineup,
            labels: self.firm(&reached)?,
            reached,
            foreign: maps.map(|map| map.resample(lattice, self.grid)).collect(),
        };
        let mut evaluation = run.begin();
        let [returns, held_out] = [self.training(), self.test()].map(|scans| {
            let mut returns = Returns::default();
            scans
                .iter()
                .for_each(|posed| returns.add(posed, &self.settings));
            returns
        });
        let (mut agreement, mut misfit) = (None, None);
        for (round, &splits) in self.protocol.splits.iter().enumerate() {
            let (mapper, conflicts) = run.map(run.lineup.for_round(round), splits)?;
            run.reached.check_scoring(Room::now())?;
            if splits > 1 {
                let conflict = MergeConflict::new(splits, conflicts);
                evaluation.merge_conflict.push(conflict);
            }
            let views: Vec<_> = mapper.views().collect();
            let maps = run.entrants(&views, round == 0);
            run.score(views[0], &maps, splits, &mut evaluation)?;
            if round == 0 {
                run.analyse(&views, &maps, &mut evaluation);
                agreement = returns.agreement(views[0]);
                misfit = held_out
                    .agreement(views[0])
                    .filter(|it| it.is_ruined && it.share < LOW);
            }
        }
        for (map, raster) in self.maps.iter().zip(&run.foreign) {
            evaluation.warnings.extend_from_slice(map.warnings());
            evaluation.warnings.extend(map.caution(lattice));
            evaluation
                .warnings
                .extend(misalignment(map.name(), raster, &returns, &self.settings));
        }
        let fewest = evaluation.deltas.iter().map(|delta| delta.blocks).min();
        if let Some(blocks) = fewest.filter(|&blocks| blocks < FEW_BLOCKS) {
            evaluation.warnings.push(format!(
                "some intervals rest on few blocks of cells ({blocks}), so they are likely too \
                 narrow; use a recording whose last part covers more of the map"
            ));
        }
        evaluation.agreement = agreement.map(|agreement| agreement.share);
        evaluation.verdict = summary::verdict(&evaluation);
        let mut warnings = Vec::from_iter(evaluation.warnings.drain(..).map(Warning::from));
        warnings.extend(agreement.and_then(|it| it.warning(&self.settings, Shell::Command)));
        if agreement.is_some_and(|agreement| agreement.is_ruined) {
            evaluation.verdict = summary::NO_VERDICT.into();
        } else if let Some(misfit) = misfit {
            evaluation.verdict = summary::NO_VERDICT.into();
            let refine = || Cure::refine(&self.settings, Shell::Command);
            warnings.push(Warning {
                finding: format!(
                    "the held-out scans contradict the map of the others, so their labels are \
                     wrong: their agreement with it is {:.2}",
                    misfit.share
                ),
                cures: Vec::from_iter((!self.settings.refine).then(refine)),
                otherwise: "use --end to stop before them".into(),
                stamp: self.test().first().map(|posed| posed.scan.stamp),
            });
        }
        evaluation.warnings = warnings.iter().map(Warning::to_string).collect();
        evaluation.warnings_with_cures = warnings;
        Ok(evaluation)
    }
}

impl Run<'_> {
    fn begin(&self) -> Evaluation {
        let Trial { settings, grid, .. } = self.trial;
        let corner = settings.lattice().corner(grid.min);
        Evaluation {
            verdict: String::new(),
            agreement: None,
            results: Vec::new(),
            deltas: Vec::new(),
            warnings: self.trial.warnings.clone(),
            warnings_with_cures: Vec::new(),
            data: Data {
                train_scans: self.trial.training().len(),
                test_scans: self.trial.test().len(),
                resolution: settings.resolution,
                rows: grid.height(),
                cols: grid.width(),
                origin: [corner.x, corner.y],
                labelled_cells: self.labels.cells.len(),
                labelled_occupied: self.labels.obstacles().count(),
            },
            merge_conflict: Vec::new(),
            gap: Vec::new(),
            reliability: Vec::new(),
            error_curves: Vec::new(),
            pictures: Pictures::default(),
            settings: settings.clone(),
            protocol: self.trial.protocol.clone(),
        }
    }

    /// Maps each part from empty and merges them in order. Also returns each merge's conflicts.
    fn map(&self, backends: &[Backend], splits: usize) -> Result<(Mapper, Vec<f64>), TrialError> {
        let Self { trial, lineup, .. } = self;
        // Merging may copy all of a part, so a part gets half of the room.
        let map_part = |index| {
            let scans = trial.protocol.part(trial.training(), index, splits);
            map_scans(
                &scans,
                &trial.settings,
                backends,
                Room::now().divided(splits.min(2)),
                self.progress,
            )
        };
        let mut merged = map_part(0)?;
        let mut conflicts = Vec::new();
        for index in 1..splits {
            let part = map_part(index)?;
            let pairs = merged.views().zip(part.views());
            let dempster = pairs.skip(lineup.steps[3]).take(1);
            conflicts
                .extend(dempster.flat_map(|(a, b)| MergeConflict::between(a, b, &self.labels)));
            match merged.merge(&part) {
                Err(MergeError::TooLarge(skip)) => return Err(skip.into()),
                merge => merge.expect("the parts have the same settings"),
            }
        }
        Ok((merged, conflicts))
    }

    /// The maps to score, by name, Bayes first. Foreign maps have no splits, so they enter once.
    fn entrants<'a>(&'a self, views: &[MapView<'a>], foreign: bool) -> Vec<(&'a str, Map<'a>)> {
        let scored = views[..self.lineup.scored].iter();
        let mut maps: Vec<_> = scored.map(|&v| (v.name(), Map::Fused(v))).collect();
        if foreign {
            let names = self.trial.maps.iter().map(|map| map.name());
            maps.extend(names.zip(self.foreign.iter().map(Map::Foreign)));
        }
        maps
    }

    fn score(
        &self,
        bayes: MapView,
        maps: &[(&str, Map)],
        splits: usize,
        evaluation: &mut Evaluation,
    ) -> Result<(), TrialError> {
        let baseline = Sample::new(Map::Fused(bayes), &self.labels);
        for (index, &(name, map)) in maps.iter().enumerate() {
            let sample = Sample::new(map, &self.labels);
            let score = sample.score(name, splits, bayes, &self.trial.settings);
            if sample.cells().any(|(p, _)| !(0.0..=1.0).contains(&p)) {
                return Err(TrialError::Entrant {
                    name: name.to_owned(),
                    problem: "it reads a probability outside 0 to 1; correct its `read`".into(),
                });
            } else if score.metrics.scored_cells == 0 {
                return Err(self.nothing_decided(index, name));
            }
            evaluation.results.push(score);
            if index > 0 {
                let pair = [&baseline, &sample];
                let deltas = Pairing::deltas(name, splits, pair, &self.trial.protocol);
                evaluation.deltas.extend(deltas);
            }
            (self.progress)(self.trial.training().len() / maps.len());
        }
        Ok(())
    }

    fn nothing_decided(&self, entrant: usize, name: &str) -> TrialError {
        let labelled = self.labels.cells.len();
        if entrant == 0 {
            return TrialError::no_overlap(labelled);
        }
        let advice = if entrant < self.lineup.scored {
            "check its sensor model"
        } else {
            "check its origin and resolution, and that it is in the frame of the recording's poses"
        };
        TrialError::Entrant {
            name: name.to_owned(),
            problem: format!("it decides none of the {labelled} labelled cells; {advice}"),
        }
    }

    fn analyse(&self, views: &[MapView], maps: &[(&str, Map)], evaluation: &mut Evaluation) {
        let Self { lineup, labels, .. } = self;
        let steps = lineup
            .steps
            .map(|i| Sample::new(Map::Fused(views[i]), labels));
        for metric in Pairing::METRICS {
            // Every step is taken on the cells of the whole gap, so the parts add up to it.
            let pairing = Pairing::new(metric, &steps[0], &steps[3]);
            for (cause, step) in gap::CAUSES.into_iter().zip(steps.windows(2)) {
                let estimate = pairing.delta(&step[0], &step[1], &self.trial.protocol);
                evaluation.gap.extend(estimate.map(|estimate| GapPart {
                    metric,
                    cause,
                    estimate,
                }));
            }
        }
        evaluation
            .reliability
            .extend(maps.iter().map(|&(name, map)| Reliability {
                backend: name.to_owned(),
                bins: reliability(Sample::new(map, labels).cells()),
            }));

        let mut with_ignorance = views[..lineup.scored].to_vec();
        with_ignorance.retain(|view| {
            let mut readings = labels.cells.iter().filter_map(|l| view.read(l.cell));
            readings.any(|reading| reading.ignorance > 0.0)
        });
        let signals = with_ignorance.iter().map(|&view| (view, Signal::Ignorance));
        let signals = signals.chain([
            (views[lineup.counter], Signal::Count),
            (views[0], Signal::Probability),
        ]);
        evaluation.error_curves = signals
            .map(|(view, signal)| ErrorCurve::new(view, signal, &self.reached))
            .collect();
        evaluation.pictures = Pictures::new(maps, &with_ignorance, labels);
    }
}
