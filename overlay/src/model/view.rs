//! Views: the part of an item that a reader looks at.

use std::{fmt, str::FromStr, sync::Arc};

use super::{ItemName, ParseError, Pointer, Selector, Value, invalid, serde_as_text};

const FOLLOW: &str = "follow=";

/// The part of an item that a reader looks at: what comes after the `#` of a selector.
///
/// | text | the view is |
/// |---|---|
/// | `/bids/0/price` | what a JSON Pointer finds |
/// | `/rows/100:200` | a half-open slice, as an array; either end may be left out |
/// | `/rows/0:10/2` | element 2 of each row in the slice that has one |
/// | `follow=3/next` | `/next`, with each `{"$link":ITEM}` replaced by that item's value, 3 deep |
///
/// The default is the whole item.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct View(Arc<Scope>);

#[derive(Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Scope {
    pointer: Pointer,
    /// How many links deep it goes from there.
    follow: u32,
}

impl View {
    /// What `value` has in this view, if anything. Links stay as they are.
    pub fn of(&self, value: &Value) -> Option<Value> {
        self.0.pointer.of(value).ok()
    }

    /// The same part, with links taken in `depth` deep.
    pub fn follow(&self, depth: u32) -> Self {
        Self(Arc::new(Scope { pointer: self.0.pointer.clone(), follow: depth }))
    }

    /// How many links deep it goes.
    #[doc(hidden)]
    pub fn depth(&self) -> u32 {
        self.0.follow
    }

    pub(crate) fn pointer(&self) -> &Pointer {
        &self.0.pointer
    }

    /// Whether it is all of an item and no more.
    pub(super) fn is_whole(&self) -> bool {
        self.0.pointer.is_whole() && self.0.follow == 0
    }
}

impl FromStr for View {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let (depth, pointer) = match text.strip_prefix(FOLLOW) {
            Some(rest) => rest.split_at(rest.find('/').unwrap_or(rest.len())),
            None => ("0", text),
        };
        let follow =
            depth.parse().map_err(|_| invalid("view", text, "follow takes a whole number"));
        Ok(Self(Arc::new(Scope { follow: follow?, pointer: pointer.parse()? })))
    }
}

impl fmt::Display for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.0 {
            Scope { pointer, follow: 0 } => pointer.fmt(f),
            Scope { pointer, follow } => f.pad(&format!("{FOLLOW}{follow}{pointer}")),
        }
    }
}

serde_as_text!(View);

/// One item, or a [`View`] of one: `lab/grid` or `lab/grid#/rows/100:200`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ItemView {
    item: ItemName,
    view: Option<View>,
}

impl ItemView {
    /// That view of that item.
    pub fn new(item: ItemName, view: View) -> Self {
        Self { item, view: Some(view).filter(|view| !view.is_whole()) }
    }

    /// The item.
    pub fn item(&self) -> &ItemName {
        &self.item
    }

    /// The view, unless it is all of the item and no more.
    pub fn view(&self) -> Option<&View> {
        self.view.as_ref()
    }

    /// What a value of the item has in the view, if anything. Links stay as they are.
    #[doc(hidden)]
    pub fn of(&self, value: &Value) -> Option<Value> {
        self.view.as_ref().map_or_else(|| Some(value.clone()), |view| view.of(value))
    }

    /// How many links deep it goes.
    #[doc(hidden)]
    pub fn depth(&self) -> u32 {
        self.view.as_ref().map_or(0, View::depth)
    }

    /// The same part, with links taken in `depth` deep.
    pub fn follow(&self, depth: u32) -> Self {
        Self::new(self.item.clone(), self.view.clone().unwrap_or_default().follow(depth))
    }
}

impl From<ItemName> for ItemView {
    fn from(item: ItemName) -> Self {
        Self { item, view: None }
    }
}

impl From<&ItemView> for Selector {
    fn from(ItemView { item, view }: &ItemView) -> Self {
        view.iter().fold(item.into(), |selector, view| selector.with_view(view))
    }
}

impl FromStr for ItemView {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.split_once('#') {
            Some((item, view)) => Ok(Self::new(item.parse()?, view.parse()?)),
            None => text.parse::<ItemName>().map(Self::from),
        }
    }
}

impl fmt::Display for ItemView {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.view {
            Some(view) => f.pad(&format!("{}#{view}", self.item)),
            None => self.item.fmt(f),
        }
    }
}

impl fmt::Debug for ItemView {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.to_string(), f)
    }
}

serde_as_text!(ItemView);
