//! Following the floor under a sensor from cloud to cloud, where tf does not say where it is.
//!
//! Each cloud gives the slope of the ground next to the robot. A base that rolls keeps its height
//! above that ground, so only a plane at that height counts: a kerb or the floor beside a ramp does
//! not. A base is carried once the poses show it rise or sink without driving up or down a slope.
//! The floor may then also be where it was last seen in the map.

use nalgebra::Vector3;

use super::estimate::Surfaces;
use super::plane::Plane;
use crate::grid::Pose;
use crate::mapping::Points;

/// The floor is looked for within these metres of where it is expected.
const GATE: f64 = 0.08;
/// A base that has been lifted or lowered by these metres is carried. It must be found out well
/// before the floor leaves the gate.
const CARRIED: f64 = GATE / 3.0;
/// The share of their weight that earlier clouds keep in judging which expectation is the better.
const MEMORY: f64 = 0.9;

/// A sensor at the time of one cloud.
pub(super) struct Stance {
    /// The sensor and its base in the map frame.
    pub sensor: Pose,
    pub base: Pose,
    /// The sensor above the floor, if the base is at its usual height and upright.
    pub usual: Pose,
    /// The same if the floor is level in the map.
    pub level: Pose,
}

#[derive(Default)]
pub(super) struct Tracker {
    base: Option<Pose>,
    /// The floor's normal in the base's frame, when it was first seen.
    up: Option<Vector3<f64>>,
    /// The metres by which the base has risen other than by driving, since a cloud last showed it
    /// at its usual height.
    lift: f64,
    is_carried: bool,
    /// The frame on the floor in the map, and the sensor's height above it, when it was last seen.
    seen: Option<(Pose, f64)>,
    /// The metres by which the poses have lately foretold the sensor's height better than the
    /// height before did. Poses whose height drifts do not.
    lead: f64,
}

impl Tracker {
    /// Notes a pose of the base.
    pub fn note(&mut self, base: Pose) {
        let Some((before, up)) = self.base.replace(base).zip(self.up) else {
            return;
        };
        let step = Vector3::from(base.translation()) - Vector3::from(before.translation());
        let rise = |pose: &Pose| step.dot(&turned(pose, up));
        let rises = [step.z, rise(&before), rise(&base)];
        let (least, most) = (
            rises.into_iter().fold(f64::MAX, f64::min),
            rises.into_iter().fold(f64::MIN, f64::max),
        );
        self.lift += least.max(0.0) + most.min(0.0);
        self.is_carried |= self.lift.abs() > CARRIED;
    }

    /// The sensor's pose above the floor, which slopes by up to `max_slope` radians.
    pub fn mount(&mut self, points: &Points, stance: &Stance, max_slope: f64) -> Pose {
        let upright = if self.is_carried {
            &stance.level
        } else {
            &stance.usual
        };
        let usual = Plane::under(&stance.usual, upright);
        let (posed, before) = match self.seen.filter(|_| self.is_carried) {
            Some((floor, depth)) => (
                Plane::under(&(floor.inverse() * stance.sensor), upright),
                depth,
            ),
            None => (usual, usual.depth),
        };
        let nearby = Surfaces::new(points, upright).nearby(usual.depth.min(posed.depth) / 2.0);
        let is_expected = |plane: &Plane| {
            let is_near = |depth: &f64| (plane.depth - depth).abs() < GATE;
            plane.slope() <= max_slope && [usual.depth, posed.depth, before].iter().any(is_near)
        };
        let Some(found) = nearby.plane(is_expected) else {
            return if self.lead > 0.0 {
                posed.mount(upright)
            } else {
                stance.usual
            };
        };
        let mount = found.mount(upright);
        let floor = stance.sensor * mount.inverse();
        let error = |depth: f64| (found.depth - depth).abs();
        self.lead = MEMORY * self.lead + error(before) - error(posed.depth);
        self.seen = Some((floor, found.depth));
        if error(usual.depth) < CARRIED / 2.0 {
            self.lift = 0.0;
        }
        self.up
            .get_or_insert_with(|| turned(&(stance.base.inverse() * floor), Vector3::z()));
        if nearby.prefers(&found, &usual) {
            mount
        } else {
            stance.usual
        }
    }
}

/// A direction of a child frame in its parent.
fn turned(pose: &Pose, direction: Vector3<f64>) -> Vector3<f64> {
    nalgebra::Matrix3::from(pose.axes()) * direction
}
