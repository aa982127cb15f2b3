//! Values by job, in the order of the ids.
//!
//! Jobs arrive in rising order and mostly leave from the front, which a deque serves without
//! searching or allocating. The few that come back out of order wait in a tree beside it.

use crate::ids::JobId;
use std::collections::{BTreeMap, VecDeque};

/// A deque that has room for no more than this is not worth shrinking.
const KEPT_CAPACITY: usize = 1024;

#[derive(Debug)]
pub(crate) struct JobMap<T> {
    /// A removal leaves a hole, except at the ends.
    in_order: VecDeque<(JobId, Option<T>)>,
    holes: usize,
    out_of_order: BTreeMap<JobId, T>,
}

impl<T> Default for JobMap<T> {
    fn default() -> Self {
        JobMap { in_order: VecDeque::new(), holes: 0, out_of_order: BTreeMap::new() }
    }
}

impl<T> JobMap<T> {
    pub fn len(&self) -> usize {
        self.in_order.len() - self.holes + self.out_of_order.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn insert(&mut self, id: JobId, value: T) {
        if let Some(known) = self.get_mut(id) {
            *known = value;
        } else if self.in_order.back().is_none_or(|(last, _)| *last < id) {
            self.in_order.push_back((id, Some(value)));
        } else {
            self.out_of_order.insert(id, value);
        }
    }

    pub fn contains(&self, id: JobId) -> bool {
        self.position(id).is_some() || self.out_of_order.contains_key(&id)
    }

    pub fn get_mut(&mut self, id: JobId) -> Option<&mut T> {
        match self.position(id) {
            Some(at) => self.in_order[at].1.as_mut(),
            None => self.out_of_order.get_mut(&id),
        }
    }

    pub fn first(&self) -> Option<(JobId, &T)> {
        let front = self.in_order.front().and_then(|(id, value)| Some((*id, value.as_ref()?)));
        match self.out_of_order.first_key_value() {
            Some((&id, value)) if front.is_none_or(|(front, _)| id < front) => Some((id, value)),
            _ => front,
        }
    }

    /// Those that have come back and the first of the others, up to `count` of each.
    pub fn near_front(&self, count: usize) -> impl Iterator<Item = (JobId, &T)> {
        let in_order = self.in_order.iter().filter_map(|(id, value)| Some((*id, value.as_ref()?)));
        let others = self.out_of_order.iter().map(|(id, value)| (*id, value));
        others.take(count).chain(in_order.take(count))
    }

    pub fn pop_first(&mut self) -> Option<(JobId, T)> {
        let (id, _) = self.first()?;
        Some((id, self.remove(id)?))
    }

    pub fn remove(&mut self, id: JobId) -> Option<T> {
        let Some(at) = self.position(id) else { return self.out_of_order.remove(&id) };
        let value = self.in_order[at].1.take();
        self.holes += 1;
        self.tidy();
        value
    }

    /// In the order of the ids.
    pub fn entries(&self) -> Vec<(JobId, &T)> {
        let in_order = self.in_order.iter().filter_map(|(id, value)| Some((*id, value.as_ref()?)));
        let others = self.out_of_order.iter().map(|(id, value)| (*id, value));
        let mut entries = Vec::from_iter(in_order.chain(others));
        entries.sort_by_key(|(id, _)| *id);
        entries
    }

    /// Takes everything out, in the order of the ids.
    pub fn take_all(&mut self) -> Vec<(JobId, T)> {
        std::iter::from_fn(|| self.pop_first()).collect()
    }

    fn position(&self, id: JobId) -> Option<usize> {
        if id > self.in_order.back()?.0 {
            return None;
        }
        // Where no id is missing, the distance from the front is the position.
        let guess = id.0.checked_sub(self.in_order.front()?.0.0)? as usize;
        let at = match self.in_order.get(guess) {
            Some((found, _)) if *found == id => guess,
            _ => self.in_order.binary_search_by_key(&id, |(id, _)| *id).ok()?,
        };
        self.in_order[at].1.is_some().then_some(at)
    }

    fn tidy(&mut self) {
        let deque = &mut self.in_order;
        while deque.front().is_some_and(|(_, value)| value.is_none()) {
            deque.pop_front();
            self.holes -= 1;
        }
        while self.holes > 0 && deque.back().is_some_and(|(_, value)| value.is_none()) {
            deque.pop_back();
            self.holes -= 1;
        }
        if self.holes > KEPT_CAPACITY.max(deque.len() / 2) {
            deque.retain(|(_, value)| value.is_some());
            self.holes = 0;
        }
        if deque.capacity() > KEPT_CAPACITY.max(deque.len() * 8) {
            deque.shrink_to(deque.len() * 2);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), ..Default::default() })]

        #[test]
        fn it_behaves_as_a_sorted_map(steps in prop::collection::vec((0..5u8, 0..40u64), 0..200)) {
            let (mut ours, mut model) = (JobMap::default(), BTreeMap::new());
            for (value, (step, id)) in steps.into_iter().enumerate() {
                let id = JobId(id);
                match step {
                    0 => prop_assert_eq!(ours.pop_first(), model.pop_first()),
                    1 => prop_assert_eq!(ours.remove(id), model.remove(&id)),
                    2 => prop_assert_eq!(ours.contains(id), model.contains_key(&id)),
                    _ => {
                        ours.insert(id, value);
                        model.insert(id, value);
                    }
                }
                prop_assert_eq!(ours.len(), model.len());
                prop_assert_eq!(ours.entries(), Vec::from_iter(model.iter().map(|(k, v)| (*k, v))));
            }
            prop_assert_eq!(ours.take_all(), Vec::from_iter(model));
        }
    }

    #[test]
    fn one_job_that_stays_keeps_no_room_for_those_that_left() {
        let mut map = JobMap::default();
        (0..100_000).for_each(|id| map.insert(JobId(id), id));
        (1..99_999).for_each(|id| assert_eq!(map.remove(JobId(id)), Some(id)));
        assert!(map.in_order.capacity() < 10 * KEPT_CAPACITY);
        assert_eq!(map.take_all(), [(JobId(0), 0), (JobId(99_999), 99_999)]);
    }
}
