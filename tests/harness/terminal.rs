//! A pseudo-terminal, and what a terminal emulator would show of it.

use std::{
    fs::File,
    io::Read,
    num::NonZeroU16,
    process::Command,
    sync::{Arc, Mutex},
    thread,
};

use rustix::{
    fs::{Mode, OFlags},
    pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt},
    termios::{Winsize, tcgetattr, tcsetwinsize},
};
use vt100::Parser;

use super::{Process, eventually};

pub struct Terminal {
    /// The end that a program writes to.
    pub device: File,
    emulator: Arc<Mutex<Parser>>,
}

impl Terminal {
    pub fn open(lines: u16, columns: u16) -> Self {
        let master =
            openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let device = rustix::fs::open(ptsname(&master, []).unwrap(), flags, Mode::empty()).unwrap();
        let emulator = Arc::new(Mutex::new(Parser::new(NonZeroU16::MIN, NonZeroU16::MIN, 1000)));
        let terminal = Self { device: device.into(), emulator: emulator.clone() };
        terminal.resize(lines, columns);
        thread::spawn(move || {
            let (mut master, mut bytes) = (File::from(master), [0; 4096]);
            while let Ok(count @ 1..) = master.read(&mut bytes) {
                emulator.lock().unwrap().process(&bytes[..count]);
            }
        });
        terminal
    }

    pub fn resize(&self, lines: u16, columns: u16) {
        let mut emulator = self.emulator.lock().unwrap();
        emulator.set_size(lines.try_into().unwrap(), columns.try_into().unwrap());
        let size = Winsize { ws_row: lines, ws_col: columns, ws_xpixel: 0, ws_ypixel: 0 };
        tcsetwinsize(&self.device, size).unwrap();
    }

    /// Starts a command with both its outputs here.
    pub fn start(&self, mut command: Command) -> Process {
        let device = || self.device.try_clone().unwrap();
        command.env("TERM", "xterm").stdout(device()).stderr(device());
        Process::start_redirected(command)
    }

    /// Waits until the lines down to the last with anything on it satisfy `holds`, and returns them.
    #[track_caller]
    pub fn wait_until(&self, holds: impl Fn(&[String]) -> bool) -> Vec<String> {
        eventually(|| {
            let rows = Vec::from_iter(self.emulator.lock().unwrap().screen().rows(0, u16::MAX));
            let lines = Vec::from_iter(rows.join("\n").trim_end().lines().map(String::from));
            if holds(&lines) {
                Ok(lines)
            } else {
                Err(format!("the screen is\n{}", lines.join("\n")))
            }
        })
    }

    /// The lines that have scrolled off the top, as far back as one screen.
    pub fn history(&self) -> Vec<String> {
        let mut screen = self.emulator.lock().unwrap().screen().clone();
        screen.set_scrollback(usize::MAX);
        screen.rows(0, u16::MAX).take(screen.scrollback()).collect()
    }

    /// All that a program could leave changed, apart from the text and the cursor's place.
    pub fn modes(&self) -> String {
        let screen = self.emulator.lock().unwrap().screen().clone();
        let (input, style) = (screen.input_mode_formatted(), screen.attributes_formatted());
        let settings = tcgetattr(&self.device).unwrap();
        format!("{:?}", (screen.alternate_screen(), screen.hide_cursor(), input, style, settings))
    }
}
