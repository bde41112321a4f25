//! Stock-like prices and quotes from a seed.
//!
//! Only integers are used on the way to a price, so a seed gives the same rows on every platform.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use rand::{Rng, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::{FeedValue, Row};

/// 2024-01-02T14:30:00Z, when New York opened for that year.
const START: Timestamp = Timestamp::constant(1_704_205_800, 0);

/// The mean time between two rows, whatever the number of items.
const MEAN_GAP_MICROS: u64 = 10_000;

/// An endless random walk of prices, in whole cents and always positive.
///
/// The first rows give each item its opening price. After that, items trade in random order,
/// about a hundred rows to a second of feed time.
///
/// ```
/// use driftless_feeds::Walk;
///
/// let rows: Vec<_> = Walk::new(3, 7).take(100).collect();
/// assert_eq!(rows, Walk::new(3, 7).take(100).collect::<Vec<_>>());
/// ```
#[derive(Clone, Debug)]
pub struct Walk {
    items: usize,
    prices: Vec<Price>,
    /// For each price, the rest of its quote. None if the rows are prices.
    quotes: Option<Vec<Quote>>,
    random: Xoshiro256PlusPlus,
    time: Timestamp,
    line: u64,
}

#[derive(Clone, Debug)]
struct Price {
    name: Arc<str>,
    cents: u64,
}

/// What a quote has beside its bid, which is the price.
#[derive(Clone, Copy, Debug)]
struct Quote {
    spread_cents: u64,
    /// Of the bid and of the ask.
    sizes: [u64; 2],
}

impl Walk {
    /// The fields of a quote, in the order in which it has them.
    pub const QUOTE_FIELDS: [&str; 4] = ["bid", "ask", "bid_size", "ask_size"];

    /// A walk over `items` items. With none, it has no rows.
    pub fn new(items: usize, seed: u64) -> Self {
        Self {
            items,
            prices: Vec::new(),
            quotes: None,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            time: START,
            line: 0,
        }
    }

    /// The same with records of [`Self::QUOTE_FIELDS`] for values. The bid is always below the ask.
    /// As on a real exchange, most rows change only a size.
    pub fn quotes(items: usize, seed: u64) -> Self {
        Self { quotes: Some(Vec::new()), ..Self::new(items, seed) }
    }

    /// A number in `0..bound`. `rand`'s own ranges may change between its releases.
    fn below(&mut self, bound: u64) -> u64 {
        ((u128::from(self.random.next_u64()) * u128::from(bound)) >> 64) as u64
    }

    /// Lists the next stock at $20 to $500, and returns its index.
    fn open(&mut self) -> usize {
        let index = self.prices.len();
        let cents = 2_000 + self.below(48_000);
        self.prices.push(Price { name: ticker(index as u64).into(), cents });
        index
    }

    /// Moves the price of a stock.
    fn trade(&mut self, index: usize) {
        let cents = self.prices[index].cents;
        // As on a real tape, many trades repeat the price, most others move it by a tick, and a
        // few jump.
        let tick = 1 + cents / 20_000;
        let step = match self.below(100) {
            0..40 => 0,
            40..90 => 1 + self.below(tick),
            90..99 => 1 + self.below(3 * tick),
            _ => 1 + self.below(10 * tick),
        };
        let falls = self.below(2) == 0 && cents > step;
        self.prices[index].cents = if falls { cents - step } else { cents + step };
    }

    /// Changes the quote of a stock, or makes its first.
    fn quote(&mut self, index: usize, last: Option<Quote>) -> Quote {
        let size = |walk: &mut Self| 100 * (1 + walk.below(50));
        if let Some(mut quote) = last {
            if self.below(4) > 0 {
                quote.sizes[self.below(2) as usize] = size(self);
                return quote;
            }
            self.trade(index);
        }
        Quote { spread_cents: 1 + self.below(3), sizes: [size(self), size(self)] }
    }

    /// The next value of a stock.
    fn value(&mut self, index: usize, is_first: bool) -> FeedValue {
        let dollars = |cents: u64| FeedValue::Float(cents as f64 / 100.0);
        let Some(mut quotes) = self.quotes.take() else {
            if !is_first {
                self.trade(index);
            }
            return dollars(self.prices[index].cents);
        };
        let quote = self.quote(index, quotes.get(index).copied());
        quotes.resize(self.prices.len(), quote);
        quotes[index] = quote;
        self.quotes = Some(quotes);
        let (cents, [bid_size, ask_size]) = (self.prices[index].cents, quote.sizes);
        let (bid, ask) = (dollars(cents), dollars(cents + quote.spread_cents));
        let json =
            format!(r#"{{"bid":{bid},"ask":{ask},"bid_size":{bid_size},"ask_size":{ask_size}}}"#);
        FeedValue::Json(json.into())
    }
}

impl Iterator for Walk {
    type Item = Row;

    fn next(&mut self) -> Option<Row> {
        if self.items == 0 {
            return None;
        }
        let is_first = self.prices.len() < self.items;
        let index = if is_first { self.open() } else { self.below(self.items as u64) as usize };
        let value = self.value(index, is_first);
        let time = self.time;
        let gap = 1 + self.below(2 * MEAN_GAP_MICROS - 1);
        self.time = time.checked_add(SignedDuration::from_micros(gap as i64)).ok()?;
        self.line += 1;
        Some(Row {
            time: Some(time),
            item: self.prices[index].name.clone(),
            value,
            line: self.line,
        })
    }
}

/// A distinct name for each index: all those of three letters, then all of four, and so on.
fn ticker(mut index: u64) -> String {
    let mut letters = 3;
    while index >= 26u64.pow(letters) {
        index -= 26u64.pow(letters);
        letters += 1;
    }
    // A multiplier coprime to 26 permutes the names, so that they do not run AAA, AAB, AAC.
    let code = (u128::from(index) + 1) * 2_654_435_761;
    (0..letters).map(|place| char::from(b'A' + (code / 26u128.pow(place) % 26) as u8)).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn another_seed_gives_other_prices() {
        assert!(Walk::new(5, 1).take(50).ne(Walk::new(5, 2).take(50)));
    }

    #[test]
    fn prices_are_whole_positive_cents_at_rising_times() {
        let rows: Vec<_> = Walk::new(2, 3).take(20_000).collect();
        assert!(rows.windows(2).all(|pair| pair[0].time < pair[1].time));
        for row in rows {
            let FeedValue::Float(price) = row.value else { panic!("{row:?} is not a price") };
            assert!(price > 0.0 && (price * 100.0).round() / 100.0 == price, "{row:?}");
        }
    }

    #[test]
    fn quotes_never_cross_and_mostly_change_in_size_alone() {
        let prices = |row: Row| {
            let quote: serde_json::Value = serde_json::from_str(&row.value.to_string()).unwrap();
            let [bid, ask, bid_size, ask_size] =
                Walk::QUOTE_FIELDS.map(|field| quote[field].as_f64().unwrap());
            assert!(0.0 < bid && bid < ask && bid_size.min(ask_size) >= 100.0, "{quote}");
            (bid, ask)
        };
        let prices: Vec<_> = Walk::quotes(1, 3).take(2_000).map(prices).collect();
        let moves = prices.windows(2).filter(|pair| pair[0] != pair[1]).count();
        assert!((200..600).contains(&moves), "{moves}");
    }

    #[test]
    fn a_penny_stock_never_reaches_zero() {
        let mut walk = Walk::new(1, 0);
        walk.next();
        for _ in 0..1_000 {
            walk.prices[0].cents = 1;
            walk.next();
            assert!(walk.prices[0].cents > 0);
        }
    }

    #[test]
    fn every_item_opens_first_under_a_name_of_its_own() {
        let names: HashSet<_> = Walk::new(30_000, 0).take(30_000).map(|row| row.item).collect();
        assert_eq!(names.len(), 30_000);
    }
}
