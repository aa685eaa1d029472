//! Following the robot on the map, and saying how sure its pose is.

use std::collections::VecDeque;
use std::sync::Arc;

use r2r::diagnostic_msgs::msg::KeyValue;

use super::changes_thread::ChangesThread;
use super::finder_thread::FinderThread;
use super::memory::Memory;
use super::outputs::Outputs;
use crate::grid::{Point, Pose};
use crate::intake::{TfTree, nanoseconds};
use crate::mapping::Stamp;
use crate::ros::messages::key_value;
use crate::ros::node::{Log, Node};
use crate::ros::robot::{OdometryLink, OdometryScan};
use crate::ros::server::Config;
use crate::slam::{
    Certainty, Disagreement, Finder, FixedMap, GivenPose, Located, Locator, describe_disagreements,
};

/// A given pose is carried forward by the odometry since its stamp, over at most this many seconds.
const HISTORY: f64 = 30.0;
const CURE: &str = "give its pose on initialpose (2D Pose Estimate in RViz), or drive it to a place unlike the rest";

/// What the newest scan says of the robot.
struct Newest {
    stamp: Stamp,
    has_odometry: bool,
    /// The odometry's tf frame in the frame of the robot's base.
    odometry: Pose,
}

pub(super) struct Tracking {
    pub locator: Locator,
    /// `None` until there is a map.
    finder: Option<FinderThread>,
    pub link: OdometryLink,
    outputs: Outputs,
    pub changed: ChangesThread,
    pub memory: Option<Memory>,
    pub is_active: bool,
    /// A pose that is to be obeyed at the next scan, with its stamp.
    given: Option<(GivenPose, Stamp)>,
    /// The base in the odometry's frame at the latest scans.
    history: VecDeque<(Stamp, Pose)>,
    newest: Option<Newest>,
    log: Log,
}

impl Tracking {
    pub fn new(node: &mut Node, config: &Config) -> anyhow::Result<Self> {
        Ok(Self {
            locator: Locator::new(&config.0, false),
            finder: None,
            link: OdometryLink::new(node, config)?,
            outputs: Outputs::new(node, config.0.frame())?,
            changed: ChangesThread::new(node, &config.0)?,
            memory: None,
            is_active: false,
            given: None,
            history: VecDeque::new(),
            newest: None,
            log: node.log.clone(),
        })
    }

    pub fn has_map(&self) -> bool {
        self.finder.is_some()
    }

    pub fn backlog(&self) -> usize {
        self.finder.as_ref().map_or(0, |finder| finder.backlog)
    }

    /// Looks for the robot on a new map. It may be where it was on the old one, or where it is remembered to be.
    pub fn set_map(&mut self, map: Arc<FixedMap>, memory: Option<Memory>) -> anyhow::Result<()> {
        let hint = self.sure_pose().or_else(|| memory.as_ref()?.recall());
        match self.finder {
            Some(_) => self.locator.forget(Some(map)),
            None => self.finder = Some(FinderThread::start(Finder::new(map))?),
        }
        hint.into_iter()
            .for_each(|pose| self.locator.remember(pose));
        self.memory = memory;
        self.link.suspend();
        Ok(())
    }

    pub fn obey(&mut self, given: GivenPose, stamp: Stamp) {
        self.given = Some((given, stamp));
    }

    pub fn track(&mut self, OdometryScan { input, tf_frame }: OdometryScan, tree: &TfTree) {
        let (stamp, base) = (input.stamp, input.base);
        self.history
            .retain(|(at, _)| (0..nanoseconds(HISTORY)).contains(&stamp.saturating_sub(*at)));
        self.history.push_back((stamp, base));
        if let Some((mut given, at)) = self.given.take() {
            // A stamp from before the history, such as 0, stands for the present.
            let then = self
                .history
                .iter()
                .rfind(|(before, _)| *before <= at)
                .map_or(base, |it| it.1);
            let moved = then.inverse() * base;
            given.pose = given.pose * moved;
            self.locator.obey(given);
        }
        self.link.set_frame(&tf_frame.0, tree);
        self.locator.push(&input);
        self.newest = Some(Newest {
            stamp,
            has_odometry: input.has_odometry,
            odometry: base.inverse() * tf_frame.1,
        });
        self.publish();
        let is_exact = |it: &Located| it.is_sure && it.is_sharp && self.is_active;
        if let Some(located) = self.locator.newest().filter(is_exact) {
            let (frame, mut posed) = (located.pose * base.inverse(), input.posed);
            (posed.pose, posed.end_pose) =
                (frame * posed.pose, posed.end_pose.map(|end| frame * end));
            self.changed.add(posed);
        }
        if let Some(finder) = &mut self.finder {
            self.locator
                .jobs()
                .into_iter()
                .for_each(|job| finder.send(job));
        }
    }

    /// Takes what the finder has found meanwhile.
    pub fn receive(&mut self) -> anyhow::Result<()> {
        while let Some(finding) = self
            .finder
            .as_mut()
            .map(FinderThread::take)
            .transpose()?
            .flatten()
        {
            let before = (self.locator.whereabouts.certainty, self.is_sure());
            if finding.has_contradicted {
                let warning = "the scans contradict the pose that was given, so the robot is looked for on the whole map";
                self.log.trouble("contradicted", warning);
            }
            if finding.withdrawn.is_some() {
                self.changed.withdraw();
            }
            self.locator.update(finding);
            let certainty = self.locator.whereabouts.certainty;
            if let Some(Located { pose, .. }) = self
                .locator
                .newest()
                .filter(|_| certainty == Certainty::Found && before.0 != certainty)
            {
                let (Point { x, y }, yaw) = (pose.position(), pose.yaw());
                self.log.info(format_args!(
                    "the robot is found on the map at x {x:.2}, y {y:.2}, yaw {yaw:.2}"
                ));
            }
            if before != (certainty, self.is_sure()) {
                self.publish();
            }
        }
        Ok(())
    }

    fn publish(&mut self) {
        let (Some(newest), Some(located), true) =
            (&self.newest, self.locator.newest(), self.is_active)
        else {
            return;
        };
        self.link.publish(
            newest.stamp,
            &(located.pose * newest.odometry),
            newest.has_odometry,
        );
        // While the robot is lost, tf goes on by its last correction, but no pose is claimed.
        let certainty = self.locator.whereabouts.certainty;
        if certainty.has_pose() {
            self.outputs.send_pose(newest.stamp, &located);
        }
        if let Some(memory) = self.memory.as_mut().filter(|_| located.is_sure) {
            memory.keep(located.pose);
        }
    }

    pub fn sure_pose(&self) -> Option<Pose> {
        self.locator
            .newest()
            .filter(|it| it.is_sure)
            .map(|it| it.pose)
    }

    pub fn is_sure(&self) -> bool {
        self.sure_pose().is_some()
    }

    /// Why the pose is not sure.
    fn doubt(&self) -> Option<String> {
        let whereabouts = &self.locator.whereabouts;
        let fit = match whereabouts.is_ambiguous {
            true => "its scans fit in several places, which pose_candidates shows",
            false => "its scans do not fit well anywhere",
        };
        Some(match whereabouts.certainty {
            _ if !self.has_map() => {
                "there is no map yet; set the parameter map, or publish one on the topic map".into()
            }
            _ if self.is_sure() || self.newest.is_none() || !self.is_active => return None,
            Certainty::Searching => {
                format!("the robot is not found on the map yet, because {fit}; {CURE}")
            }
            Certainty::Presumed => {
                format!("the robot is presumed to be where it last was, but {fit}; {CURE}")
            }
            Certainty::Contradicted => format!(
                "the robot is lost, because its scans contradict \
                 the pose that was given; {CURE}"
            ),
            Certainty::Carried => format!(
                "the robot is lost, perhaps because it has been \
                 carried, so tf may be wrong; {CURE}"
            ),
            _ if whereabouts.is_contested => format!(
                "the robot may be lost, because the walls \
                 fit another place better; {CURE}"
            ),
            _ if !self.locator.has_view() => "the robot is lost, because its scans do not fit the \
                 ones before; check the lidar's view"
                .into(),
            _ => "the scans do not constrain the pose, as along a bare corridor or off the map; \
                 drive past a corner of the map"
                .into(),
        })
    }

    /// Warns of what is wrong, shows the candidates, and gives the values for the diagnostics.
    pub fn report(&mut self) -> Vec<KeyValue> {
        self.log.outcome("lost", &self.doubt().map_or(Ok(()), Err));
        if let Some(obstacle) = self.link.obstacle() {
            self.log.trouble("publish_tf", obstacle);
        }
        self.locator
            .mount_warnings()
            .into_iter()
            .chain(self.locator.map_warnings())
            .for_each(|warning| self.log.trouble(warning.kind, warning));
        let candidates: Vec<_> = self
            .locator
            .candidates()
            .into_iter()
            .map(|[_, newest]| newest)
            .collect();
        let disagreements = self.disagreements();
        self.outputs.show(&candidates, &disagreements);
        let mut values = vec![
            key_value("tracking", u8::from(self.is_sure() && self.is_active)),
            key_value("candidates", candidates.len()),
            key_value("changed_places", disagreements.len()),
            key_value("changed_objects", self.changed.objects.len()),
        ];
        let deviation = |it: Located| (it.covariance.m11 + it.covariance.m22).sqrt();
        values.extend(
            self.locator
                .newest()
                .map(|it| key_value("position_deviation", format!("{:.3}", deviation(it)))),
        );
        values
    }

    /// Where the site has changed, in words.
    pub fn changes(&self) -> Option<String> {
        describe_disagreements(&self.disagreements())
    }

    fn disagreements(&self) -> Vec<Disagreement> {
        let finder = self.finder.as_ref();
        finder.map_or(Vec::new(), FinderThread::disagreements)
    }
}
