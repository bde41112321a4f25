//! The frames that wait for one reader.
//!
//! Frames are released while fewer than a window of bytes are unread. The reader's side
//! acknowledges only every so many bytes, so a lone update costs no message back.

use std::{collections::VecDeque, mem};

use crate::{
    items::Slot,
    limits::ACK_WINDOW,
    model::ItemName,
    wire::{
        Packed,
        flow::{Change, Packer, Signal},
    },
};

/// A piece of a flow: packed for a child, or as it is for a subscription in this process.
pub(crate) enum Frame {
    Packed(Packed),
    Plain(Vec<Entry>),
}

impl Frame {
    /// Gives back spare room, which a backlog does not count.
    fn shrink(&mut self) {
        match self {
            Self::Packed(packed) => packed.0.shrink_to_fit(),
            Self::Plain(entries) => entries.shrink_to_fit(),
        }
    }
}

pub(crate) enum Entry {
    Signal(Signal),
    Update(Slot, ItemName, Change),
}

/// The frame being written.
pub(super) enum FrameBuilder {
    Packed(Packer),
    Plain { entries: Vec<Entry>, bytes: usize },
}

impl Default for FrameBuilder {
    fn default() -> Self {
        Self::Packed(Packer::default())
    }
}

impl FrameBuilder {
    fn len(&self) -> usize {
        match self {
            Self::Packed(packer) => packer.len(),
            Self::Plain { bytes, .. } => *bytes,
        }
    }

    /// A frame is ended at the first chance past this size, and an ack is asked for each time that
    /// this much has been released. In both forms it is about two thousand updates of numbers.
    fn full_len(&self) -> usize {
        match self {
            Self::Packed(_) => 32 << 10,
            Self::Plain { .. } => 128 << 10,
        }
    }

    fn take(&mut self) -> (Frame, usize) {
        let len = self.len();
        match self {
            Self::Packed(packer) => (Frame::Packed(packer.take()), len),
            Self::Plain { entries, bytes } => {
                let next = Vec::with_capacity((entries.len() * 3 / 2).min(3072));
                *bytes = 0;
                (Frame::Plain(mem::replace(entries, next)), len)
            }
        }
    }
}

#[derive(Default)]
pub(super) struct Outbox {
    pub builder: FrameBuilder,
    frames: VecDeque<(Frame, usize)>,
    bytes_in_frames: usize,
    bytes_since_ack: usize,
    acks_due: usize,
}

impl Outbox {
    /// For a reader in this process. By default, frames are packed.
    pub fn plain() -> Self {
        Self { builder: FrameBuilder::Plain { entries: Vec::new(), bytes: 0 }, ..Self::default() }
    }

    pub fn use_templates(&mut self) {
        if let FrameBuilder::Packed(packer) = &mut self.builder {
            packer.use_templates();
        }
    }

    /// The bytes that wait.
    pub fn len(&self) -> usize {
        self.bytes_in_frames + self.builder.len()
    }

    pub fn signal(&mut self, signal: Signal) {
        match &mut self.builder {
            FrameBuilder::Packed(packer) => packer.signal(signal),
            FrameBuilder::Plain { entries, bytes } => {
                entries.push(Entry::Signal(signal));
                *bytes += size_of::<Entry>();
            }
        }
    }

    /// Notes that a frame may end here.
    pub fn boundary(&mut self) {
        if self.builder.len() >= self.builder.full_len() {
            let (mut frame, bytes) = self.builder.take();
            if self.acks_due >= ACK_WINDOW {
                frame.shrink();
            }
            self.bytes_in_frames += bytes;
            self.frames.push_back((frame, bytes));
        }
    }

    /// The next frame that the window allows, and whether the reader must acknowledge it.
    pub fn pop(&mut self) -> Option<(Frame, bool)> {
        if self.acks_due >= ACK_WINDOW || self.len() == 0 {
            return None;
        }
        let ended = self.frames.pop_front().inspect(|(_, bytes)| self.bytes_in_frames -= bytes);
        let (frame, bytes) = ended.unwrap_or_else(|| self.builder.take());
        self.bytes_since_ack += bytes;
        let ack = self.bytes_since_ack >= self.builder.full_len();
        if ack {
            self.bytes_since_ack = 0;
            self.acks_due += 1;
        }
        Some((frame, ack))
    }

    pub fn acknowledge(&mut self) {
        self.acks_due = self.acks_due.saturating_sub(1);
    }
}
