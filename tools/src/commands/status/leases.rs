//! The leases on each volume.

use driftless::Leases;

use crate::{
    failure::Result,
    output::{Output, printable},
};

pub(super) fn draw(leases: &Leases, output: &mut Output) -> Result {
    let Leases { volume, best_effort, holders, active, objects, .. } = leases;
    let (volume, kind) = (printable(volume), if *best_effort { " (best effort)" } else { "" });
    let plural = |count: &usize| if *count == 1 { "" } else { "s" };
    output.line(format_args!(
        "leases on {volume}{kind}: {holders} holder{}, {active} active, {objects} object{}",
        plural(holders),
        plural(objects),
    ))
}
