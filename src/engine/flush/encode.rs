//! Sorts a head's rows and terms, and feeds them to a segment writer.

use std::io;
use std::ops::Range;

use labeldex_format::key;
use labeldex_format::segment::{IdRuns, Row, SegmentWriter, Term};

use crate::engine::head::{Head, ROOT};
use crate::engine::patch::Patch;
use crate::engine::segment_file::new_writer;

/// How the live rows use a term.
#[derive(Clone, Copy, Default)]
struct Usage {
    rows: u32,
    /// The runs of consecutive ids among them.
    runs: u32,
    /// The row that would continue the latest run.
    next_row: u32,
}

/// A writer that holds the live rows of `head`.
pub(in crate::engine) fn encode(head: &Head, patch: &Patch) -> io::Result<SegmentWriter<Vec<u8>>> {
    let mut writer = new_writer(Vec::new);
    let live: Vec<u32> = (0..head.row_count())
        .filter(|&row| !patch.deleted.contains(row))
        .collect();
    let mut uses = vec![Usage::default(); head.atom_count() as usize];
    for &row in &live {
        for term in head.terms(row) {
            let usage = &mut uses[term as usize];
            usage.runs += u32::from(usage.rows == 0 || usage.next_row != row);
            (usage.rows, usage.next_row) = (usage.rows + 1, row + 1);
        }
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
    for &row in &live {
        (writer.series).push_row_by_id(numbers[row as usize], head.id(row))?;
    }
    let (all_runs, mut runs) = (id_runs(head, &live, &uses, &terms), IdRuns::default());
    let mut all_runs = all_runs.into_iter().peekable();
    for (rows, term) in postings.lists().zip(0..) {
        runs.restart(rows.len() as u64);
        while let Some((_, run)) = all_runs.next_if(|run| run.0 == term) {
            runs.push(u64::from(run.start - live[0]), run.len() as u64);
        }
        writer.push_term(&runs, |postings| postings.push(rows.iter().copied()))?;
    }
    Ok(writer)
}

/// The runs of rows in order of arrival, by term number, of the terms that have few enough.
fn id_runs(head: &Head, live: &[u32], uses: &[Usage], terms: &[Term]) -> Vec<(u32, Range<u32>)> {
    const SCATTERED: u32 = u32::MAX;
    const UNSEEN: u32 = u32::MAX - 1;
    let is_kept = |usage: &Usage| u64::from(usage.runs) <= IdRuns::most_for(usage.rows.into());
    // Where each term's latest run is.
    let mut latest: Vec<u32> = (uses.iter())
        .map(|usage| if is_kept(usage) { UNSEEN } else { SCATTERED })
        .collect();
    let mut runs = Vec::<(u32, Range<u32>)>::new();
    for &row in live {
        for atom in head.terms(row).map(|atom| atom as usize) {
            match runs.get_mut(latest[atom] as usize) {
                Some((_, run)) if run.end == row => run.end += 1,
                None if latest[atom] == SCATTERED => {}
                _ => {
                    latest[atom] = runs.len() as u32;
                    runs.push((terms[atom].number, row..row + 1));
                }
            }
        }
    }
    runs.sort_unstable_by_key(|(term, run)| (*term, run.start));
    runs
}

/// Writes the terms that have `uses`. Returns each atom's term, and room for the postings.
fn write_dictionary(
    head: &Head,
    uses: &[Usage],
    writer: &mut SegmentWriter<Vec<u8>>,
) -> io::Result<(Vec<Term>, Postings)> {
    let mut used = vec![false; uses.len()];
    for term in (0..head.atom_count()).filter(|&atom| uses[atom as usize].rows > 0) {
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
                total += uses[atom as usize].rows;
                writer.dictionary.expect_rows(uses[atom as usize].rows);
            }
        }
    }
    writer.share_labels()?;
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

    fn lists(&self) -> impl Iterator<Item = &[u32]> {
        let starts = [&0].into_iter().chain(&self.ends);
        starts
            .zip(&self.ends)
            .map(|(&start, &end)| &self.rows[start as usize..end as usize])
    }
}
