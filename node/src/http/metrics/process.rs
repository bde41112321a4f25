//! The memory and files of this process, under Prometheus's usual names, where Linux tells them.

use std::fs;

use prometheus_client::{metrics::gauge::ConstGauge, registry::Registry};

pub(super) fn describe(registry: &mut Registry) {
    if let Some(bytes) = resident_bytes() {
        registry.register("process_resident_memory_bytes", "Memory in use", ConstGauge::new(bytes));
    }
    if let Ok(files) = fs::read_dir("/proc/self/fd") {
        registry.register("process_open_fds", "Open files", ConstGauge::new(files.count()));
    }
}

fn resident_bytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    Some(line.trim_end_matches("kB").trim().parse::<u64>().ok()? << 10)
}
