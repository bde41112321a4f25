//! Writes the queue's entries out, on a thread that may block for good.
//!
//! A line is written whole, or else dropped and counted. One that a full disk cuts short is completed
//! when there is room again, so that a log of JSON lines still parses.

use std::{
    io::{ErrorKind, Write},
    thread,
    time::Duration,
};

use super::queue::{Entry, Queue};
use crate::limits::{POLL_STDERR_EVERY, RETRY_STDERR_AFTER};

const ERASE_LINE: &str = "\r\x1b[2K";

pub(super) struct Writer<W> {
    file: W,
    /// Makes the line which says that so many were dropped.
    notice: fn(u64) -> String,
    /// How many dropped lines those notices have reported.
    reported: u64,
    /// The end of an entry whose beginning is written.
    unwritten: Vec<u8>,
    shows_progress: bool,
}

impl<W: Write> Writer<W> {
    pub fn new(file: W, notice: fn(u64) -> String) -> Self {
        Self { file, notice, reported: 0, unwritten: Vec::new(), shows_progress: false }
    }

    /// Waits for an entry and writes it. After a failure it also tries again without one.
    pub fn write_next(&mut self, queue: &Queue) {
        let has_failed = !self.unwritten.is_empty() || self.reported < queue.dropped();
        let timeout = if has_failed { RETRY_STDERR_AFTER } else { Duration::MAX };
        queue.serve(timeout, |entry, dropped| {
            let is_writable = self.write_rest() && self.report(dropped);
            entry.filter(|entry| !(is_writable && self.write(entry))).map_or(0, |it| it.lines())
        });
    }

    /// Says whether all of the `dropped` lines are now reported.
    fn report(&mut self, dropped: u64) -> bool {
        let unreported = dropped - self.reported;
        if unreported > 0 && self.write(&Entry::Lines((self.notice)(unreported))) {
            self.reported = dropped;
        }
        self.reported == dropped
    }

    /// Says whether the entry is written, or at least begun.
    fn write(&mut self, entry: &Entry) -> bool {
        if !self.unwritten.is_empty() {
            return false;
        }
        let erase = if self.shows_progress { ERASE_LINE } else { "" };
        self.unwritten = [erase, entry.text()].concat().into_bytes();
        let whole = self.unwritten.len();
        if !self.write_rest() && self.unwritten.len() == whole {
            self.unwritten.clear();
            return false;
        }
        self.shows_progress = matches!(entry, Entry::Progress(bar) if !bar.is_empty());
        true
    }

    /// Says whether nothing is left unwritten.
    fn write_rest(&mut self) -> bool {
        while !self.unwritten.is_empty() {
            match self.file.write(&self.unwritten).map_err(|error| error.kind()) {
                Ok(written @ 1..) => _ = self.unwritten.drain(..written),
                Err(ErrorKind::Interrupted) => {}
                Err(ErrorKind::WouldBlock) => thread::sleep(POLL_STDERR_EVERY),
                Ok(0) | Err(_) => return false,
            }
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use std::io;

    use super::*;

    /// A file with room for so many more bytes.
    struct Disk {
        text: String,
        room: usize,
    }

    impl Write for Disk {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            let taken = bytes.len().min(self.room);
            self.room -= taken;
            self.text += str::from_utf8(&bytes[..taken]).unwrap();
            if taken == 0 { Err(ErrorKind::StorageFull.into()) } else { Ok(taken) }
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    fn writer(room: usize) -> Writer<Disk> {
        Writer::new(Disk { text: String::new(), room }, |count| format!("dropped {count}\n"))
    }

    fn line(text: &str) -> Entry {
        Entry::Lines(format!("{text}\n"))
    }

    fn write(writer: &mut Writer<Disk>, queue: &Queue, entries: impl IntoIterator<Item = Entry>) {
        entries.into_iter().for_each(|entry| queue.push(entry));
        while !queue.wait(Duration::ZERO) {
            writer.write_next(queue);
        }
    }

    #[test]
    fn a_full_queue_drops_its_oldest_lines_and_their_count_takes_their_place() {
        let (mut writer, queue) = (writer(usize::MAX), Queue::new(4));
        write(&mut writer, &queue, ["a", "b"].map(line));
        write(&mut writer, &queue, ["c\nd", "e", "f", "g"].map(line));
        write(&mut writer, &queue, ["h", "longer than the queue"].map(line));
        assert_eq!(writer.file.text, "a\nb\ndropped 3\nf\ng\ndropped 1\nlonger than the queue\n");
        assert_eq!(queue.dropped(), 4);
    }

    #[test]
    fn wherever_a_disk_fills_up_each_line_is_whole_or_counted() {
        for (first, second) in (0..12).flat_map(|first| (0..24).map(move |second| (first, second)))
        {
            let (mut writer, queue) = (writer(0), Queue::new(100));
            for room in [first, second, usize::MAX] {
                writer.file.room = room;
                write(&mut writer, &queue, ["line"; 3].map(line));
            }
            let lines = writer.file.text.lines();
            let counts = lines.filter(|it| *it != "line").map(|it| it.strip_prefix("dropped "));
            let dropped: u64 = counts.map(|it| it.unwrap().parse::<u64>().unwrap()).sum();
            assert_eq!(dropped, queue.dropped());
            assert_eq!(writer.file.text.matches("line\n").count() as u64 + dropped, 9);
        }
    }

    #[test]
    fn a_quiet_log_reports_its_gap_once_there_is_room() {
        let (mut writer, queue) = (writer(0), Queue::new(100));
        write(&mut writer, &queue, ["a", "b"].map(line));
        writer.file.room = usize::MAX;
        writer.write_next(&queue);
        assert_eq!(writer.file.text, "dropped 2\n");
    }

    #[test]
    fn only_the_latest_progress_is_drawn_and_a_line_erases_it() {
        let (mut writer, queue) = (writer(usize::MAX), Queue::new(100));
        write(&mut writer, &queue, ["1%", "2%"].map(|bar| Entry::Progress(bar.to_owned())));
        write(&mut writer, &queue, ["a", "b"].map(line));
        assert_eq!(writer.file.text, format!("2%{ERASE_LINE}a\nb\n"));
        assert_eq!(queue.dropped(), 0);
    }
}
