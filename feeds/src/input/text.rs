//! A window of decoded text over a stream of bytes, which may be gzipped.
//!
//! A file does not say which legacy code page it is in, and mostly it does not matter: the odd
//! bytes are in a title or a currency sign. So each byte that cannot be decoded is kept as a
//! private character, and only a name or a value that holds one asks for `--encoding`.

use std::{
    borrow::Cow,
    io::{self, Cursor, ErrorKind, Read},
};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;

use crate::error::{Fault, quoted};

const READ_BYTES: usize = 64 << 10;

/// The undecoded byte `b` is kept as this code point plus `b`.
const UNDECODED: u32 = 0x10_ff00;

/// The no-break space of every Western code page.
pub const UNDECODED_NBSP: char = '\u{10ffa0}';

type Source = Box<dyn Read + Send>;

/// Text that has been read and not yet used.
pub struct Text {
    source: Source,
    gzipped: bool,
    decoder: Decoder,
    bytes: Box<[u8]>,
    window: String,
    used: usize,
    ended: bool,
}

impl Text {
    /// Looks at the first bytes of `source`. A byte-order mark overrides `encoding`.
    pub fn new(source: impl Read + Send + 'static, encoding: Option<&str>) -> Result<Self, Fault> {
        let (mut start, mut source) = peek(Box::new(source))?;
        let gzipped = start.starts_with(b"\x1f\x8b");
        if gzipped {
            let inflated = peek(Box::new(MultiGzDecoder::new(source)));
            (start, source) = inflated.map_err(gzip_fault)?;
        }
        if let Some(what) = foreign_format(&start) {
            return Err(Fault::Feed(format!("this is {what}")));
        }
        let encoding = match (encoding, &start[..]) {
            (Some(label), _) => named_encoding(label)?,
            (None, [1..=255, 0, ..]) => UTF_16LE,
            (None, [0, 1..=255, ..]) => UTF_16BE,
            (None, _) => UTF_8,
        };
        Ok(Self {
            source,
            gzipped,
            decoder: encoding.new_decoder(),
            bytes: vec![0; READ_BYTES].into(),
            window: String::new(),
            used: 0,
            ended: false,
        })
    }

    pub fn unused(&self) -> &str {
        &self.window[self.used..]
    }

    pub fn consume(&mut self, bytes: usize) {
        self.used += bytes;
    }

    /// Whether [`Self::unused`] is all that there will be.
    pub fn has_ended(&self) -> bool {
        self.ended
    }

    /// Reads once, which waits only if nothing has arrived.
    pub fn fill(&mut self) -> Result<(), Fault> {
        self.window.drain(..self.used);
        self.used = 0;
        let count = read(&mut self.source, &mut self.bytes)
            .map_err(|cause| if self.gzipped { gzip_fault(cause) } else { cause.into() })?;
        self.ended = count == 0;
        let mut at = 0;
        loop {
            // The decoder writes only into spare capacity, and needs room for one character.
            self.window.reserve(count - at + 16);
            let bytes = &self.bytes[at..count];
            let (result, taken) = self.decoder.decode_to_string_without_replacement(
                bytes,
                &mut self.window,
                self.ended,
            );
            at += taken;
            match result {
                DecoderResult::InputEmpty => return Ok(()),
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(length, after) => {
                    for back in (1..=usize::from(length)).rev() {
                        // A sequence that began in the read before is no longer at hand.
                        let index = at.checked_sub(back + usize::from(after));
                        let byte = index.map_or(b'?', |index| self.bytes[index]);
                        self.window.extend(char::from_u32(UNDECODED + u32::from(byte)));
                    }
                }
            }
        }
    }
}

pub fn is_undecoded(text: &str) -> bool {
    !text.is_ascii() && text.chars().any(|c| u32::from(c) >= UNDECODED)
}

/// What to tell the user about a name or a value that holds such bytes.
pub fn ask_encoding(text: &str) -> String {
    format!(
        "the text is not in a known encoding: pass --encoding windows-1252 if {} reads right, or \
         else the one that it was saved in",
        quoted(text)
    )
}

/// `text` with its undecoded bytes read as Windows-1252, the likeliest code page. It serves to
/// match known words and to write messages, never to make a name or a value.
pub fn legible(text: &str) -> Cow<'_, str> {
    if !is_undecoded(text) {
        return text.into();
    }
    let guess = |c: char| match u32::from(c).checked_sub(UNDECODED) {
        Some(byte) => WINDOWS_1252.decode_without_bom_handling(&[byte as u8]).0.into_owned(),
        None => c.to_string(),
    };
    text.chars().map(guess).collect()
}

/// The first four bytes, or fewer if a line or the stream ends, and the whole stream again.
fn peek(mut source: Source) -> io::Result<(Vec<u8>, Source)> {
    let mut start = vec![0; READ_BYTES];
    let mut filled = 0;
    while filled < 4 && !start[..filled].contains(&b'\n') {
        match read(&mut source, &mut start[filled..])? {
            0 => {
                source = Box::new(io::empty());
                break;
            }
            count => filled += count,
        }
    }
    start.truncate(filled);
    Ok((start[..filled.min(4)].to_vec(), Box::new(Cursor::new(start).chain(source))))
}

fn read(source: &mut Source, bytes: &mut [u8]) -> io::Result<usize> {
    loop {
        match source.read(bytes) {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}

fn gzip_fault(cause: io::Error) -> Fault {
    match cause.kind() {
        ErrorKind::InvalidInput | ErrorKind::InvalidData | ErrorKind::UnexpectedEof => {
            Fault::Feed(format!("the gzip data is damaged or cut short: {cause}"))
        }
        _ => Fault::Io(cause),
    }
}

fn named_encoding(label: &str) -> Result<&'static Encoding, Fault> {
    let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    // Python's and iconv's users write `latin-1` and `utf_8`.
    let respelled = || known(&label.replace('_', "-")).or_else(|| known(&label.replace('-', "")));
    known(label).or_else(respelled).ok_or_else(|| {
        let label = quoted(label);
        Fault::Feed(format!(
            "--encoding {label} is unknown: try one like windows-1252 or shift_jis"
        ))
    })
}

fn foreign_format(start: &[u8]) -> Option<&'static str> {
    match start {
        b"PK\x03\x04" => Some("a zip archive or a workbook: unpack it, or save it as CSV"),
        b"\xd0\xcf\x11\xe0" => Some("an Excel workbook: save it as CSV"),
        b"PAR1" => Some("a Parquet file: export it as CSV"),
        b"\x28\xb5\x2f\xfd" | b"\xfd7zX" | [b'B', b'Z', b'h', b'1'..=b'9'] => {
            Some("compressed, and not with gzip: unpack it first")
        }
        b"\xff\xfe\0\0" | b"\0\0\xfe\xff" => Some("UTF-32: save it as UTF-8"),
        _ => None,
    }
}
