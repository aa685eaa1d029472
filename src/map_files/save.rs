//! A map as the files that Nav2's map server loads, with a picture and the full state.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::claim::Claim;
use super::names::{Names, yaml_name};
use super::nav2::edited::StagedEdits;
use super::ownership::remove_together;
use super::picture::{Palette, top_down, write_png};
use super::replace::{StagedLayer, Turn};
use crate::files::{FileError, Staged, remove_abandoned};
use crate::grid::{Cell, CellRect, Lattice};
use crate::mapping::{Layer, MapView, Mapper};
use crate::settings::Value;

/// Images are made in bands of about this many cells, so their size does not show in memory.
const BAND_CELLS: usize = 1 << 20;

/// Writes the map and returns the files' paths:
///
/// - `PREFIX.yaml` and `PREFIX.pgm`, the trinary map for Nav2;
/// - `PREFIX.png`, a picture of the probability;
/// - `PREFIX_belief.yaml` and `.pgm`, and likewise for each other graded layer;
/// - `PREFIX.occ`, the full state;
/// - for a map that has been edited, `PREFIX_edits.yaml`, its unedited cells and its keep-out mask.
///
/// The images show the first backend. Earlier files are replaced only once all new ones are on
/// the disk, and each YAML file fits its image at every moment. No copy of them is kept. A `prefix`
/// that ends in one of these extensions loses it.
///
/// Nothing is written if one of the files is read-only or is part of another map, or while a node
/// or a command saves its map under this prefix.
pub fn save_map(mapper: &Mapper, prefix: &Path) -> Result<Vec<PathBuf>, FileError> {
    let names = Names::new(prefix);
    let staged = StagedMap::new(mapper, &names)?;
    let turn = Turn::take(&names)?;
    let _claim = Claim::take(&names)?;
    staged.commit(&turn)
}

/// A map's files, written but not yet in place.
pub(super) struct StagedMap<'a> {
    names: &'a Names,
    pub state: Staged,
    /// The first is the trinary map.
    pub layers: Vec<StagedLayer>,
    picture: Staged,
    /// Further files that are replaced together with the map, and their paths.
    companions: Vec<(Staged, PathBuf)>,
    edits: Option<StagedEdits>,
}

impl<'a> StagedMap<'a> {
    pub fn new(mapper: &Mapper, names: &'a Names) -> Result<Self, FileError> {
        let map = mapper.view();
        let empty = || {
            FileError::new(
                &names.with(""),
                "nothing to save: no beam has been fused yet",
            )
        };
        let bounds = map.bounds().ok_or_else(empty)?;
        names.check(mapper)?;
        remove_abandoned(&names.with(".occ"));
        let state = || {
            let mut state = Staged::new(&names.with(".occ"))?;
            state.write(|file| mapper.write_state(file))?;
            Ok(state)
        };
        let (state, images) = rayon::join(state, || stage_images(map, bounds, names));
        let (state, (images, picture)) = (state?, images?);
        let edits = mapper.edits.as_ref().and_then(|edits| {
            let unedited = map.grid(&[])?;
            Some(StagedEdits::new(
                names,
                edits,
                &unedited,
                &edits.drawn_on(&unedited),
            ))
        });
        let layer = |(layer, image)| StagedLayer {
            layer,
            image,
            description: description(map, layer, bounds, names),
        };
        Ok(Self {
            names,
            state,
            layers: map.layers().into_iter().zip(images).map(layer).collect(),
            picture,
            companions: Vec::new(),
            edits: edits.transpose()?,
        })
    }

    pub fn add(&mut self, suffix: &str, content: &[u8]) -> Result<(), FileError> {
        let path = self.names.with(suffix);
        self.companions.push((Staged::of(&path, content)?, path));
        Ok(())
    }

    /// Moves the files into place, and returns their paths.
    pub fn commit(self, turn: &Turn) -> Result<Vec<PathBuf>, FileError> {
        let names = self.names;
        let layers: Vec<_> = self.layers.iter().map(|staged| staged.layer).collect();
        let (mut others, companions): (Vec<_>, Vec<_>) = self.companions.into_iter().unzip();
        others.push(self.picture);
        let is_edited = self.edits.is_some();
        // A resume goes by the edits file, so that must never be older than the state.
        let StagedEdits {
            mask,
            others: mut first,
            paths: edits,
        } = self.edits.unwrap_or_default();
        first.push(self.state);
        turn.replace(first, self.layers, mask, others)?;
        if !is_edited {
            names.remove_edits();
        }
        // An earlier map's optional layers would not belong to this one.
        for layer in Layer::ALL {
            if !layers.contains(&layer) && names.has_layer(layer) {
                remove_together(&["yaml", "pgm"].map(|end| names.of(layer, end)));
            }
        }
        let each = |end| layers.iter().map(move |&layer| names.of(layer, end));
        let paths = [names.with(".occ")].into_iter().chain(each("pgm"));
        Ok(paths
            .chain([names.with(".png")])
            .chain(each("yaml"))
            .chain(companions)
            .chain(edits)
            .collect())
    }
}

/// Writes `PREFIX.pgm` alone.
pub(super) fn write_image(
    map: MapView,
    bounds: CellRect,
    output: &mut impl Write,
) -> io::Result<()> {
    output.write_all(pgm_header(bounds).as_bytes())?;
    bands(bounds).try_for_each(|band| {
        output.write_all(&top_down(
            &map.render(Layer::Map, band),
            bounds.width(),
            trinary_grey,
        ))
    })
}

fn pgm_header(bounds: CellRect) -> String {
    format!("P5\n{} {}\n255\n", bounds.width(), bounds.height())
}

/// Every layer's PGM and the picture, from one reading of the cells.
fn stage_images(
    map: MapView,
    bounds: CellRect,
    names: &Names,
) -> Result<(Vec<Staged>, Staged), FileError> {
    let layers = map.layers();
    let (width, height) = (bounds.width(), bounds.height());
    let mut picture = Staged::new(&names.with(".png"))?;
    let mut images = Vec::new();
    for &layer in &layers {
        images.push(Staged::of(
            &names.of(layer, "pgm"),
            pgm_header(bounds).as_bytes(),
        )?);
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
                            return Err(io::ErrorKind::Other.into());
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
    Ok((images, picture))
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

pub(super) fn trinary_grey(value: i8) -> u8 {
    match value {
        0 => 254,
        100 => 0,
        _ => super::UNKNOWN_GREY,
    }
}

/// The map server's YAML. Its thresholds decode the three greys and are not the mapper's: grey 205
/// means 0.19608, so a `free_thresh` of 0.25 would load unknown space as free.
pub(super) fn description(map: MapView, layer: Layer, bounds: CellRect, names: &Names) -> String {
    let mode = if layer == Layer::Map {
        "trinary"
    } else {
        "raw"
    };
    description_of(&names.of(layer, "pgm"), mode, map.lattice(), bounds)
}

pub(super) fn description_of(
    image: &Path,
    mode: &str,
    lattice: Lattice,
    bounds: CellRect,
) -> String {
    let (image, corner) = (yaml_name(image), lattice.corner(bounds.min));
    let [x, y] = [corner.x, corner.y].map(|v| Value::Real(format!("{v:.9}").parse().unwrap_or(v)));
    let resolution = Value::Real(lattice.resolution);
    format!(
        "image: {image}\nmode: {mode}\nresolution: {resolution}\norigin: [{x}, {y}, 0.0]\n\
         negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
}
