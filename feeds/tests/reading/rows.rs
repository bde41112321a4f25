//! Values, missing values and bad rows.

use driftless_feeds::{Feed, Options};

use crate::{assert_refused, open, read, read_with, with};

#[test]
fn a_value_is_any_json_or_text() {
    let rows = read(
        "item,value\nstate,halted\nA,1\nA,true\nA,\"{\"\"a\"\": [1,\n2]}\"\nA,\"\"\"7\"\"\"\n",
    );
    assert_eq!(rows, ["- state \"halted\"", "- A 1", "- A true", "- A {\"a\":[1,2]}", "- A \"7\""]);
}

#[test]
fn a_word_among_numbers_is_a_bad_row_unless_text_is_allowed() {
    assert_refused("item,value\nA,1\nA,oops\n", &["line 3", "\"oops\"", "--allow-text"]);
    assert_refused("item,value\nA,oops\nA,1\n", &["line 2", "\"oops\""]);
    assert_refused("symbol,price\nA,1\nB,oops\n", &["line 3"]);
    let allowed = with(|options| options.allow_text = true);
    assert_eq!(read_with("item,value\nA,1\nA,halted\n", &allowed), ["- A 1", "- A \"halted\""]);
}

#[test]
fn missing_values_are_skipped_and_counted() {
    let file = "Date,Close\n2024-01-02,null\n2024-01-03,N/A\n2024-01-04,\n2024-01-05,1\n";
    assert_eq!(read(file), ["2024-01-05 prices 1"]);
    assert_eq!(
        open(file, &Options::default()).unwrap().skipped().to_string(),
        "skipped 3 missing values"
    );
}

#[test]
fn a_bad_row_names_its_line_wherever_it_is_and_can_be_skipped() {
    let skipping = with(|options| options.skip_bad = true);
    let good = "2024-01-02,IBM,1.5\r\n";
    for bad in [
        "yesterday,IBM,1.5",
        "2024-02-30,IBM,1.5",
        ",IBM,1.5",
        "2024-01-02,,1.5",
        "2024-01-02,IBM",
        "2024-01-02,IBM,1e999",
        "2024-01-02,IBM,1,234.5",
        "2024-01-02,\"IBM,1.5",
        "not a row",
        &"x".repeat(3 << 20),
    ] {
        for before in 0..3 {
            let file = format!(
                "time,symbol,price\r\n{}{bad}\r\n{}",
                good.repeat(before),
                good.repeat(2 - before)
            );
            assert_refused(&file, &[&format!("line {}:", before + 2)]);
            let feed = open(&file, &skipping).unwrap();
            assert_eq!((feed.skipped().bad, feed.count()), (1, 2), "{bad:.40} after {before}");
        }
    }
}

#[test]
fn lines_are_counted_through_quotes_and_empty_rows() {
    let feed = open("item,value\n\nA,\"two\nlines\"\nB,1\n", &Options::default()).unwrap();
    assert_eq!(feed.map(|row| row.unwrap().line).collect::<Vec<_>>(), [3, 5]);
}

#[test]
fn a_message_is_short_and_free_of_control_codes() {
    let file = format!("item,price\nA,1\nA,\x1b[2J{}\n", "x".repeat(9_000));
    let message = open(file, &Options::default()).unwrap_err().to_string();
    assert!(message.len() < 300 && !message.contains('\x1b'), "{message}");
}

#[test]
fn a_path_that_is_no_file_is_bad_input() {
    let directory = tempfile::tempdir().unwrap();
    for path in [directory.path(), &directory.path().join("absent.csv")] {
        assert!(Feed::open(path, &Options::default()).unwrap_err().is_bad_input());
    }
}
