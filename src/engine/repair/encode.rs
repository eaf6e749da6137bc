//! Writes salvaged rows as a segment. A head cannot hold them, as their ids have gaps.

use std::collections::BTreeMap;
use std::io;

use labeldex_format::key;
use labeldex_format::segment::{IdRuns, Row, SegmentWriter, Term};

use super::rows::Salvaged;

/// A space, a label and a value.
type Strings<'a> = [&'a [u8]; 3];

fn strings_of(row: &Salvaged) -> impl Iterator<Item = Strings<'_>> {
    key::terms(&row.key).map(|(label, value)| [&row.space[..], label, value])
}

/// Of rows with the same key, only the newest can have been live, so only that one is written.
pub(super) fn encode(mut rows: Vec<Salvaged>) -> io::Result<SegmentWriter<Vec<u8>>> {
    rows.sort_unstable_by(|a, b| {
        let by_key = || key::compare(&a.key, &b.key);
        a.space
            .cmp(&b.space)
            .then_with(by_key)
            .then(b.id.cmp(&a.id))
    });
    rows.dedup_by(|older, newer| older.space == newer.space && older.key == newer.key);
    let mut postings = BTreeMap::<Strings, Vec<u32>>::new();
    for (row, number) in rows.iter().zip(0..) {
        strings_of(row).for_each(|term| postings.entry(term).or_default().push(number));
    }

    let mut writer = SegmentWriter::new(Vec::new);
    let mut terms = vec![Vec::new(); rows.len()];
    let (mut previous, mut label) = (None::<&Strings>, 0);
    for (strings @ [space, name, value], rows) in &postings {
        if previous.is_none_or(|previous| previous[0] != *space) {
            writer.dictionary.start_space(space)?;
        }
        if previous.is_none_or(|previous| previous[..2] != strings[..2]) {
            label = writer.dictionary.start_label(name)?;
        }
        let number = writer.dictionary.push_value(value)?;
        (rows.iter()).for_each(|&row| terms[row as usize].push(Term { number, label }));
        writer.dictionary.expect_rows(rows.len() as u32);
        previous = Some(strings);
    }
    writer.share_labels()?;
    for (at, (row, terms)) in rows.iter().zip(&terms).enumerate() {
        if at == 0 || rows[at - 1].space != row.space {
            writer.series.start_space(&row.space)?;
        }
        let new = Row {
            terms,
            key_hash: key::hash(&row.key),
            id: row.id,
            first_seen: row.seen.start,
            last_seen: row.seen.end,
            payload: &row.payload,
        };
        writer.series.push(new, |key| key.extend(&row.key))?;
    }
    let by_id = BTreeMap::from_iter(rows.iter().map(|row| row.id).zip(0..));
    for (&id, &number) in &by_id {
        writer.series.push_row_by_id(number, id)?;
    }
    let (lowest, mut runs) = (by_id.keys().next().unwrap_or(&0), IdRuns::default());
    for numbers in postings.into_values() {
        let mut ids = Vec::from_iter(numbers.iter().map(|&number| rows[number as usize].id));
        ids.sort_unstable();
        runs.restart(ids.len() as u64);
        for id in ids {
            runs.push(id - lowest, 1);
        }
        writer.push_term(&runs, |postings| postings.push(numbers))?;
    }
    Ok(writer)
}
