//! Replacing a map's files so that a kill never pairs a YAML file with another map's image.
//!
//! Two files cannot be renamed in one step. So the new image first gets a second name,
//! `PREFIX.saving.pgm`, and the YAML file names that one while `PREFIX.pgm` is replaced.

use std::fs::{self, File, TryLockError};
use std::path::PathBuf;
use std::time::Duration;

use super::names::{Names, with_image};
use crate::files::{FileError, Staged, duplicate, folder_of};
use crate::mapping::Layer;

/// Whoever else holds the folder is asked this often, at this interval, and then ignored.
const PATIENCE: (usize, Duration) = (1000, Duration::from_millis(10));

pub(super) struct StagedLayer {
    pub layer: Layer,
    pub image: Staged,
    /// The text of its YAML file.
    pub description: String,
}

/// One program's turn at replacing the maps in a folder.
pub(super) struct Turn<'a> {
    names: &'a Names,
    _lock: Option<File>,
}

impl<'a> Turn<'a> {
    /// Waits for the turn, and finishes what a killed program has left undone.
    pub fn take(names: &'a Names) -> Result<Self, FileError> {
        let state = names.with(".occ");
        fs::create_dir_all(folder_of(&state)).map_err(|error| FileError::writing(&state, error))?;
        let folder = File::open(folder_of(&state)).ok();
        let is_held = |folder: &File| matches!(folder.try_lock(), Err(TryLockError::WouldBlock));
        for _ in (0..PATIENCE.0).take_while(|_| folder.as_ref().is_some_and(is_held)) {
            std::thread::sleep(PATIENCE.1);
        }
        let turn = Self {
            names,
            _lock: folder,
        };
        turn.finish()?;
        Ok(turn)
    }

    /// A layer's YAML file, its image, and the image's second name.
    fn paths(&self, layer: Layer) -> [PathBuf; 3] {
        ["yaml", "pgm", "saving.pgm"].map(|end| self.names.of(layer, end))
    }

    /// `first` are the files on which the others depend, `mask` is a map of one layer in the same folder,
    /// and `others` are the map's pictures and its trajectory.
    pub fn replace(
        &self,
        mut first: Vec<Staged>,
        layers: Vec<StagedLayer>,
        mask: Option<(Names, StagedLayer)>,
        others: Vec<Staged>,
    ) -> Result<(), FileError> {
        let (names, mask) = mask.unzip();
        let turn = names.as_ref().map(|names| Turn { names, _lock: None });
        let finish_mask = || turn.as_ref().map_or(Ok(()), Turn::finish);
        finish_mask()?;
        let mut all = layers
            .into_iter()
            .map(|layer| (self, layer))
            .chain(turn.as_ref().zip(mask));
        let staged = all.try_for_each(|(turn, layer)| turn.stage(layer, &mut first));
        first.extend(others);
        let committed = staged.and_then(|()| Staged::commit(first));
        committed.and(self.finish()).and(finish_mask())
    }

    /// Adds a layer's files in the order of their renames.
    fn stage(&self, mut staged: StagedLayer, files: &mut Vec<Staged>) -> Result<(), FileError> {
        let [yaml, image, second] = self.paths(staged.layer);
        let description = Staged::of(&yaml, staged.description.as_bytes())?;
        // Where the text stays the same, it fits both images.
        if fs::read(&yaml).is_ok_and(|earlier| earlier != staged.description.as_bytes()) {
            duplicate(staged.image.preview()?, &second)?;
            let interim = with_image(&staged.description, &image, &second);
            files.push(Staged::of(&yaml, interim.as_bytes())?);
        }
        files.extend([staged.image, description]);
        Ok(())
    }

    /// Takes away the images' second names, and completes each layer that still relies on one.
    fn finish(&self) -> Result<(), FileError> {
        for [yaml, image, second] in Layer::ALL.map(|layer| self.paths(layer)) {
            if !second.is_file() {
                continue;
            }
            let interim = fs::read_to_string(&yaml).unwrap_or_default();
            let description = with_image(&interim, &second, &image);
            if description != interim {
                let description = Staged::of(&yaml, description.as_bytes())?;
                Staged::commit(vec![Staged::copy(&second, &image)?, description])?;
            }
            fs::remove_file(&second).map_err(|error| FileError::writing(&second, error))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::Pose;
    use crate::map_files::save::StagedMap;
    use crate::map_files::{Nav2Map, save_map};
    use crate::mapping::{Mapper, Scan};
    use crate::settings::Settings;

    #[test]
    fn a_kill_after_any_rename_leaves_one_map_and_the_next_turn_tidies_up() {
        let folder = tempfile::tempdir().unwrap();
        let prefix = folder.path().join("my \"lab\"");
        let names = Names::new(&prefix);
        let load = || format!("{:?}", Nav2Map::load(&names.with(".yaml"), "").unwrap());
        let [(old, old_map), (new, new_map)] = [1.0, 2.0].map(|range| {
            let mut mapper = Mapper::new(Settings::default()).unwrap();
            let scan = Scan::new(0.0, 1.0, vec![range; 6]).at(Pose::default());
            mapper.insert(&scan).unwrap();
            save_map(&mapper, &prefix).unwrap();
            (mapper, load())
        });
        for renames in 0..=3 {
            let count = save_map(&old, &prefix).unwrap().len();
            let layer = StagedMap::new(&new, &names).unwrap().layers.remove(0);
            let mut files = Vec::new();
            Turn::take(&names)
                .unwrap()
                .stage(layer, &mut files)
                .unwrap();
            assert_eq!(files.len(), 3);
            files.truncate(renames);
            Staged::commit(files).unwrap();

            let expected = if renames == 0 { &old_map } else { &new_map };
            assert!(load() == *expected, "after {renames}");
            Turn::take(&names).unwrap();
            assert!(load() == *expected, "after {renames}");
            assert_eq!(fs::read_dir(folder.path()).unwrap().count(), count);
        }
    }
}
