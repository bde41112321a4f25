//! `driftless sim curves`: loss against peers for each policy, as a table and a figure.

use std::{fmt::Write as _, io::Write as _, path::PathBuf};

use clap::value_parser;
use serde::Serialize;

use super::setting::{MAX_PEERS, Setting};
use crate::{
    failure::Result,
    fidelity::{check_output, units::round_step, write_file},
    output::Output,
    sim::{Policy, side_by_side},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The numbers of subscribers to try
    #[arg(long, value_name = "N,…", value_delimiter = ',', default_value = "50,100,200", value_parser = value_parser!(u32).range(1..=MAX_PEERS))]
    peers: Vec<u32>,

    /// The speeds of uplink to try, in Mbit/s: a panel each
    #[arg(long, value_name = "MBIT,…", value_delimiter = ',', default_value = "100", value_parser = value_parser!(u32).range(1..))]
    uplink: Vec<u32>,

    /// Draw the figure
    #[arg(long, value_name = "FILE.svg")]
    svg: Option<PathBuf>,

    #[command(flatten)]
    setting: Setting,
}

#[derive(Serialize)]
struct Point {
    uplink_mbit: u32,
    peers: u32,
    random: f64,
    central: f64,
    locality: f64,
    direct: f64,
}

/// Each curve's name and stroke, in the order of [`Point::losses`].
const CURVES: [(&str, &str); 4] = [
    ("random", r##"stroke="#d55e00""##),
    ("central", r##"stroke="#cc79a7""##),
    ("locality", r##"stroke="#0072b2""##),
    ("direct", r##"stroke="#555" stroke-dasharray="4 4""##),
];

impl Point {
    fn losses(&self) -> [f64; 4] {
        [self.random, self.central, self.locality, self.direct]
    }
}

impl Args {
    pub(crate) fn run(mut self, output: &mut Output) -> Result {
        self.peers.sort_unstable();
        self.svg.iter().try_for_each(|path| check_output(path, &self.setting.inputs()))?;
        let loaded = self.setting.load()?;
        if !output.is_json() {
            let names = CURVES.map(|(name, _)| format!("{name:>10}")).concat();
            writeln!(output, "{:>8}{:>8}{names}", "Mbit/s", "peers")?;
        }
        let mut points = Vec::new();
        for (&uplink_mbit, &peers) in
            self.uplink.iter().flat_map(|speed| self.peers.iter().map(move |n| (speed, n)))
        {
            let scenario = |policy| loaded.scenario(peers, policy, uplink_mbit);
            let [random, central, locality] =
                [Policy::Random, Policy::Central, Policy::Locality].map(scenario);
            let direct = central.direct();
            let [random, central, locality, direct] =
                side_by_side([random, central, locality, direct], |it| it.run().measurement.loss());
            let point = Point { uplink_mbit, peers, random, central, locality, direct };
            if output.is_json() {
                output.json(&point)?;
            } else {
                let losses = point.losses().map(|loss| format!("{:>9.3}%", loss * 100.0)).concat();
                writeln!(output, "{uplink_mbit:>8}{peers:>8}{losses}")?;
            }
            output.flush()?;
            points.push(point);
        }
        let Some(path) = &self.svg else { return Ok(()) };
        let svg = figure(&points, self.peers.len());
        write_file(path, |file| file.write_all(svg.as_bytes()))
    }
}

// The figure's layout, in pixels.
const LEFT: f64 = 56.0;
const TOP: f64 = 56.0;
const WIDTH: f64 = 230.0;
const HEIGHT: f64 = 220.0;
const GAP: f64 = 36.0;

/// Draws a panel for each run of `per_panel` points, all to one scale.
fn figure(points: &[Point], per_panel: usize) -> String {
    let highest = points.iter().flat_map(Point::losses).fold(1e-6, f64::max);
    let step = round_step(highest / 5.0);
    let steps = (highest / step).ceil();
    let y = |loss: f64| TOP + HEIGHT * (1.0 - loss / (step * steps));

    let mut body = String::new();
    let mut draw = |element: String| _ = writeln!(body, "{element}");
    let text = |x: f64, y: f64, anchor: &str, text: &str| {
        format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{text}</text>"#)
    };
    for (index, (name, stroke)) in CURVES.into_iter().enumerate() {
        let x = LEFT + 84.0 * index as f64;
        draw(format!(r#"<path d="M{x} 14h20" {stroke} stroke-width="2"/>"#));
        draw(text(x + 24.0, 18.0, "start", name));
    }
    for (index, panel) in points.chunks(per_panel).enumerate() {
        let left = LEFT + (WIDTH + GAP) * index as f64;
        let (fewest, most) = (f64::from(panel[0].peers), f64::from(panel[per_panel - 1].peers));
        let x = |peers: u32| left + WIDTH * (f64::from(peers) - fewest) / (most - fewest).max(1.0);
        let title = format!("loss on {} Mbit/s uplinks", panel[0].uplink_mbit);
        draw(text(left + WIDTH / 2.0, TOP - 12.0, "middle", &title));
        for loss in (0..=steps as u32).map(|line| f64::from(line) * step) {
            draw(format!(r##"<path d="M{left} {:.1}h{WIDTH}" stroke="#ddd"/>"##, y(loss)));
            if index == 0 {
                let label = format!("{}%", (loss * 100.0) as f32);
                draw(text(left - 8.0, y(loss) + 4.0, "end", &label));
            }
        }
        for point in panel {
            draw(text(x(point.peers), TOP + HEIGHT + 18.0, "middle", &point.peers.to_string()));
        }
        draw(text(left + WIDTH / 2.0, TOP + HEIGHT + 36.0, "middle", "peers"));
        for (curve, (_, stroke)) in CURVES.into_iter().enumerate() {
            let corner = |at: &Point| format!("{:.1},{:.1}", x(at.peers), y(at.losses()[curve]));
            let corners = Vec::from_iter(panel.iter().map(corner)).join(" ");
            draw(format!(
                r#"<polyline points="{corners}" fill="none" {stroke} stroke-width="2"/>"#
            ));
        }
    }
    let width = (LEFT + (WIDTH + GAP) * (points.len() / per_panel) as f64).max(400.0);
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{}\" font-family=\"sans-serif\" font-size=\"12\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{body}</svg>\n",
        TOP + HEIGHT + 48.0
    )
}
