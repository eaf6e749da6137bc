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

    /// What surrounds the tenant: a letter, and in some models more, for a kind of row.
    pub fn kind(self) -> Cow<'a, str> {
        match self.split() {
            [letters, _, []] => String::from_utf8_lossy(letters),
            [letters, _, ending] => {
                String::from_utf8_lossy(letters) + String::from_utf8_lossy(ending)
            }
        }
    }

    /// Whose they are. For metrics, that is an org's number.
    pub fn tenant(self) -> Cow<'a, str> {
        String::from_utf8_lossy(self.split()[1])
    }

    fn split(self) -> [&'a [u8]; 3] {
        let letters = if self.model() == "blocks" { 2 } else { 1 };
        let (letters, rest) = self.0.split_at(letters.min(self.0.len()));
        let slash = rest.iter().position(|&byte| byte == b'/');
        let end = slash.filter(|_| self.model() == "metrics");
        let (tenant, ending) = rest.split_at(end.unwrap_or(rest.len()));
        [letters, tenant, ending]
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
