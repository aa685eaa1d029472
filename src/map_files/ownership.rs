//! Which of the files under a prefix belong to its map.
//!
//! The YAML file, the image and the state are always the map's, and are copied before another map
//! replaces them. But `lab_count.yaml` may be a layer of `lab` or a map of its own, and `lab.tum`
//! may be the map's trajectory or the user's. Their content tells.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use super::names::{Names, PATH_PICTURE, TRAJECTORY};
use super::sketch::is_sketch;
use crate::files::{FileError, Staged, read_yaml};
use crate::mapping::{Layer, Mapper};

impl Names {
    /// Refuses a prefix whose YAML file is no map's, or is a part of another map.
    pub(super) fn check_prefix(&self) -> Result<(), FileError> {
        self.check_name()?;
        let yaml = self.with(".yaml");
        if self.is_our_mask() {
            return refuse(yaml, "is the keep-out mask of another map");
        }
        if yaml.is_file()
            && read_yaml(&yaml).is_ok_and(|keys| keys.is_hash() && keys["image"].as_str().is_none())
        {
            return refuse(yaml, "exists and is not a map");
        } else if let Some((file, owner)) = self.part_of_another_map() {
            return refuse(
                file,
                &format!("is a part of the map {}", owner.with("").display()),
            );
        }
        Ok(())
    }

    /// Refuses to save `map` if that would replace a file that is read-only or is not the map's.
    pub(super) fn check(&self, map: &Mapper) -> Result<(), FileError> {
        self.check_prefix()?;
        map.edits
            .iter()
            .try_for_each(|edits| self.check_mask(edits))?;
        let mut files = vec![self.with(".occ"), self.with(".png")];
        let mut foreign = Vec::new();
        for layer in map.view().layers() {
            let pair = ["yaml", "pgm"].map(|end| self.of(layer, end));
            // A kill may have left a layer's image without its YAML file.
            let is_undescribed =
                fs::metadata(&pair[0]).map_or(true, |it| !it.is_file() || it.len() == 0);
            let is_remnant =
                is_undescribed && self.with(".occ").exists() && !self.of(layer, "occ").exists();
            if layer != Layer::Map && !is_remnant && !self.has_layer(layer) {
                foreign.extend(pair.clone());
            }
            files.extend(pair);
        }
        if map.settings().refine {
            let picture = self.with(PATH_PICTURE);
            foreign.extend((!is_sketch(&picture)).then(|| picture.clone()));
            files.extend([self.with(TRAJECTORY), picture]);
        }
        if let Some(file) = foreign.into_iter().find(|file| file.is_file()) {
            return refuse(
                file,
                &format!(
                    "exists and is no part of the map {}",
                    self.with("").display()
                ),
            );
        }
        files
            .iter()
            .try_for_each(|file| Staged::new(file).map(drop))
    }

    /// Whether the files of that name are this graded layer, as a save writes it.
    pub(super) fn has_layer(&self, layer: Layer) -> bool {
        let yaml = self.of(layer, "yaml");
        let is_graded = |keys: yaml_rust2::Yaml| {
            keys["mode"].as_str() == Some("raw") && keys["free_thresh"].as_f64() == Some(0.196)
        };
        yaml.is_file() && !self.of(layer, "occ").exists() && read_yaml(&yaml).is_ok_and(is_graded)
    }

    /// The trajectory and its picture, as far as they were saved with the map that is here.
    pub(super) fn trajectory_files(&self) -> Vec<PathBuf> {
        let is_refined = File::open(self.with(".occ")).is_ok_and(Mapper::is_refined_state);
        let picture = Some(self.with(PATH_PICTURE)).filter(|file| is_sketch(file));
        let trajectory = is_refined.then(|| self.with(TRAJECTORY));
        trajectory.into_iter().chain(picture).collect()
    }

    /// The file here that another map has written, as `lab` writes `lab_belief.yaml`, and that map.
    fn part_of_another_map(&self) -> Option<(PathBuf, Self)> {
        let prefix = self.with("");
        let (stem, _) = prefix.file_name()?.to_str()?.rsplit_once('_')?;
        let owner = Self::new(&prefix.with_file_name(format!("{stem}.occ")));
        let (yaml, picture) = (self.with(".yaml"), self.with(".png"));
        let is_layer = |layer| owner.of(layer, "yaml") == yaml && owner.has_layer(layer);
        if !owner.with(".occ").exists() && !owner.with(".yaml").exists() {
            None
        } else if Layer::ALL.into_iter().any(is_layer) {
            Some((yaml, owner))
        } else {
            (owner.with(PATH_PICTURE) == picture && is_sketch(&picture)).then_some((picture, owner))
        }
    }

    /// A YAML file names its image, and can only hold Unicode.
    fn check_name(&self) -> Result<(), FileError> {
        let yaml = self.with(".yaml");
        let problem =
            "its name is not UTF-8, so no YAML file could name the image; choose another name";
        let is_unicode = yaml.file_name().is_some_and(|name| name.to_str().is_some());
        is_unicode
            .then_some(())
            .ok_or_else(|| FileError::new(&yaml, problem))
    }
}

fn refuse(file: PathBuf, why: &str) -> Result<(), FileError> {
    let problem =
        format!("{why}, so it is not replaced; move it, or choose another name for the map");
    Err(FileError::new(&file, problem))
}

/// Removes files that a map no longer has, unless one of them is read-only.
pub(super) fn remove_together<P: AsRef<Path>>(files: &[P]) {
    let is_read_only = |file| fs::metadata(file).is_ok_and(|it| it.permissions().readonly());
    if !files.iter().any(is_read_only) {
        for file in files {
            // One that cannot be removed is no reason to fail a save.
            let _ = fs::remove_file(file);
        }
    }
}
