//! The user's secret key. Whoever can read it can run code on the user's workers.
//!
//! The file is one line: `grain-key-1`, a space, and 32 bytes in hexadecimal.

use crate::{Error, Result};
use ring::rand::{SecureRandom, SystemRandom};
use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

const PREFIX: &str = "grain-key-1 ";

/// Has no `Debug`, so that it cannot reach a log.
pub struct Key(pub [u8; 32]);

impl Key {
    /// Makes the file if there is none. Of several processes that do so at once, one wins and
    /// all use its key.
    pub fn load_or_create(path: &Path) -> Result<Key> {
        let fail = |problem: String| Error::Key { path: path.into(), problem };
        if !path.exists() {
            create(path).map_err(|error| fail(format!("cannot be made: {error}")))?;
        }
        let (mode, text) = read(path).map_err(|error| fail(format!("cannot be read: {error}")))?;
        if mode & 0o077 != 0 {
            let mode = mode & 0o777;
            return Err(fail(format!("is open to others (mode {mode:o}); run chmod 600 on it")));
        }
        parse(&text).ok_or_else(|| {
            fail("does not hold a key of format grain-key-1; delete it to get a new one".into())
        })
    }
}

fn read(path: &Path) -> io::Result<(u32, String)> {
    let file = File::open(path)?;
    let mut bytes = Vec::new();
    (&file).take(1024).read_to_end(&mut bytes)?;
    Ok((file.metadata()?.mode(), String::from_utf8_lossy(&bytes).into_owned()))
}

fn parse(text: &str) -> Option<Key> {
    let digits = text.trim().strip_prefix(PREFIX).filter(|digits| digits.len() == 64)?;
    let mut key = [0; 32];
    for (index, byte) in key.iter_mut().enumerate() {
        *byte = u8::from_str_radix(digits.get(2 * index..2 * index + 2)?, 16).ok()?;
    }
    Some(Key(key))
}

/// Unguessable text of twice as many characters.
pub fn random_hex(bytes: usize) -> io::Result<String> {
    let mut random = vec![0; bytes];
    SystemRandom::new()
        .fill(&mut random)
        .map_err(|_| io::Error::other("no source of randomness"))?;
    Ok(random.iter().map(|byte| format!("{byte:02x}")).collect())
}

fn create(path: &Path) -> io::Result<()> {
    if let Some(folder) = path.parent() {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    }
    let draft = path.with_extension(random_hex(8)?);
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
    // A link appears whole and never replaces, also on network file systems without locks.
    let linked = writeln!(file, "{PREFIX}{}", random_hex(32)?)
        .and_then(|()| file.sync_all())
        .and_then(|()| fs::hard_link(&draft, path));
    fs::remove_file(&draft)?;
    match linked {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}
