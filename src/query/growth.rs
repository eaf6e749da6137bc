//! What a selection holds, and how much of that came with its newest series.

use super::listing::text;
use super::newest::Newest;
use super::ranking::Ranking;
use super::selection::Selection;
use super::value_counts::{Counter, PartCounter};
use super::work::Work;
use crate::error::Result;
use crate::model::NAME_LABEL;

/// A count, and how much of it is new.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Share {
    pub all: u64,
    pub new: u64,
}

/// The largest entries by each figure of their shares. Equal ones are in the order of their text.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Shares<T> {
    pub by_all: Vec<(T, Share)>,
    pub by_new: Vec<(T, Share)>,
}

/// A value is new if a new series has it and no earlier one of the selection does.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Growth {
    pub series: Share,
    pub name_count: Share,
    /// Neither this nor the next counts `__name__`.
    pub label_count: u64,
    pub pair_count: Share,
    /// Label names by their values, with `__name__`.
    pub labels: Shares<String>,
    /// Names by their series.
    pub names: Shares<String>,
    /// Labels with a value, by their series.
    pub pairs: Shares<[String; 2]>,
    /// The values of the label in focus, by their series.
    pub values: Shares<String>,
}

impl Selection<'_> {
    /// Keeps `top` entries of each list.
    pub(crate) fn growth(self, newest: Newest, focus: Option<&str>, top: usize) -> Result<Growth> {
        let work = Work::new(self.bounds);
        let parts = self.matched(&work)?;
        let splits = newest.split(&parts, &work)?;
        let new_series = splits.iter().map(|[_, new, _]| u64::from(new.len())).sum();
        let parts = parts.into_iter().zip(splits);
        let parts = parts.map(|(part, split)| PartCounter::new(part, split));
        let counter = Counter(parts.collect());

        let label_names = counter.labels(&work)?;
        let [mut labels, mut names, mut values] = [top; 3].map(Rankings::<1>::new);
        let mut pairs = Rankings::<2>::new(top);
        let (mut name_count, mut label_count, mut pair_count) =
            (Share::default(), 0, Share::default());
        counter.visit_labels(&label_names, &work, |label, its_values| {
            let (is_name, is_focus) = (label == NAME_LABEL, Some(label) == focus);
            let (label, mut distinct) = (label.as_bytes(), Share::default());
            its_values.visit(&work, |value, [earlier, new, later]| {
                distinct.all += 1;
                distinct.new += u64::from(new > 0 && earlier == 0);
                let all = earlier + new + later;
                let series = Share { all, new };
                if is_name {
                    names.offer([value], series);
                } else {
                    pairs.offer([label, value], series);
                }
                if is_focus {
                    values.offer([value], series);
                }
            })?;
            labels.offer([label], distinct);
            if is_name {
                name_count = distinct;
            } else {
                label_count += 1;
                pair_count.all += distinct.all;
                pair_count.new += distinct.new;
            }
            Ok(())
        })?;
        let single = |[only]: [&[u8]; 1]| text(only);
        Ok(Growth {
            series: Share {
                all: counter.rows(),
                new: new_series,
            },
            name_count,
            label_count,
            pair_count,
            labels: labels.finish(single)?,
            names: names.finish(single)?,
            pairs: pairs.finish(|[label, value]| Ok([text(label)?, text(value)?]))?,
            values: values.finish(single)?,
        })
    }
}

/// Becomes [`Shares`]. Each entry is known by `N` strings.
struct Rankings<'a, const N: usize> {
    by_all: Ranking<([&'a [u8]; N], Share)>,
    by_new: Ranking<([&'a [u8]; N], Share)>,
}

impl<'a, const N: usize> Rankings<'a, N> {
    fn new(size: usize) -> Self {
        Self {
            by_all: Ranking::new(size),
            by_new: Ranking::new(size),
        }
    }

    #[inline]
    fn offer(&mut self, strings: [&'a [u8]; N], share: Share) {
        self.by_all.offer(share.all, strings, (strings, share));
        self.by_new.offer(share.new, strings, (strings, share));
    }

    fn finish<T>(self, own: impl Fn([&[u8]; N]) -> Result<T>) -> Result<Shares<T>> {
        let [by_all, by_new] = [self.by_all, self.by_new].map(|ranking| {
            let entries = ranking.into_details();
            let entries = entries.map(|(strings, share)| Ok((own(strings)?, share)));
            entries.collect::<Result<Vec<_>>>()
        });
        Ok(Shares {
            by_all: by_all?,
            by_new: by_new?,
        })
    }
}
