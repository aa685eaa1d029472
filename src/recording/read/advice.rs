//! Why a recording gives no map, and what to type instead.

use super::contents::Contents;
use super::pose_source::PoseSource;
use crate::files::{flag, quoted, static_tf_value};
use crate::intake::{
    BODY_FRAMES, Cure, NoPose, Trajectory, Warning, capitalised, likely_sensor, nanoseconds,
    seconds,
};
use crate::mapping::Stamp;
use crate::recording::ReadOptions;
use crate::recording::bag::Topic;
use crate::settings::Settings;

/// Topics that were recorded together last equally long, to within these seconds.
const SAME_SPAN: f64 = 1.0;

/// A way to a map, in words and as flags with their values.
struct Way(String, Vec<(&'static str, String)>);

impl Way {
    fn map_frame(words: &str, frame: &str) -> Self {
        Self(
            format!("{words} {}", flag("map-frame", frame)),
            vec![("map-frame", frame.into())],
        )
    }

    fn refine(words: &str) -> Self {
        Self(format!("{words} --refine"), vec![("refine", String::new())])
    }

    /// With zeros for the user to replace.
    fn static_tf(words: &str, parent: &str, child: &str) -> Self {
        let zeros = static_tf_value(parent, child, "0 0 0 0 0 0");
        let value = static_tf_value(parent, child, "X Y Z YAW PITCH ROLL");
        let words = format!("{words} {}", flag("static-tf", &value));
        Self(words, vec![("static-tf", zeros)])
    }

    /// Both, one after the other.
    fn and(mut self, next: Self) -> Self {
        self.0 += &next.0;
        self.1.extend(next.1);
        self
    }

    fn pose_topic(topic: &str) -> Self {
        let words = format!("take the poses from {}", flag("pose-topic", topic));
        Self(words, vec![("pose-topic", topic.into())])
    }
}

impl Contents {
    pub(super) fn no_scans(&self) -> String {
        if let Some(topic) = self
            .topics
            .iter()
            .find(|topic| topic.count == 0 && (topic.has_scans() || topic.has_clouds()))
        {
            return format!(
                "has no scans: {} was recorded, but without a message. Either the lidar's driver \
                 was not running, or the recorder's QoS did not match it: drivers publish best \
                 effort, so record with --qos-profile-overrides-path and reliability best_effort",
                topic.name
            );
        }
        let describe = |topic: &Topic| match topic.count {
            0 => format!("{} ({}, no messages)", topic.name, topic.type_name),
            _ => format!("{} ({})", topic.name, topic.type_name),
        };
        let topics: Vec<_> = self.topics.iter().take(40).map(describe).collect();
        let has_clouds = (self.topics.iter()).any(|topic| topic.type_name.ends_with("/PointCloud"));
        format!(
            "has no scans: no LaserScan or MultiEchoLaserScan messages{}. {}. Its topics are: {}",
            if self.names(Topic::has_clouds).is_empty() {
                ", and no PointCloud2"
            } else {
                "; for its clouds, leave --scan-topic out"
            },
            if has_clouds {
                "Have the driver publish PointCloud2, and record that"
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

    pub(crate) fn no_pose_topic(&self, name: &str) -> String {
        let offered = self.names(Topic::has_poses);
        let next = match offered.first() {
            Some(first) => format!(
                "Its pose topics are: {}. Choose one, as in --pose-topic {}",
                offered.join(", "),
                quoted(first)
            ),
            None => "It has no such topic at all; leave --pose-topic out, or use --poses FILE.tum"
                .into(),
        };
        format!(
            "has no usable Odometry, PoseStamped or PoseWithCovarianceStamped message on {name}. {next}"
        )
    }

    /// The cause and the flags that would correct it. `offset` is the `stamp_offset` in force.
    pub(crate) fn explain(&self, why: &NoPose, offset: Stamp) -> String {
        let ways: Vec<_> = self
            .ways(why, offset)
            .into_iter()
            .map(|way| way.0)
            .collect();
        let next = capitalised(&ways.join("\n    or "));
        format!("{}.\n    {next}", why.finding())
    }

    /// The same for a recording that gives a map without those scans, so that flags can be tried.
    /// `dropped` says how many they are.
    pub(super) fn warning(&self, dropped: &str, why: &NoPose, offset: Stamp) -> Warning {
        let mut warning = Warning::from(format!("{dropped}: {}", why.finding()));
        warning.otherwise = "check the publisher of that link, and its clock".into();
        if let NoPose::OutOfSpan { stamp, .. } = why {
            warning.stamp = Some(stamp.saturating_sub(offset));
        }
        for Way(words, flags) in self.ways(why, offset) {
            let (setting, value) = match flags.first() {
                Some(("refine", _)) => ("refine", "true".into()),
                Some(("map-frame", frame)) => ("map_frame", frame.clone()),
                Some(("stamp-offset", seconds)) => ("stamp_offset", seconds.clone()),
                _ => {
                    warning.otherwise = words;
                    continue;
                }
            };
            warning.cures.push(Cure {
                setting,
                value,
                words,
            });
        }
        warning
    }

    /// Why the first lidar that would be mapped has no pose half-way through its scans.
    fn pose_problem(&self, settings: &Settings, options: &ReadOptions) -> Option<NoPose> {
        let lidar = *self.used_lidars(settings).first()?;
        let middle = lidar.span.0.midpoint(lidar.span.1);
        let stamp = middle.saturating_add(nanoseconds(settings.stamp_offset));
        let source = PoseSource::choose(self, settings, options);
        source.lidar_at(self, &lidar.first.frame, stamp).err()
    }

    /// A problem with the scan topics, and any that would come after it.
    pub(super) fn with_pose_problems(
        &self,
        problem: String,
        settings: &Settings,
        options: &ReadOptions,
    ) -> String {
        match self.pose_problem(settings, options) {
            Some(why) => {
                let why = self.explain(&why, nanoseconds(settings.stamp_offset));
                format!("{problem}\n  also: {why}")
            }
            None => problem,
        }
    }

    /// The flags that would give a map, each with its value.
    pub(super) fn remedy(
        &self,
        settings: &Settings,
        options: &ReadOptions,
    ) -> Vec<(&'static str, String)> {
        let mut flags = Vec::new();
        let first = self.used_lidars(settings).first().copied();
        let is_cloud = first.is_some_and(|lidar| lidar.first.cloud.is_some());
        if self.scan_topics(settings).is_err() {
            // A flag that is wrong cannot be corrected by one of the other kind.
            let (flag, other) = match is_cloud {
                true => ("cloud-topic", &settings.scan_topics),
                false => ("scan-topic", &settings.cloud_topics),
            };
            if !other.is_empty() {
                return flags;
            }
            flags.extend(first.map(|lidar| (flag, lidar.topic.clone())));
        }
        let world = first.filter(|_| is_cloud && settings.sensor_frame.is_empty());
        if let Some(sensor) = world.and_then(|lidar| likely_sensor(&lidar.first.frame, &self.tree))
        {
            flags.push(("sensor-frame", sensor.into()));
            return flags;
        }
        if let Some(why) = self.pose_problem(settings, options) {
            let ways = self.ways(&why, nanoseconds(settings.stamp_offset));
            match ways.into_iter().find(|way| !way.1.is_empty()) {
                Some(way) => flags.extend(way.1),
                None => flags.clear(),
            }
        }
        flags
    }

    /// The likeliest first.
    fn ways(&self, why: &NoPose, offset: Stamp) -> Vec<Way> {
        match why {
            NoPose::Unconnected { source, .. } if source.is_empty() => vec![
                Way::refine("the scans have no frame_id; find the poses from the scans with"),
                Way(
                    "give the lidar's own with --poses FILE.tum".into(),
                    Vec::new(),
                ),
            ],
            NoPose::Unconnected {
                target,
                source,
                root,
                ..
            } => match &self.trajectory {
                Some(trajectory) => self.ways_from_trajectory(trajectory, target, source, root),
                None => self.ways_from_tf(target, source, root, offset),
            },
            NoPose::OutOfSpan { link, span, stamp } => self.clocks(link, *span, *stamp, offset),
            NoPose::Gap { .. } => {
                let words = "check its publisher and its clock, or interpolate with a higher --max-pose-gap";
                vec![Way(words.into(), Vec::new())]
            }
        }
    }

    fn ways_from_trajectory(
        &self,
        poses: &Trajectory,
        target: &str,
        source: &str,
        root: &str,
    ) -> Vec<Way> {
        if source == poses.parent {
            return vec![Way::map_frame(
                "the poses are in another frame, so use",
                source,
            )];
        }
        let body = self.tree.usual_body(source).unwrap_or(root);
        vec![
            Way::static_tf(
                &format!("say where {root} sits on the robot, with"),
                target,
                root,
            ),
            Way(
                format!(
                    "if the poses are those of {body}, say so with {}",
                    flag("pose-frame", body)
                ),
                Vec::new(),
            ),
        ]
    }

    fn ways_from_tf(&self, target: &str, source: &str, root: &str, offset: Stamp) -> Vec<Way> {
        let hangs_from_lidar =
            |body: &&str| self.tree.links_of(body).any(|(parent, _)| parent == source);
        if let Some(body) = BODY_FRAMES.into_iter().find(hangs_from_lidar) {
            let words =
                format!("the link from {source} to {body} is the wrong way round; give it as");
            return vec![Way::static_tf(&words, body, source)];
        }
        let moves = |frame: &&str| self.tree.links_of(frame).any(|(_, link)| link.has_moved);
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
        let mut ways = Vec::new();
        let is_moving = self.tree.moves(source);
        if is_moving {
            ways.push(Way::map_frame("use", root));
            let link = || Way::static_tf("give the missing link with", target, root);
            ways.extend(self.tree.has_frame(target).then(link));
        } else if let Some(body) = named.or(moving.first().copied()) {
            let mut way = Way::static_tf(
                &format!("say where {root} sits on the robot, as in"),
                body,
                root,
            );
            if self.tree.chain(target, body).is_none() {
                way = way.and(Way::map_frame("", self.tree.root(body)));
            }
            if named.is_none() && moving.len() > 1 {
                way.0 += &format!(" (the frames that move are {})", moving.join(", "));
            }
            ways.push(match self.clock_offset(body, offset) {
                Some(Way(words, flags)) => way.and(Way(format!("\n    Also, {words}"), flags)),
                None => way,
            });
        }
        if let Some((topic, first)) = self.pose_topics.first() {
            let mut way = Way::pose_topic(topic);
            if !first.child.is_empty() && self.tree.chain(&first.child, source).is_none() {
                let mount = Way::static_tf(
                    &format!(", and say where {root} sits with"),
                    &first.child,
                    root,
                );
                way = way.and(mount);
            }
            ways.push(way);
        }
        if ways.is_empty() {
            ways.push(Way::refine("find the poses from the scans alone with"));
            ways.push(Way("give them with --poses FILE.tum".into(), Vec::new()));
        }
        if !is_moving && moving.is_empty() {
            ways.push(Way::map_frame("if the lidar stood still, use", root));
        }
        ways
    }

    /// The `stamp_offset` that the scans will need once they are joined to `body`, if any.
    fn clock_offset(&self, body: &str, offset: Stamp) -> Option<Way> {
        let (first, last) = self.lidars.first()?.span;
        let frame = self
            .tree
            .odometry_frame(body)
            .unwrap_or(self.tree.root(body));
        let stamp = first.midpoint(last).saturating_add(offset);
        let why = self.tree.lookup(frame, body, stamp).err()?;
        let is_of_clocks = matches!(why, NoPose::OutOfSpan { .. });
        let ways = is_of_clocks.then(|| self.ways(&why, offset))?;
        ways.into_iter().find(|way| !way.1.is_empty())
    }

    fn clocks(
        &self,
        link: &str,
        poses: Option<(Stamp, Stamp)>,
        stamp: Stamp,
        offset: Stamp,
    ) -> Vec<Way> {
        let scans = self.lidars.iter().map(|lidar| lidar.span);
        let scans = scans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let original = stamp.saturating_sub(offset);
        let (from, to) = scans.unwrap_or((original, original));
        let is_apart = |(first, last): (Stamp, Stamp)| {
            to.saturating_add(offset) < first || from.saturating_add(offset) > last
        };
        let is_shifted = |(first, last): (Stamp, Stamp)| {
            let shift =
                |pose: Stamp, scan| seconds(pose.saturating_sub(scan).saturating_sub(offset));
            let (start, end) = (shift(first, from), shift(last, to));
            (start - end).abs() < SAME_SPAN.min(start.abs() / 2.0)
        };
        let is_on_other_clock = |span| is_apart(span) || is_shifted(span);
        // Its stamps say nothing of the clock of the robot's motion, and are often dated ahead.
        let is_mount = self.tree.links().any(|(parent, child, own)| {
            !own.has_moved && self.tree.moves(parent) && link == format!("{parent} -> {child}")
        });
        // The frame below the link, if the scans' own clock moves the robot in it.
        let below = link
            .split_once(" -> ")
            .map(|(_, child)| child)
            .filter(|child| {
                self.lidars.iter().any(|lidar| {
                    let chain = self
                        .tree
                        .chain(child, &lidar.first.frame)
                        .unwrap_or_default();
                    let spans = || chain.iter().filter_map(|(_, _, link)| link.span());
                    spans().next().is_some()
                        && !spans().any(is_on_other_clock)
                        && !BODY_FRAMES.contains(child)
                })
            });
        let words = match (poses, below) {
            (Some((first, last)), _) if first == last || is_mount => {
                "a pose that never changes belongs on /tf_static; give it with --static-tf"
            }
            (Some(span), Some(frame)) if is_on_other_clock(span) => {
                let words = "only that link is on another clock, so leave it out with";
                return vec![
                    Way::map_frame(words, frame),
                    Way::refine("find the poses without that link with"),
                ];
            }
            (Some(span), None) if is_apart(span) => {
                let offset = format!("{:.3}", seconds(span.0.saturating_sub(from)));
                let words = format!(
                    "the scans run from {:.3} to {:.3} s, so the two clocks do not overlap; one may be \
                     simulated time. If both began together, use --stamp-offset={offset}",
                    seconds(from),
                    seconds(to),
                );
                return vec![Way(words, vec![("stamp-offset", offset)])];
            }
            (Some(span), None) if is_shifted(span) => {
                let middle = span.0.midpoint(span.1).saturating_sub(from.midpoint(to));
                let offset = format!("{:.3}", seconds(middle));
                let words = format!(
                    "scans and poses last equally long but begin and end apart, as on two clocks. Then all \
                     poses are wrong; use about --stamp-offset={offset}"
                );
                return vec![Way(words, vec![("stamp-offset", offset)])];
            }
            _ => "poses are never extrapolated, so check its publisher",
        };
        let without_link = below.map(|frame| Way::map_frame("leave that link out with", frame));
        [Way(words.into(), Vec::new())]
            .into_iter()
            .chain(without_link)
            .collect()
    }
}
