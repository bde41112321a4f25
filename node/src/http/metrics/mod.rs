//! `/metrics`, for Prometheus: what this gateway has done, and the state of its network.

mod network;
mod process;

use std::time::Duration;

use axum::{
    http::{Method, StatusCode, header},
    response::{IntoResponse, Response},
};
use prometheus_client::{
    encoding::text::{encode_eof, encode_registry},
    metrics::{counter::Counter, family::Family, gauge::ConstGauge, histogram::Histogram},
    registry::Registry,
};

use super::{State, status::fetch};
use crate::{Event, limits};

const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Every other method is counted as "other", so that a caller cannot make labels up.
const METHODS: [&str; 7] = ["GET", "HEAD", "PUT", "POST", "PATCH", "DELETE", "OPTIONS"];

/// A request's route and method, and its answer's status.
type RequestLabels = [(&'static str, &'static str); 2];
type StatusLabel = [(&'static str, u16); 1];

pub(super) struct Metrics {
    registry: Registry,
    requests: Family<(RequestLabels, StatusLabel), Counter>,
    durations: Family<RequestLabels, Histogram, fn() -> Histogram>,
    values: Counter,
    stale: Counter,
    delivery: Histogram,
}

/// From 100 µs to 10 s, in steps of 1, 2.5 and 5.
fn seconds() -> Histogram {
    let micros = (2..7).flat_map(|power| [10, 25, 50].map(|it| it * 10_u32.pow(power) / 10));
    Histogram::new(micros.map(|micros| f64::from(micros) / 1e6).chain([10.0]))
}

impl Metrics {
    pub fn new() -> Self {
        let mut metrics = Self {
            registry: Registry::with_prefix("driftless"),
            requests: Family::default(),
            durations: Family::new_with_constructor(seconds),
            values: Counter::default(),
            stale: Counter::default(),
            delivery: seconds(),
        };
        let Self { registry, requests, durations, values, stale, delivery } = &mut metrics;
        registry.register("http_requests", "Requests answered", requests.clone());
        registry.register("http_request_seconds", "Time until an answer began", durations.clone());
        registry.register("stream_values", "Values sent on event streams", values.clone());
        registry.register("stream_stale", "Times that an event stream went stale", stale.clone());
        let help = "Time from the home to this gateway, of values on live event streams";
        registry.register("stream_delay_seconds", help, delivery.clone());
        metrics
    }

    pub fn count_request(
        &self,
        route: &'static str,
        method: &Method,
        status: StatusCode,
        took: Duration,
    ) {
        let method = METHODS.into_iter().find(|known| known == method).unwrap_or("other");
        let labels = [("route", route), ("method", method)];
        self.requests.get_or_create(&(labels, [("status", status.as_u16())])).inc();
        self.durations.get_or_create(&labels).observe(took.as_secs_f64());
    }

    /// First values are as old as their last write, so only those of a live stream are timed.
    pub fn count_event(&self, event: &Event, is_live: bool) {
        match event {
            Event::Value(update) => {
                self.values.inc();
                if is_live {
                    let delay = update.received.duration_since(update.published);
                    self.delivery.observe(delay.unwrap_or_default().as_secs_f64());
                }
            }
            Event::Stale { .. } => _ = self.stale.inc(),
            _ => {}
        }
    }
}

pub(super) async fn scrape(shared: State) -> Response {
    let mut current = Registry::default();
    process::describe(&mut current);
    let ours = current.sub_registry_with_prefix("driftless");
    let streams = limits::MAX_EVENT_STREAMS - shared.streams.available_permits();
    ours.register("streams", "Event streams that are open", ConstGauge::new(streams));
    network::describe(fetch(&shared).await.as_deref().ok(), ours);

    let mut text = String::new();
    encode_registry(&mut text, &shared.metrics.registry)
        .and_then(|()| encode_registry(&mut text, &current))
        .and_then(|()| encode_eof(&mut text))
        .expect("a string takes any text");
    ([(header::CONTENT_TYPE, CONTENT_TYPE)], text).into_response()
}
