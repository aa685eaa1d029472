//! Odometry, corrected to pass through the key poses of a SLAM system.
//!
//! Between two key poses the robot keeps its recorded motion. What that motion misses the second
//! one by is spread along the way if it looks like drift, and otherwise made up in one step.

use crate::grid::Pose;
use crate::intake::seconds;
use crate::mapping::Stamp;

/// Stamps that have passed through a double, or through text, may be this far off.
const ROUNDING: Stamp = 100_000;
/// Drift is at most this much, and this share of the motion.
const DRIFT: (f64, f64) = (0.1, 0.5);
/// Key poses that miss the odometry's motion by this much more than drift have leapt.
const LEAP: f64 = 1.0;
/// A SLAM system that takes no key pose in this many metres has stopped.
const UNCORRECTED_METRES: f64 = 5.0;

/// A body's poses in order of time.
pub(crate) type StampedPoses = Vec<(Stamp, Pose)>;

/// The odometry's frame in the map frame, over time.
#[derive(Clone, Debug, Default)]
pub(crate) struct OdometryCorrections {
    corrections: StampedPoses,
    /// Of the stretches from one key pose to the next, how many there are, and how many the
    /// odometry misses by more than drift or a jump explains.
    pub stretches: usize,
    pub contradictions: usize,
    /// The first key pose that has leapt, and by how many metres and radians.
    leap: Option<(Stamp, f64, f64)>,
}

impl OdometryCorrections {
    /// Both lists hold the poses of one body. Key poses outside the odometry's span are left out.
    pub fn new(keys: &[(Stamp, Pose)], odometry: &[(Stamp, Pose)]) -> Self {
        let with_odometry = |&(stamp, pose): &(Stamp, Pose)| {
            let recorded = interpolate(odometry, stamp)?;
            Some(Key {
                stamp,
                recorded,
                correction: pose * recorded.inverse(),
            })
        };
        let keys: Vec<_> = keys.iter().filter_map(with_odometry).collect();
        let mut result = Self::default();
        if let (Some(key), Some((start, _))) = (keys.first(), odometry.first()) {
            result
                .corrections
                .push((key.stamp.min(*start), key.correction));
        }
        for pair in keys.windows(2) {
            let [from, to] = [pair[0].stamp, pair[1].stamp];
            let after = odometry.partition_point(|(stamp, _)| *stamp <= from + ROUNDING);
            let between = odometry[after..]
                .iter()
                .take_while(|(stamp, _)| *stamp < to - ROUNDING);
            let mut way = vec![(from, pair[0].recorded)];
            way.extend(between.chain([&(to, pair[1].recorded)]));
            result.add_stretch(&way, pair[0].correction, pair[1].correction);
        }
        result
    }

    /// `way` runs from one key pose to the next, both included.
    fn add_stretch(&mut self, way: &[(Stamp, Pose)], before: Pose, after: Pose) {
        let (end, recorded_end) = way[way.len() - 1];
        let miss = motion(&(before * recorded_end), &(after * recorded_end));
        let steps: Vec<_> = way
            .windows(2)
            .map(|pair| motion(&pair[0].1, &pair[1].1))
            .collect();
        let length: f64 = steps.iter().sum();
        // A jump is a step far longer than the others, which the change of correction takes back.
        let is_jump = |&index: &usize| {
            let corrected = motion(&(before * way[index].1), &(after * way[index + 1].1));
            let others = (length - steps[index]) / (steps.len() - 1).max(1) as f64;
            miss > DRIFT.0 && steps[index] > 2.0 * others && steps[index] - corrected > miss / 2.0
        };
        let longest = (0..steps.len()).max_by(|&a, &b| steps[a].total_cmp(&steps[b]));
        self.stretches += 1;
        if let Some(jump) = longest.filter(is_jump) {
            self.corrections.push((way[jump + 1].0, after));
        } else if miss > DRIFT.0 + DRIFT.1 * length {
            self.contradictions += 1;
            if miss > LEAP + DRIFT.1 * length {
                let (from, to) = (before * recorded_end, after * recorded_end);
                self.leap
                    .get_or_insert((end, from.distance(&to), from.angle_to(&to)));
            }
        } else if length > 0.0 {
            let mut travelled = 0.0;
            for (&(stamp, recorded), step) in way[1..way.len() - 1].iter().zip(&steps) {
                travelled += step;
                let pose = (before * recorded).interpolate(&(after * recorded), travelled / length);
                self.corrections.push((stamp, pose * recorded.inverse()));
            }
        }
        self.corrections.push((end, after));
    }

    /// What shows that the system behind the topic `name` has been restarted or has stopped.
    pub fn faults(&self, odometry: &[(Stamp, Pose)], name: &str) -> Vec<String> {
        let leap = self.leap.map(|(stamp, metres, radians)| {
            format!(
                "the keyframe poses of {name} leap by {metres:.1} m and {:.0} degrees at {:.3} s, \
                 where the odometry does not. If the SLAM system began anew there, the map is \
                 wrong from then on",
                radians.to_degrees(),
                seconds(stamp)
            )
        });
        let end = self.corrections.last().and_then(|&(last, _)| {
            let metres = way_after(odometry, last);
            (metres > UNCORRECTED_METRES).then(|| {
                format!(
                    "the robot drives {metres:.0} m after the last keyframe pose of {name}, at \
                     {:.3} s, so the map keeps the odometry's drift from there",
                    seconds(last)
                )
            })
        });
        leap.into_iter().chain(end).collect()
    }

    /// The last key pose's correction holds for ever. `None` before the odometry begins, or if no
    /// key pose lies within it.
    pub fn at(&self, stamp: Stamp) -> Option<Pose> {
        let is_reached = |(from, _): &(Stamp, Pose)| *from <= stamp.saturating_add(ROUNDING);
        let count = self.corrections.partition_point(is_reached);
        Some(self.corrections[count.checked_sub(1)?].1)
    }
}

struct Key {
    stamp: Stamp,
    recorded: Pose,
    correction: Pose,
}

/// Metres and radians as one measure.
fn motion(from: &Pose, to: &Pose) -> f64 {
    from.distance(to) + from.angle_to(to)
}

/// The metres driven after a stamp, in strides that jitter does not lengthen.
fn way_after(poses: &[(Stamp, Pose)], stamp: Stamp) -> f64 {
    const STRIDE: f64 = 0.5;
    let mut way = Vec::from(&poses[poses.partition_point(|(at, _)| *at < stamp)..]);
    way.dedup_by(|next, last| next.1.is_near(&last.1, STRIDE));
    way.windows(2)
        .map(|pair| pair[0].1.distance(&pair[1].1))
        .sum()
}

fn interpolate(poses: &[(Stamp, Pose)], stamp: Stamp) -> Option<Pose> {
    let next = poses.partition_point(|(at, _)| *at < stamp.saturating_sub(ROUNDING));
    let &(to, end) = poses.get(next)?;
    if to.abs_diff(stamp) <= ROUNDING as u64 {
        return Some(end);
    }
    let (from, start) = poses[next.checked_sub(1)?];
    Some(start.interpolate(&end, stamp.abs_diff(from) as f64 / to.abs_diff(from) as f64))
}

#[cfg(test)]
mod tests {
    use super::*;

    const STEP: Stamp = 100_000_000;

    /// A weaving drive, which no interpolation between key poses follows.
    fn truth(step: i64) -> Pose {
        let along = step as f64 / 10.0;
        Pose::planar(along, 0.3 * (3.0 * along).sin(), 0.5 * (3.0 * along).cos())
    }

    fn stamped(steps: impl Iterator<Item = i64>, pose: impl Fn(i64) -> Pose) -> StampedPoses {
        steps.map(|step| (step * STEP, pose(step))).collect()
    }

    fn worst_error(keys: &[(Stamp, Pose)], odometry: impl Fn(i64) -> Pose) -> f64 {
        let corrections = OdometryCorrections::new(keys, &stamped(0..=100, &odometry));
        let corrected = |step| corrections.at(step * STEP).unwrap() * odometry(step);
        (0..=100)
            .map(|step| motion(&corrected(step), &truth(step)))
            .fold(0.0, f64::max)
    }

    #[test]
    fn exact_odometry_is_kept_between_and_beyond_the_key_poses() {
        let elsewhere = Pose::planar(5e5, 4e6, 2.0);
        let keys = stamped([15, 40, 83].into_iter(), truth);
        assert!(worst_error(&keys, |step| elsewhere * truth(step)) < 1e-6);
    }

    #[test]
    fn drift_is_spread_along_the_way() {
        let drifted = |step| Pose::planar(0.0, step as f64 / 100.0, 0.0) * truth(step);
        // Holding the earlier key pose's correction would be off by 0.19.
        assert!(worst_error(&stamped((0..=100).step_by(20), truth), drifted) < 0.03);
    }

    #[test]
    fn a_jump_of_the_odometry_is_taken_back_where_it_happened() {
        for jump in [41, 50, 60] {
            let offset = |step| Pose::planar(0.0, f64::from(step >= jump), 0.0);
            let keys = stamped((0..=100).step_by(20), truth);
            assert!(worst_error(&keys, |step| offset(step) * truth(step)) < 1e-6);
        }
    }

    #[test]
    fn a_system_that_begins_anew_or_stops_is_named() {
        let odometry = stamped(0..=100, truth);
        let faults =
            |keys: &[_]| OdometryCorrections::new(keys, &odometry).faults(&odometry, "/path");
        let keys = stamped((0..=100).step_by(10), truth);
        assert!(faults(&keys).is_empty());
        assert!(
            faults(&keys[..3])[0].contains("after the last keyframe pose of /path, at 2.000 s")
        );
        let anew = |step| truth(if step >= 50 { 50 } else { 0 }).inverse() * truth(step);
        let faults = faults(&stamped((0..=100).step_by(10), anew));
        assert!(
            faults.len() == 1 && faults[0].contains("leap by") && faults[0].contains("at 5.000 s")
        );
    }

    #[test]
    fn stamps_rounded_through_a_double_meet_their_scans() {
        let keys = [(-200, truth(0)), (100 * STEP + 200, truth(100))];
        assert!(worst_error(&keys, truth) < 1e-6);
        let outside = [(101 * STEP, truth(0))];
        assert!(
            OdometryCorrections::new(&outside, &stamped(0..=100, truth))
                .at(STEP)
                .is_none()
        );
    }
}
