//! Tries all the addresses of one peer, since only some may be reachable from here.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

/// The head start that an address has over the next.
const STAGGER: Duration = Duration::from_millis(100);

pub fn no_answer(patience: Duration) -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, format!("no answer within {patience:?}"))
}

/// Fails with [`no_answer`] unless `work` ends in time.
pub async fn within<T>(
    patience: Duration,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    timeout(patience, work).await.unwrap_or_else(|_| Err(no_answer(patience)))
}

/// Whether the fault is this process's own, and so says nothing about the peer.
pub fn is_exhaustion(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE | libc::ENOBUFS | libc::ENOMEM))
}

/// The first attempt that succeeds, or an error that names each address with its failure.
pub async fn first<T: Send + 'static, F: Future<Output = io::Result<T>> + Send + 'static>(
    addresses: &[SocketAddr],
    patience: Duration,
    attempt: impl Fn(SocketAddr) -> F,
) -> io::Result<T> {
    let stagger = STAGGER.min(patience / (addresses.len() as u32 + 1));
    let mut untried = addresses.iter().copied();
    let mut attempts = JoinSet::new();
    let mut failures = Vec::new();
    let mut kind = io::ErrorKind::NotFound;
    while failures.len() < addresses.len() {
        if let Some(address) = untried.next() {
            let attempt = within(patience, attempt(address));
            attempts.spawn(async move { (address, attempt.await) });
        }
        tokio::select! {
            Some(done) = attempts.join_next() => match done? {
                (_, Ok(value)) => return Ok(value),
                (_, Err(error)) if is_exhaustion(&error) => return Err(error),
                (address, Err(error)) => {
                    kind = error.kind();
                    failures.push(format!("{address}: {error}"));
                }
            },
            () = sleep(stagger), if untried.len() > 0 => {}
        }
    }
    let problem =
        if failures.is_empty() { "it has no address".into() } else { failures.join("; ") };
    Err(io::Error::new(kind, problem))
}
