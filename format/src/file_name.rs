//! The names of the files in a data folder.

use std::fmt;

use ulid::Ulid;

/// A file that labeldex owns. Any other name in a data folder is somebody else's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum FileName {
    /// The list of live files.
    Manifest,
    /// A manifest being written, before it is renamed into place.
    NextManifest,
    /// What a cluster member keeps about itself.
    Member,
    /// That file being written, before it is renamed into place.
    NextMember,
    /// The mark of a backup.
    Backup,
    /// The file that a writer holds locked.
    Lock,
    /// A log, by the index of its first entry.
    Log(u64),
    /// A segment.
    Segment(Ulid),
    /// The deletes and time updates of one segment.
    Patch(Ulid),
    /// Working space of a merge, or a file being received from another node.
    Scratch(Ulid),
}

impl FileName {
    /// Recognises exactly the names that `Display` gives.
    pub fn parse(name: &str) -> Option<Self> {
        let parsed = match name.split_once('.') {
            None if name == "LOCK" => Self::Lock,
            None if name == "MEMBER" => Self::Member,
            None if name == "BACKUP" => Self::Backup,
            None => Self::Manifest,
            Some(("MEMBER", _)) => Self::NextMember,
            Some((_, "next")) => Self::NextManifest,
            Some((index, "ldxlog")) => Self::Log(index.parse().ok()?),
            Some((ulid, "ldxseg")) => Self::Segment(ulid.parse().ok()?),
            Some((ulid, "ldxpatch")) => Self::Patch(ulid.parse().ok()?),
            Some((ulid, "ldxtmp")) => Self::Scratch(ulid.parse().ok()?),
            Some(_) => return None,
        };
        (parsed.to_string() == name).then_some(parsed)
    }
}

impl fmt::Display for FileName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Manifest => f.write_str("MANIFEST"),
            Self::NextManifest => f.write_str("MANIFEST.next"),
            Self::Member => f.write_str("MEMBER"),
            Self::NextMember => f.write_str("MEMBER.next"),
            Self::Backup => f.write_str("BACKUP"),
            Self::Lock => f.write_str("LOCK"),
            Self::Log(index) => write!(f, "{index:020}.ldxlog"),
            Self::Segment(ulid) => write!(f, "{ulid}.ldxseg"),
            Self::Patch(ulid) => write!(f, "{ulid}.ldxpatch"),
            Self::Scratch(ulid) => write!(f, "{ulid}.ldxtmp"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_exact_spellings_are_recognised() {
        use FileName::*;
        let ulid = Ulid::from_parts(1 << 40, u128::MAX);
        let ours = [Segment(ulid), Patch(ulid), Scratch(ulid), Log(7)];
        for name in [Manifest, NextManifest, Member, NextMember, Backup, Lock]
            .into_iter()
            .chain(ours)
        {
            assert_eq!(FileName::parse(&name.to_string()), Some(name));
            assert_eq!(FileName::parse(&format!("{name}.bak")), None);
        }
        let lower_case = Segment(ulid).to_string().to_lowercase();
        for name in ["notes", "a.next", "7.ldxlog", "x.ldxseg", &lower_case] {
            assert_eq!(FileName::parse(name), None, "{name}");
        }
    }
}
