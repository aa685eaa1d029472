//! What the SLAM has found in the recordings besides their poses, in words and as a picture.

use serde_json::{Map, Value};

use super::drives::Drive;
use crate::cli::refine::{calibration_map, calibration_text};
use crate::grid::{Cell, CellRect, Point, Pose};
use crate::intake::agreement::Returns;
use crate::map_files::{Ink, Names, PATH_PICTURE, Sketch, TRAJECTORY};
use crate::mapping::{Mapper, PosedScan, Stamp};
use crate::recording::Refinement;
use crate::slam::site::Site;
use crate::slam::{Pose2, lifted};
use crate::view;

/// The timeline of the agreement has this many points for each section of a drive.
const TIMELINE_POINTS: usize = 300;

/// What the SLAM has found in a recording, besides the poses.
#[derive(Default)]
pub(super) struct Refined {
    /// The recorded pose at the first scan, and the path from there.
    pub first_recorded: Pose,
    recorded_path: Vec<Point>,
    pub loops: Vec<Point>,
    /// The stamp of its first scan, and the agreement of some of its scans with its own map.
    pub start: Stamp,
    agreement: Vec<(Stamp, f64)>,
    keeps_poses: bool,
    /// The calibration in words.
    pub findings: Vec<String>,
    calibration: Map<String, Value>,
}

/// For some of the scans, by their index, the share of the returns that agree with their map.
pub(super) fn agreements(scans: &[PosedScan], map: &Mapper) -> Vec<(usize, f64)> {
    let share = |(index, posed): (usize, &PosedScan)| {
        let returns = Returns::of(posed, map.settings());
        let votes = returns.votes(map.view().lattice(), |cell| map.view().class(cell));
        let all: usize = votes.iter().sum();
        (all > 0).then(|| (index, 1.0 - votes[0] as f64 / all as f64))
    };
    let stride = scans.len().div_ceil(TIMELINE_POINTS).max(1);
    scans
        .iter()
        .enumerate()
        .step_by(stride)
        .filter_map(share)
        .collect()
}

fn shifted(frame: &Pose2, at: Point) -> Point {
    (lifted(frame) * Pose::planar(at.x, at.y, 0.0)).position()
}

impl Refined {
    /// Takes a section whose frame lies at `frame`. The first gives the calibration. `site` has been
    /// made of it, and `shares` are its [`agreements`].
    pub fn add(
        &mut self,
        section: Refinement,
        frame: &Pose2,
        site: &Site,
        shares: &[(usize, f64)],
    ) {
        let poses = site.drives()[0].poses();
        let dated = |&(scan, share): &(usize, f64)| Some((poses.poses.get(scan)?.0, share));
        self.agreement.extend(shares.iter().filter_map(dated));
        self.keeps_poses = self.recorded_path.is_empty() && section.keeps_poses;
        if self.recorded_path.is_empty() {
            self.start = poses.start;
            (self.first_recorded, self.findings) = (section.first_recorded, section.findings);
            self.calibration = calibration_map(&section.sensors, &section.odometry);
        }
        self.recorded_path
            .extend(section.recorded.iter().map(Pose::position));
        self.loops
            .extend(section.loops.iter().map(|at| shifted(frame, *at)));
    }

    /// Follows the drive into the frame of another.
    pub fn shift(&mut self, frame: &Pose2) {
        let places = self.recorded_path.iter_mut().chain(&mut self.loops);
        places.for_each(|at| *at = shifted(frame, *at));
        self.keeps_poses = false;
    }

    /// Fills in a drive of the page.
    pub fn tell(&self, drive: &mut view::Drive) {
        (drive.before, drive.loops) = (self.recorded_path.clone(), self.loops.clone());
        (drive.calibration, drive.agreement) = (self.findings.clone(), self.agreement.clone());
        drive.agreement.sort_by_key(|(stamp, _)| *stamp);
    }

    pub fn calibration_json(&self) -> Map<String, Value> {
        self.calibration.clone()
    }
}

/// The paths of a site's drives on its map, as a PNG file.
pub(super) fn picture(
    site: &Site,
    refined: &[&Refined],
    mapper: &Mapper,
) -> anyhow::Result<Vec<u8>> {
    let (map, bounds) = (
        mapper.view(),
        mapper.bounds().unwrap_or(CellRect::of(Cell::default())),
    );
    let mut sketch = Sketch::new(map.lattice(), bounds, map.obstacles());
    refined
        .iter()
        .for_each(|it| sketch.path(&it.recorded_path, Ink::Orange));
    for drive in site.drives() {
        let path: Vec<_> = drive
            .poses()
            .poses
            .iter()
            .map(|(_, pose)| pose.position())
            .collect();
        sketch.path(&path, Ink::Blue);
    }
    let loops = refined.iter().flat_map(|it| &it.loops);
    loops.for_each(|at| sketch.ring(*at, Ink::Green));
    Ok(sketch.png()?)
}

/// Lines to follow the summary of the map.
pub(super) fn summary(drives: &[&Drive], names: &Names) -> String {
    let [poses, picture] =
        [TRAJECTORY, PATH_PICTURE].map(|end| names.with(end).display().to_string());
    let refined = || drives.iter().filter_map(|it| it.refined.as_ref());
    let outcome = match refined().map(|it| it.loops.len()).sum() {
        _ if refined().all(|it| it.keeps_poses) => {
            "kept as recorded, because scan matching makes the map no sharper".into()
        }
        1_usize => "refined, with 1 loop closed".into(),
        loops => format!("refined, with {loops} loops closed"),
    };
    let findings: Vec<_> = drives.iter().flat_map(|it| it.findings()).collect();
    format!(
        "\nPoses: {outcome}.\n  for --poses   {poses}\n  picture       {picture} (orange: as recorded; \
         blue: refined; green: loop closures){}",
        calibration_text(&findings)
    )
}
