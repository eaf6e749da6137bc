//! Tag queries, listings and autocompletion. They see the reader's own org alone.

mod listing;
mod selectors;
mod series;

use std::collections::BTreeMap;

use self::selectors::Selectors;
pub use self::series::Terms;
use super::row::{Contents, Decoder, Fields, Row, Space};
use super::{Reader, TagQuery};
use crate::error::Result;
use crate::query::Selector;

/// Other text names no tag, and might name a label of the model's own.
fn is_key(text: &str) -> bool {
    !text.is_empty() && !text.contains(';')
}

/// The entry of `key` in a map that keeps only its first `most` keys, if it is one of them.
fn among_first<'m, T: Default>(
    map: &'m mut BTreeMap<String, T>,
    most: usize,
    key: &str,
) -> Option<&'m mut T> {
    if map.len() >= most {
        map.last_key_value()
            .filter(|(last, _)| key <= last.as_str())?;
        if !map.contains_key(key) {
            map.pop_last();
        }
    }
    Some(map.entry(key.into()).or_default())
}

impl Reader<'_> {
    fn selectors(&self) -> Result<Selectors<'_>> {
        Ok(Selectors::new(self, self.records_in_effect()?))
    }

    fn tag_spaces(&self) -> impl Iterator<Item = Space> {
        let spaces = Contents::DEFINITIONS.map(|contents| Space::new(self.org, contents));
        (spaces.into_iter()).filter(|_| self.metrics.options().tag_support)
    }

    /// Calls `visit` with the rows that match `selector` and were last updated within `times`.
    fn visit_matches<'s>(
        &'s self,
        selector: &Selector,
        times: Option<&TagQuery>,
        mut visit: impl FnMut(Row<'s>) -> Result<()>,
    ) -> Result<()> {
        let (from, to) = times.map_or((0, None), |query| (query.from, query.to));
        for space in self.tag_spaces() {
            self.visit_rows(space, selector, |row| {
                let is_within = self.is_updated_since(row, from)?
                    && match to {
                        Some(to) => self.metrics.last_update(row, self.now)?.reported <= to,
                        None => true,
                    };
                if is_within { visit(row) } else { Ok(()) }
            })?;
        }
        Ok(())
    }

    fn visit_fields(
        &self,
        selector: &Selector,
        times: Option<&TagQuery>,
        mut visit: impl FnMut(Row<'_>, &Fields<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut decoder = Decoder::default();
        self.visit_matches(selector, times, |row| visit(row, decoder.read(row)?))
    }
}
