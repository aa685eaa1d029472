//! The intake of a running node: scans, tf and the clock in, as they come; each scan out exactly
//! once, posed or dropped. Times are durations since any fixed moment, on a steady clock.

mod clock_steps;
mod suspects;
#[cfg(test)]
mod tests;
mod waiting;

use std::collections::VecDeque;
use std::time::Duration;

use super::stamps::order::{Order, describe_stray, describe_unstamped};
use super::{Dropped, Findings, PoseChecks, Shell, TfTree, Transform};
use super::{Steps, Verdict, frame_name, nanoseconds};
use crate::grid::Pose;
use crate::mapping::{PosedScan, Scan, Stamp};
use crate::settings::Settings;
use crate::settings::node::NodeSettings;
use suspects::Suspects;
pub(crate) use waiting::Waiting;

const MOST_LIDARS: usize = 64;
/// A link that is found to pose a lidar is checked from this many samples back.
const LOOK_BACK: usize = 256;
/// A stamp of 0 is a real time while the poses are no further than this.
const JUST_BEGUN: Stamp = 2_000_000_000;
/// A leap is judged by the scans so far once none has been posed for this long.
const SILENCE: Duration = Duration::from_secs(2);

/// What has become of a scan.
#[derive(Debug)]
pub(crate) enum Outcome {
    Posed(PosedScan),
    Dropped(Dropped),
    /// It had no pose yet when the queue was emptied, for this cause.
    Flushed(&'static str),
    /// Retracts all earlier scans, which must leave the map.
    FalseStart(Dropped),
}

/// The scans of one topic in one frame.
struct Lidar {
    topic: String,
    frame: String,
    suspects: Suspects<Scan>,
}

/// A link that poses a lidar. No other can show that the scans' time has jumped.
struct PosingLink {
    /// Parent and child.
    frames: (String, String),
    lidar: String,
    suspects: Suspects<Transform>,
}

impl PosingLink {
    fn name(&self) -> String {
        format!("{} -> {}", self.frames.0, self.frames.1)
    }
}

pub(crate) struct LiveIntake {
    settings: Settings,
    pub tree: TfTree,
    waiting: Waiting,
    lidars: Vec<Lidar>,
    links: Vec<PosingLink>,
    /// The numbers of lidars and of the tree's links when `links` was last brought up to date.
    links_found_at: (usize, usize),
    pose_checks: PoseChecks,
    pub steps: Steps,
    /// When the last scan was posed.
    last_posed: Duration,
    /// The time on `/clock`.
    pub clock: Option<Stamp>,
    /// When stamps showed a jump that `/clock` has yet to report.
    jumped_ahead_of_clock: Option<Duration>,
    /// Both are for the node to take out.
    pub outcomes: VecDeque<Outcome>,
    pub findings: Findings,
    pub transforms_ignored: u64,
    pub time_jumps: u64,
}

impl LiveIntake {
    pub fn new(settings: &Settings, node: &NodeSettings) -> Self {
        let mut intake = Self {
            settings: settings.clone(),
            tree: TfTree::live(node.tf_buffer_duration),
            waiting: Waiting::new(0, Duration::ZERO),
            lidars: Vec::new(),
            links: Vec::new(),
            links_found_at: (0, 0),
            pose_checks: PoseChecks::default(),
            steps: Steps::live(),
            last_posed: Duration::ZERO,
            clock: None,
            jumped_ahead_of_clock: None,
            outcomes: VecDeque::new(),
            findings: Findings {
                shell: Shell::Node,
                ..Findings::default()
            },
            transforms_ignored: 0,
            time_jumps: 0,
        };
        intake.reconfigure(settings, node);
        intake
    }

    /// Scans are posed in `settings.map_frame`.
    pub fn reconfigure(&mut self, settings: &Settings, node: &NodeSettings) {
        self.waiting.capacity = node.scan_queue;
        self.waiting.timeout = Duration::from_secs_f64(node.transform_timeout);
        self.settings.clone_from(settings);
        self.links_found_at = (0, 0);
        PoseChecks::configure(&mut self.tree, settings);
    }

    /// The number of scans without an outcome yet.
    pub fn waiting(&self) -> usize {
        let suspects = self.lidars.iter().map(|lidar| lidar.suspects.len());
        self.waiting.len() + self.steps.len() + suspects.sum::<usize>()
    }

    /// The frame of the first lidar that has sent a scan.
    pub fn first_lidar(&self) -> Option<&str> {
        Some(&self.lidars.first()?.frame)
    }

    /// Forgets a link, whose place another is about to take.
    pub fn remove_link(&mut self, parent: &str, child: &str) {
        self.tree.remove_link(parent, child);
        self.links
            .retain(|link| link.frames.0 != parent || link.frames.1 != child);
        (self.pose_checks, self.links_found_at) = Default::default();
    }

    pub fn on_transform(&mut self, transform: Transform, is_static: bool, now: Duration) {
        let (parent, child) = (frame_name(&transform.parent), frame_name(&transform.child));
        let is_its = |link: &PosingLink| link.frames.0 == parent && link.frames.1 == child;
        let Some(index) = self.links.iter().position(is_its).filter(|_| !is_static) else {
            self.insert(&transform, is_static);
            return;
        };
        let link = &mut self.links[index];
        let Some(cleared) = link.suspects.offer(transform.stamp, transform, now) else {
            return self.judge_suspects(now);
        };
        if let Order::AfterStrays(strays) = cleared.order {
            let (name, (parent, child)) = (link.name(), &link.frames);
            for (_, stamp) in strays {
                self.transforms_ignored += 1;
                self.findings
                    .note("stray_tf", &name, || describe_stray(&name, stamp));
                if let Some(link) = self.tree.link_mut(parent, child) {
                    link.remove(stamp);
                }
            }
        }
        if cleared.are_stale {
            let name = link.name();
            self.transforms_ignored += cleared.late.len() as u64;
            self.findings.note("old_tf", &name, || {
                format!(
                    "old transforms of {name} come between current ones and are ignored; check for \
                     a second publisher, and give every node the same use_sim_time"
                )
            });
        }
        let late = cleared.late.iter().filter(|_| !cleared.are_stale);
        for transform in late.chain([&cleared.message]) {
            self.insert_posing(index, transform);
        }
    }

    fn insert(&mut self, transform: &Transform, is_static: bool) -> bool {
        let refusal = self.tree.insert(transform, is_static).err();
        if let Some(why) = &refusal {
            self.transforms_ignored += 1;
            self.findings
                .note("bad_tf", "", || format!("{why}; check its publisher"));
        }
        refusal.is_none()
    }

    fn insert_posing(&mut self, index: usize, transform: &Transform) {
        if self.insert(transform, false)
            && let Some(pose) = Pose::new(transform.translation, transform.rotation)
        {
            self.follow(index, (transform.stamp, pose));
        }
    }

    fn follow(&mut self, index: usize, sample: (Stamp, Pose)) {
        let Self {
            tree,
            settings,
            findings,
            ..
        } = self;
        let PosingLink { frames, lidar, .. } = &self.links[index];
        let ends = (settings.frame(), lidar.as_str());
        self.pose_checks
            .follow(tree, frames, sample, ends, settings, findings);
    }

    /// `angle_max` is that of the message.
    pub fn on_scan(&mut self, topic: &str, mut scan: Scan, angle_max: f32, now: Duration) {
        scan.frame = frame_name(&scan.frame).into();
        let message = (topic, &mut scan, Some(angle_max));
        if let Err(why) =
            self.steps
                .examine(message, &self.tree, &self.settings, &mut self.findings)
        {
            return self.drop_scan(why);
        }
        let index = self.lidar(topic, &scan.frame);
        self.find_links();
        if scan.stamp == 0 {
            if let Some(latest) = self
                .tree
                .latest(&scan.frame)
                .filter(|latest| *latest > JUST_BEGUN)
            {
                scan.stamp = latest.saturating_sub(nanoseconds(self.settings.stamp_offset));
                self.findings
                    .note("unstamped", topic, || describe_unstamped(topic));
            }
            return self.enqueue(scan, now);
        }
        let Some(cleared) = self.lidars[index].suspects.offer(scan.stamp, scan, now) else {
            return self.judge_suspects(now);
        };
        let scan = cleared.message;
        cleared
            .late
            .into_iter()
            .for_each(|late| self.enqueue(late, now));
        match cleared.order {
            Order::Frozen if self.tree.moves(&scan.frame) => {
                return self.drop_scan(Dropped::FrozenStamp(topic.into(), scan.stamp));
            }
            Order::AfterStrays(strays) => {
                for (_, stamp) in strays {
                    if self.waiting.remove(&scan.frame, stamp) {
                        self.drop_scan(Dropped::StrayStamp(topic.into(), stamp));
                    }
                }
            }
            _ => {}
        }
        self.enqueue(scan, now);
    }

    /// The index of a lidar, which is added if it is new.
    fn lidar(&mut self, topic: &str, frame: &str) -> usize {
        let is_it = |lidar: &Lidar| lidar.topic == topic && lidar.frame == frame;
        self.lidars.iter().position(is_it).unwrap_or_else(|| {
            if self.lidars.len() == MOST_LIDARS {
                let held = self.lidars.remove(0).suspects.release();
                self.outcomes
                    .extend(held.iter().map(|_| Outcome::Flushed("time_jump")));
                self.links_found_at = (0, 0);
            }
            self.lidars.push(Lidar {
                topic: topic.into(),
                frame: frame.into(),
                suspects: Suspects::after([]),
            });
            self.lidars.len() - 1
        })
    }

    /// Adds the links that have come to pose a lidar.
    fn find_links(&mut self) {
        let sizes = (self.lidars.len(), self.tree.link_count());
        if std::mem::replace(&mut self.links_found_at, sizes) == sizes {
            return;
        }
        let lidars: Vec<_> = self
            .lidars
            .iter()
            .map(|lidar| lidar.frame.clone())
            .collect();
        self.links.retain(|link| lidars.contains(&link.lidar));
        for lidar in lidars {
            for frames in PoseChecks::links(&self.tree, self.settings.frame(), &lidar) {
                let is_new = self.links.iter().all(|link| link.frames != frames);
                let Some(link) = self.tree.link_mut(&frames.0, &frames.1).filter(|_| is_new) else {
                    continue;
                };
                let recent = link.samples.len().saturating_sub(LOOK_BACK);
                let recent: Vec<_> = link.samples.range(recent..).copied().collect();
                let suspects = Suspects::after(recent.iter().map(|(stamp, _)| *stamp));
                self.links.push(PosingLink {
                    frames,
                    lidar: lidar.clone(),
                    suspects,
                });
                recent
                    .into_iter()
                    .for_each(|sample| self.follow(self.links.len() - 1, sample));
            }
        }
    }

    fn enqueue(&mut self, scan: Scan, now: Duration) {
        let offset = nanoseconds(self.settings.stamp_offset);
        self.tree.scans_until = Some(scan.stamp.saturating_add(offset));
        self.waiting.push(scan, now);
    }

    fn drop_scan(&mut self, why: Dropped) {
        self.outcomes.push_back(Outcome::Dropped(why));
    }

    /// Gives an outcome to each scan whose fate is decided.
    pub fn advance(&mut self, now: Duration) {
        // The scans may have come before their links.
        self.find_links();
        self.judge_suspects(now);
        self.pass_on(now, Outcome::Dropped);
    }

    /// Empties the queue. Scans that have no pose yet are counted under `cause`.
    pub fn flush(&mut self, cause: &'static str) {
        self.pass_on(Duration::MAX, |_| Outcome::Flushed(cause));
    }

    fn pass_on(&mut self, now: Duration, on_drop: impl Fn(Dropped) -> Outcome) {
        let offset = nanoseconds(self.settings.stamp_offset);
        let doubtful_after = self.pose_checks.doubtful_after();
        self.waiting.doubtful_after = doubtful_after.map(|stamp| stamp.saturating_sub(offset));
        while let Some(located) = self.waiting.pop(&self.tree, &self.settings, now) {
            let Self {
                tree,
                settings,
                findings,
                ..
            } = self;
            let frame = settings.frame();
            let world_at = |world: &str, stamp| tree.lookup(frame, world, stamp);
            let push = |posed| {
                self.steps
                    .push(posed, (tree, frame), world_at, settings, findings)
            };
            match located.and_then(push) {
                Ok(()) => self.last_posed = now,
                Err(why) => self.outcomes.push_back(on_drop(why)),
            }
            self.take_verdicts(false, &on_drop);
        }
        if now == Duration::MAX || now.saturating_sub(self.last_posed) > SILENCE {
            self.take_verdicts(true, &on_drop);
        }
    }

    fn take_verdicts(&mut self, is_final: bool, on_drop: &impl Fn(Dropped) -> Outcome) {
        while let Some((false_start, verdict)) = self.steps.pop(&self.settings, is_final) {
            self.outcomes.extend(false_start.map(Outcome::FalseStart));
            self.outcomes.extend(match verdict {
                Verdict::Fit(posed) => Some(Outcome::Posed(posed)),
                Verdict::Dropped(why) => Some(on_drop(why)),
                Verdict::Witness => None,
            });
        }
    }

    /// Notes the lasting faults of the tf tree. Call it about once a second.
    pub fn inspect(&mut self) {
        for lidar in &self.lidars {
            let frame = self.settings.frame();
            PoseChecks::inspect(&mut self.tree, frame, &lidar.frame, &mut self.findings);
        }
    }
}
