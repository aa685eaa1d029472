//! The files of a bag that is a folder.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use super::BagFile;
use super::copies::without_copies;
use crate::files::{FileError, read_yaml};
use crate::recording::source::Format;

pub(in crate::recording) const METADATA: &str = "metadata.yaml";

/// The folder's bag files in order, and a warning for each that is missing or left out.
///
/// The metadata gives both. It is missing after a crash and wrong after a renaming, and then all
/// files count, in the order of the numbers in their names.
pub(in crate::recording) fn list(folder: &Path) -> Result<(Vec<BagFile>, Vec<String>), FileError> {
    let entries = folder
        .read_dir()
        .map_err(|error| FileError::reading(folder, error))?;
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.retain(|path| !name(path).starts_with('.'));
    paths.sort_by_cached_key(|path| (pieces(&name(path)), name(path), path.clone()));

    let (mut files, mut unknown) = (Vec::new(), Vec::new());
    for path in paths.iter().filter(|path| path.is_file()) {
        let is_named_as_bag = [".mcap", ".db3", ".bag"]
            .iter()
            .any(|end| name(path).ends_with(end));
        match Format::of(path) {
            Err(error) if is_named_as_bag => return Err(error),
            Ok(Format::Other) if is_named_as_bag => unknown.push(name(path)),
            Err(_) | Ok(Format::Other) => {}
            Ok(format) => files.push((path.clone(), format)),
        }
    }
    // Playing a compressed bag leaves a decompressed copy beside each file, which may be partial.
    files.reverse();
    files.dedup_by_key(|(path, _)| name(path));
    files.reverse();
    if files.is_empty() {
        return Err(FileError::new(folder, nothing_found(&paths)));
    }

    let listed = listed_names(folder);
    let unlisted = unknown.iter().filter(|name| !listed.contains(name));
    let mut warnings = Vec::from_iter(unlisted.map(|name| {
        format!("{name} does not begin as a bag file does; its part of the recording is left out")
    }));
    if files.iter().any(|(path, _)| listed.contains(&name(path))) {
        files = as_listed(files, &listed, &mut warnings);
    }
    if files.iter().any(|(path, _)| !listed.contains(&name(path))) {
        files = without_copies(files, &mut warnings);
    }
    Ok((files, warnings))
}

/// The listed files in their order, then any that go on from the last of them.
fn as_listed(
    mut files: Vec<BagFile>,
    listed: &[String],
    warnings: &mut Vec<String>,
) -> Vec<BagFile> {
    let mut chosen = Vec::new();
    for (index, wanted) in listed.iter().enumerate() {
        match files.iter().position(|(path, _)| name(path) == *wanted) {
            Some(place) => chosen.push(files.remove(place)),
            None if listed[..index].contains(wanted) => {}
            None => warnings.push(format!(
                "{METADATA} lists {wanted}, which is missing or is no bag file; its part of the \
                 recording is left out"
            )),
        }
    }
    // A recorder that was killed has not listed its last files.
    let last = listed.last().map(|name| pieces(name)).unwrap_or_default();
    let words =
        |pieces: &[(String, u64)]| Vec::from_iter(pieces.iter().map(|(word, _)| word.clone()));
    for file in files {
        let own = pieces(&name(&file.0));
        if words(&own) == words(&last) && own > last {
            chosen.push(file);
        } else {
            warnings.push(format!(
                "{} is left out, because {METADATA} does not list it",
                name(&file.0)
            ));
        }
    }
    chosen
}

/// A file's name without the ending of its compression.
fn name(path: &Path) -> String {
    let name = path
        .file_name()
        .map(OsStr::to_string_lossy)
        .unwrap_or_default();
    name.trim_end_matches(".zstd")
        .trim_end_matches(".zst")
        .into()
}

/// A name as words, each with the number after it, so that `10_run` comes after `9_run`.
fn pieces(name: &str) -> Vec<(String, u64)> {
    let mut rest = name.trim_end_matches(".active");
    let mut pieces = Vec::new();
    while !rest.is_empty() {
        let number = rest.trim_start_matches(|c: char| !c.is_ascii_digit());
        let after = number.trim_start_matches(|c: char| c.is_ascii_digit());
        let word = rest[..rest.len() - number.len()].to_owned();
        pieces.push((
            word,
            number[..number.len() - after.len()].parse().unwrap_or(0),
        ));
        rest = after;
    }
    pieces
}

fn listed_names(folder: &Path) -> Vec<String> {
    let path = folder.join(METADATA);
    let Some(Ok(metadata)) = path.is_file().then(|| read_yaml(&path)) else {
        return Vec::new();
    };
    let paths = metadata["rosbag2_bagfile_information"]["relative_file_paths"].as_vec();
    let paths = paths.into_iter().flatten().filter_map(|path| path.as_str());
    paths.map(|path| name(Path::new(path))).collect()
}

fn nothing_found(paths: &[PathBuf]) -> String {
    let shown: Vec<_> = paths.iter().take(10).map(|path| name(path)).collect();
    let content = match shown.len() {
        0 => "It is empty".into(),
        count if count < paths.len() => format!("It holds {}, ...", shown.join(", ")),
        _ => format!("It holds {}", shown.join(", ")),
    };
    format!(
        "has no MCAP, SQLite or ROS 1 bag file; name the bag's own folder, or the recording's file. {content}"
    )
}
