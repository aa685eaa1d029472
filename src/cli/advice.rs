//! Prints warnings, each with the advice that has proved itself on the recording.

use super::input::spinner;
use super::terminal;
use crate::files::Room;
use crate::intake::Warning;
use crate::recording::{Outcome, Scans, Trials};
use crate::settings::Settings;

/// The settings with the `max_memory` that is left for a trial.
pub(super) fn limits(settings: &Settings) -> Settings {
    Settings {
        max_memory: Room::now().max_memory(settings.max_memory, 0).megabytes,
        ..settings.clone()
    }
}

/// Prints all warnings, and returns their text.
pub(super) fn warn(warnings: &[Warning], scans: &Scans, settings: &Settings) -> Vec<String> {
    warn_at_once(warnings);
    warn_after_trials(warnings, scans, settings, None)
}

/// The text of the warnings, for a command that prints them with its result.
pub(super) fn tried(warnings: &[Warning], scans: &Scans, settings: &Settings) -> Vec<String> {
    let limits = limits(settings);
    let mut trials = Trials::new(scans, &limits, None);
    let text = |warning: &Warning| match warning.cures.is_empty() {
        true => warning.to_string(),
        false => format!("{}. {}", warning.finding, advice(&mut trials, warning)),
    };
    warnings.iter().map(text).collect()
}

fn advice(trials: &mut Trials, warning: &Warning) -> String {
    let _spinner = spinner("testing possible fixes for a warning");
    trials.advice(warning)
}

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
    let limits = limits(settings);
    let mut trials = Trials::new(scans, &limits, own);
    let text = |warning: &Warning| {
        if warning.cures.is_empty() {
            return warning.to_string();
        }
        terminal::warn(format_args!("{}.", warning.finding));
        let advice = advice(&mut trials, warning);
        terminal::advise(&advice);
        format!("{}. {advice}", warning.finding)
    };
    warnings.iter().map(text).collect()
}
