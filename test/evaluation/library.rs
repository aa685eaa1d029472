//! `occfuse::evaluation` as another crate uses it.

use occfuse::evaluation::{Evaluation, Protocol, Trial, TrialError};
use occfuse::fusion::Bayesian;
use occfuse::{Backend, Pose, PosedScan, Scan};

use super::{assert_near, entries};

/// Beams along the x axis, from the middle of a cell.
fn beams(ranges: &[f32]) -> PosedScan {
    Scan::new(0.0, 1e-6, ranges.to_vec()).at(Pose::planar(0.05, 0.05, 0.0))
}

fn trial(scans: Vec<PosedScan>, train_fraction: f64, splits: usize) -> Trial {
    let mut protocol = Protocol::default();
    protocol.train_fraction = train_fraction;
    protocol.splits = vec![splits];
    protocol.grid_from_poses = false;
    Trial::new(scans, Protocol::settings(), protocol).unwrap()
}

fn as_json(evaluation: &Evaluation) -> serde_json::Value {
    serde_json::to_value(evaluation).unwrap()
}

#[test]
fn a_custom_rule_is_scored_beside_the_built_in_ones() {
    let twin = Backend::custom("twin", |settings| Bayesian::new(settings.l_max));
    let trial = trial(vec![beams(&[1.0; 3]); 5], 0.8, 2);
    let evaluation = trial.clone().with_backend(twin).run().unwrap();
    let metrics = |backend| evaluation.score(backend, 2).unwrap().metrics;
    assert_eq!(metrics("twin"), metrics("bayesian"));
    assert_eq!(metrics("twin").scored_cells, 11);
    assert!(evaluation.verdict.contains("twin"));

    let impostor = Backend::custom("yager", |_| Bayesian::new(1.0));
    let error = trial.with_backend(impostor).run().unwrap_err();
    assert!(matches!(error, TrialError::Entrant { name, .. } if name == "yager"));
}

#[test]
fn one_hit_merged_with_one_pass_has_the_conflict_of_their_masses() {
    let scans = vec![beams(&[1.0]), beams(&[2.0]), beams(&[1.0; 3]), beams(&[])];
    let evaluation = trial(scans, 0.7, 2).run().unwrap();
    let conflict = &as_json(&evaluation)["merge_conflict"][0];
    assert_eq!(conflict["share_in_conflict"], 1.0);
    assert_near(&conflict["median"], 0.761_594_16 * 0.244_918_66, 1e-8);
    assert!(evaluation.warnings[0].starts_with("1 of 4 scans were left out"));
}

#[test]
fn errors_by_doubt_include_the_frontier() {
    // Training: ten passes and a hit at 1 m. Test: one beam goes on to 1.5 m, three end at 0.5 m.
    let scans = vec![beams(&[1.0]), beams(&[0.5, 0.5, 0.5, 1.5])];
    let output = as_json(&trial(scans, 0.5, 1).run().unwrap());
    let curve = |backend| entries(&output, "error_curves").find(|c| c["backend"] == backend);

    // A pass leaves 0.755 unknown and a hit 0.238. The hit is wrong, and one of the passes.
    let dempster = curve("dempster").unwrap();
    for (bin, cells, error_rate) in [(2, 1, 1.0), (5, 10, 0.1), (6, 5, 0.5)] {
        assert_eq!(dempster["bins"][bin]["cells"], cells);
        assert_near(&dempster["bins"][bin]["error_rate"], error_rate, 1e-12);
    }
    assert_near(&dempster["auroc"], 0.25, 1e-12);
    let counts = curve("bayesian_count").unwrap();
    assert_eq!(counts["bins"][5]["cells"], 11);
    assert_near(&counts["auroc"], 0.5, 1e-12);
}
