//! What every report is made of: tables, plots and pictures on one self-contained page.

mod page;
mod plot;
mod table;

pub(crate) use page::{Figure, Page};
pub(crate) use plot::{Axis, Interval, Series};
pub(crate) use table::{Table, fixed, interval, signed};

/// Text as it must be written in HTML content or a quoted attribute.
pub(crate) fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

/// The colour of the series with this index, from Okabe and Ito's palette for colour-blind readers.
fn colour(index: usize) -> [u8; 3] {
    const COLOURS: [[u8; 3]; 7] = [
        [0, 114, 178],
        [213, 94, 0],
        [0, 158, 115],
        [204, 121, 167],
        [230, 159, 0],
        [86, 180, 233],
        [60, 60, 60],
    ];
    COLOURS[index % COLOURS.len()]
}
