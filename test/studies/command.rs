//! The files, flags and errors of `occfuse study`.

use std::fs;

use super::{entry, figure, study};
use crate::support::{failure, json};

const SMALL: &str = "--runs 2 --side 6 --steps 20 --beams 30";

#[test]
fn all_writes_a_self_contained_report_and_every_run() {
    let folder = tempfile::tempdir().unwrap();
    let arguments = format!("all {SMALL} --pairs 10 --shut-time 2 --days 3 --backends dempster -o");
    let results = json(study(&arguments).arg(folder.path()));
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&read("results.json")).unwrap(),
        results
    );
    let report = read("report.html");
    for part in [
        "<polygon",
        "data:image/png",
        "One robot",
        "The cautious map",
        "A door opens",
        "Layers over days",
    ] {
        assert!(report.contains(part), "{part}");
    }
    assert!(!report.contains("src=\"http") && !report.contains("<script"));

    let comparison = entry(
        &results["comparisons"],
        &["drift", "dempster", "brier_score"],
    );
    for key in [
        "delta",
        "ci90",
        "cohens_d",
        "favours_bayes",
        "runs",
        "equivalent",
    ] {
        assert!(!comparison[key].is_null(), "{key}");
    }
    let runs = read("runs.csv");
    assert!(runs.starts_with("study,condition,backend,run,seed,cell_accuracy,"));
    let accuracy = |line: &str| line.split(',').nth(5).unwrap().parse::<f64>().unwrap();
    let lines = runs
        .lines()
        .filter(|line| line.starts_with("multi,noisy,dempster,"));
    let mean = lines.map(accuracy).sum::<f64>() / 2.0;
    assert_eq!(
        mean,
        figure(&results["results"], &["noisy", "dempster"], "cell_accuracy")
    );
}

#[test]
fn results_follow_the_seed_and_not_the_threads() {
    let run = |more| json(&mut study(&format!("multi {SMALL} {more}")))["results"].take();
    assert_eq!(run("--threads 1"), run("--threads 3"));
    assert_ne!(run("--seed 1"), run("--seed 2"));
}

#[test]
fn overrides_reach_the_mapper_and_end_the_comparison_with_the_paper() {
    let fair = "--matching plausibility --readout plausibility --l-max inf";
    let results = json(&mut study(&format!(
        "single {SMALL} --backend dempster {fair}"
    )));
    assert_eq!(results["parameters"]["l_max"], "inf");
    let comparisons = results["comparisons"].as_array().unwrap();
    assert_eq!(comparisons.len(), 4);
    for comparison in comparisons {
        assert_eq!(comparison["delta"], 0.0, "{comparison}");
        assert!(comparison.get("published_delta").is_none());
    }
}

#[test]
fn odd_but_allowed_worlds_give_a_report() {
    let folder = tempfile::tempdir().unwrap();
    for oddity in [
        "multi --steps 1 --beams 1",
        "multi --robots 1 --position-drift 0 --heading-drift 0",
        "multi --robots 7 --rendezvous inf --position-drift 1 --heading-drift 0.5",
        "mechanism --side 2 --inset 0.01 --rooms 10 --obstacles 1000 --steps 2",
        "planning --false-negatives 1 --max-range 0.01",
        "planning --side 2 --inset 0.9 --movers 1000 --free-thresh 0",
        "confound --unmatched-masses 0,0,0,0",
    ] {
        let (name, flags) = oddity.split_once(' ').unwrap();
        let output = study(&format!("{name} {SMALL} {flags} -o"))
            .arg(folder.path())
            .assert()
            .success();
        assert!(
            !String::from_utf8_lossy(&output.get_output().stdout).contains("NaN"),
            "{oddity}"
        );
    }
}

#[test]
fn bad_values_are_all_named_with_what_is_allowed() {
    let message = failure(&mut study("multi --runs 1 --robots 0 --l-occ -1"), 2);
    for part in ["runs is \"1\"; allowed: 2 to", "robots is", "l_occ is"] {
        assert!(message.contains(part), "{message}");
    }
    assert!(failure(&mut study("multi --inset 10"), 2).contains("below half of side"));
    assert!(failure(&mut study("single --resolution 0.001"), 2).contains("50000 cells"));
    assert!(failure(&mut study("sinlge"), 2).contains("single"));
}

#[test]
fn a_folder_that_cannot_be_written_fails_before_any_work() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let assert = study("all -o").arg(file.path()).assert().code(1).stdout("");
    assert!(String::from_utf8_lossy(&assert.get_output().stderr).contains("cannot be written"));
}

#[test]
fn a_flag_without_effect_is_pointed_out() {
    let warning = failure(
        &mut study("forgetting --shut-time 1 --deskew --robots 2"),
        0,
    );
    assert!(
        warning.contains("without effect in this study: deskew, robots"),
        "{warning}"
    );
}
