//! Words of advised commands, written so that a shell passes them on unchanged.

use std::ffi::OsStr;
use std::fmt::Write;

/// A word as a POSIX shell takes it. Every name from a recording or from the user that stands in
/// an advised command goes through this.
pub(crate) fn quoted(word: impl AsRef<OsStr>) -> String {
    let is_plain = |letter: char| letter.is_alphanumeric() || "-_./=:,+@".contains(letter);
    let is_inert = |letter: char| is_plain(letter) || " '".contains(letter);
    match word.as_ref().to_str() {
        // Zsh expands a word that begins with `=`.
        Some(text) if text.chars().all(is_plain) && text.starts_with(|first| first != '=') => {
            text.into()
        }
        Some(text) if text.chars().all(is_inert) => format!("\"{text}\""),
        _ => single_quoted(word.as_ref().as_encoded_bytes()),
    }
}

/// Bytes that a terminal cannot show, or that cannot be copied from one, are left to `printf`.
fn single_quoted(bytes: &[u8]) -> String {
    let mut word = String::from("'");
    let escape = |word: &mut String, bytes: &[u8]| {
        for byte in bytes {
            let _ = write!(word, r#"'"$(printf '\{byte:03o}')"'"#);
        }
    };
    for chunk in bytes.utf8_chunks() {
        for letter in chunk.valid().chars() {
            match letter {
                '\'' => word.push_str(r"'\''"),
                // A command substitution would drop a line feed.
                _ if letter.is_control() && letter != '\n' => {
                    escape(&mut word, letter.to_string().as_bytes());
                }
                _ => word.push(letter),
            }
        }
        escape(&mut word, chunk.invalid());
    }
    word + "'"
}

/// The flag that gives this x, y and yaw as the robot's start.
pub(crate) fn initial_pose_flag([x, y, yaw]: [f64; 3]) -> String {
    format!("--initial-pose={x:.2},{y:.2},{yaw:.3}")
}

/// `--name VALUE`, quoted. A value that looks like a flag is joined to the name by `=`.
pub(crate) fn flag(name: &str, value: &str) -> String {
    let separator = if value.starts_with('-') { '=' } else { ' ' };
    format!("--{name}{separator}{}", quoted(value))
}

/// The value of `--static-tf`. If a frame's name has a blank, both are quoted within the value.
pub(crate) fn static_tf_value(parent: &str, child: &str, numbers: &str) -> String {
    let frames = [parent, child];
    let has_blank = frames.iter().any(|name| name.contains(char::is_whitespace));
    match shlex::try_join(frames) {
        Ok(frames) if has_blank => format!("{frames} {numbers}"),
        _ => format!("{parent} {child} {numbers}"),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::ffi::OsStrExt;
    use std::process::Command;

    use super::*;

    #[test]
    fn a_shell_passes_every_word_on_unchanged() {
        let words: [&[u8]; 12] = [
            b"/scan",
            b"",
            b"front laser",
            b"${prefix}laser",
            b"$(echo x) `echo y`",
            b"Ann's lab",
            b"Ann's \"lab\"!",
            b"~/*",
            b"a\\b;c&d#",
            b"two\nlines\t\x1b[0m",
            b"B\xfcro",
            "Büro".as_bytes(),
        ];
        for word in words {
            let script = format!("printf '<%s>' {}", quoted(OsStr::from_bytes(word)));
            let output = Command::new("sh").args(["-c", &script]).output().unwrap();
            assert_eq!(output.stdout, [b"<", word, b">"].concat(), "{script}");
        }
    }

    #[test]
    fn plain_words_stay_readable() {
        assert_eq!(flag("scan-topic", "/scan"), "--scan-topic /scan");
        assert_eq!(flag("stamp-offset", "-1.5"), "--stamp-offset=-1.5");
        assert_eq!(
            flag("static-tf", &static_tf_value("base", "front laser", "0 0")),
            "--static-tf \"base 'front laser' 0 0\""
        );
    }
}
