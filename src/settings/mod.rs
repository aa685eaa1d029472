//! The settings, each defined once with its default, its limits and its help text.

mod mapper;
pub(crate) mod node;
pub(crate) mod parameter_file;
mod preset;
mod table;
mod value;

pub use mapper::{BackendKind, Carving, Settings, UpdateMode};
pub(crate) use preset::Preset;
pub use table::SettingsError;
pub(crate) use table::{Spec, Table, settings, unknown_setting};
pub(crate) use value::{SettingType, Value, Values, choices};

/// Every key that a parameter file may hold for the mapper, live or offline.
pub(crate) fn known_names() -> Vec<&'static str> {
    [Settings::names(), node::NodeSettings::names()].concat()
}
