//! What the tracker remembers of each lidar.

use std::collections::VecDeque;

use super::odometry::{Calibration, Hint, Record};
use crate::slam::matching::Outline;
use crate::slam::planar::{Pose2, place};

/// How many of a lidar's key scans are asked whether a point has moved in.
const VIEWS: usize = 6;
/// The share of a scene that must change between two key scans for it to count as restless.
const RESTLESS: f64 = 0.12;
/// What is left of the unrest after each key scan.
const FADE: f64 = 0.96;
/// A lidar is covered if this share of its points has come within these metres of it.
const COVERED: (f64, f64) = (0.8, 1.0);

/// A key scan with all of its points.
#[derive(Clone, Debug)]
pub(super) struct View {
    pub outline: Outline,
    pub pose: Pose2,
    pub hint: Hint,
}

impl View {
    /// The share of a later scan that has appeared in empty space, and that of this one that has gone.
    pub fn changes(&self, later: &Outline, pose: &Pose2) -> [f64; 2] {
        let relative = self.pose.inv_mul(pose);
        [
            self.outline.share_seen_through(later, &relative),
            later.share_seen_through(&self.outline, &relative.inverse()),
        ]
    }
}

#[derive(Clone, Debug)]
pub(super) struct Lidar {
    /// The pose and the hint of its latest scan.
    pub pose: Pose2,
    pub hint: Hint,
    /// The motion between its last two scans.
    pub step: Pose2,
    /// The fit of its recent scans.
    pub usual_fit: f64,
    pub calibration: Calibration,
    pub record: Record,
    /// The largest share of the scene that changed from one key scan to the next, fading with each.
    pub unrest: f64,
    /// Whether the scans alone have determined every motion since its latest key scan.
    pub is_determined: bool,
    /// Whether its latest scan showed only what stood close around it.
    is_covered: bool,
    /// Its latest key scans, newest last.
    pub views: VecDeque<View>,
}

impl Lidar {
    pub fn new(pose: Pose2, hint: Hint) -> Self {
        Self {
            pose,
            hint,
            step: Pose2::identity(),
            usual_fit: 0.8,
            calibration: Calibration::default(),
            record: Record::default(),
            unrest: 0.0,
            is_determined: false,
            is_covered: false,
            views: VecDeque::new(),
        }
    }

    /// Whether much of the scene has lately changed, as when beams strike the ground or a crowd.
    pub fn is_restless(&self) -> bool {
        self.unrest > RESTLESS
    }

    /// Whether a new scan shows only a cloth or a crowd, which has closed in where space was empty.
    pub fn note_cover(&mut self, outline: &Outline) -> bool {
        let most = COVERED.0 * outline.samples.len() as f64;
        let points = outline.samples.iter().map(|sample| sample.position());
        let near = points.filter(|point| point.norm() < COVERED.1);
        let has_closed_in = || {
            let last = self.views.back();
            last.is_some_and(|last| last.changes(outline, &self.pose)[0] > COVERED.0 / 2.0)
        };
        self.is_covered = near.count() as f64 > most && (self.is_covered || has_closed_in());
        self.is_covered
    }

    /// Takes its latest scan as a key scan, and returns the points of it that stand still. What
    /// stands where the lidar lately saw empty space is moving, and no landmark.
    pub fn add_view(&mut self, outline: Outline) -> Outline {
        if let Some(last) = self.views.back().filter(|_| self.is_determined)
            && let Some(reported) = last.hint.motion_to(self.hint)
        {
            self.calibration
                .add(&reported, &last.pose.inv_mul(&self.pose));
        }
        self.is_determined = true;
        let changes = self
            .views
            .back()
            .map(|last| last.changes(&outline, &self.pose));
        self.unrest = changes
            .iter()
            .flatten()
            .sum::<f64>()
            .max(FADE * self.unrest);

        let earlier = self
            .views
            .iter()
            .map(|view| (&view.outline, view.pose.inv_mul(&self.pose)));
        let earlier: Vec<_> = earlier.collect();
        let mut still = outline.clone();
        still.samples.retain(|sample| {
            let point = sample.position();
            let mut saw_past = earlier
                .iter()
                .filter(|(view, pose)| view.sees_through(place(pose, point)));
            saw_past.nth(1).is_none()
        });
        self.views.push_back(View {
            outline,
            pose: self.pose,
            hint: self.hint,
        });
        if self.views.len() > VIEWS {
            self.views.pop_front();
        }
        still
    }
}
