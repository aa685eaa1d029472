//! The page of `occfuse localize`.

use std::path::Path;

use super::view::file_name;
use crate::edits::Grid;
use crate::files::{FileError, Staged};
use crate::grid::{Point, Pose};
use crate::intake::agreement::Returns;
use crate::map_files::{EditedMap, SiteMap};
use crate::mapping::{PosedScan, Stamp};
use crate::recording::Localisation;
use crate::settings::Settings;
use crate::view::{Candidate, Change, ChangeKind, Drive, MapPage, Sheet, Story, Warning};

/// The agreement is taken of one scan in this many nanoseconds.
const INTERVAL: Stamp = 500_000_000;

/// How well the scans agree with the map over time.
#[derive(Default)]
pub(super) struct Timeline(Vec<(Stamp, f64)>);

impl Timeline {
    /// `frame` is the pose, on the map, of the frame in which the scan is posed.
    pub fn watch(
        &mut self,
        stamp: Stamp,
        posed: &PosedScan,
        frame: Pose,
        site: &SiteMap,
        settings: &Settings,
    ) {
        if self
            .0
            .last()
            .is_some_and(|(last, _)| stamp.saturating_sub(*last) < INTERVAL)
        {
            return;
        }
        let mut placed = posed.clone();
        (placed.pose, placed.end_pose) =
            (frame * posed.pose, posed.end_pose.map(|end| frame * end));
        let votes = Returns::of(&placed, settings).votes(site.lattice, |cell| site.cells.get(cell));
        if let all @ 1.. = votes.iter().sum::<usize>() {
            self.0.push((stamp, 1.0 - votes[0] as f64 / all as f64));
        }
    }
}

pub(super) fn story(
    recording: &Path,
    found: &Localisation,
    timeline: Timeline,
    warnings: Vec<Warning>,
) -> Story {
    let mut agreement = timeline.0;
    // Poses that were withdrawn later have no row.
    agreement.retain(|(stamp, _)| {
        found
            .trajectory
            .binary_search_by_key(stamp, |row| row.0)
            .is_ok()
    });
    let drive = Drive {
        name: file_name(recording),
        after: found.trajectory.clone(),
        calibration: found.findings.clone(),
        agreement,
        ..Drive::default()
    };
    let changes = found.disagreements.iter().map(|it| Change {
        kind: ChangeKind::Changed,
        place: Point::new(it.position.x, it.position.y),
        radius: (it.metres as f64).sqrt(),
        size: format!("about {} m of surface", it.metres),
    });
    let candidates = found.candidates.iter().map(|it| Candidate {
        pose: it.pose,
        flags: it.flags(),
    });
    let refusal = found
        .refusal
        .iter()
        .flat_map(|text| text.split(" These places").next());
    Story {
        is_of_a_run: true,
        drives: vec![drive],
        warnings: refusal
            .map(|text| text.to_owned().into())
            .chain(warnings)
            .collect(),
        notes: found.notes.clone(),
        changes: changes.collect(),
        candidates: candidates.collect(),
    }
}

/// The page with the map's edits, so that saving from it takes none of them back.
pub(super) fn stage(map: &Path, story: Story, path: &Path) -> Result<Staged, FileError> {
    let EditedMap {
        unedited, edits, ..
    } = EditedMap::open(map, None)?;
    let Grid { lattice, cells } = &unedited;
    let mut page = MapPage::new(
        map,
        &unedited,
        vec![Sheet::new(&file_name(map), *lattice, cells)],
    );
    page.title = format!("{} on {}", story.drives[0].name, page.title);
    (page.edits, page.story) = (crate::edits::Edits::clone(&edits), story);
    page.stage(path)
}
