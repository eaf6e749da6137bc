//! Checks all that a file or a folder promises, and goes on after a fault.
//!
//! The checks stream: beyond a bit for each page and the patches, memory does not grow with the
//! rows. So they leave out what takes a replay or a join: whether a log creates a key that is live
//! in a segment, whether two metric definitions share an id, and the links between the catalog's
//! rows.

mod folder;
mod keys;
mod log;
mod postings;
mod rules;
mod segment;

use std::fmt;

pub use self::folder::{Remark, folder};
pub use self::rules::row;
use crate::patch::PatchFile;
use crate::{Damage, FileName, Manifest, member};

/// Damage, with the part of the file that it is in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    /// For a segment's pages, the [parts](crate::segment::Part) that they hold.
    pub part: String,
    /// The file, the offset and the cause.
    pub damage: Damage,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { part, damage } = self;
        let (file, offset, cause) = (damage.file(), damage.offset(), damage.cause());
        write!(f, "{file}, {part}, byte {offset}: {cause}")
    }
}

/// The faults of one file, which is of the kind that `name` says. Faults call it `file`. Only
/// [`folder()`] holds a segment's rows to their models' [rules](row).
pub fn file(name: FileName, file: &str, bytes: &[u8]) -> Vec<Fault> {
    let mut faults = Faults::default();
    match name {
        FileName::Manifest | FileName::NextManifest => {
            faults.check("manifest", Manifest::decode(file, bytes));
        }
        FileName::Member | FileName::NextMember => {
            faults.check("member", member::decode(file, bytes));
        }
        FileName::Patch(_) => {
            faults.check("patch", PatchFile::decode(file, bytes));
        }
        FileName::Log(index) => {
            log::check(file, index, bytes, &mut faults);
        }
        FileName::Segment(ulid) => {
            segment::check(file, ulid, bytes, &mut faults);
        }
        FileName::Backup | FileName::Lock | FileName::Scratch(_) => {}
    }
    faults.0
}

/// Like [`file()`], but of a segment only the checksums, which is enough for a copy.
pub fn checksums(name: FileName, file: &str, bytes: &[u8]) -> Vec<Fault> {
    let FileName::Segment(ulid) = name else {
        return self::file(name, file, bytes);
    };
    let mut faults = Faults::default();
    segment::check_sums(file, ulid, bytes, &mut faults);
    faults.0
}

#[derive(Default)]
struct Faults(Vec<Fault>);

impl Faults {
    fn add(&mut self, part: impl Into<String>, damage: Damage) {
        let part = part.into();
        self.0.push(Fault { part, damage });
    }

    fn check<T>(&mut self, part: &str, decoded: Result<T, Damage>) -> Option<T> {
        decoded.map_err(|damage| self.add(part, damage)).ok()
    }
}
