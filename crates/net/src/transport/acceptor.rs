//! Runs the handshakes of new connections side by side, within limits, so that strangers can
//! neither hold up nor crowd out real peers.

use super::{ByteStream, Handshake, Listener, NetOptions};
use std::collections::VecDeque;
use std::io;
use std::time::Duration;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};

/// Accepting fails when file descriptors run out, and at once again if tried at once.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

pub struct Acceptor {
    listener: Box<dyn Listener>,
    handshakes: JoinSet<io::Result<ByteStream>>,
    oldest_first: VecDeque<AbortHandle>,
    options: NetOptions,
}

impl Acceptor {
    pub fn new(listener: Box<dyn Listener>, options: &NetOptions) -> Self {
        let options = options.clone();
        Acceptor { listener, handshakes: JoinSet::new(), oldest_first: VecDeque::new(), options }
    }

    /// The next authenticated peer. Cancelling this loses none.
    pub async fn next(&mut self) -> ByteStream {
        loop {
            tokio::select! {
                biased;
                Some(done) = self.handshakes.join_next() => match done {
                    Ok(Ok(stream)) => return stream,
                    Ok(Err(error)) => tracing::debug!("dropped a connection: {error}"),
                    Err(_) => tracing::debug!("dropped a connection: too many are unauthenticated"),
                },
                accepted = self.listener.accept() => match accepted {
                    Ok(handshake) => self.start(handshake),
                    Err(error) => {
                        tracing::warn!("cannot accept a connection: {error}");
                        sleep(PAUSE_AFTER_ERROR).await;
                    }
                },
            }
        }
    }

    fn start(&mut self, handshake: Handshake) {
        if self.oldest_first.len() >= self.options.max_handshakes {
            self.oldest_first.retain(|handshake| !handshake.is_finished());
        }
        if self.oldest_first.len() >= self.options.max_handshakes {
            self.oldest_first.pop_front().inspect(AbortHandle::abort);
        }
        let limit = self.options.handshake_timeout();
        let task = self.handshakes.spawn(async move { timeout(limit, handshake).await? });
        self.oldest_first.push_back(task);
    }
}
