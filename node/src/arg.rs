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
        args!(@one $type, $type, |arg| Ok(arg));
        args!(@one $type, &$type, |arg| Ok(arg.to_owned()));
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
    (@one $type:ty, $from:ty, |$arg:ident| $parse:expr) => {
        impl sealed::Sealed<$type> for $from {
            fn into_parsed(self) -> Result<$type, ParseError> {
                let $arg = self;
                $parse
            }
        }
    };
}
args!(Address, Coherence, ItemName, PeerId, Selector, Tolerance);
args!(@one Coherence, Tolerance, |arg| Ok(Coherence::Within(arg)));
args!(@one ItemView, ItemView, |arg| Ok(arg));
args!(@one ItemView, &ItemView, |arg| Ok(arg.to_owned()));

/// Whatever can name an item can name a view: text may have one, and a name is all of its item.
impl<A: sealed::Sealed<ItemName>> sealed::Sealed<ItemView> for A {
    fn into_parsed(self) -> Result<ItemView, ParseError> {
        match sealed::Sealed::<ItemName>::text(&self) {
            Some(text) => text.parse(),
            None => parsed::<ItemName>(self).map(ItemView::from),
        }
    }
}
