//! Arguments that may be given parsed or as text.

use crate::{Address, ItemName, ParseError, Selector, Tolerance};

mod sealed {
    pub trait Sealed<T> {
        fn into_parsed(self) -> Result<T, super::ParseError>;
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
        args!(@one $type, &str, |arg| arg.parse());
        args!(@one $type, String, |arg| arg.parse());
        args!(@one $type, &String, |arg| arg.parse());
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
args!(Address, ItemName, Selector, Tolerance);
