//! Results go to standard output. Progress and warnings go to standard error, unless they are captured.

use std::cell::RefCell;
use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Context;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Prints a result and a line end. A reader that has gone away, as `head` does, is no failure.
pub(super) fn print(result: impl Display) -> anyhow::Result<()> {
    match writeln!(io::stdout().lock(), "{result}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

pub(super) fn print_json(result: &impl serde::Serialize) -> anyhow::Result<()> {
    print(serde_json::to_string_pretty(result)?)
}

/// A command's result in both of its forms.
#[derive(Debug)]
pub struct Report {
    /// What `--json` prints.
    pub json: serde_json::Value,
    /// What is printed otherwise.
    pub text: String,
}

pub(super) fn print_report(report: &Report, is_json: bool) -> anyhow::Result<()> {
    match is_json {
        true => print_json(&report.json),
        false => print(&report.text),
    }
}

thread_local! {
    static CAPTURED: RefCell<Option<Messages>> = const { RefCell::new(None) };
}

/// What a command has told the user besides its result.
#[derive(Debug, Default)]
pub struct Messages {
    /// What may be wrong, each with its advice.
    pub warnings: Vec<String>,
    /// The choices that were made for the user.
    pub notes: Vec<String>,
}

/// Runs `work`, and returns the messages that this thread would have printed meanwhile.
pub(super) fn capture<T>(work: impl FnOnce() -> T) -> (T, Messages) {
    CAPTURED.set(Some(Messages::default()));
    (work(), CAPTURED.take().unwrap_or_default())
}

fn tell(prefix: &str, message: impl Display, keep: impl FnOnce(&mut Messages, String)) {
    let message = message.to_string();
    CAPTURED.with_borrow_mut(|captured| match captured {
        Some(messages) => keep(messages, message),
        // There is nowhere left to report a failure to.
        None => drop(writeln!(io::stderr().lock(), "{prefix}{message}")),
    });
}

/// Tells the user something that is not the result.
pub(super) fn say(message: impl Display) {
    tell("", message, |kept, text| kept.notes.push(text));
}

/// Tells the user of a choice that was made for them.
pub(super) fn note(message: impl Display) {
    tell("note: ", message, |kept, text| kept.notes.push(text));
}

pub(super) fn warn(message: impl Display) {
    tell("warning: ", message, |kept, text| kept.warnings.push(text));
}

/// Adds advice to the last warning.
pub(super) fn advise(advice: impl Display) {
    tell("    ", advice, |kept, text| {
        if let Some(warning) = kept.warnings.last_mut() {
            *warning += &format!(" {text}");
        }
    });
}

/// A bar, or a counter if the total is not known. It shows on a terminal only, until dropped.
pub(super) fn progress(what: &str, total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (
            ProgressBar::new(total),
            "{msg} {wide_bar} {pos}/{len} {eta}",
        ),
        None => (ProgressBar::no_length(), "{spinner} {msg} {human_pos}"),
    };
    bar.with_style(ProgressStyle::with_template(template).expect("the templates are valid"))
        .with_message(what.to_owned())
        .with_finish(ProgressFinish::AndClear)
}
