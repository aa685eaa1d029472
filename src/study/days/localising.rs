//! One day's trial of the localiser, as `occfuse localize` runs it.

use std::sync::Arc;

use rand::RngExt;

use super::Knowledge;
use crate::edits::Grid;
use crate::grid::Pose;
use crate::map_files::SiteMap;
use crate::settings::Settings;
use crate::sim::lidar::Lidar;
use crate::sim::sites::{Day, STEP};
use crate::sim::{Random, gaussian};
use crate::slam::{Finder, Input, Locator};
use crate::study::comparison::Measure;
use crate::study::paths::mean;

pub(super) const METHOD: &str = "To localise, it drives 40 m from a random place with drifting \
    odometry and no first pose. Localised is the share of its scans with a confident pose within \
    0.5 m, Error the mean distance of those from the truth, and Wrong the share with a confident \
    pose that is farther off.";

const METRES: f64 = 40.0;
const RIGHT: f64 = 0.5;

pub(super) const MEASURES: [Measure; 2] = [
    Measure {
        key: "localised",
        title: "Localised",
        margin: 0.02,
        higher_is_better: true,
    },
    Measure {
        key: "position_error",
        title: "Error, m",
        margin: 0.005,
        higher_is_better: false,
    },
];
pub(super) const WRONG: (&str, &str, usize) = ("wrong", "Wrong", 4);

/// Each scan as the localiser gets it, and its true pose.
pub(super) struct Trial(Vec<(Input, Pose)>);

impl Trial {
    pub fn new(day: &mut Day, lidar: &Lidar, random: &mut Random) -> Self {
        let scans = day.drive(
            random.random_range(0.0..day.length()),
            (METRES / STEP) as usize,
            lidar,
            random,
        );
        let (mut odometry, mut last) = (Pose::default(), scans[0].pose);
        let input = |mut posed: crate::mapping::PosedScan| {
            let truth = posed.pose;
            let step = std::mem::replace(&mut last, truth).inverse() * truth;
            let (ahead, turn) = (1.02 * step.position().x, 1.04 * step.yaw());
            odometry = odometry
                * Pose::planar(
                    ahead + gaussian(random, 0.004),
                    step.position().y,
                    turn + gaussian(random, 0.004),
                );
            posed.pose = odometry;
            let input = Input {
                stamp: posed.scan.stamp,
                posed,
                base: odometry,
                base_frame: "base_link".into(),
                has_odometry: true,
            };
            (input, truth)
        };
        Self(scans.into_iter().map(input).collect())
    }

    pub fn figures(&self, known: &Knowledge, settings: &Settings) -> [(&'static str, f64); 3] {
        let site = SiteMap {
            lattice: settings.lattice(),
            cells: known.latest.clone(),
            always: known.layers.as_ref().map(|[always, _]| Grid {
                lattice: settings.lattice(),
                cells: always.clone(),
            }),
            warnings: Vec::new(),
        };
        let mut finder = Finder::new(Arc::new(site.index(settings).unwrap_or_default()));
        let mut locator = Locator::new(settings, false);
        let mut errors = Vec::new();
        for (input, truth) in &self.0 {
            locator.push(input);
            let jobs = locator.jobs();
            if !jobs.is_empty() {
                locator.update(finder.work(jobs));
            }
            let sure = locator.newest().filter(|it| it.is_sure);
            errors.extend(sure.map(|it| it.pose.position().distance(truth.position())));
        }
        let (right, wrong): (Vec<_>, Vec<_>) = errors.into_iter().partition(|it| *it <= RIGHT);
        let share = |errors: &[f64]| errors.len() as f64 / self.0.len() as f64;
        [
            (MEASURES[0].key, share(&right)),
            (MEASURES[1].key, mean(right)),
            (WRONG.0, share(&wrong)),
        ]
    }
}
