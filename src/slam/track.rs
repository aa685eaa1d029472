//! Poses over time, to be read between and a little beyond their samples.

use nalgebra::UnitComplex;

use super::planar::{Pose2, Twist, coordinates};

/// Samples closer than this many seconds count as one.
const SAME_TIME: f64 = 1e-3;

/// Each sample is a time with x, y and a heading that does not wrap around.
#[derive(Clone, Debug, Default)]
pub(crate) struct Track(Vec<(f64, Twist)>);

impl Track {
    pub fn insert(&mut self, time: f64, pose: &Pose2) {
        let index = self.0.partition_point(|(at, _)| *at < time - SAME_TIME);
        if self
            .0
            .get(index)
            .is_some_and(|(at, _)| *at <= time + SAME_TIME)
        {
            return;
        }
        let mut sample = coordinates(pose);
        if let Some((_, near)) = self.0.get(index.saturating_sub(1)) {
            sample.z = near.z + UnitComplex::new(near.z).angle_to(&pose.rotation);
        }
        self.0.insert(index, (time, sample));
    }

    pub fn forget_before(&mut self, time: f64) {
        self.0.drain(..self.0.partition_point(|(at, _)| *at < time));
    }

    /// A cubic Hermite spline through the samples, which goes on straight for up to half a second
    /// at each end. An empty track is at the origin.
    pub fn at(&self, time: f64) -> Twist {
        let samples = &self.0;
        let next = samples.partition_point(|(at, _)| *at <= time);
        if samples.len() < 2 {
            return samples.first().map_or(Twist::zeros(), |only| only.1);
        } else if next == 0 || next == samples.len() {
            let end = next.saturating_sub(1);
            return samples[end].1 + self.slope(end) * (time - samples[end].0).clamp(-0.5, 0.5);
        }
        let ((start, from), (end, to)) = (samples[next - 1], samples[next]);
        let (length, chord) = (end - start, to - from);
        let share = (time - start) / length;
        let [leaving, arriving] = [next - 1, next].map(|it| self.slope(it) * length - chord);
        from + (chord + (leaving * (1.0 - share) - arriving * share) * (1.0 - share)) * share
    }

    pub fn pose_at(&self, time: f64) -> Pose2 {
        let at = self.at(time);
        Pose2::new(at.xy(), at.z)
    }

    /// The slope of the parabola through a sample and its neighbours.
    fn slope(&self, index: usize) -> Twist {
        let secant = |first: usize| {
            let (from, to) = (self.0.get(first)?, self.0.get(first + 1)?);
            Some(((to.1 - from.1) / (to.0 - from.0), to.0 - from.0))
        };
        match (index.checked_sub(1).and_then(secant), secant(index)) {
            (Some((before, first)), Some((after, second))) => {
                (before * second + after * first) / (first + second)
            }
            (before, after) => before.or(after).map_or(Twist::zeros(), |only| only.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::slam::planar::pose2;

    #[test]
    fn a_steady_acceleration_is_read_exactly_through_many_turns() {
        let at = |time: f64| Twist::new(time * time, -time, 2.0 * time + 0.5 * time * time);
        let mut track = Track::default();
        for time in [0.0, 0.3, 0.9, 0.5, 1.2, 1.6, 2.0, 2.3, 2.6] {
            track.insert(time, &pose2(at(time).x, at(time).y, at(time).z));
        }
        for time in [0.3, 0.42, 1.0, 2.2] {
            assert!((track.at(time) - at(time)).norm() < 1e-9);
        }
    }
}
