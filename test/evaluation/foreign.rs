//! `occfuse eval --map`.

use std::fs;
use std::path::{Path, PathBuf};

use occfuse::evaluation::Protocol;
use occfuse::recording::{ReadOptions, Recording};
use occfuse::{Mapper, save_map};

use super::room::Room;
use super::{assert_near, command, delta, eval, number, result};
use crate::support::failure;

/// The true room as a plain PGM whose walls are 0.2 m thick, seen turned by `yaw`.
fn true_map(room: &Room, resolution: f64, yaw: f64) -> PathBuf {
    let side = (12.0 / resolution) as usize;
    let (sin, cos) = yaw.sin_cos();
    let world = |u: f64, v: f64| (cos * u - sin * v, sin * u + cos * v);
    let mut image = format!("P2\n{side} {side}\n255\n");
    for row in (0..side).rev() {
        for column in 0..side {
            let [u, v] = [column, row].map(|index| (index as f64 + 0.5) * resolution - 6.0);
            let (x, y) = world(u, v);
            image += match (x.abs() - 4.0).max(y.abs() - 3.0) {
                ..-0.1 => "254 ",
                ..0.1 => "0 ",
                _ => "205 ",
            };
        }
    }
    fs::write(room.file("true.pgm"), image).unwrap();
    describe(room, "true.pgm", resolution, world(-6.0, -6.0), yaw)
}

fn describe(room: &Room, image: &str, resolution: f64, (x, y): (f64, f64), yaw: f64) -> PathBuf {
    let yaml = format!(
        "image: {image}\nresolution: {resolution}\norigin: [{x}, {y}, {yaw}]\nnegate: 0\n\
         occupied_thresh: 0.65\nfree_thresh: 0.196\n"
    );
    fs::write(room.file("true.yaml"), yaml).unwrap();
    room.file("true.yaml")
}

fn with_map(path: &Path) -> String {
    format!("--splits 1 --grid-origin-x 0 --map {}", path.display())
}

#[test]
fn our_own_saved_map_scores_as_it_does_in_memory() {
    let room = Room::new(100);
    let settings = Protocol::settings();
    let recording = Recording::open(&room.log).unwrap();
    let scans = recording.scans(&settings, &ReadOptions::default()).unwrap();
    let mut mapper = Mapper::new(settings).unwrap();
    for scan in scans.take(80) {
        mapper.insert(&scan.unwrap()).unwrap();
    }
    save_map(&mapper, &room.file("own")).unwrap();

    let output = eval(&room.log, &with_map(&room.file("own_probability.yaml")));
    let saved = result(&output, "own_probability.yaml", 1);
    for metric in [
        "cell_accuracy",
        "boundary_sharpness",
        "brier_score",
        "map_entropy",
        "ece",
    ] {
        // The file holds whole percents.
        assert_near(
            &saved[metric],
            number(&result(&output, "bayesian", 1)[metric]),
            1e-3,
        );
    }
    let paired = delta(&output, "own_probability.yaml", 1, "cell_accuracy");
    assert_eq!(paired["delta"], 0.0);
    assert!(!output["warnings"].to_string().contains("resampled"));
}

#[test]
fn the_true_map_finds_the_walls_at_any_resolution_and_yaw() {
    let room = Room::new(100);
    for (resolution, yaw) in [
        (0.1, 0.0),
        (0.03, 0.0),
        (0.05, 0.7),
        (0.2, 0.0),
        (0.04, -2.0),
    ] {
        let output = eval(&room.log, &with_map(&true_map(&room, resolution, yaw)));
        let scores = result(&output, "true.yaml", 1);
        let is_resampled = output["warnings"].to_string().contains("resampled");
        assert_eq!(is_resampled, resolution != 0.1);
        let [accuracy, recall] =
            ["cell_accuracy", "obstacle_recall"].map(|key| number(&scores[key]));
        // Pixels of 0.2 m cover one side of the walls only.
        let least_recall = if resolution > 0.1 { 0.4 } else { 0.99 };
        assert!(
            accuracy > 0.88 && recall > least_recall,
            "{resolution} {yaw}: {scores}"
        );
    }
}

#[test]
fn a_map_that_cannot_be_scored_is_named_with_the_cause() {
    let room = Room::new(30);
    true_map(&room, 0.2, 0.0);
    let cases = [
        (
            "true.pgm",
            500.0,
            "true.yaml cannot be scored: it decides none",
        ),
        ("gone.pgm", 0.0, "gone.pgm: cannot be read"),
        ("room.log", 0.0, "is not a PGM, PPM or PNG image"),
    ];
    for (image, x, expected) in cases {
        let flags = with_map(&describe(&room, image, 0.2, (x, 0.0), 0.0));
        let message = failure(&mut command("eval", &room.log, &flags), 1);
        assert!(message.contains(expected), "{message}");
    }
}
