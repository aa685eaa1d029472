//! The names of a map's files.

use std::path::{Path, PathBuf};

use crate::mapping::Layer;
use crate::settings::Value;

/// The suffixes of a map's trajectory, and of its picture.
pub(crate) const TRAJECTORY: &str = ".tum";
pub(crate) const PATH_PICTURE: &str = "_path.png";

/// The paths that follow from a prefix.
#[derive(Clone)]
pub(crate) struct Names(PathBuf);

impl Names {
    /// A prefix that ends in a slash is a folder, in which the files are called `map`.
    pub fn new(prefix: &Path) -> Self {
        let is_ours = |extension| {
            ["yaml", "pgm", "png", "occ"]
                .iter()
                .any(|ours| extension == *ours)
        };
        let last = prefix
            .as_os_str()
            .as_encoded_bytes()
            .rsplit(|&byte| byte == b'/')
            .next();
        Self(if matches!(last, Some(b"" | b"." | b"..")) {
            prefix.join("map")
        } else if prefix.extension().is_some_and(is_ours) {
            prefix.with_extension("")
        } else {
            prefix.to_owned()
        })
    }

    /// The prefix with `suffix` appended, such as `.occ`.
    pub fn with(&self, suffix: &str) -> PathBuf {
        let mut path = self.0.clone().into_os_string();
        path.push(suffix);
        path.into()
    }

    /// Every file that a save may replace.
    pub(super) fn all(&self) -> Vec<PathBuf> {
        let pairs =
            Layer::ALL.map(|layer| ["yaml", "pgm"].map(|extension| self.of(layer, extension)));
        [
            pairs.as_flattened(),
            &[self.with(".png"), self.with(".occ")],
        ]
        .concat()
    }

    pub(super) fn of(&self, layer: Layer, extension: &str) -> PathBuf {
        match layer {
            Layer::Map => self.with(&format!(".{extension}")),
            _ => self.with(&format!("_{}.{extension}", layer.name())),
        }
    }
}

/// A file's name as a YAML value. Simple readers do not expect quotes, so it has them only if it
/// needs them.
pub(super) fn yaml_name(file: &Path) -> String {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
    if name.chars().all(is_plain) {
        name.into()
    } else {
        Value::from(&*name).to_string()
    }
}

/// A map's YAML text with another image in place of `old`, and otherwise as it was.
pub(super) fn with_image(description: &str, old: &Path, new: &Path) -> String {
    if description.contains(&yaml_name(old)) {
        return description.replace(&yaml_name(old), &yaml_name(new));
    }
    let [old, new] = [old, new].map(|path| path.file_name().unwrap_or_default().to_string_lossy());
    description.replace(&*old, &new)
}
