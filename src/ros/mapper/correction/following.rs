//! `follow`: corrections from the topics of a SLAM system.

use std::time::{Duration, Instant};

use r2r::QosProfile;
use r2r::diagnostic_msgs::msg::KeyValue;
use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::nav_msgs::msg::Path;
use r2r::visualization_msgs::msg::MarkerArray;

use super::source::Correction;
use crate::grid::{Point, Pose};
use crate::intake::{TfTree, frame_name};
use crate::mapping::Stamp;
use crate::ros::messages::{key_value, stamped_pose_of};
use crate::ros::node::{Inbox, Log, Node};
use crate::ros::robot::OdometryScan;
use crate::ros::server::{Redrawer, Reservation, Restart};
use crate::settings::Settings;
use crate::slam::follow::{Follower, SlamMessage, slam_toolbox};
use crate::slam::kept_scans::{KeptScan, Placement};

/// Scans without any key pose for this long are warned of. So are faults of the key poses, which a
/// busy system may yet correct.
const SILENCE: Duration = Duration::from_secs(10);

/// The topics of one SLAM system.
enum Topics {
    Path(Inbox<Path>),
    SlamToolbox(Inbox<PoseWithCovarianceStamped>, Inbox<MarkerArray>),
}

impl Topics {
    /// The next message and its frame. A picture of the graph is in the frame of its poses.
    fn take(&mut self) -> Option<(SlamMessage, Option<String>)> {
        match self {
            Self::Path(paths) => {
                let Path { header, poses } = paths.take()?;
                let of_first = poses.first().map(|first| first.header.frame_id.clone());
                let frame = Some(header.frame_id)
                    .filter(|frame| !frame.is_empty())
                    .or(of_first);
                let poses = poses
                    .into_iter()
                    .map(|pose| stamped_pose_of(pose.header, &pose.pose));
                Some((SlamMessage::Path(poses.collect()), frame))
            }
            Self::SlamToolbox(nodes, graphs) => {
                if let Some(node) = nodes.take() {
                    let pose = stamped_pose_of(node.header, &node.pose.pose);
                    let frame = pose.parent.clone();
                    return Some((SlamMessage::NewNode(pose), Some(frame)));
                }
                let markers = graphs.take()?.markers.into_iter();
                let spheres =
                    markers.filter(|marker| slam_toolbox::is_node(&marker.ns, marker.type_));
                let spheres = spheres.map(|marker| {
                    (
                        marker.id,
                        Point::new(marker.pose.position.x, marker.pose.position.y),
                    )
                });
                Some((SlamMessage::Graph(spheres.collect()), None))
            }
        }
    }
}

pub(super) struct Following {
    /// Each with its name, the preferred one first. Once one has spoken, those after it are dropped.
    systems: Vec<(String, Topics)>,
    follower: Follower,
    redrawer: Redrawer,
    log: Log,
    map_frame: String,
    /// The frame of the key poses.
    key_frame: String,
    uncorrected_since: Option<Instant>,
    faulty_since: Option<Instant>,
    /// Why the last message was refused.
    refusal: Option<String>,
}

impl Following {
    pub fn new(node: &mut Node, settings: &Settings, redrawer: Redrawer) -> anyhow::Result<Self> {
        let mut systems = Vec::new();
        let qos = |depth| QosProfile::default().keep_last(depth);
        if let Some(namespace) = slam_toolbox::namespace(&settings.follow) {
            // This node is often put in a namespace only to leave slam_toolbox the topic `map`.
            for namespace in
                [namespace, "/"]
                    .into_iter()
                    .take(if namespace.is_empty() { 2 } else { 1 })
            {
                let [nodes, graphs] = [slam_toolbox::POSE_TOPIC, slam_toolbox::GRAPH_TOPIC]
                    .map(|topic| format!("{namespace}{topic}"));
                let name = node.resolve(&nodes);
                if systems.iter().all(|(known, _)| *known != name) {
                    let nodes = node.subscribe(&nodes, qos(1000))?;
                    systems.push((
                        name,
                        Topics::SlamToolbox(nodes, node.subscribe(&graphs, qos(10))?),
                    ));
                }
            }
        } else {
            let paths = node.subscribe(&settings.follow, qos(10))?;
            systems.push((node.resolve(&settings.follow), Topics::Path(paths)));
        }
        Ok(Self {
            systems,
            follower: Follower::default(),
            redrawer,
            log: node.log.clone(),
            map_frame: settings.frame().into(),
            key_frame: String::new(),
            uncorrected_since: None,
            faulty_since: None,
            refusal: None,
        })
    }

    /// Where a frame is in the map frame by the newest transforms.
    fn in_map(&self, frame: &str, tree: &TfTree) -> Option<Pose> {
        let newest = tree
            .latest(frame)
            .or(tree.latest(&self.map_frame))
            .unwrap_or(0);
        tree.lookup(&self.map_frame, frame, newest)
            .ok()
            .filter(Pose::is_finite)
    }

    fn take(&mut self, message: SlamMessage, tree: &TfTree) -> Result<(), String> {
        let (frame, map_frame) = (&self.key_frame, &self.map_frame);
        let origin = self.in_map(frame, tree);
        if origin.is_none() && !frame.is_empty() {
            self.log.trouble(
                "follow_frame",
                format_args!(
                    "the keyframe poses are in the frame {frame:.100}, which tf does not link to \
                 {map_frame}, so the map is in {frame:.100}; set map_frame to that"
                ),
            );
        }
        self.follower.take(message, origin.unwrap_or_default())
    }

    fn update(&mut self) {
        if let Some(corrections) = self.follower.update() {
            (self.uncorrected_since).take_if(|_| corrections.at(Stamp::MAX).is_some());
            self.redrawer.correct(Box::new(move |stamp| {
                corrections.at(stamp).map(Placement::Shifted)
            }));
        }
    }
}

impl Correction for Following {
    fn fuse(&mut self, scan: OdometryScan, reservation: Option<Reservation>, tree: &TfTree) {
        self.follower.record(scan.input.stamp, scan.input.base);
        self.update();
        let Some(reservation) = reservation else {
            return;
        };
        let by_key_poses = self.follower.correction(scan.input.stamp);
        self.uncorrected_since = match by_key_poses {
            Some(_) => None,
            None => self.uncorrected_since.or(Some(Instant::now())),
        };
        let (frame, offset) = &scan.tf_frame;
        let by_tf = || self.in_map(frame, tree).unwrap_or_default() * offset.inverse();
        let correction = by_key_poses.unwrap_or_else(by_tf);
        let kept = KeptScan {
            anchor: scan.input.stamp,
            stamp: scan.input.stamp,
            recorded: scan.input.posed,
            body: scan.input.base,
            placement: Placement::Shifted(correction),
        };
        self.redrawer.fuse(kept, reservation);
    }

    fn receive(&mut self, tree: &TfTree) {
        let mut index = 0;
        while let Some((_, topics)) = self.systems.get_mut(index) {
            let Some((message, frame)) = topics.take() else {
                index += 1;
                continue;
            };
            if self.systems.len() > index + 1 {
                self.systems.truncate(index + 1);
                self.follower.forget_key_poses();
            }
            if let Some(frame) = frame {
                self.key_frame = frame_name(&frame).into();
            }
            let refusal = self.take(message, tree).err();
            let topic = &self.systems[index].0;
            self.refusal = refusal.map(|why| format!("a message on {topic} is refused: {why}"));
            self.refusal
                .iter()
                .for_each(|why| self.log.trouble("follow", why));
        }
        self.update();
    }

    fn restart(&mut self, restart: Restart) {
        match restart {
            // The SLAM system knows nothing of a reset, and its poses still hold.
            Restart::Reset(_) => {}
            Restart::FalseStart(_) | Restart::LeaveInPlace => self.follower = Follower::default(),
        }
        self.redrawer.restart(restart);
    }

    fn time_has_jumped(&mut self) {
        self.restart(Restart::LeaveInPlace);
    }

    fn report(&mut self) -> Vec<KeyValue> {
        let (topic, count) = (&self.systems[0].0, self.follower.key_poses());
        let is_overdue = self
            .uncorrected_since
            .is_some_and(|since| since.elapsed() >= SILENCE);
        let faults = self.follower.faults(topic);
        self.faulty_since =
            (!faults.is_empty()).then(|| self.faulty_since.unwrap_or_else(Instant::now));
        let is_faulty = self
            .faulty_since
            .is_some_and(|since| since.elapsed() >= SILENCE);
        let warning = match &self.refusal {
            Some(refusal) => Some(refusal.clone()),
            None if is_faulty => Some(format!(
                "{}; check the SLAM system",
                faults.join(". Also, ")
            )),
            None if !is_overdue => None,
            None if count == 0 => Some(format!(
                "no keyframe pose has arrived on {topic}, so nothing corrects the map; check \
                 follow, and that the SLAM system runs"
            )),
            None => Some(format!(
                "none of the {count} keyframe poses on {topic} is stamped within the time of the \
                 scans, so nothing corrects the map; give every node the same use_sim_time"
            )),
        };
        warning
            .iter()
            .for_each(|warning| self.log.trouble("follow", warning));
        vec![key_value("key_poses", count)]
    }
}
