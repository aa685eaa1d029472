//! The thread of `refine` that closes loops and searches the base, however long that takes.

use std::sync::mpsc::{Receiver, Sender};

use crate::mapping::Mapper;
use crate::ros::node::lower_priority;
use crate::slam::live::{Guess, LiveGraph, Localiser, Placements};
use crate::slam::tracking::KeyScan;

pub(super) enum GraphJob {
    /// Starts a run of the tracker: its number, the map so far, and where on it the robot may be.
    Begin(u64, Box<Mapper>, Vec<Guess>),
    Key(KeyScan),
    Settle(Sender<Placements>),
}

/// The number of the run, and where its key scans are.
pub(super) type GraphReply = (u64, Placements);

pub(super) fn run(jobs: Receiver<GraphJob>, reply: impl Fn(GraphReply)) {
    lower_priority();
    // Loop search keeps to this thread, and leaves the other cores to the robot.
    let _pool = rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .use_current_thread()
        .build();
    let answer = |run, graph: &mut LiveGraph| graph.placements().map(|all| reply((run, all)));
    let (mut run, mut graph) = (0, LiveGraph::new(None, Vec::new()));
    while let Ok(first) = jobs.recv() {
        for job in [first].into_iter().chain(jobs.try_iter()) {
            match job {
                GraphJob::Begin(number, base, guesses) => {
                    (run, graph) = (number, LiveGraph::new(Localiser::new(base.view()), guesses));
                }
                GraphJob::Key(key) => {
                    graph.add(key);
                    if graph.unplaced().is_none() {
                        answer(run, &mut graph);
                    }
                }
                GraphJob::Settle(settled) => {
                    graph.settle();
                    let _ = graph.placements().map(|all| settled.send(all));
                }
            }
        }
        // Only the newest of the key scans that have piled up is looked for.
        if graph.unplaced().is_some() {
            graph.localise();
            answer(run, &mut graph);
        }
    }
}
