//! Notices first poses that all later ones contradict, as before a first GPS fix.

use std::collections::VecDeque;

use super::step::{self, Step};
use crate::grid::Pose;
use crate::intake::Dropped;
use crate::mapping::{PosedScan, Stamp};

/// A start of more scans than this counts, wherever the later ones are.
pub(crate) const LONGEST_FALSE_START: usize = 100;
/// It takes twice as many later scans to contradict a start, and at least this many.
const FEWEST_LATER: usize = 10;

type Verdict = Result<PosedScan, Dropped>;

/// Scans in a row, each near the one before.
#[derive(Clone, Copy)]
struct Run {
    last: (Stamp, Pose),
    scans: usize,
}

/// Passes verdicts on in order, once it is clear whether the first scans count.
#[derive(Default)]
pub(super) struct FirstPoses {
    /// Whether the first scans pass unjudged, so that a live map starts at once.
    pub trusts_first: bool,
    /// The stamp up to which the scans that have passed so have turned out to be wrong.
    pub retracted: Option<Stamp>,
    first: Option<Run>,
    later: Option<Run>,
    is_decided: bool,
    held: VecDeque<Verdict>,
}

impl FirstPoses {
    /// An infinite `max_jump` lets any start count.
    pub fn push(&mut self, verdict: Verdict, max_jump: f64) {
        let last = verdict
            .as_ref()
            .ok()
            .map(|posed| (posed.scan.stamp, posed.pose));
        self.held.push_back(verdict);
        let Some(last) = last else {
            self.is_decided |= self.held.len() > 10 * LONGEST_FALSE_START;
            return;
        };
        let follows =
            |pose: &Pose| Step::between(pose, &last.1).judge(max_jump) <= step::Verdict::Jump;
        let extended = |run: Option<Run>| match run {
            None => Some(Run { last, scans: 1 }),
            Some(run) if follows(&run.last.1) => Some(Run {
                last,
                scans: run.scans + 1,
            }),
            Some(_) => None,
        };
        match (self.later, extended(self.first), extended(self.later)) {
            _ if self.is_decided => {}
            (None, Some(first), _) => {
                (self.first, self.is_decided) = (Some(first), first.scans > LONGEST_FALSE_START);
            }
            (_, _, None) => self.is_decided = true,
            (_, _, Some(later)) => {
                self.later = Some(later);
                self.decide_if(|first| later.scans >= 2 * first);
            }
        }
    }

    /// Drops the first scans if enough later ones have come, given the number of the first.
    fn decide_if(&mut self, is_enough: impl Fn(usize) -> bool) {
        let (Some(first), Some(later)) = (self.first, self.later) else {
            return;
        };
        if self.is_decided || later.scans < FEWEST_LATER || !is_enough(first.scans) {
            return;
        }
        self.is_decided = true;
        if self.trusts_first {
            self.retracted = Some(first.last.0);
        } else {
            let scans = self.held.iter_mut().filter(|verdict| verdict.is_ok());
            scans
                .take(first.scans)
                .for_each(|scan| *scan = Err(Dropped::FalseStart(first.last.0)));
        }
    }

    /// `is_final` says that no more will come.
    pub fn pop(&mut self, is_final: bool) -> Option<Verdict> {
        let is_trusted = self.trusts_first && self.later.is_none();
        if is_final && !is_trusted {
            let later = self.later.map_or(0, |later| later.scans);
            self.decide_if(|first| later > first);
            self.is_decided = true;
        }
        (self.is_decided || is_trusted).then(|| self.held.pop_front())?
    }
}
