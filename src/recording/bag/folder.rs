//! The files of a bag that is a folder.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use super::BagFile;
use crate::files::{FileError, read_yaml};
use crate::recording::source::Format;

pub(in crate::recording) const METADATA: &str = "metadata.yaml";

/// The folder's bag files in order, and a warning for each that its metadata lists in vain.
///
/// The metadata only narrows the choice: it is missing after a crash, and wrong after a renaming.
pub(in crate::recording) fn list(folder: &Path) -> Result<(Vec<BagFile>, Vec<String>), FileError> {
    let entries = folder
        .read_dir()
        .map_err(|error| FileError::reading(folder, error))?;
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.retain(|path| !name(path).starts_with('.'));
    paths.sort_by_cached_key(|path| (split_number(&name(path)), path.clone()));

    let mut files = Vec::new();
    for path in paths.iter().filter(|path| path.is_file()) {
        let is_named_as_bag = [".mcap", ".db3", ".bag"]
            .iter()
            .any(|end| name(path).ends_with(end));
        match Format::of(path) {
            Err(error) if is_named_as_bag => return Err(error),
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

    let mut listed = listed_names(folder);
    if files.iter().any(|(path, _)| listed.contains(&name(path))) {
        // A recorder that was killed has not listed its last files.
        let is_part = |file: &str| {
            listed
                .iter()
                .any(|other| split_number(other).0 == split_number(file).0)
        };
        files.retain(|(path, _)| is_part(&name(path)));
        listed.retain(|listed| files.iter().all(|(path, _)| name(path) != *listed));
    } else {
        listed.clear();
    }
    let missing = |name| {
        format!(
            "{METADATA} lists {name}, which is missing or is no bag file; its part of the recording is left out"
        )
    };
    Ok((files, listed.iter().map(missing).collect()))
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

/// `run_10.db3` is part 10 of `run_`, and comes after `run_9.db3`.
fn split_number(name: &str) -> (String, u64) {
    let name = name.trim_end_matches(".active");
    let stem = name.rsplit_once('.').map_or(name, |(stem, _)| stem);
    let series = stem.trim_end_matches(|c: char| c.is_ascii_digit());
    (series.into(), stem[series.len()..].parse().unwrap_or(0))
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
