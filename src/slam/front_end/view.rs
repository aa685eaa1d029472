//! What has changed between two scans, as told by the space that each saw to be empty.

use std::collections::VecDeque;
use std::ops::Range;

use crate::slam::parameters::MOVER_SIZE;
use crate::slam::planar::{Pose2, transform};
use crate::slam::scan::{FilteredScan, Surfel, Visibility};

/// A change that is small enough to be a person or a door counts as at most this many points.
const SMALL_CHANGE: usize = 4;

/// A scan with all of its points, at its pose.
#[derive(Clone, Debug)]
pub(super) struct View {
    pub pose: Pose2,
    pub surfels: Vec<Surfel>,
    objects: Vec<Range<usize>>,
    pub visibility: Visibility,
    /// Which of the points are no landmarks. It is empty until that is known.
    pub is_moving: Vec<bool>,
}

/// The shares of the points of two views that lie in the other's empty space.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Changes {
    /// Those of the later view, and those of the earlier.
    pub appeared: f64,
    pub vanished: f64,
}

impl Changes {
    pub fn total(self) -> f64 {
        self.appeared + self.vanished
    }
}

impl View {
    pub fn new(scan: &FilteredScan, pose: Pose2) -> Self {
        Self {
            pose,
            surfels: scan.surfels.clone(),
            objects: scan.objects.clone(),
            visibility: Visibility::new(scan.positions()),
            is_moving: Vec::new(),
        }
    }

    /// For each point of another view, whether this one saw past it.
    fn sees_through(&self, other: &Self) -> impl Iterator<Item = bool> {
        let relative = self.pose.inv_mul(&other.pose).cast();
        let is_passed = move |it: &Surfel| {
            self.visibility
                .sees_through(transform(&relative, it.position))
        };
        other.surfels.iter().map(is_passed)
    }

    /// What has changed in a later view, less what a few moving objects explain.
    pub fn changes(&self, other: &Self) -> Changes {
        let share = |seer: &Self, seen: &Self| {
            let is_change =
                |(index, is_passed)| is_passed && seen.is_moving.get(index) != Some(&true);
            let is_changed: Vec<_> = seer.sees_through(seen).enumerate().map(is_change).collect();
            let count = |points: Range<usize>| is_changed[points].iter().filter(|it| **it).count();
            let explained = seen
                .objects
                .iter()
                .map(|object| count(object.clone()).saturating_sub(SMALL_CHANGE));
            (count(0..is_changed.len()) - explained.sum::<usize>()) as f64
        };
        let points = self.surfels.len().midpoint(other.surfels.len());
        let [appeared, vanished] =
            [share(self, other), share(other, self)].map(|it| it / points.max(1) as f64);
        Changes { appeared, vanished }
    }
}

/// Marks the points of a scan that are no landmarks. What comes nearer stands where earlier views
/// saw empty space, and what moves away stands just behind where they saw a surface that has gone.
pub(super) fn moving_points(
    scan: &FilteredScan,
    view: &View,
    earlier: &VecDeque<View>,
) -> Vec<bool> {
    let mut appeared = vec![0_u8; scan.surfels.len()];
    let mut vanished = Visibility::per_sector(f32::NEG_INFINITY);
    for old in earlier.iter().rev().step_by(2) {
        for (count, is_passed) in appeared.iter_mut().zip(old.sees_through(view)) {
            *count += u8::from(is_passed);
        }
        let relative = view.pose.inv_mul(&old.pose).cast();
        let points = old
            .surfels
            .iter()
            .map(|surfel| transform(&relative, surfel.position));
        for point in points.filter(|point| view.visibility.sees_through(*point)) {
            for sector in Visibility::sectors_around(point) {
                vanished[sector] = vanished[sector].max(point.norm());
            }
        }
    }
    let recedes = |it: &Surfel| {
        it.position.norm() < vanished[Visibility::sector(it.position)] + MOVER_SIZE / 2.0
    };
    let mut is_moving: Vec<_> = appeared
        .iter()
        .zip(&scan.surfels)
        .map(|(count, it)| *count > 1 || recedes(it))
        .collect();
    for object in &scan.objects {
        let has_changed = |&index: &usize| appeared[index] > 0 || is_moving[index];
        if 4 * object.clone().filter(has_changed).count() > object.len() {
            is_moving[object.clone()].fill(true);
        }
    }
    is_moving
}
