//! Named sets of defaults for the sensor model.

use super::{SettingType, Settings, Table, Value, Values, choices};

/// A sensor model by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preset {
    /// That of Berlenko and Krinkin.
    Paper,
    /// For a robot that drives on the map.
    Navigation,
}

choices!(Preset { Paper = "paper", Navigation = "navigation" });

/// Where `navigation` differs from the defaults.
///
/// Passes keep clear of surfaces, so a wall needs no strong hits, and a single stray one draws
/// nothing. Each scan counts once in a cell, so a few badly posed ones erase nothing, and the clamps
/// let 21 scans show an obstacle and 26 clear one.
const NAVIGATION: [(&str, &str); 9] = [
    ("l_occ", "0.35"),
    ("l_free", "-0.75"),
    ("l_max", "18"),
    ("l_min", "-6.5"),
    ("clamp_dempster", "true"),
    ("clearance_angle", "1.2"),
    ("thin_gain", "8"),
    ("far_range", "12"),
    ("update", "per_scan"),
];

/// Settings that a state of the paper's model names only if they are in use.
const BEYOND_THE_PAPER: [&str; 6] = [
    "preset",
    "l_min",
    "clamp_dempster",
    "clearance_angle",
    "thin_gain",
    "far_range",
];

impl Preset {
    /// The settings that some preset changes.
    pub(crate) fn names() -> [&'static str; NAVIGATION.len()] {
        NAVIGATION.map(|(name, _)| name)
    }

    /// The defaults under this preset.
    pub(crate) fn settings(self) -> Settings {
        let mut settings = Settings {
            preset: self,
            ..Settings::default()
        };
        if self == Self::Navigation {
            for (name, value) in NAVIGATION {
                settings.put(name, &value.into());
            }
        }
        settings
    }
}

/// If a preset is about to be set, moves each setting that is at the old preset's default to the
/// new one's.
pub(super) fn switch(settings: &mut Settings, name: &str, value: &Value) {
    let Some(preset) = Preset::from_value(value).filter(|_| name == "preset") else {
        return;
    };
    let (old, new) = (settings.preset.settings(), preset.settings());
    for name in Preset::names() {
        if let Some(value) = new
            .get(name)
            .filter(|_| settings.get(name) == old.get(name))
        {
            settings.put(name, &value);
        }
    }
}

impl Settings {
    /// The values that a state holds.
    pub(crate) fn stored_values(&self) -> Values {
        let (mut values, defaults) = (self.values(), Self::default());
        values.retain(|(name, value)| {
            self.preset != Preset::Paper
                || !BEYOND_THE_PAPER.contains(&name.as_str())
                || defaults.get(name).as_ref() != Some(value)
        });
        values
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn applied(mut settings: Settings, given: &[(&str, &str)]) -> Settings {
        let value = |&(name, value): &(&str, &str)| (name.into(), value.into());
        let problems = settings.apply(&given.iter().map(value).collect::<Vec<_>>());
        assert_eq!(problems, [""; 0]);
        settings
    }

    #[test]
    fn a_setting_wins_before_or_after_the_preset_even_at_the_papers_value() {
        let expected = Settings {
            l_occ: 2.0,
            clearance_angle: 0.0,
            ..Preset::Navigation.settings()
        };
        let mut given = [
            ("l_occ", "2"),
            ("preset", "navigation"),
            ("clearance_angle", "0"),
        ];
        for _ in 0..given.len() {
            assert_eq!(applied(Settings::default(), &given), expected);
            given.rotate_left(1);
        }
        let mut restored = Settings::default();
        restored.apply(&expected.stored_values());
        assert_eq!(restored, expected);
        assert_eq!(applied(restored, &[("preset", "navigation")]), expected);
    }

    #[test]
    fn the_last_preset_counts() {
        let given = [("preset", "navigation"), ("preset", "paper")];
        assert_eq!(applied(Settings::default(), &given), Settings::default());
    }

    #[test]
    fn every_value_of_the_preset_is_allowed_and_differs_from_the_papers() {
        let (paper, navigation) = (Settings::default(), Preset::Navigation.settings());
        for name in Preset::names() {
            assert_ne!(paper.get(name), navigation.get(name), "{name}");
        }
    }
}
