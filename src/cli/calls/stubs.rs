//! Keeps the Python package's keyword types in step with the commands. `OCCFUSE_BLESS=1` rewrites them.

use std::any::TypeId;
use std::fmt::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Arg, ArgAction};

use super::keywords::{command, flags};
use crate::evaluation::Protocol;
use crate::grid::Pose;
use crate::settings::{Settings, Table, Value};

const HEADER: &str = r#""""The keywords of each function. A test writes this file from the tables of settings."""

from collections.abc import Sequence
from os import PathLike
from typing import Literal, TypedDict

from ._map import Map
"#;
const PATH: &str = "str | PathLike[str]";

fn type_of(arg: &Arg) -> String {
    let name = arg.get_id().as_str();
    let mut specs = Settings::specs().into_iter().chain(Protocol::specs());
    if let Some(spec) = specs.find(|spec| spec.name == name) {
        return match spec.default {
            Value::Bool(_) => "bool".into(),
            Value::Int(_) => "int".into(),
            Value::Real(_) => "float".into(),
            Value::Text(_) if spec.choices.is_empty() => "str".into(),
            Value::Text(_) => format!("Literal{:?}", spec.choices),
            Value::List(_) if name.ends_with("topics") || name == "backends" => {
                "str | Sequence[str]".into()
            }
            Value::List(_) => "float | Sequence[float]".into(),
        };
    }
    let one = match arg.get_value_parser().type_id() {
        _ if matches!(name, "resume" | "prior" | "map") => format!("{PATH} | Map"),
        id if id == TypeId::of::<PathBuf>() => PATH.into(),
        id if id == TypeId::of::<f64>() => "float".into(),
        id if id == TypeId::of::<NonZeroUsize>() => "int".into(),
        id if id == TypeId::of::<Pose>() => "Sequence[float]".into(),
        _ => "str".into(),
    };
    match arg.get_action() {
        ArgAction::Append => format!("{one} | Sequence[{one}]"),
        _ => format!("{one} | None"),
    }
}

#[test]
fn the_stub_has_every_keyword() {
    let (all, mut text) = (command(), HEADER.to_owned());
    let flags_of = |name| Vec::from_iter(flags(all.find_subcommand(name).unwrap()));
    let mut settings = flags_of("map");
    settings.retain(|arg| {
        arg.get_id() == "params" || Settings::names().contains(&arg.get_id().as_str())
    });
    // `info` has the flags for reading a recording, and no others. `localize` takes its map as an argument.
    let (reading, mut localize) = (flags_of("info"), flags_of("localize"));
    localize.retain(|arg| arg.get_id() != "map");
    for (class, keywords, inherited) in [
        ("Settings(TypedDict", &settings, &Vec::new()),
        ("Reading(Settings", &reading, &settings),
        ("MapKeywords(Reading", &flags_of("map"), &reading),
        ("LocalizeKeywords(Reading", &localize, &reading),
        ("EvaluateKeywords(Reading", &flags_of("eval"), &reading),
        ("DiffKeywords(Reading", &flags_of("diff"), &reading),
    ] {
        writeln!(text, "\nclass {class}, total=False):").unwrap();
        for arg in keywords.iter().filter(|arg| !inherited.contains(arg)) {
            writeln!(text, "    {}: {}", arg.get_id(), type_of(arg)).unwrap();
        }
    }
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/python/occfuse/_keywords.pyi");
    if std::env::var_os("OCCFUSE_BLESS").is_some() {
        return std::fs::write(path, text).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == text,
        "_keywords.pyi is out of date; run this test with OCCFUSE_BLESS=1"
    );
}
