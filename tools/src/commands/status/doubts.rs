//! The transactions that wait for their coordinator.

use driftless::{Doubt, records::short};

use crate::{
    failure::Result,
    output::{Output, printable},
};

pub(super) fn draw(doubt: &Doubt, output: &mut Output) -> Result {
    let Doubt { transaction, home, coordinator, items, age, .. } = doubt;
    let coordinator = coordinator.as_ref().map(ToString::to_string);
    let items: Vec<_> = items.iter().map(|item| printable(item.as_str())).collect();
    output.line(format_args!(
        "in doubt at {} for {:.1} s: transaction {transaction} waits for {}, and locks {}",
        short(&home.to_string()),
        age.as_secs_f64(),
        coordinator.as_deref().map_or("a home that is not listed", short),
        items.join(" "),
    ))
}
