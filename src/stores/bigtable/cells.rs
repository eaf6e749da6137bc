//! Rows of cells: how they arrive in chunks, and how Metrictank spells its values in them.

use prost::encoding::{decode_varint, encode_varint};

use super::messages::CellChunk;
use crate::stores::row::Row;

/// The latest cell of each column of one family.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Cells {
    pub key: Vec<u8>,
    pub columns: Vec<(Vec<u8>, Vec<u8>)>,
}

/// Puts rows together from the chunks of a reply.
pub(super) fn assemble(
    chunks: impl IntoIterator<Item = CellChunk>,
) -> Result<Vec<Cells>, &'static str> {
    let mut assembly = Assembly::default();
    chunks
        .into_iter()
        .try_for_each(|chunk| assembly.add(chunk))?;
    match assembly.open {
        Some(_) => Err("the reply ends within a row"),
        None => Ok(assembly.whole),
    }
}

#[derive(Default)]
struct Assembly {
    whole: Vec<Cells>,
    open: Option<Cells>,
    in_value: bool,
}

impl Assembly {
    fn add(&mut self, chunk: CellChunk) -> Result<(), &'static str> {
        if chunk.reset_row {
            (self.open, self.in_value) = (None, false);
            return Ok(());
        }
        let row = self.open.get_or_insert_default();
        if row.key.is_empty() && !chunk.row_key.is_empty() {
            row.key = chunk.row_key;
        } else if row.key.is_empty() || !chunk.row_key.is_empty() && chunk.row_key != row.key {
            return Err("a row of the reply has no key, or two");
        }
        match (chunk.qualifier, row.columns.last_mut()) {
            (None, Some((_, value))) if self.in_value => value.extend(chunk.value),
            (Some(column), _) if !self.in_value => row.columns.push((column.value, chunk.value)),
            _ => return Err("a cell of the reply has no column, or two"),
        }
        self.in_value = chunk.value_size > 0;
        match (chunk.commit_row, self.in_value) {
            (true, true) => return Err("a row of the reply ends within a cell"),
            (true, false) => self.whole.extend(self.open.take()),
            (false, _) => {}
        }
        Ok(())
    }
}

impl Cells {
    pub(super) fn new<const N: usize>(key: String, columns: [(&str, Vec<u8>); N]) -> Self {
        let columns = columns.map(|(column, value)| (column.into(), value));
        Self {
            key: key.into(),
            columns: columns.into(),
        }
    }

    fn get(&self, column: &str) -> Option<&[u8]> {
        let found = (self.columns.iter()).find(|(name, _)| name == column.as_bytes());
        found.map(|(_, value)| &value[..])
    }

    /// An absent column is empty.
    pub(super) fn text(&self, column: &str) -> Result<String, String> {
        let bytes = self.get(column).unwrap_or_default();
        String::from_utf8(bytes.into()).map_err(|_| format!("{column} is not UTF-8"))
    }

    /// An absent column is 0.
    pub(super) fn number(&self, column: &str) -> Result<i64, String> {
        let zigzag = (self.get(column)).map_or(Ok(0), |mut bytes| decode_varint(&mut bytes));
        let zigzag = zigzag.map_err(|_| format!("{column} is not a varint"))?;
        Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }
}

pub(super) fn number(number: i64) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(8);
    encode_varint(((number << 1) ^ (number >> 63)) as u64, &mut bytes);
    bytes.resize(bytes.len().max(8), 0);
    bytes
}

pub(super) fn key_of(row: &Row) -> String {
    format!("{}_{}", row.partition, row.id)
}

pub(super) fn encode(row: &Row) -> Cells {
    let columns = [
        ("Interval", number(row.interval)),
        ("LastUpdate", number(row.last_update)),
        ("Mtype", row.mtype.clone().into()),
        ("Name", row.name.clone().into()),
        ("OrgId", number(row.org)),
        ("Tags", row.tags.join(";").into()),
        ("Unit", row.unit.clone().into()),
    ];
    Cells::new(key_of(row), columns)
}

/// A failure names the row.
pub(super) fn decode(cells: &Cells) -> Result<Row, String> {
    let key = String::from_utf8_lossy(&cells.key);
    let decoded = || -> Result<Row, String> {
        let (partition, id) = (key.split_once('_'))
            .and_then(|(partition, id)| Some((partition.parse().ok()?, id)))
            .ok_or("the key is not a partition, _ and an id")?;
        let tags = cells.text("Tags")?;
        Ok(Row {
            id: id.into(),
            org: cells.number("OrgId")?,
            partition,
            name: cells.text("Name")?,
            interval: cells.number("Interval")?,
            unit: cells.text("Unit")?,
            mtype: cells.text("Mtype")?,
            tags: tags.split_terminator(';').map(Into::into).collect(),
            last_update: cells.number("LastUpdate")?,
            archived_at: None,
        })
    };
    decoded().map_err(|cause| format!("row {key:?}: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::super::messages::BytesValue;
    use super::*;

    fn chunk(key: &str, column: Option<&str>, value: &str, end: char) -> CellChunk {
        CellChunk {
            row_key: key.into(),
            qualifier: column.map(|name| BytesValue { value: name.into() }),
            value: value.into(),
            value_size: i32::from(end == '+'),
            reset_row: end == '!',
            commit_row: end == '.',
        }
    }

    // The emulator neither splits a cell nor starts a row again, as Bigtable does.
    #[test]
    fn split_cells_are_joined_and_a_reset_row_is_dropped() {
        let rows = assemble([
            chunk("a", Some("Name"), "lost", '+'),
            chunk("", None, "", '!'),
            chunk("a", Some("Name"), "we", '+'),
            chunk("", None, "b", ','),
            chunk("", Some("Unit"), "", '.'),
            chunk("b", Some("Name"), "db", '.'),
        ]);
        let first = Cells::new("a".into(), [("Name", "web".into()), ("Unit", vec![])]);
        let second = Cells::new("b".into(), [("Name", "db".into())]);
        assert_eq!(rows, Ok(vec![first, second]));

        let start = |end| chunk("a", Some("Name"), "x", end);
        assert!(assemble([start(',')]).is_err());
        assert!(assemble([chunk("", Some("Name"), "x", '.')]).is_err());
        assert!(assemble([chunk("a", None, "x", '.')]).is_err());
        assert!(assemble([start(','), chunk("b", Some("Unit"), "x", '.')]).is_err());
        assert!(assemble([start('+'), chunk("", Some("Unit"), "x", '.')]).is_err());
    }

    #[test]
    fn a_row_has_metrictanks_bytes() {
        let row = Row {
            id: "1.1982a1f6859ef0a451930d2c04726f8a".into(),
            org: 1,
            partition: 0,
            name: "disk.used".into(),
            interval: 60,
            unit: "unknown".into(),
            mtype: "gauge".into(),
            tags: vec!["dc=east".into(), "host=h1".into()],
            last_update: 1_700_000_000,
            archived_at: None,
        };
        let mut cells = encode(&row);
        assert_eq!(cells.key, b"0_1.1982a1f6859ef0a451930d2c04726f8a");
        assert_eq!(cells.get("Tags").unwrap(), b"dc=east;host=h1");
        assert_eq!(cells.get("OrgId").unwrap(), b"\x02\0\0\0\0\0\0\0");
        assert_eq!(cells.get("Interval").unwrap(), b"\x78\0\0\0\0\0\0\0");
        assert_eq!(
            cells.get("LastUpdate").unwrap(),
            b"\x80\xc4\x9f\xd5\x0c\0\0\0"
        );
        assert_eq!(decode(&cells), Ok(row));

        cells.columns[0].1 = vec![0xff; 20];
        assert!(
            decode(&cells)
                .unwrap_err()
                .ends_with("Interval is not a varint")
        );
        cells.key = b"nonsense".into();
        assert!(
            decode(&cells)
                .unwrap_err()
                .starts_with("row \"nonsense\": the key")
        );
    }
}
