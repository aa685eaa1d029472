//! The HTML document: the markup, the style, the script's modules and the data, in one text.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value, json};

use crate::edits::Edits;
use crate::report::escape;

/// Marks a page as ours, near its beginning.
pub(super) const GENERATOR: &str = r#"<meta name="generator" content="occfuse view">"#;
const DATA: [&str; 2] = [r#"<script id="data" type="application/json">"#, "</script>"];
/// The bytes that a page should stay under, so that it can be sent by mail.
const LARGEST: usize = 14_000_000;

macro_rules! modules {
    ($($name:literal),* $(,)?) => {
        &[$((concat!("page/", $name, ".js"), include_str!(concat!("page/", $name, ".js")))),*]
    };
}

/// Each module by the name under which the others import it.
const MODULES: &[(&str, &str)] = modules![
    "axes",
    "camera",
    "dom",
    "edits-file",
    "edits-panel",
    "gestures",
    "history",
    "layers-panel",
    "main",
    "overlays",
    "palettes",
    "report-panel",
    "save-dialog",
    "shapes",
    "stage",
    "state",
    "story",
    "tiles",
    "timeline",
    "toolbar",
    "tools",
];

/// The bytes that are left for the tiles.
pub(super) fn room_for_tiles(story: &Value, edits: &Edits) -> usize {
    let points: usize = edits.shapes.iter().map(|shape| shape.points.len()).sum();
    LARGEST.saturating_sub(story.to_string().len() + 60 * points)
}

pub(super) fn html(title: &str, data: &Value) -> String {
    let address = |&(name, source): &(&str, &str)| {
        let address = format!(
            "data:text/javascript;base64,{}",
            BASE64_STANDARD.encode(source)
        );
        (name.to_owned(), Value::from(address))
    };
    let imports = json!({"imports": Map::from_iter(MODULES.iter().map(address))});
    // Without this character no text can end the element or open a comment in it.
    let data = data.to_string().replace('<', "\\u003c");
    let [open, close] = DATA;
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n{GENERATOR}\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; \
         script-src 'unsafe-inline' data:; style-src 'unsafe-inline'; img-src data:\">\n\
         <link rel=\"icon\" href=\"data:,\">\n<title>{title}</title>\n<style>\n{style}</style>\n\
         <script type=\"importmap\">{imports}</script>\n</head>\n<body>\n{body}{open}{data}{close}\n\
         <script type=\"module\">import \"page/main.js\";</script>\n</body>\n</html>\n",
        title = escape(title),
        style = include_str!("page/style.css"),
        body = include_str!("page/body.html"),
    )
}

/// The data of a document that [`html`] has made.
pub(super) fn data_of(html: &str) -> Option<Value> {
    let (data, _) = html.split_once(DATA[0])?.1.split_once(DATA[1])?;
    serde_json::from_str(data).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_that_looks_like_markup_stays_text_and_reads_back() {
        let text = "</script><!--<img src=x>";
        let html = html(text, &json!({"title": text}));
        assert!(!html.contains("<img src=x>"));
        assert_eq!(data_of(&html), Some(json!({"title": text})));
    }

    #[test]
    fn every_module_that_is_imported_is_in_the_page() {
        for (name, source) in MODULES {
            for rest in source.split(" from \"").skip(1) {
                let (imported, _) = rest.split_once('"').unwrap();
                let is_there = MODULES.iter().any(|(other, _)| *other == imported);
                assert!(is_there, "{name} imports {imported}");
            }
        }
    }
}
