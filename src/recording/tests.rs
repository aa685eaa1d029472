//! Replaying recordings, and reading damaged ones.

use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::grid::Pose;
use crate::intake::TfTree;
use crate::intake::live::Waiting;
use crate::mapping::{Mapper, PosedScan, Scan};

pub(super) const FLASER: &str = "FLASER 3 1.5 81.83 2 1 2 0.5 9 9 9 10.25 host 10.3";
pub(super) const ROBOTLASER: &str =
    "ROBOTLASER1 0 -1 2 1 81.9 0.01 0 3 1.5 81.9 2 2 7 7 1 2 0.5 9 9 9 0 0 0 0 0 10.25 host 10.3";
pub(super) const TUM: &str = "1 0 0 0 0 0 0 1\n2.0 1.5 0 0 0 0 0 1\n";

fn moving_scans(stamps: &[i64]) -> Vec<PosedScan> {
    let posed = |(index, &stamp): (u8, &i64)| {
        let x = f64::from(index);
        let frame = ["front", "front", "base_link"][usize::from(index % 3)].into();
        let scan = Scan {
            stamp,
            frame,
            time_increment: 0.01,
            ..Scan::new(0.0, 0.5, vec![2.0; 5])
        };
        PosedScan {
            end_pose: Some(Pose::planar(x + 0.5, 0.0, 0.0)),
            ..scan.at(Pose::planar(x, 0.0, 0.0))
        }
    };
    (0..).zip(stamps).map(posed).collect()
}

type Parser = fn(&[u8]);

/// A small SQLite bag, followed by the log that holds its last message.
fn database(path: &Path) -> Vec<u8> {
    let connection = rusqlite::Connection::open(path).unwrap();
    let add = "INSERT INTO messages VALUES (NULL, 1, 5, zeroblob(700));";
    connection
        .execute_batch(&format!(
            "PRAGMA page_size = 512;
             CREATE TABLE topics (id INTEGER PRIMARY KEY, name, type, serialization_format);
             CREATE TABLE messages (id INTEGER PRIMARY KEY, topic_id, timestamp, data);
             INSERT INTO topics VALUES (1, '/tf', 'tf2_msgs/msg/TFMessage', 'cdr');
             {add} {add} PRAGMA journal_mode = WAL; {add}"
        ))
        .unwrap();
    let files = [path.to_owned(), path.with_extension("db3-wal")];
    files.map(|file| std::fs::read(file).unwrap()).concat()
}

/// A valid input for each fuzz target.
fn samples() -> Vec<(Parser, Vec<u8>)> {
    let (scans, settings) = (moving_scans(&[1, 2, 3]), Settings::default());
    let folder = tempfile::tempdir().unwrap();
    let bag = folder.path().join("bag.mcap");
    write_bag(&bag, &settings, &scans).unwrap();
    let mut mapper = Mapper::new(settings.clone()).unwrap();
    mapper.insert(&scans[0]).unwrap();
    let mut state = Vec::new();
    mapper.write_state(&mut state).unwrap();
    let mut samples: Vec<(Parser, _)> = vec![
        (fuzz::carmen, format!("{FLASER}\n{ROBOTLASER}").into_bytes()),
        (fuzz::trajectory, TUM.into()),
        (fuzz::bag, std::fs::read(bag).unwrap()),
        (fuzz::database, database(&folder.path().join("bag.db3"))),
        (fuzz::image, b"P5\n# c\n2 2\n255\r\n\0\xfe\xcd\0".into()),
        (
            fuzz::yaml,
            b"/**:\n  ros__parameters: {scan_topics: [a, &b b, *b]}\n".into(),
        ),
        (fuzz::edits, b"walls:\n- {points: [[0, 0], [1, 2.5]], width: 1, name: a}\nfree: [{points: [[0, 0], [3, 0], [0, 3]]}]".into()),
        (fuzz::state, zstd::decode_all(&state[12..]).unwrap()),
    ];
    let point = |i: u8| [1.0 + f32::from(i % 8), 0.3, f32::from(i / 8) / 4.0 - 0.5];
    let points: Vec<_> = (0..40).map(point).collect();
    let layout = [1, 12, 0, 0, 0, 4, 8, 8, 7, 0, 50, 1];
    let data = points
        .as_flattened()
        .iter()
        .flat_map(|part| part.to_le_bytes());
    samples.push((fuzz::cloud, layout.into_iter().chain(data).collect()));
    let cloud = Scan::from_points(points);
    samples.push((
        fuzz::cloud,
        write::encode::encode(&Message::Scan(cloud.clone())),
    ));
    mapper
        .insert(&cloud.at(Pose::from_euler([0.0, 0.0, 0.5], 0.0, 0.0, 0.0)))
        .unwrap();
    state.clear();
    mapper.write_state(&mut state).unwrap();
    samples.push((fuzz::state, zstd::decode_all(&state[12..]).unwrap()));
    let mut graph = Vec::new();
    let site = crate::slam::site::tests::small_site();
    site.write_graph(Some((1, 2)), &mut graph).unwrap();
    samples.push((fuzz::graph, zstd::decode_all(&graph[12..]).unwrap()));
    let messages = Replay::new(&settings).messages(&scans[0]);
    samples.extend(
        messages
            .iter()
            .map(|message| (fuzz::message as Parser, write::encode::encode(message))),
    );
    samples
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 128, ..ProptestConfig::default() })]

    #[test]
    fn a_node_gets_the_replayed_scans_poses_and_order(
        stamps in prop::collection::vec(prop_oneof![Just(0), 0..3_000_000_000_i64, any::<i64>()], 1..20),
        stamp_offset in prop_oneof![Just(0.0), Just(0.25)],
    ) {
        let settings = Settings { deskew: true, stamp_offset, ..Settings::default() };
        let (mut replay, mut tree) = (Replay::new(&settings), TfTree::live(10.0));
        let mut queue = Waiting::new(1, Duration::MAX);
        let mut latest = 0;
        for sent in moving_scans(&stamps) {
            for message in replay.messages(&sent) {
                match message {
                    Message::Scan(scan) => queue.push(scan, Duration::ZERO),
                    Message::Tf(all) => tree.insert(&all[0], false).unwrap(),
                    Message::TfStatic(all) => tree.insert(&all[0], true).unwrap(),
                }
            }
            let got = queue.pop(&tree, &settings, Duration::ZERO).unwrap().unwrap();
            prop_assert_eq!((got.pose, got.end_pose), (sent.pose, sent.end_pose));
            prop_assert!(got.scan.stamp > latest && got.scan.stamp / 1_000_000_000 < i32::MAX.into());
            latest = got.scan.stamp;
        }
    }

    #[test]
    fn no_damage_makes_a_parser_panic(changes in prop::collection::vec((any::<usize>(), any::<u8>()), 1..5)) {
        static SAMPLES: std::sync::LazyLock<Vec<(Parser, Vec<u8>)>> = std::sync::LazyLock::new(samples);
        for (parser, sample) in SAMPLES.iter() {
            let mut bytes = sample.clone();
            parser(&bytes[..changes[0].0 % sample.len()]);
            for (place, byte) in &changes {
                bytes[place % sample.len()] = *byte;
            }
            parser(&bytes);
        }
    }
}
