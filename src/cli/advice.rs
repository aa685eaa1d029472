//! Prints warnings, each with the advice that has proved itself on the recording.

use super::input::spinner;
use super::terminal;
use crate::files::Room;
use crate::intake::Warning;
use crate::recording::{Outcome, Scans, Trials};
use crate::settings::Settings;

/// Prints the warnings that have nothing to try.
pub(super) fn warn_at_once(warnings: &[Warning]) {
    let plain = warnings.iter().filter(|warning| warning.cures.is_empty());
    plain.for_each(terminal::warn);
}

/// Prints the others, and returns the text of all. Each finding is printed before its trials, so a
/// user who does not wait for them is still warned.
pub(super) fn warn_after_trials(
    warnings: &[Warning],
    scans: &Scans,
    settings: &Settings,
    own: Option<Outcome>,
) -> Vec<String> {
    let limits = Settings {
        max_memory: Room::now().max_memory(settings.max_memory, 0).megabytes,
        ..settings.clone()
    };
    let mut trials = Trials::new(scans, &limits, own);
    let text = |warning: &Warning| {
        if warning.cures.is_empty() {
            return warning.to_string();
        }
        terminal::warn(format_args!("{}.", warning.finding));
        let spinner = spinner("trying what might mend that");
        let advice = trials.advice(warning);
        drop(spinner);
        terminal::note(format_args!("    {advice}"));
        format!("{}. {advice}", warning.finding)
    };
    warnings.iter().map(text).collect()
}
