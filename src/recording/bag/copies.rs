//! Files of one folder that hold the same recording, however each was compressed or indexed.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::decode::Kind;
use super::{BagFile, Reader, Topic};

fn is_measurement(topic: &Topic) -> bool {
    let poses = [
        Kind::Tf,
        Kind::Odometry,
        Kind::Pose,
        Kind::Path,
        Kind::Markers,
    ];
    !poses.into_iter().any(|kind| topic.is(kind))
}

/// Of files that begin with the same scans, keeps the one with the most messages.
pub(super) fn without_copies(files: Vec<BagFile>, warnings: &mut Vec<String>) -> Vec<BagFile> {
    if files.len() < 2 {
        return files;
    }
    let mut kept: Vec<BagFile> = Vec::new();
    let mut places = HashMap::new();
    for mut file in files {
        let place = beginning(&file).map(|start| *places.entry(start).or_insert(kept.len()));
        let Some(twin) = place.and_then(|place| kept.get_mut(place)) else {
            kept.push(file);
            continue;
        };
        if messages(&file) > messages(twin) {
            std::mem::swap(twin, &mut file);
        }
        warnings.push(format!(
            "{} is left out, because it is a copy of {}",
            file.0.display(),
            twin.0.display()
        ));
    }
    kept
}

/// A hash of the first two scans, stamps included. `None` if the file has none, or if they are
/// equal: without a running clock, two parts of a recording may well begin alike.
fn beginning(file: &BagFile) -> Option<[Option<u64>; 2]> {
    let mut reader = Reader::new(std::slice::from_ref(file), is_measurement);
    let hashes = [(); 2].map(|()| {
        let (topic, bytes) = reader.next().ok()??;
        let mut hasher = DefaultHasher::new();
        (&topic.name, bytes).hash(&mut hasher);
        Some(hasher.finish())
    });
    (hashes[0] != hashes[1]).then_some(hashes)
}

fn messages(file: &BagFile) -> u64 {
    let mut reader = Reader::new(std::slice::from_ref(file), |_| false);
    // An error is reported by whoever reads the file for its content.
    let _ = reader.next();
    reader.catalog.topics.iter().map(|topic| topic.count).sum()
}
