//! Several columns as one value.

use std::io::Cursor;

use driftless_feeds::{Error, Feed, Formatter, Options, Row, Walk};

use crate::{open, read, read_with, with};

fn fields(list: &str) -> Options {
    with(|options| options.fields = list.split_terminator(',').map(String::from).collect())
}

fn piped(content: &str, options: &Options) -> Result<Vec<Row>, Error> {
    Feed::from_reader(Cursor::new(content.to_owned()), "prices", options)?.collect()
}

/// Each row as `item value` without quotes, which a file and a stream must agree on.
#[track_caller]
fn records(content: &str, list: &str) -> Vec<String> {
    let options = fields(list);
    let rows: Vec<_> = open(content, &options).unwrap().map(Result::unwrap).collect();
    assert_eq!(piped(content, &options).unwrap(), rows);
    rows.iter().map(|row| format!("{} {}", row.item, row.value).replace('"', "")).collect()
}

#[track_caller]
fn assert_refused(content: &str, options: &Options, words: &[&str]) {
    for error in [open(content, options).unwrap_err(), piped(content, options).unwrap_err()] {
        let message = error.to_string();
        assert!(error.is_bad_input() && words.iter().all(|it| message.contains(it)), "{message}");
    }
}

#[test]
fn a_bid_and_an_ask_give_records_with_no_flag() {
    for file in [
        "time,symbol,bid,ask,bid_size\n2024-01-02,IBM,1.5,1.6,300\n",
        "Datum;Ticker;Bid;Ask;Bid Size\n02.01.2024;IBM;1,5;1,6;300\n",
        "time,IBM.bid,IBM.ask,IBM.bidSize\n2024-01-02,1.5,1.6,300\n",
        r#"{"time":"2024-01-02","symbol":"IBM","bid":"1.5","ask":1.60,"bid_size":300}"#,
        r#"{"time":"2024-01-02","symbol":"IBM","quote":{"bid":1.5,"ask":1.6,"bid_size":300}}"#,
        r#"{"quotes":[{"time":"2024-01-02","symbol":"IBM","bid":1.5,"ask":1.6,"bid_size":300}]}"#,
    ] {
        assert_eq!(records(file, ""), ["IBM {bid:1.5,ask:1.6,bid_size:300}"], "{file}");
    }
}

#[test]
fn a_price_beside_a_bid_and_an_ask_is_the_value_unless_it_is_always_empty() {
    let header = "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\n";
    let quote = "2024.03.04\t10:00:00\t1.5\t1.6\t\n";
    let trade = "2024.03.04\t10:00:01\t\t\t1.55\n";
    assert_eq!(records(&format!("{header}{quote}"), ""), ["prices {bid:1.5,ask:1.6}"]);
    assert_eq!(records(&format!("{header}{quote}{trade}"), ""), ["prices 1.55"]);
    let late = format!("{header}{}{trade}", quote.repeat(5_000));
    assert_eq!(read(late), ["2024-03-04T10:00:01Z prices 1.55"]);
}

#[test]
fn fields_are_named_as_they_were_typed_or_else_as_the_header_has_them() {
    let file = "time,room,Temp (C),Fan Speed,state\n2024-01-02,hall,20.5,3,on\n";
    assert_eq!(records(file, "all"), ["hall {Temp (C):20.5,Fan Speed:3,state:on}"]);
    assert_eq!(records(file, "fan_speed, temp"), ["hall {fan_speed:3,temp:20.5}"]);
    assert_eq!(records(file, "t=3,5,time"), ["hall {t:20.5,state:on,time:2024-01-02}"]);
    assert_eq!(records("1704153600,1.5,1.6\n", "bid=2,ask=3"), ["prices {bid:1.5,ask:1.6}"]);
    assert_eq!(records("1704153600,1.5,1.6\n", "all"), ["prices {2:1.5,3:1.6}"]);
}

#[test]
fn the_item_is_never_a_named_field_unless_it_is_a_symbol() {
    let file = "time,state,temp\n2024-01-02,on,1\n";
    assert_eq!(records(file, "state,temp"), ["prices {state:on,temp:1}"]);
    assert_eq!(records("symbol,bid\nA,1\n", "symbol,bid"), ["A {symbol:A,bid:1}"]);
    assert_eq!(records("time,sensor,a,b\n2024-01-02,7,1,2\n", "all"), ["7 {a:1,b:2}"]);
}

#[test]
fn a_wide_file_gives_a_record_for_each_item() {
    let rows = "2024-01-02,1,2,3,4\n2024-01-03,,,,5\n";
    let json = r#"{"time":"2024-01-02","IBM":{"bid":1,"ask":2},"LOW":{"bid":3,"ask":4}}
                  {"time":"2024-01-03","LOW":{"ask":5}}"#;
    for file in [
        format!("time,IBM.bid,IBM.ask,LOW.bid,LOW.ask\n{rows}"),
        format!("time,bid_IBM,ask_IBM,bid_LOW,ask_LOW\n{rows}"),
        format!("Ticker,IBM,IBM,LOW,LOW\nPrice,bid,ask,bid,ask\nDate,,,,\n{rows}"),
        json.into(),
    ] {
        for list in ["", "all", "bid,ask"] {
            let expected = ["IBM {bid:1,ask:2}", "LOW {bid:3,ask:4}", "LOW {bid:3,ask:5}"];
            assert_eq!(records(&file, list), expected, "{list} of {file}");
        }
    }
    let rooms = "time,hall_temp,hall_co2,lab_temp\n2024-01-02,1,2,3\n";
    assert_eq!(records(rooms, "temp,co2"), ["hall {temp:1,co2:2}", "lab {temp:3}"]);
}

#[test]
fn names_of_two_words_do_not_make_a_file_wide() {
    for header in ["bid_price,bid_size,ask_price,ask_size", "CO2_ppm,NO2_ppm,Temp_C,Dew_C"] {
        let file = format!("time,{header}\n2024-01-02,1,2,3,4\n");
        assert_eq!(records(&file, "all").len(), 1, "{header}");
        assert_refused(&file, &fields("bid,ask"), &["none of the columns"]);
    }
}

#[test]
fn an_empty_cell_leaves_its_field_as_it_was_for_that_item() {
    let file = "symbol,bid,ask,note\nA,,2,\nB,7,8,x\nA,1,N/A,open\nA,,,\nA,,3,none\nB,6\n";
    let expected = [
        "A {ask:2}",
        "B {bid:7,ask:8,note:x}",
        "A {bid:1,ask:2,note:open}",
        "A {bid:1,ask:3,note:none}",
        "B {bid:6,ask:8,note:x}",
    ];
    assert_eq!(records(file, "all"), expected);
    assert_eq!(open(file, &fields("all")).unwrap().skipped().missing, 1);
}

#[test]
fn an_empty_cell_is_filled_from_the_earlier_time_and_not_the_earlier_line() {
    let rows = read("date,bid,ask\n2024-01-04,5,6\n2024-01-03,,4\n2024-01-02,1,2\n");
    assert_eq!(rows[1], r#"2024-01-03 prices {"bid":1,"ask":4}"#);
}

#[test]
fn all_of_a_json_row_includes_members_that_come_late_or_change_type() {
    let first = r#"{"time":1704153600,"device":"a","air":{"temp":1},"on":true}"#;
    let last = r#"{"time":1704153601,"device":"a","on":"fault","air":null,"tags":[1, 2]}"#;
    let rows = records(&format!("{}{last}", format!("{first}\n").repeat(3_000)), "all");
    assert_eq!(rows[3_000], "a {air:{temp:1},on:fault,tags:[1,2]}");
}

#[test]
fn the_levels_of_a_book_are_a_field_and_not_rows() {
    let book = r#"{"time":"2024-01-02","symbol":"X","bids":[[1.5,3]],"asks":[{"p":2}]}"#;
    assert_eq!(
        records(&format!("{book}\n{book}\n"), "all"),
        ["X {bids:[[1.5,3]],asks:[{p:2}]}"; 2]
    );
    assert_eq!(records(book, "bids"), ["X {bids:[[1.5,3]]}"]);
    let page = r#"{"time":"2024-01-09","rows":[{"time":"2024-01-02","a":1}]}"#;
    assert_eq!(records(page, "all"), ["prices {a:1}"]);
}

#[test]
fn nested_fields_are_named_by_their_last_step_unless_two_share_it() {
    let row = r#"{"e":0,"data":{"T":1704153600,"s":"X","b":{"p":"1.5"},"a":{"p":2},"q":[[3]]}}"#;
    assert_eq!(records(row, "data.b.p,data.q"), ["X {p:1.5,q:[[3]]}"]);
    assert_eq!(records(row, "data.b.p,data.a.p"), ["X {data.b.p:1.5,data.a.p:2}"]);
    assert_eq!(records(row, "top=data.q.0.0,data.a"), ["X {top:3,a:{p:2}}"]);
    assert_eq!(records(row, "all"), ["X {e:0,b:{p:1.5},a:{p:2},q:[[3]]}"]);
    let clash = r#"{"e":0,"data":{"T":1704153600,"s":"X","e":1}}"#;
    assert_eq!(records(clash, "all"), ["X {e:0,data.e:1}"]);
}

#[test]
fn values_that_are_records_already_give_the_named_part_of_each() {
    let log = r#"{"event":"value","item":"q/A","value":{"ask":2,"bid":1,"size":3},"version":1}
                 {"event":"value","item":"q/A","value":{"bid":4},"version":2}"#;
    let csv = "time,item,value\n,q/A,\"{\"\"ask\"\":2,\"\"bid\"\":1,\"\"size\"\":3}\"\n\
               ,q/A,\"{\"\"bid\"\":4}\"\n";
    for file in [log, csv] {
        assert_eq!(records(file, "bid,ask"), ["q/A {bid:1,ask:2}", "q/A {bid:4}"]);
        assert_eq!(records(file, "all"), records(file, ""));
        assert_refused(file, &fields("bdi"), &["\"bdi\"", "\"ask\", \"bid\", \"size\""]);
    }
}

#[test]
fn a_mistake_in_the_fields_is_refused_with_what_there_is() {
    let file = "time,symbol,bid,ask\n2024-01-02,IBM,1.5,1.6\n";
    assert_refused(file, &fields("bid,aks"), &["\"aks\"", "\"bid\", \"ask\""]);
    assert_refused(r#"{"bid":1,"ask":2}"#, &fields("aks"), &["\"aks\"", "\"bid\", \"ask\""]);
    assert_refused(file, &fields("bid,bid"), &["two fields are named \"bid\""]);
    assert_refused(file, &fields(","), &["names no column"]);
    let mut both = fields("bid");
    both.value_column = Some("ask".into());
    assert_refused(file, &both, &["only one"]);
}

#[test]
fn a_word_in_a_field_of_numbers_is_a_bad_row() {
    let file = "symbol,bid,ask\nA,1.5,2.5\nA,1.6,2.5\nA,oops,3\nA,,4\n";
    assert_refused(file, &fields("all"), &["line 4", "\"bid\"", "\"oops\"", "--allow-text"]);
    let rows = read_with(file, &with(|options| options.skip_bad = true));
    assert_eq!(rows[2], r#"- A {"bid":1.6,"ask":4}"#);
    let rows = read_with(file, &with(|options| options.allow_text = true));
    assert_eq!(rows[2], r#"- A {"bid":"oops","ask":3}"#);
}

#[test]
fn a_walk_of_quotes_reads_back_from_every_format() {
    let brief = |row: Row| (row.time, row.item, row.value);
    let columns = Formatter::csv_of_records(&Walk::QUOTE_FIELDS);
    for mut formatter in [columns, Formatter::csv(), Formatter::json()] {
        let (walk, mut text) = (Walk::quotes(5, 1).take(200), formatter.header());
        walk.clone().for_each(|row| text.extend(formatter.line(&row)));
        let rows = piped(&String::from_utf8(text).unwrap(), &Options::default()).unwrap();
        assert!(rows.into_iter().map(brief).eq(walk.map(brief)));
    }
}
