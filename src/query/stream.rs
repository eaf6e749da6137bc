//! A selection's rows in key order, found as they are asked for.

use super::head_order::HeadOrder;
use super::number_set::NumberSet;
use super::selection::{PartQuery, Selection};
use super::work::Work;
use crate::engine::{Keys, Table};
use crate::error::Result;
use crate::model::{Series, SeriesKey, TimeRange};

/// One part's matches in key order.
pub(super) struct Cursor<'a> {
    query: PartQuery<'a>,
    pending: Pending<'a>,
    row: u32,
    keys: Option<Keys<'a>>,
    /// The strings of the row's key; empty until they are needed.
    strings: Vec<&'a [u8]>,
}

enum Pending<'a> {
    /// A window of a segment, the least row not yet given, and the set's hint.
    Window(NumberSet, u32, usize),
    Head(HeadOrder<'a>),
}

impl<'a> Cursor<'a> {
    fn new(query: PartQuery<'a>) -> Self {
        Self {
            query,
            pending: Pending::Window(NumberSet::EMPTY, 0, 0),
            row: 0,
            keys: None,
            strings: Vec::new(),
        }
    }

    #[inline]
    fn advance(&mut self, work: &Work) -> Result<bool> {
        self.strings.clear();
        loop {
            let next = match &mut self.pending {
                Pending::Head(order) => order.next(),
                Pending::Window(rows, from, hint) => {
                    (rows.next_from(*from, hint)).inspect(|row| *from = row + 1)
                }
            };
            if let Some(row) = next {
                self.row = row;
                return Ok(true);
            }
            self.pending = match (self.query.next_rows(work)?, &self.query.part.table) {
                (Some(rows), Table::Segment(_)) => Pending::Window(rows, 0, 0),
                (Some(rows), Table::Head(head)) => Pending::Head(HeadOrder::new(head, rows)),
                (None, _) => return Ok(false),
            };
        }
    }

    #[inline]
    fn read_key(&mut self) -> Result<()> {
        if !self.strings.is_empty() {
            return Ok(());
        }
        let strings = &mut self.strings;
        let keys = self
            .keys
            .get_or_insert_with(|| self.query.part.table.keys());
        keys.read(self.row, |label, value| {
            if !strings.is_empty() {
                strings.push(label);
            }
            strings.push(value);
        })
    }

    #[inline]
    pub fn id(&self) -> Result<u64> {
        self.query.part.table.id(self.row)
    }

    fn fill(&mut self, series: &mut Series) -> Result<()> {
        self.read_key()?;
        series.id = self.id()?;
        series.seen = self.query.part.seen(self.row, series.id)?;
        series.key.refill(self.strings.iter().copied())
    }
}

/// Merges the parts' cursors.
pub(super) struct RowStream<'a> {
    cursors: Vec<Cursor<'a>>,
    /// The cursors that stand on a row not yet given, the least last.
    queue: Vec<usize>,
    /// The cursor whose row was given last. It moves on only when another is asked for.
    given: Option<usize>,
    remaining: usize,
}

impl<'a> RowStream<'a> {
    pub fn new(selection: Selection<'a>, work: &Work) -> Result<Self> {
        let mut stream = Self {
            cursors: Vec::new(),
            queue: Vec::new(),
            given: None,
            remaining: selection.limit.unwrap_or(usize::MAX),
        };
        for query in selection.parts(selection.limit, work) {
            stream.cursors.push(Cursor::new(query?));
            stream.requeue(stream.cursors.len() - 1, work)?;
        }
        Ok(stream)
    }

    #[inline]
    fn requeue(&mut self, at: usize, work: &Work) -> Result<()> {
        if !self.cursors[at].advance(work)? {
            return Ok(());
        }
        let mut place = self.queue.len();
        if let Some(&least) = self.queue.last() {
            self.cursors[least].read_key()?;
            self.cursors[at].read_key()?;
            let is_later = |other: &usize| self.cursors[*other].strings > self.cursors[at].strings;
            if !is_later(&least) {
                place = self.queue.partition_point(is_later);
            }
        }
        self.queue.insert(place, at);
        Ok(())
    }

    #[inline]
    pub fn advance(&mut self, work: &Work) -> Result<Option<&mut Cursor<'a>>> {
        if self.remaining == 0 {
            return Ok(None);
        }
        self.remaining -= 1;
        work.spend(16)?;
        if let Some(given) = self.given.take() {
            self.requeue(given, work)?;
        }
        self.given = self.queue.pop();
        Ok(self.given.map(|at| &mut self.cursors[at]))
    }
}

/// Series in key order. An error ends the iteration.
pub struct SeriesIter<'a> {
    rows: RowStream<'a>,
    work: Work<'a>,
    current: Series,
}

impl<'a> Selection<'a> {
    pub(crate) fn series(self) -> Result<SeriesIter<'a>> {
        let work = Work::new(self.bounds);
        Ok(SeriesIter {
            rows: RowStream::new(self, &work)?,
            work,
            current: Series {
                id: 0,
                key: SeriesKey::blank(),
                seen: TimeRange::ALL,
            },
        })
    }
}

impl SeriesIter<'_> {
    /// The next series, lent until the next call. Unlike `next`, this does not allocate.
    pub fn advance(&mut self) -> Result<Option<&Series>> {
        let filled = (self.rows.advance(&self.work)).and_then(|cursor| {
            cursor
                .map(|cursor| cursor.fill(&mut self.current))
                .transpose()
        });
        let filled = filled.inspect_err(|_| self.rows.remaining = 0)?;
        Ok(filled.map(|()| &self.current))
    }
}

impl Iterator for SeriesIter<'_> {
    type Item = Result<Series>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().map(Option::<&Series>::cloned).transpose()
    }
}

impl std::fmt::Debug for SeriesIter<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("SeriesIter").finish_non_exhaustive()
    }
}
