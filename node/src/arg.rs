//! Arguments that may be given parsed or as text.

use driftless_overlay::model::{Coherence, ItemName, ItemView, ParseError, Selector, Tolerance};

use crate::address::{Address, PeerId};

mod sealed {
    pub trait Sealed<T> {
        fn into_parsed(self) -> Result<T, super::ParseError>;

        fn text(&self) -> Option<&str> {
            None
        }
    }
}

/// A `T`, a reference to one, or text to parse as one.
///
/// Text is parsed on every call, so code in a hurry parses an [`ItemName`] once and passes that.
pub trait Arg<T>: sealed::Sealed<T> {}

impl<T, A: sealed::Sealed<T>> Arg<T> for A {}

pub(crate) fn parsed<T>(arg: impl Arg<T>) -> Result<T, ParseError> {
    arg.into_parsed()
}

macro_rules! args {
    ($($type:ty),*) => {$(
        args!(@one $type, $type, Ok);
        args!(@one $type, &$type, |it: &$type| Ok(it.clone()));
        args!(@text $type, &str, String, &String);
    )*};
    (@text $type:ty, $($from:ty),*) => {$(
        impl sealed::Sealed<$type> for $from {
            fn into_parsed(self) -> Result<$type, ParseError> {
                self.parse()
            }

            fn text(&self) -> Option<&str> {
                Some(self)
            }
        }
    )*};
    (@one $type:ty, $from:ty, $convert:expr) => {
        impl sealed::Sealed<$type> for $from {
            fn into_parsed(self) -> Result<$type, ParseError> {
                $convert(self)
            }
        }
    };
}
args!(Address, Coherence, PeerId, Selector, Tolerance);
args!(@one Coherence, Tolerance, |it| Ok(Coherence::Within(it)));
args!(@one ItemName, ItemName, unreserved);
args!(@one ItemName, &ItemName, |it: &ItemName| unreserved(it.clone()));
args!(@text ItemName, &str, String, &String);
args!(@one ItemView, ItemView, Ok);
args!(@one ItemView, &ItemView, |it: &ItemView| Ok(it.clone()));

/// Refuses a reserved name, which no text parses as but serde lets through. A home that is sent one closes
/// the link, and the client's other requests would wait.
#[inline]
fn unreserved(item: ItemName) -> Result<ItemName, ParseError> {
    if item.as_str().starts_with('#') { item.as_str().parse() } else { Ok(item) }
}

/// Whatever can name an item can name a view: text may have one, and a name is all of its item.
impl<A: sealed::Sealed<ItemName>> sealed::Sealed<ItemView> for A {
    fn into_parsed(self) -> Result<ItemView, ParseError> {
        match sealed::Sealed::<ItemName>::text(&self) {
            Some(text) => text.parse(),
            None => parsed::<ItemName>(self).map(ItemView::from),
        }
    }
}
