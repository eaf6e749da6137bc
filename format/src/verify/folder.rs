//! Checks a data folder: each file in use, and the manifest against them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use roaring::RoaringBitmap;
use ulid::Ulid;

use super::keys::{self, LiveRows};
use super::{Fault, Faults, log, rules, segment};
use crate::log::is_half_made;
use crate::patch::PatchFile;
use crate::segment::{Layout, Segment};
use crate::{Damage, FileName, ListedSegment, Manifest};

/// Something about a folder that is worth knowing, and is no fault.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Remark {
    /// The newest log ends with so many bytes of an unfinished write.
    TornTail(FileName, u64),
    /// A file is left over from finished or interrupted work, and was not checked.
    Unused(FileName),
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TornTail(name, bytes) => write!(
                f,
                "{name} ends with {bytes} bytes of an unfinished write, as after a crash"
            ),
            Self::Unused(name) => write!(f, "{name} is not part of the index"),
        }
    }
}

/// Checks the folder that holds `files`. Without a manifest, it checks each file by itself.
pub fn folder(files: &BTreeMap<FileName, impl AsRef<[u8]>>) -> (Vec<Fault>, Vec<Remark>) {
    let mut folder = Folder {
        files: (files.iter().map(|(name, bytes)| (*name, bytes.as_ref()))).collect(),
        used: BTreeSet::from([FileName::Lock, FileName::Backup]),
        faults: Faults::default(),
        remarks: Vec::new(),
    };
    folder.check_alone(FileName::Member);
    let manifest = folder.take(FileName::Manifest).and_then(|bytes| {
        let decoded = Manifest::decode(&FileName::Manifest.to_string(), bytes);
        folder.faults.check("manifest", decoded)
    });
    match manifest {
        Some(manifest) => {
            folder.check_listed(&manifest);
            if !files.contains_key(&FileName::Backup) {
                folder.check_logs(manifest.applied.index + 1);
            }
        }
        None => {
            for (&name, bytes) in files {
                match name {
                    FileName::Segment(ulid) => {
                        folder.used.insert(name);
                        folder.check_segment(ulid, bytes.as_ref());
                    }
                    FileName::Log(_) | FileName::Patch(_) => folder.check_alone(name),
                    _ => {}
                }
            }
        }
    }
    let unused = files.keys().filter(|name| !folder.used.contains(name));
    folder.remarks.extend(unused.copied().map(Remark::Unused));
    (folder.faults.0, folder.remarks)
}

struct Folder<'a> {
    files: BTreeMap<FileName, &'a [u8]>,
    used: BTreeSet<FileName>,
    faults: Faults,
    remarks: Vec<Remark>,
}

impl<'a> Folder<'a> {
    fn fail(&mut self, name: FileName, part: &str, offset: usize, cause: impl fmt::Display) {
        (self.faults).add(part, Damage::new(&name.to_string(), offset, cause));
    }

    /// A file that must exist.
    fn take(&mut self, name: FileName) -> Option<&'a [u8]> {
        self.used.insert(name);
        let bytes = self.files.get(&name).copied();
        if bytes.is_none() {
            self.fail(name, "file", 0, "it is missing");
        }
        bytes
    }

    fn take_listed(&mut self, name: FileName, len: u64) -> Option<&'a [u8]> {
        let bytes = self.take(name)?;
        if bytes.len() as u64 != len {
            let cause = format!("it has {} bytes; the manifest says {len}", bytes.len());
            self.fail(name, "file", bytes.len().min(len as usize), cause);
            return None;
        }
        Some(bytes)
    }

    fn check_alone(&mut self, name: FileName) {
        if let Some(bytes) = self.files.get(&name) {
            self.used.insert(name);
            (self.faults.0).extend(super::file(name, &name.to_string(), bytes));
        }
    }

    /// Returns the layout, if the trailer is sound.
    fn check_segment(&mut self, ulid: Ulid, bytes: &[u8]) -> Option<Layout> {
        let (file, before) = (FileName::Segment(ulid).to_string(), self.faults.0.len());
        let layout = segment::check(&file, ulid, bytes, &mut self.faults)?;
        if self.faults.0.len() == before {
            rules::check(&file, layout.over(bytes), &mut self.faults);
        }
        Some(layout)
    }

    fn check_listed(&mut self, manifest: &Manifest) {
        let (mut highest_id, mut sound) = (0, Vec::new());
        for listed in &manifest.segments {
            let before = self.faults.0.len();
            let ulid = listed.segment.ulid;
            let name = FileName::Segment(ulid);
            let bytes = self.take_listed(name, listed.segment.len);
            let layout = bytes.and_then(|bytes| self.check_segment(ulid, bytes));
            let segment = (layout.as_ref().zip(bytes)).map(|(layout, bytes)| layout.over(bytes));
            if let Some((lowest, highest)) = segment.map(|s| s.id_bounds().into_inner()) {
                if lowest <= highest_id || highest >= manifest.next_id {
                    let cause = format!("the ids of {name} are out of order");
                    self.fail(FileName::Manifest, "manifest", 0, cause);
                }
                highest_id = highest;
            }
            let deleted = self.check_patch(listed, segment.map(Segment::row_count));
            if let Some((layout, bytes)) =
                layout.zip(bytes).filter(|_| self.faults.0.len() == before)
            {
                sound.push((name, layout, bytes, deleted));
            }
        }
        let live = (sound.iter()).map(|(name, layout, bytes, deleted)| {
            LiveRows::new(*name, layout.over(bytes), deleted)
        });
        self.faults.check("keys", keys::check(live.collect()));
    }

    /// Returns the deleted rows of a segment, which has so many rows if that is known.
    fn check_patch(&mut self, listed: &ListedSegment, rows: Option<u32>) -> RoaringBitmap {
        let Some(patch) = listed.patch else {
            return RoaringBitmap::new();
        };
        let name = FileName::Patch(patch.ulid);
        let Some(patch) = self.take_listed(name, patch.len).and_then(|bytes| {
            (self.faults).check("patch", PatchFile::decode(&name.to_string(), bytes))
        }) else {
            return RoaringBitmap::new();
        };
        if patch.segment != listed.segment.ulid || rows.is_some() && patch.deleted.max() >= rows {
            self.fail(name, "patch", 0, "it patches another segment");
        }
        patch.deleted
    }

    /// The logs must hold every entry from `first` on.
    fn check_logs(&mut self, first: u64) {
        let is_member = self.files.contains_key(&FileName::Member);
        let mut indexes = Vec::from_iter(self.files.keys().filter_map(|name| match *name {
            FileName::Log(index) if is_member || index >= first => Some(index),
            _ => None,
        }));
        if indexes.first().is_none_or(|&index| index > first) {
            indexes.insert(0, first);
        }
        let mut previous = None::<(FileName, log::End, usize)>;
        for (at, &index) in indexes.iter().enumerate() {
            let name = FileName::Log(index);
            let Some(bytes) = self.take(name) else {
                continue;
            };
            if is_half_made(bytes, at, indexes.len()) {
                self.used.remove(&name);
                break;
            }
            let end = log::check(&name.to_string(), index, bytes, &mut self.faults);
            if let Some((earlier, end, len)) = previous.replace((name, end, bytes.len()))
                && let Some(next) = end.next_index
            {
                let is_leftover = next < index && index <= first;
                let joins = next == index || is_member && next > index;
                if !is_leftover && (!joins || end.intact_len < len) {
                    let cause = format!("it breaks off before entry {next}, and {name} is next");
                    self.fail(earlier, "frame", end.intact_len, cause);
                }
            }
        }
        if let Some((name, end, len)) = previous.filter(|(_, end, len)| end.intact_len < *len) {
            (self.remarks).push(Remark::TornTail(name, (len - end.intact_len) as u64));
        }
    }
}
