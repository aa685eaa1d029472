//! Flags made from tables of settings.

use std::cell::Cell;
use std::ffi::OsStr;
use std::marker::PhantomData;
use std::path::PathBuf;

use clap::builder::{PossibleValue, StringValueParser, TypedValueParser};
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

use super::terminal;
use crate::settings::node::{NodeSettings, path_of};
use crate::settings::parameter_file::{Given, read_parameters};
use crate::settings::{Settings, SettingsError, Spec, Table, Value, Values};

/// A flag for each setting of a table: `max_range` is `--max-range`. Values are kept as text until
/// they are applied, so that all bad ones are reported together.
#[derive(Clone, Debug)]
pub(super) struct Flags<T> {
    /// The flags that were given.
    pub values: Vec<(String, Value)>,
    table: PhantomData<T>,
}

impl<T: Table> Flags<T> {
    /// `defaults` with the flags applied.
    pub fn over(&self, mut defaults: T) -> Result<T, SettingsError> {
        SettingsError::check(defaults.apply(&self.values))?;
        Ok(defaults)
    }
}

/// The defaults of the commands that run the SLAM. A resumed map keeps its own sensor model, so only a
/// new map gets a preset.
pub(super) fn slam_defaults(is_new_map: bool) -> Values {
    let on = ["refine", "calibrate", "deskew"].map(|name| (name.to_owned(), Value::Bool(true)));
    let preset = is_new_map.then(|| ("preset".into(), "navigation".into()));
    on.into_iter().chain(preset).collect()
}

/// Takes any text, and offers the choices to shell completions.
#[derive(Clone)]
struct Suggesting(&'static [&'static str]);

impl TypedValueParser for Suggesting {
    type Value = String;

    fn parse_ref(
        &self,
        command: &Command,
        arg: Option<&Arg>,
        value: &OsStr,
    ) -> Result<String, clap::Error> {
        StringValueParser::new().parse_ref(command, arg, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        (!self.0.is_empty()).then(|| Box::new(self.0.iter().map(PossibleValue::new)) as _)
    }
}

fn flag(spec: &Spec) -> Arg {
    let default = shown(&spec.default);
    let long = spec.name.replace('_', "-");
    let arg = Arg::new(spec.name)
        .help(format!(
            "{} [{}; default: {default}]",
            spec.help, spec.allowed
        ))
        .action(ArgAction::Append)
        .value_parser(Suggesting(spec.choices))
        .hide_possible_values(true)
        .value_name("VALUE");
    // A flag that repeats takes one item at a time, so it has the singular name.
    let arg = match long.as_str() {
        "scan-topics" => arg.long("scan-topic").alias(long),
        "cloud-topics" => arg.long("cloud-topic").alias(long),
        // One source of poses, like `--poses`, with which `--pose-frame` goes.
        "follow" => arg.long(long).group("trajectory"),
        _ => arg.long(long),
    };
    let arg = match spec.group {
        "" => arg,
        group => arg.help_heading(group),
    };
    match spec.default {
        Value::Bool(_) => arg
            .value_name("BOOL")
            .num_args(0..=1)
            .require_equals(true)
            .default_missing_value("true"),
        Value::Text(_) => arg,
        _ => arg.allow_hyphen_values(true),
    }
}

/// Makes a setting's help show the default of one command.
pub(super) fn with_default(arg: Arg, default: &str) -> Arg {
    let help = arg.get_help().map(ToString::to_string).unwrap_or_default();
    match help.rsplit_once("default: ") {
        Some((start, _)) => arg.help(format!("{start}default: {default}]")),
        None => arg,
    }
}

/// A value as the help shows it.
pub(super) fn shown(value: &Value) -> String {
    match value.to_string().replace('"', "").replace(".inf", "inf") {
        text if text.is_empty() || text == "[]" => "empty".into(),
        text => text,
    }
}

impl<T: Table> Args for Flags<T> {
    fn augment_args(command: Command) -> Command {
        command.args(T::specs().iter().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<T: Table> FromArgMatches for Flags<T> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = |spec: Spec| {
            let texts = matches.get_many::<String>(spec.name)?;
            let mut items: Vec<_> = texts.map(|text| Value::Text(text.clone())).collect();
            let is_list = matches!(spec.default, Value::List(_)) && items.len() > 1;
            let value = if is_list {
                Value::List(items)
            } else {
                items.pop()?
            };
            Some((spec.name.to_owned(), value))
        };
        Ok(Self {
            values: T::specs().into_iter().filter_map(given).collect(),
            table: PhantomData,
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

/// The mapper's settings on the command line. Flatten this last into a command's arguments.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "The map", about = None, long_about = None)]
pub(super) struct SettingsArgs {
    /// A parameter file, the same as the node reads. Flags override it.
    #[arg(long, value_name = "FILE")]
    params: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags<Settings>,
    /// What the command itself sets, below the parameter file.
    #[arg(skip)]
    pub defaults: Values,
    /// Whether the parameter file's warnings have been printed. The settings may be resolved several times.
    #[arg(skip)]
    has_warned: Cell<bool>,
}

impl SettingsArgs {
    /// The same settings, for a caller that has already shown the parameter file's warnings.
    pub fn without_warnings(self) -> Self {
        self.has_warned.set(true);
        self
    }

    /// `defaults`, then the parameter file, then the flags.
    pub fn over(&self, defaults: Settings) -> anyhow::Result<Settings> {
        Ok(self.resolve(defaults)?.0)
    }

    /// The `prior` of the parameter file. A fault in that file is left for [`resolve`](Self::resolve).
    pub fn prior(&self) -> Option<PathBuf> {
        let mut node = NodeSettings::default();
        node.apply(&read_parameters(self.params.as_deref()?).ok()?.values);
        (!node.prior.is_empty()).then(|| path_of(&node.prior))
    }

    /// The same, and the names of the settings that the user gave.
    pub fn resolve(&self, mut defaults: Settings) -> anyhow::Result<(Settings, Vec<String>)> {
        let from_file = self.params.as_deref().map(read_parameters).transpose()?;
        let Given {
            mut values,
            mut problems,
            warnings,
        } = from_file.unwrap_or_default();
        if !self.has_warned.replace(true) {
            warnings.iter().for_each(terminal::warn);
        }
        values.extend_from_slice(&self.flags.values);
        problems.extend(defaults.apply(&[&self.defaults[..], &values].concat()));
        // What only the node uses is checked too, so a file that works here works there.
        problems.extend(NodeSettings::default().apply(&values));
        SettingsError::check(problems)?;
        Ok((defaults, values.into_iter().map(|(name, _)| name).collect()))
    }
}
