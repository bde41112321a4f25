//! The shape of a tree: who feeds whom.
//!
//! Lanes make the promise independent of the shape, so nothing here can make a value wrong. The
//! shape decides delay. Each tree is a heap by [`Rank`](crate::wire::Rank), so that the peers with
//! the most updates are nearest the home, and within that order each peer seeks the place with the
//! least delay from the home.

mod children;
mod cost;
mod member;
mod planner;
mod search;

pub(crate) use self::{
    children::{Children, Seats},
    member::{Intent, Member},
};
