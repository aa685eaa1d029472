//! The demo: the office's scans, their map, and a report on how it came about.

use crate::evaluation::{Protocol, Trial};
use crate::files::Room;
use crate::grid::{CellRect, Pose};
use crate::map_files::picture::Palette;
use crate::mapping::{Layer, Mapper, PosedScan};
use crate::report::{Figure, Page};
use crate::settings::{BackendKind, Settings};
use crate::sim::office::{Frame, Noise, Office, Week, by_odometry};
use crate::sim::picture::{Ink, Picture};
use crate::slam::Slam;

/// The bytes that the scans and the report take, and the maps and pictures for each cell.
const BASE_BYTES: u64 = 40_000_000;
const BYTES_PER_CELL: u64 = 16;

/// The scans after which the growing map is pictured.
const MOMENTS: [usize; 3] = [30, 100, 430];

/// The scans in the pictures of belief and ignorance, which are most telling early on.
const EARLY: usize = 3;

pub(crate) struct Demo {
    pub scans: Vec<PosedScan>,
    /// The same scans, posed by odometry that drifts.
    pub drifting: Vec<PosedScan>,
    /// A round of a week later, whose odometry starts at zero.
    pub next_week: Vec<PosedScan>,
    pub mapper: Mapper,
    pub report: Page,
}

impl Demo {
    pub fn run(settings: &Settings, seed: u64) -> anyhow::Result<Self> {
        let mut office = Office::new(seed, Noise::LOW);
        let frames: Vec<_> = office.by_ref().collect();
        let rect = office.extent(settings.lattice())?;
        Room::now()
            .require(BASE_BYTES + BYTES_PER_CELL * rect.area())
            .map_err(|shortage| {
                anyhow::anyhow!("the demo needs {shortage}; raise that limit or the resolution")
            })?;
        let mut mapper = Mapper::new(settings.clone())?;
        let mut moments = Vec::new();
        for (count, frame) in (1..).zip(&frames) {
            mapper.insert(&frame.scan)?;
            if MOMENTS.contains(&count) {
                let caption = format!("After {:.0} s", frame.seconds);
                moments.push(frame.picture(mapper.view(), rect).figure(&caption));
            }
        }

        let last = &frames[frames.len() - 1];
        let subtitle = format!(
            "A robot maps a simulated office in {:.0} s, while {} people walk about.",
            last.seconds,
            last.people.len()
        );
        let mut report = Page::new("occfuse demo", &subtitle);
        let caption = format!("The finished map, by the backend {}", mapper.view().name());
        report.figures([last.picture(mapper.view(), rect).figure(&caption)]);
        if settings.conflict {
            report.paragraph(
                "Red is the conflict layer, which shows where recent scans contradict the map. \
                 Whoever the lidar sees on floor that is known to be free leaves a fading trail. \
                 The rings are the truth, which the mapper does not know.",
            );
        }
        let route = frames.iter().map(|frame| frame.scan.pose.position());
        let truth = Picture::of_world(&office.world).dots(route, Ink::Blue, "the robot's round");
        let map = |layer| Picture::of_map(mapper.view(), layer, rect);
        report.heading("The round").figures(moments).figures([
            truth.figure("The true office"),
            map(Layer::Probability).figure("The probability layer"),
            map(Layer::Map).figure("The trinary map for Nav2"),
        ]);
        let scans: Vec<_> = frames.iter().map(|frame| frame.scan.clone()).collect();
        let drifting = by_odometry(&scans, seed);
        show_refine(&mut report, &scans, &drifting, settings, rect)?;
        show_ignorance(&mut report, &frames[..EARLY], settings, rect)?;
        compare_rules(&mut report, &scans)?;
        Ok(Self {
            scans,
            drifting,
            next_week: next_week(seed),
            mapper,
            report,
        })
    }
}

fn next_week(seed: u64) -> Vec<PosedScan> {
    let round = Office::in_week(Week::Next, seed, Noise::LOW);
    let mut scans = by_odometry(&Vec::from_iter(round.map(|frame| frame.scan)), seed);
    let origin = scans[0].pose.inverse();
    scans
        .iter_mut()
        .for_each(|scan| scan.pose = origin * scan.pose);
    scans
}

fn show_refine(
    report: &mut Page,
    truth: &[PosedScan],
    drifting: &[PosedScan],
    settings: &Settings,
    rect: CellRect,
) -> anyhow::Result<()> {
    let mut slam = Slam::new(settings);
    for posed in drifting {
        slam.push(posed.scan.clone(), Pose::default(), Some(posed.pose));
    }
    let outcome = slam.finish();
    let recorded: Vec<_> = drifting.iter().cloned().zip(truth).collect();
    let truths = outcome
        .trajectory
        .iter()
        .map(|estimate| &truth[estimate.scan]);
    let refined: Vec<_> = outcome.scans.into_iter().zip(truths).collect();

    let figure = |caption: &str, scans: &[(PosedScan, &PosedScan)]| {
        let mut mapper = Mapper::new(settings.clone())?;
        let mut worst = 0.0_f64;
        for (scan, truth) in scans {
            mapper.insert(scan)?;
            worst = worst.max(scan.pose.position().distance(truth.pose.position()));
        }
        let path = scans.iter().map(|(scan, _)| scan.pose.position());
        let picture = Picture::of_map(mapper.view(), Layer::Probability, rect);
        let caption = format!("{caption}: up to {worst:.3} m from the true path");
        anyhow::Ok(picture.dots(path, Ink::Blue, "the poses").figure(&caption))
    };
    report
        .heading("With wheel odometry alone")
        .paragraph(
            "Real poses are seldom that good. Here one wheel is a little larger than the other, \
             so the odometry drifts. The setting refine corrects such poses by matching the scans \
             to each other and closing loops, offline or on the robot.",
        )
        .figures([
            figure("As recorded", &recorded)?,
            figure("With refine", &refined)?,
        ]);
    Ok(())
}

fn show_ignorance(
    report: &mut Page,
    frames: &[Frame],
    settings: &Settings,
    rect: CellRect,
) -> anyhow::Result<()> {
    let mut mapper = Mapper::with_backends(settings.clone(), &[BackendKind::Dempster.into()])?;
    for frame in frames {
        mapper.insert(&frame.scan)?;
    }
    let figure = |layer: Layer| {
        let values = mapper.view().render(layer, rect);
        let caption = format!("The {} layer", layer.name());
        Figure::map(&caption, &values, rect.width(), &Palette::of(layer))
            .with_key(Palette::UNKNOWN, "never observed")
    };
    report
        .heading("What the robot knows")
        .paragraph(&format!(
            "Dempster's rule after the first {} scans. Belief is the evidence for an obstacle, \
             plausibility is all that does not speak against one, and ignorance is the gap between \
             them: it is widest where few beams have been.",
            frames.len()
        ))
        .figures([Layer::Belief, Layer::Plausibility, Layer::Ignorance].map(figure));
    Ok(())
}

fn compare_rules(report: &mut Page, scans: &[PosedScan]) -> anyhow::Result<()> {
    let evaluation =
        Trial::new(scans.to_vec(), Protocol::settings(), Protocol::default())?.run()?;
    report
        .heading("Which rule is best?")
        .paragraph(
            "The rest of this page is what occfuse eval reports, with its own defaults, for any \
             recording: each rule maps most of the scans, and is scored on the others.",
        )
        .verdict(&evaluation.verdict);
    evaluation.describe(report);
    Ok(())
}
