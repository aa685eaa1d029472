//! Runs the surveys of the robots' frames beside the node, and publishes what they find.

use std::future::pending;
use std::time::{Duration, Instant};

use r2r::Publisher;
use r2r::tf2_msgs::msg::TFMessage;
use tokio::task::JoinHandle;

use super::frames::{Survey, check};
use super::robot_maps::RobotMaps;
use crate::intake::Transform;
use crate::mapping::Mapper;
use crate::ros::messages::transform_message;
use crate::ros::node::{LATCHED, Log, Node, lower_priority};

/// After a survey, the next waits this many times as long as it took, and at least this long.
const REST_SHARE: u32 = 3;
const SHORTEST_REST: Duration = Duration::from_millis(500);

pub(super) struct Surveyor {
    /// `None` without `align`.
    tf: Option<Publisher<TFMessage>>,
    log: Log,
    running: Option<(Instant, JoinHandle<Survey>)>,
    rested: Instant,
    /// Whether a map has changed since the last survey began.
    pub is_outdated: bool,
}

impl Surveyor {
    pub fn new(node: &mut Node, aligns: bool) -> anyhow::Result<Self> {
        Ok(Self {
            tf: aligns
                .then(|| node.publisher("/tf_static", LATCHED))
                .transpose()?,
            log: node.log.clone(),
            running: None,
            rested: Instant::now(),
            is_outdated: false,
        })
    }

    /// When the next survey should begin.
    pub fn due(&self) -> Option<Instant> {
        (self.is_outdated && self.running.is_none()).then_some(self.rested)
    }

    pub fn begin(&mut self, robots: &mut RobotMaps, empty: &Mapper) {
        let (maps, frames, empty) = (robots.own_maps(), robots.frames.clone(), empty.emptied());
        let work = move || {
            lower_priority();
            frames.map_or_else(
                || check(&maps, &empty),
                |frames| frames.survey(&maps, &empty),
            )
        };
        self.running = Some((Instant::now(), tokio::task::spawn_blocking(work)));
        self.is_outdated = false;
    }

    /// Waits for the survey that is under way.
    pub async fn finished(&mut self) -> anyhow::Result<Survey> {
        let Some((begun, running)) = &mut self.running else {
            return pending().await;
        };
        let survey = running.await;
        self.rested = Instant::now() + (begun.elapsed() * REST_SHARE).max(SHORTEST_REST);
        self.running = None;
        Ok(survey?)
    }

    pub fn is_running(&self) -> bool {
        self.running.is_some()
    }

    /// Publishes the link from the fleet's frame to that of each robot which has a place.
    pub fn publish(&self, robots: &RobotMaps, fleet_frame: &str) {
        let link = |(child, pose): (String, crate::grid::Pose)| {
            transform_message(&Transform {
                stamp: 0,
                parent: fleet_frame.into(),
                child,
                translation: pose.translation(),
                rotation: pose.quaternion(),
            })
        };
        let transforms = robots
            .placed_frames(fleet_frame)
            .into_iter()
            .map(link)
            .collect();
        if let Some(tf) = &self.tf {
            self.log
                .sent("/tf_static", tf.publish(&TFMessage { transforms }));
        }
    }
}
