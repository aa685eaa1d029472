//! An HTML page that needs no other file, script or connection. All text given here is escaped.

use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::{Table, escape};
use crate::files::{FileError, Staged};
use crate::map_files::picture::{Palette, png_of};

/// A picture or plot with its caption.
#[derive(Clone, Debug)]
pub(crate) struct Figure {
    pub(super) content: String,
    pub(super) caption: String,
    pub(super) legend: Vec<([u8; 3], String)>,
}

impl Figure {
    /// A picture of `OccupancyGrid` data: at least one row of `width` values, lowest row first.
    pub fn map(caption: &str, values: &[i8], width: usize, palette: &Palette) -> Self {
        let png = png_of(values, width, palette).expect("whole rows make a valid picture");
        Self {
            content: format!(
                "<label><input type=\"checkbox\" aria-label=\"Enlarge\">\
                 <img alt=\"{}\" src=\"data:image/png;base64,{}\"></label>",
                escape(caption),
                BASE64_STANDARD.encode(png)
            ),
            caption: caption.to_owned(),
            legend: Vec::new(),
        }
    }

    /// Says under the figure what a colour means.
    pub fn with_key(mut self, colour: [u8; 3], meaning: &str) -> Self {
        self.legend.push((colour, meaning.to_owned()));
        self
    }

    fn html(&self) -> String {
        let key = |([red, green, blue], meaning): &([u8; 3], String)| {
            let swatch = format!("<i style=\"background:rgb({red},{green},{blue})\"></i>");
            format!("<li>{swatch}{}</li>", escape(meaning))
        };
        format!(
            "<figure><figcaption>{}</figcaption>{}<ul>{}</ul></figure>\n",
            escape(&self.caption),
            self.content,
            self.legend.iter().map(key).collect::<String>()
        )
    }
}

/// A report, written from top to bottom.
#[derive(Clone, Debug)]
pub(crate) struct Page {
    title: String,
    subtitle: String,
    sections: Vec<String>,
    body: String,
}

impl Page {
    pub fn new(title: &str, subtitle: &str) -> Self {
        Self {
            title: escape(title),
            subtitle: escape(subtitle),
            sections: Vec::new(),
            body: String::new(),
        }
    }

    /// The finding, set off from the rest.
    pub fn verdict(&mut self, text: &str) -> &mut Self {
        self.text("verdict", text)
    }

    /// A reason to doubt the figures.
    pub fn caution(&mut self, text: &str) -> &mut Self {
        self.text("caution", text)
    }

    pub fn paragraph(&mut self, text: &str) -> &mut Self {
        self.text("plain", text)
    }

    /// Small print, such as how to read the table above it.
    pub fn note(&mut self, text: &str) -> &mut Self {
        self.text("note", text)
    }

    /// Starts a section, which the page's menu links to.
    pub fn heading(&mut self, text: &str) -> &mut Self {
        let (number, text) = (self.sections.len() + 1, escape(text));
        self.sections
            .push(format!("<a href=\"#section-{number}\">{text}</a>"));
        self.push(&format!("<h2 id=\"section-{number}\">{text}</h2>\n"))
    }

    pub fn table(&mut self, table: &Table) -> &mut Self {
        self.push(&table.html())
    }

    /// A table that opens on a click.
    pub fn folded_table(&mut self, summary: &str, table: &Table) -> &mut Self {
        self.push(&format!("<details><summary>{}</summary>", escape(summary)))
            .table(table)
            .push("</details>\n")
    }

    /// Figures side by side, as many as fit.
    pub fn figures(&mut self, figures: impl IntoIterator<Item = Figure>) -> &mut Self {
        let figures: String = figures.into_iter().map(|figure| figure.html()).collect();
        self.push(&format!("<div class=\"figures\">\n{figures}</div>\n"))
    }

    pub fn html(&self) -> String {
        format!(
            "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <link rel=\"icon\" href=\"data:,\">\n<title>{title}</title>\n<style>\n{style}</style>\n\
             </head>\n<body>\n<header><h1>{title}</h1><p>{subtitle}</p><nav>{menu}</nav></header>\n\
             <main>\n{body}</main>\n<footer>Made by occfuse {version}</footer>\n</body>\n</html>\n",
            title = self.title,
            style = include_str!("style.css"),
            subtitle = self.subtitle,
            menu = self.sections.join(" "),
            body = self.body,
            version = env!("CARGO_PKG_VERSION"),
        )
    }

    /// Writes `report.html` and the other named files into a folder, all or none, and returns
    /// their paths, the report's first.
    pub fn save(
        &self,
        folder: &Path,
        others: &[(&str, Vec<u8>)],
    ) -> Result<Vec<PathBuf>, FileError> {
        let report = ("report.html", self.html().into_bytes());
        let mut files = Vec::new();
        for (name, content) in std::iter::once(&report).chain(others) {
            let mut file = Staged::new(&folder.join(name))?;
            file.write(|file| std::io::Write::write_all(file, content))?;
            files.push(file);
        }
        Staged::commit(files)
    }

    fn text(&mut self, class: &str, text: &str) -> &mut Self {
        self.push(&format!("<p class=\"{class}\">{}</p>\n", escape(text)))
    }

    fn push(&mut self, html: &str) -> &mut Self {
        self.body.push_str(html);
        self
    }
}
