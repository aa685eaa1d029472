//! How a pose table is laid out, by the lines above its first row.

use std::io;

use super::columns::Columns;
use super::fields::{Fields, begins_as_number, names, without_label};
use crate::recording::limits::damaged;

pub(super) const USUAL_LAYOUT: &str = "each line must be `time x y z qx qy qz qw` or `time x y yaw`, in seconds, \
    metres and radians, unless a header names the columns";

struct Header {
    line: u64,
    names: Vec<String>,
    separator: Option<char>,
    /// The error is what it lacks.
    columns: Result<Columns, &'static str>,
}

impl Header {
    fn of(line: u64, text: &str) -> Option<Self> {
        let (names, separator) = names(text);
        Some(Self {
            line,
            columns: Columns::named(&names)?,
            names,
            separator,
        })
    }

    /// Takes the units from a line, if it is a row of them. The error is a unit that is not known.
    fn take_units(&mut self, text: &str) -> Result<bool, String> {
        let row = split(without_label(text).trim(), self.separator, self.names.len()).values;
        match &mut self.columns {
            Ok(columns) if columns.is_row_of_units(&row) => {
                let mut with_units = columns.clone();
                with_units.set_units(&row)?;
                *columns = with_units;
                Ok(true)
            }
            _ => Ok(false),
        }
    }
}

/// What the lines above the first row say.
#[derive(Default)]
pub(super) struct Preamble {
    header: Option<Header>,
    /// The last comment that is a header but for some names. Prose may happen to name a column or two.
    partial_header: Option<Header>,
    /// The last line that was neither a header nor its units.
    previous: String,
}

impl Preamble {
    /// Takes a line, unless it is the first row.
    pub fn take(&mut self, line: u64, content: &str, comment: &str) -> io::Result<bool> {
        let is_row_under = |header: &Header| {
            let row = split(content, header.separator, header.names.len());
            let is_number = |index| {
                row.values
                    .get(index)
                    .is_some_and(|field: &&str| begins_as_number(field))
            };
            let numbers =
                |columns: &Columns| columns.used().filter(|index| is_number(*index)).count();
            row.separator == header.separator
                && header.columns.as_ref().is_ok_and(|it| numbers(it) >= 3)
        };
        if Fields::of(content).is_mostly_numbers() || self.header.as_ref().is_some_and(is_row_under)
        {
            return Ok(false);
        }
        let text = if content.is_empty() { comment } else { content };
        let unknown = |unit: String| {
            damaged(format_args!(
                "line {line} gives the unit {unit:?}, which is not known for that column; use s, \
                 ms, us or ns, m, cm or mm, and rad or deg"
            ))
        };
        let header = Header::of(line, text);
        if header.as_ref().is_none_or(|it| it.columns.is_err())
            && let Some(above) = &mut self.header
            && above.take_units(text).map_err(unknown)?
        {
            return Ok(true);
        }
        match header {
            Some(header) if header.columns.is_err() && content.is_empty() => {
                self.partial_header = Some(header)
            }
            Some(mut header) => {
                // A title may name a unit or two, so an unknown one is no fault there.
                let _ = header.take_units(&std::mem::take(&mut self.previous));
                self.header = Some(header);
            }
            None if text.trim().is_empty() => {}
            None => self.previous = text.into(),
        }
        Ok(true)
    }

    /// The layout of a table that has this first row.
    pub fn finish(self, first_row: &str) -> io::Result<Layout> {
        let Some(Header {
            line,
            names,
            separator,
            columns,
        }) = self.header
        else {
            let row = Fields::of(first_row);
            let partial = self
                .partial_header
                .filter(|it| it.names.len() == row.count());
            return Ok(Layout {
                columns: Columns::unnamed(&row.values).ok_or_else(|| damaged(USUAL_LAYOUT))?,
                names: Vec::new(),
                blank: Vec::new(),
                separator: None,
                partial_header: partial.and_then(|it| Some((it.line, it.columns.err()?))),
            });
        };
        let columns = columns.map_err(|lack| {
            damaged(format_args!(
                "the header on line {line} names no column for {lack}; rename the columns to match"
            ))
        })?;
        let row = split(first_row, separator, names.len());
        let is_blank = |index: &usize| row.values.get(*index).is_none_or(|it| it.is_empty());
        Ok(Layout {
            blank: columns
                .optional()
                .filter(|index| row.separator.is_some() && is_blank(index))
                .collect(),
            columns: match row.separator {
                Some(_) if row.separator == separator => columns,
                _ => columns.without_prose(row.values.len()),
            },
            names,
            separator,
            partial_header: None,
        })
    }
}

pub(super) struct Layout {
    pub columns: Columns,
    /// Optional columns that are empty in the first row. An empty field of theirs is 0.
    blank: Vec<usize>,
    /// Empty without a header.
    names: Vec<String>,
    separator: Option<char>,
    /// The line of a comment that would be the header, and the column that it lacks.
    pub partial_header: Option<(u64, &'static str)>,
}

impl Layout {
    /// A row's fields, or what is wrong with their number. `None` if it repeats the header.
    pub fn fields<'a>(&self, line: u64, text: &'a str) -> Result<Option<Fields<'a>>, String> {
        let mut row = split(text, self.separator, self.columns.count);
        if !row.is_mostly_numbers()
            && let Some(Header {
                names,
                columns: Ok(_),
                ..
            }) = Header::of(line, text)
        {
            let is_same = names == self.names;
            return is_same
                .then_some(None)
                .ok_or_else(|| "is a second header with other names".into());
        }
        let (count, expected) = (row.count(), self.columns.count);
        let is_text = !row.values.iter().any(|field| begins_as_number(field));
        // A field that a separator marks as empty shifts no other.
        let is_marked = row.values.len() >= expected || (row.separator == Some('\t') && count > 1);
        let filled = row.values.iter().filter(|field| !field.is_empty()).count();
        if self.names.is_empty() && count <= expected && filled > self.columns.used().count() {
            return Err("has a value in a column that is empty above".into());
        } else if !is_text && (count > expected || !is_marked) {
            return Err(format!("has {count} values instead of {expected}"));
        }
        row.values.resize(expected, "");
        for &index in &self.blank {
            if let Some(field @ &mut "") = row.values.get_mut(index) {
                *field = "0";
            }
        }
        Ok(Some(row))
    }
}

/// A line's fields under a header of `count` names. Tabs may just align the fields, so each tab
/// counts only where the fields are otherwise not as many as the names.
fn split(text: &str, separator: Option<char>, count: usize) -> Fields<'_> {
    let fields = Fields::of(text);
    match separator {
        Some('\t') if fields.values.len() == count && fields.separator.is_none() => Fields {
            separator,
            ..fields
        },
        Some(separator) if text.matches(separator).count() >= 3 => {
            Fields::split(text, Some(separator))
        }
        _ => fields,
    }
}
