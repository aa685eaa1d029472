//! How a map came about, as plain data in the map's frame.

use serde_json::{Value, json};

use crate::grid::{Point, Pose};
use crate::intake::seconds;
use crate::mapping::Stamp;

/// A path on the page has at most about this many points.
const MOST_POINTS: usize = 20_000;
/// A drive has no pose where its stamps pause for this many seconds, and for this many of its usual steps.
const GAP: (f64, i64) = (1.0, 10);

#[derive(Clone, Debug, Default)]
pub(crate) struct Story {
    /// Whether it holds what only the run knew, so that `occfuse view` must carry it on.
    pub is_of_a_run: bool,
    pub drives: Vec<Drive>,
    pub warnings: Vec<Warning>,
    /// Sentences that are no warnings.
    pub notes: Vec<String>,
    pub changes: Vec<Change>,
    pub candidates: Vec<Candidate>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Drive {
    pub name: String,
    /// The path as it was recorded. It may be empty.
    pub before: Vec<Point>,
    /// The poses on the map, with rising stamps.
    pub after: Vec<(Stamp, Pose)>,
    /// Where loops were closed.
    pub loops: Vec<Point>,
    /// What was calibrated, a sentence each.
    pub calibration: Vec<String>,
    /// The share of the returns that agree with the map, from 0 to 1, with rising stamps.
    pub agreement: Vec<(Stamp, f64)>,
}

/// One with a stamp and no place is marked where the robot was at that time.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Warning {
    pub text: String,
    pub place: Option<Point>,
    pub stamp: Option<Stamp>,
    /// The index of the drive whose clock the stamp is on.
    pub drive: usize,
}

impl From<String> for Warning {
    /// Takes the first time and place that the text names, as "stamp 12.5" and "x = 1 m, y = 2 m".
    fn from(text: String) -> Self {
        let number_after = |words: &str| {
            text.split(words).skip(1).find_map(|rest| {
                let mut digits = rest.split(|it: char| !it.is_ascii_digit() && !"-.".contains(it));
                digits.next()?.trim_end_matches('.').parse::<f64>().ok()
            })
        };
        let place = number_after("x = ").zip(number_after("y = "));
        Self {
            place: place.map(|(x, y)| Point::new(x, y)),
            stamp: number_after("stamp ").map(|seconds| (seconds * 1e9) as Stamp),
            drive: 0,
            text,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum ChangeKind {
    Added,
    Removed,
    /// Something differs, but not known in which way.
    Changed,
}

#[derive(Clone, Debug)]
pub(crate) struct Change {
    pub kind: ChangeKind,
    pub place: Point,
    /// The radius of its ring on the map, in metres.
    pub radius: f64,
    /// Its size in words, such as "0.4 m²".
    pub size: String,
}

/// A pose at which the robot may have started, with the flags that choose it.
#[derive(Clone, Debug)]
pub(crate) struct Candidate {
    pub pose: Pose,
    pub flags: String,
}

impl Story {
    /// `earlier` is the result of this function for a run. If there is one, it stands in for this
    /// story, and only gets this one's warnings as well.
    pub(super) fn json(&self, earlier: Option<Value>) -> Value {
        let warning = |it: &Warning| {
            json!({
                "text": it.text,
                "place": it.place.map(pair),
                "time": it.stamp.map(seconds),
                "drive": it.drive,
            })
        };
        let change = |it: &Change| {
            let kind = format!("{:?}", it.kind).to_lowercase();
            json!({"kind": kind, "place": pair(it.place), "radius": it.radius, "size": it.size})
        };
        let candidate = |it: &Candidate| {
            json!({
                "place": pair(it.pose.position()),
                "yaw": it.pose.yaw(),
                "flags": it.flags,
            })
        };
        let mut story = earlier.unwrap_or_else(|| {
            json!({
                "is_of_a_run": self.is_of_a_run,
                "drives": Vec::from_iter(self.drives.iter().map(Drive::json)),
                "warnings": [],
                "notes": self.notes,
                "changes": Vec::from_iter(self.changes.iter().map(change)),
                "candidates": Vec::from_iter(self.candidates.iter().map(candidate)),
            })
        });
        if let Some(warnings) = story["warnings"].as_array_mut() {
            // Those about the map's files are found anew each time.
            warnings.retain(|it| it["is_of_a_run"] == true);
            for mut entry in self.warnings.iter().map(warning) {
                entry["is_of_a_run"] = self.is_of_a_run.into();
                warnings.push(entry);
            }
        }
        story
    }
}

impl Drive {
    fn json(&self) -> Value {
        let stride = |count: usize| count.div_ceil(MOST_POINTS).max(1);
        let row = |(stamp, pose): &(Stamp, Pose)| {
            let [x, y] = pair(pose.position());
            [seconds(*stamp), x, y, pose.yaw()].map(thousandths)
        };
        let thinned = |stretch: &[(Stamp, Pose)]| {
            let (last, others) = stretch.split_last().expect("no stretch is empty");
            let rows = others
                .iter()
                .step_by(stride(self.after.len()))
                .chain([last]);
            Vec::from_iter(rows.map(row))
        };
        let before = self.before.iter().step_by(stride(self.before.len()));
        let agreement = self.agreement.iter().step_by(stride(self.agreement.len()));
        json!({
            "name": self.name,
            "before": Vec::from_iter(before.copied().map(pair)),
            "stretches": Vec::from_iter(self.stretches().map(thinned)),
            "loops": Vec::from_iter(self.loops.iter().copied().map(pair)),
            "calibration": self.calibration,
            "agreement": Vec::from_iter(agreement.map(|&(stamp, share)| [seconds(stamp), share].map(thousandths))),
        })
    }

    /// The poses between the gaps.
    fn stretches(&self) -> impl Iterator<Item = &[(Stamp, Pose)]> {
        let step = |a: &(Stamp, Pose), b: &(Stamp, Pose)| b.0.saturating_sub(a.0);
        let mut steps = Vec::from_iter(self.after.windows(2).map(|it| step(&it[0], &it[1])));
        steps.sort_unstable();
        // A log's stamps come in bursts, so the median step may be next to nothing.
        let usual = steps.get(steps.len() * 9 / 10).copied().unwrap_or(0);
        let longest = seconds(usual.saturating_mul(GAP.1)).max(GAP.0);
        self.after
            .chunk_by(move |a, b| seconds(step(a, b)) <= longest)
    }
}

fn thousandths(value: f64) -> f64 {
    (value * 1e3).round() / 1e3
}

fn pair(point: Point) -> [f64; 2] {
    [point.x, point.y].map(thousandths)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_warning_is_marked_at_the_time_and_the_place_that_it_names() {
        let text = "its stamp is odd from 2.0 s (stamp 12.5), near x = -1.5 m, y = 3.";
        let warning = Warning::from(text.to_owned());
        assert_eq!(warning.stamp, Some(12_500_000_000));
        assert_eq!(warning.place, Some(Point::new(-1.5, 3.0)));
        assert_eq!(Warning::from("no scan fits".to_owned()).place, None);
    }

    #[test]
    fn a_long_path_is_thinned_but_keeps_the_ends_of_its_gaps() {
        let steps = (0..50_000).chain(60_000..110_000);
        let drive = Drive {
            after: steps
                .map(|step| (step * 100_000_000, Pose::default()))
                .collect(),
            ..Drive::default()
        };
        let stretches: Vec<Vec<[f64; 4]>> =
            serde_json::from_value(drive.json()["stretches"].take()).unwrap();
        let ends = stretches
            .iter()
            .map(|rows| [rows[0][0], rows[rows.len() - 1][0]]);
        assert_eq!(Vec::from_iter(ends), [[0.0, 4999.9], [6000.0, 10999.9]]);
        assert!(stretches.concat().len() <= MOST_POINTS + 2);
    }

    #[test]
    fn a_runs_warnings_are_carried_on_and_those_about_files_are_not() {
        let story = |is_of_a_run, text: &str| Story {
            is_of_a_run,
            warnings: vec![text.to_owned().into()],
            ..Story::default()
        };
        let mut told = story(true, "lost").json(None);
        for text in ["painted", "moved"] {
            told = story(false, text).json(Some(told));
        }
        let texts = told["warnings"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| &it["text"]);
        assert_eq!(Vec::from_iter(texts), ["lost", "moved"]);
    }
}
