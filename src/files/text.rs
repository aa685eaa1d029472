//! Text files in whatever encoding an editor left them.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use yaml_rust2::parser::Parser;
use yaml_rust2::{Event, Yaml, YamlLoader};

use super::{FileError, Room};

/// The longest YAML file, in bytes, and the most bytes of memory that one of them takes to parse.
const LONGEST_YAML: u64 = 4_000_000;
const MEMORY_PER_BYTE: u64 = 400;
/// With aliases expanded, a file may have one value for this many bytes of its limit.
const BYTES_PER_NODE: usize = 8;
const DEEPEST: usize = 64;

/// The text as UTF-8 without a byte-order mark. UTF-16 is recognised by its mark, or by the zero
/// bytes of its first two characters. All other bytes pass through.
pub(crate) fn decoded<R: Read>(mut input: R) -> io::Result<impl Read + use<R>> {
    let mut start = Vec::new();
    input.by_ref().take(4).read_to_end(&mut start)?;
    let unmarked = match start[..] {
        [1..=127, 0, 1..=127, 0] => Some(UTF_16LE),
        [0, 1..=127, 0, 1..=127] => Some(UTF_16BE),
        _ => None,
    };
    let mut builder = DecodeReaderBytesBuilder::new();
    builder
        .encoding(unmarked)
        .utf8_passthru(true)
        .strip_bom(true);
    Ok(builder.build(Cursor::new(start).chain(input)))
}

/// The one document of a YAML file; `Yaml::Null` if it is empty.
pub(crate) fn read_yaml(path: &Path) -> Result<Yaml, FileError> {
    only_document(&read_yaml_text(path)?).map_err(|problem| FileError::new(path, problem))
}

/// The text of a YAML file, line for line, once it is known to load in bounded stack and memory.
pub(crate) fn read_yaml_text(path: &Path) -> Result<String, FileError> {
    let affordable = Room::now().bytes / MEMORY_PER_BYTE;
    let longest = LONGEST_YAML.min(affordable);
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(decoded)
        .and_then(|text| text.take(longest + 1).read_to_end(&mut bytes))
        .map_err(|error| FileError::reading(path, error))?;
    tidied(&bytes, longest as usize).map_err(|problem| FileError::new(path, problem))
}

fn tidied(bytes: &[u8], longest: usize) -> Result<String, String> {
    if bytes.len() > longest || bytes.contains(&0) {
        return Err(format!(
            "is not YAML text of up to {} kB; check that this is the file you meant",
            longest / 1000
        ));
    }
    let text = String::from_utf8_lossy(bytes)
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    let mut lines = Vec::new();
    for (number, line) in (1..).zip(text.trim_end_matches('\u{1a}').lines()) {
        let content = line
            .split(" #")
            .next()
            .filter(|_| !line.trim_start().starts_with('#'));
        if content.is_some_and(|content| content.contains(char::REPLACEMENT_CHARACTER)) {
            return Err(format!(
                "line {number} is not UTF-8 or UTF-16; save the file as UTF-8"
            ));
        }
        // YAML forbids tabs and no-break spaces around its structure, but editors put them there.
        let rest = line.trim_start();
        let indent = &line[..line.len() - rest.len()];
        let width: usize = indent.chars().map(|c| if c == '\t' { 8 } else { 1 }).sum();
        let rest = rest
            .trim_end()
            .replacen(":\t", ": ", 1)
            .replacen(":\u{a0}", ": ", 1);
        lines.push(" ".repeat(width) + &rest);
    }
    let text = lines.join("\n");
    if !is_modest(&text, longest / BYTES_PER_NODE).map_err(invalid)? {
        return Err(
            "nests too deeply or expands too far; check that this is the file you meant".into(),
        );
    }
    Ok(text)
}

fn invalid(error: yaml_rust2::ScanError) -> String {
    format!("is not valid YAML: {error}; correct that line")
}

fn only_document(text: &str) -> Result<Yaml, String> {
    let mut documents = YamlLoader::load_from_str(text).map_err(invalid)?;
    documents.retain(|document| !matches!(document, Yaml::Null | Yaml::BadValue));
    match documents.len() {
        0 | 1 => Ok(documents.pop().unwrap_or(Yaml::Null)),
        count => Err(format!(
            "holds {count} YAML documents; remove the `---` lines between them"
        )),
    }
}

/// Whether the text can be loaded in bounded stack and memory, however its aliases multiply.
fn is_modest(text: &str, most_nodes: usize) -> Result<bool, yaml_rust2::ScanError> {
    let mut parser = Parser::new_from_str(text);
    let mut anchor_sizes = std::collections::HashMap::new();
    let mut open = Vec::new();
    let mut nodes = 0;
    while nodes <= most_nodes && open.len() <= DEEPEST {
        let before = nodes;
        match parser.next_token()?.0 {
            Event::StreamEnd => return Ok(true),
            Event::Scalar(value, _, anchor, _) => {
                nodes += 1 + value.len() / 64;
                anchor_sizes.insert(anchor, nodes - before);
            }
            Event::Alias(anchor) => nodes += anchor_sizes.get(&anchor).unwrap_or(&1),
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                nodes += 1;
                open.push((anchor, before));
            }
            Event::SequenceEnd | Event::MappingEnd => {
                anchor_sizes.extend(open.pop().map(|(anchor, start)| (anchor, nodes - start)));
            }
            _ => {}
        }
    }
    Ok(false)
}
