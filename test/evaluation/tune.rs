//! `occfuse tune`.

use std::fs;
use std::path::Path;

use serde_json::Value;

use super::room::Room;
use super::{INTEL, command, eval, number, result};
use crate::support::{failure, json, recording};

fn tune(log: &Path, output: &Path, flags: &str) -> Value {
    json(command("tune", log, flags).arg("-o").arg(output))
}

/// After, as a multiple of before.
fn change(tuning: &Value, key: &str) -> f64 {
    number(&tuning["after"][key]) / number(&tuning["before"][key])
}

#[test]
fn on_intel_the_fit_gains_without_losing_obstacles_unless_allowed_to() {
    let Some(log) = recording(INTEL) else { return };
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("tuned.yaml");
    let careful = tune(&log, &file, "");
    assert!(change(&careful, "brier_score") < 0.98, "{careful}");
    assert!(change(&careful, "obstacle_recall") >= 1.0, "{careful}");

    let eroding = tune(&log, &file, "--allow-lower-recall");
    assert!(change(&eroding, "brier_score") < 0.75, "{eroding}");
    assert!(change(&eroding, "obstacle_recall") < 0.9, "{eroding}");
    assert!(
        eroding["warnings"][0]
            .as_str()
            .unwrap()
            .contains("obstacles")
    );
}

#[test]
fn the_file_gives_eval_the_scores_that_tune_reports() {
    let room = Room::new(60);
    let file = room.file("tuned.yaml");
    for backend in ["bayesian", "dempster", "yager"] {
        let flags = format!(
            "--backend {backend} --update per_scan --report {}",
            room.file("out").display()
        );
        let tuning = tune(&room.log, &file, &flags);
        assert!(change(&tuning, "obstacle_recall") >= 1.0, "{tuning}");
        let output = eval(
            &room.log,
            &format!("--splits 1 --params {}", file.display()),
        );
        for key in ["brier_score", "obstacle_recall"] {
            assert_eq!(result(&output, backend, 1)[key], tuning["after"][key]);
        }
        let text = fs::read_to_string(&file).unwrap();
        assert_eq!(text.contains("l_max"), backend == "bayesian", "{text}");
        assert!(!text.contains("max_range"), "{text}");
    }
    assert!(
        fs::read_to_string(room.file("out/report.html"))
            .unwrap()
            .contains("Tuning on room.log")
    );
}

#[test]
fn the_search_never_sees_the_test_scans() {
    let [room, shifted] = [[0.0, 0.0], [0.3, 0.2]].map(|centre| Room::at(centre, 60));
    let [ours, theirs] = [&room, &shifted].map(|room| fs::read_to_string(&room.log).unwrap());
    let lines: Vec<_> = ours
        .lines()
        .take(48)
        .chain(theirs.lines().skip(48))
        .collect();
    fs::write(&shifted.log, lines.join("\n") + "\n").unwrap();

    let flags = "--allow-lower-recall --grid-origin-x 0";
    let [first, second] = [&room, &shifted].map(|room| tune(&room.log, &room.file(""), flags));
    assert_ne!(first["before"], second["before"]);
    assert_ne!(first["before"]["l_free"], first["after"]["l_free"]);
    let [first, second] = [room, shifted].map(|room| fs::read(room.file("tuned.yaml")).unwrap());
    assert_eq!(first, second);
}

#[test]
fn a_file_that_the_user_wrote_is_not_replaced() {
    let room = Room::new(30);
    let file = room.file("params.yaml");
    fs::write(&file, "l_occ: 1.0 # mine\n").unwrap();
    let message = failure(command("tune", &room.log, "-o").arg(&file), 1);
    assert!(message.contains("not written by tune"), "{message}");
    assert_eq!(fs::read_to_string(&file).unwrap(), "l_occ: 1.0 # mine\n");
}

#[test]
fn a_recording_too_short_to_fold_says_so() {
    let room = Room::new(3);
    let message = failure(command("tune", &room.log, "-o").arg(room.file("")), 1);
    assert!(message.contains("too short"), "{message}");
}
