//! Loosely typed values, as flags, YAML files and ROS parameters deliver them.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A setting's value before it is checked.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Value {
    Bool(bool),
    Int(i64),
    Real(f64),
    Text(String),
    List(Vec<Value>),
}

/// Values by the names of their settings.
pub(crate) type Values = Vec<(String, Value)>;

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

/// The value as YAML. Text is always quoted, so it stays text.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(value) => write!(f, "{value}"),
            Self::Int(value) => write!(f, "{value}"),
            Self::Real(value) if value.is_nan() => write!(f, ".nan"),
            Self::Real(value) if value.is_infinite() => {
                write!(f, "{}.inf", if *value < 0.0 { "-" } else { "" })
            }
            Self::Real(value) if value.fract() == 0.0 => write!(f, "{value:.1}"),
            Self::Real(value) => write!(f, "{value}"),
            Self::Text(text) => write!(f, "{}", serde_json::Value::from(text.as_str())),
            Self::List(items) => {
                let items: Vec<_> = items.iter().map(Self::to_string).collect();
                write!(f, "[{}]", items.join(", "))
            }
        }
    }
}

/// A type that a setting can have.
pub(crate) trait SettingType: Sized {
    /// The names to choose from, for an enum or a list of one.
    const CHOICES: &'static [&'static str] = &[];

    /// Reads every spelling that leaves no doubt, such as `10` or `"10"` for `10.0`.
    fn from_value(value: &Value) -> Option<Self>;

    fn to_value(&self) -> Value;

    /// What is allowed, unless the setting says more.
    fn allowed() -> String;
}

impl SettingType for f64 {
    fn from_value(value: &Value) -> Option<Self> {
        let number = match value {
            Value::Int(number) => *number as f64,
            Value::Real(number) => *number,
            Value::Text(text) => text
                .trim()
                .to_lowercase()
                .replace(".inf", "inf")
                .parse()
                .ok()?,
            _ => return None,
        };
        (!number.is_nan()).then_some(number)
    }

    fn to_value(&self) -> Value {
        Value::Real(*self)
    }

    fn allowed() -> String {
        "a number".into()
    }
}

macro_rules! whole_number {
    ($($type:ty),*) => {$(
        impl SettingType for $type {
            fn from_value(value: &Value) -> Option<Self> {
                let exact = match value {
                    Value::Int(number) => Some(*number),
                    Value::Text(text) => text.trim().parse().ok(),
                    _ => None,
                };
                let whole = |number: &f64| number.fract() == 0.0 && number.abs() < 9e15;
                let number = exact.or_else(|| Some(f64::from_value(value).filter(whole)? as i64))?;
                number.try_into().ok()
            }

            fn to_value(&self) -> Value {
                Value::Int(i64::try_from(*self).unwrap_or(i64::MAX))
            }

            fn allowed() -> String {
                "a whole number from 0".into()
            }
        }
    )*};
}
whole_number!(u64, usize);

impl SettingType for bool {
    fn from_value(value: &Value) -> Option<Self> {
        match value {
            Value::Bool(flag) => Some(*flag),
            _ => match String::from_value(value)?.to_lowercase().as_str() {
                "true" | "yes" | "on" | "1" => Some(true),
                "false" | "no" | "off" | "0" => Some(false),
                _ => None,
            },
        }
    }

    fn to_value(&self) -> Value {
        Value::Bool(*self)
    }

    fn allowed() -> String {
        "true or false".into()
    }
}

impl SettingType for String {
    fn from_value(value: &Value) -> Option<Self> {
        match value {
            Value::Text(text) => Some(text.trim().to_owned()),
            Value::Int(number) => Some(number.to_string()),
            _ => None,
        }
    }

    fn to_value(&self) -> Value {
        Value::Text(self.clone())
    }

    fn allowed() -> String {
        "text".into()
    }
}

/// A list may also be a single item, or text with commas between the items.
impl<T: SettingType> SettingType for Vec<T> {
    const CHOICES: &'static [&'static str] = T::CHOICES;

    fn from_value(value: &Value) -> Option<Self> {
        match value {
            Value::List(items) => {
                let lists: Option<Vec<Self>> = items.iter().map(Self::from_value).collect();
                Some(lists?.into_iter().flatten().collect())
            }
            Value::Text(text) => text
                .split(',')
                .map(|item| item.trim_matches([' ', '\t', '[', ']', '"', '\'']))
                .filter(|item| !item.is_empty())
                .map(|item| T::from_value(&item.into()))
                .collect(),
            item => Some(vec![T::from_value(item)?]),
        }
    }

    fn to_value(&self) -> Value {
        Value::List(self.iter().map(T::to_value).collect())
    }

    fn allowed() -> String {
        format!("a list, each item {}", T::allowed())
    }
}

/// Makes an enum a setting's type, given a name for each variant. Names match in any case, and
/// with `-` for `_`.
macro_rules! choices {
    ($type:ty { $($variant:ident = $name:literal),+ $(,)? }) => {
        impl $type {
            /// The name in flags, parameters and files.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),+ }
            }
        }

        impl $crate::settings::SettingType for $type {
            const CHOICES: &'static [&'static str] = &[$($name),+];

            fn from_value(value: &$crate::settings::Value) -> Option<Self> {
                let text = <String as $crate::settings::SettingType>::from_value(value)?;
                match text.to_lowercase().replace('-', "_").as_str() {
                    $($name => Some(Self::$variant),)+
                    _ => None,
                }
            }

            fn to_value(&self) -> $crate::settings::Value {
                self.name().into()
            }

            fn allowed() -> String {
                format!("one of {}", Self::CHOICES.join(", "))
            }
        }
    };
}
pub(crate) use choices;
