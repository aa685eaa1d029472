//! `occfuse info`.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt;

use indicatif::ProgressBar;
use serde::Serialize;

use super::flags::SettingsArgs;
use super::input::{InputArgs, spinner};
use super::remedy::Remedy;
use super::{advice, map_info, terminal};
use crate::files::FileError;
use crate::intake::seconds;
use crate::mapping::Skip;
use crate::recording::{Contents, Recording, Scans};
use crate::settings::Settings;

pub(super) const INPUT_HELP: &str = "A rosbag2 (folder or file), a ROS 1 bag or a CARMEN log; or \
                                     a .occ file, or the YAML file of any mapper's Nav2 map";

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: SettingsArgs,
}

#[derive(Default, Serialize)]
struct Info {
    format: &'static str,
    topics: Vec<Topic>,
    lidars: Vec<Lidar>,
    frames: Vec<Link>,
    map_frame: String,
    scans_read: u64,
    scans_posed: u64,
    dropped: BTreeMap<&'static str, u64>,
    /// The metres that the lidar's path spans in x and y.
    path_extent: Option<[f64; 2]>,
    /// The choices that `map` would make.
    notes: Vec<String>,
    warnings: Vec<String>,
    /// What would stop a map.
    problem: Option<String>,
    /// A command that would give one.
    remedy: Option<Remedy>,
}

#[derive(Serialize)]
struct Topic {
    name: String,
    r#type: String,
    messages: u64,
}

#[derive(Serialize)]
struct Lidar {
    topic: String,
    frame: String,
    scans: u64,
    /// Whether they are point clouds. Their points count as beams, and they have no angles or limits.
    cloud: bool,
    /// The fewest and the most.
    beams: (usize, usize),
    angle_min: f64,
    angle_increment: f64,
    range_min: f32,
    range_max: f32,
    /// The first and the last, in seconds.
    stamps: [f64; 2],
}

#[derive(Serialize)]
struct Link {
    parent: String,
    child: String,
    r#static: bool,
    samples: usize,
    stamps: Option<[f64; 2]>,
}

/// `words` are the command line, from which a remedy is made.
pub(super) fn run(args: Args, words: &[OsString]) -> anyhow::Result<()> {
    if map_info::is_map(&args.input.recording) {
        return map_info::run(&args.input.recording, args.json);
    }
    let (settings, given) = args.settings.resolve(Settings::default())?;
    let (recording, options) = (
        Recording::open(&args.input.recording)?,
        args.input.options(&given),
    );
    let progress = spinner("reading");
    let contents = Contents::of(&recording, &settings, &options)?;
    let mut info = Info {
        format: recording.format(),
        map_frame: settings.frame().into(),
        ..Info::default()
    };
    info.describe(&contents);
    let failure = match Scans::new(&recording, contents, &settings, &options) {
        Ok(scans) => info.rehearse(scans, &settings, progress)?,
        Err(error) => {
            drop(progress);
            info.problem = Some(format!("the recording {}", error.problem));
            Some(error)
        }
    };
    info.remedy = failure.and_then(|error| Remedy::of(&error, words));
    if args.json {
        terminal::print_json(&info)
    } else {
        terminal::print(info)
    }
}

impl Info {
    fn describe(&mut self, contents: &Contents) {
        let in_seconds = |(first, last)| [seconds(first), seconds(last)];
        let topics = contents.topics.iter().map(|topic| Topic {
            name: topic.name.clone(),
            r#type: topic.type_name.clone(),
            messages: topic.count,
        });
        let lidars = contents.lidars.iter().map(|lidar| Lidar {
            topic: lidar.topic.clone(),
            frame: lidar.first.frame.clone(),
            scans: lidar.count,
            cloud: lidar.first.cloud.is_some(),
            beams: lidar.beams,
            angle_min: lidar.first.angle_min,
            angle_increment: lidar.first.angle_increment,
            range_min: lidar.first.range_min,
            range_max: lidar.first.range_max,
            stamps: in_seconds(lidar.span),
        });
        let frames = contents.tree.links().map(|(parent, child, link)| Link {
            parent: parent.into(),
            child: child.into(),
            r#static: link.fixed.is_some(),
            samples: link.samples.len(),
            stamps: link.span().map(in_seconds),
        });
        (self.topics, self.lidars, self.frames) =
            (topics.collect(), lidars.collect(), frames.collect());
        self.topics.sort_by(|a, b| a.name.cmp(&b.name));
        self.frames
            .sort_by(|a, b| (a.r#static, &a.parent).cmp(&(b.r#static, &b.parent)));
    }

    /// Poses every scan as `map` would, and fuses them only to try advice. A file that is no
    /// recording is an error.
    fn rehearse(
        &mut self,
        mut scans: Scans,
        settings: &Settings,
        progress: ProgressBar,
    ) -> anyhow::Result<Option<FileError>> {
        let mut failure = None;
        let mut extent = [(f64::INFINITY, f64::NEG_INFINITY); 2];
        while let Some(posed) = scans.next() {
            match posed {
                Ok(posed) => {
                    self.scans_posed += 1;
                    for ((least, most), value) in extent.iter_mut().zip(posed.pose.translation()) {
                        (*least, *most) = (least.min(value), most.max(value));
                    }
                }
                Err(error) if scans.tally().read() == 0 => return Err(error.into()),
                Err(error) => failure = Some(error),
            }
        }
        drop(progress);
        self.problem = failure.as_ref().map(|error| error.problem.clone());
        self.describe(scans.contents());
        (self.map_frame, self.notes) = (scans.map_frame().into(), scans.notes());
        (self.scans_read, self.dropped) = (scans.tally().read(), scans.tally().dropped());
        if self.problem.is_none() {
            let [width, height] = *self
                .path_extent
                .insert(extent.map(|(least, most)| most - least));
            let cells = |metres: f64| metres / settings.resolution + 1.0;
            let is_too_large = cells(width) * cells(height) > settings.max_cells as f64
                || cells(width.max(height)) > 2e6;
            self.problem = is_too_large.then(|| {
                format!(
                    "the path spans {width:.0} x {height:.0} m, so {}",
                    Skip::TooManyCells
                )
            });
            self.warnings = advice::tried(&scans.warnings_with_cures(), &scans, settings);
        }
        if scans.contents().is_partial {
            self.warnings.push(
                "the recording's tf does not fit into memory, so only the links that lead to the \
                 lidars are shown"
                    .into(),
            );
        }
        Ok(failure)
    }
}

impl fmt::Display for Info {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Format: {}", self.format)?;
        let width = self
            .topics
            .iter()
            .map(|topic| topic.name.len())
            .max()
            .unwrap_or(0);
        let topics = self.topics.iter().map(
            |Topic {
                 name,
                 r#type,
                 messages,
             }| format!("{name:width$} {messages:>8}  {type}"),
        );
        section(f, "Topics", topics)?;
        section(f, "Scans", self.lidars.iter().map(Lidar::to_string))?;
        section(f, "Frames", self.frames.iter().map(Link::to_string))?;
        section(f, "Notes", self.notes.iter().cloned())?;
        section(f, "Warnings", self.warnings.iter().cloned())?;
        match (&self.problem, self.path_extent) {
            (None, Some([width, height])) => write!(
                f,
                "\nReady to map: {} of {} scans have a usable pose in {}, on a path that spans {width:.1} x {height:.1} m.",
                self.scans_posed, self.scans_read, self.map_frame
            ),
            (problem, _) => {
                write!(
                    f,
                    "\nNo map as it stands: {}",
                    problem.as_deref().unwrap_or_default()
                )?;
                self.remedy
                    .iter()
                    .try_for_each(|remedy| write!(f, "\n{remedy}"))
            }
        }
    }
}

fn section(
    f: &mut fmt::Formatter<'_>,
    title: &str,
    lines: impl ExactSizeIterator<Item = String>,
) -> fmt::Result {
    if lines.len() > 0 {
        writeln!(f, "\n{title}")?;
    }
    lines
        .into_iter()
        .try_for_each(|line| writeln!(f, "  {line}"))
}

impl fmt::Display for Lidar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            topic,
            frame,
            scans,
            beams: (fewest, most),
            stamps: [first, last],
            range_min,
            range_max,
            ..
        } = self;
        let beams = if fewest == most {
            most.to_string()
        } else {
            format!("{fewest} to {most}")
        };
        write!(
            f,
            "{topic} in frame {frame}: {scans} scans from {first:.3} to {last:.3} s"
        )?;
        if last > first {
            write!(
                f,
                " ({:.1} s, {:.1} Hz)",
                last - first,
                (scans - 1) as f64 / (last - first)
            )?;
        }
        if self.cloud {
            return write!(f, "\n    clouds of {beams} points");
        }
        write!(
            f,
            "\n    {beams} beams from {:.1} degrees in steps of {:.3}, ranges from {range_min} to {range_max} m",
            self.angle_min.to_degrees(),
            self.angle_increment.to_degrees()
        )
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} -> {}:", self.parent, self.child)?;
        if let Some([first, last]) = self.stamps {
            write!(
                f,
                " {} samples from {first:.3} to {last:.3} s",
                self.samples
            )?;
        }
        match (self.r#static, self.stamps) {
            (true, Some(_)) => f.write_str(", and static"),
            (true, None) => f.write_str(" static"),
            (false, _) => Ok(()),
        }
    }
}
