//! The steps that every scan takes, from a recording or from a topic, in their one order.
//!
//! 1. [`Steps::examine`] refuses what no pose could make sense of, and corrects the ranges.
//! 2. The caller finds the scan's pose with [`locate`](super::locate), as soon as it can.
//! 3. [`Steps::push`] finds the floor. That reduces a cloud, so the gate can hold a hundred.
//! 4. [`Steps::pop`] judges the pose by those around it, and then by its storey.

use std::collections::VecDeque;

use super::floor::{Storeys, check_frame};
use super::scan_checks::ScanChecks;
use super::{Dropped, Findings, Floor, Gate, NoPose, TfTree, nanoseconds};
use crate::grid::Pose;
use crate::mapping::{PosedScan, Scan, Stamp};
use crate::settings::Settings;

/// What has become of a scan that was pushed.
#[derive(Debug)]
pub(crate) enum Verdict {
    Fit(PosedScan),
    Dropped(Dropped),
    /// It was pushed only to judge others by.
    Witness,
}

#[derive(Default)]
pub(crate) struct Steps {
    scan_checks: ScanChecks,
    pub floor: Floor,
    /// True for a source whose poses have no heights, in which no floor is looked for.
    lacks_heights: bool,
    gate: Gate,
    /// For each scan in the gate, whether it is a witness.
    are_witnesses: VecDeque<bool>,
    storeys: Storeys,
}

impl Steps {
    /// Steps that let the first scans pass unjudged, so that a live map starts at once.
    pub fn live() -> Self {
        Self {
            gate: Gate::live(),
            ..Self::default()
        }
    }

    /// Steps for a recording, all of whose scans are judged.
    pub fn recorded(has_heights: bool) -> Self {
        Self {
            lacks_heights: !has_heights,
            ..Self::default()
        }
    }

    /// `angle_max` is that of the message, if it has one.
    pub fn examine(
        &mut self,
        (topic, scan, angle_max): (&str, &mut Scan, Option<f32>),
        tree: &TfTree,
        settings: &Settings,
        findings: &mut Findings,
    ) -> Result<(), Dropped> {
        Self::screen(scan, tree, settings, findings)?;
        self.scan_checks
            .examine(topic, scan, angle_max, settings, findings);
        Ok(())
    }

    /// Only the refusals of [`examine`](Self::examine), which is all that a witness needs.
    pub fn screen(
        scan: &Scan,
        tree: &TfTree,
        settings: &Settings,
        findings: &Findings,
    ) -> Result<(), Dropped> {
        scan.check().map_err(Dropped::Skip)?;
        check_frame(scan, tree, settings, findings.shell)
    }

    /// Takes a scan that is posed in `map_frame`. `world_at` gives another frame in that one.
    pub fn push(
        &mut self,
        mut posed: PosedScan,
        (tree, map_frame): (&TfTree, &str),
        world_at: impl Fn(&str, Stamp) -> Result<Pose, NoPose>,
        settings: &Settings,
        findings: &mut Findings,
    ) -> Result<(), Dropped> {
        if !self.lacks_heights {
            let stamp = (posed.scan.stamp).saturating_add(nanoseconds(settings.stamp_offset));
            let world_at = |world: &str| world_at(world, stamp);
            posed =
                (self.floor).complete(posed, (tree, map_frame), world_at, settings, findings)?;
        }
        self.gate.push(posed);
        self.are_witnesses.push_back(false);
        Ok(())
    }

    /// Takes a scan that is not to be mapped, so that a part of a recording is judged as the whole is.
    pub fn push_witness(&mut self, mut posed: PosedScan) {
        posed.scan.cloud = None;
        self.gate.push(posed);
        self.are_witnesses.push_back(true);
    }

    /// The number of scans that were pushed and have no verdict yet.
    pub fn len(&self) -> usize {
        self.are_witnesses.len()
    }

    /// The verdict on the oldest scan, once there is one, and before it the fault that retracts all
    /// earlier scans of a live run, if there is one. `is_final` says that no more will come.
    pub fn pop(
        &mut self,
        settings: &Settings,
        is_final: bool,
    ) -> Option<(Option<Dropped>, Verdict)> {
        let judged = self.gate.pop(settings.max_jump, is_final)?;
        let false_start = self.gate.take_false_start();
        if false_start.is_some() {
            (self.floor, self.storeys) = Default::default();
        }
        if self.are_witnesses.pop_front() == Some(true) {
            return Some((false_start, Verdict::Witness));
        }
        // The mapper refuses a tilted scan, so it must not mark a storey. Its pose still tells a
        // node where the robot is.
        let judged = judged.and_then(|posed| match posed.is_too_tilted(settings) {
            true => Ok(posed),
            false => self.storeys.check(posed, settings.max_climb),
        });
        Some((
            false_start,
            judged.map_or_else(Verdict::Dropped, Verdict::Fit),
        ))
    }

    /// Takes the robot's present storey as that of a new map.
    pub fn forget_storeys(&mut self) {
        self.storeys = Storeys::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The cause of each verdict that is ready after pushing lidars at these x, z and pitch.
    fn causes(steps: &mut Steps, poses: &[[f64; 3]], is_final: bool) -> Vec<&'static str> {
        let (tree, settings) = (TfTree::default(), Settings::default());
        for &[x, z, pitch] in poses {
            let pose = Pose::from_euler([x, 0.0, z], 0.0, pitch, 0.0);
            let posed = Scan::new(0.0, 0.1, vec![1.0; 5]).at(pose);
            let (world_at, findings) = (|_: &str, _| Ok(pose), &mut Findings::default());
            (steps.push(posed, (&tree, "map"), world_at, &settings, findings)).unwrap();
        }
        let cause = |(_, verdict)| match verdict {
            Verdict::Dropped(why) => why.cause(),
            _ => "fit",
        };
        std::iter::from_fn(|| steps.pop(&settings, is_final))
            .map(cause)
            .collect()
    }

    #[test]
    fn a_live_leap_is_held_until_it_can_be_judged() {
        let mut steps = Steps::live();
        let poses = [0.0, 900.0, 1.0].map(|x| [x, 0.0, 0.0]);
        assert_eq!(causes(&mut steps, &poses, false), ["fit"]);
        assert_eq!(steps.len(), 2);
        assert_eq!(causes(&mut steps, &[], true), ["absurd_pose", "fit"]);
    }

    #[test]
    fn a_tilted_start_marks_no_storey_live_or_recorded() {
        let poses = [
            [0.0, 3.0, 0.8],
            [0.3, 0.0, 0.0],
            [0.6, 0.0, 0.0],
            [0.9, 3.0, 0.0],
        ];
        for mut steps in [Steps::live(), Steps::recorded(true)] {
            let expected = ["fit", "fit", "fit", "other_storey"];
            assert_eq!(causes(&mut steps, &poses, true), expected);
        }
    }
}
