//! A network's status as metrics. Peers come and go, so no series is about one of them.

use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        gauge::{ConstGauge, Gauge},
    },
    registry::Registry,
};

use crate::{Status, render::printable};

/// A label whose value comes from users. prometheus-client escapes nothing, so this does.
fn label(name: &'static str, text: &str) -> (&'static str, String) {
    (name, printable(text).replace('\\', r"\\").replace('"', "\\\""))
}

/// Registers the network's metrics. `status` is `None` while no home answers.
pub(super) fn describe(status: Option<&Status>, registry: &mut Registry) {
    let mut gauge = |name, help, value: f64| registry.register(name, help, ConstGauge::new(value));
    gauge("home_up", "Whether any home answers", f64::from(u8::from(status.is_some())));
    let Some(status @ Status { edges, unreachable, .. }) = status else { return };
    let silent = status.homes.iter().filter(|home| unreachable.contains(&home.peer)).count();
    gauge("homes", "Homes in the directory", status.homes.len() as f64);
    gauge("homes_unreachable", "Homes that did not answer", silent as f64);
    gauge(
        "transactions_in_doubt",
        "Prepared, and waiting for a decision",
        status.in_doubt.len() as f64,
    );
    let depth = edges.iter().map(|edge| edge.depth).max().unwrap_or(0);
    let rate = edges.iter().fold(0.0, |sum, edge| sum + edge.rate);
    let delay = edges.iter().map(|edge| edge.delay).max().unwrap_or_default();
    gauge("tree_edges", "Links from a parent to a child", edges.len() as f64);
    gauge("tree_depth", "Links between the home and the furthest peer", depth as f64);
    gauge("tree_unreachable", "Relays that did not answer", (unreachable.len() - silent) as f64);
    gauge("tree_updates_per_second", "Updates on all edges together", rate);
    gauge("tree_max_edge_delay_seconds", "Half the longest round trip", delay.as_secs_f64());
    describe_groups(status, registry);
    describe_leases(status, registry);
}

fn describe_leases(status: &Status, registry: &mut Registry) {
    let leases = Family::<_, Gauge>::default();
    for volume in &status.leases {
        for (kind, count) in [("volume", volume.active), ("object", volume.objects)] {
            let labels = [label("volume", &volume.volume), label("kind", kind)];
            leases.get_or_create(&labels).set(count as i64);
        }
    }
    registry.register("leases", "Leases that caches hold", leases);
}

fn describe_groups(status: &Status, registry: &mut Registry) {
    let (members, reads) = (Family::<_, Gauge>::default(), Family::<_, Counter>::default());
    for group in &status.groups {
        let (name, home) = (label("group", &group.name), ("home", group.home.to_string()));
        members.get_or_create(&[name.clone(), home.clone()]).set(group.members.len() as i64);
        let counts = [group.cache_reads, group.peer_reads, group.home_reads];
        for (from, count) in ["cache", "peer", "home"].into_iter().zip(counts) {
            reads.get_or_create(&[name.clone(), home.clone(), label("from", from)]).inc_by(count);
        }
    }
    registry.register("group_members", "Members of a group", members);
    registry.register("group_reads", "Reads of a group's members, by what answered them", reads);
}
