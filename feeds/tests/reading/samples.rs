//! Real exports, which may not be redistributed and so lie beside the repository.

use std::path::Path;

use driftless_feeds::{Feed, Options};

use crate::brief;

/// Each file with its count of values and of missing ones, its oldest row and its newest.
#[rustfmt::skip]
const ANSWERS: [(&str, usize, u64, &str, &str); 12] = [
    ("exports/yahoo_null_PETR4.csv", 384, 15, "2000-01-03 yahoo_null_PETR4 5.875", "2001-07-12 yahoo_null_PETR4 6.78125"),
    ("exports/yfinance_multirow_TSLA.csv", 84, 0, "2018-01-01 TSLA 23.62066650390625", "2024-12-01 TSLA 403.8399963378906"),
    ("exports/nasdaq_HistoricalQuotes.csv", 20, 0, "2020-05-18 nasdaq_HistoricalQuotes 1383.94", "2020-06-15 nasdaq_HistoricalQuotes 1419.85"),
    ("exports/investing_BTC.csv", 399, 0, "2019-07-01 investing_BTC 10616.6", "2020-08-02 investing_BTC 11105.8"),
    ("exports/metatrader_comma_EURUSD_H1.csv", 399, 0, "2015-03-09T14:00:00Z metatrader_comma_EURUSD_H1 1.08578", "2015-04-01T07:00:00Z metatrader_comma_EURUSD_H1 1.07847"),
    ("exports/cryptodatadownload_BTCUSDT.csv", 398, 0, "2020-12-25 BTC/USDT 24712.47", "2022-01-26 BTC/USDT 36844.49"),
    ("exports/stooq_wig20.csv", 399, 0, "1991-04-16 stooq_wig20 100", "1994-08-31 stooq_wig20 1101.3"),
    ("exports/wide_plotly_stocks.csv", 5 * 399, 0, "2007-01-03 MSFT 23.950705", "2008-08-01 MSFT 20.839468"),
    ("exports/bitstamp_epoch_noheader.csv", 400, 0, "2011-09-13T13:53:36Z bitstamp_epoch_noheader 5.8", "2011-11-25T02:50:55Z bitstamp_epoch_noheader 4.39"),
    ("exports/binance_trades_BTCUSDT.jsonl", 400, 0, "2024-08-08T23:54:15.342Z BTCUSDT 61837.63", "2024-08-08T23:54:39.731Z BTCUSDT 61831.87"),
    ("metrics/machine_temperature.csv", 22_695, 0, "2013-12-02T21:15:00Z machine_temperature 73.96732207", "2014-02-19T15:25:00Z machine_temperature 96.90386085"),
    ("ticks/trades.csv", 377_302, 0, "2013-10-07T13:30:00.007Z SPY 167.41", "2013-10-07T19:59:59.99Z SPY 167.45"),
];

#[test]
#[ignore = "needs ../shared"]
fn real_exports_give_their_known_answers_without_flags() {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data");
    for (file, values, missing, oldest, newest) in ANSWERS {
        let feed = Feed::open(data.join(file), &Options::default()).unwrap();
        assert_eq!(feed.skipped().missing, missing, "{file}");
        let rows: Vec<_> = feed.map(Result::unwrap).collect();
        assert!(rows.is_sorted_by_key(|row| row.time), "{file}");
        let last = rows.iter().rfind(|row| row.item == rows[0].item).unwrap();
        assert_eq!(
            (rows.len(), &*brief(rows[0].clone()), &*brief(last.clone())),
            (values, oldest, newest)
        );
    }
}
