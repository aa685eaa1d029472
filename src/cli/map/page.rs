//! The page of `occfuse slam`.

use std::path::{Path, PathBuf};

use super::drives::Drive;
use crate::cli::view::file_name;
use crate::files::{FileError, Staged, initial_pose_flag};
use crate::grid::Pose;
use crate::mapping::Mapper;
use crate::slam::site::Site;
use crate::view::{self, Candidate, MapPage, Sheet, Story, Warning};

/// Tells of the site's drives, and of this run's recordings. `warnings` are about none of them.
pub(super) fn story(site: &Site, recordings: &[Drive], warnings: &[String]) -> Story {
    let mut story = Story {
        is_of_a_run: true,
        warnings: warnings.iter().cloned().map(Warning::from).collect(),
        ..Story::default()
    };
    for sections in site.drives().chunk_by(|a, b| a.is_one_drive_with(b)) {
        let (first, mut drive) = (&sections[0], view::Drive::default());
        drive.name.clone_from(&first.name);
        drive.after = sections.iter().flat_map(|it| it.poses().poses).collect();
        drive.after.sort_by_key(|(stamp, _)| *stamp);
        let is_its = |it: &&Drive| {
            let start = it.refined.as_ref().map(|it| it.start);
            first.is_new() && file_name(&it.path) == first.name && start == Some(first.start)
        };
        if let Some(recording) = recordings.iter().find(is_its) {
            recording.refined.iter().for_each(|it| it.tell(&mut drive));
            story
                .warnings
                .extend(recording.warnings.iter().map(|it| Warning {
                    drive: story.drives.len(),
                    ..it.finding.clone().into()
                }));
        }
        story
            .drives
            .extend((!drive.after.is_empty()).then_some(drive));
    }
    let candidates = recordings
        .iter()
        .flat_map(|it| &it.apart)
        .flat_map(|it| &it.candidates);
    story
        .candidates
        .extend(candidates.map(|&[x, y, yaw]| Candidate {
            pose: Pose::planar(x, y, yaw),
            flags: initial_pose_flag([x, y, yaw]),
        }));
    story
}

/// Writes the page of `map`, which is saved as `state`.
pub(super) fn write(
    path: PathBuf,
    state: &Path,
    map: &Mapper,
    story: Story,
) -> Result<PathBuf, FileError> {
    let unedited = map.view().grid(&[]);
    let unedited = unedited.ok_or_else(|| FileError::new(&path, "the map is empty"))?;
    let name = state.file_stem().unwrap_or_default().to_string_lossy();
    let mut page = MapPage::new(state, &unedited, Sheet::of_mapper(&name, map, &unedited));
    page.edits = map.edits.as_deref().cloned().unwrap_or_default();
    page.story = story;
    Staged::commit(vec![page.stage(&path)?]).map(|_| path)
}
