use std::f64::consts::{FRAC_PI_2, PI};
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::carmen::{Entry, Log};
use super::lines::{Lines, parse_stamp};
use super::source::Source;
use super::*;
use crate::mapping::{Mapper, Pose, PosedScan, Scan};
use crate::pose::{TfTree, Waiting};

const FLASER: &str = "FLASER 3 1.5 81.83 2 1 2 0.5 9 9 9 10.25 host 10.3";
const ROBOTLASER: &str =
    "ROBOTLASER1 0 -1 2 1 81.9 0.01 0 3 1.5 81.9 2 2 7 7 1 2 0.5 9 9 9 0 0 0 0 0 10.25 host 10.3";
const TUM: &str = "1 0 0 0 0 0 0 1\n2.0 1.5 0 0 0 0 0 1\n";

fn lines(bytes: &[u8]) -> Lines {
    Lines::new(Source::of(bytes)).unwrap()
}

fn log(text: impl AsRef<[u8]>) -> Vec<Entry> {
    let mut log = Log::new(lines(text.as_ref()), &[]);
    std::iter::from_fn(|| log.next().unwrap()).collect()
}

fn tum_x(text: impl AsRef<[u8]>) -> Result<f64, String> {
    let (trajectory, _) =
        tum::read(lines(text.as_ref()), String::new()).map_err(|error| error.to_string())?;
    Ok(trajectory.at(1_500_000_000).unwrap().position().x)
}

/// The text as editors and other systems leave it.
fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
        format!("{mark}{text}")
            .encode_utf16()
            .flat_map(bytes)
            .collect()
    };
    let texts = [
        format!("\u{feff}{text}"),
        text.replace('\n', "\r\n") + "\u{1a}",
        text.replace('\n', "\r"),
        text.replace(' ', "\t"),
        text.replace(' ', " \u{a0}"),
        format!("# Hähnel\n\n  {}", text.replace('\n', " # note\n\n")),
        text.trim_end().to_lowercase(),
    ];
    let others = [
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        [b"# H\xe4hnel\n", text.as_bytes()].concat(),
    ];
    texts
        .map(String::into_bytes)
        .into_iter()
        .chain(others)
        .collect()
}

#[test]
fn carmen_lines_give_the_lidars_own_pose_and_angles() {
    for (line, angles) in [(FLASER, (-FRAC_PI_2, PI / 2.0)), (ROBOTLASER, (-1.0, 1.0))] {
        let PosedScan { scan, pose, .. } = log(line).remove(0).unwrap();
        assert_eq!((scan.angle_min, scan.angle_increment), angles);
        assert_eq!(scan.ranges, [1.5, f32::INFINITY, 2.0]);
        assert_eq!(
            (scan.stamp, pose),
            (10_250_000_000, Pose::planar(1.0, 2.0, 0.5))
        );
    }
}

#[test]
fn a_scan_that_is_logged_as_both_kinds_counts_once() {
    let twice = log(format!("{FLASER}\n{FLASER}"));
    assert_eq!(twice.len(), 2);
    assert_eq!(
        log(format!(
            "{ROBOTLASER}\n{FLASER}\nODOM 1 2\n{ROBOTLASER}\n{FLASER}"
        )),
        twice
    );
}

#[test]
fn a_bad_carmen_line_is_named() {
    for (line, fault) in [
        (&FLASER[..25], "is cut short"),
        (&FLASER.replace("1.5", "1,5"), "\"1,5\""),
        (&FLASER.replace(" 3 ", " 2 "), "more values"),
        (&FLASER.replace(" 3 ", " 99999999999 "), "\"host\""),
        (&FLASER.replace("10.25", "nan"), "a time"),
    ] {
        let entries = log(format!("{FLASER}\r\n{line}\n{FLASER}"));
        let why = entries[1].clone().unwrap_err();
        assert!(why.starts_with("line 2 ") && why.contains(fault), "{why}");
        assert!(entries[0].is_ok() && entries[2].is_ok());
    }
}

#[test]
fn text_is_read_however_it_was_saved() {
    let text = format!("{FLASER}\n{FLASER}\n");
    for form in saved_forms(&text) {
        assert_eq!(log(&form), log(&text), "{form:?}");
    }
    let tables = [",", ", ", ";"].map(|separator| {
        format!("t x y z qx qy qz qw\n{TUM}")
            .replace(' ', separator)
            .into_bytes()
    });
    for form in saved_forms(TUM).into_iter().chain(tables) {
        assert_eq!(tum_x(&form), Ok(0.75), "{form:?}");
    }
}

#[test]
fn a_bad_trajectory_is_explained() {
    for (text, fault) in [
        (
            &*TUM.replace('.', ","),
            "line 2 has \"2,0\" where a number with a decimal point",
        ),
        (&TUM.replace("1.5 ", ""), "line 2 has 7 values"),
        (
            &TUM.replace("2.0", "1700000000000000000"),
            "a time in seconds",
        ),
        (&TUM.replace(" 1\n", " 0\n"), "not of unit length"),
        ("# nothing", "has no poses"),
    ] {
        assert!(
            tum_x(text).unwrap_err().contains(fault),
            "{:?}",
            tum_x(text)
        );
    }
    assert_eq!(tum_x(format!("{TUM}1.5 nan 0 0 0 0 0 1")), Ok(0.75));
}

#[test]
fn stamps_in_text_are_exact() {
    let stamps = ["1700000000.123456789", "1.5e3", "-0.25", ".5", "7"]
        .map(|text| parse_stamp(text).unwrap());
    assert_eq!(
        stamps,
        [
            1_700_000_000_123_456_789,
            1_500_000_000_000,
            -250_000_000,
            500_000_000,
            7_000_000_000
        ]
    );
}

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
        (fuzz::state, zstd::decode_all(&state[12..]).unwrap()),
    ];
    let messages = Replay::new(&settings).messages(&scans[0]);
    samples.extend(
        messages
            .iter()
            .map(|message| (fuzz::message as Parser, writer::encode::encode(message))),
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
