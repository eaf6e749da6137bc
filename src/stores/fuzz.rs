//! The stores' targets of `tools/fuzz`. They reach no store.

#![allow(clippy::unwrap_used, reason = "a panic is how a target reports")]

#[cfg(feature = "bigtable")]
pub(crate) use super::bigtable::fuzz::bigtable;
use super::cqlsh::{Line, Parser};
use super::mirror::removals;
use super::store::StoredRecord;
use super::{Row, records};
use crate::fuzz::text_of;

/// Whether the row holds a definition, which must then be stored as a row that holds the same.
pub(super) fn check_row(row: &Row) -> bool {
    let Ok(definition) = row.definition(Some(7)) else {
        return false;
    };
    let saved = Row::from(definition.clone());
    assert_eq!(saved.definition(Some(7)), Ok(definition));
    true
}

/// The lines of a CSV file.
pub(crate) fn cqlsh(input: &[u8]) -> bool {
    let (mut parser, mut rows) = (Parser::new(None), 0);
    for line in text_of(input).lines() {
        if let Line::Row(row, has_own_id) = parser.parse(line) {
            assert_eq!(row.has_own_id(), has_own_id);
            rows += usize::from(check_row(&row));
        }
    }
    rows > 0
}

/// A note of removals. Written again, it reads the same and has a line for each.
pub(crate) fn notes(input: &[u8]) -> bool {
    let Ok(noted) = removals::read(input) else {
        return false;
    };
    let rows = Vec::from_iter(noted.iter().map(|(_, row)| row.clone()));
    let text = removals::write(&rows).unwrap().concat();
    assert_eq!(removals::read(&text).unwrap(), noted);
    assert_eq!(memchr::memchr_iter(b'\n', &text).count(), rows.len());
    rows.iter().for_each(|row| _ = check_row(row));
    true
}

/// The two columns of a meta record, with a line end between them.
pub(crate) fn meta_record(input: &[u8]) -> bool {
    let text = text_of(input);
    let (expressions, meta_tags) = text.split_once('\n').unwrap_or((&text, "[]"));
    let Ok(record) = records::decode(&StoredRecord {
        expressions: expressions.into(),
        meta_tags: meta_tags.into(),
    }) else {
        return false;
    };
    assert_eq!(records::decode(&records::encode(&record)).unwrap(), record);
    true
}

/// A column on each line, after a letter for its type. No value that is there may be lost.
#[cfg(feature = "cassandra")]
pub(crate) fn cassandra(input: &[u8]) -> bool {
    use scylla::value::CqlValue;

    fn value_of(line: &str) -> Option<CqlValue> {
        Some(match line.split_at_checked(1)? {
            ("t", text) => CqlValue::Text(text.into()),
            ("i", number) => CqlValue::Int(number.parse().ok()?),
            ("l", number) => CqlValue::BigInt(number.parse().ok()?),
            ("b", bytes) => CqlValue::Blob(bytes.into()),
            ("s", items) => CqlValue::Set(items.split(',').filter_map(value_of).collect()),
            _ => return None,
        })
    }

    let columns = Vec::from_iter(text_of(input).lines().map(value_of));
    let stored = scylla::value::Row {
        columns: columns.clone(),
    };
    let Ok(row) = super::cassandra::rows::decode(stored) else {
        return false;
    };
    let text = |text: &String| CqlValue::Text(text.clone());
    let int = |number: i64| CqlValue::Int(number.try_into().unwrap());
    let read = [
        text(&row.id),
        int(row.org),
        int(row.partition.into()),
        text(&row.name),
        int(row.interval),
        text(&row.unit),
        text(&row.mtype),
        CqlValue::Set(row.tags.iter().map(text).collect()),
        int(row.last_update),
        int(row.archived_at.unwrap_or(0)),
    ];
    for (given, read) in columns.into_iter().zip(read) {
        assert!(given.is_none_or(|given| given == read));
    }
    check_row(&row)
}
