//! Keeps `config/` in step with the tables of settings. The launch files take their arguments from
//! there. `OCCFUSE_BLESS=1` rewrites the files.

use std::path::{Path, PathBuf};

use super::evaluator::EvaluatorSettings;
use super::server::Config;
use crate::evaluation::Protocol;
use crate::settings::parameter_file::{Given, read_parameters};
use crate::settings::{Preset, Settings, Spec, Table, Value};

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("config")
        .join(name)
}

fn entry(spec: &Spec) -> String {
    let mut lines = vec![String::from("    #")];
    for word in format!("{} [{}]", spec.help, spec.allowed).split_whitespace() {
        if lines.last().unwrap().len() + word.len() >= 100 {
            lines.push("    #".into());
        }
        *lines.last_mut().unwrap() += &format!(" {word}");
    }
    // ROS refuses an empty list, and `use_sim_time` is for the launch to decide.
    // What a preset changes would override it in a copy of the file.
    let is_off = spec.default == Value::List(Vec::new())
        || spec.name == "use_sim_time"
        || Preset::names().contains(&spec.name);
    let off = if is_off { "#" } else { "" };
    format!(
        "{}\n    {off}{}: {}\n",
        lines.join("\n"),
        spec.name,
        spec.default
    )
}

fn assert_lists(name: &str, node: &str, specs: &[Spec]) {
    let entries: Vec<_> = specs.iter().map(entry).collect();
    let expected = format!(
        "# The settings of {node}, each at its default. Copy what you change into a file of your\n\
         # own, and pass that as params_file.\n/**/{node}:\n  ros__parameters:\n{}",
        entries.join("\n")
    );
    if std::env::var_os("OCCFUSE_BLESS").is_some() {
        std::fs::write(path(name), &expected).unwrap();
    }
    let actual = std::fs::read_to_string(path(name)).unwrap();
    assert!(
        actual == expected,
        "config/{name} is out of date; run this test with OCCFUSE_BLESS=1"
    );
}

fn settings_in(name: &str) -> Config {
    let Given {
        values,
        mut problems,
        ..
    } = read_parameters(&path(name)).unwrap();
    let mut config = Config::default();
    problems.extend(config.apply(&values));
    assert_eq!(problems, [""; 0]);
    config
}

#[test]
fn the_mappers_file_lists_every_setting_at_its_default() {
    assert_lists("mapper.yaml", "occfuse", &Config::specs());
    assert_eq!(settings_in("mapper.yaml"), Config::default());
}

#[test]
fn the_evaluators_file_lists_every_setting_at_its_default() {
    assert_lists(
        "evaluator.yaml",
        "occfuse_evaluator",
        &<(EvaluatorSettings, Protocol)>::specs(),
    );
}

#[test]
fn the_localisers_file_lists_every_setting_at_its_default() {
    assert_lists(
        "localizer.yaml",
        "occfuse_localizer",
        &super::localizer::specs(),
    );
}

#[test]
fn the_presets_are_the_protocol_and_the_compared_rules() {
    let (settings, node) = settings_in("presets/evaluate.yaml");
    assert_eq!(settings, Protocol::settings());
    assert_eq!(node.compare, Protocol::default().backends);
    let (settings, node) = settings_in("presets/compare.yaml");
    assert_eq!(
        settings,
        Settings {
            conflict: true,
            ..Settings::default()
        }
    );
    assert_eq!(node.compare, Protocol::default().backends);
}
