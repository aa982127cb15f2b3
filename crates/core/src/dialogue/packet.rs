//! What actors say to each other.

use crate::frame::Message;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// Even where this end is the caller, and odd where it is the callee.
pub type DialogueId = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "u8", try_from = "u8")]
pub enum Kind {
    /// Concerns the link, and no dialogue.
    Note,
    /// Starts a function, whose number is the count.
    StartCall,
    StartGenerator,
    StartContext,
    /// The generator or context was found. A call is acknowledged by its result.
    Acknowledge,
    Started,
    /// Opens this end of the stream. The count holds its [`super::Terms`].
    Open,
    /// Holds `count` values.
    Yield,
    /// The reader has taken `count` more values.
    Consumed,
    /// Closes the stream in both directions.
    Stop,
    Cancel,
    Return,
    Error,
    Cancelled,
    /// Never on the wire: tells the local writer how far it may go.
    Room,
    /// Its sender yields no more, and still reads.
    End,
}

impl Kind {
    pub const ALL: [Kind; 16] = {
        use Kind::*;
        [
            Note,
            StartCall,
            StartGenerator,
            StartContext,
            Acknowledge,
            Started,
            Open,
            Yield,
            Consumed,
            Stop,
            Cancel,
            Return,
            Error,
            Cancelled,
            Room,
            End,
        ]
    };
}

impl From<Kind> for u8 {
    fn from(kind: Kind) -> u8 {
        kind as u8
    }
}

impl TryFrom<u8> for Kind {
    type Error = &'static str;

    fn try_from(number: u8) -> Result<Kind, &'static str> {
        Kind::ALL.get(usize::from(number)).copied().ok_or("a packet is of an unknown kind")
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Packet {
    pub kind: Kind,
    pub dialogue: DialogueId,
    pub count: u32,
    pub payload: Bytes,
}

/// Packets that travel together.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Packets(pub Vec<Packet>);

impl Message for Packets {
    fn visit_payloads(&mut self, mut visit: impl FnMut(&mut Bytes)) {
        self.0.iter_mut().for_each(|packet| visit(&mut packet.payload));
    }
}
