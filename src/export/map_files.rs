//! A map as the files that Nav2's map server loads, with a picture and the full state.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::picture::{Palette, top_down, write_png};
use crate::files::{FileError, Staged, read_yaml};
use crate::grid::{Cell, CellRect};
use crate::mapping::settings::Value;
use crate::mapping::{Layer, MapView, Mapper};

/// Images are made in bands of about this many cells, so their size does not show in memory.
const BAND_CELLS: usize = 1 << 20;

/// Writes the map and returns the files' paths:
///
/// - `PREFIX.yaml` and `PREFIX.pgm`, the three-valued map for Nav2;
/// - `PREFIX.png`, a picture of the probability;
/// - `PREFIX_belief.yaml` and `.pgm`, and likewise for each other graded layer;
/// - `PREFIX.occ`, the full state.
///
/// The images show the first backend. Earlier files are replaced only once all new ones are on
/// the disk, and each in one step. A `prefix` that ends in one of these extensions loses it.
pub fn save_map(mapper: &Mapper, prefix: &Path) -> Result<Vec<PathBuf>, FileError> {
    let map = mapper.view();
    let empty = || FileError::new(prefix, "nothing to save: no beam has been fused yet");
    let bounds = map.bounds().ok_or_else(empty)?;
    let names = Names::new(prefix);
    names.check_yaml()?;
    let state = || {
        let mut state = Staged::new(&names.with(".occ"))?;
        state.write(|file| mapper.write_state(file))?;
        Ok(state)
    };
    let (state, images) = rayon::join(state, || stage_images(map, bounds, &names));
    let mut files = vec![state?];
    files.extend(images?);
    for layer in map.layers() {
        let mut yaml = Staged::new(&names.of(layer, "yaml"))?;
        yaml.write(|file| file.write_all(description(map, layer, bounds, &names).as_bytes()))?;
        files.push(yaml);
    }
    let paths = Staged::commit(files)?;
    // An earlier map's optional layers would not belong to this one.
    for layer in [Layer::Count, Layer::Conflict] {
        if !map.layers().contains(&layer) && describes_a_map(&names.of(layer, "yaml")) {
            // One that cannot be removed is no reason to fail a save that is complete.
            let _ =
                ["yaml", "pgm"].map(|extension| std::fs::remove_file(names.of(layer, extension)));
        }
    }
    Ok(paths)
}

fn describes_a_map(yaml: &Path) -> bool {
    read_yaml(yaml).is_ok_and(|keys| keys["image"].as_str().is_some())
}

/// The paths that follow from a prefix.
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

    /// Finds a destination that cannot be saved to now, and not after the work.
    pub fn check(&self) -> Result<(), FileError> {
        self.check_yaml()?;
        Staged::new(&self.with(".occ")).map(drop)
    }

    /// The prefix may happen to name a parameter file or a bag's metadata.
    fn check_yaml(&self) -> Result<(), FileError> {
        let yaml = self.with(".yaml");
        let has_keys = yaml.is_file() && read_yaml(&yaml).is_ok_and(|keys| keys.is_hash());
        if has_keys && !describes_a_map(&yaml) {
            let problem =
                "exists and is not a map, so it is not replaced; choose another name for the map";
            return Err(FileError::new(&yaml, problem));
        }
        Ok(())
    }

    fn of(&self, layer: Layer, extension: &str) -> PathBuf {
        match layer {
            Layer::Map => self.with(&format!(".{extension}")),
            _ => self.with(&format!("_{}.{extension}", layer.name())),
        }
    }
}

/// Every layer's PGM and the picture, from one reading of the cells.
fn stage_images(map: MapView, bounds: CellRect, names: &Names) -> Result<Vec<Staged>, FileError> {
    let layers = map.layers();
    let (width, height) = (bounds.width(), bounds.height());
    let mut picture = Staged::new(&names.with(".png"))?;
    let mut images = Vec::new();
    for &layer in &layers {
        let mut image = Staged::new(&names.of(layer, "pgm"))?;
        image.write(|file| write!(file, "P5\n{width} {height}\n255\n"))?;
        images.push(image);
    }
    let mut failure = None;
    let written = picture.write(|file| {
        write_png(
            file,
            (width, height),
            &Palette::of(Layer::Probability),
            |png| {
                for band in bands(bounds) {
                    for ((&layer, image), values) in layers
                        .iter()
                        .zip(&mut images)
                        .zip(map.render_all(&layers, band))
                    {
                        let pixels = match layer {
                            Layer::Map => top_down(&values, width, trinary_grey),
                            _ => top_down(&values, width, |value| value as u8),
                        };
                        if let Err(error) = image.write(|file| file.write_all(&pixels)) {
                            failure = Some(error);
                            return Err(std::io::ErrorKind::Other.into());
                        }
                        if layer == Layer::Probability {
                            png.write_all(&pixels)?;
                        }
                    }
                }
                Ok(())
            },
        )
    });
    failure.map_or(written, Err)?;
    images.push(picture);
    Ok(images)
}

/// Full-width bands, from the top down.
fn bands(bounds: CellRect) -> impl Iterator<Item = CellRect> {
    let rows = (BAND_CELLS / bounds.width()).max(1);
    (bounds.min.y..=bounds.max.y)
        .rev()
        .step_by(rows)
        .map(move |top| CellRect {
            min: Cell::new(bounds.min.x, (top - (rows as i32 - 1)).max(bounds.min.y)),
            max: Cell::new(bounds.max.x, top),
        })
}

fn trinary_grey(value: i8) -> u8 {
    match value {
        0 => 254,
        100 => 0,
        _ => 205,
    }
}

/// The map server's YAML. Its thresholds decode the three greys and are not the mapper's: grey 205
/// means 0.19608, so a `free_thresh` of 0.25 would load unknown space as free.
fn description(map: MapView, layer: Layer, bounds: CellRect, names: &Names) -> String {
    let image = names.of(layer, "pgm");
    let image = image.file_name().unwrap_or_default().to_string_lossy();
    // Simple readers do not expect quotes, so a name has them only if it needs them.
    let is_plain = image
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
    let image = if is_plain {
        image.into()
    } else {
        Value::from(&*image).to_string()
    };
    let mode = if layer == Layer::Map {
        "trinary"
    } else {
        "raw"
    };
    let corner = map.lattice().corner(bounds.min);
    let [x, y] = [corner.x, corner.y].map(|v| Value::Real(format!("{v:.9}").parse().unwrap_or(v)));
    let resolution = Value::Real(map.lattice().resolution);
    format!(
        "image: {image}\nmode: {mode}\nresolution: {resolution}\norigin: [{x}, {y}, 0.0]\n\
         negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
}
