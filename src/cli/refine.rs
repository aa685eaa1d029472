//! What `--refine` adds to a command: a progress bar, the trajectory and a picture of it.

use std::path::{Path, PathBuf};

use anyhow::ensure;

use super::terminal;
use crate::map_files::{Names, PATH_PICTURE, SavedMap, TRAJECTORY, paths_png};
use crate::mapping::Mapper;
use crate::recording::{Refinement, Scans};

/// Mends the poses now, with a progress bar, if the settings ask for it.
pub(super) fn run(scans: &mut Scans) -> anyhow::Result<()> {
    let bar = std::cell::OnceCell::new();
    Ok(scans.refine(&|done, total| {
        let bar = bar.get_or_init(|| terminal::progress("refining poses", Some(total as u64)));
        bar.set_position(done as u64);
    })?)
}

/// Refuses to replace the trajectory that the poses are read from.
pub(super) fn check_names(names: &Names, poses: Option<&Path>) -> anyhow::Result<()> {
    let output = names.with(TRAJECTORY);
    let real = |path: &Path| path.canonicalize().ok();
    ensure!(
        poses
            .and_then(real)
            .is_none_or(|poses| Some(poses) != real(&output)),
        "--refine would replace {}, which --poses reads; choose another -o, or leave out --refine \
         to draw the map from those poses",
        output.display()
    );
    Ok(())
}

/// Writes the map with the trajectory and its picture, and returns their paths.
pub(super) fn save(
    refinement: &Refinement,
    mapper: &Mapper,
    output: &mut SavedMap,
) -> anyhow::Result<Vec<PathBuf>> {
    let Refinement {
        trajectory,
        recorded_path,
        loops,
        ..
    } = refinement;
    let path: Vec<_> = trajectory.iter().map(|(_, pose)| pose.position()).collect();
    let picture = paths_png(mapper.view(), recorded_path, &path, loops)?;
    Ok(output.save_with_trajectory(mapper, trajectory, Some(&picture))?)
}

/// Lines to follow the summary of the map.
pub(super) fn summary(refinement: &Refinement, names: &Names) -> String {
    let [poses, picture] =
        [TRAJECTORY, PATH_PICTURE].map(|end| names.with(end).display().to_string());
    let outcome = match refinement.loops.len() {
        _ if refinement.keeps_poses => "kept, as matching makes the map no sharper".into(),
        1 => "refined, with 1 loop closed".into(),
        loops => format!("refined, with {loops} loops closed"),
    };
    format!(
        "\nPoses: {outcome}.\n  for --poses  {poses}\n  picture      {picture} (orange as recorded, \
         blue refined, green loops)"
    )
}
