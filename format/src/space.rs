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

    /// The letters before the tenant. Some models have two, the second for a kind of row.
    pub fn kind(self) -> Cow<'a, str> {
        String::from_utf8_lossy(self.split().0)
    }

    /// Whose they are.
    pub fn tenant(self) -> Cow<'a, str> {
        String::from_utf8_lossy(self.split().1)
    }

    fn split(self) -> (&'a [u8], &'a [u8]) {
        let letters = match self.model() {
            "blocks" | "metrics" => 2,
            _ => 1,
        };
        self.0.split_at(letters.min(self.0.len()))
    }
}

impl fmt::Display for SpaceName<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.model(), self.tenant())?;
        match self.kind() {
            kind if kind.len() > 1 => write!(f, " (space {})", kind.escape_debug()),
            _ => Ok(()),
        }
    }
}
