//! Scans, tf and the clock in; posed scans to the engine, and every other scan counted.

use std::time::{Duration, Instant};

use super::rewind::{Suspects, Verdict, is_rewound};
use crate::mapping::{Scan, Stamp};
use crate::pose::{TfTree, Transform, Waiting, deskew_warning, frame_name, seconds};
use crate::ros::node::{Log, wall_time};
use crate::ros::server::{Config, Engine, is_past};

/// `/clock` may report a jump this many seconds after the stamps have shown it.
const CLOCK_LAG: f64 = 2.0;
/// Stamps further than this many seconds from the node's time are on another clock.
const OTHER_CLOCK: f64 = 86400.0;

pub(super) struct Poser {
    config: Config,
    engine: Engine,
    log: Log,
    tree: TfTree,
    waiting: Waiting,
    suspects: Suspects,
    started: Instant,
    /// The last stamp on each scan topic, and the frame of the last scan.
    last_stamps: Vec<Option<Stamp>>,
    lidar: Option<String>,
    clock: Option<Stamp>,
    /// When stamps showed a jump that `/clock` has yet to report.
    jumped_ahead_of_clock: Option<Instant>,
    pub is_paused: bool,
    pub transforms_ignored: u64,
    pub time_jumps: u64,
}

impl Poser {
    pub fn new(config: &Config, topics: usize, engine: Engine, log: Log) -> Self {
        let mut poser = Self {
            config: config.clone(),
            engine,
            log,
            tree: TfTree::live(config.1.tf_buffer_duration),
            waiting: Waiting::new(0, Duration::ZERO),
            suspects: Suspects::default(),
            started: Instant::now(),
            last_stamps: vec![None; topics],
            lidar: None,
            clock: None,
            jumped_ahead_of_clock: None,
            is_paused: false,
            transforms_ignored: 0,
            time_jumps: 0,
        };
        poser.reconfigure(config);
        poser
    }

    pub fn reconfigure(&mut self, config: &Config) {
        if config.1.use_sim_time != self.config.1.use_sim_time {
            self.start_over();
        }
        self.waiting.capacity = config.1.scan_queue;
        self.waiting.timeout = Duration::from_secs_f64(config.1.transform_timeout);
        self.config.clone_from(config);
    }

    /// The node's time.
    pub fn now(&self) -> Stamp {
        if self.config.1.use_sim_time {
            self.clock.unwrap_or(0)
        } else {
            wall_time()
        }
    }

    /// The number of scans without a pose yet.
    pub fn waiting(&self) -> usize {
        self.waiting.len() + self.suspects.scans.len()
    }

    pub fn on_clock(&mut self, now: Stamp) {
        let went_back = self.clock.replace(now).is_some_and(|before| now < before);
        if went_back
            && self.config.1.use_sim_time
            && is_past(self.jumped_ahead_of_clock.take(), CLOCK_LAG)
        {
            self.jump();
        }
    }

    pub fn on_transform(&mut self, transform: Transform, is_static: bool) {
        if !is_static {
            if self.is_suspect(&transform) {
                self.suspects.transforms.push(transform);
                return self.judge_suspects();
            }
            let stale = self.suspects.acquit(&transform);
            if stale > 0 {
                self.transforms_ignored += stale as u64;
                self.log.trouble("old_tf", format_args!(
                    "old transforms to {:.100} come between current ones and are ignored; check \
                     for a second publisher, and give every node the same use_sim_time",
                    transform.child
                ));
            }
        }
        self.insert(&transform, is_static);
    }

    /// Only a link that poses the scans can show that their time has jumped.
    fn is_suspect(&self, transform: &Transform) -> bool {
        let child = frame_name(&transform.child);
        let newest = self
            .tree
            .links_of(child)
            .filter_map(|(_, link)| Some(link.span()?.1))
            .max();
        let poses_scans = |lidar: &String| self.tree.lineage(lidar).contains(&child);
        newest.is_some_and(|newest| is_rewound(transform.stamp, newest))
            && self.lidar.as_ref().is_some_and(poses_scans)
    }

    fn insert(&mut self, transform: &Transform, is_static: bool) {
        if let Err(why) = self.tree.insert(transform, is_static) {
            self.transforms_ignored += 1;
            self.log
                .trouble("bad_tf", format_args!("{why}; check its publisher"));
        }
    }

    pub fn on_scan(&mut self, topic: usize, scan: Scan) {
        if self.is_paused {
            return self.engine.progress().dropped.count("paused", "");
        }
        if let Err(skip) = scan.check() {
            return self.engine.drop_scan(skip.cause(), skip);
        }
        if self.config.0.deskew
            && let Some(warning) = deskew_warning(&scan)
        {
            self.log.trouble("deskew", warning);
        }
        if self.last_stamps[topic].is_some_and(|last| is_rewound(scan.stamp, last)) {
            self.suspects.scans.push((topic, scan));
            return self.judge_suspects();
        }
        let stragglers: Vec<_> = self
            .suspects
            .scans
            .extract_if(.., |(held, _)| *held == topic)
            .collect();
        for (topic, scan) in stragglers.into_iter().chain([(topic, scan)]) {
            self.enqueue(topic, scan);
        }
    }

    fn enqueue(&mut self, topic: usize, scan: Scan) {
        self.last_stamps[topic] = Some(scan.stamp);
        self.lidar = Some(scan.frame.clone());
        self.waiting.push(scan, self.started.elapsed());
    }

    fn judge_suspects(&mut self) {
        match self.suspects.verdict(Instant::now()) {
            Some(Verdict::Jump) => {
                self.jumped_ahead_of_clock = Some(Instant::now());
                self.jump();
            }
            Some(Verdict::Stragglers) => self.release_suspects(),
            None => {}
        }
    }

    fn release_suspects(&mut self) {
        let suspects = std::mem::take(&mut self.suspects);
        suspects
            .transforms
            .iter()
            .for_each(|transform| self.insert(transform, false));
        suspects
            .scans
            .into_iter()
            .for_each(|(topic, scan)| self.enqueue(topic, scan));
    }

    fn jump(&mut self) {
        self.time_jumps += 1;
        self.log.trouble("jump", "time jumped back, so dynamic tf and waiting scans were cleared; the map and static tf stay");
        self.start_over();
    }

    fn start_over(&mut self) {
        self.flush("time_jump");
        self.tree.clear_dynamic();
        self.last_stamps.fill(None);
        self.release_suspects();
    }

    /// Passes on each scan whose fate is decided.
    pub fn advance(&mut self) {
        self.judge_suspects();
        while let Some(outcome) =
            self.waiting
                .pop(&self.tree, &self.config.0, self.started.elapsed())
        {
            match outcome {
                Ok(scan) => self.engine.fuse(scan, self.config.1.scan_queue),
                Err(dropped) => self.engine.drop_scan(dropped.cause(), dropped),
            }
        }
    }

    /// Empties the queue. Scans that have no pose yet are counted under `cause`.
    pub fn flush(&mut self, cause: &'static str) {
        while let Some(outcome) = self.waiting.pop(&self.tree, &self.config.0, Duration::MAX) {
            match outcome {
                Ok(scan) => self.engine.fuse(scan, self.config.1.scan_queue),
                Err(_) => self.engine.progress().dropped.count(cause, ""),
            }
        }
    }

    /// Warns of faults in the tf tree and of clocks that do not agree.
    pub fn check(&self) {
        let Some(lidar) = &self.lidar else {
            return;
        };
        let faults = self.tree.warnings(self.config.0.frame(), frame_name(lidar));
        if !faults.is_empty() {
            self.log.trouble("tree", faults.join("; "));
        }
        let stamp = self.last_stamps.iter().flatten().max();
        let apart = |now: Stamp| {
            stamp.is_some_and(|stamp| seconds(stamp.saturating_sub(now)).abs() > OTHER_CLOCK)
        };
        let advice = match (self.config.1.use_sim_time, self.clock) {
            (true, None) => {
                "use_sim_time is true, but nothing is published on /clock; play the bag with \
                 --clock, or set use_sim_time to false"
            }
            (true, Some(clock)) if apart(clock) && !apart(wall_time()) => {
                "the scans carry wall time, but this node runs on simulated time; give every node \
                 the same use_sim_time"
            }
            (false, Some(clock)) if apart(wall_time()) && !apart(clock) => {
                "the scans carry the simulated time of /clock, but this node runs on wall time; \
                 set use_sim_time to true"
            }
            _ => return,
        };
        self.log.trouble("clock", advice);
    }
}
