//! A short cut for times: most rows differ from the row before only in their seconds.

use jiff::{SignedDuration, Timestamp};

/// A time that has been read in full, less its seconds.
#[derive(Clone, Debug)]
pub struct Minute {
    /// The text before the seconds and after them.
    before: String,
    after: String,
    start: Timestamp,
}

impl Minute {
    /// The minute of `text`, which stands for `time` at a fixed offset from UTC.
    pub fn of(text: &str, time: Timestamp) -> Option<Self> {
        let at = text.find(':')? + ":MM:".len();
        let (before, rest) =
            text.split_at_checked(at).filter(|(before, _)| before.ends_with(':'))?;
        let (into, after) = seconds(rest.as_bytes())?;
        let start = time.checked_sub(into).ok()?;
        // Otherwise those digits were something else, such as a fraction after a comma.
        let is_whole = start.subsec_nanosecond() == 0 && start.as_second() % 60 == 0;
        let after = &rest[rest.len() - after.len()..];
        (is_whole && !after.starts_with([',', '.', ':'])).then(|| Self {
            before: before.to_owned(),
            after: after.to_owned(),
            start,
        })
    }

    /// The time of `text`, if it is within this minute and written in the same way.
    #[inline(always)]
    pub fn read(&self, text: &str) -> Option<Timestamp> {
        let (into, after) = seconds(text.as_bytes().strip_prefix(self.before.as_bytes())?)?;
        let is_alike =
            after.len() == self.after.len() && self.after.bytes().eq(after.iter().copied());
        Timestamp::new(self.start.as_second() + into.as_secs(), into.subsec_nanos())
            .ok()
            .filter(|_| is_alike)
    }
}

/// Reads `SS` or `SS.fraction`, and returns what follows it.
#[inline]
fn seconds(text: &[u8]) -> Option<(SignedDuration, &[u8])> {
    let [tens @ b'0'..=b'5', ones @ b'0'..=b'9', rest @ ..] = text else { return None };
    let (mut rest, mut nanos, mut worth) = (rest, 0, 1_000_000_000);
    if let [b'.', b'0'..=b'9', ..] = rest {
        rest = &rest[1..];
        while let ([digit @ b'0'..=b'9', more @ ..], 10..) = (rest, worth) {
            worth /= 10;
            (nanos, rest) = (nanos + i32::from(digit - b'0') * worth, more);
        }
    }
    let whole = i64::from((tens - b'0') * 10 + ones - b'0');
    (!rest.first().is_some_and(u8::is_ascii_digit))
        .then(|| (SignedDuration::new(whole, nanos), rest))
}
