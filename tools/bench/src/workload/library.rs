//! Series and queries put to the labeldex library.

use labeldex::{
    Batch, DEFAULT_TENANT, Index, Matcher, Reader, Result, Selector, SeriesId, TextFilter,
};

use super::query::{Found, Operator, Query, Want};
use super::{Rows, SEEN_AT};

/// Writes batches through one buffer.
#[derive(Default)]
pub struct Writer(Batch);

impl Writer {
    /// Writes `rows` durably, and gives how many were new.
    pub fn write(&mut self, index: &Index, tenant: &str, rows: &Rows, seen: i64) -> Result<u64> {
        self.0.clear();
        for row in rows.iter() {
            self.0.push(row.name(), row.labels(), seen)?;
        }
        Ok(index.get_or_create(tenant, &self.0)?.created() as u64)
    }
}

/// Writes each batch in turn to the default tenant.
pub fn write_all(index: &Index, batches: &[Rows]) -> Result<()> {
    let mut writer = Writer::default();
    for rows in batches {
        writer.write(index, DEFAULT_TENANT, rows, SEEN_AT)?;
    }
    Ok(())
}

/// Takes a query from strings to a collected result.
pub fn find(index: &Index, tenant: &str, query: &Query) -> Result<Found<SeriesId>> {
    let mut selector = Selector::all();
    for matcher in &query.matchers {
        let (label, value) = (matcher.label.as_str(), matcher.value.as_str());
        selector = selector.and(match matcher.operator {
            Operator::Equal => Matcher::equal(label, value),
            Operator::NotEqual => Matcher::not_equal(label, value),
            Operator::Regex => Matcher::regex(label, value)?,
            Operator::NotRegex => Matcher::not_regex(label, value)?,
        });
    }
    collect(&index.reader(tenant), &selector, &query.want)
}

/// Collects what is wanted of the series that `selector` matches.
pub fn collect(reader: &Reader, selector: &Selector, want: &Want) -> Result<Found<SeriesId>> {
    let selected = reader.select(selector);
    Ok(match want {
        Want::Ids => Found::Ids(selected.ids()?),
        Want::First(limit) => Found::Ids(selected.limit(*limit).ids()?),
        Want::Count => Found::Count(selected.count()?),
        Want::LabelValues(label) => {
            Found::Strings(selected.label_values(label, &TextFilter::any())?)
        }
        Want::LabelNames => Found::Strings(selected.label_names(&TextFilter::any())?),
    })
}
