//! Shifts the times of a looped feed, so that each pass begins where the one before ended.

use jiff::{SignedDuration, Timestamp};

use crate::{Event, error::Fault};

#[derive(Default)]
pub struct LoopShift {
    shift: SignedDuration,
    /// The first and the latest time of this pass, and how many steps lie between them.
    span: Option<(Timestamp, Timestamp, u32)>,
}

impl LoopShift {
    pub fn shift(&mut self, event: &mut Event) -> Result<(), Fault> {
        let Some(time) = event.time_mut() else { return Ok(()) };
        let (_, latest, steps) = self.span.get_or_insert((*time, *time, 0));
        *steps = steps.saturating_add(u32::from(*time != *latest));
        *latest = *time;
        let shifted = time.checked_add(self.shift);
        *time = shifted
            .map_err(|_| Fault::Feed("looping has taken the times past the year 9999".into()))?;
        Ok(())
    }

    /// Begins a pass, one mean step after the last, or a second if all rows have the same time.
    pub fn begin_pass(&mut self) {
        if let Some((first, latest, steps)) = self.span.take() {
            let length = latest.duration_since(first);
            let steps = i32::try_from(steps).unwrap_or(i32::MAX);
            self.shift +=
                length + length.checked_div(steps).unwrap_or(SignedDuration::from_secs(1));
        }
    }
}
