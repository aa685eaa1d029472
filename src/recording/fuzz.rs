//! Entry points for `fuzz/`. Each feeds bytes to one parser and what comes out to its users.

use super::bag::Reader;
use super::carmen::Log;
use super::decode::{Decoded, Encoding, Kind, decode};
use super::lines::Lines;
use super::source::{Format, Source};
use super::writer::encode::encode;
use super::{Replay, tum};
use crate::mapping::{Mapper, Pose, PosedScan, Settings};
use crate::pose::{Gate, TfTree, locate};

/// Small enough that no input is slow.
fn settings() -> Settings {
    Settings {
        resolution: 0.5,
        deskew: true,
        max_cells: 1_000_000,
        max_memory: 32,
        ..Settings::default()
    }
}

fn consume(scans: impl Iterator<Item = PosedScan>) {
    let mut mapper = Mapper::new(settings()).expect("the settings are valid");
    let (mut gate, mut replay) = (Gate::default(), Replay::new(&settings()));
    scans.for_each(|scan| gate.push(scan));
    while let Some(verdict) = gate.pop(50.0, true) {
        if let Ok(scan) = verdict
            && mapper.insert(&scan).is_ok()
        {
            replay
                .messages(&scan)
                .iter()
                .for_each(|message| drop(encode(message)));
        }
    }
}

fn use_messages(messages: impl Iterator<Item = Decoded>) {
    let (mut tree, mut scans) = (TfTree::default(), Vec::new());
    for message in messages {
        match message {
            Decoded::Scan(scan, _) => scans.push(scan),
            Decoded::Pose(pose) => drop(tree.insert(&pose, true)),
            Decoded::Tf(transforms) => transforms
                .iter()
                .for_each(|tf| drop(tree.insert(tf, false))),
        }
    }
    tree.sort();
    let frames: Vec<_> = tree.frames().take(4).collect();
    for pair in frames.windows(2) {
        drop(
            tree.lookup(pair[0], pair[1], 1)
                .map_err(|why| why.finding()),
        );
    }
    consume(scans.into_iter().filter_map(|scan| {
        let lidar_at = |stamp| Ok(tree.lookup("map", &scan.frame, stamp).unwrap_or_default());
        Some(locate(&scan, &settings(), lidar_at).ok()?.apply(scan))
    }));
}

/// A CARMEN log.
pub fn carmen(bytes: &[u8]) {
    if let Ok(lines) = Lines::new(Source::of(bytes)) {
        let mut log = Log::new(lines, &[]);
        consume(std::iter::from_fn(|| log.next().ok()?).flatten());
    }
}

/// A TUM trajectory.
pub fn trajectory(bytes: &[u8]) {
    let read = Lines::new(Source::of(bytes)).and_then(|lines| tum::read(lines, String::new()));
    if let Ok((trajectory, _)) = read {
        for stamp in [i64::MIN, 0, 1_500_000_000, i64::MAX] {
            let _ = trajectory.at(stamp).as_ref().map(Pose::tilt);
        }
    }
}

/// One message, taken as each type in each encoding.
pub fn message(bytes: &[u8]) {
    let kinds = [
        Kind::LaserScan,
        Kind::MultiEcho,
        Kind::Tf,
        Kind::Odometry,
        Kind::Pose,
    ];
    let contents = kinds
        .into_iter()
        .flat_map(|kind| [(kind, Encoding::Cdr), (kind, Encoding::Ros1)]);
    use_messages(contents.filter_map(|content| decode(content, bytes).ok()));
}

/// An MCAP file or a ROS 1 bag.
pub fn bag(bytes: &[u8]) {
    let format = if bytes.starts_with(b"#") {
        Format::Ros1
    } else {
        Format::Mcap
    };
    let mut reader = Reader::of(bytes, format);
    let next = || {
        let (topic, bytes) = reader.next().ok()??;
        Some(decode(topic.content?, bytes))
    };
    use_messages(std::iter::from_fn(next).flatten());
}

/// A state without its compression and checksum, which would stop nearly every input.
pub fn state(mut bytes: &[u8]) {
    if let Ok(mut mapper) = Mapper::read_body(&mut bytes, &settings(), &[]) {
        let copy = mapper.snapshot();
        let _ = mapper.merge(&copy);
        let view = mapper.view();
        drop(
            view.bounds()
                .map(|bounds| view.render_all(&view.layers(), bounds)),
        );
        let mut written = Vec::new();
        copy.write_state(&mut written)
            .expect("memory takes any bytes");
        Mapper::read_state(&written[..], &Settings::default(), &[])
            .expect("what was written reads back");
    }
}
