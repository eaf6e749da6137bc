//! Meta records as Metrictank stores them.

use std::collections::BTreeMap;

use super::store::{RecordBatch, Store, StoredRecord};
use crate::metrics::MetaRecord;
use crate::syntax::ingest::excerpt;
use crate::{ErrorKind, Result};

/// Every batch. Metrictank makes their table only if meta tags are on.
pub(crate) fn read_batches(store: &dyn Store) -> Result<Vec<RecordBatch>> {
    match store.batches() {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        batches => batches,
    }
}

/// Each org's latest batch. There is no org 0.
pub(crate) fn batches_in_force(batches: &[RecordBatch]) -> BTreeMap<u32, RecordBatch> {
    let mut batches = batches.to_vec();
    batches.sort_by_key(|batch| (batch.created_at, batch.id));
    batches
        .into_iter()
        .filter(|batch| batch.org != 0)
        .map(|batch| (batch.org, batch))
        .collect()
}

/// The records of a batch. `report` hears of those that are invalid.
pub(crate) fn read_records(
    store: &dyn Store,
    batch: &RecordBatch,
    mut report: impl FnMut(String),
) -> Result<Vec<MetaRecord>> {
    let mut records = Vec::new();
    for stored in store.records(batch)? {
        match decode(&stored) {
            Ok(record) => records.push(record),
            Err(cause) => {
                let (org, record) = (batch.org, excerpt(&stored.expressions));
                report(format!("meta record {record} of org {org}: {cause}"));
            }
        }
    }
    Ok(records)
}

pub(super) fn decode(stored: &StoredRecord) -> Result<MetaRecord, Box<dyn std::error::Error>> {
    let strings = serde_json::from_str::<Vec<String>>;
    let (expressions, tags) = (strings(&stored.expressions)?, strings(&stored.meta_tags)?);
    Ok(MetaRecord::new(expressions, tags)?)
}

/// Metrictank finds a record by this text when it replaces or deletes one, so it has Metrictank's
/// order and Go's escapes.
#[cfg(feature = "server")]
pub(super) fn encode(record: &MetaRecord) -> StoredRecord {
    fn json(strings: Vec<&str>) -> String {
        let text = serde_json::Value::from(strings).to_string();
        let escape = |text: String, c: char| text.replace(c, &format!("\\u{:04x}", u32::from(c)));
        ['<', '>', '&', '\u{2028}', '\u{2029}']
            .into_iter()
            .fold(text, escape)
    }
    let mut expressions: Vec<_> = record.expressions().collect();
    expressions.sort_by_key(|expression| rank(expression));
    StoredRecord {
        expressions: json(expressions),
        meta_tags: json(record.meta_tags().collect()),
    }
}

/// The key, Metrictank's number for the operator, and the value.
#[cfg(feature = "server")]
fn rank(expression: &str) -> (&str, u8, &str) {
    let (key, rest) = expression.split_at(expression.find(['=', '!', '^']).unwrap_or(0));
    let operator = ["!=~", "=~", "!=", "^=", "="]
        .into_iter()
        .find(|o| rest.starts_with(o));
    let (operator, value) = rest.split_at(operator.map_or(0, str::len));
    let number = match (key, operator, value) {
        (_, "=~", "" | ".*") | (_, "^=", "") => 9,
        (_, "!=~", "" | ".*") => 10,
        ("__tag", "=~", _) => 3,
        ("__tag", "^=", _) => 6,
        (_, "!=", "") => 7,
        (_, "=", "") => 8,
        (_, "=", _) => 0,
        (_, "!=", _) => 1,
        (_, "=~", _) => 2,
        (_, "!=~", _) => 4,
        _ => 5,
    };
    (key, number, value)
}

#[cfg(all(test, feature = "server"))]
mod tests {
    use super::*;

    #[test]
    fn expressions_are_sorted_by_key_and_operator_and_escaped_as_by_go() {
        let record = MetaRecord::new(["a1=x", "a!=", "a!=<", "a=z"], ["t=b&c"]).unwrap();
        let stored = encode(&record);
        assert_eq!(stored.expressions, r#"["a=z","a!=\u003c","a!=","a1=x"]"#);
        assert_eq!(stored.meta_tags, r#"["t=b\u0026c"]"#);
    }
}
