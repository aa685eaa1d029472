//! Why a recording gives no map, and what to type instead.

use super::bag::Topic;
use super::decode::Kind;
use super::survey::Survey;
use crate::mapping::{Settings, Stamp};
use crate::pose::{NoPose, seconds};

/// The usual names of a robot's body, the likeliest first.
pub(super) const BODY_FRAMES: [&str; 2] = ["base_link", "base_footprint"];

impl Topic {
    pub(super) fn has_scans(&self) -> bool {
        self.is(Kind::LaserScan) || self.is(Kind::MultiEcho)
    }

    fn has_poses(&self) -> bool {
        self.is(Kind::Odometry) || self.is(Kind::Pose)
    }
}

impl Survey {
    /// The usual body frame that tf joins to a lidar, if there is one.
    pub(super) fn body_of(&self, lidar: &str) -> Option<&'static str> {
        let is_joined = |body: &&str| self.tree.chain(body, lidar).is_some();
        BODY_FRAMES.into_iter().find(is_joined)
    }

    fn names(&self, test: impl Fn(&Topic) -> bool) -> Vec<String> {
        let topics = self
            .topics
            .iter()
            .filter(|topic| topic.count > 0 && test(topic));
        topics.map(|topic| topic.name.clone()).collect()
    }

    /// The scan topics to map, as the recording spells them.
    pub(super) fn scan_topics(&self, settings: &Settings) -> Result<Vec<String>, String> {
        let (offered, asked) = (self.names(Topic::has_scans), &settings.scan_topics);
        let is_offered = |name: &str| {
            !self
                .names(|topic| topic.has_scans() && topic.is_named(name))
                .is_empty()
        };
        let list = offered.join(", ");
        match (&offered[..], asked.iter().find(|name| !is_offered(name))) {
            ([], _) => Err(self.no_scans()),
            ([first, ..], Some(name)) => Err(format!(
                "has no scans on {name}. Its scan topics are: {list}. Choose one, as in --scan-topic {first}"
            )),
            ([first, second, ..], None) if asked.is_empty() => Err(format!(
                "has several scan topics: {list}. Choose one with --scan-topic {first}, or fuse \
                 several with --scan-topic {first} --scan-topic {second}"
            )),
            _ if asked.is_empty() => Ok(offered),
            _ => Ok(self
                .names(|topic| topic.has_scans() && asked.iter().any(|name| topic.is_named(name)))),
        }
    }

    fn no_scans(&self) -> String {
        let describe = |topic: &Topic| match topic.count {
            0 => format!("{} ({}, no messages)", topic.name, topic.type_name),
            _ => format!("{} ({})", topic.name, topic.type_name),
        };
        let topics: Vec<_> = self.topics.iter().take(40).map(describe).collect();
        let has_clouds = self
            .topics
            .iter()
            .any(|topic| topic.type_name.contains("PointCloud"));
        format!(
            "has no scans: no LaserScan or MultiEchoLaserScan messages. {}. Its topics are: {}",
            if has_clouds {
                "Turn its point clouds into scans with pointcloud_to_laserscan, and record those"
            } else {
                "Record the lidar's topic too, as in `ros2 bag record /scan /tf /tf_static`"
            },
            if topics.is_empty() {
                "none".into()
            } else {
                topics.join(", ")
            }
        )
    }

    pub(super) fn no_pose_topic(&self, name: &str) -> String {
        let offered = self.names(Topic::has_poses);
        let next = match offered.first() {
            Some(first) => format!(
                "Its pose topics are: {}. Choose one, as in --pose-topic {first}",
                offered.join(", ")
            ),
            None => "It has no such topic at all; leave --pose-topic out, or use --poses FILE.tum"
                .into(),
        };
        format!(
            "has no usable Odometry, PoseStamped or PoseWithCovarianceStamped message on {name}. {next}"
        )
    }

    /// The cause and the flags that would mend it. `offset` is the `stamp_offset` in force.
    pub(super) fn explain(&self, why: &NoPose, offset: Stamp) -> String {
        let next = match why {
            NoPose::Unconnected {
                target,
                source,
                root,
                has_target,
                ..
            } => self
                .ways_to_connect(target, source, root, *has_target)
                .join("\n    or "),
            NoPose::OutOfSpan { span, stamp, .. } => self.clocks(*span, *stamp, offset),
        };
        let mut letters = next.chars();
        let capital = letters.next().unwrap_or_default().to_ascii_uppercase();
        format!("{}.\n    {capital}{}", why.finding(), letters.as_str())
    }

    fn ways_to_connect(
        &self,
        target: &str,
        source: &str,
        root: &str,
        has_target: bool,
    ) -> Vec<String> {
        if source.is_empty() {
            return vec![
                "the scans have no frame_id; give the lidar's own poses with --poses FILE.tum"
                    .into(),
            ];
        }
        let mount = |body: &str| format!("--static-tf \"{body} {root} X Y Z YAW PITCH ROLL\"");
        if self.trajectory.is_some() {
            let body = self.body_of(source).unwrap_or(root);
            return vec![
                format!("give the missing link with {}", mount(target)),
                format!("if the poses are those of {body}, say so with --pose-frame {body}"),
                "if they are in another frame, name it with --map-frame".into(),
            ];
        }
        if let Some(child) = BODY_FRAMES
            .into_iter()
            .find(|body| self.tree.links_of(body).any(|(parent, _)| parent == source))
        {
            return vec![format!(
                "the link from {source} to {child} is the wrong way round; give it as --static-tf \"{child} {source} X Y Z YAW PITCH ROLL\""
            )];
        }
        let moves = |frame: &&str| self.tree.links_of(frame).any(|(_, link)| link.has_moved);
        let mut ways = Vec::new();
        let is_moving = self.tree.lineage(source).iter().any(moves);
        let elsewhere = |frame: &&str| self.tree.root(frame) != root;
        let moving: Vec<_> = self
            .tree
            .frames()
            .filter(moves)
            .filter(elsewhere)
            .take(8)
            .collect();
        let named = BODY_FRAMES
            .into_iter()
            .find(|body| elsewhere(body) && self.tree.root(body) != *body);
        if is_moving {
            ways.push(format!("use --map-frame {root}"));
            ways.extend(
                has_target.then(|| format!("give the missing link with {}", mount(target))),
            );
        } else if let Some(body) = named.or(moving.first().copied()) {
            let top = self.tree.root(body);
            let frame = if self.tree.chain(target, body).is_some() {
                String::new()
            } else {
                format!(" --map-frame {top}")
            };
            let choice = match named {
                None if moving.len() > 1 => {
                    format!(" (the frames that move are {})", moving.join(", "))
                }
                _ => String::new(),
            };
            ways.push(format!(
                "say where {root} sits on the robot, as in {}{frame}{choice}",
                mount(body)
            ));
        }
        if let Some(topic) = self.names(Topic::has_poses).first() {
            ways.push(format!("take the poses from --pose-topic {topic}"));
        }
        if ways.is_empty() {
            ways.push("give the poses with --poses FILE.tum, for example from a SLAM run".into());
        }
        if !is_moving && moving.is_empty() {
            ways.push(format!("if the lidar stood still, use --map-frame {root}"));
        }
        ways
    }

    fn clocks(&self, poses: Option<(Stamp, Stamp)>, stamp: Stamp, offset: Stamp) -> String {
        let scans = self.lidars.iter().map(|lidar| lidar.span);
        let scans = scans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let original = stamp.saturating_sub(offset);
        let (from, to) = scans.unwrap_or((original, original));
        match poses {
            Some((first, last)) if first == last => {
                "a pose that never changes belongs on /tf_static; give it with --static-tf".into()
            }
            Some((first, last))
                if to.saturating_add(offset) < first || from.saturating_add(offset) > last =>
            {
                format!(
                    "the scans run from {:.3} to {:.3} s, so the two clocks do not overlap; one may be \
                 simulated time. If both began together, use --stamp-offset={:.3}",
                    seconds(from),
                    seconds(to),
                    seconds(first.saturating_sub(from))
                )
            }
            _ => "poses are never extrapolated".into(),
        }
    }
}
