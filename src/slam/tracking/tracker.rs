//! The tracker: scans go in one at a time, and poses and key scans come out.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::lidar::{Lidar, View};
use super::locate::{Locator, MIN_POINTS, Status};
use super::odometry::{Hint, trust};
use crate::slam::matching::{Match, Outline, Surfaces};
use crate::slam::planar::{Information, Pose2, information, is_near, separation, weakened};

/// A lidar's scan becomes a key scan after so many metres or radians.
const KEY_SPACING: f64 = 0.3;
/// How many key scans of each lidar make the local map, for up to four lidars.
const LOCAL_KEYS: usize = 30;
/// How many scans in a row may be unsure before tracking is lost.
const PATIENCE: usize = 10;
/// Tracking drifts so many times faster where the scene keeps changing, as on rough ground.
const RESTLESS_DRIFT: f64 = 4.0;
/// The most lidars that are remembered at a time.
const MAX_LIDARS: usize = 32;

/// The tracker's input.
#[derive(Clone, Debug)]
pub(crate) struct Observation {
    /// Any number that tells this lidar from the others.
    pub lidar: u64,
    pub outline: Outline,
    /// Must be finite.
    pub hint: Hint,
}

/// A scan that the map is built from. One is taken whenever a lidar has moved or turned enough.
#[derive(Clone, Debug)]
pub(crate) struct KeyScan {
    pub outline: Arc<Outline>,
    /// Its pose in the tracker's frame.
    pub pose: Pose2,
    /// `None` if tracking starts anew here.
    pub link: Option<Link>,
}

/// How a key scan is tied to the one before.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub information: Information,
    /// The metres and radians that the robot moved between the two, added up, and counted several
    /// times where tracking drifts faster.
    pub driven: f64,
}

/// A pose relative to a key scan, which follows when loops move that scan.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Anchor {
    /// Key scans count from 0, in the order in which they were taken.
    pub key: usize,
    pub offset: Pose2,
}

/// The tracker's answer to one scan.
#[derive(Clone, Debug)]
pub(crate) struct Tracked {
    /// The lidar in the tracker's frame, which starts as that of the hints, is smooth and drifts.
    pub pose: Pose2,
    /// `None` until a scan has had enough points to start a map.
    pub anchor: Option<Anchor>,
    pub status: Status,
    /// Whether the surfaces leave a direction open, as along a bare corridor.
    pub is_degenerate: bool,
    /// The scan as a new key scan, which the graph must be given.
    pub key: Option<KeyScan>,
}

/// The latest scan that was unsure.
#[derive(Clone, Copy, Debug, Default)]
struct Doubt {
    lidar: u64,
    points: usize,
    /// The scans of other sensors that it has outweighed.
    outweighed: usize,
}

impl Doubt {
    /// A camera finds a wall that fits wherever the robot is, so only a scan with about as many points
    /// can settle it, unless its own lidar has fallen silent.
    fn outweighs(&mut self, lidar: u64, points: usize) -> bool {
        self.outweighed += 1;
        lidar != self.lidar && 2 * points < self.points && self.outweighed <= 3 * PATIENCE
    }
}

/// Places each scan on the surfaces of the latest key scans. Its memory is bounded.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tracker {
    /// The pose and the hint of the latest scan of any lidar.
    latest: Option<(Pose2, Hint)>,
    lidars: BTreeMap<u64, Lidar>,
    local_keys: VecDeque<KeyScan>,
    surfaces: Surfaces,
    keys_taken: usize,
    /// How many of the latest scans were unsure.
    unsure: usize,
    doubt: Doubt,
}

impl Tracker {
    pub fn track(&mut self, observation: Observation) -> Tracked {
        let Observation {
            lidar: id,
            mut outline,
            hint,
        } = observation;
        let mut lidar = self
            .lidars
            .remove(&id)
            .unwrap_or_else(|| Lidar::new(self.carried(hint), hint));
        let unmoved = self.carried(lidar.hint);
        let motion = lidar
            .hint
            .motion_to(hint)
            .map(|motion| lidar.calibration.correct(&motion));
        let is_covered = lidar.note_cover(&outline);
        let is_outweighed = self.unsure > 0 && self.doubt.outweighs(id, outline.samples.len());
        if is_covered || is_outweighed {
            outline.samples.clear();
        }
        let locator = Locator {
            surfaces: &self.surfaces,
            outline: &outline,
            lidar: &lidar,
            unmoved,
            motion,
            was_unsure: self.unsure > 0,
        };
        let (found, mut status) = locator.locate();
        if is_covered && status == Status::Coasting {
            status = Status::Covered;
        }
        let has_points = outline.samples.len() >= MIN_POINTS;
        let is_degenerate = found.is_degenerate();

        if let Some(motion) = motion.filter(|_| status == Status::Matched) {
            lidar.record.add(&motion, &unmoved.inv_mul(&found.pose));
        }
        let is_unsure = status == Status::Unsure;
        if is_unsure && !is_outweighed {
            self.unsure += 1;
            self.doubt = Doubt {
                lidar: id,
                points: outline.samples.len(),
                outweighed: 0,
            };
        } else if !is_unsure {
            self.unsure = 0;
        }
        self.latest = Some((found.pose, hint));
        lidar.step = if is_unsure {
            Pose2::identity()
        } else {
            lidar.pose.inv_mul(&found.pose)
        };
        (lidar.pose, lidar.hint) = (found.pose, hint);
        if has_points && !is_unsure && !lidar.views.is_empty() {
            lidar.usual_fit += 0.2 * (found.fit - lidar.usual_fit);
        }
        lidar.is_determined &= status == Status::Matched && !is_degenerate;
        if self.unsure > PATIENCE && has_points {
            (status, self.unsure) = (Status::Restarted, 0);
            self.local_keys.clear();
            self.lidars
                .values_mut()
                .chain([&mut lidar])
                .for_each(|lidar| lidar.views.clear());
        }

        // New ground is taken in sooner, but never by a robot that stands still.
        let spacing = KEY_SPACING * if found.fit < 0.6 { 0.3 } else { 1.0 };
        let is_close = |view: &View| is_near(&view.pose, &found.pose, spacing, spacing);
        let is_key =
            has_points && status != Status::Unsure && !lidar.views.back().is_some_and(is_close);
        let key = is_key.then(|| self.add_key(&mut lidar, outline, &found));
        if self.lidars.len() >= MAX_LIDARS {
            self.lidars.pop_first();
        }
        self.lidars.insert(id, lidar);
        let anchor = |key: &KeyScan| Anchor {
            key: self.keys_taken - 1,
            offset: key.pose.inv_mul(&found.pose),
        };
        Tracked {
            pose: found.pose,
            anchor: self.local_keys.back().map(anchor),
            status,
            is_degenerate,
            key,
        }
    }

    /// By how many radians a lidar seems turned from the mount that its hints assume. `None` until
    /// the robot has driven far enough to tell.
    pub fn mount_error(&self, lidar: u64) -> Option<f64> {
        self.lidars.get(&lidar)?.calibration.mount_error()
    }

    /// Whether a lidar seems upside down from the mount that its hints assume. Its map is then a
    /// mirror image.
    pub fn is_mirrored(&self, lidar: u64) -> bool {
        let lidar = self.lidars.get(&lidar);
        lidar.is_some_and(|lidar| lidar.calibration.is_mirrored())
    }

    /// A hint in the tracker's frame, as the latest scan relates the two.
    fn carried(&self, hint: Hint) -> Pose2 {
        let carry = |(pose, latest): (Pose2, Hint)| pose * latest.pose().inv_mul(&hint.pose());
        let carried = self.latest.map_or(hint.pose(), carry);
        // Rounding would otherwise build up in the length of the rotation.
        Pose2::new(carried.translation.vector, carried.rotation.angle())
    }

    fn add_key(&mut self, lidar: &mut Lidar, outline: Outline, found: &Match) -> KeyScan {
        let lidars = self.lidars.len() + 1;
        let last = lidar.views.back().map_or(found.pose, |view| view.pose);
        let (metres, radians) = separation(&last, &found.pose);
        let hinted = match lidar.hint {
            Hint::Odometry(_) => trust(&last.inv_mul(&found.pose)),
            Hint::Mount(_) => information(0.3, 0.3),
        };
        // The local map has errors of its own, and more where the scene changes.
        let doubt = 1.0 + 10.0 * lidar.unrest;
        let drift = if lidar.is_restless() {
            RESTLESS_DRIFT
        } else {
            1.0
        };
        let link = Link {
            information: weakened(
                &(found.information + hinted),
                &information(0.005 * doubt, 0.001 * doubt),
            ),
            driven: (metres + radians) * drift / lidars as f64,
        };
        let key = KeyScan {
            outline: Arc::new(lidar.add_view(outline)),
            pose: found.pose,
            link: self.local_keys.back().map(|_| link),
        };
        self.keys_taken += 1;
        self.local_keys.push_back(key.clone());
        while self.local_keys.len() > LOCAL_KEYS * lidars.min(4) {
            self.local_keys.pop_front();
        }
        self.surfaces = Surfaces::new(self.local_keys.iter().map(|key| (&*key.outline, key.pose)));
        key
    }
}
