//! Arguments that may be given parsed or as text.

use std::convert::identity;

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
        args!(@one $type, $type, identity);
        args!(@one $type, &$type, Clone::clone);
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
                Ok($convert(self))
            }
        }
    };
}
args!(Address, Coherence, ItemName, PeerId, Selector, Tolerance);
args!(@one Coherence, Tolerance, Coherence::Within);
args!(@one ItemView, ItemView, identity);
args!(@one ItemView, &ItemView, Clone::clone);

/// Whatever can name an item can name a view: text may have one, and a name is all of its item.
impl<A: sealed::Sealed<ItemName>> sealed::Sealed<ItemView> for A {
    fn into_parsed(self) -> Result<ItemView, ParseError> {
        match sealed::Sealed::<ItemName>::text(&self) {
            Some(text) => text.parse(),
            None => parsed::<ItemName>(self).map(ItemView::from),
        }
    }
}
