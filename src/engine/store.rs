//! The durable file set, and its replacement through the manifest.
//!
//! The files always hold the state after exactly one log entry, never a later delete or update.
//! Replay thus meets the same state that the entries first met, and hands out the same ids.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use labeldex_format::patch::PatchFile;
use labeldex_format::{Damage, FileName, ListedFile, ListedSegment, Manifest};

use super::folder::{Folder, OwnedFile};
use super::patch::{Changes, Patch};
use super::segment_file::{SegmentFile, check_len};
use super::state::Frozen;
use super::table::{Part, Table};
use crate::error::Result;

/// A segment with its patch as of the last flush.
#[derive(Clone)]
pub(super) struct Stored {
    pub segment: Arc<SegmentFile>,
    pub patch: Arc<Patch>,
    patch_file: Option<(Arc<OwnedFile>, ListedFile)>,
}

impl Stored {
    pub fn open(folder: &Folder, listed: &ListedSegment) -> Result<Self> {
        let file = OwnedFile::listed(folder, FileName::Segment, listed.segment);
        let segment = Arc::new(SegmentFile::open(folder, file, listed.segment)?);
        let (mut patch, mut patch_file) = (Patch::default(), None);
        if let Some(listing) = listed.patch {
            let file = OwnedFile::listed(folder, FileName::Patch, listing);
            patch = read_patch(folder, &file, listing, &segment)?;
            patch_file = Some((Arc::new(file), listing));
        }
        Ok(Self {
            segment,
            patch: Arc::new(patch),
            patch_file,
        })
    }

    /// Writes the patch's file, unless it is empty.
    pub fn save(folder: &Folder, segment: Arc<SegmentFile>, patch: Patch) -> Result<Self> {
        let mut patch_file = None;
        if !patch.is_empty() {
            let file = OwnedFile::fresh(folder, FileName::Patch);
            let bytes = patch.encode(segment.file.ulid);
            folder.write(file.name, |out| out.write_all(&bytes))?;
            let (ulid, len) = (file.ulid, bytes.len() as u64);
            patch_file = Some((Arc::new(file), ListedFile { ulid, len }));
        }
        Ok(Self {
            segment,
            patch: Arc::new(patch),
            patch_file,
        })
    }

    pub fn part(&self) -> Part {
        Part {
            table: Table::Segment(self.segment.clone()),
            patch: self.patch.clone(),
        }
    }

    pub fn listing(&self) -> ListedSegment {
        ListedSegment {
            segment: self.segment.listing(),
            patch: self.patch_file.as_ref().map(|(_, listing)| *listing),
        }
    }

    fn files(&self) -> impl Iterator<Item = &Arc<OwnedFile>> {
        [&self.segment.file]
            .into_iter()
            .chain(self.patch_file.iter().map(|(file, _)| file))
    }
}

pub(super) fn read_patch(
    folder: &Folder,
    file: &OwnedFile,
    listing: ListedFile,
    segment: &SegmentFile,
) -> Result<Patch> {
    let bytes = folder.read(file.name)?;
    check_len(file, &bytes, listing)?;
    let contents = PatchFile::decode(&file.path(), &bytes)?;
    if contents.segment != segment.file.ulid
        || contents.deleted.max() >= Some(segment.read().row_count())
    {
        return Err(Damage::new(&file.path(), 0, "it patches another segment").into());
    }
    let mut patch = Patch {
        deleted: Arc::new(contents.deleted),
        ..Patch::default()
    };
    contents
        .updates
        .iter()
        .for_each(|update| patch.seen.add(update));
    Ok(patch)
}

pub(super) struct Store {
    folder: Folder,
    pub segments: Vec<Stored>,
    /// It lists `segments`.
    pub manifest: Manifest,
    /// While a merge runs: what has been flushed since it read its inputs' patches.
    pub flushed_during_merge: Option<Vec<Arc<Changes>>>,
    /// Files of manifests whose replacement failed, but may have reached the disk all the same.
    doubtful: Vec<Arc<OwnedFile>>,
}

impl Store {
    pub fn new(folder: &Folder, manifest: &Manifest, segments: Vec<Stored>) -> Self {
        Self {
            folder: folder.clone(),
            segments,
            manifest: manifest.clone(),
            flushed_during_merge: None,
            doubtful: Vec::new(),
        }
    }

    /// Moves the files on to the end of `frozen`, whose live rows are in `segment`.
    pub fn add_flushed(
        &mut self,
        frozen: &Frozen,
        segment: Option<Arc<SegmentFile>>,
    ) -> Result<()> {
        let mut segments = self.segments.clone();
        for stored in &mut segments {
            if let Some(patch) = stored.patch.with(&stored.part().table, &frozen.changes)? {
                *stored = Stored::save(&self.folder, stored.segment.clone(), patch)?;
            }
        }
        if let Some(segment) = segment {
            segments.push(Stored::save(&self.folder, segment, Patch::default())?);
        }
        let manifest = Manifest {
            applied: frozen.applied,
            next_id: frozen.head.ids().end,
            membership: frozen.membership.clone(),
            segments: Vec::new(),
        };
        self.replace(segments, manifest)?;
        if let Some(flushed) = &mut self.flushed_during_merge {
            flushed.push(frozen.changes.clone());
        }
        Ok(())
    }

    /// Replaces the `inputs` of the running merge by its `output`.
    pub fn add_merged(
        &mut self,
        inputs: Range<usize>,
        output: Option<Arc<SegmentFile>>,
    ) -> Result<Option<Stored>> {
        let flushed = self.flushed_during_merge.take().unwrap_or_default();
        let save = |segment: Arc<SegmentFile>| {
            let table = Table::Segment(segment.clone());
            let patch = Patch::default().with_all(&table, flushed.iter().map(Arc::as_ref))?;
            Stored::save(&self.folder, segment, patch)
        };
        let output = output.map(save).transpose()?;
        let mut segments = self.segments.clone();
        segments.splice(inputs, output.clone());
        self.replace(segments, self.manifest.clone())?;
        Ok(output)
    }

    /// Makes `manifest` list `segments`, and puts it in place.
    pub fn replace(&mut self, segments: Vec<Stored>, mut manifest: Manifest) -> Result<()> {
        manifest.segments = segments.iter().map(Stored::listing).collect();
        stage_manifest(&self.folder, &manifest)?;
        let files = || segments.iter().flat_map(Stored::files);
        let renamed = (self.folder).rename(FileName::NextManifest, FileName::Manifest);
        // A rename can report an error and have happened, unless its source is still there.
        if renamed.is_err() && self.folder.read(FileName::NextManifest).is_ok() {
            return renamed;
        }
        files().for_each(|file| file.set_listed(true));
        if let Err(error) = renamed.and_then(|()| self.folder.sync()) {
            self.doubtful.extend(files().cloned());
            return Err(error);
        }
        let listed: HashSet<FileName> = files().map(|file| file.name).collect();
        for file in self
            .segments
            .iter()
            .flat_map(Stored::files)
            .chain(&self.doubtful)
        {
            file.set_listed(listed.contains(&file.name));
        }
        self.doubtful.clear();
        (self.segments, self.manifest) = (segments, manifest);
        Ok(())
    }
}

/// Writes the next manifest, and makes the names of the files that it lists durable.
pub(super) fn stage_manifest(folder: &Folder, manifest: &Manifest) -> Result<()> {
    folder.write(FileName::NextManifest, |out| {
        out.write_all(&manifest.encode())
    })?;
    folder.sync()
}

/// The parts of `segments`, once their ids are known to agree with the manifest read from `path`.
pub(super) fn checked_parts(
    path: &str,
    manifest: &Manifest,
    segments: &[Stored],
) -> Result<Vec<Part>> {
    let parts: Vec<_> = segments.iter().map(Stored::part).collect();
    let ids = parts.iter().map(|part| part.table.ids());
    if !ids
        .flat_map(|ids| [ids.start, ids.end])
        .chain([manifest.next_id])
        .is_sorted()
    {
        return Err(Damage::new(path, 0, "its segments' ids are out of order").into());
    }
    Ok(parts)
}
