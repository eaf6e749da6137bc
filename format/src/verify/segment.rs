//! Checks one segment: its checksums, then its dictionaries, rows and indexes.

use std::fmt::Display;
use std::ops::Range;

use ulid::Ulid;

use super::{Fault, Faults};
use crate::key::{self, SpaceSalt};
use crate::patch::Edge;
use crate::segment::{Layout, Part, Segment, Space, Term, TermHasher};
use crate::{Damage, Sketch};

/// Returns the layout, if the trailer is sound.
pub(super) fn check(file: &str, ulid: Ulid, bytes: &[u8], faults: &mut Faults) -> Option<Layout> {
    let before = faults.0.len();
    let layout = check_sums(file, ulid, bytes, faults)?;
    if faults.0.len() == before {
        let checker = Checker {
            file,
            layout: &layout,
            segment: layout.over(bytes),
        };
        // Each of these relies on those before it.
        match checker.dictionaries().and_then(|()| checker.rows()) {
            Err(fault) => faults.0.push(fault),
            Ok(()) => {
                let indexes = [
                    checker.ids(),
                    checker.hash_indexes(),
                    checker.value_indexes(),
                    checker.postings(),
                ];
                faults.0.extend(indexes.into_iter().filter_map(Result::err));
            }
        }
    }
    Some(layout)
}

pub(super) fn check_sums(
    file: &str,
    ulid: Ulid,
    bytes: &[u8],
    faults: &mut Faults,
) -> Option<Layout> {
    let layout = faults.check("trailer", Layout::decode(file, bytes))?;
    if layout.ulid() != ulid {
        let cause = format!("it holds segment {}", layout.ulid());
        faults.add("trailer", Damage::new(file, 0, cause));
        return None;
    }
    let mut pages = layout.over(bytes).damaged_pages().peekable();
    while let Some(mut run) = pages.next() {
        while let Some(page) = pages.next_if(|page| page.start == run.end) {
            run.end = page.end;
        }
        let cause = format!("the {} bytes from here fail their checksum", run.len());
        faults.add(parts_in(&layout, &run), Damage::new(file, run.start, cause));
    }
    drop(pages);
    Some(layout)
}

fn parts_in(layout: &Layout, bytes: &Range<usize>) -> String {
    let held = Part::ALL.iter().filter(|&&part| {
        let extent = layout.extent(part);
        extent.start.max(bytes.start) < extent.end.min(bytes.end)
    });
    match Vec::from_iter(held.map(|part| format!("{part:?}"))) {
        names if names.is_empty() => "padding".into(),
        names => names.join(" "),
    }
}

pub(super) type Checked<T = ()> = Result<T, Fault>;

/// Checks a segment whose checksums have passed. A check ends at its first fault.
#[derive(Clone, Copy)]
pub(super) struct Checker<'a> {
    file: &'a str,
    layout: &'a Layout,
    pub segment: Segment<'a>,
}

impl Checker<'_> {
    #[cold]
    pub fn fail<T>(self, part: Part, cause: impl Display) -> Checked<T> {
        let damage = Damage::new(self.file, self.layout.extent(part).start, cause);
        self.read(part, Err(damage))
    }

    /// The result of reading from `part`.
    #[inline]
    pub fn read<T>(self, part: Part, read: Result<T, Damage>) -> Checked<T> {
        read.map_err(|damage| Fault {
            part: format!("{part:?}"),
            damage,
        })
    }

    fn spaces(self) -> impl Iterator<Item = Checked<Space>> {
        let numbers = 0..self.segment.space_count();
        numbers.map(move |number| self.read(Part::SpaceRows, self.segment.space(number)))
    }

    /// Checks that there are strings of these numbers, and that they ascend.
    fn sorted<'s>(
        self,
        part: Part,
        numbers: Range<u32>,
        string: impl Fn(u32) -> Result<&'s [u8], Damage>,
    ) -> Checked {
        if numbers.is_empty() {
            return self.fail(part, format!("the list at {} is empty", numbers.start));
        }
        let mut previous = None;
        for number in numbers {
            let string = Some(self.read(part, string(number))?);
            if string <= std::mem::replace(&mut previous, string) {
                return self.fail(part, format!("string {number} is out of order"));
            }
        }
        Ok(())
    }

    /// Spaces, labels and values are sorted, and divide the rows, labels and terms among them.
    fn dictionaries(self) -> Checked {
        let segment = self.segment;
        self.sorted(Part::SpaceNames, 0..segment.space_count(), |n| {
            segment.space_name(n)
        })?;
        let mut ends = [0; 3];
        for space in self.spaces() {
            let Space { labels, rows, .. } = space?;
            if [rows.start, labels.start] != ends[..2] || rows.is_empty() {
                let cause = format!("a space has rows {rows:?} and labels {labels:?}");
                return self.fail(Part::SpaceRows, cause);
            }
            self.sorted(Part::LabelNames, labels.clone(), |n| segment.label_name(n))?;
            if self.read(Part::LabelNames, segment.label_name(labels.start))? != key::NAME_LABEL {
                let cause = format!("label {} should hold the rows' names", labels.start);
                return self.fail(Part::LabelNames, cause);
            }
            for number in labels.clone() {
                let terms = self.read(Part::LabelTerms, segment.label(number))?.terms;
                if terms.start != std::mem::replace(&mut ends[2], terms.end) {
                    let cause = format!("label {number} has terms {terms:?}");
                    return self.fail(Part::LabelTerms, cause);
                }
                self.sorted(Part::Values, terms, |term| segment.value(term))?;
            }
            (ends[0], ends[1]) = (rows.end, labels.end);
        }
        let counts = [
            segment.row_count(),
            segment.label_count(),
            segment.term_count(),
        ];
        if ends != counts {
            let cause = format!("the spaces hold {ends:?} rows, labels and terms, of {counts:?}");
            return self.fail(Part::SpaceRows, cause);
        }
        Ok(())
    }

    /// Replaces `terms` by those of `row`.
    #[inline]
    pub fn terms_of(self, row: u32, terms: &mut Vec<Term>) -> Checked {
        terms.clear();
        terms.extend(self.read(Part::RowBlocks, self.segment.terms(row))?);
        Ok(())
    }

    /// Keys are sorted and made of their space's terms; times and payloads can be read.
    fn rows(self) -> Checked {
        let segment = self.segment;
        let (mut terms, mut previous) = (Vec::new(), Vec::new());
        for space in self.spaces() {
            let space = space?;
            for row in space.rows.clone() {
                self.terms_of(row, &mut terms)?;
                let has_one_name = terms.first().map(|name| name.label) == Some(space.labels.start)
                    && terms.get(1).is_none_or(|t| t.label != space.labels.start);
                if !has_one_name || !terms.is_sorted_by(|a, b| a.number < b.number) {
                    return self.fail(Part::RowBlocks, format!("row {row} has a malformed key"));
                }
                for term in &terms {
                    if !space.labels.contains(&term.label)
                        || !(self.read(Part::LabelTerms, segment.label(term.label))?)
                            .terms
                            .contains(&term.number)
                    {
                        let cause = format!("row {row} has a term of another label or space");
                        return self.fail(Part::RowBlocks, cause);
                    }
                }
                if terms <= previous {
                    return self.fail(Part::RowBlocks, format!("row {row} is out of order"));
                }
                std::mem::swap(&mut terms, &mut previous);
                let mut earliest = i64::MIN;
                for (edge, part) in [(Edge::First, Part::FirstSeen), (Edge::Last, Part::LastSeen)] {
                    let time = self.read(part, segment.seen(edge, row))?;
                    if !segment.seen_bounds(edge).contains(&time) || time < earliest {
                        return self.fail(part, format!("row {row} has a time out of bounds"));
                    }
                    earliest = time;
                }
                self.read(Part::Payloads, segment.payload(row))?;
            }
        }
        Ok(())
    }

    /// Ids that ascend strictly from rank to rank are distinct, and so are their rows.
    fn ids(self) -> Checked {
        let segment = self.segment;
        let (mut lowest, mut previous) = (None, 0);
        for rank in 0..segment.row_count() {
            let row = self.read(Part::RowsById, segment.row_by_id_rank(rank))?;
            let id = self.read(Part::Ids, segment.id(row))?;
            if id <= previous || self.read(Part::RowsById, segment.row_with_id(id))? != Some(row) {
                let cause = format!("row {row} is not found by its id, {id}");
                return self.fail(Part::RowsById, cause);
            }
            lowest.get_or_insert(id);
            previous = id;
        }
        let listed = self.read(Part::IdWords, segment.ids_in_words())?;
        if listed.is_some_and(|listed| listed != segment.row_count().into()) {
            return self.fail(Part::IdWords, "it lists an id that no row has");
        }
        let (found, stated) = (lowest.unwrap_or(0)..=previous, segment.id_bounds());
        if found != stated {
            return self.fail(Part::Ids, format!("the ids are {found:?}, not {stated:?}"));
        }
        Ok(())
    }

    /// Every row is found by its key, and counted by its space's sketch.
    fn hash_indexes(self) -> Checked {
        let (segment, mut key) = (self.segment, Vec::new());
        let mut keys = segment.keys();
        for space in self.spaces() {
            let space = space?;
            let name = self.read(Part::SpaceNames, segment.space_name(space.number))?;
            let entries = self.read(Part::RunKeys, segment.index_entries(&space))?;
            let stored = self.read(Part::SeriesSketches, segment.series_sketch(&space))?;
            let (salt, mut sketch) = (SpaceSalt::of(name), Recount::of(stored));
            for row in space.rows.clone() {
                key.clear();
                let read = keys.read(row, |label, value| key::push_term(&mut key, label, value));
                self.read(Part::RowBlocks, read)?;
                let hash = key::hash(&key);
                sketch.insert(hash);
                let mut probe = segment.probe(&space, &entries, &key, salt.apply(hash));
                let mut candidates =
                    std::iter::from_fn(|| segment.next_candidate(&space, &mut probe).transpose());
                let found = candidates.find(|found| !found.as_ref().is_ok_and(|&at| at != row));
                if self.read(Part::HashIndexes, found.transpose())?.is_none() {
                    let cause = format!("row {row} is not found by its key");
                    return self.fail(Part::HashIndexes, cause);
                }
            }
            sketch.compare(self, Part::SeriesSketches)?;
        }
        Ok(())
    }

    /// Every term is found by its value, and every name is counted by its space's sketch.
    fn value_indexes(self) -> Checked {
        let segment = self.segment;
        self.read(Part::Fsts, segment.verify_fsts())?;
        for space in self.spaces() {
            let space = space?;
            let space_name = self.read(Part::SpaceNames, segment.space_name(space.number))?;
            let mut names =
                Recount::of(self.read(Part::NameSketches, segment.name_sketch(&space))?);
            for number in space.labels.clone() {
                let label = self.read(Part::LabelTerms, segment.label(number))?;
                let name = self.read(Part::LabelNames, segment.label_name(number))?;
                let filters = self.read(Part::LabelGramFilters, segment.gram_filters(number))?;
                let are_sound = filters.map_or(Ok(true), |filters| filters.are_sound());
                if !self.read(Part::GramFilters, are_sound)? {
                    let cause = format!("those of label {number} do not fit its values");
                    return self.fail(Part::GramFilters, cause);
                }
                let hasher = TermHasher::new(space_name, name);
                for term in label.terms.clone() {
                    let value = self.read(Part::Values, segment.value(term))?;
                    if !self.read(Part::TermFilter, segment.may_have_term(hasher.hash(value)))? {
                        return self.fail(Part::TermFilter, format!("it lacks term {term}"));
                    }
                    if self.read(Part::Fsts, segment.find_term(&label, value))? != Some(term) {
                        let cause = format!("term {term} is not found by its value");
                        return self.fail(Part::Fsts, cause);
                    }
                    if number == space.labels.start && !value.is_empty() {
                        names.insert(key::hash(value));
                    }
                }
            }
            names.compare(self, Part::NameSketches)?;
        }
        Ok(())
    }
}

/// A stored sketch's estimate, if there is one, and the sketch built again.
struct Recount(Option<(u64, Sketch)>);

impl Recount {
    fn of(stored: Option<Sketch>) -> Self {
        Self(stored.map(|stored| (stored.estimate(), Sketch::default())))
    }

    fn insert(&mut self, hash: u64) {
        if let Some((_, sketch)) = &mut self.0 {
            sketch.insert(hash);
        }
    }

    fn compare(self, checker: Checker<'_>, part: Part) -> Checked {
        match self.0.map(|(stored, sketch)| (stored, sketch.estimate())) {
            // The estimate is a sum of floats, whose order is not fixed.
            Some((stored, rebuilt)) if stored.abs_diff(rebuilt) > 1 + rebuilt / 1000 => {
                checker.fail(part, format!("a sketch counts {stored}, not {rebuilt}"))
            }
            _ => Ok(()),
        }
    }
}
