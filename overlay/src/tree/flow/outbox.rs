//! The packed frames that wait for one reader.
//!
//! Frames are released while fewer than a window of bytes are unread. The reader's side
//! acknowledges only every so many bytes, so a lone update costs no message back.

use std::collections::VecDeque;

use crate::wire::{Packed, flow::Packer};

/// A frame is ended at the first chance past this size.
const FRAME_BYTES: usize = 32 << 10;

/// Bytes released for each acknowledgement asked.
const RECEIPT_BYTES: usize = 32 << 10;

/// Acknowledgements outstanding before frames are held back.
const WINDOW: usize = 4;

#[derive(Default)]
pub(super) struct Outbox {
    /// The frame being written.
    pub packer: Packer,
    frames: VecDeque<Packed>,
    bytes_in_frames: usize,
    bytes_since_receipt: usize,
    receipts_due: usize,
}

impl Outbox {
    /// The bytes that wait.
    pub fn len(&self) -> usize {
        self.bytes_in_frames + self.packer.len()
    }

    /// Notes that a frame may end here.
    pub fn boundary(&mut self) {
        if self.packer.len() >= FRAME_BYTES {
            let mut frame = self.packer.take();
            frame.0.shrink_to_fit();
            self.bytes_in_frames += frame.0.len();
            self.frames.push_back(frame);
        }
    }

    /// The next frame that the window allows, and whether the reader must acknowledge it.
    pub fn pop(&mut self) -> Option<(Packed, bool)> {
        if self.receipts_due >= WINDOW || self.len() == 0 {
            return None;
        }
        let frame = match self.frames.pop_front() {
            Some(frame) => {
                self.bytes_in_frames -= frame.0.len();
                frame
            }
            None => self.packer.take(),
        };
        self.bytes_since_receipt += frame.0.len();
        let receipt = self.bytes_since_receipt >= RECEIPT_BYTES;
        if receipt {
            self.bytes_since_receipt = 0;
            self.receipts_due += 1;
        }
        Some((frame, receipt))
    }

    pub fn acknowledge(&mut self) {
        self.receipts_due = self.receipts_due.saturating_sub(1);
    }
}
