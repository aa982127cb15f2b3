//! A client's connection to a scheduler, which a mission can carry over to another scheduler.

use crate::link::{Connection, Link, Receiver, Sender};
use crate::transport::{self, NetOptions};
use crate::{Error, Result};
use grain_core::ledger::Ledger;
use grain_core::protocol::{FromClient, Role, ToClient};
use parking_lot::Mutex;
use std::sync::Arc;
use tokio::task::AbortHandle;

/// Called on the IO thread.
pub trait ClientEvents: Send + Sync + 'static {
    fn message(&self, message: ToClient);
    fn disconnected(&self, error: Error);
}

#[derive(Default)]
struct State {
    sender: Option<Sender<FromClient>>,
    reader: Option<AbortHandle>,
    /// Kept only where the scheduler can die without us.
    ledger: Option<Ledger>,
    closed: bool,
}

#[derive(Clone)]
pub struct Client {
    state: Arc<Mutex<State>>,
    events: Arc<dyn ClientEvents>,
}

impl Client {
    /// With `resumable`, it remembers its unfinished jobs and submits them on every connection.
    pub fn new(resumable: bool, events: Arc<dyn ClientEvents>) -> Self {
        let state = State { ledger: resumable.then(Ledger::default), ..State::default() };
        Client { state: Arc::new(Mutex::new(state)), events }
    }

    /// One attempt.
    pub async fn dial(&self, address: &str, options: &NetOptions) -> Result<()> {
        let stream = transport::resolve(address, options)?.dial().await?;
        let connection = Connection::open(stream, Role::Client, Some(options.heartbeat_timeout()));
        self.attach(connection.expect(Role::Scheduler).await?.into_link());
        Ok(())
    }

    /// Must be called within the runtime.
    pub fn attach(&self, (sender, receiver): Link<FromClient, ToClient>) {
        let mut state = self.state.lock();
        if state.closed {
            return;
        }
        self.settle_cancelled(&mut state);
        state.ledger.iter().flat_map(Ledger::replay).for_each(|message| sender.send(message));
        state.sender = Some(sender);
        let reader = tokio::spawn(self.clone().read(receiver)).abort_handle();
        state.reader.replace(reader).inspect(AbortHandle::abort);
    }

    pub fn send(&self, message: FromClient) {
        let mut state = self.state.lock();
        if let Some(ledger) = &mut state.ledger {
            ledger.record(&message);
        }
        match (&state.sender, &message) {
            (Some(sender), FromClient::Cancel(_)) => sender.send_urgent(message),
            (Some(sender), _) => sender.send_now(message),
            (None, FromClient::Cancel(_)) => self.settle_cancelled(&mut state),
            (None, _) => {}
        }
    }

    /// Waits until what was sent has left this process.
    pub async fn flushed(&self) {
        let sender = self.state.lock().sender.clone();
        if let Some(sender) = sender {
            sender.flushed().await;
        }
    }

    /// The scheduler then cancels whatever this client still has.
    pub fn close(&self) {
        let state =
            std::mem::replace(&mut *self.state.lock(), State { closed: true, ..State::default() });
        state.reader.inspect(AbortHandle::abort);
    }

    async fn read(self, mut receiver: Receiver<ToClient>) {
        let error = loop {
            let mut message = match receiver.receive().await {
                Ok(message) => message,
                Err(error) => break error,
            };
            if let ToClient::Results { results, .. } = &mut message
                && let Some(ledger) = &mut self.state.lock().ledger
            {
                ledger.settle(results);
            }
            self.events.message(message);
        };
        let mut state = self.state.lock();
        state.sender = None;
        self.settle_cancelled(&mut state);
        self.events.disconnected(error);
    }

    /// A worker that loses its scheduler stops its jobs, so these need no confirmation.
    fn settle_cancelled(&self, state: &mut State) {
        let results = state.ledger.as_mut().map(Ledger::settle_cancelled).unwrap_or_default();
        if !results.is_empty() {
            self.events.message(ToClient::Results { worker: None, results });
        }
    }
}
