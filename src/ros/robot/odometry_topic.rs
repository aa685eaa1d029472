//! The robot's poses from an `Odometry` topic, for as long as tf has none.
//!
//! Each message becomes the link that tf lacks: from the odometry's frame to the topmost frame of
//! the robot. The intake then checks it as it does any other.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use r2r::nav_msgs::msg::Odometry;
use r2r::tf2_msgs::msg::TFMessage;
use r2r::{Publisher, QosProfile};

use super::lidar::BURST;
use crate::grid::Pose;
use crate::intake::live::LiveIntake;
use crate::intake::{TfTree, Transform, frame_name, frame_roles};
use crate::ros::messages::{stamped_pose_of, transform_message, transform_of};
use crate::ros::node::{Inbox, Log, Node};
use crate::ros::server::Config;

/// The value of `odom_topic` that leaves the choice to the node.
const AUTO: &str = "auto";
/// With `refine`, tf has this long to bring the poses, which is less than a scan waits for odometry.
/// Otherwise it has half of `transform_timeout`.
const TF_GRACE: Duration = Duration::from_secs(1);
/// The time between searches for a topic.
const SEARCH_INTERVAL: Duration = Duration::from_millis(250);

pub(super) struct OdometryTopic {
    /// The topic's full name and its messages. `None` once tf has the poses.
    source: Option<(String, Inbox<Odometry>)>,
    /// When the next search for another topic is due. `None` once the topic is settled.
    next_search: Option<Instant>,
    /// Since when several topics have been on offer.
    undecided_since: Option<Instant>,
    /// The newest messages, while they are not in use.
    held: VecDeque<Transform>,
    /// Since when there have been both scans and messages.
    offered_since: Option<Instant>,
    /// The parent and the child of the link that is being supplied.
    link: Option<(String, String)>,
    /// Where the node publishes tf, it publishes this link too, or the map would not reach the robot.
    relay: Option<Publisher<TFMessage>>,
    /// What has been relayed, and has yet to come back on the node's own subscription.
    unheard: VecDeque<Transform>,
    log: Log,
}

fn subscribe(node: &mut Node, topic: &str) -> anyhow::Result<(String, Inbox<Odometry>)> {
    let qos = QosProfile::default().keep_last(BURST).best_effort();
    Ok((node.resolve(topic), node.subscribe(topic, qos)?))
}

impl OdometryTopic {
    pub fn new(node: &mut Node, (_, own): &Config) -> anyhow::Result<Self> {
        let is_auto = own.odom_topic == AUTO;
        let topic = if is_auto { "odom" } else { &own.odom_topic };
        Ok(Self {
            source: (!topic.is_empty())
                .then(|| subscribe(node, topic))
                .transpose()?,
            next_search: is_auto.then(Instant::now),
            undecided_since: None,
            held: VecDeque::new(),
            offered_since: None,
            link: None,
            relay: None,
            unheard: VecDeque::new(),
            log: node.log.clone(),
        })
    }

    /// Sees each transform before the intake does. False if it is only the echo of a relayed one.
    /// Any other that gives the robot a parent takes the place of the topic's link.
    pub fn admits(
        &mut self,
        transform: &Transform,
        is_static: bool,
        intake: &mut LiveIntake,
    ) -> bool {
        if let Some(index) = self.unheard.iter().position(|sent| sent == transform) {
            self.unheard.drain(..=index);
            return false;
        }
        let is_replaced = |(_, child): &mut (String, String)| child == frame_name(&transform.child);
        if let Some((parent, child)) = self.link.take_if(is_replaced) {
            intake.remove_link(&parent, &child);
            if let Some((topic, _)) = self.source.as_ref().filter(|_| !is_static) {
                self.log.warn(format_args!(
                    "tf has begun to give the poses of {child:.100}, so {topic} is no longer used. \
                     If the two differ, the earlier scans may be out of place; start tf's publisher \
                     before this node, or set odom_topic to ''"
                ));
            }
        }
        true
    }

    /// Takes the messages that have come, and hands them to the intake if it needs them.
    pub fn receive(
        &mut self,
        node: &mut Node,
        intake: &mut LiveIntake,
        config: &Config,
        now: Duration,
    ) {
        let Some((_, inbox)) = &mut self.source else {
            return;
        };
        while let Some(message) = inbox.take() {
            let pose = stamped_pose_of(message.header, &message.pose.pose);
            let parent = frame_name(&pose.parent).into();
            let child = frame_name(&message.child_frame_id).into();
            push_bounded(
                &mut self.held,
                Transform {
                    parent,
                    child,
                    ..pose
                },
            );
            self.next_search = None;
        }
        let Some(lidar) = intake.first_lidar().map(String::from) else {
            return;
        };
        if self.link.is_none() {
            self.decide(node, &intake.tree, &lidar, config);
        }
        let Some((_, top)) = &self.link else {
            return;
        };
        while let Some(message) = self.held.pop_front() {
            let transform = link_to(top, message, &intake.tree, &lidar);
            // Of those that were held, only the newest is news to others.
            let is_news = self.held.is_empty()
                && Pose::new(transform.translation, transform.rotation).is_some();
            if let Some(relay) = self.relay.as_ref().filter(|_| is_news) {
                let transforms = vec![transform_message(&transform)];
                push_bounded(&mut self.unheard, transform_of(transforms[0].clone()));
                self.log
                    .sent("/tf", relay.publish(&TFMessage { transforms }));
            }
            intake.on_transform(transform, false, now);
        }
    }

    /// Begins to supply the link, or gives the topic up, once it is clear what tf holds.
    fn decide(&mut self, node: &mut Node, tree: &TfTree, lidar: &str, (settings, own): &Config) {
        let newest = self.held.back();
        let odometry = newest.map(|pose| pose.parent.as_str());
        // A link within the robot may move too.
        let world = tree.moving_frame(lidar, settings.frame());
        let moves_on_tf = world.is_some_and(|frame| !frame_roles::is_body(frame));
        if moves_on_tf || tree.has_poses_of(lidar, settings.frame(), odometry) {
            (self.source, self.held) = Default::default();
            return;
        }
        let (Some(newest), Some((topic, _))) = (newest, &self.source) else {
            return self.search(node);
        };
        let grace = match settings.refine {
            true => TF_GRACE,
            false => Duration::from_secs_f64(own.transform_timeout / 2.0),
        };
        let has_mount = tree.chain(body_of(newest, tree, lidar), lidar).is_some();
        let has_waited = self
            .offered_since
            .get_or_insert_with(Instant::now)
            .elapsed()
            >= grace;
        if !has_waited || !(has_mount || settings.refine) {
            return;
        }
        let top = tree.root(lidar);
        self.log.info(format_args!(
            "tf has no poses of the robot, so they come from {topic}"
        ));
        if !has_mount {
            self.log.info(format_args!(
                "tf does not say where {top:.100} sits on {:.100}, so it is taken to be at its \
                 centre; publish the true mount on /tf_static",
                newest.child
            ));
        }
        self.link = Some((newest.parent.clone(), top.into()));
        if settings.refine && own.publish_tf && self.relay.is_none() {
            let relay = node.publisher("/tf", QosProfile::default().keep_last(100));
            self.relay = relay.inspect_err(|error| self.log.warn(error)).ok();
        }
    }

    /// Subscribes to the only odometry topic in the node's namespace, unless `odom` is published.
    fn search(&mut self, node: &mut Node) {
        let (Some(due), Some((current, _))) = (self.next_search, &self.source) else {
            return;
        };
        if Instant::now() < due {
            return;
        }
        self.next_search = Some(Instant::now() + SEARCH_INTERVAL);
        let mut topics = node.published_topics(|kind| kind == "nav_msgs/msg/Odometry");
        let namespace = node.name.rsplit_once('/').map_or("", |(above, _)| above);
        topics.retain(|topic| topic.starts_with(&format!("{namespace}/")));
        match &topics[..] {
            [] => {}
            _ if topics.contains(current) => {}
            [only] => match subscribe(node, only) {
                Ok(source) => self.source = Some(source),
                Err(error) => self.log.trouble("odom_topic", error),
            },
            _ if self
                .undecided_since
                .get_or_insert_with(Instant::now)
                .elapsed()
                < TF_GRACE => {}
            _ => self.log.trouble(
                "odom_topic",
                format_args!(
                    "tf has no poses of the robot, and there are several odometry topics; set \
                 odom_topic to one of {}",
                    topics.join(", ")
                ),
            ),
        }
    }
}

/// The frame whose pose a message holds. Some publishers do not say.
fn body_of<'a>(message: &'a Transform, tree: &'a TfTree, lidar: &'a str) -> &'a str {
    match message.child.as_str() {
        "" => tree.body_frame(lidar, &message.parent),
        stated => stated,
    }
}

/// The pose of the robot's topmost frame. Where tf does not join that to the body, it is the body's.
fn link_to(top: &str, message: Transform, tree: &TfTree, lidar: &str) -> Transform {
    let on_body = tree.lookup(body_of(&message, tree, lidar), top, message.stamp);
    match Pose::new(message.translation, message.rotation).zip(on_body.ok()) {
        Some((body, on_body)) => {
            Transform::new(message.stamp, &message.parent, top, &(body * on_body))
        }
        None => Transform {
            child: top.into(),
            ..message
        },
    }
}

fn push_bounded(queue: &mut VecDeque<Transform>, transform: Transform) {
    if queue.len() == BURST {
        queue.pop_front();
    }
    queue.push_back(transform);
}
