//! Settings by name. Flags, ROS parameters, parameter files and docs all derive from a [`Table`].

use super::Value;

/// The definition of one setting.
pub(crate) struct Spec {
    pub name: &'static str,
    /// The heading under which it is listed. Empty in a table without headings.
    pub group: &'static str,
    pub help: String,
    pub allowed: String,
    /// The names to choose from, if the setting is such a choice.
    pub choices: &'static [&'static str],
    /// Also tells the setting's type.
    pub default: Value,
}

impl Spec {
    /// Says that `value` is not allowed, and what is.
    pub fn refusal(&self, value: &Value) -> String {
        format!("{} is {value}; allowed: {}", self.name, self.allowed)
    }
}

/// Everything that is wrong with some settings, one sentence for each fault.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("invalid settings:\n  {}", .problems.join("\n  "))]
#[non_exhaustive]
pub struct SettingsError {
    /// The faults, each with what is allowed.
    pub problems: Vec<String>,
}

impl SettingsError {
    /// An error if there are any problems.
    pub(crate) fn check(problems: Vec<String>) -> Result<(), Self> {
        if problems.is_empty() {
            Ok(())
        } else {
            Err(Self { problems })
        }
    }
}

/// A struct of settings, made by [`settings!`].
pub(crate) trait Table: Clone + Default {
    fn specs() -> Vec<Spec>;

    /// `None` if there is no such setting.
    fn get(&self, name: &str) -> Option<Value>;

    /// Stores a value if the setting exists and allows it.
    fn put(&mut self, name: &str, value: &Value) -> bool;

    /// What is wrong between settings that are each allowed on their own.
    fn clashes(&self) -> Vec<String>;

    fn names() -> Vec<&'static str> {
        Self::specs().iter().map(|spec| spec.name).collect()
    }

    /// Sets the values that belong to this table, in order, and passes over the others. Returns
    /// every fault.
    ///
    /// A preset goes first, so that the others override it wherever they stand.
    fn apply(&mut self, values: &[(String, Value)]) -> Vec<String> {
        let specs = Self::specs();
        let mut problems = Vec::new();
        let (presets, others): (Vec<_>, Vec<_>) =
            values.iter().partition(|(name, _)| name == "preset");
        for (name, value) in presets.into_iter().chain(others) {
            if let Some(spec) = specs.iter().find(|spec| spec.name == name)
                && !self.put(name, value)
            {
                problems.push(spec.refusal(value));
            }
        }
        problems.extend(self.clashes());
        problems
    }

    fn values(&self) -> Vec<(String, Value)> {
        let entry = |name: &str| Some((name.to_owned(), self.get(name)?));
        Self::names().into_iter().filter_map(entry).collect()
    }

    /// Checks fields that were set directly.
    fn check(&self) -> Result<(), SettingsError> {
        SettingsError::check(Self::default().apply(&self.values()))
    }
}

/// Says that `name` is none of the `known` settings, and which one is nearest.
pub(crate) fn unknown_setting(name: &str, known: &[&str]) -> String {
    let spelt = name.to_lowercase().replace('-', "_");
    let likeness = |other: &&&str| (strsim::jaro_winkler(&spelt, other) * 1e6) as u32;
    let nearest = known.iter().max_by_key(likeness).unwrap_or(&"");
    format!("{name:?} is not a setting; the nearest is {nearest}")
}

/// Defines a struct of settings and its [`Table`].
///
/// Each entry is `name: Type = default`, optionally followed by what is allowed, in words and as a
/// test. The doc comment is the help text. `#[group = "Heading"]` holds up to the next one.
/// `clashes = function;` may follow the struct, and then `before_put = function;`, which sees each
/// value before it is stored.
macro_rules! settings {
    (
        $(#[$meta:meta])*
        $vis:vis struct $table:ident {$(
            $(#[group = $group:literal])?
            $(#[doc = $doc:literal])+
            $name:ident: $type:ty = $default:expr $(, $allowed:literal, $test:expr)?;
        )+}
        $(clashes = $clashes:path;)?
        $(before_put = $before_put:path;)?
    ) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq)]
        $vis struct $table {$(
            $(#[doc = $doc])+
            pub $name: $type,
        )+}

        impl Default for $table {
            fn default() -> Self {
                Self { $($name: $default),+ }
            }
        }

        const _: () = {
            use $crate::settings::{SettingType, Spec, Table, Value};

            impl Table for $table {
                fn specs() -> Vec<Spec> {
                    let defaults = Self::default();
                    let group = std::cell::Cell::new("");
                    vec![$(Spec {
                        name: stringify!($name),
                        group: {
                            $(group.set($group);)?
                            group.get()
                        },
                        help: concat!($($doc),+).trim().to_owned(),
                        allowed: None$(.or(Some($allowed.to_owned())))?
                            .unwrap_or_else(<$type as SettingType>::allowed),
                        choices: <$type as SettingType>::CHOICES,
                        default: defaults.$name.to_value(),
                    }),+]
                }

                fn get(&self, name: &str) -> Option<Value> {
                    match name {
                        $(stringify!($name) => Some(self.$name.to_value()),)+
                        _ => None,
                    }
                }

                fn put(&mut self, name: &str, value: &Value) -> bool {
                    $($before_put(self, name, value);)?
                    match name {
                        $(stringify!($name) => <$type as SettingType>::from_value(value)
                            $(.filter($test))?
                            .map(|value| self.$name = value)
                            .is_some(),)+
                        _ => false,
                    }
                }

                fn clashes(&self) -> Vec<String> {
                    None$(.or(Some($clashes(self))))?.unwrap_or_default()
                }
            }
        };
    };
}
pub(crate) use settings;
