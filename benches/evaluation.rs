//! Times the whole `occfuse eval` process, report included: `cargo bench --bench evaluation`.
//!
//! It reads Freiburg 079 from `$OCCFUSE_DATA` (default: `bags/`), and fails above five seconds.

use std::path::PathBuf;
use std::process::Command;
use std::time::Instant;

use anyhow::ensure;

const RUNS: usize = 5;
const TARGET_SECONDS: f64 = 5.0;

fn main() -> anyhow::Result<()> {
    let data = std::env::var_os("OCCFUSE_DATA").map_or("bags".into(), PathBuf::from);
    let folder = tempfile::tempdir()?;
    let mut eval = Command::new(env!("CARGO_BIN_EXE_occfuse"));
    eval.arg("eval")
        .arg(data.join("carmen/freiburg-079-corrected.log.gz"))
        .arg("--output")
        .arg(folder.path());

    let mut seconds = Vec::new();
    for _ in 0..RUNS {
        let start = Instant::now();
        let output = eval.output()?;
        seconds.push(start.elapsed().as_secs_f64());
        let message = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{message}");
    }
    seconds.sort_by(f64::total_cmp);
    let median = seconds[RUNS / 2];
    println!("eval of Freiburg 079: {median:.2} s, the median of {RUNS} runs");
    ensure!(median < TARGET_SECONDS, "the target is {TARGET_SECONDS} s");
    Ok(())
}
