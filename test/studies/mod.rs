//! `occfuse demo` and `occfuse study`.

mod beyond;
mod command;
mod demo;
mod paper;

use assert_cmd::Command;
use serde_json::Value;

use crate::support::occfuse;

/// `occfuse study` with arguments that hold no spaces.
fn study(arguments: &str) -> Command {
    let mut command = occfuse();
    command.arg("study").args(arguments.split(' '));
    command
}

/// The only entry of a list that has all of the given texts among its values, its
/// study and baseline aside.
#[track_caller]
fn entry<'a>(list: &'a Value, texts: &[&str]) -> &'a Value {
    let has = |entry: &Value, text: &str| {
        let mut fields = entry.as_object().unwrap().iter();
        fields.any(|(key, value)| !matches!(&**key, "study" | "baseline") && value == text)
    };
    let entries = list.as_array().unwrap().iter();
    let found: Vec<_> = entries
        .filter(|entry| texts.iter().all(|text| has(entry, text)))
        .collect();
    assert_eq!(found.len(), 1, "entries with {texts:?}");
    found[0]
}

/// A number in that entry.
#[track_caller]
fn figure(list: &Value, texts: &[&str], key: &str) -> f64 {
    entry(list, texts)[key].as_f64().unwrap()
}
