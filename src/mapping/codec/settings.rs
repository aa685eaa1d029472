//! Settings as they are stored with evidence or with scans.

use serde::{Deserialize, Serialize};

use crate::settings::{Settings, Table, Value, Values};

/// The limits belong to the machine that reads a state.
const LIMITS: [&str; 2] = ["max_cells", "max_memory"];

/// The values by name.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct StoredSettings(pub(super) serde_json::Map<String, serde_json::Value>);

impl StoredSettings {
    pub fn of(settings: &Settings) -> Self {
        let json = |(name, value)| match value {
            // JSON has no infinity.
            Value::Real(number) if number.is_infinite() => (name, number.to_string().into()),
            value => (name, serde_json::json!(value)),
        };
        let values = settings.stored_values().into_iter();
        Self(
            values
                .filter(|(name, _)| !LIMITS.contains(&name.as_str()))
                .map(json)
                .collect(),
        )
    }

    pub(super) fn values(&self) -> serde_json::Result<Values> {
        let value = |(name, json): (&String, _)| Ok((name.clone(), Value::deserialize(json)?));
        self.0.iter().map(value).collect()
    }

    /// The settings of a map, with these in place of those that may differ from one drive to the next.
    pub fn over(&self, settings: &Settings) -> Settings {
        let mut values = self.values().unwrap_or_default();
        values.retain(|(name, _)| !Settings::FIXED.iter().chain(&LIMITS).any(|it| it == name));
        let mut settings = settings.clone();
        settings.apply(&values);
        settings
    }
}
