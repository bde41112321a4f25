//! Accepts the links of a group's other members. Each goes to the agent for the home that it names.

use std::sync::Weak;

use driftless_overlay::wire::{Group, Message};
use futures::{StreamExt, stream::poll_fn};
use tokio::{sync::mpsc, time::timeout};

use super::Strong;
use crate::{
    limits::{MAX_UNNAMED_MEMBER_LINKS, MEMBER_HELLO_WITHIN},
    transport::Link,
};

pub(super) async fn accept_members(mut links: mpsc::Receiver<Link>, strong: Weak<Strong>) {
    let links = poll_fn(|context| links.poll_recv(context));
    let accept = async |link| _ = accept(link, &strong).await;
    links.for_each_concurrent(MAX_UNNAMED_MEMBER_LINKS, accept).await;
}

async fn accept(mut link: Link, strong: &Weak<Strong>) -> Option<()> {
    let first = timeout(MEMBER_HELLO_WITHIN, link.recv()).await.ok()?.ok()?;
    let Message::Group(hello) = &first else { return None };
    let Group::Hello { home, .. } = **hello else { return None };
    let member = link.peer.clone();
    strong.upgrade()?.machine.accept(link, first, |machine, now| machine.accept(now, home, member));
    Some(())
}
