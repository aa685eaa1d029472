//! `occfuse view`.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::terminal;
use crate::edits::Edits;
use crate::files::Staged;
use crate::grid::Pose;
use crate::map_files::{EditedMap, Names, TRAJECTORY};
use crate::mapping::Stamp;
use crate::recording::read_poses;
use crate::view::{Drive, MapPage, PAGE, Sheet, Warning};

#[derive(clap::Args)]
pub(super) struct Args {
    /// A .occ file, or the YAML file of any mapper's Nav2 map. It is only read.
    map: PathBuf,
    /// Further maps in the same frame, to show beside it, such as another backend's.
    #[arg(value_name = "OTHER_MAP")]
    others: Vec<PathBuf>,
    /// Writes PREFIX.html [default: beside the map, under its name].
    #[arg(short, long, value_name = "PREFIX")]
    output: Option<PathBuf>,
    /// Do not open the page in a browser.
    #[arg(long)]
    no_open: bool,
    /// Print the result as JSON, and do not open the page.
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let mut map = EditedMap::open(&args.map, None)?;
    let path = match &args.output {
        Some(page) if page.extension().is_some_and(|it| it == "html") => page.clone(),
        Some(prefix) => Names::new(prefix).with(PAGE),
        None => map.names.with(PAGE),
    };
    let poses = trajectory_beside(&mut map);
    let mut page = page_of(&map);
    page.keep_story_of(&map.names.with(PAGE));
    page.story.drives.extend((!poses.is_empty()).then(|| Drive {
        name: file_name(&map.names.with(TRAJECTORY)),
        after: poses,
        ..Drive::default()
    }));
    let mut warnings = std::mem::take(&mut map.warnings);
    drop(map);
    for path in &args.others {
        let other = EditedMap::open(path, None)?;
        let edited = other.edits.drawn_on(&other.unedited);
        page.sheets.extend(Sheet::of_files(&other, &edited));
        warnings.extend(other.warnings);
    }
    warnings.iter().for_each(terminal::warn);
    page.story.warnings = warnings.iter().cloned().map(Warning::from).collect();
    Staged::commit(vec![page.stage(&path)?])?;

    if args.json {
        return terminal::print_json(
            &json!({"files": [path.to_string_lossy()], "warnings": warnings}),
        );
    }
    terminal::print(format_args!(
        "Wrote {}. It opens in any browser, and can be sent as it is.",
        path.display()
    ))?;
    if !args.no_open
        && has_browser()
        && let Err(error) = open::that_detached(std::path::absolute(&path)?)
    {
        terminal::note(format_args!(
            "no browser could be started ({error}); open the file yourself"
        ));
    }
    Ok(())
}

/// The page of a map's files, with all of its layers and its edits, and no story yet.
pub(super) fn page_of(map: &EditedMap) -> MapPage {
    let mut page = MapPage::new(
        &map.path,
        &map.unedited,
        Sheet::of_files(map, &map.unedited),
    );
    page.edits = Edits::clone(&map.edits);
    page
}

/// The poses in the map's `PREFIX.tum`, if it has one. One that cannot be read is warned of.
pub(super) fn trajectory_beside(map: &mut EditedMap) -> Vec<(Stamp, Pose)> {
    let path = map.names.with(TRAJECTORY);
    let read = path.is_file().then(|| read_poses(&path)).transpose();
    let warn = |error| {
        map.warnings
            .push(format!("the map's path is left out: {error}"))
    };
    read.map_err(warn).ok().flatten().unwrap_or_default()
}

pub(super) fn file_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or(path.as_os_str());
    name.to_string_lossy().into()
}

/// On a robot without a screen, a text browser would take over the terminal.
fn has_browser() -> bool {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    cfg!(target_os = "macos")
        || ["BROWSER", "DISPLAY", "WAYLAND_DISPLAY"]
            .into_iter()
            .any(is_set)
}
