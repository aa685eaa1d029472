//! The user's own command again, with the flags that would mend it.

use crate::files::FileError;

/// This process's command line with the error's flags in place of its own. `info` becomes `map`.
pub(super) fn command(error: &FileError) -> Option<String> {
    let arguments = std::env::args_os()
        .skip(1)
        .map(|word| word.into_string().ok());
    let mut words = mended(arguments.collect::<Option<_>>()?, &error.remedy)?;
    if words[0] == "info" {
        words.retain(|word| word != "--json");
        words.splice(..1, ["map", "-o", "map"].map(String::from));
    }
    let quoted = words.iter().map(|word| quoted(word));
    Some(format!("occfuse {}", quoted.collect::<Vec<_>>().join(" ")))
}

/// The command, and what to do with it.
pub(super) fn advice(command: &str) -> String {
    let mount = match command.contains(" 0 0 0 0 0 0\"") {
        true => ", with the true X Y Z YAW PITCH ROLL in place of the zeros",
        false => "",
    };
    format!("Run this{mount}:\n  {command}")
}

fn mended(arguments: Vec<String>, flags: &[(&str, String)]) -> Option<Vec<String>> {
    // A further transform adds to the user's. Any other flag replaces theirs.
    let is_replaced = |word: &str| {
        let name = word
            .strip_prefix("--")
            .and_then(|flag| flag.split('=').next());
        let name = name.map(|name| {
            name.strip_suffix('s')
                .filter(|one| one.ends_with("-topic"))
                .unwrap_or(name)
        });
        flags
            .iter()
            .any(|(flag, value)| Some(*flag) == name && *flag != "static-tf" && !value.is_empty())
    };
    let (mut words, mut rest) = (Vec::new(), arguments.into_iter());
    while let Some(word) = rest.next() {
        if !is_replaced(&word) {
            words.push(word);
        } else if !word.contains('=') {
            rest.next();
        }
    }
    for (flag, value) in flags {
        match value.as_str() {
            "" => words.push(format!("--{flag}")),
            value if value.starts_with('-') => words.push(format!("--{flag}={value}")),
            value => words.extend([format!("--{flag}"), value.into()]),
        }
    }
    (!flags.is_empty()).then_some(words)
}

/// A word as a POSIX shell takes it.
fn quoted(word: &str) -> String {
    let is_plain = |letter: char| letter.is_alphanumeric() || "-_./=:,+@".contains(letter);
    if !word.is_empty() && word.chars().all(is_plain) {
        word.into()
    } else if word.chars().all(|letter| is_plain(letter) || letter == ' ') {
        format!("\"{word}\"")
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}
