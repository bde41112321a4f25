//! Replays a file in time order.
//!
//! A file can be read twice, so it is surveyed first: that settles what single rows leave open,
//! finds a bad row before any is published, and shows whether the rows need sorting.

use std::{
    fs::File,
    io::{Read, Seek},
    sync::Arc,
};

use crate::{
    Event, Layout, Options, Skipped,
    error::{Fault, RowError},
    input::Text,
    reader::{self, Reader},
    sort::{Sorted, Sorter},
};

/// How much text is read before the layout is first looked for.
const SAMPLE_BYTES: usize = 128 << 10;

pub struct Replay {
    source: Source,
    pub layout: Arc<Layout>,
    reader: Reader,
    /// The events, if the file does not have them in order.
    sorted: Option<Sorted>,
    pub rows: u64,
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
    pub fn open(file: File, stem: &str, options: &Options) -> Result<Self, Fault> {
        let length = file.metadata()?.len();
        let source = Source { file: Arc::new(file), length, encoding: options.encoding.clone() };
        let mut may_be_bars = true;
        let (layout, mut reader, survey) = loop {
            let mut text = source.text()?;
            while !text.has_ended() && text.unused().len() < SAMPLE_BYTES {
                text.fill()?;
            }
            let layout = Arc::new(reader::detect(&mut text, stem, may_be_bars, options)?);
            let mut reader = Reader::new(text, layout.clone(), options, false)?;
            let survey = survey(&mut reader, &source, &layout)?;
            if reader.parser.bars_hold() {
                break (layout, reader, survey);
            }
            may_be_bars = false;
        };
        let skipped = reader.skipped.clone();
        reader.restart(source.text()?, &layout);
        let mut sorted = None;
        if !survey.in_order {
            let mut sorter = Sorter::default();
            while let Some(event) = reader.next()? {
                sorter.push(event)?;
            }
            sorted = Some(sorter.finish()?);
        }
        Ok(Self { source, layout, reader, sorted, rows: survey.rows, skipped })
    }

    #[inline]
    pub fn next(&mut self) -> Result<Option<Event>, Fault> {
        match &mut self.sorted {
            Some(sorted) => Ok(sorted.next()?),
            None => self.reader.next(),
        }
    }

    pub fn rewind(&mut self) -> Result<(), Fault> {
        match &mut self.sorted {
            Some(sorted) => sorted.rewind()?,
            None => self.reader.restart(self.source.text()?, &self.layout),
        }
        Ok(())
    }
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
fn survey(reader: &mut Reader, source: &Source, layout: &Layout) -> Result<Survey, Fault> {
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
            _ => reader.restart(source.text()?, layout),
        }
    }
}
