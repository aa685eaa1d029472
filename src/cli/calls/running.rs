//! Running a call on threads of its own, so that the caller can interrupt it.

use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use super::Messages;
use crate::cli::map::thread_count;
use crate::cli::terminal;
use crate::interrupt::{Interrupted, Request};
use crate::settings::SettingsError;

/// How often the caller is asked whether to stop.
const POLLING_INTERVAL: Duration = Duration::from_millis(50);
/// The usual stack of a program's main thread, on which the commands run.
const STACK_BYTES: usize = 8 << 20;

/// Why a call has no result. Each message is the command's.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// A keyword, or its value, is not allowed.
    #[error("{0}")]
    Settings(String),
    /// The localiser never found the robot. Its report lists the candidates.
    #[error("{0}")]
    NotFound(String, serde_json::Value),
    /// The caller has asked to stop.
    #[error("interrupted")]
    Interrupted,
    /// Any other cause.
    #[error("{0}")]
    Other(String),
}

impl From<SettingsError> for Failure {
    fn from(error: SettingsError) -> Self {
        Self::Settings(error.to_string())
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        match error.downcast() {
            Ok(failure) => failure,
            Err(error) if error.is::<SettingsError>() => Self::Settings(format!("{error:#}")),
            Err(error) => Self::Other(format!("{error:#}")),
        }
    }
}

/// The result of a call, and what it has said on the way, also if it has failed.
pub struct Answer<T> {
    /// The result, or why there is none.
    pub result: Result<T, Failure>,
    /// The warnings and the notes.
    pub messages: Messages,
}

impl<T> Answer<T> {
    /// Does short work on the calling thread. It must not use rayon, whose global pool would not
    /// survive a `fork`.
    pub fn of(work: impl FnOnce() -> Result<T, Failure>) -> Self {
        let (result, messages) = terminal::capture(work);
        Self { result, messages }
    }
}

impl<T> From<Failure> for Answer<T> {
    fn from(failure: Failure) -> Self {
        Self::of(|| Err(failure))
    }
}

/// Does `work` in a pool of its own. Meanwhile the calling thread asks `should_stop` now and then.
/// Nothing is left running when this returns.
pub fn run<T: Send>(
    threads: Option<NonZeroUsize>,
    mut should_stop: impl FnMut() -> bool,
    work: impl FnOnce() -> Result<T, Failure> + Send,
) -> Answer<T> {
    let request = Request::default();
    let obeyed = request.clone();
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(thread_count(threads))
        .stack_size(STACK_BYTES)
        .start_handler(move |_| obeyed.bind_thread());
    let pool = match pool.build() {
        Ok(pool) => pool,
        Err(error) => {
            return Failure::Other(format!(
                "no thread can be started: {error}; check `ulimit -a`"
            ))
            .into();
        }
    };
    let guarded = || match catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => result,
        Err(payload) if payload.is::<Interrupted>() => Err(Failure::Interrupted),
        Err(payload) => resume_unwind(payload),
    };
    let (sender, receiver) = mpsc::channel();
    // If the work panics, the channel closes and the scope passes the panic on.
    let answer = pool.in_place_scope(|scope| {
        scope.spawn(move |_| drop(sender.send(Answer::of(guarded))));
        loop {
            match receiver.recv_timeout(POLLING_INTERVAL) {
                Err(RecvTimeoutError::Timeout) if !request.is_made() && should_stop() => {
                    request.make()
                }
                Err(RecvTimeoutError::Timeout) => {}
                received => break received.ok(),
            }
        }
    });
    answer.unwrap_or_else(|| Failure::Interrupted.into())
}

#[cfg(test)]
mod tests {
    use rayon::prelude::*;

    use super::*;
    use crate::interrupt::checkpoint;

    #[test]
    fn endless_work_stops_on_every_thread_and_keeps_its_warnings() {
        let work = || {
            terminal::warn("early.");
            terminal::advise("Advice.");
            (0..4).into_par_iter().for_each(|_| {
                loop {
                    checkpoint();
                }
            });
            Ok(())
        };
        let answer = run(NonZeroUsize::new(3), || true, work);
        assert!(matches!(answer.result, Err(Failure::Interrupted)));
        assert_eq!(answer.messages.warnings, ["early. Advice."]);

        let later = run(None, || false, || Ok((checkpoint(), 7).1));
        assert_eq!(later.result.unwrap(), 7);
    }
}
