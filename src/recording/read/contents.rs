//! The first pass over a bag: its topics, its lidars and all of its poses.
//!
//! Scans are posed only in a second pass, so it does not matter when a transform was recorded.

use std::collections::HashSet;
use std::path::Path;

use super::lidar_statistics::Lidar;
use super::slanted_scans::SlantedScans;
use crate::files::FileError;
use crate::grid::Pose;
use crate::intake::{TfTree, Timeline, Trajectory, Transform, assign_sensor_frame, frame_name};
use crate::mapping::{Scan, Stamp};
use crate::recording::bag::decode::{Decoded, Kind, survey};
use crate::recording::bag::{Reader, Topic};
use crate::recording::limits::most_poses;
use crate::recording::source::{Source, failure};
use crate::recording::text::lines::Lines;
use crate::recording::text::trajectory::PoseTable;
use crate::recording::{ReadOptions, Recording};
use crate::settings::Settings;

/// Of a recording with more transforms than this, only those that pose the lidars are held.
const ALL_TRANSFORMS: u64 = 1_000_000;
const MOST_LIDARS: usize = 64;

/// What a recording holds, apart from the ranges. For a CARMEN log it has only what the options add.
#[derive(Default)]
pub(crate) struct Contents {
    pub topics: Vec<Topic>,
    pub lidars: Vec<Lidar>,
    pub tree: TfTree,
    pub trajectory: Option<Trajectory>,
    /// The first message on each topic of poses.
    pub pose_topics: Vec<(String, Transform)>,
    /// The odometry topic that gives the trajectory, if the user named none.
    pub chosen_odometry: Option<String>,
    /// The scans that would be mapped, if they are a slanted ring of some clouds.
    pub slanted_scans: Option<SlantedScans>,
    pub timeline: Timeline,
    pub warnings: Vec<String>,
    /// What shows that the system which is followed has begun anew or stopped.
    pub(super) follow_faults: Vec<String>,
    /// Whether transforms that pose no lidar were left out for lack of room.
    pub is_partial: bool,
    is_restamping: bool,
    /// The number of poses held.
    held: u64,
    /// The number of messages and poses that could not be used, and why not the first.
    refused: Option<(u64, String)>,
}

/// What a pass takes.
#[derive(Default)]
struct Selection {
    /// The part of tf. `None` is all.
    topics: Option<Vec<String>>,
    children: Option<HashSet<String>>,
    pose_topic: Option<String>,
    /// Clouds are large, so only those are read that may be mapped.
    cloud_topics: Vec<String>,
    slanted_scans: Option<SlantedScans>,
    /// How to correct the stamps. Without it they are observed.
    timeline: Option<Timeline>,
}

impl Contents {
    pub fn of(
        recording: &Recording,
        settings: &Settings,
        options: &ReadOptions,
    ) -> Result<Self, FileError> {
        let table = options.poses.as_deref().map(read_trajectory).transpose()?;
        let mut selection = Selection {
            pose_topic: options.pose_topic.clone(),
            cloud_topics: settings.cloud_topics.clone(),
            ..Selection::default()
        };
        let mut contents = Self::pass(recording, settings, options, &selection)?;
        let clouds = contents.names(Topic::has_clouds);
        selection.slanted_scans = SlantedScans::find(recording, &contents, settings);
        let needs_clouds = contents.lidars.is_empty() || selection.slanted_scans.is_some();
        if selection.cloud_topics.is_empty() && needs_clouds && !clouds.is_empty() {
            selection.cloud_topics = clouds;
            drop(contents);
            contents = Self::pass(recording, settings, options, &selection)?;
        }
        let slanted = selection.slanted_scans.as_ref();
        let warning = slanted
            .filter(|_| !settings.scan_topics.is_empty())
            .map(SlantedScans::warning);
        selection.topics = contents.tf_topics(settings);
        selection.children = contents
            .is_partial
            .then(|| contents.needed_frames(settings, options));
        let chosen_odometry = contents.only_odometry(settings, options);
        selection.pose_topic = selection.pose_topic.or(chosen_odometry.clone());
        if selection.topics.is_some() || selection.children.is_some() || chosen_odometry.is_some() {
            drop(contents);
            contents = Self::pass(recording, settings, options, &selection)?;
        }
        let has_trajectory = table.is_some() || contents.trajectory.is_some();
        let moves = |lidar: &Lidar| has_trajectory || contents.tree.moves(&lidar.first.frame);
        let robot_moves = contents.lidars.iter().any(moves);
        if contents.timeline.plan(robot_moves) {
            selection.timeline = Some(std::mem::take(&mut contents.timeline));
            drop(contents);
            contents = Self::pass(recording, settings, options, &selection)?;
        }
        contents.is_partial |= selection.children.is_some();
        contents.chosen_odometry = chosen_odometry;
        contents.warnings.extend(warning);
        if let Some((table, path)) = table.zip(options.poses.as_deref()) {
            let spans = contents.lidars.iter().map(|lidar| lidar.span);
            let scans = spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
            let name = format!("the trajectory {}", path.display());
            let (trajectory, warnings) = table
                .into_trajectory(name, scans)
                .map_err(|error| failure(path, error))?;
            contents.trajectory = Some(trajectory);
            contents.warnings.extend(warnings);
        }
        Ok(contents)
    }

    fn pass(
        recording: &Recording,
        settings: &Settings,
        options: &ReadOptions,
        selection: &Selection,
    ) -> Result<Self, FileError> {
        let (pose_topic, tf_topics) = (selection.pose_topic.clone(), selection.topics.clone());
        let clouds = selection.cloud_topics.clone();
        let mut reader = Reader::new(&recording.files, move |topic| match topic.content {
            Some((Kind::Tf, _)) => tf_topics
                .as_ref()
                .is_none_or(|names| names.contains(&topic.name)),
            Some((Kind::Path | Kind::Markers, _)) => false,
            _ if topic.has_clouds() => clouds.iter().any(|name| topic.is_named(name)),
            _ => true,
        });
        let is_posing =
            |topic: &Topic| pose_topic.as_ref().is_some_and(|name| topic.is_named(name));
        let mut contents = Self {
            timeline: selection.timeline.clone().unwrap_or_default(),
            slanted_scans: selection.slanted_scans.clone(),
            is_restamping: selection.timeline.is_some(),
            ..Self::default()
        };
        let most = most_poses();
        let room = if selection.children.is_some() {
            u64::MAX
        } else {
            ALL_TRANSFORMS.min(most / 2)
        };
        let is_taken = |child: &String| {
            options
                .static_tf
                .iter()
                .all(|given| given.0.child != *child)
                && selection
                    .children
                    .as_ref()
                    .is_none_or(|children| children.contains(child))
        };
        while let Some((topic, bytes)) = reader.next()? {
            match topic.content.map(|content| survey(content, bytes)) {
                Some(Ok((Decoded::Scan(mut scan, _), beams))) => {
                    assign_sensor_frame(&mut scan, settings);
                    if let Some(stamp) =
                        contents.stamp((&topic.name, &scan.frame), scan.stamp, true)
                    {
                        (scan.stamp, contents.tree.scans_until) = (stamp, Some(stamp));
                        contents.add_scan(&topic.name, &scan, beams);
                    }
                }
                Some(Ok((Decoded::Pose(pose), _))) => {
                    if contents
                        .pose_topics
                        .iter()
                        .all(|(name, _)| *name != topic.name)
                    {
                        contents
                            .pose_topics
                            .push((topic.name.clone(), pose.clone()));
                    }
                    if is_posing(topic) {
                        contents.add_pose(&topic.name, pose);
                    }
                }
                Some(Ok((Decoded::Tf(transforms), _))) => {
                    for transform in transforms {
                        if is_taken(&transform.child) {
                            contents.add_transform(
                                transform,
                                topic.name.contains("tf_static"),
                                room,
                            );
                        }
                    }
                }
                Some(Err(error)) if topic.is(Kind::Tf) || is_posing(topic) => {
                    contents.refuse(format!(
                        "a message on {} cannot be decoded: {error}",
                        topic.name
                    ));
                }
                _ => {}
            }
            if contents.held > most {
                return Err(recording.error(format!(
                    "needs more than the limit of {most} poses in memory; split it, and map the \
                     parts in turn with --resume"
                )));
            }
        }
        contents.tree.scans_until = None;
        for given in &options.static_tf {
            contents.add_transform(given.0.clone(), true, room);
        }
        contents.tree.sort();
        contents.trajectory.iter_mut().for_each(Trajectory::sort);
        contents.topics = reader.catalog.topics;
        contents.warnings = [recording.warnings.clone(), reader.warnings].concat();
        let refused = contents.refused.take();
        let refused = refused
            .map(|(count, why)| format!("{count} poses could not be used. The first: {why}"));
        contents.warnings.extend(refused);
        Ok(contents)
    }

    /// The stamp that a lidar's or a link's next message counts at, unless it is left out.
    fn stamp(&mut self, name: (&str, &str), stamp: Stamp, is_lidar: bool) -> Option<Stamp> {
        if !self.is_restamping {
            self.timeline.observe(name, stamp, is_lidar);
            return Some(stamp);
        }
        let latest = || match &self.trajectory {
            Some(trajectory) => Some(trajectory.link.span()?.1),
            None => self.tree.latest(name.1),
        };
        self.timeline.restamp(name, stamp, Some(&latest)).ok()?
    }

    pub(crate) fn add_scan(&mut self, topic: &str, scan: &Scan, beams: usize) {
        let is_its = |lidar: &Lidar| lidar.topic == topic && lidar.first.frame == scan.frame;
        match self.lidars.iter().position(is_its) {
            Some(index) => self.lidars[index].add(scan, beams),
            None if self.lidars.len() < MOST_LIDARS && scan.check().is_ok() => {
                self.lidars.push(Lidar::new(topic, scan.clone(), beams));
            }
            None => {}
        }
    }

    fn add_transform(&mut self, mut transform: Transform, is_static: bool, room: u64) {
        if !is_static {
            match self.stamp(
                (&transform.parent, &transform.child),
                transform.stamp,
                false,
            ) {
                Some(stamp) => transform.stamp = stamp,
                None => return,
            }
        }
        let is_known = |tree: &TfTree| {
            tree.links_of(&transform.child)
                .any(|(parent, _)| parent == transform.parent)
        };
        if !is_static && self.held >= room && is_known(&self.tree) {
            self.is_partial = true;
            return;
        }
        match self.tree.insert(&transform, is_static) {
            Ok(()) => self.held += u64::from(!is_static),
            Err(why) => self.refuse(why),
        }
    }

    fn add_pose(&mut self, topic: &str, pose: Transform) {
        let Some(stamp) = self.stamp((topic, ""), pose.stamp, false) else {
            return;
        };
        let Some(valid) = Pose::new(pose.translation, pose.rotation) else {
            return self.refuse(format!(
                "a pose on {topic} is not finite, or its quaternion is not of unit length"
            ));
        };
        let trajectory = self.trajectory.get_or_insert_with(|| {
            let mut trajectory = Trajectory::named(topic.into());
            (trajectory.parent, trajectory.child) = (pose.parent.clone(), pose.child);
            trajectory
        });
        if trajectory.parent == pose.parent {
            trajectory.push(stamp, valid);
            self.held += 1;
        } else {
            self.refuse(format!("{topic} changes its frame to {:?}", pose.parent));
        }
    }

    fn refuse(&mut self, why: String) {
        self.refused.get_or_insert((0, why)).0 += 1;
    }

    /// The tf topics to use, unless that is all of them. Other topics of the same type, and other
    /// robots' namespaces, often repeat the same frame names.
    fn tf_topics(&self, settings: &Settings) -> Option<Vec<String>> {
        let all: Vec<_> = self
            .topics
            .iter()
            .filter(|topic| topic.is(Kind::Tf))
            .collect();
        let scans = self.scan_topics(settings).ok()?;
        let namespace = |topic: &Topic| {
            let name = frame_name(&topic.name);
            let space = name.strip_suffix("tf_static").or(name.strip_suffix("tf"))?;
            (space.is_empty() || space.ends_with('/')).then(|| space.to_owned())
        };
        let is_ours = |topic: &Topic| {
            namespace(topic).is_some_and(|space| {
                scans
                    .iter()
                    .any(|scan| frame_name(scan).starts_with(&space))
            })
        };
        let is_named_tf = |topic: &Topic| namespace(topic).is_some();
        let tests: [&dyn Fn(&Topic) -> bool; 2] = [&is_ours, &is_named_tf];
        let chosen = tests.iter().find_map(|test| {
            let names = all
                .iter()
                .filter(|topic| test(topic))
                .map(|topic| topic.name.clone());
            Some(names.collect::<Vec<_>>())
                .filter(|names| names.iter().any(|name| name.ends_with("tf")))
        })?;
        (chosen.len() < all.len()).then_some(chosen)
    }

    fn needed_frames(&self, settings: &Settings, options: &ReadOptions) -> HashSet<String> {
        let lidars = self.lidars.iter().map(|lidar| lidar.first.frame.as_str());
        let trajectory = self
            .trajectory
            .iter()
            .flat_map(|poses| [poses.parent.as_str(), &poses.child]);
        let others = [settings.frame()]
            .into_iter()
            .chain(crate::intake::BODY_FRAMES);
        let ends = lidars
            .chain(trajectory)
            .chain(others)
            .chain(options.pose_frame.as_deref());
        ends.flat_map(|frame| self.tree.lineage(frame))
            .map(String::from)
            .collect()
    }
}

/// The poses in a trajectory's file, in order of time.
pub(crate) fn read_poses(path: &Path) -> Result<Vec<(Stamp, Pose)>, FileError> {
    let read = read_trajectory(path)?.into_trajectory(String::new(), None);
    let (trajectory, _) = read.map_err(|error| failure(path, error))?;
    Ok(trajectory.link.samples.into())
}

fn read_trajectory(path: &Path) -> Result<PoseTable, FileError> {
    let read = Source::open(path)
        .and_then(Lines::new)
        .and_then(PoseTable::read);
    read.map_err(|error| failure(path, error))
}
