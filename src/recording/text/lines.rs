//! Lines and numbers of the text formats.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::WINDOWS_1252;

use crate::files::decoded;
use crate::intake::nanoseconds;
use crate::interrupt::checkpoint;
use crate::mapping::Stamp;
use crate::recording::limits::{LONGEST_LINE, exceeded};

/// What editors leave around a line.
const PADDING: [char; 5] = [' ', '\t', '\0', '\u{1a}', '\u{c}'];

/// The lines of a text in any encoding and with any line ends, without `#` comments.
pub(crate) struct Lines {
    input: Box<dyn BufRead + Send>,
    line: Vec<u8>,
    after_return: bool,
    /// The number of the line last read, from 1.
    number: u64,
}

impl Lines {
    pub fn new(input: impl Read + Send + 'static) -> io::Result<Self> {
        Ok(Self {
            input: Box::new(BufReader::with_capacity(1 << 16, decoded(input)?)),
            line: Vec::new(),
            after_return: false,
            number: 0,
        })
    }

    /// The next line and its number.
    pub fn next(&mut self) -> io::Result<Option<(u64, &str)>> {
        let Some((number, line)) = self.next_with_comment()? else {
            return Ok(None);
        };
        let content = line.split_once('#').map_or(line, |(content, _)| content);
        Ok(Some((number, content.trim_end_matches(PADDING))))
    }

    /// The same, with its comment. A line that is not UTF-8 is read as Windows would have saved it.
    pub fn next_with_comment(&mut self) -> io::Result<Option<(u64, &str)>> {
        if !self.fill_line()? {
            return Ok(None);
        }
        self.number += 1;
        if !self.line.is_ascii() {
            let text = match std::str::from_utf8(&self.line) {
                Ok(text) => text.into(),
                Err(_) => WINDOWS_1252.decode_without_bom_handling(&self.line).0,
            };
            let is_blank = |c: char| (c.is_whitespace() && c != '\t') || c == '\u{feff}';
            self.line = text.replace(is_blank, " ").into_bytes();
        }
        let text = std::str::from_utf8(&self.line).unwrap_or_default();
        Ok(Some((self.number, text.trim_matches(PADDING))))
    }

    fn fill_line(&mut self) -> io::Result<bool> {
        checkpoint();
        self.line.clear();
        loop {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                return Ok(!self.line.is_empty());
            }
            if std::mem::take(&mut self.after_return) && buffer[0] == b'\n' {
                self.input.consume(1);
                continue;
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let length = end.unwrap_or(buffer.len());
            self.line.extend_from_slice(&buffer[..length]);
            self.after_return = buffer.get(length) == Some(&b'\r');
            self.input.consume(length + usize::from(end.is_some()));
            if self.line.len() > LONGEST_LINE {
                let problem = format!(
                    "line {} is longer than the limit of {} MiB; check that this is the file you meant",
                    self.number + 1,
                    LONGEST_LINE >> 20
                );
                return Err(exceeded(problem));
            }
            if end.is_some() {
                return Ok(true);
            }
        }
    }
}

/// Seconds as a stamp.
pub(crate) fn parse_stamp(text: &str) -> Option<Stamp> {
    let billionths = parse_billionths(text)?;
    (billionths.abs() < 9 * 10_i128.pow(18)).then_some(billionths as Stamp)
}

/// A number times a billion. Plain decimals are exact, which an `f64` is not.
pub(super) fn parse_billionths(text: &str) -> Option<i128> {
    let value = text.parse().ok().filter(|value: &f64| value.abs() < 1e20)?;
    let exact = || {
        let whole = text
            .split('.')
            .next()
            .filter(|_| !text.contains(['e', 'E', '-']))?;
        let fraction = text[whole.len()..].parse().unwrap_or(0.0);
        Some(whole.parse::<i128>().ok()? * 1_000_000_000 + i128::from(nanoseconds(fraction)))
    };
    Some(exact().unwrap_or((value * 1e9).round() as i128))
}
