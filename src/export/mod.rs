//! Maps and settings as files.

mod map_files;
pub(crate) mod parameters;
pub(crate) mod picture;
mod state;

pub(crate) use map_files::Names;
pub use map_files::save_map;
pub use state::load_state;
