//! One table, for the terminal, HTML and CSV.

use std::fmt;

use super::escape;

/// A score to four places.
pub(crate) fn fixed(value: f64) -> String {
    format!("{value:.4}")
}

/// A difference to four places, with a sign unless it rounds to zero.
pub(crate) fn signed(value: f64) -> String {
    if value.abs() < 5e-5 {
        fixed(0.0)
    } else {
        format!("{value:+.4}")
    }
}

/// A difference and its interval.
pub(crate) fn interval(value: f64, ends: [f64; 2]) -> String {
    let [low, high] = ends.map(signed);
    format!("{} [{low}, {high}]", signed(value))
}

/// Rows of text under a header. `Display` lays it out for a terminal. Columns of figures are
/// aligned to the right.
#[derive(Clone, Debug)]
pub(crate) struct Table {
    header: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(header: impl IntoIterator<Item = impl ToString>) -> Self {
        Self {
            header: header.into_iter().map(|text| text.to_string()).collect(),
            rows: Vec::new(),
        }
    }

    /// Adds a row, cut or padded to the header's length.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl ToString>) {
        let mut row: Vec<_> = cells.into_iter().map(|text| text.to_string()).collect();
        row.resize(self.header.len(), String::new());
        self.rows.push(row);
    }

    /// Text that a spreadsheet would run as a formula gets a leading apostrophe.
    pub fn csv(&self) -> Vec<u8> {
        let inert = |text: &String| {
            let is_formula =
                text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err();
            format!("{}{text}", if is_formula { "'" } else { "" })
        };
        let mut writer = csv::Writer::from_writer(Vec::new());
        for line in self.lines() {
            writer
                .write_record(line.iter().map(inert))
                .expect("all rows have one length");
        }
        writer.into_inner().expect("memory takes every write")
    }

    pub(super) fn html(&self) -> String {
        let figures = self.columns_of_figures();
        let line = |tag: &str, cells: &[String]| {
            let cell = |(text, &is_figure): (&String, &bool)| {
                let class = if is_figure { " class=\"figure\"" } else { "" };
                format!("<{tag}{class}>{}</{tag}>", escape(text))
            };
            let cells: String = cells.iter().zip(&figures).map(cell).collect();
            format!("<tr>{cells}</tr>\n")
        };
        let body: String = self.rows.iter().map(|row| line("td", row)).collect();
        format!(
            "<div class=\"table\" tabindex=\"0\"><table>\n<thead>{}</thead>\n<tbody>{body}</tbody>\
             </table></div>\n",
            line("th", &self.header)
        )
    }

    fn lines(&self) -> impl Iterator<Item = &Vec<String>> {
        std::iter::once(&self.header).chain(&self.rows)
    }

    fn columns_of_figures(&self) -> Vec<bool> {
        let is_figure = |text: &str| !text.starts_with(char::is_alphabetic);
        (0..self.header.len())
            .map(|column| column > 0 && self.rows.iter().all(|row| is_figure(&row[column])))
            .collect()
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let figures = self.columns_of_figures();
        let width = |column: usize| self.lines().map(|line| line[column].chars().count()).max();
        let widths: Vec<_> = (0..self.header.len()).filter_map(width).collect();
        let layout = |line: &Vec<String>| {
            let pad = |(column, text): (usize, &String)| {
                let text = text.replace(char::is_control, "?");
                if figures[column] {
                    format!("{text:>0$}  ", widths[column])
                } else {
                    format!("{text:0$}  ", widths[column])
                }
            };
            let line: String = line.iter().enumerate().map(pad).collect();
            line.trim_end().to_owned()
        };
        f.write_str(&self.lines().map(layout).collect::<Vec<_>>().join("\n"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_in_every_form() {
        let mut table = Table::new(["map", "delta"]);
        table.row(["=1+1,<b>", "-0.5"]);
        table.row(["a\u{1b}", "0"]);
        assert_eq!(table.csv(), b"map,delta\n\"'=1+1,<b>\",-0.5\na\x1b,0\n");
        assert!(table.html().contains("<td>=1+1,&lt;b&gt;</td>"));
        assert_eq!(
            table.to_string(),
            "map       delta\n=1+1,<b>   -0.5\na?            0"
        );
    }
}
