//! Trajectories as TUM files.

use std::fmt::Write;

use crate::grid::Pose;
use crate::intake::Trajectory;
use crate::mapping::Stamp;

/// Lines of `time x y z qx qy qz qw`. Times have six decimals, or nine if they need them, and the
/// rest reads back exactly.
///
/// Times rise strictly, as evo demands: the rows are sorted, and one that shares its time with the
/// row before is dated [`Trajectory::REPEAT_STEP`] after it.
pub(crate) fn tum_text(trajectory: &[(Stamp, Pose)]) -> String {
    let mut trajectory = trajectory.to_vec();
    trajectory.sort_by_key(|(stamp, _)| *stamp);
    let mut earliest = Stamp::MIN;
    for (stamp, _) in &mut trajectory {
        *stamp = earliest.max(*stamp);
        earliest = stamp.saturating_add(Trajectory::REPEAT_STEP);
    }
    let is_coarse = trajectory.iter().all(|(stamp, _)| stamp % 1000 == 0);
    let (decimals, unit) = if is_coarse { (6, 1000) } else { (9, 1) };
    let mut text = String::new();
    for (stamp, pose) in &trajectory {
        let (sign, size) = (if *stamp < 0 { "-" } else { "" }, stamp.unsigned_abs());
        let (whole, fraction) = (size / 1_000_000_000, size % 1_000_000_000 / unit);
        let _ = write!(text, "{sign}{whole}.{fraction:0decimals$}");
        for value in pose.translation().into_iter().chain(pose.quaternion()) {
            let _ = write!(text, " {:?}", value + 0.0);
        }
        text.push('\n');
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stamps_rise_strictly_even_as_doubles() {
        let rows =
            [5000, 0, 0, 0, 5100].map(|late| (1_700_000_000_000_000_000 + late, Pose::default()));
        let text = tum_text(&rows);
        let time = |line: &str| line.split(' ').next().unwrap().parse::<f64>().unwrap();
        let times: Vec<_> = text.lines().map(time).collect();
        assert!(
            times.len() == 5 && times.is_sorted_by(|a, b| a < b),
            "{text}"
        );
        assert!(text.contains("1700000000.000005 "));
    }

    #[test]
    fn stamps_are_written_exactly() {
        let line = |stamp| tum_text(&[(stamp, Pose::planar(1.5, -0.0, 0.0))]);
        assert_eq!(
            line(976_052_955_000_198_000),
            "976052955.000198 1.5 0.0 0.0 0.0 0.0 0.0 1.0\n"
        );
        assert!(line(1_700_000_000_000_000_001).starts_with("1700000000.000000001 "));
        assert!(line(-500_000_000).starts_with("-0.500000 "));
    }
}
