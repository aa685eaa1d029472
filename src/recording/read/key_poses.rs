//! Poses that are far apart, from `follow` or from a file, filled in with the bag's odometry.

use super::contents::Contents;
use crate::files::FileError;
use crate::grid::Pose;
use crate::intake::{Trajectory, frame_name};
use crate::mapping::Stamp;
use crate::recording::Recording;
use crate::recording::bag::decode::{Decoded, Kind, decode};
use crate::recording::bag::{Reader, Topic};
use crate::recording::limits::most_poses;
use crate::slam::follow::{KeyPoses, OdometryCorrections, SlamMessage, StampedPoses, slam_toolbox};

/// Poses that are at most this far apart are interpolated.
const DENSE: u64 = 250_000_000;

/// Gives each message of some topics, with the topic's name, until `take` returns false.
fn read(
    recording: &Recording,
    names: Vec<String>,
    mut take: impl FnMut(&str, std::io::Result<Decoded>) -> bool,
) -> Result<(), FileError> {
    let mut reader = Reader::new(&recording.files, move |topic| names.contains(&topic.name));
    while let Some((topic, bytes)) = reader.next()?
        && topic
            .content
            .is_none_or(|content| take(&topic.name, decode(content, bytes)))
    {}
    Ok(())
}

impl Contents {
    /// The topics that `follow` names.
    fn followed_topics(&self, follow: &str) -> Result<Vec<String>, String> {
        let named = |kind, name: &str| self.names(|topic| topic.is(kind) && topic.is_named(name));
        let is_graph = |topic: &Topic| {
            topic.is(Kind::Markers) && topic.name.ends_with(slam_toolbox::GRAPH_TOPIC)
        };
        let (paths, graphs) = (
            self.names(|topic| topic.is(Kind::Path)),
            self.names(is_graph),
        );
        let Some(mut namespace) = slam_toolbox::namespace(follow) else {
            let mut others = paths;
            others.extend(
                graphs
                    .iter()
                    .map(|graph| graph.replace("/graph_visualization", "")),
            );
            let advice = match &others[..] {
                [] => "it has no topic to follow, so use --refine".into(),
                _ => format!("--follow can take {}", others.join(" or ")),
            };
            let found = Some(named(Kind::Path, follow)).filter(|found| !found.is_empty());
            return found.ok_or(format!("has no nav_msgs/Path on {follow}; {advice}"));
        };
        if let ("", [only]) = (namespace, &graphs[..]) {
            namespace = only.trim_end_matches(slam_toolbox::GRAPH_TOPIC);
        }
        let [nodes, graph] = [slam_toolbox::POSE_TOPIC, slam_toolbox::GRAPH_TOPIC]
            .map(|topic| format!("{namespace}{topic}"));
        let found = [named(Kind::Pose, &nodes), named(Kind::Markers, &graph)];
        if found.iter().any(Vec::is_empty) {
            return Err(format!(
                "lacks slam_toolbox's {nodes} or {graph}; record both, name its namespace as in \
                 --follow /robot/slam_toolbox, or use --refine"
            ));
        }
        Ok(found.concat())
    }

    /// Makes the last word of the system that is followed the trajectory.
    pub(super) fn follow(&mut self, recording: &Recording, follow: &str) -> Result<(), FileError> {
        let topics = self
            .followed_topics(follow)
            .map_err(|problem| recording.error(problem))?;
        let mut trajectory = Trajectory::named(topics[0].clone());
        let (mut keys, mut refusal) = (KeyPoses::default(), None);
        read(recording, topics, |topic, decoded| {
            let (frame, message) = match decoded {
                Ok(Decoded::Path(frame, poses)) => (Some(frame), Ok(SlamMessage::Path(poses))),
                Ok(Decoded::Pose(pose)) => {
                    (Some(pose.parent.clone()), Ok(SlamMessage::NewNode(pose)))
                }
                Ok(Decoded::Graph(spheres)) => (None, Ok(SlamMessage::Graph(spheres))),
                Ok(_) => return true,
                Err(error) => (None, Err(error.to_string())),
            };
            match (message.and_then(|message| keys.take(message)), frame) {
                (Err(why), _) => refusal = Some(format!("a message on {topic} is refused: {why}")),
                (Ok(true), Some(frame)) => trajectory.parent = frame_name(&frame).into(),
                _ => {}
            }
            true
        })?;
        // The first path of a system that stamps all poses alike has only one.
        if keys.poses().is_empty() || (keys.poses().len() == 1 && refusal.is_some()) {
            let why = refusal.unwrap_or_else(|| format!("{} holds no pose", trajectory.name));
            return Err(recording.error(format!("has no keyframe poses to follow: {why}")));
        }
        keys.poses()
            .iter()
            .for_each(|(stamp, pose)| trajectory.push(*stamp, *pose));
        self.warnings.extend(refusal);
        (self.trajectory, self.chosen_odometry) = (Some(trajectory), None);
        Ok(())
    }

    /// The recorded poses of `body`: from tf, or else from the only odometry topic.
    fn odometry(
        &self,
        recording: &Recording,
        body: &str,
        map_frame: &str,
    ) -> Result<StampedPoses, FileError> {
        let (tree, mut poses) = (&self.tree, Vec::new());
        let topics = self.names(|topic| topic.is(Kind::Odometry));
        if let Some(frame) = tree.moving_frame(body, map_frame) {
            let links = tree.chain(frame, body).unwrap_or_default();
            // The way through the fastest link. A slower one beside it would blur its jumps.
            let leads_up = |link: &&(&str, _, _)| tree.lineage(link.0).contains(&frame);
            let fastest = (links.iter().filter(leads_up)).max_by_key(|link| link.2.samples.len());
            if let Some((parent, child, link)) = fastest {
                poses.extend(link.samples.iter().filter_map(|&(stamp, pose)| {
                    let above = tree.lookup(frame, parent, stamp).ok()?;
                    Some((stamp, above * pose * tree.lookup(child, body, stamp).ok()?))
                }));
            }
        } else if topics.len() == 1 {
            let most = most_poses();
            read(recording, topics, |_, decoded| {
                if let Ok(Decoded::Pose(message)) = decoded
                    && let Some(pose) = Pose::new(message.translation, message.rotation)
                    && let Ok(mount) = tree.lookup(&message.child, body, message.stamp)
                {
                    poses.push((message.stamp, pose * mount));
                }
                (poses.len() as u64) < most
            })?;
            poses.sort_by_key(|(stamp, _)| *stamp);
            poses.dedup_by_key(|(stamp, _)| *stamp);
        }
        poses.retain(|(_, pose)| pose.is_finite());
        Ok(poses)
    }

    /// Adds the recorded motion of `body` to the trajectory, wherever its poses are far apart. That
    /// goes on beyond its ends: for key poses that are followed without limit, and otherwise for as
    /// long as its usual gap. `offset` is the `stamp_offset` in force.
    pub(super) fn fill_in(
        &mut self,
        recording: &Recording,
        (body, map_frame): (&str, &str),
        offset: Stamp,
        is_followed: bool,
    ) -> Result<(), FileError> {
        let keys: Vec<_> = self
            .trajectory
            .iter()
            .flat_map(|poses| poses.link.samples.iter().copied())
            .collect();
        let mut gaps: Vec<_> = keys
            .windows(2)
            .map(|pair| pair[1].0.abs_diff(pair[0].0))
            .collect();
        gaps.sort_unstable();
        // The gaps in a trajectory that is otherwise dense are where its maker knew no pose.
        let usual = gaps.get(gaps.len() / 2).copied().unwrap_or(0);
        if usual <= DENSE && !is_followed {
            return Ok(());
        }
        let mut odometry = self.odometry(recording, body, map_frame)?;
        let mut corrections = OdometryCorrections::new(&keys, &odometry);
        // An offset that joins two clocks, and is no mere delay of the lidar, holds for the odometry too.
        if corrections.stretches == 0 && offset != 0 {
            (odometry.iter_mut()).for_each(|(stamp, _)| *stamp = stamp.saturating_add(offset));
            corrections = OdometryCorrections::new(&keys, &odometry);
        }
        let Some(trajectory) = &mut self.trajectory else {
            return Ok(());
        };
        if 2 * corrections.contradictions > corrections.stretches {
            self.warnings.push(format!(
                "the odometry contradicts {}, so its poses are joined by straight lines; check \
                 that they are those of {body}, or name their frame with --pose-frame",
                trajectory.name
            ));
            return Ok(());
        }
        if is_followed {
            self.follow_faults = corrections.faults(&odometry, &trajectory.name);
        }
        let reach = if is_followed { u64::MAX } else { usual };
        let is_needed = |stamp: Stamp| match keys.binary_search_by_key(&stamp, |(at, _)| *at) {
            Ok(_) => false,
            Err(0) => stamp.abs_diff(keys[0].0) <= reach,
            Err(next) if next == keys.len() => stamp.abs_diff(keys[next - 1].0) <= reach,
            Err(next) => is_followed || keys[next].0.abs_diff(keys[next - 1].0) > DENSE,
        };
        for (stamp, recorded) in odometry {
            if let Some(correction) = corrections.at(stamp).filter(|_| is_needed(stamp)) {
                trajectory.push(stamp, correction * recorded);
            }
        }
        trajectory.sort();
        Ok(())
    }
}
