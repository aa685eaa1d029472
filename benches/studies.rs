//! Times the studies at their full size, reports included: `cargo bench --bench studies`.

use std::process::{Command, Stdio};
use std::time::Instant;

/// Studies, and the seconds that they should take together on two cores.
const BUDGETS: [(&[&str], f64); 2] = [(&["single", "multi"], 40.0), (&["all"], 300.0)];

fn main() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    for (studies, budget) in BUDGETS {
        let start = Instant::now();
        for study in studies {
            let status = Command::new(env!("CARGO_BIN_EXE_occfuse"))
                .args(["study", study, "--output"])
                .arg(folder.path())
                .stdout(Stdio::null())
                .status()?;
            anyhow::ensure!(
                status.success(),
                "occfuse study {study} ended with {status}"
            );
        }
        let seconds = start.elapsed().as_secs_f64();
        println!(
            "{}: {seconds:.1} s; the budget is {budget} s",
            studies.join(" and ")
        );
    }
    Ok(())
}
