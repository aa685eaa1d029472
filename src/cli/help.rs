//! What `-h` shows: the flags that most people need. `--help` shows all.

use clap::Command;

/// Of every command that reads a recording.
const READING: &[&str] = &[
    "scan_topics",
    "cloud_topics",
    "map_frame",
    "static_tf",
    "poses",
    "pose_topic",
];

/// The flags of a command's short help, besides `--output` and `--json`.
fn common_flags(command: &str) -> Vec<&'static str> {
    let reading = |others: &[&'static str]| [READING, others].concat();
    match command {
        "slam" => reading(&["backend", "resolution", "resume", "prior"]),
        "map" => reading(&["preset", "refine", "backend", "resolution", "resume"]),
        "localize" => reading(&["map", "initial_pose"]),
        "diff" => reading(&["initial_pose"]),
        "eval" => reading(&["refine", "resolution", "backends", "map"]),
        "tune" => reading(&["refine", "resolution", "backend", "report"]),
        "convert" => reading(&["refine", "start", "end"]),
        "view" => vec!["no_open"],
        "edit" => vec![
            "edits",
            "from_image",
            "straighten",
            "rotate_degrees",
            "origin",
            "crop",
        ],
        "info" => reading(&[]),
        "demo" => vec!["preset", "backend", "resolution", "seed"],
        "study" => vec!["runs", "seed", "threads"],
        _ => Vec::new(),
    }
}

pub(super) fn shorten(command: Command) -> Command {
    let mut common = common_flags(command.get_name());
    common.extend(["output", "json"]);
    let command = command.mut_args(|arg| {
        let is_common = arg.is_positional() || common.contains(&arg.get_id().as_str());
        arg.hide_short_help(!is_common)
    });
    let hidden = command.get_arguments();
    let hidden = hidden.filter(|arg| arg.is_hide_short_help_set()).count();
    if hidden == 0 {
        return command;
    }
    let closing = command.get_after_help().cloned().unwrap_or_default();
    command
        .after_long_help(closing)
        .after_help(format!("--help lists {hidden} more flags, by topic."))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::command;

    #[test]
    fn each_short_help_has_about_a_dozen_flags_that_all_exist() {
        for command in command().get_subcommands_mut() {
            let help = command.render_help().to_string();
            let is_flag = |line: &&str| line.starts_with("      --") || line.starts_with("  -");
            assert!(help.lines().filter(is_flag).count() <= 14, "{help}");
            for name in common_flags(command.get_name()) {
                assert!(
                    command.get_arguments().any(|arg| arg.get_id() == name),
                    "{name}"
                );
            }
        }
    }
}
