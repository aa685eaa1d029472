//! Scans that wait for their place on the map before they are drawn.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::intake::seconds;
use crate::mapping::Stamp;
use crate::ros::node::Log;
use crate::ros::server::{FusionThread, Redrawer, Reservation};
use crate::slam::kept_scans::{KeptScan, Placement};
use crate::slam::{Estimate, Input, Pose2, lifted, moved};

/// A scan whose place is unknown waits this long for it, among at most this many.
const HELD_FOR: Duration = Duration::from_secs(3);
const MOST_HELD: usize = 500;

struct Held {
    number: usize,
    input: Input,
    reservation: Reservation,
    estimate: Option<Estimate>,
    /// How many keyframes the back end must have taken to know of it.
    keyframes: usize,
    since: Instant,
}

#[derive(Default)]
pub(super) struct HeldScans(VecDeque<Held>);

impl HeldScans {
    pub fn hold(
        &mut self,
        number: usize,
        input: Input,
        reservation: Reservation,
        keyframes: usize,
    ) {
        self.0.push_back(Held {
            number,
            input,
            reservation,
            estimate: None,
            keyframes,
            since: Instant::now(),
        });
    }

    pub fn place(&mut self, estimate: Estimate) {
        if let Some(held) = self
            .0
            .iter_mut()
            .rev()
            .find(|held| held.number == estimate.scan)
        {
            held.estimate = Some(estimate);
        }
    }

    /// When the oldest has waited enough. `None` while the back end, which has taken `judged`
    /// keyframes, is still at work on it.
    pub fn due(&self, judged: usize) -> Option<Instant> {
        self.0.front()?.due(judged)
    }

    /// Hands on the scans whose place is known, and drops those that have waited enough. Without
    /// `judged`, none waits any longer.
    pub fn release(
        &mut self,
        judged: Option<usize>,
        is_deskewed: bool,
        (fusion, redrawer, log): (&FusionThread, &Redrawer, &Log),
    ) {
        let now = Instant::now();
        let is_overdue = |held: &&Held| {
            judged.is_none_or(|judged| held.due(judged).is_some_and(|due| due <= now))
        };
        // A scan that is lost for good must not hold up later ones.
        let placed = self.0.iter().rposition(|held| held.estimate.is_some());
        let count = (self.0.iter().take_while(is_overdue).count())
            .max(self.0.len().saturating_sub(MOST_HELD))
            .max(placed.map_or(0, |last| last + 1));
        fusion.progress().held = self.0.len() - count;
        let mut first_lost = None;
        for Held {
            input,
            reservation,
            estimate,
            ..
        } in self.0.drain(..count)
        {
            let Input {
                mut posed,
                base,
                stamp,
                ..
            } = input;
            let Some(estimate) = estimate else {
                first_lost.get_or_insert(stamp);
                fusion.cancel(reservation, "lost");
                continue;
            };
            if let Some(lost) = first_lost.take() {
                log.trouble("lost", describe_gap(lost, stamp));
            }
            estimate.place(&mut posed, &Pose2::identity(), is_deskewed);
            let scan = KeptScan {
                anchor: estimate.keyframe as i64,
                stamp,
                recorded: posed,
                body: moved(&base, &estimate.base),
                placement: Placement::Shifted(lifted(&estimate.correction)),
            };
            redrawer.fuse(scan, reservation);
        }
    }
}

impl Held {
    fn due(&self, judged: usize) -> Option<Instant> {
        (self.keyframes <= judged).then(|| self.since + HELD_FOR)
    }
}

fn describe_gap(lost: Stamp, found: Stamp) -> String {
    format!(
        "tracking was lost at {:.3} s and is back at {:.3} s, so the scans between are not drawn; \
         if that recurs, check the lidar's view and the odometry",
        seconds(lost),
        seconds(found)
    )
}
