//! The topics and frames to use, where the user has named none and one is plainly right.

use super::contents::Contents;
use super::lidar_statistics::Lidar;
use super::slanted_scans::SlantedScans;
use crate::files::quoted;
use crate::grid::Pose;
use crate::intake::{BODY_FRAMES, Transform, frame_roles};
use crate::recording::ReadOptions;
use crate::recording::bag::Topic;
use crate::recording::bag::decode::Kind;
use crate::settings::Settings;

impl Topic {
    pub(super) fn has_scans(&self) -> bool {
        self.is(Kind::LaserScan) || self.is(Kind::MultiEcho)
    }

    pub(super) fn has_poses(&self) -> bool {
        self.is(Kind::Odometry) || self.is(Kind::Pose)
    }
}

impl Contents {
    /// The topics that have messages and pass the test.
    pub(super) fn names(&self, test: impl Fn(&Topic) -> bool) -> Vec<String> {
        let topics = self
            .topics
            .iter()
            .filter(|topic| topic.count > 0 && test(topic));
        topics.map(|topic| topic.name.clone()).collect()
    }

    /// The topics of scans and of clouds to map, as the recording spells them.
    pub(crate) fn scan_topics(&self, settings: &Settings) -> Result<Vec<String>, String> {
        if let Some(slanted) = self.replaced_scans(settings) {
            return Ok(vec![slanted.clouds.clone()]);
        }
        let mut topics = self.cloud_topics(settings)?;
        if topics.is_empty() || !settings.scan_topics.is_empty() {
            topics.extend(self.laser_topics(settings)?);
        }
        Ok(topics)
    }

    /// The scans whose clouds are mapped in their place.
    pub(super) fn replaced_scans(&self, settings: &Settings) -> Option<&SlantedScans> {
        let is_open = settings.scan_topics.is_empty() && settings.cloud_topics.is_empty();
        self.slanted_scans.as_ref().filter(|_| is_open)
    }

    fn cloud_topics(&self, settings: &Settings) -> Result<Vec<String>, String> {
        let (offered, asked) = (self.names(Topic::has_clouds), &settings.cloud_topics);
        let named = |names: &[String]| {
            self.names(|topic| topic.has_clouds() && names.iter().any(|name| topic.is_named(name)))
        };
        let missing = asked.chunks(1).find(|name| named(name).is_empty());
        let is_open = asked.is_empty()
            && settings.scan_topics.is_empty()
            && self.names(Topic::has_scans).is_empty();
        let list = offered.join(", ");
        match (&offered[..], missing.map(|name| &name[0])) {
            ([], Some(name)) => Err(format!(
                "has no clouds on {name}, and no PointCloud2 messages at all; `occfuse info` lists its topics"
            )),
            ([first, ..], Some(name)) => Err(format!(
                "has no clouds on {name}. Its cloud topics are: {list}. Choose one, as in --cloud-topic {first}",
                first = quoted(first)
            )),
            ([first, second, ..], None) if is_open => Err(format!(
                "has several cloud topics: {list}. Choose one with --cloud-topic {first}, or fuse several \
                 with --cloud-topic {first} --cloud-topic {second}",
                first = quoted(first),
                second = quoted(second)
            )),
            _ if is_open => Ok(offered),
            _ => Ok(named(asked)),
        }
    }

    fn laser_topics(&self, settings: &Settings) -> Result<Vec<String>, String> {
        let is_asked = |topic: &Topic| settings.scan_topics.iter().any(|name| topic.is_named(name));
        if let Some(name) = self
            .names(|topic| topic.has_clouds() && is_asked(topic))
            .first()
        {
            return Err(format!(
                "has point clouds on {name}, and no scans; use --cloud-topic {}",
                quoted(name)
            ));
        }
        let (offered, asked) = (self.names(Topic::has_scans), &settings.scan_topics);
        let named = |name: &str| self.names(|topic| topic.has_scans() && topic.is_named(name));
        let list = offered.join(", ");
        match (
            &offered[..],
            asked.iter().find(|name| named(name).is_empty()),
        ) {
            ([], _) => Err(self.no_scans()),
            ([first, ..], Some(name)) => Err(format!(
                "has no scans on {name}. Its scan topics are: {list}. Choose one, as in --scan-topic {first}",
                first = quoted(first)
            )),
            ([first, second, ..], None) if asked.is_empty() => {
                let in_namespace =
                    self.names(|topic| topic.has_scans() && topic.name.ends_with("/scan"));
                let usual = [named("scan"), in_namespace]
                    .into_iter()
                    .find(|names| names.len() == 1);
                usual.ok_or_else(|| {
                    format!(
                        "has several scan topics: {list}. Choose one with --scan-topic {first}, or \
                         fuse several with --scan-topic {first} --scan-topic {second}",
                        first = quoted(first),
                        second = quoted(second)
                    )
                })
            }
            _ if asked.is_empty() => Ok(offered),
            _ => Ok(self
                .names(|topic| topic.has_scans() && asked.iter().any(|name| topic.is_named(name)))),
        }
    }

    /// The lidars on those topics, or all if that is not settled.
    pub(super) fn used_lidars(&self, settings: &Settings) -> Vec<&Lidar> {
        let topics = self.scan_topics(settings).ok();
        let is_used = |lidar: &&Lidar| {
            topics
                .as_ref()
                .is_none_or(|topics| topics.contains(&lidar.topic))
        };
        self.lidars.iter().filter(is_used).collect()
    }

    /// The only odometry topic, if tf lacks the robot's poses. It must have the lidar's mount on that
    /// robot, unless one can be assumed.
    pub(super) fn only_odometry(
        &self,
        settings: &Settings,
        options: &ReadOptions,
    ) -> Option<String> {
        let [topic] = <[_; 1]>::try_from(self.names(|topic| topic.is(Kind::Odometry))).ok()?;
        let (_, odometry) = self.pose_topics.iter().find(|(name, _)| *name == topic)?;
        let lidar = &self.used_lidars(settings).first()?.first.frame;
        let is_posed = options.poses.is_some()
            || options.pose_topic.is_some()
            || self
                .tree
                .has_poses_of(lidar, settings.frame(), Some(&odometry.parent));
        let has_mount = self.tree.chain(&odometry.child, lidar).is_some();
        let may_assume_mount = !odometry.child.is_empty()
            && (self.loose_lidar(settings)).is_some_and(|lidar| self.driven_body(lidar).is_none());
        (!is_posed && (has_mount || may_assume_mount)).then_some(topic)
    }

    /// With `refine`, the only lidar, if tf does not say where it sits on a robot.
    fn loose_lidar(&self, settings: &Settings) -> Option<&Lidar> {
        let [lidar] = self.used_lidars(settings)[..] else {
            return None;
        };
        let (tree, frame) = (&self.tree, &lidar.first.frame);
        let is_loose = !tree.moves(frame)
            && tree.usual_body(frame).is_none()
            && tree.root(frame) != settings.frame();
        (settings.refine && is_loose).then_some(lidar)
    }

    /// The usual body frame whose motion tf has while a lidar runs.
    fn driven_body(&self, lidar: &Lidar) -> Option<&'static str> {
        let (tree, middle) = (&self.tree, lidar.span.0.midpoint(lidar.span.1));
        let drives =
            |body: &&str| tree.moves(body) && tree.lookup(tree.root(body), body, middle).is_ok();
        BODY_FRAMES.into_iter().find(drives)
    }

    /// With `refine`, puts the only lidar at the centre of the robot if the recording has that robot's
    /// motion but no mount, and says so. Matching then has odometry, and finds the yaw.
    pub(super) fn assume_mount(&mut self, settings: &Settings) -> Option<String> {
        let lidar = self.loose_lidar(settings)?;
        let (frame, middle) = (&lidar.first.frame, lidar.span.0.midpoint(lidar.span.1));
        let top = self.tree.root(frame);
        let body = match &self.trajectory {
            None => self.driven_body(lidar)?,
            Some(odometry)
                if self.chosen_odometry.is_some()
                    && self.tree.chain(&odometry.child, frame).is_none() =>
            {
                &odometry.child
            }
            Some(_) => return None,
        };
        let note = format!(
            "tf does not say where {top} sits on {body}, so it is taken to be at its centre; give \
             the true mount with --static-tf"
        );
        let mount = Transform::new(middle, body, top, &Pose::default());
        self.tree.insert(&mount, true).ok().map(|()| note)
    }

    /// The root of the lidars' tf tree, if that has no map frame but does carry the robot.
    pub(super) fn root_in_place_of_map(&self, settings: &Settings) -> Option<&str> {
        let lidars = self.used_lidars(settings);
        let lidar = &lidars.first()?.first.frame;
        let root = self.tree.root(lidar);
        let is_shared = lidars
            .iter()
            .all(|other| self.tree.root(&other.first.frame) == root);
        let is_fixed = !BODY_FRAMES.contains(&root)
            && (self.tree.moves(lidar) || frame_roles::is_odometry(root));
        (is_shared && is_fixed && root != lidar && !self.tree.has_frame(settings.frame()))
            .then_some(root)
    }
}
