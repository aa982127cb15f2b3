//! The first bytes on every connection. Their layout never changes, so that any two releases
//! can tell each other's versions.

use super::{LIBRARY_VERSION, PROTOCOL_VERSION};

const MAGIC: &[u8; 5] = b"grain";

/// What a peer is, and so which messages it speaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Scheduler = 1,
    Client = 2,
    Worker = 3,
    Runner = 4,
    Actor = 5,
    /// A worker that reads another's large values, or serves its own.
    Store = 6,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Greeting {
    pub role: Role,
    /// After this much silence the sender gives its peer up.
    pub timeout_ms: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum GreetingError {
    #[error("the peer does not speak the protocol of grain-scheduler")]
    Foreign,
    #[error(
        "the peer runs grain-scheduler {library} (protocol {protocol}) and this process runs \
         {LIBRARY_VERSION} (protocol {PROTOCOL_VERSION}); install the same version on both"
    )]
    Mismatch { library: String, protocol: u16 },
}

impl Greeting {
    /// Magic (5), protocol (2), role (1), timeout (4), library version padded with zeros (36).
    pub const LENGTH: usize = 48;

    pub fn encode(&self) -> [u8; Self::LENGTH] {
        let mut bytes = [0; Self::LENGTH];
        bytes[..5].copy_from_slice(MAGIC);
        bytes[5..7].copy_from_slice(&PROTOCOL_VERSION.to_le_bytes());
        bytes[7] = self.role as u8;
        bytes[8..12].copy_from_slice(&self.timeout_ms.to_le_bytes());
        bytes[12..12 + LIBRARY_VERSION.len()].copy_from_slice(LIBRARY_VERSION.as_bytes());
        bytes
    }

    pub fn decode(bytes: &[u8; Self::LENGTH]) -> Result<Self, GreetingError> {
        if !bytes.starts_with(MAGIC) {
            return Err(GreetingError::Foreign);
        }
        let protocol = u16::from_le_bytes([bytes[5], bytes[6]]);
        let printable = bytes[12..].iter().take_while(|byte| byte.is_ascii_graphic());
        let library: String = printable.map(|&byte| char::from(byte)).collect();
        if protocol != PROTOCOL_VERSION || library != LIBRARY_VERSION {
            return Err(GreetingError::Mismatch { library, protocol });
        }
        let roles =
            [Role::Scheduler, Role::Client, Role::Worker, Role::Runner, Role::Actor, Role::Store];
        let role = roles.into_iter().find(|&role| role as u8 == bytes[7]);
        Ok(Greeting {
            role: role.ok_or(GreetingError::Foreign)?,
            timeout_ms: u32::from_le_bytes([bytes[8], bytes[9], bytes[10], bytes[11]]),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GREETING: Greeting = Greeting { role: Role::Worker, timeout_ms: 30_000 };

    #[test]
    fn a_greeting_round_trips() {
        assert_eq!(Greeting::decode(&GREETING.encode()), Ok(GREETING));
    }

    #[test]
    fn another_version_is_refused_and_both_are_named() {
        let mut bytes = GREETING.encode();
        bytes[5] = 99;
        bytes[12..18].copy_from_slice(b"9.8.7\0");
        let message = Greeting::decode(&bytes).unwrap_err().to_string();
        assert!(message.contains("9.8.7 (protocol 99)"), "{message}");
        assert!(message.contains(&format!("{LIBRARY_VERSION} (protocol {PROTOCOL_VERSION})")));
    }
}
