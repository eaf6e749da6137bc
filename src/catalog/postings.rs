//! The rows that lead from label sets to datasets.
//!
//! A dataset's row has a term for each of its sets. Its name is a class of length and a rounded end
//! time, so in a segment the datasets that can overlap a range of time are a few spans of rows, and
//! only those spans of a set's postings are read.

use std::ops::Range;

use labeldex_format::key;
use labeldex_format::patch::Edge;
use labeldex_format::segment::RowSink;

use super::draft::NewRow;
use super::rows::{self, DATASETS, ID_LEN, malformed, text};
use super::{Block, Dataset};
use crate::engine::head::Head;
use crate::engine::{Column, Dictionary, Part, Snapshot, Table};
use crate::error::Result;
use crate::model::{TimeRange, Timestamp};

pub(super) const BLOCK_LABEL: &[u8] = b"block";
const POSITION_LABEL: &[u8] = b"position";
const SET_LABEL: &[u8] = b"set";

/// Neighbouring rows pay for the widest among them, so more sets take more rows.
const SETS_PER_ROW: usize = 32;
/// The class of rows that their own times cannot describe. Their payloads do.
const IRREGULAR: u8 = 0xff;

/// The tenant in whose space a dataset and its sets are kept.
pub(super) fn owner<'a>(block_tenant: &'a str, dataset_tenant: &'a str) -> &'a str {
    match dataset_tenant {
        "" => block_tenant,
        _ => dataset_tenant,
    }
}

/// How the rows of `owner` refer to a block.
pub(super) fn block_term(owner: &str, tenant: &str, shard: u32, id: &str) -> Vec<u8> {
    let mut term = [id.as_bytes(), &shard.to_be_bytes()].concat();
    if tenant != owner {
        term.push(0);
        term.extend(tenant.as_bytes());
    }
    term
}

/// The datasets of a class are shorter than 2 to the power of this.
fn length_bits(class: u8) -> u32 {
    14 + 3 * u32::from(class)
}

fn name(class: u8, end: Timestamp) -> [u8; 9] {
    let rounded = (end >> (length_bits(class) - 1).min(63)) as u64 ^ 1 << 63;
    let mut name = [class; 9];
    name[1..].copy_from_slice(&rounded.to_be_bytes());
    name
}

/// The rows of the dataset at `position`, whose sets have these numbers.
pub(super) fn rows_of(
    block: &Block,
    (position, dataset): (usize, Dataset<'_>),
    mut sets: Vec<u64>,
    mut emit: impl FnMut(NewRow),
) {
    let owner = owner(block.tenant(), dataset.tenant());
    // A query must overlap both the block and the dataset.
    let start = block.time().start.max(dataset.time().start);
    let end = block.time().end.min(dataset.time().end);
    let also_needs = Some(block.tenant()).filter(|tenant| *tenant != owner);
    let (name, payload) = match also_needs.unwrap_or_default() {
        "" if start <= end => {
            let bits = u64::BITS - end.abs_diff(start).leading_zeros();
            let class = bits.saturating_sub(length_bits(0)).div_ceil(3);
            (name(class as u8, end), Vec::new())
        }
        tenant => {
            let times = [start.to_be_bytes(), end.to_be_bytes()];
            let payload = [times.as_flattened(), tenant.as_bytes()].concat();
            ([IRREGULAR; 9], payload)
        }
    };
    sets.sort_unstable();
    sets.dedup();
    let block = block_term(owner, block.tenant(), block.shard(), block.id());
    for chunk in 0..sets.len().div_ceil(SETS_PER_ROW).max(1) {
        let mut key = Vec::with_capacity(80 + 13 * sets.len().min(SETS_PER_ROW));
        key::push(&mut key, &name);
        key::push_term(&mut key, BLOCK_LABEL, &block);
        let position = (position as u64) << 32 | chunk as u64;
        key::push_term(&mut key, POSITION_LABEL, &position.to_be_bytes());
        for set in sets.iter().skip(chunk * SETS_PER_ROW).take(SETS_PER_ROW) {
            key::push_term(&mut key, SET_LABEL, &set.to_be_bytes());
        }
        let (time, payload) = (TimeRange::new(start.min(end), end), payload.clone());
        emit(NewRow { key, time, payload });
    }
}

/// Where a dataset is. These sort as answers do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place<'a> {
    pub tenant: &'a str,
    pub shard: u32,
    pub id: &'a str,
    pub position: u32,
}

impl<'a> Place<'a> {
    pub fn read(part: &'a Part, row: u32, owner: &'a str) -> Result<Self> {
        // The row's name comes before these two terms, and its sets after. Neither is needed.
        let (block, position) = match &part.table {
            Table::Segment(file) => {
                let segment = file.read();
                let mut terms = segment.terms(row)?.skip(1);
                let (block, position) = terms.next().zip(terms.next()).ok_or_else(malformed)?;
                (
                    segment.value(block.number)?,
                    segment.value(position.number)?,
                )
            }
            Table::Head(head) => {
                let mut values = head.terms(row).skip(1).map(|term| head.text(term));
                values.next().zip(values.next()).ok_or_else(malformed)?
            }
        };
        let (id, rest) = block.split_at_checked(ID_LEN).ok_or_else(malformed)?;
        let (shard, tenant) = rest.split_first_chunk().ok_or_else(malformed)?;
        Ok(Self {
            tenant: tenant.get(1..).map_or(Ok(owner), text)?,
            shard: u32::from_be_bytes(*shard),
            id: text(id)?,
            position: u32::from_be_bytes(*position.first_chunk().ok_or_else(malformed)?),
        })
    }

    pub fn block(&self) -> (&'a str, u32, &'a str) {
        (self.tenant, self.shard, self.id)
    }
}

/// Which datasets a reader may see.
#[derive(Clone, Copy)]
pub(super) struct Window<'a> {
    pub time: TimeRange,
    /// Sorted. `None` is every tenant.
    pub tenants: Option<&'a [String]>,
}

/// One owner's datasets within a window.
pub(super) struct Postings<'a> {
    owner: &'a str,
    window: Window<'a>,
    parts: Vec<(&'a Part, Source<'a>)>,
}

enum Source<'a> {
    Segment(Column<'a>, Vec<Span>),
    /// With the label of sets.
    Head(&'a Head, u32),
}

struct Span {
    rows: Range<u32>,
    /// Names alone tell that the rows from its start on end late enough, and that those before its
    /// end start early enough. It may be inverted. Irregular rows have none.
    certain: Option<Range<u32>>,
}

impl<'a> Postings<'a> {
    pub fn new(snapshot: &'a Snapshot, owner: &'a str, window: Window<'a>) -> Result<Self> {
        let (space, mut parts) = (rows::space(DATASETS, owner), Vec::new());
        for part in &snapshot.parts {
            match Dictionary::of(part, &space, key::NAME_LABEL)? {
                Some(Dictionary::Segment(names)) => {
                    let spans = spans(&names, window.time)?;
                    if !spans.is_empty()
                        && let Some(label) = names.segment.find_label(&names.space, SET_LABEL)?
                    {
                        parts.push((part, Source::Segment(Column { label, ..names }, spans)));
                    }
                }
                Some(Dictionary::Head(head, names)) => {
                    let label = head.child(head.parent(names), SET_LABEL);
                    parts.extend(label.map(|label| (part, Source::Head(head, label))));
                }
                None => {}
            }
        }
        Ok(Self {
            owner,
            window,
            parts,
        })
    }

    /// Whether some dataset has the set.
    pub fn has(&self, set: u64) -> Result<bool> {
        for (part, source) in &self.parts {
            let mut found = false;
            self.visit(part, source, set, |_| {
                found = true;
                false
            })?;
            if found {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Some of the sets for which [`has`](Self::has) holds, sorted, for a caller that is to ask it
    /// `questions` times. A live set recurs in block after block, so a few neighbouring rows name
    /// most of them, where each question would miss the cache in a set's own postings.
    pub fn sample(&self, questions: usize) -> Result<Vec<u64>> {
        const ROWS_PER_QUESTION: usize = 2;
        /// With more sets than this for each question, a sample would answer few.
        const MOST_SETS_PER_QUESTION: usize = 16;
        let segments = self.parts.iter().filter_map(|(part, source)| match source {
            Source::Segment(sets, spans) => Some((part, sets, spans)),
            Source::Head(..) => None,
        });
        let certain = segments.flat_map(|(part, sets, spans)| {
            (spans.iter()).filter_map(move |span| Some((part, sets, span.certain.clone()?)))
        });
        let Some((part, sets, rows)) = (certain.max_by_key(|(.., rows)| rows.len()))
            .filter(|(_, sets, _)| sets.label.terms.len() <= MOST_SETS_PER_QUESTION * questions)
        else {
            return Ok(Vec::new());
        };
        let terms = sets.label.terms.clone();
        let mut is_met = vec![false; terms.len()];
        let newest = rows.rev().take(ROWS_PER_QUESTION * questions);
        for row in newest.filter(|&row| part.is_live(row)) {
            for term in sets.segment.terms(row)? {
                if let Some(mark) = is_met.get_mut(term.number.wrapping_sub(terms.start) as usize) {
                    *mark = true;
                }
            }
        }
        let met = terms.zip(is_met).filter(|&(_, is_met)| is_met);
        met.map(|(term, _)| {
            let number = sets.segment.value(term)?.first_chunk();
            Ok(u64::from_be_bytes(*number.ok_or_else(malformed)?))
        })
        .collect()
    }

    /// Adds the datasets that have any of `sets`, until `places` has more than `most`. `spend` is
    /// told of the rows read.
    pub fn places(
        &self,
        sets: impl Iterator<Item = u64> + Clone,
        places: &mut Vec<Place<'a>>,
        most: usize,
        spend: impl Fn(usize) -> Result<()>,
    ) -> Result<()> {
        let mut rows = Vec::new();
        for (part, source) in &self.parts {
            rows.clear();
            for set in sets.clone() {
                let before = rows.len();
                self.visit(part, source, set, |row| {
                    rows.push(row);
                    true
                })?;
                spend(1 + rows.len() - before)?;
            }
            rows.sort_unstable();
            rows.dedup();
            for &row in &rows {
                spend(1)?;
                let place = Place::read(part, row, self.owner)?;
                // The rows of one dataset are neighbours.
                if places.last() != Some(&place) {
                    places.push(place);
                }
                if places.len() > most {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Calls `found` with the set's rows in the window, for as long as it says to go on.
    #[inline]
    fn visit(
        &self,
        part: &Part,
        source: &Source<'_>,
        set: u64,
        found: impl FnMut(u32) -> bool,
    ) -> Result<()> {
        let mut sink = Sink {
            part,
            window: self.window,
            certain: None,
            found,
            goes_on: Ok(true),
        };
        match source {
            Source::Segment(sets, spans) => {
                if let Some(term) = sets.segment.find_term(&sets.label, &set.to_be_bytes())? {
                    for span in spans {
                        sink.certain = span.certain.clone();
                        sets.segment.read_postings(term, &span.rows, &mut sink)?;
                        if sink.is_satisfied() {
                            break;
                        }
                    }
                }
            }
            Source::Head(head, label) => {
                let term = head.child(*label, &set.to_be_bytes());
                for row in term.into_iter().flat_map(|term| head.rows_with(term)) {
                    sink.row(row);
                    if sink.is_satisfied() {
                        break;
                    }
                }
            }
        }
        sink.goes_on.map(drop)
    }
}

/// For each class, the rows that can overlap `time`.
fn spans(names: &Column<'_>, time: TimeRange) -> Result<Vec<Span>> {
    let (mut spans, mut rest) = (Vec::new(), names.label.terms.clone());
    while !rest.is_empty() {
        let first = names.segment.value(rest.start)?;
        let class = *first.first().ok_or_else(malformed)?;
        let end = names.seek(rest.start + 1..rest.end, |name| {
            name.first() <= Some(&class)
        })?;
        let terms = std::mem::replace(&mut rest.start, end)..end;
        if class == IRREGULAR {
            let (rows, certain) = (names.rows_of(terms)?, None);
            spans.push(Span { rows, certain });
            continue;
        }
        let latest_end = match length_bits(class) {
            bits @ ..63 => time.end.saturating_add(1 << bits),
            _ => Timestamp::MAX,
        };
        let [least, last_certain, greatest] =
            [time.start, time.end, latest_end].map(|end| name(class, end));
        let start = names.seek(terms.clone(), |name| *name < least[..])?;
        let end = names.seek(start..terms.end, |name| *name <= greatest[..])?;
        if start < end {
            let late_enough = names.seek(start..start + 1, |name| *name <= least[..])?;
            let early_enough = names.seek(start..end, |name| *name < last_certain[..])?;
            let rows = names.rows_of(start..end)?;
            let certain = Some(names.rows_of(late_enough..early_enough)?);
            spans.push(Span { rows, certain });
        }
    }
    Ok(spans)
}

struct Sink<'a, F> {
    part: &'a Part,
    window: Window<'a>,
    certain: Option<Range<u32>>,
    found: F,
    goes_on: Result<bool>,
}

impl<F> Sink<'_, F> {
    /// Each column that it spares is a page that a query need not touch.
    #[inline]
    fn is_in_window(&self, row: u32) -> Result<bool> {
        let (part, Window { time, tenants }) = (self.part, self.window);
        let starts_in_time = || part.reaches(Edge::First, row, time.end);
        let ends_in_time = || part.reaches(Edge::Last, row, time.start);
        if let Some(certain) = &self.certain {
            return Ok((row >= certain.start || ends_in_time()?)
                && (row < certain.end || starts_in_time()?));
        }
        let Some((start, rest)) = part.table.payload(row)?.split_first_chunk() else {
            return Ok(starts_in_time()? && ends_in_time()?);
        };
        let (end, tenant) = rest.split_first_chunk().ok_or_else(malformed)?;
        let is_listed = |tenants: &[String]| {
            (tenants.binary_search_by(|own| own.as_bytes().cmp(tenant))).is_ok()
        };
        Ok(Timestamp::from_be_bytes(*start) <= time.end
            && Timestamp::from_be_bytes(*end) >= time.start
            && (tenant.is_empty() || tenants.is_none_or(is_listed)))
    }
}

impl<F: FnMut(u32) -> bool> RowSink for Sink<'_, F> {
    #[inline]
    fn row(&mut self, row: u32) {
        if self.is_satisfied() || !self.part.is_live(row) {
            return;
        }
        self.goes_on = (self.is_in_window(row)).map(|is_in| !is_in || (self.found)(row));
    }

    #[inline]
    fn is_satisfied(&self) -> bool {
        !matches!(self.goes_on, Ok(true))
    }
}
