//! A pinned file set, and how one replica sends it to another that has fallen behind.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use labeldex_format::{FileName, Manifest};

use super::folder::{Folder, OwnedFile};
use super::patch::Patch;
use super::replica::Replica;
use super::segment_file::SegmentFile;
use super::state::State;
use super::store::{self, Stored};
use crate::error::{Error, Result};

const RECEIVED_MANIFEST: &str = "the received manifest";

/// The files that hold the state after one log entry. They stay for as long as this does.
#[derive(Clone)]
pub(crate) struct Checkpoint {
    folder: Folder,
    manifest: Manifest,
    segments: Vec<Stored>,
}

impl Checkpoint {
    pub(crate) fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Up to `max_len` bytes of one of its files. The receiver checks them.
    pub(crate) fn read(&self, name: FileName, offset: u64, max_len: usize) -> Result<Vec<u8>> {
        for stored in &self.segments {
            if let Some((_, len)) = stored.listing().files().find(|file| file.0 == name) {
                let start = offset.min(len);
                let end = len.min(start.saturating_add(max_len as u64));
                return match name {
                    FileName::Segment(_) => {
                        Ok(stored.segment.bytes()[start as usize..end as usize].to_vec())
                    }
                    _ => self.folder.read_part(name, start..end),
                };
            }
        }
        Err(Error::invalid(format!("the snapshot has no file {name}")))
    }
}

/// What has arrived of another replica's checkpoint. It outlasts a broken connection, and serves
/// a later checkpoint that lists the same files.
#[derive(Default)]
pub(super) struct Incoming {
    manifest: Option<Manifest>,
    whole: HashMap<FileName, Arc<SegmentFile>>,
    arriving: HashMap<FileName, Arriving>,
}

struct Arriving {
    scratch: OwnedFile,
    missing: Range<u64>,
}

impl Replica<'_> {
    /// The file set as of the last flush.
    pub(crate) fn checkpoint(self) -> Checkpoint {
        let store = self.0.store.lock();
        Checkpoint {
            folder: self.0.folder.clone(),
            manifest: store.manifest.clone(),
            segments: store.segments.clone(),
        }
    }

    /// Starts or resumes receiving the checkpoint with this manifest. Returns the bytes to send.
    pub(crate) fn begin_receiving(self, manifest: &[u8]) -> Result<Vec<(FileName, Range<u64>)>> {
        let manifest = Manifest::decode(RECEIVED_MANIFEST, manifest)?;
        let own = self
            .checkpoint()
            .segments
            .into_iter()
            .map(|stored| stored.segment);
        let mut incoming = self.0.incoming.lock();
        let mut earlier = std::mem::take(&mut *incoming);
        earlier
            .whole
            .extend(own.map(|segment| (segment.file.name, segment)));
        let mut wanted = Vec::new();
        for (name, len) in manifest.files() {
            if let Some(segment) = earlier.whole.remove(&name) {
                incoming.whole.insert(name, segment);
                continue;
            }
            let resumed = earlier
                .arriving
                .remove(&name)
                .filter(|file| file.missing.end == len);
            let file = resumed.unwrap_or_else(|| Arriving {
                scratch: OwnedFile::fresh(&self.0.folder, FileName::Scratch),
                missing: 0..len,
            });
            wanted.extend((!file.missing.is_empty()).then(|| (name, file.missing.clone())));
            incoming.arriving.insert(name, file);
        }
        incoming.manifest = Some(manifest);
        Ok(wanted)
    }

    /// Takes the next bytes of a file.
    pub(crate) fn receive(self, name: FileName, offset: u64, bytes: &[u8]) -> Result<()> {
        let (folder, mut incoming) = (&self.0.folder, self.0.incoming.lock());
        let end = offset.saturating_add(bytes.len() as u64);
        let file = (incoming.arriving.get_mut(&name))
            .filter(|file| offset == file.missing.start && end <= file.missing.end)
            .ok_or_else(|| {
                Error::invalid(format!(
                    "bytes {offset} to {end} of {name} were not asked for"
                ))
            })?;
        let scratch = file.scratch.name;
        let mut out = if offset == 0 {
            folder.create(scratch)
        } else {
            folder.append(scratch)
        }?;
        // An earlier attempt may have failed part-way.
        let written = out.truncate(offset).and_then(|()| out.write_all(bytes));
        let synced = written.and_then(|()| {
            if end == file.missing.end {
                out.sync()
            } else {
                Ok(())
            }
        });
        synced.map_err(|cause| folder.error("write", scratch, cause))?;
        file.missing.start = end;
        Ok(())
    }

    /// Checks every byte received. A file that fails is dropped, to be sent again.
    pub(crate) fn finish_receiving(self) -> Result<Checkpoint> {
        let (folder, mut incoming) = (&self.0.folder, self.0.incoming.lock());
        let is_complete = incoming
            .arriving
            .values()
            .all(|file| file.missing.is_empty());
        let incomplete = || Error::invalid("the snapshot has not arrived in full");
        let mut manifest = incoming
            .manifest
            .clone()
            .filter(|_| is_complete)
            .ok_or_else(incomplete)?;
        let mut segments = Vec::new();
        for listed in &manifest.segments {
            let name = FileName::Segment(listed.segment.ulid);
            if let Some(arrived) = incoming.arriving.remove(&name) {
                let file = OwnedFile::named(folder, FileName::Segment, listed.segment.ulid);
                folder.rename(arrived.scratch.name, name)?;
                let segment = SegmentFile::open(folder, file, listed.segment)?;
                segment.read().verify_checksums()?;
                incoming.whole.insert(name, Arc::new(segment));
            }
            let segment = incoming.whole.get(&name).ok_or_else(incomplete)?.clone();
            let mut patch = Patch::default();
            if let Some(listing) = listed.patch {
                let arrived = incoming.arriving.remove(&FileName::Patch(listing.ulid));
                patch = store::read_patch(
                    folder,
                    &arrived.ok_or_else(incomplete)?.scratch,
                    listing,
                    &segment,
                )?;
            }
            segments.push(Stored::save(folder, segment, patch)?);
        }
        store::checked_parts(RECEIVED_MANIFEST, &manifest, &segments)?;
        *incoming = Incoming::default();
        manifest.segments = segments.iter().map(Stored::listing).collect();
        Ok(Checkpoint {
            folder: folder.clone(),
            manifest,
            segments,
        })
    }

    /// Atomically replaces the whole state by a checkpoint of this folder. Readers keep theirs.
    pub(crate) fn install(self, checkpoint: &Checkpoint) -> Result<()> {
        let (core, manifest) = (self.0, &checkpoint.manifest);
        let _turns = (
            core.write_turn.lock(),
            core.flush_turn.lock(),
            core.merge_turn.lock(),
        );
        let mut store = core.store.lock();
        store.replace(checkpoint.segments.clone(), manifest.clone())?;
        let mut state = core.state.lock();
        *state = State::new(
            checkpoint.segments.iter().map(Stored::part).collect(),
            manifest,
        );
        core.publish(&state);
        drop((state, store));

        let applied = manifest.applied;
        let logged = self.read(applied.index..applied.index + 1, 0)?;
        let mut log = self.log()?.lock();
        let follows_on = log.bounds().start == applied.index + 1;
        if !follows_on
            && logged
                .first()
                .is_none_or(|(position, _)| *position != applied)
        {
            log.restart(applied.index + 1)?;
        }
        Ok(())
    }
}
