//! Takes a publisher's writes: checks that each may be made here, and applies each once.

use super::Home;
use crate::{
    link::LinkId,
    wire::{Directory, Homes, Malformed, Message, Packed, Patched, Reader, Write},
};

impl Home<'_> {
    /// Takes a message from a publisher. One that writes to another home's volume is sent `directory`.
    pub fn receive(
        &mut self,
        link: LinkId,
        message: Message,
        directory: &Directory,
    ) -> Result<(), Malformed> {
        match message {
            Message::Writes(writes) => return self.receive_writes(link, &writes, directory),
            Message::Flush => self.lanes.items.saves.save_now(self.lanes.timer),
            Message::Beat => {}
            _ => return Err(Malformed("a message that no publisher sends")),
        }
        Ok(())
    }

    fn receive_writes(
        &mut self,
        link: LinkId,
        writes: &Packed,
        directory: &Directory,
    ) -> Result<(), Malformed> {
        let Some(mut session) = self.lanes.items.publishers.take(link) else { return Ok(()) };
        let mut input = Reader::new(&writes.0);
        let every = session.expect_every;
        let (mut passed_over, mut is_moved) = (None, false);
        let outcome = loop {
            if let Some(spare) = self.lanes.items.table.take_spare() {
                session.recycle(spare);
            }
            let number = session.received;
            let (item, write, is_new) = match session.next(&mut input) {
                Ok(Some(next)) => next,
                Ok(None) => break Ok(()),
                Err(malformed) => break Err(malformed),
            };
            let (slot, items) =
                (self.lanes.router.table.items.resolve_numbered(item), &self.lanes.items);
            if slot.is_none() && !items.ownership.owns(&item.name) && !matches!(write, Write::Skip)
            {
                is_moved = true;
                break Ok(());
            }
            let is_forbidden = !items.writers.is_open()
                && !items.writers.permits(item.name.volume(), self.links.key(link));
            let taken = match write {
                Write::Patch(_) if is_forbidden => {
                    self.links.send(link, Message::Patched(number, Patched::Forbidden));
                    Ok(())
                }
                Write::Patch(patch) => {
                    let outcome = is_new.then(|| self.patch(item, &patch, every));
                    let outcome = outcome.unwrap_or(Ok(Patched::Repeated));
                    outcome.map(|outcome| self.links.send(link, Message::Patched(number, outcome)))
                }
                Write::Skip => Ok(()),
                _ if is_forbidden => {
                    passed_over.get_or_insert_with(|| Message::Forbidden(item.name.clone()));
                    Ok(())
                }
                _ if items.table.is_strong(&item.name, slot) => {
                    passed_over.get_or_insert_with(|| Message::Strong(item.name.clone()));
                    Ok(())
                }
                _ if is_new => self.write(item, write, every).map(drop),
                _ => Ok(()),
            };
            if let Err(limit) = taken {
                self.links.send(link, Message::Unable(limit.to_owned()));
                break Err(Malformed(limit));
            }
            session.applied += u64::from(is_new);
        };
        self.lanes.items.publishers.put(link, session);
        passed_over.into_iter().for_each(|why| self.links.send(link, why));
        if is_moved {
            self.links.send(link, Homes::Directory(directory.clone()));
            self.links.send(link, Homes::Moved);
            self.lanes.items.publishers.close(link);
            self.links.close(link);
        }
        // Even writes that were all repeats are acknowledged only by a save.
        self.lanes.items.saves.save_soon(self.lanes.timer);
        outcome
    }
}
