//! What a home does with its publishers' links.

use std::time::Duration;

use super::Home;
use crate::{
    link::LinkId,
    peer::Io,
    tree::flow::Router,
    wire::{Homes, Malformed, Message, Packed, Patched, Reader, Write},
};

impl Home {
    pub fn add_publisher(
        &mut self,
        link: LinkId,
        session: (u64, u64),
        every: Option<Duration>,
        io: &mut Io,
    ) {
        self.sessions.open(link, session, every, io);
    }

    pub fn remove_publisher(&mut self, link: LinkId) {
        self.sessions.close(link);
    }

    /// Takes a message from a publisher.
    pub fn receive(
        &mut self,
        link: LinkId,
        message: Message,
        router: &mut Router,
        io: &mut Io,
    ) -> Result<(), Malformed> {
        match message {
            Message::Writes(writes) => return self.receive_writes(link, &writes, router, io),
            Message::Flush => self.journal.save_now(io),
            Message::Beat => {}
            _ => return Err(Malformed("a message that no publisher sends")),
        }
        Ok(())
    }

    fn receive_writes(
        &mut self,
        link: LinkId,
        writes: &Packed,
        router: &mut Router,
        io: &mut Io,
    ) -> Result<(), Malformed> {
        let Some(mut session) = self.sessions.take(link) else { return Ok(()) };
        let mut input = Reader::new(&writes.0);
        let every = session.expect_every;
        let (mut passed_over, mut is_moved) = (None, false);
        let outcome = loop {
            let number = session.received;
            let (item, write, is_new) = match session.next(&mut input) {
                Ok(Some(next)) => next,
                Ok(None) => break Ok(()),
                Err(malformed) => break Err(malformed),
            };
            if router.table.items.resolve_numbered(item).is_none()
                && !io.ownership.owns(&item.name)
                && !matches!(write, Write::Skip)
            {
                is_moved = true;
                break Ok(());
            }
            let is_forbidden = !io.writers.is_open() && !io.may_write(link, item.name.volume());
            let taken = match write {
                Write::Patch(_) if is_forbidden => {
                    io.send(link, Message::Patched(number, Patched::Forbidden));
                    Ok(())
                }
                Write::Patch(patch) => {
                    let outcome = is_new.then(|| self.patch(item, &patch, every, router, io));
                    let outcome = outcome.unwrap_or(Ok(Patched::Repeated));
                    outcome.map(|outcome| io.send(link, Message::Patched(number, outcome)))
                }
                Write::Skip => Ok(()),
                _ if is_forbidden => {
                    passed_over.get_or_insert_with(|| Message::Forbidden(item.name.clone()));
                    Ok(())
                }
                _ if self.is_strong(item, router) => {
                    passed_over.get_or_insert_with(|| Message::Strong(item.name.clone()));
                    Ok(())
                }
                _ if is_new => self.write(item, write, every, router, io).map(drop),
                _ => Ok(()),
            };
            if let Err(limit) = taken {
                io.send(link, Message::Unable(limit.to_owned()));
                break Err(Malformed(limit));
            }
            session.applied += u64::from(is_new);
        };
        self.sessions.put(link, session);
        passed_over.into_iter().for_each(|why| io.send(link, why));
        if is_moved {
            io.send(link, Homes::Directory(io.directory.clone()).into());
            io.send(link, Homes::Moved.into());
            self.sessions.close(link);
            io.close(link);
        }
        // Even writes that were all repeats are acknowledged only by a save.
        self.journal.save_soon(io);
        outcome
    }
}
