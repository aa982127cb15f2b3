//! A Unix socket that carries the descriptors of slabs along with its bytes.

use super::slab::{self, Slab};
use bytes::Bytes;
use grain_core::frame::Bypass;
use parking_lot::Mutex;
use rustix::cmsg_space;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, ReturnFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, ready};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::UnixStream;

/// So many descriptors go with one write.
const MOST_AT_ONCE: usize = 8;

static OPEN_SOCKETS: AtomicUsize = AtomicUsize::new(0);

pub fn any_is_open() -> bool {
    OPEN_SOCKETS.load(Ordering::Relaxed) > 0
}

/// A descriptor leaves with the next write, and so arrives in order and no later than its frame.
#[derive(Debug, Default)]
struct Descriptors {
    leaving: Mutex<Vec<Arc<Slab>>>,
    arrived: Mutex<VecDeque<OwnedFd>>,
}

impl Bypass for Descriptors {
    fn lend(&self, payload: &Bytes) -> Option<u64> {
        let mut leaving = self.leaving.lock();
        let (slab, offset) = (leaving.len() < MOST_AT_ONCE).then(|| slab::lend(payload))??;
        leaving.push(slab);
        Some(offset)
    }

    fn borrow(&self, offset: u64, length: u64) -> io::Result<Bytes> {
        let file = self.arrived.lock().pop_front();
        slab::borrow(&file.ok_or_else(|| io::Error::other("no slab came with it"))?, offset, length)
    }
}

pub struct Socket {
    stream: UnixStream,
    descriptors: Arc<Descriptors>,
}

impl Drop for Socket {
    fn drop(&mut self) {
        OPEN_SOCKETS.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Socket {
    pub fn new(stream: UnixStream) -> Self {
        OPEN_SOCKETS.fetch_add(1, Ordering::Relaxed);
        Socket { stream, descriptors: Arc::default() }
    }

    pub fn bypass(&self) -> Arc<dyn Bypass> {
        self.descriptors.clone()
    }

    /// Also gives whether the socket is now empty. A read stops early where descriptors come.
    fn receive(&self, room: &mut [u8]) -> io::Result<(usize, bool)> {
        let mut space = [MaybeUninit::uninit(); cmsg_space!(ScmRights(MOST_AT_ONCE))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let slices = &mut [IoSliceMut::new(room)];
        let received = recvmsg(&self.stream, slices, &mut control, RecvFlags::CMSG_CLOEXEC)?;
        if received.flags.contains(ReturnFlags::CTRUNC) {
            return Err(io::Error::other("too many files are open to receive a large value"));
        }
        let mut is_empty = (1..room.len()).contains(&received.bytes);
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(files) = message {
                self.descriptors.arrived.lock().extend(files);
                is_empty = false;
            }
        }
        Ok((received.bytes, is_empty))
    }

    fn send(&self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        let mut leaving = self.descriptors.leaving.lock();
        let files = Vec::from_iter(leaving.iter().map(|slab| slab.file.as_fd()));
        let mut space = [MaybeUninit::uninit(); cmsg_space!(ScmRights(MOST_AT_ONCE))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        if !files.is_empty() {
            control.push(SendAncillaryMessage::ScmRights(&files));
        }
        let count = sendmsg(&self.stream, slices, &mut control, SendFlags::NOSIGNAL)?;
        leaving.clear();
        Ok(count)
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            ready!(self.stream.poll_read_ready(context))?;
            // SAFETY: only the kernel gets to see the room, and it only writes there.
            let room = unsafe { &mut *(&raw mut *buffer.unfilled_mut() as *mut [u8]) };
            let mut received = None;
            let outcome = self.stream.try_io(Interest::READABLE, || {
                let (count, is_empty) = self.receive(room)?;
                received = Some(count);
                // Saying so now saves a read that would find nothing.
                if is_empty { Err(ErrorKind::WouldBlock.into()) } else { Ok(()) }
            });
            if let Some(count) = received {
                // SAFETY: the kernel has written that many.
                unsafe { buffer.assume_init(count) };
                buffer.advance(count);
                return Poll::Ready(Ok(()));
            }
            if outcome.as_ref().is_err_and(|error| error.kind() != ErrorKind::WouldBlock) {
                return Poll::Ready(outcome);
            }
        }
    }
}

impl AsyncWrite for Socket {
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        loop {
            ready!(self.stream.poll_write_ready(context))?;
            match self.stream.try_io(Interest::WRITABLE, || self.send(slices)) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                outcome => return Poll::Ready(outcome),
            }
        }
    }

    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
