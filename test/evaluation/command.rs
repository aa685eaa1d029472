//! `occfuse eval` as a user meets it.

use std::fs;

use super::room::Room;
use super::{assert_near, command, entries, eval, number, result};
use crate::support::{failure, occfuse};

#[test]
fn the_folder_holds_a_self_contained_report_and_the_same_figures_as_json_and_csv() {
    let mut room = Room::new(60);
    let odd_name = room.file("<b>&.log");
    fs::rename(&room.log, &odd_name).unwrap();
    room.log = odd_name;
    let mut run = command("eval", &room.log, "-o");
    let run = run.arg(room.file("new/out")).assert().success();
    let read = |name| fs::read_to_string(room.file("new/out").join(name)).unwrap();

    let output: serde_json::Value = serde_json::from_str(&read("results.json")).unwrap();
    assert_eq!(output, eval(&room.log, "--threads 1"));
    let verdict = output["verdict"].as_str().unwrap();
    let terminal = String::from_utf8_lossy(&run.get_output().stdout);
    assert_eq!(terminal.lines().last(), Some(verdict));

    for list in ["results", "deltas"] {
        let mut table = csv::Reader::from_path(room.file(format!("new/out/{list}.csv"))).unwrap();
        let header = table.headers().unwrap().clone();
        let rows: Vec<_> = table.records().map(Result::unwrap).collect();
        assert_eq!(rows.len(), entries(&output, list).count());
        for (row, entry) in rows.iter().zip(entries(&output, list)) {
            for (key, text) in header
                .iter()
                .zip(row)
                .filter(|(key, _)| entry[key].is_number())
            {
                assert_near(&entry[key], text.parse().unwrap(), 0.0);
            }
        }
    }

    let report = read("report.html");
    let parts = [
        verdict,
        "Evaluation of &lt;b&gt;&amp;.log",
        "dempster: plausibility",
        "Obstacles of bayesian and dempster",
        "Why Bayes and Dempster differ",
        "Reliability of yager",
        "Pl - Bel",
        "<svg",
    ];
    for part in parts {
        assert!(report.contains(part), "{part}");
    }
    assert!(!report.contains("<script"));
    for (attribute, allowed) in [(" src=\"", &["data:"][..]), (" href=\"", &["data:", "#"])] {
        let mut targets = report.split(attribute).skip(1);
        assert!(targets.all(|target| allowed.iter().any(|start| target.starts_with(start))));
    }
}

#[test]
fn a_recording_too_short_to_label_says_so() {
    for (scans, flags) in [
        (1, ""),
        (4, ""),
        (5, "--min-observations 50"),
        (40, "--max-range 0.5"),
    ] {
        let message = failure(&mut command("eval", &Room::new(scans).log, flags), 1);
        assert!(message.contains("too short to label"), "{message}");
    }
}

#[test]
fn no_length_of_recording_gives_a_figure_that_is_not_a_number() {
    for scans in [5, 6, 10] {
        let output = eval(&Room::new(scans).log, "--min-observations 1");
        for list in ["results", "deltas", "gap", "merge_conflict"] {
            assert!(
                !output[list].to_string().contains("null"),
                "{list} of {scans}"
            );
        }
        assert!(output["warnings"][0].as_str().unwrap().contains("blocks"));
    }
}

#[test]
fn an_interval_from_one_block_declares_no_winner() {
    let output = eval(&Room::new(60).log, "--block-size 1000");
    let verdict = output["verdict"].as_str().unwrap();
    assert!(
        !verdict.contains("beats") && !verdict.contains("loses"),
        "{verdict}"
    );
}

#[test]
fn bad_parameters_are_wrong_usage_and_all_named() {
    let flags = "--train-fraction 1 --splits 0 --block-size 0 --backends best";
    let message = failure(&mut command("eval", &Room::new(1).log, flags), 2);
    for name in ["train_fraction", "splits", "block_size", "pcr6"] {
        assert!(message.contains(name), "{message}");
    }
}

#[test]
fn backends_can_be_chosen_and_bayes_stays_the_baseline() {
    let room = Room::new(30);
    let names = |flags: &str| {
        let output = eval(&room.log, &format!("--splits 1 {flags}"));
        let names = entries(&output, "results").map(|row| row["backend"].as_str().unwrap());
        names.collect::<Vec<_>>().join(" ")
    };
    assert_eq!(names("--backends pcr6,pcr6"), "bayesian pcr6");
    assert_eq!(names("--backends bayesian"), "bayesian");
    assert_eq!(
        names("--backend pcr6"),
        "bayesian bayesian_count dempster yager pcr6"
    );
}

#[test]
fn the_labels_do_not_depend_on_the_sensor_model() {
    let room = Room::new(60);
    let plain = eval(&room.log, "");
    let flags = "--l-occ 0.3 --l-free -3 --update per_scan --distance-decay 0.2 --half-life 5";
    let other = eval(&room.log, flags);
    assert_eq!(plain["data"], other["data"]);
    assert_ne!(plain["results"], other["results"]);
}

#[test]
fn flags_override_the_parameter_file_which_overrides_the_protocol() {
    let room = Room::new(30);
    let file = room.file("params.yaml");
    fs::write(
        &file,
        "resolution: 0.25\ngrid_origin_x: 0.0\ngrid_origin_y: 0.0\n",
    )
    .unwrap();
    let output = eval(
        &room.log,
        &format!("--params {} --grid-origin-y 0.1", file.display()),
    );
    assert_eq!(output["data"]["resolution"], 0.25);
    assert_near(&output["data"]["origin"][0], -11.5, 1e-9);
    assert_near(&output["data"]["origin"][1], -11.65, 1e-9);
}

#[test]
fn utm_coordinates_score_like_local_ones() {
    let rooms = [[0.0, 0.0], [412_000.0, 5_318_000.0]].map(|centre| Room::at(centre, 60));
    let [local, far] = rooms.map(|room| eval(&room.log, "--splits 1"));
    for metric in ["cell_accuracy", "boundary_sharpness", "brier_score"] {
        let expected = number(&result(&local, "yager", 1)[metric]);
        assert_near(&result(&far, "yager", 1)[metric], expected, 1e-3);
    }
}

#[test]
fn a_limit_that_would_drop_scans_is_an_error() {
    let message = failure(
        &mut command("eval", &Room::new(30).log, "--max-cells 1000"),
        1,
    );
    assert!(message.contains("max_cells"), "{message}");
}

#[test]
fn the_help_shows_the_protocols_defaults() {
    for subcommand in ["eval", "tune"] {
        let run = occfuse().args([subcommand, "--help"]).assert().success();
        let help = String::from_utf8_lossy(&run.get_output().stdout);
        let help = help.split_whitespace().collect::<Vec<_>>().join(" ");
        for (flag, default) in [
            ("resolution", "0.1"),
            ("max-range", "8.0"),
            ("grid-origin-x", "from the poses"),
        ] {
            let entry = help.split(&format!("--{flag} <")).nth(1).unwrap();
            assert!(
                entry
                    .split("default: ")
                    .nth(1)
                    .unwrap()
                    .starts_with(default),
                "{flag}"
            );
        }
    }
}
