//! Copies of replaced maps, `PREFIX.kept-1` and so on. Each loads as the map did.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Read;
use std::path::PathBuf;

use super::fingerprint::Fingerprint;
use super::names::{Names, with_image};
use super::nav2::edited::{EDITS, UNEDITED};
use super::nav2::{Nav2Map, find_image};
use super::ownership::remove_together;
use crate::files::{FileError, Staged, decoded, duplicate, folder_of, read_yaml};

/// The files of a copy, in the order in which they appear, so that no YAML file lacks its image.
/// The graded layers follow from the state, and the keep-out mask lies as the map does.
const ENDINGS: [&str; 8] = [
    UNEDITED,
    "_keepout.pgm",
    EDITS,
    ".pgm",
    ".png",
    ".tum",
    ".occ",
    ".yaml",
];
/// The most copies of one map, and how many of them are simply the newest.
const MOST: usize = 6;
const NEWEST: usize = 3;

/// Copies the map, unless the last copy is the same, and returns the copy's main file.
pub(super) fn keep(names: &Names) -> Result<PathBuf, FileError> {
    let mut numbers = numbers(names);
    let previous = names.with(".previous.occ");
    if numbers.is_empty() && previous.is_file() {
        duplicate(&previous, &file(names, 1, ".occ"))?;
        numbers.push(1);
    }
    let mut number = numbers.last().copied().unwrap_or(0);
    if !is_copy(names, number)? {
        number += 1;
        let mut files = Vec::new();
        for end in ENDINGS.into_iter().filter(|end| names.with(end).is_file()) {
            let copy = file(names, number, end);
            files.push(
                match description(names, number).filter(|_| end == ".yaml") {
                    Some(text) => Staged::of(&copy, text.as_bytes())?,
                    None => Staged::copy(&names.with(end), &copy)?,
                },
            );
        }
        // In this order no kill leaves a copy too many.
        make_room(names, numbers);
        Staged::commit(files)?;
    }
    let [
        unedited,
        mask,
        edits,
        image,
        picture,
        trajectory,
        state,
        yaml,
    ] = ENDINGS.map(|end| file(names, number, end));
    if state.exists() {
        duplicate(&state, &previous)?;
    }
    let main = [yaml, state, image, trajectory, edits, mask, unedited]
        .into_iter()
        .find(|file| file.exists());
    Ok(main.unwrap_or(picture))
}

fn file(names: &Names, number: u64, ending: &str) -> PathBuf {
    names.with(&format!(".kept-{number}{ending}"))
}

/// The copies that exist, oldest first.
fn numbers(names: &Names) -> Vec<u64> {
    let start = names.with(".kept-");
    let entries = fs::read_dir(folder_of(&start))
        .into_iter()
        .flatten()
        .flatten();
    let start = start.file_name().unwrap_or_default().to_string_lossy();
    let number = |entry: fs::DirEntry| {
        let name = entry.file_name().to_string_lossy().into_owned();
        let rest = name.strip_prefix(&*start)?;
        let digits = ENDINGS.iter().find_map(|end| rest.strip_suffix(end))?;
        digits.parse::<u32>().ok().map(u64::from)
    };
    Vec::from_iter(entries.filter_map(number).collect::<BTreeSet<_>>())
}

/// The text of a copy's YAML file. `None` if the map's own will do, because it names no image that
/// a save replaces.
fn description(names: &Names, number: u64) -> Option<String> {
    let yaml = names.with(".yaml");
    let (image, _) = find_image(&yaml, read_yaml(&yaml).ok()?["image"].as_str()?);
    let image = image.canonicalize().ok()?;
    let is_image = |end: &&str| {
        names
            .with(end)
            .canonicalize()
            .is_ok_and(|path| path == image)
    };
    let end = ENDINGS.into_iter().find(is_image)?;
    let mut text = Vec::new();
    File::open(&yaml)
        .and_then(decoded)
        .ok()?
        .read_to_end(&mut text)
        .ok()?;
    let text = String::from_utf8_lossy(&text);
    Some(with_image(
        &text,
        &names.with(end),
        &file(names, number, end),
    ))
}

fn is_copy(names: &Names, number: u64) -> Result<bool, FileError> {
    for end in ENDINGS {
        let expected = match description(names, number).filter(|_| end == ".yaml") {
            Some(text) => Some(Fingerprint::of(text.as_bytes())),
            None => Fingerprint::of_file(&names.with(end))?,
        };
        if Fingerprint::of_file(&file(names, number, end))? != expected {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Makes room for one more by removing the copies that cover the least ground, which is what false
/// starts do. The oldest and the newest stay, and so does the largest state, which may have had no
/// image yet.
fn make_room(names: &Names, numbers: Vec<u64>) {
    let count = numbers.len() + 1;
    if count <= MOST {
        return;
    }
    let mut candidates = numbers[1..count - NEWEST].to_vec();
    // Of equals, the older stays.
    candidates.reverse();
    let size = |number: &&u64| fs::metadata(file(names, **number, ".occ")).map_or(0, |m| m.len());
    let largest = numbers.iter().rev().max_by_key(size);
    candidates.retain(|number| Some(number) != largest);
    candidates.sort_by_cached_key(|&number| {
        let map = Nav2Map::load(&file(names, number, ".yaml"), "");
        map.map_or(0, |map| (map.known_area() * 1e4) as u64)
    });
    for &number in candidates.iter().take(count - MOST) {
        let mut files = ENDINGS.map(|end| file(names, number, end));
        files.reverse();
        remove_together(&files);
    }
}
