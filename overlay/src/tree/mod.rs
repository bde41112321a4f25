//! Push trees, which keep every subscriber within its tolerance at a flat cost to the home.
//!
//! They follow CC-Buddy (see `docs/papers.md`): peers with tight tolerances feed peers with loose
//! ones, a joiner looks for a parent near it, and backup parents make repair quick. We depart from the
//! paper in one thing above all. There each relay filters what it passes on, which can break the
//! promise; here the home filters once for each tolerance, and relays only route.
//!
//! | module | job |
//! |---|---|
//! | `home` | The root: decides which lanes a write breaks. |
//! | `flow` | Carries updates through a process, to children and to its own subscriptions. |
//! | `shape` | Decides who feeds whom. |
//! | `tree` | Joins those three for one home. |
//! | `forest` | All the trees of a process, which share its seats. |

mod config;
mod context;
mod flow;
mod forest;
mod home;
mod shape;
#[expect(clippy::module_inception, reason = "one tree, beside the forest")]
mod tree;

use self::context::{Context, Local};
pub use self::{
    config::{Config, Policy, SubscriptionId},
    flow::{Event, Refusal, Viewer},
};
pub(crate) use self::{
    context::Output,
    flow::{Amendment, RoutedItem},
    forest::{Forest, Trees},
    home::Home,
    tree::Tree,
};
