//! Whether the points and commas in a table's numbers are decimal marks.

use std::collections::BTreeMap;

const MARKS: [char; 2] = ['.', ','];

/// For the point and for the comma, the first line that has it.
type FirstLines = [Option<u64>; 2];

/// A spreadsheet writes its own mark in numbers, and keeps the other in a column that it holds as
/// text. But where both are in use, `1.234` or `1,234` may also be a whole number.
#[derive(Default)]
pub(super) struct DecimalMarks {
    columns: BTreeMap<usize, FirstLines>,
    /// For each mark, whether some number has it where no separator of thousands could stand.
    is_proven: [bool; 2],
    /// Whether commas separate the fields, as they do where the point is the usual mark.
    pub expects_points: bool,
}

impl DecimalMarks {
    pub fn note(&mut self, line: u64, column: usize, number: &str) {
        for (index, mark) in MARKS.into_iter().enumerate() {
            let Some((whole, fraction)) = number.split_once(mark) else {
                continue;
            };
            self.columns.entry(column).or_default()[index].get_or_insert(line);
            let digits = whole.trim_start_matches(|sign: char| !sign.is_ascii_digit());
            let may_be_thousands =
                (1..=3).contains(&digits.len()) && !digits.starts_with('0') && fraction.len() == 3;
            self.is_proven[index] |= !may_be_thousands;
        }
    }

    /// What makes the numbers ambiguous, if anything does.
    pub fn fault(&self) -> Option<String> {
        let mut columns = self.columns.values().copied();
        let first = |mark: usize| self.columns.values().filter_map(|lines| lines[mark]).min();
        let mixed = columns.find(|lines| lines.iter().all(Option::is_some));
        let doubt = match mixed.unwrap_or([first(0), first(1)]) {
            [Some(point), Some(comma)] if mixed.is_some() || self.is_proven != [true; 2] => {
                format!(
                    "a number with a point on line {point} and one with a comma on line {comma}"
                )
            }
            [None, Some(comma)] if self.expects_points && !self.is_proven[1] => {
                format!("a number on line {comma} whose comma may separate thousands")
            }
            _ => return None,
        };
        Some(format!(
            "has {doubt}; save it with one decimal mark, and without separators of thousands"
        ))
    }
}
