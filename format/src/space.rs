//! What a space's name says: a model, then a tenant.

use std::borrow::Cow;
use std::fmt;

/// The name of a space, for showing to people.
#[derive(Clone, Copy, Debug)]
pub struct SpaceName<'a>(pub &'a [u8]);

impl<'a> SpaceName<'a> {
    /// What its rows are.
    pub fn model(self) -> &'static str {
        match self.0.first() {
            Some(b's') => "series",
            Some(b't') => "tenants",
            Some(b'b' | b'c') => "blocks",
            Some(b'm' | b'n') => "metrics",
            _ => "unknown",
        }
    }

    /// Whose they are.
    pub fn tenant(self) -> Cow<'a, str> {
        String::from_utf8_lossy(self.0.get(1..).unwrap_or_default())
    }
}

impl fmt::Display for SpaceName<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.model(), self.tenant())
    }
}
