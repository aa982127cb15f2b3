//! The reading half of a link over a stream.

use super::outbound::{Leftover, Pace};
use crate::transport::ByteStream;
use crate::{Error, Result};
use bytes::{Buf, BufMut};
use grain_core::frame::{Decoder, FrameError, Message};
use grain_core::protocol::{Greeting, Role};
use std::io::{self, ErrorKind};
use std::time::Duration;
use tokio::io::{AsyncReadExt, ReadHalf};
use tokio::sync::oneshot;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};

/// Silence is counted in ticks, not in time, so that a process that was itself suspended does not
/// wake up and blame its peers.
const TICKS_PER_TIMEOUT: u32 = 8;

/// Passes the reading half to the writing task when dropped, for an orderly close.
pub(super) struct Reader(Option<(ReadHalf<ByteStream>, oneshot::Sender<ReadHalf<ByteStream>>)>);

impl Reader {
    pub fn new(half: ReadHalf<ByteStream>) -> (Self, Leftover) {
        let (heir, leftover) = oneshot::channel();
        (Reader(Some((half, heir))), leftover)
    }

    async fn read_buf(&mut self, mut room: impl BufMut) -> io::Result<usize> {
        let Some((half, _)) = &mut self.0 else { return Ok(0) };
        half.read_buf(&mut room).await
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        if let Some((half, heir)) = self.0.take() {
            let _ = heir.send(half);
        }
    }
}

pub(super) struct Inbound {
    reader: Reader,
    decoder: Decoder,
    peer: Option<Role>,
    pace: Pace,
    ticks: Option<Interval>,
    ticks_left: u32,
    failure: Option<FrameError>,
}

impl Inbound {
    pub fn new(reader: Reader, decoder: Decoder, timeout: Option<Duration>, pace: Pace) -> Self {
        let ticks = timeout.map(|timeout| {
            let period = (timeout / TICKS_PER_TIMEOUT).max(Duration::from_millis(1));
            let mut ticks = interval_at(Instant::now() + period, period);
            ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
            ticks
        });
        let ticks_left = TICKS_PER_TIMEOUT;
        Inbound { reader, decoder, peer: None, pace, ticks, ticks_left, failure: None }
    }

    pub fn allow_startup(&mut self, time: Duration) {
        if let Some(ticks) = &self.ticks {
            let more = time.div_duration_f32(ticks.period()) as u32;
            self.ticks_left = self.ticks_left.saturating_add(more);
        }
    }

    pub fn is_greeted(&self) -> bool {
        self.peer.is_some()
    }

    pub async fn peer_role(&mut self) -> Result<Role> {
        loop {
            if let Some(role) = self.peer {
                return Ok(role);
            }
            let input = self.decoder.input();
            let Some(bytes) = input.first_chunk() else {
                self.read().await?;
                continue;
            };
            let greeting = Greeting::decode(bytes)?;
            input.advance(Greeting::LENGTH);
            self.pace.suit(greeting.timeout_ms);
            self.peer = Some(greeting.role);
        }
    }

    pub async fn receive<M: Message>(&mut self) -> Result<M> {
        self.peer_role().await?;
        loop {
            if let Some(message) = self.try_receive() {
                return Ok(message);
            }
            if let Some(failure) = self.failure.take() {
                return Err(failure.into());
            }
            self.read().await?;
        }
    }

    pub fn try_receive<M: Message>(&mut self) -> Option<M> {
        if self.peer.is_none() || self.failure.is_some() {
            return None;
        }
        self.decoder.poll_message().map_err(|error| self.failure = Some(error)).ok()?
    }

    async fn read(&mut self) -> Result<()> {
        let count = loop {
            let Some(ticks) = &mut self.ticks else {
                break self.reader.read_buf(self.decoder.room()).await;
            };
            tokio::select! {
                biased;
                count = self.reader.read_buf(self.decoder.room()) => break count,
                _ = ticks.tick() => self.ticks_left = self.ticks_left.saturating_sub(1),
            }
            if self.ticks_left == 0 {
                return Err(Error::Silent(ticks.period() * TICKS_PER_TIMEOUT));
            }
        };
        self.ticks_left = TICKS_PER_TIMEOUT;
        let abrupt = [ErrorKind::UnexpectedEof, ErrorKind::ConnectionReset];
        match count {
            Ok(0) => Err(Error::Closed),
            Ok(_) => Ok(()),
            Err(error) if abrupt.contains(&error.kind()) => Err(Error::Closed),
            Err(error) => Err(error.into()),
        }
    }
}
