//! `bridge://room@host:port[?iface=NAME]`: the parties meet at a third that both can reach.
//!
//! The bridge tells a dialer the listener's addresses, and relays where none of them answers. TLS
//! runs from end to end either way, so the bridge holds no secret and is not trusted.

mod listener;
mod message;
mod relay;
mod rooms;
mod server;

use super::direct::{Id, split_interface};
use super::race::within;
use super::tcp::Endpoint;
use super::tls::Tls;
use super::{BoxFuture, ByteStream, Listener, NetOptions, Transport};
use crate::{Error, Result};
use std::io;
use std::time::Duration;
use tokio::net::TcpStream;

pub use message::{Message, MessageError, Refusal};
pub use server::{BridgeLimits, BridgeServer};

/// A firewall drops packets silently, so this is what each relayed connection costs.
const DIRECT_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(super) struct Bridge {
    address: String,
    room: Id,
    endpoint: Endpoint,
    interface: Option<String>,
    tls: Tls,
    patience: Duration,
}

impl Bridge {
    /// `rest` is what follows the scheme.
    pub fn new(address: &str, rest: &str, options: &NetOptions) -> Result<Self> {
        let invalid = |problem| Error::invalid_address(address, problem);
        let (room, rest) = (rest.rsplit_once('@').filter(|(room, _)| !room.is_empty()))
            .ok_or_else(|| invalid("it needs a room's name, as in bridge://room@host:port"))?;
        let (endpoint, interface) = split_interface(rest).map_err(invalid)?;
        Ok(Bridge {
            address: address.into(),
            room: Id::digest(room.as_bytes()),
            endpoint: Endpoint::parse(endpoint).map_err(invalid)?,
            interface,
            tls: Tls::load(&options.key_file)?,
            patience: options.handshake_timeout(),
        })
    }

    /// Opens a connection with a request, and gives it with the answer.
    async fn ask(&self, request: &Message, patience: Duration) -> io::Result<(TcpStream, Message)> {
        let exchange = async {
            let mut stream = self.endpoint.connect(self.patience).await?;
            let answer = within(patience, async {
                request.write(&mut stream).await?;
                Message::read(&mut stream).await
            });
            let answer = answer.await?;
            Ok((stream, answer))
        };
        exchange.await.map_err(|error: io::Error| match error.kind() {
            io::ErrorKind::InvalidData => error,
            kind => io::Error::new(kind, format!("is `grain bridge` running there? ({error})")),
        })
    }

    async fn reach(&self) -> io::Result<TcpStream> {
        let room = self.room.clone();
        let contact = match self.ask(&Message::Find { room: room.clone() }, self.patience).await? {
            (_, Message::Found(contact)) => contact,
            (_, other) => return Err(other.into_error()),
        };
        match contact.reach(DIRECT_PATIENCE.min(self.patience)).await {
            Ok(stream) => return Ok(stream),
            Err(error) => tracing::debug!("asking {} to relay: {error}", self.endpoint),
        }
        match self.ask(&Message::Relay { room }, self.patience).await? {
            (stream, Message::Relaying) => Ok(stream),
            (_, other) => Err(other.into_error()),
        }
    }
}

impl Transport for Bridge {
    fn listen(&self) -> BoxFuture<'_, Result<Box<dyn Listener>>> {
        Box::pin(async {
            match listener::Registered::open(self.clone()).await {
                Ok(registered) => Ok(Box::new(registered) as Box<dyn Listener>),
                Err(error) => Err(Error::cannot_listen(&self.address, error)),
            }
        })
    }

    fn dial(&self) -> BoxFuture<'_, Result<ByteStream>> {
        Box::pin(async {
            let stream = self.reach().await.map_err(|e| Error::cannot_reach(&self.address, e))?;
            self.tls.connect_within(self.patience, stream, &self.address).await
        })
    }
}
