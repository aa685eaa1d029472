//! occfuse against MRPT on the same scans, and against itself. See `docs/performance.md`.
//!
//! `cargo bench --bench speed [-- WORKLOAD...]`

mod mrpt;
mod workloads;

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result};
use occfuse::{Backend, BackendKind, Layer, Mapper, PosedScan, Settings, UpdateMode};

use BackendKind::{Bayesian, BayesianCount, Dempster, Pcr6, Yager};

/// Contenders take turns this many times, and each one's best time counts.
const ROUNDS: usize = 15;

/// `occfuse map` fuses this many scans in one call.
const BATCH: usize = 2048;

#[derive(Clone, Copy)]
struct Run<'a> {
    scans: &'a [PosedScan],
    update: UpdateMode,
    backends: &'a [BackendKind],
    threads: usize,
    /// A setting and its value.
    option: Option<(&'a str, &'a str)>,
}

impl<'a> Run<'a> {
    fn new(scans: &'a [PosedScan], update: UpdateMode) -> Self {
        Self {
            scans,
            update,
            backends: &[Bayesian],
            threads: 1,
            option: None,
        }
    }

    /// The seconds from ranges and poses to updated cells, from an empty map, and that map.
    fn fuse(&self) -> Result<(f64, Mapper)> {
        let mut settings = Settings::default();
        settings.update = self.update;
        if let Some((name, value)) = self.option {
            settings.set(name, value)?;
        }
        let backends: Vec<Backend> = self.backends.iter().map(|&kind| kind.into()).collect();
        let mut mapper = Mapper::with_backends(settings, &backends)?;
        let start = Instant::now();
        for batch in self.scans.chunks(BATCH) {
            mapper
                .insert_all(batch, self.threads)
                .into_iter()
                .collect::<Result<(), _>>()?;
        }
        Ok((start.elapsed().as_secs_f64(), mapper))
    }
}

/// The best time of each contender.
fn race(rounds: usize, contenders: &[&dyn Fn() -> Result<f64>]) -> Result<Vec<f64>> {
    let mut best = vec![f64::INFINITY; contenders.len()];
    for _ in 0..rounds {
        for (best, contender) in best.iter_mut().zip(contenders) {
            *best = best.min(contender()?);
        }
    }
    Ok(best)
}

fn against_mrpt(name: &str, base: Run, peer: &mrpt::Mrpt) -> Result<()> {
    let input = peer.prepare(base.scans)?;
    let time = |run: Run| Ok(run.fuse()?.0);
    let best = race(
        ROUNDS,
        &[
            &|| Ok(peer.insert(&input)?.warm),
            &|| time(base),
            &|| {
                time(Run {
                    backends: &[Dempster],
                    ..base
                })
            },
            &|| {
                time(Run {
                    backends: &[Yager],
                    ..base
                })
            },
            &|| {
                time(Run {
                    backends: &[Bayesian, BayesianCount, Dempster, Yager],
                    ..base
                })
            },
            &|| time(Run { threads: 2, ..base }),
        ],
    )?;
    let rate = |seconds: f64| base.scans.len() as f64 / seconds;
    println!("{name}, {:?}, {} scans", base.update, base.scans.len());
    println!("  MRPT           {:8.0} scans/s", rate(best[0]));
    println!(
        "  bayesian       {:8.0} scans/s  {:5.2} x MRPT",
        rate(best[1]),
        best[0] / best[1]
    );
    for (what, seconds) in [
        ("dempster", best[2]),
        ("yager", best[3]),
        ("two threads", best[5]),
    ] {
        println!(
            "  {what:14} {:8.0} scans/s  {:5.2} x bayesian",
            rate(seconds),
            best[1] / seconds
        );
    }
    println!(
        "  four backends  {:8.0} scans/s  {:5.2} x the time of one",
        rate(best[4]),
        best[4] / best[1]
    );

    let mapper = base.fuse()?.1;
    let start = Instant::now();
    let cells = mapper
        .bounds()
        .map(|bounds| mapper.view().render(Layer::Map, bounds))
        .unwrap_or_default();
    let reading = start.elapsed().as_secs_f64() * 1e3;
    let ours = cells.iter().filter(|&&value| value == 100).count();
    println!(
        "  reading the map takes {reading:.1} ms; {ours} cells are occupied, {} in MRPT's",
        peer.insert(&input)?.occupied
    );
    Ok(())
}

/// `seconds.fuse` of the real command, against MRPT in a new process too.
fn as_a_process(file: &str, scans: &[PosedScan], peer: &mrpt::Mrpt) -> Result<()> {
    let (input, folder) = (peer.prepare(scans)?, tempfile::tempdir()?);
    let map = |threads: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_occfuse"));
        command
            .args(["map", "--json", "--threads", threads])
            .arg(workloads::path(file));
        let start = Instant::now();
        let output = command.arg("-o").arg(folder.path().join("map")).output()?;
        let whole = start.elapsed().as_secs_f64();
        let result: serde_json::Value = serde_json::from_slice(&output.stdout)?;
        anyhow::Ok((
            result["seconds"]["fuse"]
                .as_f64()
                .context("no time was printed")?,
            whole,
        ))
    };
    let best = race(
        ROUNDS,
        &[
            &|| Ok(peer.insert(&input)?.cold),
            &|| Ok(map("1")?.0),
            &|| Ok(map("2")?.0),
            &|| Ok(map("1")?.1),
        ],
    )?;
    let [theirs, ours] = [best[0], best[1]].map(|seconds| scans.len() as f64 / seconds);
    println!(
        "  in new processes: MRPT {theirs:.0} scans/s, `occfuse map` {ours:.0}, {:.2} x MRPT",
        ours / theirs
    );
    println!(
        "  its two threads {:.2} x one; the whole process {:.2} s",
        best[1] / best[2],
        best[3]
    );
    Ok(())
}

fn scaling() -> Result<()> {
    let scans = workloads::halls(300, 1);
    let (longer, wider) = (workloads::halls(3000, 1), workloads::halls(3000, 10));
    for update in [UpdateMode::PerBeam, UpdateMode::PerScan] {
        let runs = [&scans, &longer, &wider].map(|scans| Run {
            backends: &[Dempster],
            ..Run::new(scans, update)
        });
        let time = |i: usize| Ok(runs[i].fuse()?.0);
        let best = race(5, &[&|| time(0), &|| time(1), &|| time(2)])?;
        let memory = |i: usize| anyhow::Ok(runs[i].fuse()?.1.memory() as f64);
        println!("scaling, {update:?}, dempster, against 300 scans in one hall");
        for (i, what) in [
            (1, "3000 scans in one hall "),
            (2, "3000 scans in ten halls"),
        ] {
            println!(
                "  {what} {:5.2} x the time  {:5.2} x the memory",
                best[i] / best[0],
                memory(i)? / memory(0)?
            );
        }
    }
    Ok(())
}

fn options(scans: &[PosedScan]) -> Result<()> {
    let base = Run {
        backends: &[Dempster],
        ..Run::new(scans, UpdateMode::PerBeam)
    };
    let with = |name, value| {
        let option = Some((name, value));
        (format!("{name} {value}"), Run { option, ..base })
    };
    let backends = &[Pcr6];
    println!("options, freiburg, dempster");
    for (what, run) in [
        with("update", "per_scan"),
        with("preset", "navigation"),
        with("conflict", "true"),
        with("half_life", "60"),
        with("distance_decay", "0.1"),
        ("pcr6 instead".into(), Run { backends, ..base }),
        with("ignorance_floor", "0.01"),
    ] {
        let best = race(5, &[&|| Ok(base.fuse()?.0), &|| Ok(run.fuse()?.0)])?;
        println!(
            "  {what:20} {:8.0} scans/s  {:5.2} x the plain time",
            scans.len() as f64 / best[1],
            best[1] / best[0]
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let chosen: Vec<String> = std::env::args()
        .skip(1)
        .filter(|arg| !arg.starts_with('-'))
        .collect();
    let wanted = |name: &str| chosen.is_empty() || chosen.iter().any(|chosen| chosen == name);
    let peer = mrpt::Mrpt::build()?;
    for (name, file) in [
        ("intel", workloads::INTEL),
        ("freiburg", workloads::FREIBURG),
    ] {
        if wanted(name) {
            let scans = workloads::recorded(file)?;
            against_mrpt(name, Run::new(&scans, UpdateMode::PerBeam), &peer)?;
            as_a_process(file, &scans, &peer)?;
        }
    }
    if wanted("hall") {
        against_mrpt(
            "hall",
            Run::new(&workloads::halls(1000, 1), UpdateMode::PerScan),
            &peer,
        )?;
    }
    if wanted("scaling") {
        scaling()?;
    }
    if wanted("options") {
        options(&workloads::recorded(workloads::FREIBURG)?)?;
    }
    Ok(())
}
