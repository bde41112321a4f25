//! A limit on the requests of each caller, counted in fixed windows of one second.

use std::{
    collections::HashMap,
    hash::Hash,
    sync::Mutex,
    time::{Duration, Instant},
};

const WINDOW: Duration = Duration::from_secs(1);

/// All counts are dropped when a window ends, which bounds the table of callers.
pub(crate) struct Rate<K> {
    pub per_second: u32,
    window: Mutex<(Instant, HashMap<K, u32>)>,
}

impl<K: Eq + Hash> Rate<K> {
    pub fn new(per_second: u32) -> Self {
        Self { per_second, window: Mutex::new((Instant::now(), HashMap::new())) }
    }

    /// Counts a request, and says whether it is within the rate.
    pub fn admits(&self, caller: K, now: Instant) -> bool {
        let (began, counts) = &mut *self.window.lock().expect("nothing panics under this lock");
        if now.duration_since(*began) >= WINDOW {
            (*began, *counts) = (now, HashMap::new());
        }
        let count = counts.entry(caller).or_default();
        *count = count.saturating_add(1);
        *count <= self.per_second
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_caller_past_the_rate_is_refused_until_the_next_second_and_others_are_not() {
        let rate = Rate::new(2);
        let now = Instant::now() + WINDOW;
        let admitted = ["a", "a", "a", "b"].map(|caller| rate.admits(caller, now));
        assert_eq!(admitted, [true, true, false, true]);
        assert!(!rate.admits("a", now + WINDOW / 2));
        assert!(rate.admits("a", now + WINDOW));
    }
}
