//! `driftless sim views`: how the bytes that a reader is sent follow the coverage of its view.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::{
    failure::Result,
    flags::positive,
    output::Output,
    sim::{side_by_side, views::Experiment},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How much of the data the view covers: 0.1 or 10%
    #[arg(long, value_name = "SHARE", default_value = "10%", value_parser = share, allow_hyphen_values = true)]
    coverage: f64,

    /// Decides the integers that are written
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
}

fn share(text: &str) -> std::result::Result<f64, &'static str> {
    let share = match text.strip_suffix('%') {
        Some(percent) => positive(percent).map(|percent| percent / 100.0),
        None => positive(text),
    };
    share.ok().filter(|share| *share <= 1.0).ok_or("expected a share above 0 and up to 1, or 100%")
}

#[derive(Clone, Copy, Default, Serialize)]
struct Bytes {
    whole_bytes: u64,
    view_bytes: u64,
}

#[derive(Default, Serialize)]
struct Figures {
    #[serde(flatten)]
    total: Bytes,
    experiments: BTreeMap<Experiment, Bytes>,
}

const EXPERIMENTS: [(Experiment, &str); 3] = [
    (Experiment::Blocks, "some of 1,000 arrays"),
    (Experiment::Slices, "a slice of each array"),
    (Experiment::Lists, "some of 50 linked lists"),
];

impl Args {
    pub(crate) fn run(self, output: &mut Output) -> Result {
        let mut figures = Figures::default();
        for (experiment, _) in EXPERIMENTS {
            let [whole_bytes, view_bytes] =
                side_by_side([None, Some(self.coverage)], |it| experiment.run(it, self.seed));
            figures.experiments.insert(experiment, Bytes { whole_bytes, view_bytes });
            figures.total.whole_bytes += whole_bytes;
            figures.total.view_bytes += view_bytes;
        }
        if output.is_json() {
            return output.json(&figures);
        }
        writeln!(output, "{:<24}{:>12}{:>12}{:>8}", "view", "whole bytes", "view bytes", "share")?;
        let rows = EXPERIMENTS.map(|(experiment, name)| (name, figures.experiments[&experiment]));
        for (name, Bytes { whole_bytes, view_bytes }) in
            rows.into_iter().chain([("all", figures.total)])
        {
            let percent = 100.0 * view_bytes as f64 / whole_bytes as f64;
            writeln!(output, "{name:<24}{whole_bytes:>12}{view_bytes:>12}{percent:>7.1}%")?;
        }
        Ok(())
    }
}
