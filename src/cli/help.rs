//! Which flags each command's help lists, in which order, and with which defaults.
//!
//! `-h` lists the common flags. `--help` lists them first, and then the others that affect the command.
//! A setting without effect is still accepted, so that one parameter file serves every command.

use clap::{Arg, Command};

use super::flags::{shown, slam_defaults, with_default};
use crate::evaluation::Protocol;
use crate::settings::{Settings, Spec, Table};

/// The common flags of every command that reads a recording.
const READING: &[&str] = &[
    "scan_topics",
    "cloud_topics",
    "map_frame",
    "static_tf",
    "pose_topic",
    "poses",
];

/// The settings that matter only where beams are fused into a map. Here and below, the name of a
/// group stands for all of its settings.
const FUSING: &[&str] = &[
    "Sensor model",
    "backend",
    "resolution",
    "beyond_max_range",
    "max_range_margin",
    "no_return",
    "cautious",
    "conflict",
    "conflict_half_life",
    "grid_origin_x",
    "grid_origin_y",
];

/// The help of one command.
struct Layout {
    /// In the order of listing, between `--output` and `--json`.
    common: Vec<&'static str>,
    /// The settings that have no effect on the command, unless they are among the `exceptions`.
    idle: Vec<&'static str>,
    exceptions: &'static [&'static str],
    defaults: Settings,
}

impl Layout {
    fn of(command: &str) -> Self {
        let reading = |first: &[&'static str]| [first, READING].concat();
        let not_fusing = |more: &[&'static str]| [FUSING, more].concat();
        let unscored = vec!["cautious", "conflict", "conflict_half_life"];
        let (common, idle) = match command {
            "slam" => (
                reading(&["resume", "prior", "initial_pose", "backend", "resolution"]),
                vec!["follow"],
            ),
            "map" => (
                reading(&[
                    "backend",
                    "resolution",
                    "preset",
                    "refine",
                    "resume",
                    "prior",
                ]),
                vec![],
            ),
            "localize" => (
                reading(&["map", "initial_pose"]),
                not_fusing(&["refine", "follow"]),
            ),
            "diff" => (
                reading(&["initial_pose"]),
                vec![
                    "follow",
                    "conflict",
                    "conflict_half_life",
                    "grid_origin_x",
                    "grid_origin_y",
                ],
            ),
            "eval" => (
                reading(&["backends", "map", "refine", "resolution"]),
                unscored,
            ),
            "tune" => (
                reading(&["report", "backend", "refine", "resolution"]),
                unscored,
            ),
            "convert" => (
                reading(&["start", "end", "refine"]),
                not_fusing(&["Layers", "Grid and limits"]),
            ),
            "info" => (reading(&[]), not_fusing(&["Layers", "Grid and limits"])),
            "merge" => (
                vec!["align", "initial_pose"],
                vec![
                    "The map",
                    "Sensor model",
                    "Ranges",
                    "Clouds and heights",
                    "Poses",
                    "grid_origin_x",
                    "grid_origin_y",
                ],
            ),
            "demo" => (
                vec!["backend", "resolution", "preset", "seed"],
                vec![
                    "Clouds and heights",
                    "Poses",
                    "scan_topics",
                    "cloud_topics",
                    "refine",
                    "zero_is_no_return",
                    "above_max_is_no_return",
                    "max_tilt",
                ],
            ),
            "view" => (vec!["no_open"], vec![]),
            "edit" => (
                vec![
                    "edits",
                    "from_image",
                    "straighten",
                    "rotate_degrees",
                    "origin",
                    "crop",
                ],
                vec![],
            ),
            "study" => (vec!["runs", "seed", "threads"], vec![]),
            _ => (vec![], vec![]),
        };
        let mut defaults = Settings::default();
        match command {
            "slam" | "localize" | "diff" => drop(defaults.apply(&slam_defaults(true))),
            "eval" | "tune" => defaults = Protocol::settings(),
            "demo" => defaults.conflict = true,
            _ => {}
        }
        Self {
            common: [&["output"], &common[..], &["json"]].concat(),
            idle,
            exceptions: if command == "merge" {
                &["readout"]
            } else {
                &[]
            },
            defaults,
        }
    }

    fn place(&self, arg: Arg) -> Arg {
        match self.common.iter().position(|name| arg.get_id() == name) {
            Some(place) => arg.help_heading(None).display_order(place),
            None if arg.is_positional() => arg,
            None => {
                let place = self.common.len() + arg.get_display_order();
                arg.hide_short_help(true).display_order(place)
            }
        }
    }

    fn describe(&self, command: &str, spec: &Spec, arg: Arg) -> Arg {
        let is_idle = self.idle.contains(&spec.name) || self.idle.contains(&spec.group);
        let default = self
            .defaults
            .get(spec.name)
            .filter(|it| *it != spec.default);
        match (command, spec.name, default) {
            _ if is_idle && !self.exceptions.contains(&spec.name) => arg.hide(true),
            ("eval" | "tune", "grid_origin_x" | "grid_origin_y", _) => {
                with_default(arg, "from the poses")
            }
            ("diff", "resolution", _) => with_default(arg, "the old map's"),
            ("merge", ..) if !spec.name.starts_with("max_") => with_default(arg, "the first map's"),
            (.., Some(default)) => with_default(arg, &shown(&default)),
            _ => arg,
        }
    }
}

pub(super) fn arrange(command: Command) -> Command {
    let (name, specs) = (command.get_name().to_owned(), Settings::specs());
    let layout = Layout::of(&name);
    let command = command.mut_args(|arg| {
        let arg = match specs.iter().find(|spec| arg.get_id() == spec.name) {
            Some(spec) => layout.describe(&name, spec, arg),
            None => arg,
        };
        layout.place(arg)
    });
    let is_further = |arg: &&Arg| arg.is_hide_short_help_set() && !arg.is_hide_set();
    let further = command.get_arguments().filter(is_further).count();
    if further == 0 {
        return command;
    }
    let closing = command.get_after_help().cloned().unwrap_or_default();
    command
        .after_long_help(closing)
        .after_help(format!("--help lists {further} more flags, by topic."))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::command;

    fn help(name: &str, is_long: bool) -> String {
        let mut all = command();
        let command = all.find_subcommand_mut(name).unwrap();
        let help = if is_long {
            command.render_long_help()
        } else {
            command.render_help()
        };
        Vec::from_iter(help.to_string().split_whitespace()).join(" ")
    }

    #[test]
    fn every_name_in_a_layout_is_a_flag_or_a_group_of_its_command() {
        let groups = Vec::from_iter(Settings::specs().iter().map(|spec| spec.group));
        for command in command().get_subcommands() {
            let Layout { common, idle, .. } = Layout::of(command.get_name());
            for name in common[1..common.len() - 1].iter().chain(&idle) {
                let is_flag = command.get_arguments().any(|arg| arg.get_id() == name);
                assert!(is_flag || groups.contains(name), "{name} of {command}");
            }
        }
    }

    #[test]
    fn the_short_help_is_short_and_the_long_one_starts_with_the_same_flags() {
        for command in command().get_subcommands() {
            let flags = |is_long| {
                let help = help(command.get_name(), is_long);
                let (_, options) = help.split_once("Options:").unwrap();
                let longs = command.get_arguments().filter_map(Arg::get_long);
                let place = |long: &str| {
                    [" <", "[=", " "]
                        .iter()
                        .find_map(|end| options.find(&format!("--{long}{end}")))
                };
                let mut listed =
                    Vec::from_iter(longs.filter_map(|long| Some((place(long)?, long))));
                listed.sort_unstable();
                Vec::from_iter(listed.into_iter().map(|(_, long)| long))
            };
            let (short, long) = (flags(false), flags(true));
            assert!(short.len() <= 15, "{command}: {short:?}");
            assert_eq!(short.first(), long.first(), "{command}");
        }
        assert!(help("map", false).contains("--prior"));
    }

    #[test]
    fn a_command_lists_only_the_settings_that_affect_it_but_takes_all() {
        for (name, absent, present) in [
            ("merge", "--max-range", "--free-thresh"),
            ("merge", "--scan-topic", "--readout"),
            ("localize", "--l-occ", "--stamp-offset"),
            ("convert", "--backend", "--deskew"),
            ("demo", "--footprint", "--l-free"),
        ] {
            let help = help(name, true);
            assert!(!help.contains(absent) && help.contains(present), "{name}");
        }
        let line = ["occfuse", "merge", "a.occ", "-o", "b", "--max-range", "9"];
        assert!(command().try_get_matches_from(line).is_ok());
    }

    #[test]
    fn slam_shows_its_own_defaults() {
        let help = help("slam", true);
        assert!(
            help.contains("navigation; default: navigation]") && help.contains("default: 0.35]")
        );
    }
}
