//! What a decoder reports about bytes that it cannot accept.

use std::fmt;

use crate::VERSION;

/// Bytes that fail a check, with the file and the offset.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Damage(Box<Detail>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Detail {
    file: String,
    offset: u64,
    cause: String,
    newer_version: bool,
}

impl Damage {
    /// Damage in `file` at `offset`.
    #[cold]
    pub fn new(file: &str, offset: usize, cause: impl fmt::Display) -> Self {
        Self(Box::new(Detail {
            file: file.to_owned(),
            offset: offset as u64,
            cause: cause.to_string(),
            newer_version: false,
        }))
    }

    /// Checks a version whose own checksum has passed, so that a flipped bit is not taken for a
    /// newer format.
    pub(crate) fn check_version(file: &str, offset: usize, version: u32) -> Result<(), Self> {
        if (1..=VERSION).contains(&version) {
            return Ok(());
        }
        let cause = format!("format version {version}; this build reads up to version {VERSION}");
        let mut damage = Self::new(file, offset, cause);
        damage.0.newer_version = version > VERSION;
        Err(damage)
    }

    pub(crate) fn check_crc(
        file: &str,
        offset: usize,
        what: impl fmt::Display,
        covered: &[u8],
        stored: u32,
    ) -> Result<(), Self> {
        let computed = crc32fast::hash(covered);
        if computed == stored {
            return Ok(());
        }
        let cause = format!("{what} has checksum {computed:08x}, not {stored:08x}");
        Err(Self::new(file, offset, cause))
    }

    /// The name that the file was decoded under.
    pub fn file(&self) -> &str {
        &self.0.file
    }

    /// Where the faulty piece starts.
    pub fn offset(&self) -> u64 {
        self.0.offset
    }

    /// What is wrong there.
    pub fn cause(&self) -> &str {
        &self.0.cause
    }

    /// Whether the file is intact, but in a format newer than [`VERSION`].
    pub fn is_newer_version(&self) -> bool {
        self.0.newer_version
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Detail {
            file,
            offset,
            cause,
            newer_version,
        } = &*self.0;
        if *newer_version {
            write!(f, "{file} has {cause}")
        } else {
            write!(f, "{file} is damaged at byte {offset}: {cause}")
        }
    }
}

impl std::error::Error for Damage {}
