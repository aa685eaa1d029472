//! Results on standard output; progress and warnings on standard error.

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

/// Tells the user something that is not the result.
pub(super) fn note(message: impl Display) {
    // There is nowhere left to report a failure to.
    let _ = writeln!(io::stderr().lock(), "{message}");
}

pub(super) fn warn(message: impl Display) {
    note(format_args!("warning: {message}"));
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
