//! The real logs against the figures of an independent implementation.

use serde_json::Value;

use super::{FREIBURG, INTEL, INTEL_LAGGED, assert_near, delta, entries, eval, number, result};
use crate::support::recording;

const TOLERANCE: f64 = 1e-4;

#[track_caller]
fn assert_interval(delta: &Value, [low, high]: [f64; 2]) {
    assert_near(&delta["ci95"][0], low, 0.05 * (high - low));
    assert_near(&delta["ci95"][1], high, 0.05 * (high - low));
}

/// `counts` are the training scans, rows, columns, labelled cells and obstacles.
fn check_log(file: &str, key: &str, counts: [u64; 5]) {
    let Some(log) = recording(file) else { return };
    let output = eval(&log, "");
    let names = [
        "train_scans",
        "rows",
        "cols",
        "labelled_cells",
        "labelled_occupied",
    ];
    assert_eq!(
        names.map(|name| number(&output["data"][name]) as u64),
        counts
    );
    assert_eq!(entries(&output, "results").count(), 12);

    let lines = include_str!("reference.csv").lines();
    let rows = lines.map(|line| line.split(',').collect::<Vec<_>>());
    let rows: Vec<_> = rows.filter(|row| row[0] == key).collect();
    assert_eq!(rows.len(), 9);
    for row in rows {
        let (splits, metric) = (row[1].parse().unwrap(), row[2]);
        let figure = |column: usize| row[column].parse().unwrap();
        for (backend, column) in [
            ("bayesian", 3),
            ("bayesian_count", 3),
            ("dempster", 4),
            ("yager", 5),
        ] {
            assert_near(
                &result(&output, backend, splits)[metric],
                figure(column),
                TOLERANCE,
            );
        }
        let gap = delta(&output, "dempster", splits, metric);
        assert_near(&gap["delta"], figure(6), TOLERANCE);
        assert_interval(gap, [figure(7), figure(8)]);
    }

    for metric in ["cell_accuracy", "boundary_sharpness", "brier_score"] {
        let parts = entries(&output, "gap").filter(|part| part["metric"] == metric);
        let sum = parts.map(|part| number(&part["delta"])).sum();
        assert_near(&delta(&output, "dempster", 1, metric)["delta"], sum, 1e-12);
    }
    assert_eq!(output["gap"][2]["cause"], "rule");
    assert_eq!(
        output["gap"][2]["delta"], 0.0,
        "the rule itself changes no cell's class"
    );
}

#[test]
fn intel_has_the_reference_figures() {
    check_log(INTEL, "intel", [728, 461, 458, 23_289, 1651]);
}

#[test]
fn lagged_intel_has_the_reference_figures() {
    check_log(INTEL_LAGGED, "intel_lag1", [728, 461, 458, 27_399, 816]);
}

#[test]
fn freiburg_has_the_reference_figures() {
    check_log(FREIBURG, "fr079", [3832, 348, 561, 19_919, 1805]);
}

#[test]
fn interleaved_splits_and_smaller_blocks_have_the_reference_figures() {
    let Some(log) = recording(INTEL) else { return };
    let output = eval(&log, "--interleaved --block-size 5");
    for (splits, accuracy, brier) in [(2, 0.966_514, 0.033_304), (4, 0.966_821, 0.032_889)] {
        let scores = result(&output, "bayesian", splits);
        assert_near(&scores["cell_accuracy"], accuracy, 1e-5);
        assert_near(&scores["brier_score"], brier, 1e-5);
    }
    let gap = delta(&output, "dempster", 1, "cell_accuracy");
    assert_eq!(gap["blocks"], 1099);
    assert_interval(gap, [0.001_202, 0.003_512]);
}

#[test]
fn the_parts_of_the_gap_match_the_reference_ablation() {
    let Some(log) = recording(INTEL) else { return };
    let output = eval(&log, "--splits 1");
    // Sharpness is paired on the same cells in every ablation: Bayes minus Dempster is 0.005877,
    // at Dempster's ratio 0.000923, and without the clamp too 0.002182.
    let parts = entries(&output, "gap").filter(|part| part["metric"] == "boundary_sharpness");
    let parts: Vec<_> = parts.collect();
    for (i, expected) in [0.004_954, -0.001_259, 0.002_182].into_iter().enumerate() {
        assert_near(&parts[i]["delta"], expected, 1e-5);
    }
}

#[test]
fn with_plausibility_throughout_and_no_clamp_dempster_is_bayes() {
    for file in [INTEL, FREIBURG] {
        let Some(log) = recording(file) else { return };
        let output = eval(
            &log,
            "--matching plausibility --readout plausibility --l-max inf",
        );
        for splits in [1, 2, 4] {
            let [bayes, dempster] = ["bayesian", "dempster"].map(|b| result(&output, b, splits));
            for metric in [
                "cell_accuracy",
                "boundary_sharpness",
                "brier_score",
                "map_entropy",
            ] {
                assert_near(&dempster[metric], number(&bayes[metric]), 1e-12);
            }
        }
        let deltas = entries(&output, "deltas").filter(|row| row["backend"] == "dempster");
        for row in deltas.chain(entries(&output, "gap")) {
            assert_near(&row["delta"], 0.0, 1e-12);
        }
    }
}
