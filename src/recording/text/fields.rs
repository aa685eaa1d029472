//! The fields of a table's lines, as loggers and spreadsheets write them.

pub(super) const MOST_COLUMNS: usize = 1000;
/// The typographic minus, which spreadsheets write in Swedish and Finnish.
pub(super) const MINUS: char = '\u{2212}';

/// The fields of one line, without blanks and quotes around them.
pub(super) struct Fields<'a> {
    pub values: Vec<&'a str>,
    /// `None` is any run of blanks, with which no field can be empty.
    pub separator: Option<char>,
}

impl<'a> Fields<'a> {
    /// Commas separate fields only on a line that nothing else divides, so a decimal comma is never
    /// taken for a separator.
    pub fn of(line: &'a str) -> Self {
        let is_divided = || {
            let is_apart = |word: &&str| !word.starts_with(',') && !word.ends_with(',');
            words(line).filter(is_apart).nth(3).is_some()
        };
        let separator = [';', ',']
            .into_iter()
            .find(|c| line.contains(*c) && (*c == ';' || !is_divided()));
        Self::split(line, separator)
    }

    /// A separator between double quotes is text. One field more than the most ends the list.
    pub fn split(line: &'a str, separator: Option<char>) -> Self {
        let mut is_quoted = false;
        let divides = move |letter| {
            is_quoted ^= letter == '"';
            !is_quoted && Some(letter) == separator
        };
        let values: Box<dyn Iterator<Item = &str>> = match separator {
            Some(_) => Box::new(line.split(divides)),
            None => Box::new(words(line)),
        };
        let values = values
            .take(MOST_COLUMNS + 1)
            .map(|field| field.trim_matches([' ', '\t', '"', '\'']));
        Self {
            values: values.collect(),
            separator,
        }
    }

    /// The number of fields, without empty ones at the end.
    pub fn count(&self) -> usize {
        let last = self.values.iter().rposition(|field| !field.is_empty());
        last.map_or(0, |last| last + 1)
    }

    /// Whether most fields hold numbers, or failed to.
    pub fn is_mostly_numbers(&self) -> bool {
        let count = |is: fn(&str) -> bool| self.values.iter().filter(|field| is(field)).count();
        let numbers = count(|field| begins_as_number(field) || is_error_value(field));
        2 * numbers > count(|field| !field.is_empty())
    }
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split([' ', '\t']).filter(|word| !word.is_empty())
}

pub(super) fn begins_as_number(field: &str) -> bool {
    let digits = field.trim_start_matches(['+', '-', MINUS, '.', ',']);
    digits.starts_with(|first: char| first.is_ascii_digit())
}

/// Whether a field is what a spreadsheet shows for a failed formula, such as `#DIV/0!`, `#N/A` or
/// `#WERT!`, or for a number that is too wide.
fn is_error_value(field: &str) -> bool {
    let is_code = |letter: char| letter.is_uppercase() || "/0!?¡¿.#".contains(letter);
    let code = field.strip_prefix('#').unwrap_or_default();
    code.chars().all(is_code)
        && (code.contains(['!', '?', '/']) || code == "NV" || code.starts_with("##"))
}

/// A line's content and its comment, which is what follows the first `#` that is not part of a row.
pub(super) fn without_comment(line: &str) -> (&str, &str) {
    let Some((content, comment)) = line.split_once('#') else {
        return (line, "");
    };
    let field = line[content.len()..]
        .split([' ', '\t', ',', ';', '"'])
        .next();
    let is_row = || {
        let fields = Fields::of(line);
        !content.is_empty() || (fields.count() >= 4 && fields.is_mostly_numbers())
    };
    // After a blank, a run of `#` is an ornament.
    let is_ornament = comment.starts_with('#') && content.ends_with(' ');
    if field.is_some_and(is_error_value) && !is_ornament && is_row() {
        (line, "")
    } else {
        (content.trim_end(), comment)
    }
}

/// A line without a label such as "Fields:" or "Units:".
pub(super) fn without_label(line: &str) -> &str {
    line.split_once(": ").map_or(line, |(_, rest)| rest)
}

/// The names in a header, and their separator. A name may hold blanks where something else
/// separates the names, and a unit in brackets belongs to the name before it.
pub(super) fn names(line: &str) -> (Vec<String>, Option<char>) {
    let line = without_label(line);
    // Prose has a comma or two as well, but it has blanks.
    let fewest = if line.contains(' ') { 3 } else { 2 };
    let separator = [';', ',', '\t']
        .into_iter()
        .find(|c| line.matches(*c).count() >= fewest);
    let mut names: Vec<String> = Vec::new();
    for name in Fields::split(line, separator).values {
        let name: String = name.chars().take(100).collect();
        match names.last_mut() {
            Some(last) if separator.is_none() && name.starts_with(['[', '(']) => *last += &name,
            _ if name.is_empty() && separator.is_none_or(|c| c == '\t') => {}
            _ => names.push(name),
        }
    }
    while names.pop_if(|name| name.is_empty()).is_some() {}
    (names, separator)
}
