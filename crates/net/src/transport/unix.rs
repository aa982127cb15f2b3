//! `unix:///path`. The kernel says who the peer is, and only our own user is accepted.

use super::{BoxFuture, ByteStream, Handshake, Listener, Transport};
use crate::{Error, Result};
use std::fs::{self, DirBuilder, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, PermissionsExt};
use std::path::PathBuf;
use tokio::net::{UnixListener, UnixStream};

/// The shortest limit among the systems that we run on.
const MAX_PATH: usize = 103;

#[derive(Clone)]
pub struct Unix {
    path: PathBuf,
}

impl Unix {
    pub fn parse(path: &str) -> std::result::Result<Self, &'static str> {
        match path {
            _ if !path.starts_with('/') => Err("the path must be absolute, as in unix:///path"),
            _ if path.len() > MAX_PATH => Err("a socket's path may have at most 103 bytes"),
            _ => Ok(Unix { path: path.into() }),
        }
    }

    fn address(&self) -> String {
        format!("unix://{}", self.path.display())
    }

    async fn bind(&self) -> io::Result<UnixListener> {
        if let Some(folder) = self.path.parent() {
            DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        }
        if self.is_stale().await {
            fs::remove_file(&self.path)?;
        }
        let socket = UnixListener::bind(&self.path)?;
        fs::set_permissions(&self.path, Permissions::from_mode(0o600))?;
        Ok(socket)
    }

    /// Whether a dead process has left its socket here.
    async fn is_stale(&self) -> bool {
        fs::symlink_metadata(&self.path).is_ok_and(|file| file.file_type().is_socket())
            && UnixStream::connect(&self.path)
                .await
                .is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
    }
}

fn authenticate(stream: UnixStream) -> io::Result<ByteStream> {
    // SAFETY: geteuid has no preconditions.
    if stream.peer_cred()?.uid() == unsafe { libc::geteuid() } {
        Ok(Box::new(stream))
    } else {
        Err(io::Error::new(io::ErrorKind::PermissionDenied, "the peer is another user"))
    }
}

impl Transport for Unix {
    fn listen(&self) -> BoxFuture<'_, Result<Box<dyn Listener>>> {
        Box::pin(async {
            match self.bind().await {
                Ok(socket) => Ok(Box::new(Bound { socket, at: self.clone() }) as Box<dyn Listener>),
                Err(source) => Err(Error::Listen { address: self.address(), source }),
            }
        })
    }

    fn dial(&self) -> BoxFuture<'_, Result<ByteStream>> {
        Box::pin(async {
            let stream = UnixStream::connect(&self.path).await.and_then(authenticate);
            stream.map_err(|source| Error::Unreachable { address: self.address(), source })
        })
    }
}

struct Bound {
    socket: UnixListener,
    at: Unix,
}

impl Listener for Bound {
    fn address(&self) -> String {
        self.at.address()
    }

    fn accept(&mut self) -> BoxFuture<'_, io::Result<Handshake>> {
        Box::pin(async {
            let (stream, _) = self.socket.accept().await?;
            Ok(Box::pin(std::future::ready(authenticate(stream))) as Handshake)
        })
    }
}

impl Drop for Bound {
    fn drop(&mut self) {
        // A socket that stays behind is replaced by the next listener.
        let _ = fs::remove_file(&self.at.path);
    }
}
