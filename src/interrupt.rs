//! Stopping long work early, for a caller that outlives it, such as a Python interpreter.
//!
//! The work unwinds from its next [`checkpoint`], so no function has to pass the request on. Files
//! are written without checkpoints, so a save is either completed or not begun.

use std::cell::OnceCell;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

thread_local! {
    static OBEYED: OnceCell<Request> = const { OnceCell::new() };
}

/// The payload with which interrupted work unwinds.
pub(crate) struct Interrupted;

/// A request to stop, which may not have been made yet. Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Request(Arc<AtomicBool>);

impl Request {
    /// Makes the checkpoints of the calling thread obey this request for as long as the thread lives.
    pub fn bind_thread(&self) {
        OBEYED.with(|obeyed| drop(obeyed.set(self.clone())));
    }

    pub fn make(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_made(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// Unwinds if this thread has been asked to stop. Every loop that may run for seconds calls it.
#[inline]
pub(crate) fn checkpoint() {
    let is_due = OBEYED.with(|obeyed| obeyed.get().is_some_and(Request::is_made));
    if is_due && !std::thread::panicking() {
        resume_unwind(Box::new(Interrupted));
    }
}
