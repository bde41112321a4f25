//! Takes a dump as other programs leave it: gzipped, with a byte-order mark, or in UTF-16.
//!
//! Nothing is replaced: text that cannot be decoded is an error.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use flate2::bufread::MultiGzDecoder;

/// How many characters of UTF-16 are converted at a time.
const CHARACTERS: usize = 4096;

type Input<'a> = Box<dyn BufRead + 'a>;

/// The text of `input`, in UTF-8 with no byte-order mark.
pub(super) fn decoded<'a>(input: impl BufRead + 'a) -> io::Result<Input<'a>> {
    let (mut start, mut input) = peek(Box::new(input))?;
    if start.starts_with(b"\x1f\x8b") {
        (start, input) = peek(Box::new(BufReader::new(MultiGzDecoder::new(input))))?;
    }
    let utf16 =
        |input, unit| Box::new(BufReader::new(Utf16 { input, unit, ready: Cursor::default() }));
    let input: Input = match start[..] {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(input, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(input, u16::from_be_bytes),
        _ => input,
    };
    let (start, mut input) = peek(input)?;
    if start == "\u{feff}".as_bytes() {
        input.read_exact(&mut [0; 3])?;
    }
    Ok(input)
}

/// The first three bytes, or all that there are, and the whole input again.
fn peek(mut input: Input) -> io::Result<(Vec<u8>, Input)> {
    let mut start = Vec::new();
    input.by_ref().take(3).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}

struct Utf16<'a> {
    input: Input<'a>,
    unit: fn([u8; 2]) -> u16,
    /// UTF-8 that has yet to be read.
    ready: Cursor<Vec<u8>>,
}

impl Utf16<'_> {
    fn next_unit(&mut self) -> io::Result<u16> {
        let mut bytes = [0; 2];
        self.input.read_exact(&mut bytes).map(|()| (self.unit)(bytes))
    }

    fn convert_more(&mut self) -> io::Result<String> {
        let mut units = Vec::new();
        for _ in 0..CHARACTERS {
            if self.input.fill_buf()?.is_empty() {
                break;
            }
            units.push(self.next_unit()?);
            if let Some(0xd800..0xdc00) = units.last() {
                units.push(self.next_unit()?);
            }
        }
        String::from_utf16(&units)
            .map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))
    }
}

impl Read for Utf16<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.ready.fill_buf()?.is_empty() {
            self.ready = Cursor::new(self.convert_more()?.into_bytes());
        }
        self.ready.read(out)
    }
}

#[cfg(test)]
mod tests {
    use flate2::{Compression, bufread::GzEncoder};

    use super::*;

    fn read(bytes: &[u8]) -> io::Result<String> {
        // A pipe may deliver a byte at a time.
        io::read_to_string(decoded(BufReader::with_capacity(1, bytes))?)
    }

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut packed = Vec::new();
        GzEncoder::new(bytes, Compression::fast()).read_to_end(&mut packed).unwrap();
        packed
    }

    #[test]
    fn every_encoding_gives_the_same_text_gzipped_or_not() {
        let text = format!("{{{}}}", "é🦀\u{feff}".repeat(CHARACTERS));
        for marked in [text.clone(), format!("\u{feff}{text}")] {
            let utf16 = |bytes: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(bytes).collect();
            for bytes in
                [marked.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
            {
                assert!(read(&bytes).unwrap() == text);
                assert!(read(&gzip(&bytes)).unwrap() == text);
            }
        }
    }

    #[test]
    fn what_is_cut_short_or_broken_is_an_error() {
        let packed = gzip(b"{}");
        for bytes in [&b"{\0}"[..], b"{\0\x3e\xd8", b"{\0\x80\xdd}\0", &packed[..packed.len() - 1]]
        {
            assert!(read(bytes).is_err(), "{bytes:?}");
        }
    }
}
