//! Keywords as the flags of a command.

use std::any::TypeId;
use std::ffi::{OsStr, OsString};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::{Arg, ArgAction, ArgMatches, Args, FromArgMatches};

use super::Failure;
use crate::cli::flags::SettingsArgs;
use crate::settings::{SettingsError, unknown_setting};

/// Each keyword with the text of its value, or of each item of a list.
pub type Keywords = Vec<(String, Vec<OsString>)>;

/// The command line, but no command needs `--output`.
pub(in crate::cli) fn command() -> clap::Command {
    let optional = |arg: Arg| match arg.get_id() == "output" {
        true => arg.required(false),
        false => arg,
    };
    crate::cli::command().mut_subcommands(|command| command.mut_args(optional))
}

/// The flags of a command that are keywords of its function.
pub(super) fn flags(command: &clap::Command) -> impl Iterator<Item = &Arg> {
    let is_keyword = |arg: &&Arg| !arg.is_positional() && arg.get_id() != "json";
    command.get_arguments().filter(is_keyword)
}

fn words_of(command: &clap::Command, keywords: &Keywords) -> Result<Vec<OsString>, SettingsError> {
    let (mut words, mut problems) = (Vec::new(), Vec::new());
    for (name, items) in keywords {
        let dashed = name.replace('_', "-");
        let is_named = |arg: &&Arg| arg.get_id() == name || arg.get_long() == Some(&dashed);
        let Some(arg) = flags(command).find(is_named) else {
            let known = Vec::from_iter(flags(command).map(|arg| arg.get_id().as_str()));
            problems.push(unknown_setting(name, &known));
            continue;
        };
        let word = |value: &OsStr| {
            let mut word = OsString::from(format!("--{}=", arg.get_long().unwrap_or_default()));
            word.push(value);
            word
        };
        // A setting takes a list with commas, and so refuses one if it wants a single value.
        let is_setting = arg.get_value_parser().type_id() == TypeId::of::<String>();
        match matches!(arg.get_action(), ArgAction::Append) && !is_setting {
            true => words.extend(items.iter().map(|item| word(item))),
            false => words.push(word(&items.join(OsStr::new(",")))),
        }
    }
    SettingsError::check(problems).map(|()| words)
}

fn matches(command: clap::Command, words: &[OsString]) -> Result<ArgMatches, Failure> {
    let refusal = |error: clap::Error| {
        // What follows the first paragraph is about the command line.
        let text = error.to_string();
        let cause = text.split("\n\n").next().unwrap_or_default();
        Failure::Settings(cause.trim_start_matches("error: ").into())
    };
    let line = std::iter::once("occfuse".into()).chain(words.iter().cloned());
    command.try_get_matches_from(line).map_err(refusal)
}

/// The command line of a call, as words and as parsed.
pub(super) fn parse(
    name: &str,
    paths: &[PathBuf],
    keywords: &Keywords,
) -> Result<(Vec<OsString>, ArgMatches), Failure> {
    let all = command();
    let as_word = |path: &PathBuf| match path.as_os_str().as_encoded_bytes().starts_with(b"-") {
        true => Path::new(".").join(path).into_os_string(),
        false => path.into(),
    };
    let mut words = vec![OsString::from(name)];
    words.extend(paths.iter().map(as_word));
    if let Some(command) = all.find_subcommand(name) {
        words.extend(words_of(command, keywords)?);
    }
    let matches = matches(all, &words)?;
    Ok((words, matches))
}

/// The number of threads with which the command would work, unless it leaves that to the default.
pub(super) fn threads(matches: &ArgMatches) -> Option<NonZeroUsize> {
    let (name, matches) = matches.subcommand()?;
    let given = matches.try_get_one("threads").ok().flatten().copied();
    match (name, std::thread::available_parallelism()) {
        ("eval", Ok(cores)) => Some(given.unwrap_or(cores).min(cores)),
        _ => given,
    }
}

/// Keywords that may only be the mapper's settings, or `params`.
pub(super) fn settings(keywords: &Keywords) -> Result<SettingsArgs, Failure> {
    let command =
        SettingsArgs::augment_args(clap::Command::new("occfuse")).args_override_self(true);
    let words = words_of(&command, keywords)?;
    let parsed = SettingsArgs::from_arg_matches(&matches(command, &words)?);
    parsed.map_err(|error| Failure::Settings(error.to_string()))
}
