//! The arguments of every command that reads a recording.

use std::path::PathBuf;
use std::time::Duration;

use indicatif::ProgressBar;

use super::terminal;
use crate::mapping::{PosedScan, Settings};
use crate::recording::{
    ReadOptions, Recording, Scans, StaticTf, Tally, address_space_left, footprint,
};

/// The most bytes of scans that a command which needs them all at once will hold.
const MOST_LOADED: u64 = 4_000_000_000;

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
    poses: Option<PathBuf>,
    /// The frame whose poses those are [default: the odometry's child frame, or base_link].
    #[arg(
        long,
        value_name = "FRAME",
        requires = "trajectory",
        help_heading = "Poses"
    )]
    pose_frame: Option<String>,
    /// Leave out scans before this many seconds after the first. From 1e9 up it is a stamp.
    #[arg(long, value_name = "SECONDS", value_parser = time)]
    start: Option<f64>,
    /// Leave out scans from this time on, counted in the same way.
    #[arg(long, value_name = "SECONDS", value_parser = time)]
    end: Option<f64>,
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
    pub fn options(&self) -> ReadOptions {
        ReadOptions {
            static_tf: self.static_tf.clone(),
            pose_topic: self.pose_topic.clone(),
            poses: self.poses.clone(),
            pose_frame: self.pose_frame.clone(),
            start: self.start,
            end: self.end,
        }
    }

    /// The posed scans, one at a time.
    pub fn stream(&self, settings: &Settings) -> anyhow::Result<Scans> {
        let _spinner = spinner("reading poses");
        Ok(Recording::open(&self.recording)?.scans(settings, &self.options())?)
    }

    /// All posed scans, of which there is at least one. Shows progress and prints the warnings.
    pub fn load(&self, settings: &Settings) -> anyhow::Result<(Vec<PosedScan>, Tally)> {
        let mut stream = self.stream(settings)?;
        let progress = terminal::progress("reading scans", None);
        let most = address_space_left().map_or(MOST_LOADED, |left| MOST_LOADED.min(left / 3));
        let (mut scans, mut bytes) = (Vec::new(), 0);
        for posed in progress.wrap_iter(&mut stream) {
            let posed = posed?;
            bytes += footprint(&posed.scan) as u64;
            anyhow::ensure!(
                bytes <= most,
                "the scans take more than the limit of {} MB; choose a part with --start and --end",
                most / 1_000_000
            );
            scans.push(posed);
        }
        drop(progress);
        stream.warnings().iter().for_each(terminal::warn);
        Ok((scans, stream.tally().clone()))
    }
}
