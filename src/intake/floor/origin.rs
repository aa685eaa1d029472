//! Where the beams start of a cloud that comes in the frame of the robot's body.
//!
//! Drivers and filters move clouds there, and the message then no longer names the sensor. But a
//! sensor sees only one point in each direction, and a spinning one only at a few elevations. So its
//! frame is the one from which the points have the fewest elevations, and the fewest lie behind others.

use std::collections::HashMap;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::FLOOR_FOUND;
use crate::grid::Pose;
use crate::intake::{Findings, TfTree, frame_roles};
use crate::mapping::{Cloud, Points, PosedScan, Stamp};

/// About this many points are looked at. Fewer than the second figure say nothing.
const SAMPLE: (usize, usize) = (30_000, 100);
/// The most frames that are tried.
const MOST_FRAMES: usize = 32;
/// Points are in the same direction within these radians of bearing and of elevation.
const DIRECTION: [f64; 2] = [0.008, 0.004];
/// A point is hidden if it is this many times as far as another, plus these metres.
const BEHIND: (f64, f64) = (1.1, 0.05);
/// This share of hidden points is chance, and no sensor has as many as the second.
const HIDDEN: (f64, f64) = (0.002, 0.15);

/// For each body frame: the number of the tree's links when it was judged, and its sensor's frame.
#[derive(Default)]
pub(super) struct Origins(HashMap<String, (usize, Option<String>)>);

impl Origins {
    /// Moves a cloud that is in a body frame to the frame of its sensor, if tf has that.
    pub fn bring_to_sensor(
        &mut self,
        posed: &mut PosedScan,
        (tree, stamp): (&TfTree, Stamp),
        findings: &mut Findings,
    ) {
        let body = &posed.scan.frame;
        let Some(points) = posed
            .scan
            .points()
            .filter(|_| frame_roles::is_body(body) && tree.has_frame(body))
        else {
            return;
        };
        let links = tree.link_count();
        if self.0.get(body).is_none_or(|known| known.0 != links)
            && points.positions.len() >= SAMPLE.1
        {
            let sensor = find_sensor(points, body, (tree, stamp), findings);
            self.0.insert(body.clone(), (links, sensor));
        }
        if let Some((_, Some(sensor))) = self.0.get(body)
            && let Ok(mount) = tree.lookup(body, sensor, stamp)
            && let Some(Cloud::Points(points)) = posed.scan.cloud.as_mut().map(Arc::make_mut)
        {
            points.placement = mount.inverse() * points.placement;
            posed.pose = posed.pose * mount;
            posed.end_pose = posed.end_pose.map(|end| end * mount);
            posed.scan.frame.clone_from(sensor);
        }
    }
}

fn find_sensor(
    points: &Points,
    body: &str,
    (tree, stamp): (&TfTree, Stamp),
    findings: &mut Findings,
) -> Option<String> {
    let own = View::of(points, &Pose::default());
    let is_on_the_robot = |frame: &&str| tree.lineage(frame).into_iter().any(frame_roles::is_body);
    let mut frames: Vec<_> = tree.frames().filter(is_on_the_robot).collect();
    frames.sort_by_key(|frame| {
        (
            std::cmp::Reverse(frame_roles::sensor_likeness(frame)),
            *frame,
        )
    });
    let judged = frames.into_iter().take(MOST_FRAMES).filter_map(|frame| {
        let mount = tree.lookup(body, frame, stamp).ok()?;
        Some((View::of(points, &mount), frame))
    });
    let best = judged.min_by_key(|(view, _)| view.hidden + view.elevations);
    let sensor = best
        .filter(|(view, _)| view.is_far_better_than(&own))
        .map(|(_, frame)| frame);
    let cure = findings.shell.spell("sensor_frame", "FRAME");
    if let Some(sensor) = sensor {
        findings.note(FLOOR_FOUND, sensor, || {
            format!("the clouds come in {body}, and their beams are taken to start at {sensor}; if that is not the sensor, give {cure}")
        });
    } else if own.hidden_share() > HIDDEN.1 {
        findings.note("cloud_origin", body, || {
            format!(
                "the clouds come in {body}, but no sensor there could have seen {:.0}% of their points, \
                 so the floor may be drawn as an obstacle. Add the sensor's mount to tf and give {cure}, \
                 or map each sensor's own topic",
                100.0 * own.hidden_share()
            )
        });
    }
    sensor.map(String::from)
}

/// A sample of a cloud's points, as seen from one frame.
struct View {
    points: usize,
    hidden: usize,
    elevations: usize,
}

impl View {
    fn of(points: &Points, mount: &Pose) -> Self {
        let placement = mount.inverse() * points.placement;
        let beam = |position: &[f32; 3]| {
            let [x, y, z] = placement.carry(position.map(f64::from));
            let reach = x.hypot(y);
            let angles = [y.atan2(x), z.atan2(reach)];
            (
                [0, 1].map(|i| (angles[i] / DIRECTION[i]).round() as i32),
                reach.hypot(z),
            )
        };
        let stride = (points.positions.len() / SAMPLE.0) | 1;
        let beams: Vec<_> = points.positions.iter().step_by(stride).map(beam).collect();
        let mut nearest = FxHashMap::default();
        for &(direction, range) in &beams {
            let nearest = nearest.entry(direction).or_insert(range);
            *nearest = range.min(*nearest);
        }
        let is_hidden =
            |(direction, range): &&(_, f64)| *range > BEHIND.0 * nearest[direction] + BEHIND.1;
        let elevations: FxHashSet<_> = nearest.keys().map(|[_, elevation]| *elevation).collect();
        Self {
            points: beams.len(),
            hidden: beams.iter().filter(is_hidden).count(),
            elevations: elevations.len(),
        }
    }

    fn is_far_better_than(&self, other: &Self) -> bool {
        let hides_less = other.hidden_share() > HIDDEN.0 && 2 * self.hidden < other.hidden;
        hides_less || (self.hidden <= other.hidden && 2 * self.elevations < other.elevations)
    }

    fn hidden_share(&self) -> f64 {
        self.hidden as f64 / self.points as f64
    }
}
