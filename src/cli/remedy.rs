//! The user's own command again, with the flags that would correct it.

use std::ffi::OsString;
use std::fmt;

use clap::FromArgMatches;
use serde::Serialize;
use serde_json::json;

use super::advice;
use super::flags::SettingsArgs;
use super::input::{InputArgs, spinner};
use crate::files::{FileError, quoted};
use crate::recording::{Prospect, Recording, Trials};
use crate::settings::Settings;

/// A command that gives a map. It serialises as that command alone.
#[derive(Serialize)]
#[serde(transparent)]
pub(super) struct Remedy {
    command: String,
    /// What came of its trial, as a sentence.
    #[serde(skip)]
    verdict: Option<String>,
    /// The flags that it adds to the user's, without dashes, each with its value or none.
    #[serde(skip)]
    flags: Vec<(&'static str, String)>,
}

impl Remedy {
    /// The command line that has failed, with the error's flags in place of its own, unless that gives
    /// no map either. `info` becomes `map`.
    pub fn of(error: &FileError, failed: &[OsString]) -> Option<Self> {
        let mut flags = error.remedy.clone();
        let mut words = with_flags(failed.to_vec(), &flags)?;
        if words[0] == "info" {
            words.retain(|word| word != "--json");
            words.splice(..1, ["map", "-o", "map"].map(OsString::from));
        }
        let verdict = match prospect(&words) {
            None => None,
            Some(Prospect::NoMap) => return None,
            Some(Prospect::Sound(agreement)) => Some(format!(
                "In a trial, the change below gave an agreement of {agreement:.2}."
            )),
            Some(Prospect::NeedsRefining(gain)) => {
                words.push("--refine".into());
                flags.push(("refine", String::new()));
                Some(format!(
                    "In a trial, the map was wrong without --refine; with it, {gain}."
                ))
            }
            Some(Prospect::Wrong(agreement)) => Some(format!(
                "In a trial, the change below gave a wrong map, with an agreement of \
                 {agreement:.2}. Its warnings say what else to check."
            )),
        };
        let words: Vec<_> = words.iter().map(quoted).collect();
        let command = format!("occfuse {}", words.join(" "));
        Some(Self {
            command,
            verdict,
            flags,
        })
    }

    /// The same advice for a caller in Python.
    pub fn in_keywords(&self) -> String {
        let keyword = |same: &[(&str, String)]| {
            let value = match same {
                [(_, value)] if value.is_empty() => "True".into(),
                [(_, value)] => json!(value).to_string(),
                _ => json!(Vec::from_iter(same.iter().map(|(_, value)| value))).to_string(),
            };
            format!("{}={value}", same[0].0.replace('-', "_"))
        };
        let mut flags = self.flags.clone();
        flags.sort_by_key(|(flag, _)| *flag);
        let keywords = Vec::from_iter(flags.chunk_by(|a, b| a.0 == b.0).map(keyword)).join(", ");
        self.with_verdict("Add these keywords", &keywords)
    }

    fn with_verdict(&self, instruction: &str, code: &str) -> String {
        let has_zeros = |quote: &char| code.contains(&format!(" 0 0 0 0 0 0{quote}"));
        let mount = match ['"', '\''].iter().any(has_zeros) {
            true => ", with the true X Y Z YAW PITCH ROLL in place of the zeros",
            false => "",
        };
        let verdict = self.verdict.iter().map(|it| format!("{it}\n"));
        format!(
            "{}{instruction}{mount}:\n  {code}",
            String::from_iter(verdict)
        )
    }
}

impl fmt::Display for Remedy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.with_verdict("Run this", &self.command))
    }
}

/// Maps the recording as a command line would read it. `None` if the command adds to a saved map,
/// on which a map of the recording alone has no bearing.
fn prospect(words: &[OsString]) -> Option<Prospect> {
    let line = std::iter::once("occfuse".into()).chain(words.iter().cloned());
    let (_, matches) =
        (super::calls::command().try_get_matches_from(line).ok()?).remove_subcommand()?;
    let input = InputArgs::from_arg_matches(&matches).ok()?;
    let given = SettingsArgs::from_arg_matches(&matches)
        .ok()?
        .without_warnings();
    let has = |flag| matches.try_contains_id(flag).unwrap_or(false);
    if has("resume") || has("prior") || given.prior().is_some() {
        return None;
    }
    let (settings, given) = given.resolve(Settings::default()).ok()?;
    let _spinner = spinner("testing possible fixes");
    let scans = Recording::open(&input.recording)
        .and_then(|recording| recording.scans(&settings, &input.options(&given)));
    Some(scans.map_or(Prospect::NoMap, |scans| {
        Trials::new(&scans, &advice::limits(&settings), None).prospect()
    }))
}

fn with_flags(arguments: Vec<OsString>, flags: &[(&str, String)]) -> Option<Vec<OsString>> {
    // A further transform adds to the user's. Any other flag replaces theirs.
    let is_replaced = |word: &str| {
        let name = word
            .strip_prefix("--")
            .and_then(|flag| flag.split('=').next());
        let name = name.map(|name| {
            name.strip_suffix('s')
                .filter(|one| one.ends_with("-topic"))
                .unwrap_or(name)
        });
        flags
            .iter()
            .any(|(flag, value)| Some(*flag) == name && *flag != "static-tf" && !value.is_empty())
    };
    let (mut words, mut rest) = (Vec::new(), arguments.into_iter());
    while let Some(word) = rest.next() {
        let text = word.to_string_lossy();
        if !is_replaced(&text) {
            words.push(word);
        } else if !text.contains('=') {
            rest.next();
        }
    }
    for (flag, value) in flags {
        match value.as_str() {
            "" => words.push(format!("--{flag}").into()),
            value if value.starts_with('-') => words.push(format!("--{flag}={value}").into()),
            value => words.extend([format!("--{flag}").into(), value.into()]),
        }
    }
    (!flags.is_empty()).then_some(words)
}
