//! The pose graph, which is plain data, and the optimisers that work on it.

mod bundle;
mod factors;
mod optimiser;
mod sparse;

use std::ops::Range;

pub(crate) use bundle::Bundle;
pub(crate) use optimiser::Problem;

use super::calibration::Calibration;
use super::planar::{Information, Pose2, Twist};
use super::scan::{FilteredScan, Visibility};
use super::track::Track;

/// Names a keyframe. A drive is one recording, or one run of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct KeyframeId {
    pub drive: u32,
    pub index: usize,
}

/// A scan that the map is built from. One is taken whenever a lidar has moved or turned enough.
#[derive(Clone, Debug)]
pub(crate) struct Keyframe {
    pub id: KeyframeId,
    pub sensor: usize,
    /// The scan's stamp in seconds, at which the graph's odometry is read.
    pub time: f64,
    /// The points that stand still, each with its place in the sweep.
    pub scan: FilteredScan,
    pub visibility: Visibility,
    /// The metres within which most of the points lie.
    pub reach: f64,
    /// The lidar in the front end's frame, and its velocity along its own axes.
    pub tracked: Pose2,
    pub velocity: Twist,
    pub has_odometry: bool,
    /// Whether it was taken although the robot had hardly moved since the last.
    pub is_parked: bool,
    /// What the surfaces say of the motion since the keyframe before. `None` if tracking starts
    /// anew here.
    pub link: Option<Information>,
    /// Whether the surfaces alone show that motion in every direction.
    pub is_determined: bool,
}

/// What the front end hands over with each keyframe.
#[derive(Clone, Debug)]
pub(crate) struct Delivery {
    pub keyframe: Keyframe,
    /// The odometry's poses around the keyframes, since the last delivery.
    pub odometry: Vec<(f64, Pose2)>,
    /// Each sensor's given mount and time offset.
    pub sensors: Vec<(Pose2, f64)>,
}

/// A measurement of one pose in the frame of another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Constraint {
    /// `None` stands for the frame of the fixed map.
    pub from: Option<usize>,
    pub to: usize,
    pub measured: Pose2,
    pub information: Information,
    /// Whether it comes from recognising a place, and so may be false.
    pub is_closure: bool,
}

/// Keyframes that constraints tie together. It is named by its first keyframe, and `None` is the
/// one that is tied to the fixed map.
pub(crate) type Component = Option<usize>;

/// The keyframes between two losses of tracking.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stretch {
    pub first: usize,
    pub component: Component,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct PoseGraph {
    pub keyframes: Vec<Keyframe>,
    /// Each keyframe's lidar at the middle of its sweep. Only poses of one component compare.
    pub poses: Vec<Pose2>,
    pub stretches: Vec<Stretch>,
    /// In order of the keyframe at which each was added.
    pub constraints: Vec<Constraint>,
    /// The pairs of keyframes whose motion the odometry measures, in order.
    pub odometry_links: Vec<[usize; 2]>,
    /// For each keyframe, how many times less the odometry that leads to it counts, as it may have slipped unseen.
    pub distrust: Vec<f64>,
    pub odometry: Track,
    pub calibration: Calibration,
}

impl PoseGraph {
    /// Adds a keyframe, and ties it to the one before and to the last one of its own sensor.
    pub fn push(&mut self, keyframe: Keyframe) {
        let to = self.keyframes.len();
        let motion_from = |from: usize| self.keyframes[from].tracked.inv_mul(&keyframe.tracked);
        let pose = to
            .checked_sub(1)
            .map(|last| self.poses[last] * motion_from(last));
        let pose = pose.unwrap_or(keyframe.tracked);
        self.poses
            .push(Pose2::new(pose.translation.vector, pose.rotation.angle()));
        match keyframe.link.zip(self.stretches.last()) {
            Some((information, stretch)) => {
                let earlier = (stretch.first..to)
                    .rev()
                    .take(4 * self.calibration.sensors());
                let own = earlier
                    .into_iter()
                    .find(|&it| self.keyframes[it].sensor == keyframe.sensor);
                for from in [to - 1].into_iter().chain(own.filter(|own| *own != to - 1)) {
                    self.constraints.push(Constraint {
                        from: Some(from),
                        to,
                        measured: motion_from(from),
                        information,
                        is_closure: false,
                    });
                    if keyframe.has_odometry && self.keyframes[from].has_odometry {
                        self.odometry_links.push([from, to]);
                    }
                }
            }
            None => self.stretches.push(Stretch {
                first: to,
                component: Some(to),
            }),
        }
        self.keyframes.push(keyframe);
        self.distrust.push(1.0);
    }

    fn stretch_index(&self, keyframe: usize) -> usize {
        self.stretches.partition_point(|it| it.first <= keyframe) - 1
    }

    /// The keyframes of the stretch that holds this one.
    pub fn stretch(&self, keyframe: usize) -> Range<usize> {
        let index = self.stretch_index(keyframe);
        let end = self
            .stretches
            .get(index + 1)
            .map_or(self.keyframes.len(), |next| next.first);
        self.stretches[index].first..end
    }

    pub fn component(&self, keyframe: usize) -> Component {
        self.stretches[self.stretch_index(keyframe)].component
    }

    /// Where a constraint puts its `to`.
    pub fn implied(&self, constraint: &Constraint) -> Pose2 {
        constraint
            .from
            .map_or(Pose2::identity(), |from| self.poses[from])
            * constraint.measured
    }

    /// Makes one component of the two that a constraint connects. The later one moves as a whole.
    pub fn join(&mut self, constraint: &Constraint) {
        let (from, to) = (
            constraint.from.and_then(|it| self.component(it)),
            self.component(constraint.to),
        );
        let shift = self.implied(constraint) * self.poses[constraint.to].inverse();
        let (stays, moves, shift) = if from < to {
            (from, to, shift)
        } else {
            (to, from, shift.inverse())
        };
        for index in (0..self.stretches.len()).filter(|_| stays != moves) {
            if self.stretches[index].component == moves {
                self.stretches[index].component = stays;
                let keyframes = self.stretch(self.stretches[index].first);
                self.poses[keyframes]
                    .iter_mut()
                    .for_each(|pose| *pose = shift * *pose);
            }
        }
    }

    /// Takes the keyframes from `first` on off the map, as a component of their own. The constraints
    /// that tied them to it stay in their places, and no longer count.
    pub fn cut(&mut self, first: usize) {
        let is_across =
            |from: Option<usize>, to: usize| to >= first && from.is_none_or(|from| from < first);
        for constraint in self
            .constraints
            .iter_mut()
            .filter(|it| is_across(it.from, it.to))
        {
            (constraint.information, constraint.is_closure) = (Information::zeros(), false);
        }
        self.odometry_links
            .retain(|&[from, to]| !is_across(Some(from), to));
        self.stretches.retain(|it| it.first < first);
        self.stretches.push(Stretch {
            first,
            component: Some(first),
        });
        self.keyframes[first].link = None;
    }

    /// Forgets the oldest keyframes, and every constraint that is no link.
    pub fn forget(&mut self, count: usize) {
        let mut kept = self.keyframes.split_off(count);
        *self = Self {
            odometry: std::mem::take(&mut self.odometry),
            calibration: std::mem::take(&mut self.calibration),
            ..Self::default()
        };
        if let Some(first) = kept.first_mut() {
            first.link = None;
            self.odometry.forget_before(first.time - 1.0);
        }
        kept.into_iter().for_each(|keyframe| self.push(keyframe));
    }

    /// Takes what the front end has delivered.
    pub fn receive(
        &mut self,
        Delivery {
            keyframe,
            odometry,
            sensors,
        }: Delivery,
    ) {
        odometry
            .iter()
            .for_each(|(time, pose)| self.odometry.insert(*time, pose));
        for (mount, time_offset) in &sensors[self.calibration.sensors()..] {
            self.calibration.add_sensor(mount, *time_offset);
        }
        self.push(keyframe);
    }

    /// Optimises all poses and the calibration.
    pub fn optimise(&mut self) {
        self.review_odometry();
        self.problem(0).solve(self, 1.0);
    }

    /// Estimates the calibration alone, for poses that are better than the constraints could make them.
    pub fn calibrate(&mut self) {
        Problem::new(
            Vec::new(),
            Vec::new(),
            self.determined_links().collect(),
            true,
        )
        .solve(self, 0.1);
    }

    /// The problem of moving the keyframes from `first` on. If that is all of them, the calibration
    /// is estimated too. The first keyframe of a component holds it in place.
    pub fn problem(&self, first: usize) -> Problem {
        let is_free = |&keyframe: &usize| self.component(keyframe) != Some(keyframe);
        let free = (first..self.poses.len()).filter(is_free).collect();
        // A constraint is added within a few places of its `to`.
        let is_near = |it: &&Constraint| it.to + 1000 >= first;
        let constraints = self
            .constraints
            .iter()
            .rev()
            .take_while(is_near)
            .filter(|it| it.to >= first);
        let links =
            &self.odometry_links[self.odometry_links.partition_point(|link| link[1] < first)..];
        Problem::new(
            free,
            constraints.copied().collect(),
            links.to_vec(),
            first == 0,
        )
    }
}
