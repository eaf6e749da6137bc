//! Counts the rows that have each value of each label, with a selection split into `N` classes.

use super::listing::{public_labels, text};
use super::number_set::NumberSet;
use super::plan::stored_label;
use super::selection::{PartQuery, Selection};
use super::term_counts::{Labels, Tallies, TermCounts};
use super::work::Work;
use crate::engine::KWay;
use crate::error::Result;

/// Labels share a pass over the rows while their terms are no more than this, which bounds memory.
const TERMS_IN_A_PASS: usize = if cfg!(any(fuzzing, test)) {
    300
} else {
    4 << 20
};

/// A part's query and the rows that it matches.
pub(super) struct Matched<'a> {
    pub query: PartQuery<'a>,
    pub rows: NumberSet,
}

impl<'a> Selection<'a> {
    /// The parts that have matches, in the order of their ids.
    pub(super) fn matched(self, work: &Work) -> Result<Vec<Matched<'a>>> {
        let mut parts = Vec::new();
        for query in self.parts(None, work) {
            let mut query = query?;
            let rows = query.all_rows(work)?;
            parts.extend((!rows.is_empty()).then_some(Matched { query, rows }));
        }
        Ok(parts)
    }
}

/// Values in ascending order, each with its rows in each class.
type Stream<'s, 'a, const N: usize> = Box<dyn Iterator<Item = Result<(&'a [u8], [u64; N])>> + 's>;

/// The matches in one part.
pub(super) struct PartCounter<'a, const N: usize> {
    matched: Matched<'a>,
    /// The rows to read: those of each class, but in place of `derived` the unmatched ones.
    to_read: [NumberSet; N],
    /// A class so large that it is less work to take all other rows from the stored totals.
    derived: Option<usize>,
}

impl<'a, const N: usize> PartCounter<'a, N> {
    /// Each match must be in exactly one of `classes`.
    pub fn new(matched: Matched<'a>, classes: [NumberSet; N]) -> Self {
        let (source, mut to_read) = (&matched.query.source, classes);
        let space = NumberSet::Range(source.rows());
        let unmatched = space.len().saturating_sub(matched.rows.len());
        let derived = (0..N).max_by_key(|&class| to_read[class].len());
        let derived =
            derived.filter(|&class| source.is_sorted() && to_read[class].len() > unmatched);
        if let Some(class) = derived {
            to_read[class] = match unmatched {
                0 => NumberSet::EMPTY,
                _ => space.subtract(&matched.rows),
            };
        }
        Self {
            matched,
            to_read,
            derived,
        }
    }

    fn tally<'n>(&self, labels: Labels<'n>, work: &Work) -> Result<Pass<'n>> {
        let source = &*self.matched.query.source;
        let tally = |rows| Tallies::of(source, &labels, rows, work);
        let tallies = self.to_read.iter().map(tally).collect::<Result<_>>()?;
        Ok(Pass { labels, tallies })
    }

    fn stream<'s>(&'s self, name: &[u8], pass: &mut Pass) -> Result<Option<Stream<'s, 'a, N>>> {
        let Some(mut all_terms) = pass.labels.get(name).map(|label| label.terms.clone()) else {
            return Ok(None);
        };
        let source = &*self.matched.query.source;
        let mut read: [TermCounts; N] = std::array::from_fn(|at| pass.tallies[at].take(name));
        let mut next = move || -> Result<Option<(&'a [u8], [u64; N])>> {
            while let Some(term) = match self.derived {
                Some(_) => all_terms.next(),
                None => read.iter_mut().filter_map(TermCounts::next_term).min(),
            } {
                let mut counts = read.each_mut().map(|counts| counts.take(term));
                if let Some(class) = self.derived {
                    let stored = source.postings_len(&NumberSet::Range(term..term + 1))?;
                    counts[class] = stored.saturating_sub(counts.iter().sum());
                }
                if counts.iter().any(|&count| count > 0) {
                    return Ok(Some((source.value(term)?, counts)));
                }
            }
            Ok(None)
        };
        let values = std::iter::from_fn(move || next().transpose());
        if source.is_sorted() {
            return Ok(Some(Box::new(values)));
        }
        let mut values: Vec<_> = values.collect::<Result<_>>()?;
        values.sort_unstable();
        Ok(Some(Box::new(values.into_iter().map(Ok))))
    }
}

/// What one pass over a part has counted, for each set of rows that it read.
struct Pass<'n> {
    labels: Labels<'n>,
    tallies: Vec<Tallies<'n>>,
}

/// The matches in all parts.
pub(super) struct Counter<'a, const N: usize>(pub Vec<PartCounter<'a, N>>);

impl<'a> Counter<'a, 1> {
    pub fn of(selection: Selection<'a>, work: &Work) -> Result<Self> {
        let whole = |part: Matched<'a>| {
            let rows = part.rows.clone();
            PartCounter::new(part, [rows])
        };
        let parts = selection.matched(work)?.into_iter();
        Ok(Self(parts.map(whole).collect()))
    }
}

impl<'a, const N: usize> Counter<'a, N> {
    pub fn rows(&self) -> u64 {
        let lengths = self.0.iter().map(|part| u64::from(part.matched.rows.len()));
        lengths.sum()
    }

    /// The matches' label names, sorted, with `__name__`.
    pub fn labels(&self, work: &Work) -> Result<Vec<String>> {
        let mut labels = Vec::new();
        for PartCounter { matched, .. } in &self.0 {
            labels.extend(public_labels(&*matched.query.source, &matched.rows, work)?);
        }
        labels.sort_unstable();
        labels.dedup();
        labels.into_iter().map(text).collect()
    }

    /// Calls `visit` with each of `labels` and its values.
    pub fn visit_labels<'n>(
        &self,
        mut labels: &'n [String],
        work: &Work,
        mut visit: impl FnMut(&'n str, Values<'_, 'a, N>) -> Result<()>,
    ) -> Result<()> {
        while !labels.is_empty() {
            let (count, found) = self.plan_pass(labels)?;
            let passes = (self.0.iter().zip(found)).map(|(part, found)| part.tally(found, work));
            let mut passes: Vec<_> = passes.collect::<Result<_>>()?;
            for label in &labels[..count] {
                let mut streams = Vec::new();
                for (part, pass) in self.0.iter().zip(&mut passes) {
                    let stream = stored_label(label).map(|name| part.stream(name, pass));
                    streams.extend(stream.transpose()?.flatten());
                }
                visit(label, Values(KWay::new(streams)?))?;
            }
            labels = &labels[count..];
        }
        Ok(())
    }

    /// How many of `labels` the next pass counts, at least one, and those of them in each part.
    fn plan_pass<'n>(&self, labels: &'n [String]) -> Result<(usize, Vec<Labels<'n>>)> {
        let (mut found, mut terms) = (vec![Labels::new(); self.0.len()], 0);
        for (count, label) in labels.iter().enumerate() {
            let Some(name) = stored_label(label) else {
                continue;
            };
            let parts = self
                .0
                .iter()
                .map(|part| part.matched.query.source.label(name));
            let in_parts: Vec<_> = parts.collect::<Result<_>>()?;
            terms += (in_parts.iter().flatten())
                .map(|label| label.terms.len())
                .sum::<usize>();
            if count > 0 && terms > TERMS_IN_A_PASS {
                return Ok((count, found));
            }
            for (found, label) in found.iter_mut().zip(in_parts) {
                found.extend(label.map(|label| (name, label)));
            }
        }
        Ok((labels.len(), found))
    }
}

/// The values of one label.
pub(super) struct Values<'s, 'a, const N: usize>(KWay<'a, Stream<'s, 'a, N>, [u64; N]>);

impl<'a, const N: usize> Values<'_, 'a, N> {
    /// Calls `visit` with each in ascending order, and its rows in each class.
    #[inline]
    pub fn visit(mut self, work: &Work, mut visit: impl FnMut(&'a [u8], [u64; N])) -> Result<()> {
        while let Some(value) = self.0.next_key()? {
            work.spend(4)?;
            let sum = |class: usize| self.0.group().iter().map(|(_, rows)| rows[class]).sum();
            if !value.is_empty() {
                visit(value, std::array::from_fn(sum));
            }
        }
        Ok(())
    }
}
