//! The arguments of every command that reads a recording.

use std::path::PathBuf;
use std::time::Duration;

use indicatif::ProgressBar;

use super::{advice, refine, terminal};
use crate::files::address_space_left;
use crate::grid::Pose;
use crate::mapping::PosedScan;
use crate::recording::{ReadOptions, Recording, Scans, StaticTf};
use crate::settings::Settings;
use crate::slam::FixedMap;

#[derive(clap::Args, Clone, Debug)]
#[command(about = None, long_about = None)]
pub(super) struct InputArgs {
    /// A rosbag2 (folder or file), a ROS 1 bag or a CARMEN log.
    pub recording: PathBuf,
    /// A transform that the recording lacks or has wrong: "PARENT CHILD X Y Z YAW PITCH ROLL", in
    /// metres and radians. May repeat.
    #[arg(long, value_name = "TRANSFORM", help_heading = "Poses")]
    static_tf: Vec<StaticTf>,
    /// Take the robot's poses from an Odometry, PoseStamped or PoseWithCovarianceStamped topic.
    #[arg(
        long,
        value_name = "TOPIC",
        group = "trajectory",
        help_heading = "Poses"
    )]
    pose_topic: Option<String>,
    /// Take the robot's poses from a TUM trajectory: lines of `time x y z qx qy qz qw`.
    #[arg(
        long,
        value_name = "FILE",
        group = "trajectory",
        help_heading = "Poses"
    )]
    pub poses: Option<PathBuf>,
    /// The frame whose poses --poses or --pose-topic gives [default: the odometry's child frame, or base_link].
    #[arg(
        long,
        value_name = "FRAME",
        requires = "trajectory",
        help_heading = "Poses"
    )]
    pose_frame: Option<String>,
    /// Leave out scans before this many seconds after the first. A value of 1e9 or more is an
    /// absolute stamp.
    #[arg(long, value_name = "SECONDS", value_parser = time, help_heading = "The recording")]
    start: Option<f64>,
    /// Leave out scans from this time on, counted in the same way.
    #[arg(long, value_name = "SECONDS", value_parser = time, help_heading = "The recording")]
    end: Option<f64>,
    /// How the beams of a CARMEN log's FLASER lines are spaced [default: carmen; for eval and tune
    /// without --refine, paper].
    #[arg(long, value_name = "SPACING", help_heading = "The recording")]
    pub beam_spacing: Option<BeamSpacing>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum BeamSpacing {
    /// As the lidar had them, such as 1 degree for 180 beams.
    Carmen,
    /// Over 180 degrees with both ends included, as in the paper's protocol.
    Paper,
}

#[derive(clap::Args, Clone, Copy, Debug)]
#[command(about = None, long_about = None)]
pub(super) struct InitialPose {
    /// Where the robot's base is on the saved map at the first scan, in metres and radians. A rough pose is enough [default: the whole map is searched].
    #[arg(long, value_name = "X,Y,YAW", value_parser = planar_pose, allow_hyphen_values = true)]
    initial_pose: Option<Pose>,
}

impl InitialPose {
    pub fn is_given(&self) -> bool {
        self.initial_pose.is_some()
    }

    pub fn on(&self, map: &FixedMap) -> anyhow::Result<Option<Pose>> {
        let refusal = self.initial_pose.and_then(|pose| map.check(&pose).err());
        refusal.map_or(Ok(self.initial_pose), |why| {
            Err(anyhow::anyhow!("--initial-pose {why}"))
        })
    }
}

pub(super) fn planar_pose(text: &str) -> Result<Pose, &'static str> {
    let fields = text
        .trim_matches(['[', ']', '(', ')', ' '])
        .split([',', ' '])
        .filter(|it| !it.is_empty());
    let numbers: Option<Vec<f64>> = fields
        .map(|it| it.parse().ok().filter(|it: &f64| it.is_finite()))
        .collect();
    match numbers.as_deref() {
        Some(&[x, y, yaw]) if yaw.abs() <= 6.3 => Ok(Pose::planar(x, y, yaw)),
        Some([_, _, _]) => {
            Err("the yaw is more than a full turn, as if in degrees; give it in radians")
        }
        _ => Err("give three numbers with commas between them, such as --initial-pose=-1.5,2,0.8"),
    }
}

fn time(text: &str) -> Result<f64, &'static str> {
    let seconds = text.trim().parse().ok().filter(|seconds| *seconds >= 0.0);
    seconds.ok_or("give a number of seconds from 0")
}

/// Shows that work without a count goes on, until it is dropped.
pub(super) fn spinner(what: &str) -> ProgressBar {
    let spinner =
        terminal::progress(what, None).with_style(indicatif::ProgressStyle::default_spinner());
    // Its thread would take address space from the map.
    if !spinner.is_hidden() && address_space_left().is_none() {
        spinner.enable_steady_tick(Duration::from_millis(200));
    }
    spinner
}

impl InputArgs {
    /// Another recording with the same flags.
    pub fn of(recording: PathBuf, flags: &Self) -> Self {
        Self {
            recording,
            ..flags.clone()
        }
    }

    /// `given` names the settings that the user gave.
    pub fn options(&self, given: &[String]) -> ReadOptions {
        ReadOptions {
            static_tf: self.static_tf.clone(),
            pose_topic: self.pose_topic.clone(),
            poses: self.poses.clone(),
            pose_frame: self.pose_frame.clone(),
            start: self.start,
            end: self.end,
            paper_beam_spacing: self.beam_spacing == Some(BeamSpacing::Paper),
            keeps_map_frame: given.iter().any(|name| name == "map_frame"),
        }
    }

    /// The posed scans, one at a time. Says which choices it has made for the user.
    pub fn stream(&self, settings: &Settings, given: &[String]) -> anyhow::Result<Scans> {
        let spinner = spinner("reading poses");
        let scans = Recording::open(&self.recording)?.scans(settings, &self.options(given))?;
        drop(spinner);
        for note in scans.notes() {
            terminal::note(note);
        }
        Ok(scans)
    }

    /// All posed scans, of which there is at least one, and the stream that gave them. Shows
    /// progress and prints the warnings.
    pub fn load(
        &self,
        settings: &Settings,
        given: &[String],
    ) -> anyhow::Result<(Vec<PosedScan>, Scans)> {
        let mut stream = self.stream(settings, given)?;
        refine::run(&mut stream)?;
        let progress = terminal::progress("reading scans", None);
        let scans = stream.load(&|| progress.inc(1))?;
        drop(progress);
        advice::warn(&stream.warnings_with_cures(), &stream, settings);
        Ok((scans, stream))
    }
}
