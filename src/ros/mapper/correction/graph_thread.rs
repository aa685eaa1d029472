//! The thread of `refine` that runs the back end, however long a loop or a search takes.

use std::sync::mpsc::{Receiver, Sender};

use crate::mapping::Mapper;
use crate::ros::node::{Log, lower_priority};
use crate::slam::site::DriveGraph;
use crate::slam::{BackEnd, Delivery, FixedMap, LIVE_ADJUSTMENT, Pose2, Start, Update};

pub(super) enum GraphJob {
    /// Starts a run of the SLAM: its number, the map so far, and where on it the robot may be.
    Begin(u64, Box<Mapper>, Box<Start>),
    Keyframe(Box<Delivery>),
    Settle(Sender<Update>),
    /// Asks for the graph. If the flag is set, the run ends and its poses without ties are wanted too.
    Export(bool, Sender<(DriveGraph, Vec<Pose2>)>),
}

/// The number of the run, and what its back end has found.
pub(super) type GraphReply = (u64, Box<Update>);

pub(super) fn run(jobs: Receiver<GraphJob>, reply: impl Fn(GraphReply), log: &Log) {
    lower_priority();
    let (mut run, mut back_end) = (0, BackEnd::new(None));
    while let Ok(first) = jobs.recv() {
        for job in [first].into_iter().chain(jobs.try_iter()) {
            match job {
                GraphJob::Begin(number, base, start) => {
                    let map = base.bounds().map(|_| FixedMap::of_view(base.view()));
                    let fault = map.as_ref().and_then(|map| map.as_ref().err());
                    log.outcome(
                        "base",
                        &fault.map_or(Ok(()), |error| Err(format!("the saved map {error}"))),
                    );
                    (run, back_end) = (
                        number,
                        BackEnd::new(map.map(|map| start.on(map.unwrap_or_default()))),
                    );
                }
                GraphJob::Keyframe(delivery) => {
                    back_end.add(*delivery);
                    if back_end.unplaced().is_none() {
                        reply((run, back_end.update().into()));
                    }
                }
                GraphJob::Settle(settled) => {
                    back_end.settle();
                    back_end.adjust_by(LIVE_ADJUSTMENT);
                    let _ = settled.send(back_end.update());
                }
                GraphJob::Export(is_untied, exported) => {
                    let graph = DriveGraph::of(&back_end, &Pose2::identity());
                    let mut untied = graph.poses.clone();
                    if is_untied {
                        back_end.untie();
                        back_end.adjust_by(LIVE_ADJUSTMENT);
                        untied = DriveGraph::of(&back_end, &Pose2::identity()).poses;
                    }
                    let _ = exported.send((graph, untied));
                }
            }
        }
        // Only the newest of the keyframes that have piled up is looked for.
        if back_end.unplaced().is_some() {
            back_end.localise();
            reply((run, back_end.update().into()));
        }
    }
}
