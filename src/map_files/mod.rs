//! Maps as files: Nav2's YAML and image, read and written; state files; pictures.

mod claim;
mod fingerprint;
mod kept_copies;
mod names;
mod nav2;
mod ownership;
pub(crate) mod picture;
mod replace;
mod save;
mod saved_map;
mod site_files;
mod site_map;
mod sketch;
mod state;
mod trajectory;

pub(crate) use crate::mapping::Raster;
pub(crate) use names::{Names, PATH_PICTURE, TRAJECTORY};
pub(crate) use nav2::edited::{
    Destination, EDITS, EditedMap, Saved, read_edits, take_changes_beside,
};
pub(crate) use nav2::{Nav2Map, Prior};
pub use save::save_map;
pub(crate) use saved_map::SavedMap;
pub(crate) use site_files::{OpenedSite, SiteFiles};
pub(crate) use site_map::{SiteMap, is_state};
pub(crate) use sketch::{Ink, Sketch, is_sketch};
pub use state::load_state;
pub(crate) use trajectory::tum_text;

/// The grey in which map savers draw unknown space.
const UNKNOWN_GREY: u8 = 205;
