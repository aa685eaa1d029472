//! The thread that ties the keyframes to the map, however long a search takes.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::ros::node::lower_priority;
use crate::slam::{Disagreement, Finder, Finding, Job};

/// The disagreements are collected this long after a job, which is about as often as they are shown.
const COLLECTION_DELAY: Duration = Duration::from_millis(500);

pub(super) struct FinderThread {
    jobs: Sender<Job>,
    /// What some jobs have brought, and how many they were.
    replies: Receiver<(Finding, usize)>,
    disagreements: Arc<Mutex<Vec<Disagreement>>>,
    /// The jobs that have not been answered yet.
    pub backlog: usize,
}

impl FinderThread {
    pub fn start(mut finder: Finder) -> std::io::Result<Self> {
        let ((jobs, inbox), (outbox, replies)) = (mpsc::channel(), mpsc::channel());
        let disagreements = Arc::<Mutex<_>>::default();
        let collected = Arc::clone(&disagreements);
        std::thread::Builder::new().spawn(move || {
            lower_priority();
            let mut due: Option<Instant> = None;
            loop {
                match inbox.recv_timeout(due.map_or(Duration::MAX, |at| at - Instant::now())) {
                    Ok(first) => {
                        let jobs: Vec<Job> = [first].into_iter().chain(inbox.try_iter()).collect();
                        let (count, finding) = (jobs.len(), finder.work(jobs));
                        let _ = outbox.send((finding, count));
                        due.get_or_insert(Instant::now() + COLLECTION_DELAY);
                    }
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return,
                }
                if due.take_if(|at| *at <= Instant::now()).is_some() {
                    *collected.lock() = finder.disagreements();
                }
            }
        })?;
        Ok(Self {
            jobs,
            replies,
            disagreements,
            backlog: 0,
        })
    }

    pub fn send(&mut self, job: Job) {
        // A thread that has failed shows when the next reply is asked for.
        let _ = self.jobs.send(job);
        self.backlog += 1;
    }

    /// The next reply that has come. An error means that the thread has failed.
    pub fn take(&mut self) -> anyhow::Result<Option<Finding>> {
        match self.replies.try_recv() {
            Ok((finding, count)) => {
                self.backlog -= count;
                Ok(Some(finding))
            }
            Err(TryRecvError::Empty) => Ok(None),
            Err(TryRecvError::Disconnected) => {
                anyhow::bail!("the search has failed; its message is above")
            }
        }
    }

    /// Where the world had stopped matching the map a moment ago.
    pub fn disagreements(&self) -> Vec<Disagreement> {
        self.disagreements.lock().clone()
    }
}
