//! Reads a square table of round trips in milliseconds.

use std::{fs, path::Path, time::Duration};

use driftless_overlay::sim::Latency;

use crate::failure::{Failure, Result};

/// The round trip between two hosts at one site, and the least between any two.
const LOCAL_MS: f64 = 1.0;

const LONGEST_MS: f64 = 60_000.0;

const MAX_FILE_BYTES: u64 = 256 << 20;

/// Reads a table with a row and a column for each site, with or without their names.
pub fn read_latency(path: &Path) -> Result<Latency> {
    let invalid = |why: String| Failure::Invalid(format!("{}: {why}", path.display()));
    let size = fs::metadata(path).map_err(|error| invalid(error.to_string()))?.len();
    if size > MAX_FILE_BYTES {
        return Err(invalid("it is larger than 256 MiB".to_owned()));
    }
    let bytes = fs::read(path).map_err(|error| invalid(error.to_string()))?;
    if bytes.contains(&0) {
        return Err(invalid("it is not text in UTF-8; save it again as CSV".to_owned()));
    }
    let table = parse(&String::from_utf8_lossy(&bytes)).map_err(invalid)?;
    let round_trip = |a, b| Duration::from_secs_f64(measured(&table, a, b).max(LOCAL_MS) / 1000.0);
    Ok(Latency::from_round_trips(table.len(), round_trip))
}

/// A zero off the diagonal is a missing measurement: the shortest way by a third site stands in.
fn measured(table: &[Vec<f64>], a: usize, b: usize) -> f64 {
    if a == b || table[a][b] > 0.0 {
        return table[a][b];
    }
    let detours = (0..table.len()).map(|via| (table[a][via], table[via][b]));
    let known = detours.filter(|(there, on)| *there > 0.0 && *on > 0.0);
    known.map(|(there, on)| there + on).reduce(f64::min).unwrap_or(0.0)
}

fn parse(text: &str) -> Result<Vec<Vec<f64>>, String> {
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    let separator = ['\t', ';'].into_iter().find(|mark| text.contains(*mark)).unwrap_or(',');
    let number = |cell: &str| cell.trim().trim_matches('"').replace(',', ".").parse::<f64>().ok();
    let is_blank = |line: &str| line.chars().all(|c| c == separator || c.is_whitespace());
    let lines = (1..).zip(text.lines()).filter(|(_, line)| !is_blank(line));
    let is_heading = |(_, line): &(usize, &str)| {
        line.starts_with(separator) || line.split(separator).all(|cell| number(cell).is_none())
    };
    let rows: Vec<_> = lines.skip_while(is_heading).collect();
    let sites = rows.len();
    let row = |&(line, text): &(usize, &str)| {
        // Counted from the right, since a site's name may come first and may hold a separator.
        let cells: Vec<_> = text.trim_end().trim_end_matches(separator).split(separator).collect();
        let square = format!(
            "line {line}: the table has {sites} rows, so each must end in {sites} round trips"
        );
        let (name, trips) = cells.split_at(cells.len().checked_sub(sites).ok_or(&square)?);
        if name.len() > 1 && name.last().is_some_and(|cell| number(cell).is_some()) {
            return Err(square);
        }
        let trip = |cell: &&str| {
            let trip = number(cell).filter(|ms| (0.0..=LONGEST_MS).contains(ms));
            trip.ok_or_else(|| {
                format!("line {line}: {cell:.40?} is not a round trip in milliseconds")
            })
        };
        trips.iter().map(trip).collect()
    };
    if sites == 0 {
        Err("it holds no round trips".to_owned())
    } else {
        rows.iter().map(row).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_reads_with_or_without_names() {
        for text in [
            "0,2.5\r3,0",
            ",A,B\r\nA,0,2.5\r\n\"B, C\",3,0\r\n,,\r\n",
            "\u{feff}Pings\n;1;2\n1;0;2,5\n2;3;0",
        ] {
            assert_eq!(parse(text), Ok(vec![vec![0.0, 2.5], vec![3.0, 0.0]]), "{text}");
        }
    }

    #[test]
    fn a_bad_table_names_its_line() {
        for text in ["0,1\n1", "0,1\n1,x", "0,1\n-1,0", "0,1\n1,0,2,3"] {
            assert!(parse(text).unwrap_err().starts_with("line 2"), "{text}");
        }
    }

    #[test]
    fn a_missing_measurement_is_taken_from_the_shortest_detour() {
        let table = parse("0,0,4,9\n0,0,3,1\n4,3,0,1\n9,1,1,0").unwrap();
        assert_eq!(measured(&table, 0, 1), 7.0);
    }
}
