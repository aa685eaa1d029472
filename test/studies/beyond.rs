//! Planning, the cautious map, the conflict layer, forgetting, walls and days.

use super::{entry, figure, study};
use crate::support::json;

#[test]
fn paths_hardly_differ_and_caution_is_a_matter_of_the_threshold() {
    let results = &json(&mut study("planning --runs 3 --pairs 100"))["results"];
    let dempster = |key| figure(results, &["planning", "dempster"], key);
    assert!(dempster("success_rate") > 0.95 && dempster("length_difference") < 1.0);
    assert!((0.65..0.95).contains(&dempster("equivalent_paths")));
    assert_eq!(dempster("median_clearance_difference"), 0.0);

    for stage in ["after_20", "after_200"] {
        let of = |key| {
            ["dempster", "dempster_cautious", "bayesian_strict"]
                .map(|map| figure(results, &[stage, map], key))
        };
        let [plain, cautious, _] = of("false_free_cells");
        assert!(cautious < plain / 2.0);
        let [plain, cautious, _] = of("collision_rate");
        assert!(cautious <= plain);
        let [plain, cautious, strict] = of("floor_known");
        assert!(cautious < plain && (cautious - strict).abs() < 0.02);
    }
}

#[test]
fn every_backend_finds_the_people() {
    let results = &json(&mut study("movers --runs 2"))["results"];
    for backend in ["bayesian", "bayesian_count", "dempster", "yager", "pcr6"] {
        for key in ["roc_area", "precision", "recall"] {
            assert!(
                figure(results, &["office", backend], key) > 0.9,
                "{backend} {key}"
            );
        }
        assert!(figure(results, &["office_noisy", backend], "roc_area") > 0.9);
    }
}

#[test]
fn dempster_needs_five_passes_for_each_hit_unless_it_forgets() {
    let results = &json(&mut study("forgetting --shut-time 60 --half-life 5"))["results"];
    let scans = |condition, rule| figure(results, &[condition, rule], "scans_to_free");
    for rule in ["bayesian", "yager", "pcr6"] {
        assert!(scans("half_life_0", rule) < 10.0);
    }
    // The preset clears a door within 3 s, at ten scans a second.
    for rule in ["bayesian", "dempster", "yager", "pcr6"] {
        assert!(scans("navigation", rule) < 30.0);
    }
    // A hit weighs 5.1 passes, and the door was shut for 600 scans.
    assert!((scans("half_life_0", "dempster") / (5.1 * 600.0) - 1.0).abs() < 0.25);
    // The hits fade as the passes grow, and they meet after log2(1 + 5.1) half-lives of 50 scans.
    assert!((scans("half_life_5", "dempster") / (6.1_f64.log2() * 50.0) - 1.0).abs() < 0.25);
}

#[test]
fn a_door_that_is_never_noticed_has_no_figure() {
    let results = json(&mut study("forgetting --shut-time 2 --l-free -0.01"));
    assert!(entry(&results["results"], &["half_life_0", "dempster"])["scans_to_clear"].is_null());
}

#[test]
fn navigation_keeps_the_walls_and_legs_that_the_papers_model_erases() {
    let results = &json(&mut study("walls --backends dempster"))["results"];
    for backend in ["bayesian", "dempster"] {
        let of = |key| {
            ["dense_3cm_paper", "dense_3cm_navigation"]
                .map(|condition| figure(results, &[condition, backend], key))
        };
        let [paper, navigation] = of("wall_found").map(|found| 1.0 - found);
        assert!(navigation < 0.01 && navigation < paper / 2.0, "{backend}");
        let [paper, navigation] = of("legs_found");
        assert!(navigation >= 0.95 && navigation > paper, "{backend}");
        assert_eq!(of("wide_holes")[1], 0.0);
        assert!(of("false_occupied")[1] <= 20.0 && of("floor_found")[1] > 0.98);
    }
}

#[test]
fn the_layers_hold_what_they_should_and_fewer_paths_on_ever_are_blocked() {
    let all = json(&mut study("days --runs 2 --days 4 --backends yager"));
    for site in ["warehouse", "garage"] {
        let of = |map, key| figure(&all["results"], &[site, map], key);
        assert!(
            of("bayesian", "walls_in_always") >= 0.95 && of("bayesian", "moved_in_ever") >= 0.95
        );
        assert!(of("bayesian", "moved_in_always") <= 0.05 && of("bayesian", "wrong") == 0.0);
        assert!(of("bayesian", "blocked_paths") < of("latest_map", "blocked_paths"));
        assert!(of("bayesian", "path_metres") > of("latest_map", "path_metres"));
        let comparisons = all["comparisons"].as_array().unwrap().iter();
        let of_yager = |it: &&serde_json::Value| {
            it["condition"] == site && it["backend"] == "yager" && it["metric"] == "localised"
        };
        let baselines: Vec<_> = comparisons
            .filter(of_yager)
            .map(|it| &it["baseline"])
            .collect();
        assert_eq!(baselines, ["latest_map", "count"]);
    }
    assert!(figure(&all["results"], &["warehouse", "bayesian"], "localised") > 0.5);
}
