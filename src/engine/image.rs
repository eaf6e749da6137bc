//! The whole state as a set of files that needs no log, made without writing to the folder.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use labeldex_format::segment::SegmentWriter;
use labeldex_format::{FileName, ListedFile, ListedSegment, Manifest};
use ulid::Ulid;
use xxhash_rust::xxh3::xxh3_128;

use super::background::Stop;
use super::folder::{Folder, OwnedFile};
use super::fs::MemoryFolder;
use super::segment_file::SegmentFile;
use super::state::State;
use super::table::{Part, Table};
use super::{Core, flush};
use crate::error::Result;

/// The segments as they are, the heads as more segments, and patches that are up to date.
/// Holding it keeps the segments' files.
pub(crate) struct Image {
    manifest: Manifest,
    files: BTreeMap<FileName, Contents>,
}

enum Contents {
    Segment(Arc<SegmentFile>),
    Patch(Vec<u8>),
}

impl Core {
    pub(crate) fn image(&self) -> Result<Image> {
        let (parts, manifest) = {
            let state = self.state.lock();
            state.check()?;
            state.outline()
        };
        Image::of(&parts, manifest)
    }
}

impl State {
    /// The parts, and the manifest that would follow a flush of them, less its list of files.
    pub(super) fn outline(&self) -> (Vec<Part>, Manifest) {
        let snapshot = self.snapshot();
        let manifest = Manifest {
            applied: self.applied,
            next_id: snapshot.next_id,
            membership: self.membership.clone(),
            segments: Vec::new(),
        };
        (snapshot.parts, manifest)
    }
}

impl Image {
    pub(super) fn of(parts: &[Part], mut manifest: Manifest) -> Result<Self> {
        let mut files = BTreeMap::new();
        for Part { table, patch } in parts {
            let (segment, patch) = match table {
                Table::Segment(file) => (Some(file.clone()), Some(patch)),
                Table::Head(head) => (segment_in_memory(flush::encode(head, patch))?, None),
            };
            let Some(segment) = segment else { continue };
            let patch = patch.filter(|patch| !patch.is_empty()).map(|patch| {
                let bytes = patch.encode(segment.file.ulid);
                // Named by its contents, an unchanged patch is one that a backup already holds.
                let (ulid, len) = (Ulid::from(xxh3_128(&bytes)), bytes.len() as u64);
                files.insert(FileName::Patch(ulid), Contents::Patch(bytes));
                ListedFile { ulid, len }
            });
            manifest.segments.push(ListedSegment {
                segment: segment.listing(),
                patch,
            });
            files.insert(segment.file.name, Contents::Segment(segment));
        }
        Ok(Self { manifest, files })
    }

    pub(crate) fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// The contents of a file that the manifest lists. Those of a segment are not checked.
    pub(crate) fn bytes(&self, name: FileName) -> &[u8] {
        match self.files.get(&name) {
            Some(Contents::Segment(segment)) => segment.bytes(),
            Some(Contents::Patch(bytes)) => bytes,
            None => &[],
        }
    }
}

/// Finishes a segment under a new name, unless it has no rows.
pub(super) fn segment_in_memory(
    writer: io::Result<SegmentWriter<Vec<u8>>>,
) -> Result<Option<Arc<SegmentFile>>> {
    let memory = Folder::new(Arc::new(MemoryFolder::default()), "memory");
    let file = OwnedFile::fresh(&memory, FileName::Segment);
    let writer = writer.map_err(|cause| memory.error("write", file.name, cause))?;
    SegmentFile::write(&memory, file, writer, &Stop::default())
}
