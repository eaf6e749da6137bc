//! Turns a frozen head into a segment.

use std::io;
use std::sync::Arc;

use labeldex_format::segment::{IdRuns, Row, SegmentWriter, Term};
use labeldex_format::{FileName, key};

use super::Core;
use super::folder::OwnedFile;
use super::head::{Head, ROOT};
use super::patch::Patch;
use super::segment_file::SegmentFile;
use super::state::Frozen;
use super::table::Table;
use crate::error::Result;

impl Core {
    /// Writes everything committed so far to segments.
    pub(crate) fn flush(&self) -> Result<()> {
        self.check_writable()?;
        let last = {
            let _turn = self.write_turn.lock();
            self.freeze()?
        };
        self.flush_through(last)
    }

    /// Flushes the frozen heads that end at or before the entry with this index.
    pub(super) fn flush_through(&self, index: u64) -> Result<()> {
        let due = || {
            let oldest = self.state.lock().frozen.front().cloned();
            oldest.filter(|frozen| frozen.applied.index <= index)
        };
        while due().is_some() {
            let turn = self.flush_turn.lock();
            if let Some(frozen) = due() {
                self.flusher.record(self.flush_head(&frozen))?;
                self.merger.wake();
            }
            // A writer waiting for this head must not also wait for the next.
            parking_lot::MutexGuard::unlock_fair(turn);
        }
        Ok(())
    }

    fn flush_head(&self, frozen: &Frozen) -> Result<()> {
        let table = Table::Head(frozen.head.clone());
        let patch = Patch::default().with_all(&table, [&*frozen.changes])?;
        let file = OwnedFile::fresh(&self.folder, FileName::Segment);
        let writer = encode(&frozen.head, &patch);
        let writer = writer.map_err(|cause| self.folder.error("write", file.name, cause))?;
        let segment = SegmentFile::write(&self.folder, file, writer, &self.stop)?;

        let mut store = self.store.lock();
        let place = store.segments.len();
        store.add_flushed(frozen, segment.clone())?;
        let mut state = self.state.lock();
        state.frozen.pop_front();
        let installed = segment.as_ref().map(|segment| (segment, Arc::default()));
        self.install(state, place..place + 1, installed)?;
        drop(store);

        if let Some(log) = self.own_log() {
            self.remove_logs_through(log, frozen.applied.index);
        }
        Ok(())
    }
}

/// Sorts the live rows of `head` and feeds them to a writer.
pub(super) fn encode(head: &Head, patch: &Patch) -> io::Result<SegmentWriter<Vec<u8>>> {
    let mut writer = SegmentWriter::new(Vec::new);
    let live: Vec<u32> = (0..head.row_count())
        .filter(|&row| !patch.deleted.contains(row))
        .collect();
    let mut uses = vec![0u32; head.atom_count() as usize];
    for &row in &live {
        head.terms(row).for_each(|term| uses[term as usize] += 1);
    }
    let (terms, mut postings) = write_dictionary(head, &uses, &mut writer)?;

    let mut numbers = vec![u32::MAX; head.row_count() as usize];
    let (mut space, mut row_terms) = (ROOT, Vec::new());
    let sorted = sorted_rows(head, &live, &terms);
    for (&row, number) in sorted.iter().zip(0..) {
        head.prefetch_in_order(&sorted[number as usize..]);
        if head.space_of(row) != space {
            space = head.space_of(row);
            writer.series.start_space(head.text(space))?;
        }
        row_terms.clear();
        row_terms.extend(head.terms(row).map(|atom| terms[atom as usize]));
        row_terms
            .iter()
            .for_each(|term| postings.push(term.number, number));
        numbers[row as usize] = number;
        let seen = patch.seen.widen(head.id(row), head.seen(row));
        let new = Row {
            terms: &row_terms,
            key_hash: head.key_hash(row),
            id: head.id(row),
            first_seen: seen.start,
            last_seen: seen.end,
            payload: head.payload(row),
        };
        writer.series.push(new, |out| {
            head.strings(row)
                .for_each(|(label, value)| key::push_term(out, label, value));
        })?;
    }
    for rows in postings.lists() {
        writer.postings.push(rows.iter().copied())?;
    }

    postings.clear();
    for &row in &live {
        writer.series.push_row_by_id(numbers[row as usize])?;
        let id_offset = row - live[0];
        head.terms(row)
            .for_each(|atom| postings.push(terms[atom as usize].number, id_offset));
    }
    let mut runs = IdRuns::default();
    for offsets in postings.lists() {
        runs.restart(offsets.len() as u64);
        for run in offsets.chunk_by(|a, b| a + 1 == *b) {
            if !runs.push(u64::from(run[0]), run.len() as u64) {
                break;
            }
        }
        writer.id_runs.push(&runs)?;
    }
    Ok(writer)
}

/// Writes the terms that have `uses`. Returns each atom's term, and room for the postings.
fn write_dictionary(
    head: &Head,
    uses: &[u32],
    writer: &mut SegmentWriter<Vec<u8>>,
) -> io::Result<(Vec<Term>, Postings)> {
    let mut used = vec![false; uses.len()];
    for term in (0..head.atom_count()).filter(|&atom| uses[atom as usize] > 0) {
        let label = head.parent(term);
        for atom in [term, label, head.parent(label)] {
            used[atom as usize] = true;
        }
    }
    let sorted_children = |parent| {
        let children = head.children(parent).filter(|&atom| used[atom as usize]);
        let mut children: Vec<_> = children.map(|atom| (head.text(atom), atom)).collect();
        children.sort_unstable();
        children
    };
    let mut terms = vec![
        Term {
            number: 0,
            label: 0
        };
        uses.len()
    ];
    let (mut starts, mut total) = (Vec::new(), 0);
    for (name, space) in sorted_children(ROOT) {
        writer.dictionary.start_space(name)?;
        for (name, label_atom) in sorted_children(space) {
            let label = writer.dictionary.start_label(name)?;
            for (value, atom) in sorted_children(label_atom) {
                let number = writer.dictionary.push_value(value)?;
                terms[atom as usize] = Term { number, label };
                starts.push(total);
                total += uses[atom as usize];
            }
        }
    }
    let postings = Postings {
        ends: starts,
        rows: vec![0; total as usize],
    };
    Ok((terms, postings))
}

/// `rows` in the order of their term numbers, which is the order of spaces and keys.
fn sorted_rows(head: &Head, rows: &[u32], terms: &[Term]) -> Vec<u32> {
    // Sorted by the first terms, then each group of equals by the next ones, and so on. Every
    // sort is then of plain integers, and reads each row once.
    let mut keyed: Vec<u128> = rows.iter().map(|&row| row.into()).collect();
    let mut unsorted = vec![(0..keyed.len(), 0)];
    while let Some((group, depth)) = unsorted.pop() {
        let mut start = group.start;
        for entry in &mut keyed[group.clone()] {
            // A missing term counts as 0, so a row sorts before those that extend it.
            let mut next = head.terms(*entry as u32).skip(depth);
            let mut number = || {
                next.next()
                    .map_or(0, |atom| terms[atom as usize].number + 1)
            };
            let fields = [number(), number(), number(), *entry as u32];
            *entry = fields
                .iter()
                .fold(0, |entry, &field| entry << 32 | u128::from(field));
        }
        keyed[group.clone()].sort_unstable();
        for equal in keyed[group].chunk_by(|a, b| a >> 32 == b >> 32) {
            if equal.len() > 1 && (equal[0] >> 32) as u32 != 0 {
                unsorted.push((start..start + equal.len(), depth + 3));
            }
            start += equal.len();
        }
    }
    keyed.into_iter().map(|entry| entry as u32).collect()
}

/// Every term's rows in one array, filled by counting sort.
struct Postings {
    /// Where each term's rows end so far.
    ends: Vec<u32>,
    rows: Vec<u32>,
}

impl Postings {
    #[inline]
    fn push(&mut self, term: u32, row: u32) {
        let end = &mut self.ends[term as usize];
        self.rows[*end as usize] = row;
        *end += 1;
    }

    /// Empties the lists, to be filled to the same lengths again.
    fn clear(&mut self) {
        self.ends.insert(0, 0);
        self.ends.pop();
    }

    fn lists(&self) -> impl Iterator<Item = &[u32]> {
        let starts = [&0].into_iter().chain(&self.ends);
        starts
            .zip(&self.ends)
            .map(|(&start, &end)| &self.rows[start as usize..end as usize])
    }
}
