//! The first pass over a bag: its topics, its lidars and all of its poses.
//!
//! Scans are posed only in a second pass, so it does not matter when a transform was recorded.

use std::collections::HashSet;
use std::path::Path;

use super::bag::{Reader, Topic};
use super::decode::{Decoded, Kind, decode};
use super::geometry::Lidar;
use super::limits::most_poses;
use super::lines::Lines;
use super::source::{Source, failure};
use super::{ReadOptions, Recording, tum};
use crate::files::FileError;
use crate::mapping::{Pose, Scan, Settings};
use crate::pose::{TfTree, Trajectory, Transform, frame_name};

/// Of a recording with more transforms than this, only those that pose the lidars are held.
const ALL_TRANSFORMS: u64 = 1_000_000;
const MOST_LIDARS: usize = 64;

/// What a recording holds, apart from the ranges. For a CARMEN log it has only what the options add.
#[derive(Default)]
pub(crate) struct Survey {
    pub topics: Vec<Topic>,
    pub lidars: Vec<Lidar>,
    pub tree: TfTree,
    pub trajectory: Option<Trajectory>,
    pub warnings: Vec<String>,
    /// Whether transforms that pose no lidar were left out for lack of room.
    pub is_partial: bool,
    /// The number of poses held.
    held: u64,
    /// The number of messages and poses that could not be used, and why not the first.
    refused: Option<(u64, String)>,
}

/// The part of tf that a pass takes. `None` is all.
#[derive(Default)]
struct Selection {
    topics: Option<Vec<String>>,
    children: Option<HashSet<String>>,
}

impl Survey {
    pub fn of(
        recording: &Recording,
        settings: &Settings,
        options: &ReadOptions,
    ) -> Result<Self, FileError> {
        let tum = options.poses.as_deref().map(read_tum).transpose()?;
        let mut survey = Self::pass(recording, options, &Selection::default())?;
        let selection = Selection {
            topics: survey.tf_topics(settings),
            children: survey
                .is_partial
                .then(|| survey.needed_frames(settings, options)),
        };
        if selection.topics.is_some() || selection.children.is_some() {
            drop(survey);
            survey = Self::pass(recording, options, &selection)?;
            survey.is_partial = selection.children.is_some();
        }
        if let Some((trajectory, warning)) = tum {
            survey.trajectory = Some(trajectory);
            survey.warnings.extend(warning);
        }
        Ok(survey)
    }

    fn pass(
        recording: &Recording,
        options: &ReadOptions,
        selection: &Selection,
    ) -> Result<Self, FileError> {
        let (pose_topic, tf_topics) = (options.pose_topic.clone(), selection.topics.clone());
        let mut reader = Reader::new(&recording.files, move |topic| match topic.content {
            Some((Kind::Odometry | Kind::Pose, _)) => {
                pose_topic.as_ref().is_some_and(|name| topic.is_named(name))
            }
            Some((Kind::Tf, _)) => tf_topics
                .as_ref()
                .is_none_or(|names| names.contains(&topic.name)),
            _ => true,
        });
        let mut survey = Self::default();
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
            match topic.content.map(|content| decode(content, bytes)) {
                Some(Ok(Decoded::Scan(scan, angle_max))) => {
                    survey.add_scan(&topic.name, &scan, Some(angle_max))
                }
                Some(Ok(Decoded::Pose(pose))) => survey.add_pose(&topic.name, pose),
                Some(Ok(Decoded::Tf(transforms))) => {
                    for transform in transforms
                        .iter()
                        .filter(|transform| is_taken(&transform.child))
                    {
                        survey.add_transform(transform, topic.name.contains("tf_static"), room);
                    }
                }
                Some(Err(error)) if !topic.has_scans() => {
                    survey.refuse(format!(
                        "a message on {} cannot be decoded: {error}",
                        topic.name
                    ));
                }
                _ => {}
            }
            if survey.held > most {
                return Err(recording.error(format!(
                    "needs more than the limit of {most} poses in memory; split it, and map the \
                     parts in turn with --resume"
                )));
            }
        }
        for given in &options.static_tf {
            survey.add_transform(&given.0, true, room);
        }
        survey.tree.sort();
        survey.trajectory.iter_mut().for_each(Trajectory::sort);
        survey.topics = reader.catalog.topics;
        survey.warnings = [recording.warnings.clone(), reader.warnings].concat();
        let refused = survey.refused.take();
        let refused = refused
            .map(|(count, why)| format!("{count} poses could not be used. The first: {why}"));
        survey.warnings.extend(refused);
        Ok(survey)
    }

    pub(super) fn add_scan(&mut self, topic: &str, scan: &Scan, angle_max: Option<f32>) {
        let is_its = |lidar: &Lidar| lidar.topic == topic && lidar.first.frame == scan.frame;
        match self.lidars.iter().position(is_its) {
            Some(index) => self.lidars[index].add(scan),
            None if self.lidars.len() < MOST_LIDARS && scan.check().is_ok() => {
                self.lidars.push(Lidar::new(topic, scan.clone(), angle_max));
            }
            None => {}
        }
    }

    fn add_transform(&mut self, transform: &Transform, is_static: bool, room: u64) {
        let is_known = |tree: &TfTree| {
            tree.links_of(&transform.child)
                .any(|(parent, _)| parent == transform.parent)
        };
        if !is_static && self.held >= room && is_known(&self.tree) {
            self.is_partial = true;
            return;
        }
        match self.tree.insert(transform, is_static) {
            Ok(()) => self.held += u64::from(!is_static),
            Err(why) => self.refuse(why),
        }
    }

    fn add_pose(&mut self, topic: &str, pose: Transform) {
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
            trajectory.push(pose.stamp, valid);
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
        let others = [settings.frame(), "base_link", "base_footprint"];
        let ends = lidars
            .chain(trajectory)
            .chain(others)
            .chain(options.pose_frame.as_deref());
        ends.flat_map(|frame| self.tree.lineage(frame))
            .map(String::from)
            .collect()
    }
}

fn read_tum(path: &Path) -> Result<(Trajectory, Option<String>), FileError> {
    let name = format!("the trajectory {}", path.display());
    let read = Source::open(path)
        .and_then(Lines::new)
        .and_then(|lines| tum::read(lines, name));
    read.map_err(|error| failure(path, error))
}
