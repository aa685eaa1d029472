//! What a user may have changed beside a state since it was saved: its edits file, and its image.

use std::path::Path;

use super::super::yaml::image_of;
use super::open::saved_map;
use super::{EDITS, drawn_elsewhere, read_edits};
use crate::edits::Kind;
use crate::files::{FileError, flag, quoted};
use crate::map_files::Names;
use crate::map_files::fingerprint::Fingerprint;
use crate::map_files::save::write_image;
use crate::mapping::Mapper;

/// Gives a map that was just read from `state` the edits of the file beside that, and returns warnings.
pub(crate) fn take_changes_beside(
    state: &Path,
    map: &mut Mapper,
) -> Result<Vec<String>, FileError> {
    let names = Names::new(&state.with_extension("yaml"));
    let painted = painted_image(&names, map).map(|image| {
        format!(
            "{} has been painted, or is another map's, so only the .occ file is used. To keep a \
             painting, run `occfuse edit {} {} -o NEW` on that image or on its kept copy, and \
             resume NEW.occ",
            image.display(),
            quoted(state),
            flag("from-image", &image.to_string_lossy())
        )
    });
    Ok(painted
        .into_iter()
        .chain(take_edits_file(&names, map)?)
        .collect())
}

/// Returns a warning if the file was drawn on another map.
pub(super) fn take_edits_file(
    names: &Names,
    map: &mut Mapper,
) -> Result<Option<String>, FileError> {
    let file = names.with(EDITS);
    let Some((edits, drawn_on)) = file.exists().then(|| read_edits(&file)).transpose()? else {
        return Ok(None);
    };
    if edits.is_same(&map.edits.clone().unwrap_or_default()) {
        return Ok(None);
    }
    map.set_edits(edits);
    let own = || map.view().grid(&[]).map(|it| it.checksum());
    Ok((drawn_on.is_some() && drawn_on != own()).then(|| drawn_elsewhere(&file)))
}

/// The map's image, if it has the state's cells with other values, and no node has saved it so.
pub(super) fn painted_image(names: &Names, map: &Mapper) -> Option<std::path::PathBuf> {
    let yaml = names.with(".yaml");
    let (image, mut expected) = (image_of(&yaml)?, Fingerprint::default());
    let present = Fingerprint::of_file(&image).ok()??;
    write_image(map.view(), map.bounds()?, &mut expected).ok()?;
    if present == expected || names.noted_images().contains(&present) {
        return None;
    }
    let (saved, drawn) = (saved_map(&yaml)?, map.view().grid(&Kind::SHOWN)?);
    (saved.lines_up_with(&drawn) && saved.cells.values != drawn.cells.values).then_some(image)
}
