//! The columns of a definition, as the driver gives them.

use scylla::value::CqlValue;

use crate::stores::row::{COLUMNS, Row};
use crate::syntax::ingest::excerpt;

/// `stored` has [`COLUMNS`], and in the archive one more. Any but the key's may be null. A column
/// of another type is refused, as a time that is taken for 0 would have its metric pruned.
pub(in crate::stores) fn decode(stored: scylla::value::Row) -> Result<Row, String> {
    let names = COLUMNS.split(", ").chain(["archived_at"]);
    let mut columns = names.zip(stored.columns);
    let [
        id,
        org,
        partition,
        name,
        interval,
        unit,
        mtype,
        tags,
        last_update,
        archived_at,
    ] = std::array::from_fn(|_| columns.next().unwrap_or_default());
    let id = text(id)?;
    let decoded = || -> Result<Row, String> {
        let texts = |set: CqlValue| -> Option<Vec<String>> {
            set.into_vec()?
                .into_iter()
                .map(CqlValue::into_string)
                .collect()
        };
        Ok(Row {
            id: id.clone(),
            org: int(org)?.unwrap_or(0).into(),
            partition: int(partition)?.unwrap_or(0),
            name: text(name)?,
            interval: int(interval)?.unwrap_or(0).into(),
            unit: text(unit)?,
            mtype: text(mtype)?,
            tags: typed(tags, "set<text>", texts)?.unwrap_or_default(),
            last_update: int(last_update)?.unwrap_or(0).into(),
            archived_at: int(archived_at)?.map(Into::into),
        })
    };
    decoded().map_err(|cause| format!("row {}: {cause}", excerpt(&id)))
}

type Column = (&'static str, Option<CqlValue>);

fn text(column: Column) -> Result<String, String> {
    typed(column, "text", CqlValue::into_string).map(Option::unwrap_or_default)
}

fn int(column: Column) -> Result<Option<i32>, String> {
    typed(column, "int", |value| value.as_int())
}

/// An empty value counts as null.
fn typed<T>(
    (name, value): Column,
    kind: &str,
    read: impl FnOnce(CqlValue) -> Option<T>,
) -> Result<Option<T>, String> {
    let value = value.filter(|value| *value != CqlValue::Empty);
    let typed =
        value.map(|value| read(value).ok_or_else(|| format!("{name} is not of type {kind}")));
    typed.transpose()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_null_is_zero_and_another_type_is_refused() {
        let last_update = |value| {
            let mut columns = vec![None; 9];
            (columns[0], columns[8]) = (Some(CqlValue::Text("1.a".into())), value);
            decode(scylla::value::Row { columns }).map(|row| row.last_update)
        };
        assert_eq!(last_update(Some(CqlValue::Int(7))), Ok(7));
        assert_eq!(last_update(Some(CqlValue::Empty)), Ok(0));
        assert_eq!(last_update(None), Ok(0));
        let refusal = r#"row "1.a": lastupdate is not of type int"#;
        assert_eq!(last_update(Some(CqlValue::BigInt(7))), Err(refusal.into()));
    }
}
