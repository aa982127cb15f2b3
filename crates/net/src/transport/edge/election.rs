//! Decides, without locks, which listener an edge file names.
//!
//! A free name goes to whoever links a file to it first. A dead listener's file may be replaced
//! only by its heir: whoever first links a claim named after the dead one's id. A claim holds its
//! maker's record, so an heir that died halfway has an heir in turn. Claims are removed only
//! after the file has changed, and an heir looks at the file again before replacing it, so one
//! that comes late does nothing.

use super::record::Record;
use crate::transport::{race, whole_file};
use parking_lot::Mutex;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};
use tokio::task::spawn_blocking;

/// Only a file system that contradicts itself needs more than a few.
const MAX_ROUNDS: usize = 64;

/// A file that is not ours gives an error with a [`super::RecordError`] inside.
pub fn read(path: &Path) -> io::Result<Option<Record>> {
    use io::ErrorKind::{InvalidData, NotFound, StaleNetworkFileHandle};
    match whole_file::read(path, Record::MAX_LENGTH) {
        Ok((_, bytes)) => {
            Record::parse(&bytes).map(Some).map_err(|e| io::Error::new(InvalidData, e))
        }
        Err(error) if matches!(error.kind(), NotFound | StaleNetworkFileHandle) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Where symbolic links lead, even if nothing is there yet.
fn follow_links(mut path: PathBuf) -> PathBuf {
    for _ in 0..16 {
        let Ok(target) = fs::read_link(&path) else { break };
        path.pop();
        path.push(target);
    }
    path
}

pub struct Candidate {
    path: PathBuf,
    record: Record,
    patience: Duration,
    /// Held while files change, so that none appears after the withdrawal.
    withdrawn: Mutex<bool>,
}

impl Candidate {
    pub async fn new(path: PathBuf, record: Record, patience: Duration) -> io::Result<Arc<Self>> {
        let path = spawn_blocking(|| follow_links(path)).await?;
        Ok(Arc::new(Candidate { path, record, patience, withdrawn: Mutex::new(false) }))
    }

    /// Gives the living rival, or nothing once the file names this candidate.
    pub async fn stand(self: &Arc<Self>) -> io::Result<Option<Record>> {
        // The file's dead owner, then its dead heirs.
        let mut dead: Vec<Record> = Vec::new();
        for _ in 0..MAX_ROUNDS {
            let place = dead.last().map_or_else(|| self.path.clone(), |last| self.claim_on(last));
            match self.on_disk(move |me| me.occupy(&place)).await? {
                None => dead.clear(),
                Some(holder) if holder.id() != self.record.id() => {
                    match holder.contact.reach(self.patience).await {
                        Ok(_) => return Ok(Some(holder)),
                        Err(error) if race::is_exhaustion(&error) => return Err(error),
                        Err(_) => dead.push(holder),
                    }
                }
                Some(_) if dead.is_empty() => return Ok(None),
                Some(_) => {
                    let dead = std::mem::take(&mut dead);
                    self.on_disk(move |me| me.inherit(&dead)).await?;
                }
            }
        }
        Err(io::Error::other("the edge file keeps changing; choose another path"))
    }

    /// Removes the file if it names this candidate.
    pub fn withdraw(&self) {
        *self.withdrawn.lock() = true;
        if read(&self.path).is_ok_and(|found| found.is_some_and(|r| r.id() == self.record.id())) {
            // A file that stays behind is replaced by the next listener.
            let _ = fs::remove_file(&self.path);
        }
    }

    /// A shared file system can stall, and heartbeats must not.
    async fn on_disk<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let me = self.clone();
        spawn_blocking(move || {
            let withdrawn = me.withdrawn.lock();
            if *withdrawn { Err(io::ErrorKind::Interrupted.into()) } else { work(&me) }
        })
        .await?
    }

    fn claim_on(&self, dead: &Record) -> PathBuf {
        whole_file::sibling(&self.path, &format!("after-{}", dead.id().as_str()))
    }

    /// Takes the place if it is free, and tells who has it.
    fn occupy(&self, place: &Path) -> io::Result<Option<Record>> {
        if let Some(holder) = read(place)? {
            return Ok(Some(holder));
        }
        whole_file::create(place, &self.record.to_string())?;
        read(place)
    }

    fn inherit(&self, dead: &[Record]) -> io::Result<()> {
        if read(&self.path)?.as_ref() == dead.first() {
            whole_file::replace(&self.path, &self.record.to_string())?;
        }
        for record in dead {
            let _ = fs::remove_file(self.claim_on(record));
        }
        Ok(())
    }
}
