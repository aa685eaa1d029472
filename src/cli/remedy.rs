//! The user's own command again, with the flags that would mend it.

use std::ffi::OsString;

use crate::files::{FileError, quoted};

/// This process's command line with the error's flags in place of its own. `info` becomes `map`.
pub(super) fn command(error: &FileError) -> Option<String> {
    let mut words = mended(std::env::args_os().skip(1).collect(), &error.remedy)?;
    if words[0] == "info" {
        words.retain(|word| word != "--json");
        words.splice(..1, ["map", "-o", "map"].map(OsString::from));
    }
    let quoted = words.iter().map(quoted);
    Some(format!("occfuse {}", quoted.collect::<Vec<_>>().join(" ")))
}

/// The command, and what to do with it.
pub(super) fn advice(command: &str) -> String {
    let mount = match ['"', '\'']
        .iter()
        .any(|quote| command.contains(&format!(" 0 0 0 0 0 0{quote}")))
    {
        true => ", with the true X Y Z YAW PITCH ROLL in place of the zeros",
        false => "",
    };
    format!("Run this{mount}:\n  {command}")
}

fn mended(arguments: Vec<OsString>, flags: &[(&str, String)]) -> Option<Vec<OsString>> {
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
        let text = word.to_string_lossy();
        if !is_replaced(&text) {
            words.push(word);
        } else if !text.contains('=') {
            rest.next();
        }
    }
    for (flag, value) in flags {
        match value.as_str() {
            "" => words.push(format!("--{flag}").into()),
            value if value.starts_with('-') => words.push(format!("--{flag}={value}").into()),
            value => words.extend([format!("--{flag}").into(), value.into()]),
        }
    }
    (!flags.is_empty()).then_some(words)
}
