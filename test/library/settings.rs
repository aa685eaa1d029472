//! Flags and parameter files as people write them.

use std::fs;

use occfuse::{BackendKind, Settings, load_state};

use crate::support::{failure, occfuse};

const CLEAN: &str = "# Réglages\n/**:\n  ros__parameters:\n    backend: dempster\n    max_range: 10.0\n    l_max: .inf\n";

/// Runs `occfuse map` on a log of one scan. Returns the stored settings, or the error.
fn settings_from(file: &[u8], flags: &[&str]) -> Result<Settings, String> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("params.yaml"), file).unwrap();
    fs::write(
        folder.path().join("a.log"),
        "FLASER 3 1 2 1 0 0 0 0 0 0 1.0 host 1.0\n",
    )
    .unwrap();
    let arguments = ["map", "a.log", "-o", "map", "--params", "params.yaml"];
    let output = occfuse()
        .current_dir(&folder)
        .args(arguments)
        .args(flags)
        .output()
        .unwrap();
    match output.status.code() {
        Some(0) => Ok(
            load_state(&folder.path().join("map.occ"), &Settings::default())
                .unwrap()
                .settings()
                .clone(),
        ),
        Some(1 | 2) => Err(String::from_utf8(output.stderr).unwrap()),
        status => panic!("ended with {status:?}"),
    }
}

#[test]
fn parameter_files_may_be_saved_in_many_ways() {
    let mut expected = Settings::default();
    (expected.backend, expected.max_range, expected.l_max) =
        (BackendKind::Dempster, 10.0, f64::INFINITY);
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    let marked = format!("\u{feff}{CLEAN}");
    let texts = [
        CLEAN.to_owned(),
        marked.clone(),
        CLEAN.replace('\n', "\r\n\r\n"),
        CLEAN.replace("  ", "\t").replace(": ", ":\t"),
        CLEAN
            .replace("10.0", "10 # metres")
            .replace("dempster", "Dempster")
            .replace(".inf", "inf"),
        CLEAN.replace("10.0", "'10'") + "    use_sim_time: true\n    map_update_interval: 2\n",
        CLEAN.replace("/**", "/robot1/occfuse") + "amcl:\n  ros__parameters:\n    max_range: 3.0\n",
        CLEAN.to_owned() + "    robot_radius: 0.2\n",
        "backend: dempster\nmax_range: 1e1\nl_max: .INF\n".to_owned(),
    ];
    let latin1 = CLEAN.chars().map(|c| c as u8).collect();
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        latin1,
    ];
    for file in texts.map(String::into_bytes).into_iter().chain(encoded) {
        assert_eq!(
            settings_from(&file, &[]).as_ref(),
            Ok(&expected),
            "{}",
            String::from_utf8_lossy(&file)
        );
    }
}

#[test]
fn flags_override_the_file() {
    let flags = [
        "--backend",
        "Bayesian-Count",
        "--l-free",
        "-4e-1",
        "--cautious",
        "--max-range",
        "4",
        "--max-range=5",
    ];
    let settings = settings_from(CLEAN.as_bytes(), &flags).unwrap();
    assert_eq!(
        (settings.backend, settings.l_free, settings.cautious),
        (BackendKind::BayesianCount, -0.4, true)
    );
    assert_eq!((settings.max_range, settings.l_max), (5.0, f64::INFINITY));
}

#[test]
fn faults_in_a_parameter_file_are_named() {
    let aliases: String = (0..40)
        .map(|i| format!("a{}: &a{} [*a{i}, *a{i}]\n", i + 1, i + 1))
        .collect();
    for (file, expected) in [
        (
            CLEAN.replace("max_range", "max_rnage"),
            "\"max_rnage\" is not a setting; the nearest is max_range",
        ),
        (CLEAN.replace("10.0", "10,5"), "max_range is \"10,5\""),
        (CLEAN.replace("10.0", ""), "max_range has no value"),
        (
            CLEAN.replace("    l_max", "l_max"),
            "\"l_max\" stands outside ros__parameters",
        ),
        (CLEAN.replace("ros__", "ros_"), "two underscores"),
        (CLEAN.to_owned() + "    backend: yager\n", "duplicated key"),
        (
            CLEAN.to_owned() + "    map_update_interval: soon\n",
            "map_update_interval is \"soon\"",
        ),
        (CLEAN.replace("dempster", "[dempster"), "line"),
        ("backend:dempster\n".to_owned(), "space after each colon"),
        (format!("a0: &a0 x\n{aliases}"), "expands too far"),
        ("- ".repeat(100_000), "nests too deeply"),
    ] {
        let error = settings_from(file.as_bytes(), &[]).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn all_bad_flags_are_reported_together_as_wrong_usage() {
    let arguments = [
        "map",
        "a.log",
        "-o",
        "map",
        "--backend",
        "magic",
        "--resolution",
        "-1",
        "--l-occ",
        "nan",
    ];
    let error = failure(occfuse().args(arguments), 2);
    for part in [
        "bayesian, bayesian_count, dempster, yager",
        "resolution is \"-1\"",
        "l_occ is \"nan\"",
    ] {
        assert!(error.contains(part), "{error}");
    }
}

#[test]
fn completions_know_the_settings() {
    for shell in ["bash", "zsh", "fish"] {
        let script = occfuse()
            .args(["completions", shell])
            .assert()
            .success()
            .get_output()
            .stdout
            .clone();
        let script = String::from_utf8(script).unwrap();
        assert!(
            script.contains("ignorance-floor") && script.contains("bayesian_count"),
            "{shell}"
        );
    }
}

#[test]
fn a_setting_beside_a_preset_wins_wherever_either_is_given() {
    let mut expected = Settings::default();
    expected.set("preset", "navigation").unwrap();
    assert!(expected.l_occ != 2.0 && expected.clamp_dempster);
    let every_default = include_bytes!("../../config/mapper.yaml");
    let preset = ["--preset", "navigation"];
    assert_eq!(
        settings_from(every_default, &preset).as_ref(),
        Ok(&expected)
    );

    expected.l_occ = 2.0;
    for (file, flags) in [
        ("l_occ: 2\npreset: Navigation", &[][..]),
        ("l_occ: 2", &preset),
        ("preset: navigation", &["--l-occ", "2"]),
        ("preset: paper", &["--l-occ", "2", "--preset", "navigation"]),
    ] {
        assert_eq!(
            settings_from(file.as_bytes(), flags).as_ref(),
            Ok(&expected)
        );
    }
    let error = settings_from(b"preset: nav2", &[]).unwrap_err();
    assert!(error.contains("one of paper, navigation"), "{error}");
}
