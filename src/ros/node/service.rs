//! The requests of a service, and replies that reach a client which has only just started.
//!
//! A request can arrive before the middleware has found the endpoint at which its client awaits the
//! reply. Fast DDS then gives up after 0.1 s, and the client would wait for ever. So the reply is
//! sent again, while the node goes on.

use std::sync::Arc;
use std::time::Duration;

use r2r::{ServiceRequest, WrappedServiceTypeSupport};
use tokio::task::block_in_place;

use super::diagnostics::Log;
use super::inbox::Inbox;

/// The first pause before a reply is sent again, and the number of pauses. Each is twice the last,
/// because a try that fails holds up the node's spin.
const RESENDING: (Duration, u32) = (Duration::from_millis(100), 7);

pub(in crate::ros) trait ServiceType:
    WrappedServiceTypeSupport<Request: Send, Response: Send> + Clone + 'static
{
}

impl<S> ServiceType for S where
    S: WrappedServiceTypeSupport<Request: Send, Response: Send> + Clone + 'static
{
}

pub(in crate::ros) struct Requests<S: ServiceType> {
    pub(super) inbox: Inbox<ServiceRequest<S>>,
    /// The service's full name.
    pub(super) name: Arc<str>,
    pub(super) log: Log,
}

pub(in crate::ros) struct Request<S: ServiceType> {
    call: ServiceRequest<S>,
    service: Arc<str>,
    log: Log,
}

impl<S: ServiceType> Requests<S> {
    /// The next that has come already.
    pub fn take(&mut self) -> Option<Request<S>> {
        self.inbox.take().map(|call| self.request(call))
    }

    /// Waits for the next. None is lost if the wait is given up.
    pub async fn next(&mut self) -> Request<S> {
        let call = self.inbox.next().await;
        self.request(call)
    }

    fn request(&self, call: ServiceRequest<S>) -> Request<S> {
        Request {
            call,
            service: Arc::clone(&self.name),
            log: self.log.clone(),
        }
    }
}

impl<S: ServiceType> Request<S> {
    pub fn message(&self) -> &S::Request {
        &self.call.message
    }

    pub fn reply(self, response: S::Response) {
        let Self { call, service, log } = self;
        let mut send = move || call.clone().respond(response.clone());
        let first = send();
        if first.is_ok() {
            return;
        }
        tokio::spawn(async move {
            if let Err(error) = resend(first, &mut send).await {
                let advice = "check the network, and that the client has the QoS of a service";
                let message =
                    format_args!("cannot reply to a call of {service}: {error}; {advice}");
                log.trouble("reply", message);
            }
        });
    }
}

/// Tries again for as long as the `outcome` says that the client has not been found.
async fn resend(
    mut outcome: r2r::Result<()>,
    mut send: impl FnMut() -> r2r::Result<()>,
) -> r2r::Result<()> {
    for doublings in 0..RESENDING.1 {
        if !matches!(outcome, Err(r2r::Error::RCL_RET_TIMEOUT)) {
            break;
        }
        tokio::time::sleep(RESENDING.0 * (1 << doublings)).await;
        outcome = block_in_place(&mut send);
    }
    outcome
}

#[cfg(test)]
mod tests {
    use r2r::Error::{RCL_RET_ERROR, RCL_RET_TIMEOUT};

    use super::*;

    #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
    async fn a_reply_is_sent_until_its_client_is_found_and_then_no_more() {
        let mut outcomes = [Err(RCL_RET_TIMEOUT), Ok(()), Ok(())].into_iter();
        let outcome = resend(Err(RCL_RET_TIMEOUT), || outcomes.next().unwrap()).await;
        assert!(outcome.is_ok() && outcomes.len() == 1);
        assert!(resend(Err(RCL_RET_ERROR), || Ok(())).await.is_err());
    }
}
