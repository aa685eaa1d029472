//! The paper's findings, most of them with fewer runs.

use serde_json::Value;

use super::{entry, figure, study};
use crate::support::json;

fn delta(results: &Value, condition: &str, metric: &str) -> f64 {
    figure(
        &results["comparisons"],
        &[condition, "dempster", metric],
        "delta",
    )
}

#[track_caller]
fn assert_published(results: &Value, condition: &str, published: [(&str, f64, bool); 3]) {
    for (metric, published, is_equivalent) in published {
        let ours = entry(&results["comparisons"], &[condition, "dempster", metric]);
        let ratio = ours["delta"].as_f64().unwrap() / published;
        assert!((0.75..=1.25).contains(&ratio), "{ours}");
        assert!(ours["favours_bayes"].as_u64().unwrap() >= 14, "{ours}");
        assert_eq!(ours["runs"], 15);
        assert_eq!(ours["equivalent"], is_equivalent, "{ours}");
        assert_eq!(ours["published_delta"], published);
    }
}

#[test]
fn one_robot_gives_the_published_differences() {
    let results = json(&mut study("single --backends dempster"));
    let published = [
        ("cell_accuracy", 0.0013, true),
        ("boundary_sharpness", 0.0102, true),
        ("brier_score", -0.0056, true),
    ];
    assert_published(&results, "single", published);
}

#[test]
fn three_robots_give_the_published_differences_and_the_pose_graph_helps() {
    let results = json(&mut study("multi"));
    for (condition, [accuracy, sharpness, entropy]) in [
        ("dynamic", [0.0105, 0.0701, -0.0261]),
        ("noisy", [0.0094, 0.0628, -0.0256]),
    ] {
        let published = [
            ("cell_accuracy", accuracy, true),
            ("boundary_sharpness", sharpness, false),
            ("map_entropy", entropy, false),
        ];
        assert_published(&results, condition, published);
    }

    let mean = |condition, key| figure(&results["results"], &[condition, "bayesian"], key);
    assert_eq!(mean("dynamic", "pose_error"), 0.0);
    assert!(mean("drift", "pose_error") < 0.6 * mean("drift_uncorrected", "pose_error"));
    assert!(mean("drift", "cell_accuracy") > mean("drift_uncorrected", "cell_accuracy"));

    let part = |cause| figure(&results["gaps"], &["drift", "cell_accuracy"], cause);
    let whole = delta(&results, "drift", "cell_accuracy");
    assert!((part("ratio") + part("clamp") + part("rule") - whole).abs() < 1e-12);
    assert!(part("rule").abs() < 1e-4);
}

#[test]
fn the_mechanism_table_belongs_to_the_small_room() {
    let results = json(&mut study("mechanism --runs 3"));
    for robots in [1, 2, 3, 5] {
        let gap = |place| {
            delta(
                &results,
                &format!("{place}_r{robots}"),
                "boundary_sharpness",
            )
        };
        assert!((0.09..0.18).contains(&gap("room_10m")), "{robots}");
        assert!((0.008..0.02).contains(&gap("world_50m")), "{robots}");
    }
    assert!(
        figure(
            &results["trends"],
            &["room_10m", "boundary_sharpness"],
            "slope"
        )
        .abs()
            < 0.02
    );
}

#[test]
fn unmatched_masses_reverse_the_sharpness() {
    let results = json(&mut study("confound --runs 3"));
    for condition in ["dynamic", "noisy"] {
        let gap = |masses| {
            delta(
                &results,
                &format!("{condition}_{masses}"),
                "boundary_sharpness",
            )
        };
        assert!(gap("matched") > 0.04 && gap("unmatched") < -0.01);
    }
}

#[test]
fn the_ablations_point_the_published_ways() {
    let results = json(&mut study(
        "ablations --runs 2 --side 25 --steps 250 --max-range 8",
    ));
    let sharpness = |condition| delta(&results, condition, "boundary_sharpness");
    assert!(0.0 < sharpness("l_max_5") && sharpness("l_max_5") < sharpness("l_max_inf"));
    assert!(sharpness("floor_0.05") > 1.5 * sharpness("floor_0.001"));
    assert!(sharpness("sensor_symmetric") < sharpness("sensor_weak"));
    assert_eq!(sharpness("sensor_default"), sharpness("l_max_10"));
    assert!(sharpness("plausibility_matching") < 0.0);
    assert!(delta(&results, "plausibility_matching", "brier_score") > 0.0);
    assert_eq!(sharpness("plausibility_both"), 0.0);
    let against = |rule| {
        figure(
            &results["comparisons"],
            &[rule, "boundary_sharpness"],
            "delta",
        )
    };
    assert_eq!(against("bayesian_count"), 0.0);
    assert!(against("yager").min(against("pcr6")) > sharpness("rules"));

    for (hits, passes, bayes, dempster) in [
        (1, 0, 0.8808, 0.8808),
        (2, 0, 0.9820, 0.9716),
        (5, 5, 0.9994, 0.9973),
    ] {
        let mut lines = results["convergence"].as_array().unwrap().iter();
        let line = lines
            .find(|line| line["hits"] == hits && line["passes"] == passes)
            .unwrap();
        for (rule, published) in [("bayesian", bayes), ("dempster", dempster)] {
            assert!(
                (line[rule].as_f64().unwrap() - published).abs() < 5e-5,
                "{line}"
            );
        }
    }
}
