//! A map's YAML file and image, read as Nav2's map server reads them.

use std::path::{Path, PathBuf};

use yaml_rust2::Yaml;

use super::Nav2Map;
use super::image::Image;
use crate::files::{FileError, read_yaml};
use crate::map_files::UNKNOWN_GREY;
use crate::mapping::UNKNOWN;
use crate::settings::parameter_file::to_value;
use crate::settings::{SettingType, choices};

/// Greys within this many shades of [`UNKNOWN_GREY`] look like it.
const NEAR_GREY: u8 = 15;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    Trinary,
    Scale,
    Raw,
}

choices!(Mode { Trinary = "trinary", Scale = "scale", Raw = "raw" });

/// How shades of grey become occupancy.
pub(super) struct Shades {
    mode: Mode,
    negate: bool,
    free_thresh: f32,
    occupied_thresh: f32,
}

impl Shades {
    /// Those of the maps that occfuse writes.
    pub fn of_saved_maps(is_raw: bool) -> Self {
        Self {
            mode: if is_raw { Mode::Raw } else { Mode::Trinary },
            negate: false,
            free_thresh: 0.196,
            occupied_thresh: 0.65,
        }
    }

    pub fn of_file(yaml: &Path) -> Result<Self, FileError> {
        let shades = Keys(&read_yaml(yaml)?).shades();
        shades.map_err(|problem| FileError::new(yaml, problem))
    }

    /// Whether the map server takes the map savers' grey for unknown space to be free.
    pub fn frees_unknown_space(&self) -> bool {
        self.as_saved(UNKNOWN_GREY, true) != self.occupancy(UNKNOWN_GREY, true)
    }

    /// An image's values from the lowest row up, with unknown space as it was saved.
    pub fn values_as_saved(&self, image: &Image) -> Vec<i8> {
        self.values(image, Self::as_saved)
    }

    fn values(&self, image: &Image, occupancy: impl Fn(&Self, u8, bool) -> i8) -> Vec<i8> {
        let mut values = Vec::with_capacity(image.pixels.len());
        let rows = image.pixels.rchunks(image.width).flatten();
        values.extend(rows.map(|&(grey, is_opaque)| occupancy(self, grey, is_opaque)));
        values
    }

    /// Says that the image of `path` has grey which looks unknown and is read as free.
    pub fn repainting_warning(&self, image: &Image, path: &Path) -> Option<String> {
        if self.mode == Mode::Raw || self.negate {
            return None;
        }
        let (count, grey) = repainted_grey(image, self)?;
        Some(format!(
            "{} has {count} pixels of a grey such as {grey}, which looks like the {UNKNOWN_GREY} \
             of unknown space but is read as free; if they are unknown, paint them \
             {UNKNOWN_GREY} and save as PGM or PNG, or lower free_thresh to 0.1",
            path.display()
        ))
    }

    fn as_saved(&self, grey: u8, is_opaque: bool) -> i8 {
        match self.mode {
            Mode::Trinary if grey == UNKNOWN_GREY && !self.negate => UNKNOWN,
            _ => self.occupancy(grey, is_opaque),
        }
    }

    fn occupancy(&self, grey: u8, is_opaque: bool) -> i8 {
        let brightness = f32::from(grey) / 255.0;
        let darkness = if self.negate {
            brightness
        } else {
            1.0 - brightness
        };
        let (free, occupied) = (self.free_thresh, self.occupied_thresh);
        match self.mode {
            Mode::Raw if grey <= 100 => grey as i8,
            Mode::Raw => UNKNOWN,
            _ if !is_opaque => UNKNOWN,
            _ if darkness <= free => 0,
            _ if darkness >= occupied => 100,
            Mode::Scale => ((darkness - free) / (occupied - free) * 100.0).round() as i8,
            Mode::Trinary => UNKNOWN,
        }
    }
}

/// The keys of a map's YAML file.
struct Keys<'a>(&'a Yaml);

impl Keys<'_> {
    fn get<T: SettingType>(&self, key: &str, allowed: &str) -> Result<T, String> {
        match to_value(&self.0[key]) {
            None => Err(format!(
                "has no value for `{key}`, which a Nav2 map's YAML file needs; allowed: {allowed}"
            )),
            Some(value) => {
                T::from_value(&value).ok_or_else(|| format!("{key} is {value}; allowed: {allowed}"))
            }
        }
    }

    fn threshold(&self, key: &str) -> Result<f32, String> {
        match self.get::<f64>(key, "a number from 0 to 1")? {
            value @ 0.0..=1.0 => Ok(value as f32),
            value => Err(format!("{key} is {value}; allowed: a number from 0 to 1")),
        }
    }

    fn shades(&self) -> Result<Shades, String> {
        let negate = self
            .get("negate", "0 or 1")
            .map(|number: f64| number != 0.0);
        Ok(Shades {
            mode: match self.0["mode"] {
                Yaml::BadValue => Mode::Trinary,
                _ => self.get("mode", &Mode::allowed())?,
            },
            negate: negate.or_else(|_| self.get("negate", "0 or 1"))?,
            free_thresh: self.threshold("free_thresh")?,
            occupied_thresh: self.threshold("occupied_thresh")?,
        })
    }

    /// Some map savers write a yaw that is not a number, as `nan`, `-nan` or `.nan`.
    fn origin(&self) -> Result<[f64; 3], String> {
        let is_nan = |yaw: &Yaml| match yaw {
            Yaml::String(text) | Yaml::Real(text) => text
                .trim_start_matches(['-', '+', '.'])
                .eq_ignore_ascii_case("nan"),
            _ => false,
        };
        if let Some([x, y, yaw]) = self.0["origin"].as_vec().map(Vec::as_slice)
            && is_nan(yaw)
            && let [Some(x), Some(y)] = [x, y].map(|v| f64::from_value(&to_value(v)?))
        {
            return Ok([x, y, f64::NAN]);
        }
        let numbers: Vec<f64> = self.get("origin", "[x, y, yaw]")?;
        let count = numbers.len();
        let refusal = |_| format!("origin has {count} numbers; allowed: [x, y, yaw]");
        numbers.try_into().map_err(refusal)
    }
}

/// The image that a YAML file names. If nothing is there, as when a map has been copied from
/// another machine, it is the file of that name beside the YAML file.
pub(in crate::map_files) fn find_image(yaml: &Path, image: &str) -> (PathBuf, Option<String>) {
    let named = yaml.parent().unwrap_or(yaml).join(image);
    let beside = yaml.with_file_name(image.rsplit(['/', '\\']).next().unwrap_or(image));
    if named.exists() || !beside.is_file() {
        return (named, None);
    }
    let warning = format!(
        "{} names the image {image}, which does not exist, so {} is used; correct that line",
        yaml.display(),
        beside.display()
    );
    (beside, Some(warning))
}

/// The image of a map's YAML file, if that can be read and names one.
pub(super) fn image_of(yaml: &Path) -> Option<PathBuf> {
    Some(find_image(yaml, read_yaml(yaml).ok()?["image"].as_str()?).0)
}

/// The number of pixels that are free although their grey is nearly that of unknown space, as after
/// painting or JPEG compression, and one such grey. Only pixels amid such grey count, since the
/// blurred rim of a wall passes through every shade.
fn repainted_grey(image: &Image, shades: &Shades) -> Option<(usize, u8)> {
    let Image { width, pixels } = image;
    let is_near = |index: usize| {
        pixels
            .get(index)
            .is_none_or(|(grey, _)| grey.abs_diff(UNKNOWN_GREY) <= NEAR_GREY)
    };
    let is_repainted = |&(index, &(grey, is_opaque)): &(usize, &(u8, bool))| {
        let neighbours = [1, *width].map(|step| [index.wrapping_sub(step), index + step]);
        grey != UNKNOWN_GREY
            && is_near(index)
            && shades.occupancy(grey, is_opaque) == 0
            && neighbours.into_iter().flatten().all(is_near)
    };
    let mut repainted = pixels.iter().enumerate().filter(is_repainted);
    let (_, &(grey, _)) = repainted.next()?;
    Some((1 + repainted.count(), grey))
}

impl Nav2Map {
    /// The map that a YAML file describes, under the given name.
    pub fn load(path: &Path, name: &str) -> Result<Self, FileError> {
        Self::read(path, name, Shades::occupancy)
    }

    /// The same, but the map savers' grey for unknown space stays unknown. The `free_thresh` of 0.25
    /// that they often write makes it free.
    pub(in crate::map_files) fn load_as_saved(path: &Path, name: &str) -> Result<Self, FileError> {
        Self::read(path, name, Shades::as_saved)
    }

    fn read(
        path: &Path,
        name: &str,
        occupancy: impl Fn(&Shades, u8, bool) -> i8,
    ) -> Result<Self, FileError> {
        let in_file = |problem: String| FileError::new(path, problem);
        let document = read_yaml(path)?;
        let keys = Keys(&document);
        let image: String = keys.get("image", "a file name").map_err(in_file)?;
        let resolution = keys
            .get("resolution", "a number of metres")
            .map_err(in_file)?;
        let mut origin = keys.origin().map_err(in_file)?;
        let shades = keys.shades().map_err(in_file)?;

        let (image, moved) = find_image(path, &image);
        let mut warnings = Vec::from_iter(moved);
        if origin[2].is_nan() {
            origin[2] = 0.0;
            warnings.push(format!(
                "{} has a yaw that is not a number, so 0 is used; correct its origin",
                path.display()
            ));
        }
        let image = Image::read(&image)?;
        warnings.extend(shades.repainting_warning(&image, path));
        let values = shades.values(&image, occupancy);
        let map = Self::new(name, resolution, origin, image.width, values).map_err(in_file)?;
        Ok(Self { warnings, ..map })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GREYS: &str = "P2 3 2 255  0 100 205  254 50 255";

    fn load(lines: &str) -> Result<Vec<i8>, String> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("map.yaml");
        std::fs::write(folder.path().join("my map.pgm"), GREYS).unwrap();
        let yaml = "image: my map.pgm\nresolution: 0.05\nfree_thresh: 0.196\noccupied_thresh: 0.65";
        std::fs::write(&path, format!("{yaml}\n{lines}")).unwrap();
        let map = Nav2Map::load(&path, "map").map_err(|error| error.problem)?;
        Ok(map.pixels.values)
    }

    #[test]
    fn each_mode_gives_the_map_servers_values_from_the_lowest_row_up() {
        let cases = [
            ("negate: 0", [0, 100, 0, 100, -1, -1]),
            ("negate: true\nmode: Trinary", [100, -1, 100, 0, -1, 100]),
            ("negate: false\nmode: scale", [0, 100, 0, 100, 91, 0]),
            ("negate: 1\nmode: raw", [-1, 50, -1, 0, 100, -1]),
        ];
        for (lines, expected) in cases {
            let values = load(&format!("origin: [0, 0.0, 0]\n{lines}")).unwrap();
            assert_eq!(values, expected, "{lines}");
        }
    }

    #[test]
    fn a_yaw_that_is_no_number_and_a_moved_image_are_corrected_with_a_warning() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("map.yaml");
        std::fs::write(folder.path().join("a.pgm"), GREYS).unwrap();
        for (image, yaw, expected) in [
            ("a.pgm", "0", None),
            ("a.pgm", "-nan", Some("so 0 is used")),
            ("a.pgm", "NaN", Some("so 0 is used")),
            ("a.pgm", ".nan", Some("so 0 is used")),
            ("/no/such/folder/a.pgm", "0", Some("a.pgm is used")),
            ("C:\\maps\\a.pgm", "0", Some("a.pgm is used")),
        ] {
            let rest = "resolution: 1\nnegate: 0\nfree_thresh: 0.196\noccupied_thresh: 0.65";
            let yaml = format!("image: {image}\norigin: [2, 3.5, {yaw}]\n{rest}");
            std::fs::write(&path, yaml).unwrap();
            let map = Nav2Map::load(&path, "map").unwrap();
            assert_eq!((map.yaw, map.lattice.origin.y), (0.0, 3.5));
            assert_eq!(map.pixels.values, [0, 100, 0, 100, -1, -1]);
            assert_eq!(map.warnings.len(), expected.iter().len());
            assert!(expected.is_none_or(|words| map.warnings[0].contains(words)));
        }
    }

    #[test]
    fn grey_that_looks_unknown_and_becomes_free_gets_a_warning() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("map.yaml");
        for (row, free_thresh, is_warned) in [
            ("254 206 206 206 254", 0.196, true),
            ("254 200 200 200 254", 0.25, true),
            ("254 200 200 200 254", 0.196, false),
            ("254 205 205 205 254", 0.25, false),
            ("0 100 210 254 254", 0.196, false),
        ] {
            let image = format!("P2 5 3 255\n{row}\n{row}\n{row}");
            std::fs::write(folder.path().join("a.pgm"), image).unwrap();
            let rest =
                "image: a.pgm\nresolution: 1\norigin: [0, 0, 0]\nnegate: 0\noccupied_thresh: 0.65";
            std::fs::write(&path, format!("{rest}\nfree_thresh: {free_thresh}")).unwrap();
            let warnings = Nav2Map::load_as_saved(&path, "map")
                .unwrap()
                .warnings
                .concat();
            assert_eq!(
                warnings.contains("read as free"),
                is_warned,
                "{row} {free_thresh}"
            );
        }
    }

    #[test]
    fn a_bad_key_is_named() {
        let cases = [
            ("origin: [0, 0, 0]", "no value for `negate`"),
            ("origin: [0, 0]\nnegate: 0", "origin has 2 numbers"),
            ("origin: [0, .inf, 0]\nnegate: 0", "its origin is"),
            (
                "origin: [0, 0, 0]\nnegate: 0\nmode: grey",
                "one of trinary, scale, raw",
            ),
        ];
        for (lines, expected) in cases {
            let problem = load(lines).unwrap_err();
            assert!(problem.contains(expected), "{problem}");
        }
    }
}
