//! The stored values that a runner's jobs take.
//!
//! A runner asks for a value when a job that takes it joins a lane, and has it for as long as any
//! such job waits or runs. So a run of short jobs on one value asks only once.

use crate::ids::ValueId;
use crate::protocol::{FromRunner, Task};
use bytes::Bytes;
use rustc_hash::FxHashMap;
use std::fs::File;
use std::sync::{Arc, OnceLock, Weak};

/// A value as a runner has it.
#[derive(Debug)]
pub enum Content {
    Bytes(Bytes),
    File(File),
}

/// Empty while the value is on its way. The error says why it will not come.
type Slot = OnceLock<Result<Arc<Content>, String>>;

/// One job's hold on its inputs.
#[derive(Debug, Default)]
pub(crate) struct Claims {
    slots: Box<[Arc<Slot>]>,
    /// How many of the first are known to have been answered.
    answered: usize,
}

impl Claims {
    pub fn are_answered(&mut self) -> bool {
        while self.slots.get(self.answered).is_some_and(|slot| slot.get().is_some()) {
            self.answered += 1;
        }
        self.answered == self.slots.len()
    }

    /// If any will not come: their positions among the job's inputs, a colon, and one's reason.
    pub fn missing(&self) -> Option<String> {
        let failures = self.slots.iter().enumerate();
        let mut failures =
            failures.filter_map(|(at, slot)| Some((at, slot.get()?.as_ref().err()?)));
        let (first, reason) = failures.next()?;
        let others = String::from_iter(failures.map(|(at, _)| format!(" {at}")));
        Some(format!("{first}{others}:{reason}"))
    }

    pub fn content(&self, index: usize) -> Option<Arc<Content>> {
        self.slots.get(index)?.get()?.as_ref().ok().cloned()
    }
}

#[derive(Debug, Default)]
pub(crate) struct LaneInputs {
    slots: FxHashMap<ValueId, Weak<Slot>>,
    /// At this size, the slots that no job holds any more are cleared out.
    tidy_at: usize,
}

impl LaneInputs {
    pub fn claim(&mut self, task: &Task, outbox: &mut Vec<FromRunner>) -> Claims {
        let Some(data) = &task.data else { return Claims::default() };
        if self.slots.len() >= self.tidy_at {
            self.slots.retain(|_, slot| slot.strong_count() > 0);
            self.tidy_at = 64 + 2 * self.slots.len();
        }
        let slots = data.inputs.iter().map(|input| {
            let known = self.slots.entry(input.value).or_default();
            known.upgrade().unwrap_or_else(|| {
                let slot = Arc::default();
                *known = Arc::downgrade(&slot);
                outbox.push(FromRunner::Want { value: input.value, copy: false });
                slot
            })
        });
        Claims { slots: slots.collect(), answered: 0 }
    }

    pub fn answer(&mut self, value: ValueId, content: Result<Content, String>) {
        // A later job asks anew for a value that has failed to come.
        let slot = match content {
            Ok(_) => self.slots.get(&value).cloned(),
            Err(_) => self.slots.remove(&value),
        };
        if let Some(slot) = slot.and_then(|slot| slot.upgrade()) {
            let _ = slot.set(content.map(Arc::new));
        }
    }
}
