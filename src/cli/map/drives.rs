//! What `map` and `slam` have made of each recording, and how they tell of it.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};
use serde_json::{Value, json};

use super::refined::Refined;
use crate::cli::terminal::Report;
use crate::cli::{advice, terminal};
use crate::intake::agreement::Agreement;
use crate::intake::{Shell, Warning};
use crate::mapping::Mapper;
use crate::recording::{Outcome, Scans};
use crate::settings::Settings;

#[derive(Default)]
pub(super) struct Seconds {
    pub read: Duration,
    pub refine: Duration,
    pub fuse: Duration,
    pub write: Duration,
}

pub(super) fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *total += start.elapsed();
    result
}

/// One recording.
pub(super) struct Drive {
    pub path: PathBuf,
    pub scans: Scans,
    /// Whether there are others, from which its messages must tell it.
    is_named: bool,
    /// How many of its notes have been printed.
    noted: usize,
    pub fused: u64,
    pub agreement: Option<Agreement>,
    pub warnings: Vec<Warning>,
    pub refined: Option<Refined>,
    /// Where it is saved, if that is not with the map.
    pub apart: Option<Apart>,
}

pub(super) struct Apart {
    /// `None` if nothing is written.
    pub state: Option<PathBuf>,
    /// Where its first scan may be on the map, as x, y and yaw.
    pub candidates: Vec<[f64; 3]>,
}

impl Drive {
    pub fn new(path: PathBuf, scans: Scans, is_named: bool) -> Self {
        Self {
            noted: scans.notes().len(),
            path,
            scans,
            is_named,
            fused: 0,
            agreement: None,
            warnings: Vec::new(),
            refined: None,
            apart: None,
        }
    }

    /// Call it once the scans are in `mapper`. It fails if none was of use, and prints the warnings that
    /// have no advice to try. `more` follow the recording's own.
    pub fn conclude(&mut self, mapper: &Mapper, more: Option<String>) -> anyhow::Result<()> {
        for note in self.scans.notes().iter().skip(self.noted) {
            terminal::note(self.named(note));
        }
        if self.fused == 0 {
            bail!(self.scans.failure());
        }
        let mut warnings = self.scans.warnings_with_cures();
        let low = |it: Agreement| it.warning(mapper.settings(), Shell::Command);
        warnings.extend(self.agreement.and_then(low));
        warnings.extend(more.map(Warning::from));
        warnings.into_iter().for_each(|warning| self.warn(warning));
        ensure!(
            mapper.bounds().is_some(),
            self.named(&format!(
                "none of the {} scans has a usable range: all are NaN, infinite, 0 or outside the \
                 scan's range_min and range_max, or --min-range. `occfuse info` shows those limits",
                self.fused
            ))
        );
        Ok(())
    }

    pub fn warn(&mut self, mut warning: Warning) {
        warning.finding = self.named(&warning.finding);
        advice::warn_at_once(std::slice::from_ref(&warning));
        self.warnings.push(warning);
    }

    fn named(&self, message: &str) -> String {
        match self.is_named {
            true => format!("{}: {message}", self.path.display()),
            false => message.into(),
        }
    }

    /// Prints the other warnings, and returns the text of all.
    fn warn_after_trials(&self, settings: &Settings) -> Vec<String> {
        let outcome = (!self.scans.extends_a_map).then(|| Outcome::new(self.fused, self.agreement));
        advice::warn_after_trials(&self.warnings, &self.scans, settings, outcome)
    }

    fn json(&self) -> Value {
        json!({
            "recording": self.path.to_string_lossy(),
            "scans_read": self.scans.tally().read(),
            "scans_fused": self.fused,
            "agreement": self.agreement.map(|it| it.share),
            "calibration": self.refined.as_ref().map(Refined::calibration_json),
            "saved_apart": self.apart.as_ref().and_then(|it| it.state.as_ref()).map(|it| it.to_string_lossy()),
            "candidates": self.apart.as_ref().map_or(&[][..], |it| &it.candidates),
        })
    }

    fn line(&self) -> String {
        let causes = self.scans.tally().dropped();
        let causes: Vec<_> = causes
            .iter()
            .map(|(cause, count)| format!("{count} {cause}"))
            .collect();
        let causes = match causes.is_empty() {
            true => String::new(),
            false => format!(" (dropped: {})", causes.join(", ")),
        };
        let agreement = self
            .agreement
            .map(|it| format!(" Agreement: {:.2}.", it.share));
        let apart = self.apart.as_ref().map(|it| match &it.state {
            Some(state) => format!(" It is saved apart, as {}.", state.display()),
            None => " It is left out of the map.".into(),
        });
        self.named(&format!(
            "Fused {} of {} scans{causes}.{}{}",
            self.fused,
            self.scans.tally().read(),
            agreement.unwrap_or_default(),
            apart.unwrap_or_default()
        ))
    }

    /// The calibration in words.
    pub fn findings(&self) -> Vec<String> {
        let findings = self.refined.iter().flat_map(|it| &it.findings);
        findings.map(|line| self.named(line)).collect()
    }
}

/// What there is to tell of a run.
pub(super) struct Account {
    pub drives: Vec<Drive>,
    pub seconds: Seconds,
    pub files: Vec<PathBuf>,
    pub kept: Option<PathBuf>,
    /// Those that are about no one recording, and have been printed.
    pub warnings: Vec<String>,
    /// By how many metres the earlier drives have moved at most, and where.
    pub moved: Option<[f64; 3]>,
    /// The lines about the map.
    pub summary: String,
}

impl Account {
    pub fn new(drives: Vec<Drive>, seconds: Seconds, mapper: &Mapper) -> Self {
        Self {
            drives,
            seconds,
            files: Vec::new(),
            kept: None,
            warnings: Vec::new(),
            moved: None,
            summary: super::describe(mapper),
        }
    }

    /// Prints the recordings' remaining warnings, each with the advice that has helped in a trial.
    pub fn try_advice(&mut self, settings: &Settings) {
        let warnings = self
            .drives
            .iter()
            .flat_map(|it| it.warn_after_trials(settings));
        self.warnings.extend(warnings);
    }

    pub fn report(&self) -> Report {
        let lines: Vec<_> = self.drives.iter().map(Drive::line).collect();
        Report {
            json: self.json(),
            text: format!("{}\n{}", lines.join("\n"), self.summary),
        }
    }

    fn json(&self) -> Value {
        let drives = &self.drives;
        let mut dropped = serde_json::Map::new();
        let mut count = |cause: &str, count: u64| {
            let sum = dropped.entry(cause).or_insert(0.into());
            *sum = (sum.as_u64().unwrap_or(0) + count).into();
        };
        for drive in drives {
            drive
                .scans
                .tally()
                .dropped()
                .iter()
                .for_each(|(cause, scans)| count(cause, *scans));
            drive
                .apart
                .iter()
                .for_each(|_| count("saved_apart", drive.fused));
        }
        let mapped = || drives.iter().filter(|it| it.apart.is_none());
        let refined = || mapped().filter_map(|it| it.refined.as_ref());
        let Seconds {
            read,
            refine,
            fuse,
            write,
        } = self.seconds;
        json!({
            "scans_read": drives.iter().map(|it| it.scans.tally().read()).sum::<u64>(),
            "scans_fused": mapped().map(|it| it.fused).sum::<u64>(),
            "dropped": dropped,
            "agreement": mapped().filter_map(|it| Some(it.agreement?.share)).reduce(f64::min),
            "loops_closed": refined().map(|it| it.loops.len()).sum::<usize>(),
            "calibration": refined().map(Refined::calibration_json).reduce(|mut all, newer| {
                all.extend(newer);
                all
            }),
            "drives": drives.iter().map(Drive::json).collect::<Vec<_>>(),
            "moved": self.moved.map(|[metres, x, y]| json!({"metres": metres, "x": x, "y": y})),
            "seconds": { "read": read.as_secs_f64(), "refine": refine.as_secs_f64(), "fuse": fuse.as_secs_f64(), "write": write.as_secs_f64() },
            "files": self.files.iter().map(|file| file.to_string_lossy()).collect::<Vec<_>>(),
            "kept": self.kept.as_ref().map(|file| file.to_string_lossy()),
            "notes": drives.iter().flat_map(|it| it.scans.notes()).collect::<Vec<_>>(),
            "warnings": self.warnings,
        })
    }
}
