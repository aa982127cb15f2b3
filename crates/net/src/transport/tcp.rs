//! `tcp://host:port`, always under TLS.

use super::tls::Tls;
use super::{BoxFuture, ByteStream, Handshake, Listener, NetOptions, Transport};
use crate::{Error, Result};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;
use std::{fmt, io};
use tokio::net::{TcpListener, TcpSocket, TcpStream, lookup_host};
use tokio::time::timeout;

/// Thousands of workers may dial in the same second.
const BACKLOG: u32 = 4096;

/// An empty host means every interface to listen on, and this machine to dial.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub host: String,
    pub port: u16,
}

impl Endpoint {
    /// Reads `host:port`, `[v6]:port` or `:port`.
    pub fn parse(text: &str) -> std::result::Result<Self, &'static str> {
        let (host, port) = text.trim_end_matches('/').rsplit_once(':').ok_or("it has no port")?;
        let port = port.parse().map_err(|_| "the port must be a number from 0 to 65535")?;
        let bracketed = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
        if bracketed.is_none() && host.contains(':') {
            return Err("an IPv6 address goes in square brackets");
        }
        Ok(Endpoint { host: bracketed.unwrap_or(host).into(), port })
    }

    pub async fn bind(&self) -> io::Result<TcpListener> {
        let candidates: Vec<SocketAddr> = match self.host.as_str() {
            "" => vec![
                (Ipv6Addr::UNSPECIFIED, self.port).into(),
                (Ipv4Addr::UNSPECIFIED, self.port).into(),
            ],
            host => lookup_host((host, self.port)).await?.collect(),
        };
        let mut failure = io::Error::other("the host name has no address");
        for address in candidates {
            match bind(address) {
                Err(error) if error.kind() != io::ErrorKind::AddrInUse => failure = error,
                bound => return bound,
            }
        }
        Err(failure)
    }

    pub async fn connect(&self) -> io::Result<TcpStream> {
        let host = if self.host.is_empty() { "localhost" } else { &self.host };
        let stream = TcpStream::connect((host, self.port)).await?;
        stream.set_nodelay(true)?;
        Ok(stream)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Endpoint { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

pub fn hostname() -> String {
    let mut name = [0u8; 256];
    // SAFETY: the buffer is as long as the length given, and its last byte stays zero.
    unsafe { libc::gethostname(name.as_mut_ptr().cast(), name.len() - 1) };
    let name = std::ffi::CStr::from_bytes_until_nul(&name).unwrap_or_default();
    name.to_string_lossy().into_owned()
}

pub struct Tcp {
    endpoint: Endpoint,
    tls: Tls,
    patience: Duration,
}

impl Tcp {
    pub fn new(endpoint: Endpoint, options: &NetOptions) -> Result<Self> {
        Ok(Tcp {
            endpoint,
            tls: Tls::load(&options.key_file)?,
            patience: options.handshake_timeout(),
        })
    }
}

impl Transport for Tcp {
    fn listen(&self) -> BoxFuture<'_, Result<Box<dyn Listener>>> {
        Box::pin(async {
            let failed =
                |source| Error::Listen { address: format!("tcp://{}", self.endpoint), source };
            let socket = self.endpoint.bind().await.map_err(failed)?;
            let local = socket.local_addr().map_err(failed)?;
            let host =
                if local.ip().is_unspecified() { hostname() } else { self.endpoint.host.clone() };
            let endpoint = Endpoint { host, port: local.port() };
            Ok(Box::new(TlsListener { socket, endpoint, tls: self.tls.clone() })
                as Box<dyn Listener>)
        })
    }

    fn dial(&self) -> BoxFuture<'_, Result<ByteStream>> {
        Box::pin(async {
            let address = format!("tcp://{}", self.endpoint);
            let unreachable = |source| Error::Unreachable { address: address.clone(), source };
            let attempt = async {
                let stream = self.endpoint.connect().await.map_err(unreachable)?;
                self.tls.connect(stream, &address).await
            };
            timeout(self.patience, attempt).await.map_err(|late| unreachable(late.into()))?
        })
    }
}

struct TlsListener {
    socket: TcpListener,
    endpoint: Endpoint,
    tls: Tls,
}

impl Listener for TlsListener {
    fn address(&self) -> String {
        format!("tcp://{}", self.endpoint)
    }

    fn accept(&mut self) -> BoxFuture<'_, io::Result<Handshake>> {
        Box::pin(async {
            let (stream, _) = self.socket.accept().await?;
            stream.set_nodelay(true)?;
            Ok(self.tls.accept(stream))
        })
    }
}
