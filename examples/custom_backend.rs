//! A fusion rule from outside the crate, mapped and scored beside the built-in ones.
//!
//! ```sh
//! cargo run --release -- demo -o out/demo
//! cargo run --release --example custom_backend -- out/demo/recording out/cumulative
//! ```

use std::path::PathBuf;

use occfuse::evaluation::{Protocol, Trial};
use occfuse::fusion::{MassModel, Masses};
use occfuse::recording::{ReadOptions, Recording};
use occfuse::{Backend, FusionBackend, Mapper, Reading, Settings, save_map};

/// The cumulative fusion of subjective logic. Amounts of evidence add up, and a cell's masses are
/// their shares, so a cell that is hit half of the time stays near one half.
struct Cumulative(MassModel);

impl FusionBackend for Cumulative {
    /// The evidence for occupied and for free, in units of the prior's.
    type Cell = [f64; 2];

    fn observe(&self, log_odds: f64) -> [f64; 2] {
        // Matched masses keep the comparison fair.
        let masses = self.0.observe(log_odds);
        [masses.occupied, masses.free].map(|mass| mass / masses.unknown)
    }

    fn merge(&self, cell: [f64; 2], other: [f64; 2]) -> [f64; 2] {
        [cell[0] + other[0], cell[1] + other[1]]
    }

    fn read(&self, [occupied, free]: [f64; 2]) -> Reading {
        Reading::from_masses(
            Masses::new(occupied, free, 1.0).normalized(),
            self.0.readout,
        )
    }

    fn discount(&self, cell: [f64; 2], keep: f64) -> [f64; 2] {
        cell.map(|evidence| evidence * keep)
    }

    // The last two are optional. They make the rule as fast as the built-in ones.
    fn repeat(&self, cell: [f64; 2], observation: [f64; 2], times: u32) -> [f64; 2] {
        self.merge(
            cell,
            observation.map(|evidence| evidence * f64::from(times)),
        )
    }

    fn repeats_in_closed_form(&self) -> bool {
        true
    }
}

fn main() -> anyhow::Result<()> {
    let paths: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [recording, prefix] = &paths[..] else {
        anyhow::bail!("usage: custom_backend RECORDING PREFIX");
    };
    let settings = Settings::default();
    let scans = Recording::open(recording)?.scans(&settings, &ReadOptions::default())?;
    let scans = scans.collect::<Result<Vec<_>, _>>()?;
    let backend = Backend::custom("cumulative", |settings| Cumulative(settings.mass_model()));

    let mut mapper = Mapper::with_backends(settings, std::slice::from_ref(&backend))?;
    for scan in &scans {
        if let Err(skip) = mapper.insert(scan) {
            eprintln!("skipped a scan: {skip}");
        }
    }
    save_map(&mapper, prefix)?;

    let trial = Trial::new(scans, Protocol::settings(), Protocol::default())?;
    println!("{}", trial.with_backend(backend).run()?);
    Ok(())
}
