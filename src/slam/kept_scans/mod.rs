//! The scans of a live map, kept so that it can be drawn again when their poses move.

mod placement;
mod stored;
#[cfg(test)]
mod tests;

use std::collections::{HashSet, VecDeque};

use crate::grid::Pose;
use crate::intake::seconds;
use crate::mapping::{Mapper, PosedScan, Skip, Stamp};
use crate::settings::Settings;
use crate::slam::site::PlacedScan;
use placement::ScanPoses;
pub(crate) use placement::{Anchor, Corrections, KeptScan, Placement};
use stored::Stored;

/// A robot is parked while it stays within this [`shift`] of one pose.
const PARKED_WITHIN: f64 = 0.05;
/// When one stop has this many scans, every second of the older half is forgotten.
const MOST_PARKED: usize = 512;
/// A redraw leaves checkpoints this many scans before its end, since the newest move most often.
const CHECKPOINT_AGES: [usize; 3] = [8192, 2048, 256];
/// Once the scans take this many bytes, the ranges of further ones are packed, in steps of at most
/// this share of a cell.
const EXACT_BYTES: usize = 16_000_000;
const COARSEST_STEP: f64 = 0.04;
/// Scans are moved and drawn this many at a time.
const BATCH: usize = 256;
/// Conflict has faded from its layer after this many half-lives.
const FADED: f64 = 8.0;
/// The poses of the base's scans are thinned to stay below this number.
const MOST_FIXED_POSES: usize = 200_000;
/// Of the scans that pass the memory limit, one is watched every so many metres.
const WATCH_SPACING: f64 = 1.0;
/// Metres from the robot at which a turn is measured as a shift.
const LEVER: f64 = 5.0;

impl KeptScan {
    fn drawn(&self) -> Option<ScanPoses> {
        self.placement.apply(&self.recorded_poses())
    }

    fn stamped_pose(&self) -> Option<(Stamp, Pose)> {
        Some((self.stamp, self.drawn()?.body))
    }
}

/// Metres by which a robot's surroundings move when its pose changes from one to the other.
fn shift(from: &Pose, to: &Pose) -> f64 {
    from.distance(to) + LEVER * from.angle_to(to)
}

/// The same for the sweep of a scan. It is infinite if the scan is withdrawn, or comes back.
fn shift_of_scan(from: Option<ScanPoses>, to: Option<ScanPoses>) -> f64 {
    let end = |poses: &ScanPoses| poses.end.unwrap_or(poses.start);
    match (from, to) {
        (Some(from), Some(to)) => shift(&from.start, &to.start).max(shift(&end(&from), &end(&to))),
        (None, None) => 0.0,
        _ => f64::INFINITY,
    }
}

/// A new map, and how many scans did not fit into it.
pub(crate) struct Redrawn {
    pub map: Mapper,
    pub refused: Vec<Skip>,
}

/// A map as a fixed base, and the scans that came after it.
pub(crate) struct KeptScans {
    base: Mapper,
    fixed_poses: Vec<(Stamp, Pose)>,
    /// The anchor, recorded poses and placement of some scans that the memory limit has put in the base.
    watched: Vec<(Anchor, ScanPoses, Placement)>,
    /// In order.
    scans: VecDeque<Stored>,
    next_number: u64,
    /// In order, each the base with all scans before a number.
    checkpoints: Vec<(u64, Mapper)>,
    /// Where the robot stands, and the number of its first scan there.
    stop: (Pose, u64),
    settings: Settings,
    bytes: usize,
    most_bytes: usize,
    /// Whether some scans have become part of the base, or are clouds, which no site stores.
    is_partial: bool,
}

impl KeptScans {
    /// `earlier` are the poses of the scans in the base, as far as they are known.
    pub fn new(mut base: Mapper, earlier: Vec<(Stamp, Pose)>, most_bytes: usize) -> Self {
        let settings = base.settings().clone();
        configure(&mut base, &settings, false);
        Self {
            base,
            fixed_poses: earlier,
            scans: VecDeque::new(),
            next_number: 0,
            watched: Vec::new(),
            checkpoints: Vec::new(),
            stop: Default::default(),
            settings,
            bytes: 0,
            most_bytes,
            is_partial: false,
        }
    }

    /// Redraws use these settings from here on.
    pub fn reconfigure(&mut self, settings: Settings) {
        configure(&mut self.base, &settings, false);
        self.settings = settings;
    }

    pub fn len(&self) -> usize {
        self.scans.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn has_scans(&self) -> bool {
        self.len() > 0 || self.is_partial
    }

    /// Whether [`placed`](Self::placed) gives all that it takes to draw the scans again.
    pub fn is_whole(&self) -> bool {
        !self.is_partial
    }

    /// The scans of the SLAM that are on the map.
    pub fn placed(&self) -> impl Iterator<Item = PlacedScan> {
        self.scans.iter().filter_map(|stored| {
            Some(PlacedScan {
                keyframe: stored.scan.anchor as usize,
                posed: stored.corrected()?,
                base: stored.scan.stamped_pose()?,
                may_be_rounded: true,
            })
        })
    }

    /// Adds the newest scan. Past the memory limit, the oldest become part of the base.
    pub fn push(&mut self, scan: KeptScan) {
        if self.next_number == 0 {
            // A trajectory has one pose for each time, and a simulator's time begins again.
            self.fixed_poses.retain(|(stamp, _)| *stamp < scan.stamp);
        }
        if shift(&self.stop.0, &scan.body) > PARKED_WITHIN {
            self.stop = (scan.body, self.next_number);
        }
        self.is_partial |= scan.recorded.scan.cloud.is_some();
        let coarsest = COARSEST_STEP * self.settings.resolution;
        let stored = Stored::new(
            self.next_number,
            scan,
            (self.bytes > EXACT_BYTES).then_some(coarsest),
        );
        self.bytes += stored.bytes();
        self.scans.push_back(stored);
        self.next_number += 1;
        self.thin_out_the_stop();
        while self.bytes > self.most_bytes {
            self.fix_oldest();
        }
    }

    /// Makes all scans part of the base, for when their anchors lose their meaning.
    pub fn fix_all(&mut self) {
        (0..self.len()).for_each(|_| self.fix_oldest());
        self.watched.clear();
    }

    /// Leaves only the base.
    pub fn forget_all(&mut self) {
        (self.scans, self.bytes, self.checkpoints) = Default::default();
    }

    fn fix_oldest(&mut self) {
        let Some(stored) = self.scans.pop_front() else {
            return;
        };
        let (number, scan) = (stored.number, &stored.scan);
        (self.bytes, self.is_partial) = (self.bytes - stored.bytes(), true);
        self.checkpoints.retain(|(next, _)| *next > number);
        let is_near =
            |(_, poses, _): &(_, ScanPoses, _)| poses.body.distance(&scan.body) < WATCH_SPACING;
        if !self.watched.last().is_some_and(is_near) {
            self.watched
                .push((scan.anchor, scan.recorded_poses(), scan.placement));
        }
        // A scan that is refused here was refused by the live map too, and counted there.
        if stored
            .corrected()
            .is_some_and(|posed| self.base.insert(&posed).is_ok())
        {
            self.fixed_poses.extend(scan.stamped_pose());
            self.base.pack_if_due();
        }
        if self.fixed_poses.len() >= MOST_FIXED_POSES {
            self.fixed_poses = self.fixed_poses.iter().copied().step_by(2).collect();
        }
    }

    fn thin_out_the_stop(&mut self) {
        let first = self.index_of(self.stop.1);
        if self.len() - first < MOST_PARKED {
            return;
        }
        // Each lidar keeps every second of its own scans.
        let mut kept_its_last = HashSet::new();
        for (index, stored) in self.scans.split_off(first).into_iter().enumerate() {
            let lidar = &stored.scan.recorded.scan.frame;
            if index < MOST_PARKED / 2 && kept_its_last.remove(lidar) {
                self.bytes -= stored.bytes();
            } else {
                kept_its_last.insert(lidar.clone());
                self.scans.push_back(stored);
            }
        }
    }

    fn index_of(&self, number: u64) -> usize {
        self.scans.partition_point(|stored| stored.number < number)
    }

    /// The map with every scan at its new pose, unless none has moved by more than `tolerance`
    /// metres.
    pub fn redraw(&mut self, corrections: &Corrections, tolerance: f64) -> Option<Redrawn> {
        let has_moved = |scan: &KeptScan| {
            let new = corrections(scan.anchor).filter(|new| *new != scan.placement);
            let new = new.map(|new| new.apply(&scan.recorded_poses()));
            new.is_some_and(|new| shift_of_scan(scan.drawn(), new) > tolerance)
        };
        let first_moved = self
            .scans
            .iter()
            .find(|stored| has_moved(&stored.scan))?
            .number;
        self.checkpoints.retain(|(next, _)| *next <= first_moved);
        let (next, mut map) = match self.checkpoints.last_mut() {
            Some((next, map)) => (*next, map.snapshot()),
            None => (0, self.base.snapshot()),
        };
        let mut drawn = self.index_of(next);
        for Stored { scan, .. } in self.scans.range_mut(drawn..) {
            scan.placement = corrections(scan.anchor).unwrap_or(scan.placement);
        }

        let mut refused = Vec::new();
        let ends = CHECKPOINT_AGES.map(|age| self.len().saturating_sub(age));
        for end in ends {
            if end > drawn {
                refused.extend(self.draw(&mut map, drawn..end));
                map.pack();
                self.checkpoints
                    .push((self.scans[end].number, map.snapshot()));
                drawn = end;
            }
        }
        refused.extend(self.draw(&mut map, drawn..self.len()));
        configure(&mut map, &self.settings, true);
        self.keep_checkpoints_before(ends);
        if refused
            .iter()
            .any(|skip| matches!(skip, Skip::TooManyCells | Skip::MemoryFull))
        {
            self.checkpoints.clear();
        }
        Some(Redrawn { map, refused })
    }

    /// Keeps only the newest checkpoint up to each of these scans.
    fn keep_checkpoints_before(&mut self, indices: [usize; CHECKPOINT_AGES.len()]) {
        let wanted = indices.map(|index| {
            let numbers = self.checkpoints.iter().map(|(next, _)| *next);
            numbers
                .filter(|next| *next <= self.scans[index].number)
                .max()
        });
        self.checkpoints
            .retain(|(next, _)| wanted.contains(&Some(*next)));
    }

    /// The most metres by which scans that have passed the memory limit ought to move, and cannot.
    pub fn error_of_base(&self, corrections: &Corrections) -> f64 {
        let error = |(anchor, poses, drawn): &(Anchor, ScanPoses, Placement)| {
            let (old, new) = (drawn.apply(poses)?, corrections(*anchor)?.apply(poses)?);
            Some(shift_of_scan(Some(old), Some(new)))
        };
        self.watched.iter().filter_map(error).fold(0.0, f64::max)
    }

    /// The last few scans, in the map frame.
    pub fn newest(&self, count: usize) -> impl Iterator<Item = PosedScan> {
        let newest = self.scans.range(self.len().saturating_sub(count)..);
        newest.filter_map(Stored::corrected)
    }

    /// Gives the reason for each scan that does not fit. Conflict takes several times as long as
    /// the rest, so it is worked out only where it has not faded since.
    fn draw(&self, map: &mut Mapper, indices: std::ops::Range<usize>) -> Vec<Skip> {
        let stamp = |index: usize| self.scans[index].scan.stamp;
        let mut refused = Vec::new();
        for start in indices.clone().step_by(BATCH) {
            let end = indices.end.min(start + BATCH);
            let age = seconds(stamp(self.len() - 1).saturating_sub(stamp(end - 1)));
            configure(
                map,
                &self.settings,
                age < FADED * self.settings.conflict_half_life,
            );
            for posed in self.scans.range(start..end).filter_map(Stored::corrected) {
                refused.extend(map.insert(&posed).err());
                map.pack_if_due();
            }
        }
        refused
    }

    /// The body's pose in the map frame at each scan, the base's included.
    pub fn trajectory(&self) -> impl Iterator<Item = (Stamp, Pose)> {
        let kept = self
            .scans
            .iter()
            .filter_map(|stored| stored.scan.stamped_pose());
        self.fixed_poses.iter().copied().chain(kept)
    }
}

fn configure(map: &mut Mapper, settings: &Settings, with_conflict: bool) {
    let mut settings = settings.clone();
    settings.conflict &= with_conflict;
    if settings != *map.settings() {
        // The live map takes or refuses the same settings, and reports it.
        let _ = map.reconfigure(settings);
    }
}
