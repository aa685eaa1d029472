//! Warnings whose advice is data, so that it can be tried before it is given.

use std::fmt;

use super::Shell;
use crate::mapping::Stamp;
use crate::settings::{Settings, Table};

/// A change of one setting that may correct a map.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Cure {
    pub setting: &'static str,
    pub value: String,
    /// The advice as a clause, such as "use --refine".
    pub words: String,
}

impl Cure {
    pub fn new(setting: &'static str, value: impl Into<String>, shell: Shell) -> Self {
        let value = value.into();
        let words = format!("use {}", shell.spell(setting, &value));
        Self {
            setting,
            value,
            words,
        }
    }

    pub fn refine(settings: &Settings, shell: Shell) -> Self {
        let mut cure = Self::new("refine", "true", shell);
        if !settings.follow.is_empty() {
            cure.words += &format!(" in place of {}", shell.spell("follow", &settings.follow));
        }
        cure
    }

    /// The settings with this cure. `None` if its value is not allowed.
    pub fn applied_to(&self, mut settings: Settings) -> Option<Settings> {
        if self.setting == "refine" {
            settings.follow.clear();
        }
        let is_allowed = settings.put(self.setting, &self.value.as_str().into());
        is_allowed.then_some(settings)
    }

    /// What it does, in words that nobody could mistake for advice.
    pub fn description(&self) -> &'static str {
        match self.setting {
            "refine" => "scan matching",
            "map_frame" => "mapping in the odometry's frame",
            "stamp_offset" => "shifting the scans' stamps",
            "base_height" => "moving the floor there",
            "min_range" => "leaving out near returns",
            "max_range" => "leaving out far returns",
            _ => "another sensor model",
        }
    }
}

/// A fault and what may correct it. It prints with all of its cures, as none has been tried.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Warning {
    pub finding: String,
    pub cures: Vec<Cure>,
    /// The advice if no cure helps, as a clause. It may be empty.
    pub otherwise: String,
    /// When the fault shows best.
    pub stamp: Option<Stamp>,
}

impl Warning {
    /// The cures as one sentence.
    pub fn alternatives<'a>(cures: impl IntoIterator<Item = &'a Cure>) -> String {
        let mut sentence = String::new();
        for Cure { words, .. } in cures {
            if sentence.is_empty() {
                sentence.clone_from(words);
            } else {
                sentence += ", or ";
                sentence += words.strip_prefix("use ").unwrap_or(words);
            }
        }
        capitalised(&sentence)
    }
}

impl From<String> for Warning {
    fn from(finding: String) -> Self {
        Self {
            finding,
            ..Self::default()
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.finding)?;
        let cures = Self::alternatives(&self.cures);
        match (cures.is_empty(), self.otherwise.is_empty()) {
            (true, true) => Ok(()),
            (true, false) => write!(f, ". {}", capitalised(&self.otherwise)),
            (false, true) => write!(f, ". {cures}"),
            (false, false) => write!(f, ". {cures}; failing that, {}", self.otherwise),
        }
    }
}

/// A clause as the start of a sentence.
pub(crate) fn capitalised(clause: &str) -> String {
    let mut letters = clause.chars();
    let capital = letters.next().map(|letter| letter.to_ascii_uppercase());
    capital.into_iter().chain(letters).collect()
}
