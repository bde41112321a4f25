//! Selectors: a name, or a pattern of names.

use std::{borrow::Borrow, fmt, str::FromStr, sync::Arc};

use super::{ItemName, ParseError, invalid, name::check_path, serde_as_text};

/// A set of items: `stocks/IBM`, `stocks/*` (any one segment) or `stocks/**` (any number).
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Selector(Arc<str>);

impl Selector {
    /// The selector as it was typed.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether `item` is in the set.
    pub fn matches(&self, item: &ItemName) -> bool {
        let (mut pattern, mut name) = (self.0.split('/'), item.as_str().split('/'));
        // Only the last `**` is ever retried, which keeps the worst case quadratic.
        let mut retry = None;
        loop {
            let name_before = name.clone();
            match (pattern.next(), name.next()) {
                (Some("**"), _) => {
                    name = name_before;
                    retry = Some((pattern.clone(), name.clone()));
                }
                (Some(wanted), Some(segment)) if wanted == "*" || wanted == segment => {}
                (None, None) => return true,
                _ => {
                    let Some((after_stars, rest)) = &mut retry else { return false };
                    if rest.next().is_none() {
                        return false;
                    }
                    (pattern, name) = (after_stars.clone(), rest.clone());
                }
            }
        }
    }

    /// The one name that this selects, unless it is a pattern.
    pub(crate) fn exact(&self) -> Option<&str> {
        (!self.0.contains('*')).then_some(&self.0)
    }
}

impl FromStr for Selector {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        check_path(text).map_err(|why| invalid("selector", text, why))?;
        if text.split('/').any(|part| part.contains('*') && part != "*" && part != "**") {
            return Err(invalid("selector", text, "`*` and `**` must be whole segments"));
        }
        Ok(Self(text.into()))
    }
}

impl From<&ItemName> for Selector {
    fn from(item: &ItemName) -> Self {
        Self(item.as_str().into())
    }
}

impl Borrow<str> for Selector {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

serde_as_text!(Selector);

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(selector: &str, item: &str) -> bool {
        selector.parse::<Selector>().unwrap().matches(&item.parse().unwrap())
    }

    #[test]
    fn one_star_is_exactly_one_segment() {
        assert!(matches("stocks/*", "stocks/IBM"));
        assert!(matches("*/IBM", "stocks/IBM"));
        assert!(!matches("stocks/*", "stocks"));
        assert!(!matches("stocks/*", "stocks/IBM/bid"));
        assert!(!matches("stocks/ibm", "stocks/IBM"));
    }

    #[test]
    fn two_stars_are_any_number_of_segments() {
        for item in ["a/z", "a/b/z", "a/z/b/z"] {
            assert!(matches("a/**/z", item), "{item}");
        }
        assert!(matches("a/**", "a") && matches("**", "a/b/c"));
        assert!(!matches("a/**/z", "a/z/b") && !matches("a/**", "ab/c"));
    }

    #[test]
    fn many_stars_do_not_blow_up() {
        let selector = "**/a/".repeat(200) + "b";
        assert!(!matches(&selector, &("a/".repeat(500) + "a")));
    }

    #[test]
    fn a_star_inside_a_segment_is_refused() {
        for text in ["stocks/IB*", "stocks/***"] {
            assert!(text.parse::<Selector>().unwrap_err().to_string().contains(text));
        }
    }
}
