//! The messages of a topic, or the requests of a service, for any thread to take.

use futures::{FutureExt, Stream, StreamExt};
use tokio::sync::mpsc::{self, error::TrySendError};

use super::diagnostics::Log;

const CAPACITY: usize = 1000;

pub(in crate::ros) struct Inbox<T>(mpsc::Receiver<T>);

impl<T> Inbox<T> {
    /// The next that has come already.
    pub fn take(&mut self) -> Option<T> {
        self.0.try_recv().ok()
    }

    /// Waits for the next. None is lost if the wait is given up.
    pub async fn next(&mut self) -> T {
        match self.0.recv().await {
            Some(item) => item,
            None => std::future::pending().await,
        }
    }
}

/// All of a node's r2r streams.
///
/// r2r puts one item into each on a spin, and silently drops those beyond ten. So they are emptied
/// into their inboxes after every spin, and a burst waits in the middleware's queue.
#[derive(Default)]
pub(super) struct Streams(Vec<Box<dyn FnMut() -> Option<usize>>>);

impl Streams {
    pub fn add<T: 'static>(
        &mut self,
        name: String,
        mut stream: impl Stream<Item = T> + Unpin + 'static,
        log: Log,
    ) -> Inbox<T> {
        let (sender, receiver) = mpsc::channel(CAPACITY);
        self.0.push(Box::new(move || {
            let mut count = 0;
            while let Some(item) = stream.next().now_or_never().flatten() {
                count += 1;
                if let Err(TrySendError::Full(_)) = sender.try_send(item) {
                    let why = format_args!(
                        "{name} is called faster than it can be answered; call less often"
                    );
                    log.trouble("requests", why);
                }
            }
            (!sender.is_closed()).then_some(count)
        }));
        Inbox(receiver)
    }

    /// Moves what has come into the inboxes. True if there was anything. A stream ends with its inbox.
    pub fn empty(&mut self) -> bool {
        let mut total = 0;
        self.0
            .retain_mut(|empty| empty().inspect(|count| total += count).is_some());
        total > 0
    }
}
