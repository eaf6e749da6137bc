//! Finds the segments and patches that the log is to be replayed on.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use labeldex_format::patch::PatchFile;
use labeldex_format::segment::{Layout, Segment};
use labeldex_format::{FileName, ListedFile, ListedSegment, Manifest};
use ulid::Ulid;

use super::rows::Salvaged;
use super::salvage::salvage;
use super::{Account, Loss, Plan};
use crate::engine::folder::OwnedFile;
use crate::engine::patch::Patch;
use crate::engine::segment_file::SegmentFile;
use crate::engine::table::{Part, Table};
use crate::error::Result;

/// The state before the log, as far as it can be had.
#[derive(Default)]
pub(super) struct Base {
    pub parts: Vec<Part>,
    /// Live rows whose ids are lost.
    pub without_ids: Vec<Salvaged>,
    /// Beyond every id that a segment's trailer names, lost or not.
    pub next_id: u64,
    pub doubt: Doubt,
}

/// How the state may differ from the one that the log's entries first met.
#[derive(Clone, Copy, Default)]
pub(super) struct Doubt {
    /// Only in rows with lower ids.
    pub below: u64,
    /// At most so many live rows are missing.
    pub missing: u64,
}

impl Doubt {
    pub fn add(&mut self, below: u64, missing: u64) {
        (self.below, self.missing) = (self.below.max(below), self.missing.saturating_add(missing));
    }
}

/// A segment whose trailer is sound.
pub(super) struct Candidate<'a> {
    layout: Layout,
    bytes: &'a [u8],
    pub patch: Patch,
}

impl<'a> Candidate<'a> {
    /// Bytes beyond the `len` that a manifest gives are ignored.
    fn open(plan: &'a Plan, ulid: Ulid, len: Option<u64>) -> Option<Self> {
        let name = FileName::Segment(ulid);
        let bytes = plan.files.get(&name)?.as_ref();
        let bytes = (len.and_then(|len| bytes.get(..len as usize))).unwrap_or(bytes);
        let layout = Layout::decode(&name.to_string(), bytes).ok()?;
        let is_possible = layout.ulid() == ulid && *layout.over(bytes).id_bounds().end() < 1 << 62;
        is_possible.then_some(Self {
            layout,
            bytes,
            patch: Patch::default(),
        })
    }

    pub fn name(&self) -> FileName {
        FileName::Segment(self.layout.ulid())
    }

    pub fn read(&self) -> Segment<'_> {
        self.layout.over(self.bytes)
    }

    pub fn ids(&self) -> Range<u64> {
        let (lowest, highest) = self.read().id_bounds().into_inner();
        lowest..highest + 1
    }

    /// Whether this is the output of a merge of `other`. Their names' times are not trusted alone:
    /// after the clock was set back, an input would otherwise pass for the output around it.
    pub fn has_replaced(&self, other: &Self) -> bool {
        let (own, others) = (self.ids(), other.ids());
        self.layout.ulid().timestamp_ms() > other.layout.ulid().timestamp_ms()
            && own.start.max(others.start) < own.end.min(others.end)
            && (own.start < others.start || own.end > others.end)
    }

    /// Patches only grow, so an outdated one does no harm beside a later one.
    fn add_patch(&mut self, file: &PatchFile) {
        let rows = self.read().row_count();
        let deleted = Arc::make_mut(&mut self.patch.deleted);
        *deleted |= &file.deleted;
        deleted.remove_range(rows..);
        (file.updates.iter()).for_each(|update| self.patch.seen.add(update));
    }

    fn part(&self, plan: &Plan) -> Result<Part> {
        let (ulid, len) = (self.layout.ulid(), self.bytes.len() as u64);
        let listed = ListedFile { ulid, len };
        let file = OwnedFile::listed(&plan.folder, FileName::Segment, listed);
        Ok(Part {
            table: Table::Segment(Arc::new(SegmentFile::open(&plan.folder, file, listed)?)),
            patch: Arc::new(self.patch.clone()),
        })
    }
}

/// Every patch, or none for one that cannot be read.
type Patches = BTreeMap<FileName, Option<PatchFile>>;

fn patches_of(patches: &Patches, segment: Ulid) -> impl Iterator<Item = &PatchFile> {
    (patches.values().flatten()).filter(move |patch| patch.segment == segment)
}

impl Base {
    pub fn gather(plan: &Plan, manifest: Option<&Manifest>, account: &mut Account) -> Result<Self> {
        let mut patches = Patches::new();
        for (&name, bytes) in &plan.files {
            if let FileName::Patch(_) = name {
                patches.insert(name, PatchFile::decode("", bytes.as_ref()).ok());
            }
        }
        let mut base = Self::default();
        let mut candidates = match manifest {
            Some(manifest) => base.listed(plan, manifest, &patches, account),
            None => base.unlisted(plan, &patches, account),
        };
        candidates.sort_by_key(|candidate| candidate.ids().start);
        let mut rest = &candidates[..];
        while let [first, later @ ..] = rest {
            let mut end = first.ids().end;
            let overlapping = later.iter().take_while(|next| {
                let overlaps = next.ids().start < end;
                end = end.max(if overlaps { next.ids().end } else { 0 });
                overlaps
            });
            let group;
            (group, rest) = rest.split_at(1 + overlapping.count());
            base.next_id = end;
            match group {
                [alone] if plan.is_sound(alone.name()) => base.parts.push(alone.part(plan)?),
                _ => salvage(group, &mut base, account)?,
            }
        }
        Ok(base)
    }

    fn listed<'a>(
        &mut self,
        plan: &'a Plan,
        manifest: &Manifest,
        patches: &Patches,
        account: &mut Account,
    ) -> Vec<Candidate<'a>> {
        let mut candidates = Vec::<Candidate>::new();
        let open = |listed: &ListedSegment| {
            Candidate::open(plan, listed.segment.ulid, Some(listed.segment.len))
        };
        for (at, listed) in manifest.segments.iter().enumerate() {
            let ulid = listed.segment.ulid;
            let Some(mut candidate) = open(listed) else {
                let start = candidates.last().map_or(1, |before| before.ids().end);
                let after = manifest.segments[at..].iter().find_map(open);
                let end = after.map_or(manifest.next_id, |after| after.ids().start);
                self.drop_segment(FileName::Segment(ulid), Some(start..end), account);
                continue;
            };
            if let Some(file) = listed.patch.map(|patch| FileName::Patch(patch.ulid)) {
                match patches.get(&file).filter(|_| plan.is_sound(file)) {
                    Some(Some(patch)) => candidate.add_patch(patch),
                    _ => {
                        patches_of(patches, ulid).for_each(|other| candidate.add_patch(other));
                        self.drop_patch(file, Some(&candidate), account);
                    }
                }
            }
            candidates.push(candidate);
        }
        candidates
    }

    fn unlisted<'a>(
        &mut self,
        plan: &'a Plan,
        patches: &Patches,
        account: &mut Account,
    ) -> Vec<Candidate<'a>> {
        let mut segments = BTreeMap::new();
        for (&file, patch) in patches {
            match patch {
                Some(patch) => drop(segments.insert(patch.segment, None)),
                None => self.drop_patch(file, None, account),
            }
        }
        for &name in plan.files.keys() {
            if let FileName::Segment(ulid) = name {
                segments.insert(ulid, Candidate::open(plan, ulid, None));
            }
        }
        for (&ulid, candidate) in &mut segments {
            match candidate {
                Some(candidate) => patches_of(patches, ulid).for_each(|p| candidate.add_patch(p)),
                None => self.drop_segment(FileName::Segment(ulid), None, account),
            }
        }
        segments.into_values().flatten().collect()
    }

    fn drop_segment(&mut self, file: FileName, ids: Option<Range<u64>>, account: &mut Account) {
        account.step(format!("Do without {file}, of which nothing can be read"));
        let Range { start, end } = ids.clone().unwrap_or(0..u64::MAX);
        self.doubt.add(end, end.saturating_sub(start));
        account.losses.push(Loss::Segment { file, ids });
    }

    fn drop_patch(&mut self, file: FileName, of: Option<&Candidate>, account: &mut Account) {
        account.step(format!("Do without {file}"));
        let segment = of.map(Candidate::name);
        account.losses.push(Loss::Patch { file, segment });
        let below = of.map_or(u64::MAX, |segment| segment.ids().end);
        self.doubt.add(below, 0);
    }
}
