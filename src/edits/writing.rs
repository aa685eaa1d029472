//! Writing the text of an edits file. The page's `edits-file.js` writes the same form.

use std::fmt::Write;

use super::{Edits, Kind, Shape};
use crate::settings::Value;

/// Begins the comment that names the map, by its checksum, in whose frame the shapes lie.
const DRAWN_ON: &str = "# Drawn on map ";

impl Edits {
    /// The file for the unedited map that has this checksum. Lengths are rounded to micrometres.
    pub fn to_yaml(&self, checksum: u32) -> String {
        let mut text = format!(
            "# Edits for `occfuse edit`, in metres in the map's frame.\n{DRAWN_ON}{checksum:08x}\n"
        );
        let metres = |value: f64| Value::Real(rounded(value));
        for kind in Kind::ALL {
            let empty = self.of_kind(kind).next().map_or(" []", |_| "");
            let _ = writeln!(text, "{}:{empty}", kind.key());
            for shape in self.of_kind(kind) {
                let points = shape.points.iter();
                let pairs = points.map(|it| Value::List(vec![metres(it.x), metres(it.y)]));
                let _ = writeln!(text, "  - points: {}", Value::List(pairs.collect()));
                if let Some(width) = shape.width {
                    let _ = writeln!(text, "    width: {}", Value::Real(width));
                }
                if let Some(name) = &shape.name {
                    let _ = writeln!(text, "    name: {}", quoted(name));
                }
            }
        }
        text
    }
}

fn rounded(metres: f64) -> f64 {
    (metres * 1e6).round() / 1e6 + 0.0
}

impl Shape {
    /// Tells shapes apart by their points as a file has them.
    pub fn checksum(&self) -> u32 {
        let numbers = self.points.iter().flat_map(|it| [it.x, it.y]);
        crc32fast::hash(&Vec::from_iter(
            numbers.flat_map(|it| rounded(it).to_le_bytes()),
        ))
    }
}

/// A name in double quotes. What some YAML reader would refuse or take for a blank is escaped.
fn quoted(name: &str) -> String {
    let escaped = |letter: char| match letter {
        '\u{7f}'..='\u{a0}' | '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffd}'..='\u{ffff}' => {
            format!("\\u{:04x}", u32::from(letter))
        }
        _ => letter.into(),
    };
    Value::from(name).to_string().chars().map(escaped).collect()
}

/// The checksum of the map that an edits file was written for, if it says so.
pub(crate) fn drawn_on(text: &str) -> Option<u32> {
    let digits = text.lines().find_map(|line| line.strip_prefix(DRAWN_ON))?;
    u32::from_str_radix(digits.trim(), 16).ok()
}
