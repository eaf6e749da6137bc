//! Bigtable's target of `tools/fuzz`.

#![allow(clippy::unwrap_used, reason = "a panic is how a target reports")]

use prost::Message;

use super::cells::{self, Cells, assemble};
use super::messages::{BytesValue, CellChunk, ReadRowsResponse};
use super::{batch_of, key_of};
use crate::stores::fuzz::check_row;

/// A reply to `ReadRows`. Its rows come back the same when they are sent a byte at a time, and
/// when what they say is stored again.
pub(crate) fn bigtable(input: &[u8]) -> bool {
    let Ok(Ok(rows)) = ReadRowsResponse::decode(input).map(|reply| assemble(reply.chunks)) else {
        return false;
    };
    assert_eq!(assemble(rows.iter().flat_map(bytewise)).unwrap(), rows);
    let understood = rows.iter().filter(|stored| {
        let batch = batch_of(stored).inspect(|batch| {
            let (key, columns) = (key_of(batch).into(), stored.columns.clone());
            assert_eq!(batch_of(&Cells { key, columns }), Some(*batch));
        });
        let is_definition = cells::decode(stored).is_ok_and(|row| {
            let is_valid = check_row(&row);
            assert!(!is_valid || cells::decode(&cells::encode(&row)) == Ok(row));
            is_valid
        });
        is_definition || batch.is_some()
    });
    understood.count() > 0
}

fn bytewise(row: &Cells) -> Vec<CellChunk> {
    let mut chunks = Vec::new();
    for (name, value) in &row.columns {
        let size = value.len() as i32;
        chunks.push(CellChunk {
            qualifier: Some(BytesValue {
                value: name.clone(),
            }),
            value_size: size,
            ..CellChunk::default()
        });
        chunks.extend(value.iter().zip(1..).map(|(&byte, count)| CellChunk {
            value: vec![byte],
            value_size: if count < size { size } else { 0 },
            ..CellChunk::default()
        }));
    }
    chunks[0].row_key = row.key.clone();
    chunks.last_mut().unwrap().commit_row = true;
    chunks
}
