//! Replays a file in time order.
//!
//! A file can be read twice, so it is surveyed first: that settles what single rows leave open,
//! finds a bad row before any is published, and shows whether the rows need sorting.

use std::{
    fs::File,
    io::{Read, Seek},
    iter,
    sync::Arc,
};

use jiff::{SignedDuration, Timestamp};

use crate::{
    Event, Options, Skipped,
    detect::{self, Guesses},
    error::{Fault, RowError},
    input::Text,
    reader::Reader,
    sort::{RUN_BYTES, Sorted},
};

/// How much text is read before the layout is first looked for.
const SAMPLE_BYTES: usize = 128 << 10;

pub struct Replay {
    source: Source,
    /// The events, if the file does not have them in order.
    sorted: Option<Sorted>,
    looping: Option<LoopShift>,
    rows: u64,
    pub skipped: Skipped,
}

struct Source {
    file: Arc<File>,
    /// What is appended to the file later has not been surveyed, and is left out.
    length: u64,
    encoding: Option<String>,
}

struct Survey {
    rows: u64,
    in_order: bool,
}

impl Replay {
    /// Surveys `file`, and returns the reader to pass to [`Self::next`].
    pub fn open(file: File, stem: &str, options: &Options) -> Result<(Self, Reader), Fault> {
        let length = file.metadata()?.len();
        let source = Source { file: Arc::new(file), length, encoding: options.encoding.clone() };
        let mut guesses = Guesses { bars: true, no_price: false };
        let (mut reader, Survey { rows, in_order }) = loop {
            let mut text = source.text()?;
            while !text.has_ended() && text.unused().len() < SAMPLE_BYTES {
                text.fill()?;
            }
            let layout = detect::layout(&mut text, stem, guesses, options)?;
            let mut reader = Reader::new(text, layout, options, false)?;
            let survey = survey(&mut reader, &source)?;
            if !reader.parser.bars_hold() {
                guesses.bars = false;
            } else if survey.rows == 0 && !guesses.no_price {
                guesses.no_price = true;
            } else {
                break (reader, survey);
            }
        };
        let skipped = reader.skipped.clone();
        reader.restart(source.text()?);
        let events = iter::from_fn(|| reader.next().transpose());
        let sorted = if in_order { None } else { Some(Sorted::new(events, RUN_BYTES)?) };
        Ok((Self { source, sorted, looping: None, rows, skipped }, reader))
    }

    pub fn start_looping(&mut self) {
        self.looping = Some(LoopShift::default());
    }

    /// How many rows there are, unless they are looped.
    pub fn total(&self) -> Option<u64> {
        self.looping.is_none().then_some(self.rows)
    }

    #[inline]
    pub fn next(&mut self, reader: &mut Reader) -> Result<Option<Event>, Fault> {
        let mut event = next_in_pass(&mut self.sorted, reader)?;
        if let (Some(looping), 1..) = (&mut self.looping, self.rows) {
            if event.is_none() {
                match &mut self.sorted {
                    Some(sorted) => sorted.rewind()?,
                    None => reader.restart(self.source.text()?),
                }
                looping.begin_pass();
                event = next_in_pass(&mut self.sorted, reader)?;
            }
            event.iter_mut().try_for_each(|event| looping.shift(event))?;
        }
        Ok(event)
    }
}

#[inline]
fn next_in_pass(sorted: &mut Option<Sorted>, reader: &mut Reader) -> Result<Option<Event>, Fault> {
    sorted.as_mut().map_or_else(|| reader.next(), |sorted| Ok(sorted.next()?))
}

impl Source {
    fn text(&self) -> Result<Text, Fault> {
        let mut file = self.file.clone();
        file.rewind()?;
        Text::new(file.take(self.length), self.encoding.as_deref())
    }
}

/// Reads the file through, and again whenever a row sheds new light on earlier ones. That ends,
/// because nothing that is learned is ever unlearned.
fn survey(reader: &mut Reader, source: &Source) -> Result<Survey, Fault> {
    loop {
        let mut survey = Survey { rows: 0, in_order: true };
        let (mut latest, mut ambiguity) = (None, None);
        while ambiguity
            .as_ref()
            .is_none_or(|(_, conventions)| *conventions == reader.parser.conventions())
        {
            match reader.next() {
                Ok(Some(event)) => {
                    survey.rows += u64::from(matches!(event, Event::Value { .. }));
                    let time = event.time().or(latest);
                    survey.in_order &= latest <= time;
                    latest = time;
                }
                Ok(None) => break,
                Err(fault @ Fault::Row(_, RowError::Ambiguous(_))) => {
                    ambiguity.get_or_insert((fault, reader.parser.conventions()));
                }
                Err(fault) => return Err(fault),
            }
        }
        match ambiguity {
            Some((fault, conventions)) if conventions == reader.parser.conventions() => {
                return Err(fault);
            }
            None if !reader.parser.was_too_lenient() => return Ok(survey),
            _ => reader.restart(source.text()?),
        }
    }
}

/// Shifts the times of a looped file, so that each pass begins where the one before ended.
#[derive(Default)]
struct LoopShift {
    shift: SignedDuration,
    /// The first and the latest time of this pass, and how many steps lie between them.
    span: Option<(Timestamp, Timestamp, u32)>,
}

impl LoopShift {
    fn shift(&mut self, event: &mut Event) -> Result<(), Fault> {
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
    fn begin_pass(&mut self) {
        if let Some((first, latest, steps)) = self.span.take() {
            let length = latest.duration_since(first);
            let steps = i32::try_from(steps).unwrap_or(i32::MAX);
            self.shift +=
                length + length.checked_div(steps).unwrap_or(SignedDuration::from_secs(1));
        }
    }
}
