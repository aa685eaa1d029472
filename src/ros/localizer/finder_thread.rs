//! The thread that ties the keyframes to the map, however long a search takes.

use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};

use crate::ros::node::lower_priority;
use crate::slam::{Disagreement, Finder, Finding, Job};

/// What some jobs have brought, and how many they were.
type Reply = (Finding, Vec<Disagreement>, usize);

pub(super) struct FinderThread {
    jobs: Sender<Job>,
    replies: Receiver<Reply>,
    /// The jobs that have not been answered yet.
    pub backlog: usize,
}

impl FinderThread {
    pub fn start(mut finder: Finder) -> std::io::Result<Self> {
        let ((jobs, inbox), (outbox, replies)) = (mpsc::channel(), mpsc::channel());
        std::thread::Builder::new().spawn(move || {
            lower_priority();
            while let Ok(first) = inbox.recv() {
                let jobs: Vec<Job> = [first].into_iter().chain(inbox.try_iter()).collect();
                let (count, finding) = (jobs.len(), finder.work(jobs));
                let _ = outbox.send((finding, finder.disagreements(), count));
            }
        })?;
        Ok(Self {
            jobs,
            replies,
            backlog: 0,
        })
    }

    pub fn send(&mut self, job: Job) {
        // A thread that has failed shows when the next reply is asked for.
        let _ = self.jobs.send(job);
        self.backlog += 1;
    }

    /// The next reply that has come. An error means that the thread has failed.
    pub fn take(&mut self) -> anyhow::Result<Option<(Finding, Vec<Disagreement>)>> {
        match self.replies.try_recv() {
            Ok((finding, disagreements, count)) => {
                self.backlog -= count;
                Ok(Some((finding, disagreements)))
            }
            Err(TryRecvError::Empty) => Ok(None),
            Err(TryRecvError::Disconnected) => {
                anyhow::bail!("the search has failed; its message is above")
            }
        }
    }
}
