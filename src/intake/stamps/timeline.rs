//! Puts a recording whose clock misbehaves on one rising time.
//!
//! A first pass [`observe`](Timeline::observe)s the stamps of every lidar and link. Where a lidar's
//! clock and the poses' step back together, all that follows is moved to after what came before,
//! so each scan meets the poses of its own run. Further passes [`restamp`](Timeline::restamp).

use std::collections::{BTreeMap, VecDeque};

use super::order::{Order, StampOrder, Step, describe_stray, describe_unstamped};
use crate::intake::{Dropped, Findings};
use crate::mapping::Stamp;

const SECOND: Stamp = 1_000_000_000;
/// Two streams step back together if their stamps before and after are this near.
const TOGETHER: u64 = 2 * SECOND as u64;
/// The time that is put between two runs. Poses may reach a quarter of it beyond their run's scans.
const PAUSE: Stamp = 4 * SECOND;
/// A stream with a greater share of stamps out of order was not recorded in order of time.
const SHUFFLED: f64 = 0.3;
const MOST_STREAMS: usize = 20_000;

/// A topic and its frame, or a parent and its child.
type Name<'a> = (&'a str, &'a str);

#[derive(Clone, Debug, Default)]
struct Stream {
    is_lidar: bool,
    order: StampOrder,
    /// The number of stamps other than 0, the first and the last, and how many were out of order.
    count: u64,
    ends: (Stamp, Stamp),
    disordered: u64,
    /// The number of messages in the recording before its first, and before each step.
    position: u64,
    steps: Vec<(Step, u64)>,
    /// The scans or poses to leave out, by index.
    faulty: BTreeMap<u64, Dropped>,
    /// The number of scans stamped 0, and the time of the latest pose at each.
    zeros: u64,
    latest_poses: VecDeque<Option<Stamp>>,
    /// For each of the recording's steps, the index of this stream's first stamp after it.
    step_indices: Vec<Option<u64>>,
    /// While restamping: the stamps and the steps so far, and the time that is added.
    progress: (u64, usize, Stamp),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Timeline {
    streams: BTreeMap<String, BTreeMap<String, Stream>>,
    stream_count: usize,
    messages: u64,
    /// The steps at which time is moved on.
    steps: Vec<Step>,
}

impl Timeline {
    fn stream(&self, (a, b): Name) -> Option<&Stream> {
        self.streams.get(a)?.get(b)
    }

    fn streams(&self) -> impl Iterator<Item = &Stream> {
        self.streams.values().flat_map(BTreeMap::values)
    }

    /// Takes the next stamp of a lidar, or else of a link or a pose topic.
    pub fn observe(&mut self, name @ (a, b): Name, stamp: Stamp, is_lidar: bool) {
        let position = self.messages;
        self.messages += 1;
        if self.stream(name).is_none() && self.stream_count < MOST_STREAMS {
            self.stream_count += 1;
            let stream = Stream {
                is_lidar,
                position,
                ..Stream::default()
            };
            self.streams
                .entry(a.into())
                .or_default()
                .insert(b.into(), stream);
        }
        let Some(stream) = self
            .streams
            .get_mut(a)
            .and_then(|streams| streams.get_mut(b))
        else {
            return;
        };
        if stamp == 0 {
            stream.zeros += u64::from(is_lidar);
            return;
        }
        stream.disordered += u64::from(stream.count > 0 && stamp < stream.ends.1);
        stream.ends = (
            if stream.count == 0 {
                stamp
            } else {
                stream.ends.0
            },
            stamp,
        );
        match stream.order.judge(stamp) {
            Order::SteppedBack(step) => stream.steps.push((step, position)),
            Order::AfterStrays(strays) => {
                let fault = |(index, stamp)| (index, Dropped::StrayStamp(a.into(), stamp));
                stream.faulty.extend(strays.into_iter().map(fault));
            }
            Order::Frozen if is_lidar => {
                stream
                    .faulty
                    .insert(stream.count, Dropped::FrozenStamp(a.into(), stamp));
            }
            _ => {}
        }
        stream.count += 1;
    }

    /// Decides what to correct, once all stamps are observed. False if nothing.
    pub fn plan(&mut self, robot_moves: bool) -> bool {
        for stream in self.streams.values_mut().flat_map(BTreeMap::values_mut) {
            if stream.disordered as f64 > SHUFFLED * stream.count as f64 {
                (stream.steps, stream.faulty) = Default::default();
            }
            stream
                .faulty
                .retain(|_, fault| robot_moves || !matches!(fault, Dropped::FrozenStamp(..)));
            // A simulation may begin at 0.
            if stream.zeros == 1 && (1..2 * SECOND).contains(&stream.ends.0) {
                stream.zeros = 0;
            }
        }
        let steps = self.shared_steps();
        for stream in self.streams.values_mut().flat_map(BTreeMap::values_mut) {
            stream.step_indices = stream.matching(&steps);
            for (index, (_, position)) in stream.step_indices.iter_mut().zip(&steps) {
                *index = index.or((stream.position > *position).then_some(0));
            }
        }
        self.steps = steps.into_iter().map(|(step, _)| step).collect();
        let is_faulty = |stream: &Stream| stream.zeros > 0 || !stream.faulty.is_empty();
        !self.steps.is_empty() || self.streams().any(is_faulty)
    }

    /// The steps of the busiest lidar that some poses share, if its runs overlap in time.
    fn shared_steps(&self) -> Vec<(Step, u64)> {
        let lidars = self
            .streams()
            .filter(|stream| stream.is_lidar && !stream.steps.is_empty());
        let Some(lidar) = lidars.max_by_key(|stream| stream.count) else {
            return Vec::new();
        };
        let steps = || lidar.steps.iter().map(|(step, _)| step);
        let starts = [lidar.ends.0]
            .into_iter()
            .chain(steps().map(|step| step.to));
        let mut runs: Vec<_> = starts
            .zip(steps().map(|step| step.from).chain([lidar.ends.1]))
            .collect();
        runs.sort_unstable();
        let overlaps = runs.windows(2).any(|pair| pair[1].0 <= pair[0].1);
        let mut is_shared = vec![false; lidar.steps.len()];
        for poses in self.streams().filter(|stream| overlaps && !stream.is_lidar) {
            for (is_shared, index) in is_shared.iter_mut().zip(poses.matching(&lidar.steps)) {
                *is_shared |= index.is_some();
            }
        }
        let shared = lidar.steps.iter().zip(is_shared);
        shared
            .filter_map(|(step, is_shared)| is_shared.then_some(*step))
            .collect()
    }

    /// The stamp that the stream's next message should have, or why it is left out. `None` for a
    /// pose from beyond its run.
    ///
    /// A scan stamped 0 gets `latest_pose`, which is remembered for a [`rewound`](Self::rewound)
    /// timeline.
    pub fn restamp(
        &mut self,
        (a, b): Name,
        stamp: Stamp,
        latest_pose: Option<&dyn Fn() -> Option<Stamp>>,
    ) -> Result<Option<Stamp>, Dropped> {
        let Some(stream) = self
            .streams
            .get_mut(a)
            .and_then(|streams| streams.get_mut(b))
        else {
            return Ok(Some(stamp));
        };
        if stamp == 0 {
            let latest = match latest_pose {
                _ if stream.zeros == 0 => None,
                Some(latest) => {
                    stream.latest_poses.push_back(latest());
                    stream.latest_poses.back().copied()
                }
                None => stream.latest_poses.pop_front(),
            };
            return Ok(Some(latest.flatten().unwrap_or(0)));
        }
        let (count, run, shift) = &mut stream.progress;
        let index = std::mem::replace(count, *count + 1);
        if let Some(fault) = stream.faulty.get(&index) {
            return Err(fault.clone());
        }
        // A stream too slow to show a step has passed it once it is beyond its time.
        while let Some(step) = self.steps.get(*run)
            && stream.step_indices[*run].map_or(stamp > step.from, |first| index >= first)
        {
            *shift = shift.saturating_add(step.from.saturating_sub(step.to).saturating_add(PAUSE));
            *run += 1;
        }
        let start = run
            .checked_sub(1)
            .map_or(Stamp::MIN, |before| self.steps[before].to);
        let end = self.steps.get(*run).map_or(Stamp::MAX, |step| step.from);
        let reach = start.saturating_sub(PAUSE / 4)..=end.saturating_add(PAUSE / 4);
        Ok((stream.is_lidar || reach.contains(&stamp)).then(|| stamp.saturating_add(*shift)))
    }

    /// A copy for another pass from the start.
    pub fn rewound(&self) -> Self {
        let mut copy = self.clone();
        for stream in copy.streams.values_mut().flat_map(BTreeMap::values_mut) {
            stream.progress = Default::default();
        }
        copy
    }

    /// Notes what is wrong with the stamps of one stream, which the user knows as `label`.
    pub fn report(&self, name: Name, label: &str, findings: &mut Findings) {
        let Some(stream) = self.stream(name) else {
            return;
        };
        let is_shared = |step: &Step| stream.step_indices.contains(&Some(step.index));
        let steps = || stream.steps.iter().map(|(step, _)| step);
        if let Some(step) = steps().find(|step| !is_shared(step)) {
            step.note_alone(label, findings);
        }
        if let Some(step) = steps().find(|step| stream.is_lidar && is_shared(step)) {
            findings.note("clock_steps_back", "", || {
                format!(
                    "{}, and so do the poses' ({} such steps in all). Each scan gets the poses of \
                     its own run, and later stamps are moved forward",
                    step.describe(label),
                    self.steps.len()
                )
            });
        }
        if stream.zeros > 0 && stream.latest_poses.iter().any(Option::is_some) {
            findings.note("unstamped", label, || describe_unstamped(label));
        }
        if let Some(Dropped::StrayStamp(_, stamp)) = stream.faulty.values().next()
            && !stream.is_lidar
        {
            findings.note("stray_tf", label, || describe_stray(label, *stamp));
        }
    }
}

impl Stream {
    /// For each of `steps`, the index at which this stream takes the same step, if it does.
    fn matching(&self, steps: &[(Step, u64)]) -> Vec<Option<u64>> {
        let mut rest = &self.steps[..];
        let find = |(step, _): &(Step, u64)| {
            let is_same = |(own, _): &(Step, u64)| {
                own.from.abs_diff(step.from).max(own.to.abs_diff(step.to)) <= TOGETHER
            };
            let found = rest.iter().position(is_same)?;
            let (own, _) = rest[found];
            rest = &rest[found + 1..];
            Some(own.index)
        };
        steps.iter().map(find).collect()
    }
}
