//! What the integration tests share.

use std::path::{Path, PathBuf};

use assert_cmd::Command;

/// The real binary.
pub fn occfuse() -> Command {
    Command::new(env!("CARGO_BIN_EXE_occfuse"))
}

/// Runs a command with `--json`, which must succeed.
pub fn json(command: &mut Command) -> serde_json::Value {
    let assert = command.arg("--json").assert().success();
    serde_json::from_slice(&assert.get_output().stdout).unwrap()
}

/// Runs a command that must end with `status`, and returns its standard error.
pub fn failure(command: &mut Command, status: i32) -> String {
    let assert = command.assert().code(status);
    String::from_utf8_lossy(&assert.get_output().stderr).into_owned()
}

/// A real recording under `$OCCFUSE_DATA` (default: `bags/`), such as
/// `carmen/intel-corrected.log.gz`. A test without its recording is skipped, except in `.ci/run`.
pub fn recording(name: &str) -> Option<PathBuf> {
    let default = || Path::new(env!("CARGO_MANIFEST_DIR")).join("bags");
    let path = std::env::var_os("OCCFUSE_DATA")
        .map_or_else(default, PathBuf::from)
        .join(name);
    if !path.exists() {
        assert!(
            std::env::var_os("OCCFUSE_NO_SKIP").is_none(),
            "{} is missing",
            path.display()
        );
        eprintln!("skipped: {} is missing; see bags/README.md", path.display());
        return None;
    }
    Some(path)
}
