//! Reads what cqlsh's `COPY metric_idx TO` writes.
//!
//! Its escapes depend on the Python that it ran on, and editors add spaces. An id is a hash of its
//! row, so where a line can be read in several ways, the id picks the right one.

mod fields;
#[cfg(test)]
mod tests;

use self::fields::Backslashes;
use super::row::{COLUMNS, Row};
use crate::metrics::MetricId;
use crate::syntax::ingest::excerpt;

/// cqlsh's own order, for `metric_idx` in Cassandra, the same in ScyllaDB, and the archive.
const PLAIN: &str = "partition,id,interval,lastupdate,mtype,name,orgid,tags,unit";
const SCYLLA: &str = "partition,id,interval,lastupdate,metric,mtype,name,orgid,tags,unit";
const ARCHIVE: &str = "partition,id,archived_at,interval,lastupdate,mtype,name,orgid,tags,unit";
/// A line with this many names of columns is a header. In a row only two fields could be one.
const HEADER_NAMES: usize = 3;
const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];

/// Which field of a line holds each of [`COLUMNS`].
#[derive(Clone, Debug)]
pub(crate) struct Columns {
    places: [usize; 9],
    archived_at: Option<usize>,
    count: usize,
}

impl Columns {
    /// Names between commas. Unknown ones are passed over.
    pub(crate) fn parse(list: &str) -> Result<Self, String> {
        Self::named(&list.split(',').collect::<Vec<_>>())
    }

    fn named(names: &[impl AsRef<str>]) -> Result<Self, String> {
        let mut places = [0; 9];
        for (place, column) in places.iter_mut().zip(COLUMNS.split(", ")) {
            let mut found = (0..names.len()).filter(|&at| is_named(names[at].as_ref(), column));
            *place = match (found.next(), found.next()) {
                (Some(at), None) => at,
                (None, _) => return Err(format!("there is no column {column}")),
                _ => return Err(format!("there are two columns {column}")),
            };
        }
        let count = names
            .iter()
            .rposition(|name| !name.as_ref().trim().is_empty());
        let count = count.map_or(0, |last| last + 1);
        Ok(Self {
            places,
            archived_at: (names.iter()).position(|name| is_named(name.as_ref(), "archived_at")),
            count,
        })
    }

    /// Those of a file without a header, told from its first row.
    fn guess(fields: &[String]) -> Option<Self> {
        let is_id = |at: usize| fields[at].trim().parse::<MetricId>().is_ok();
        let is_number = |at: usize| fields[at].trim().parse::<i64>().is_ok();
        let names = match fields.len() {
            9.. if is_id(0) => COLUMNS,
            10.. if is_id(1) && is_number(4) => ARCHIVE,
            10.. if is_id(1) && is_number(7) => SCYLLA,
            9.. if is_id(1) => PLAIN,
            _ => return None,
        };
        Self::parse(names).ok()
    }
}

fn is_named(field: &str, column: &str) -> bool {
    field.trim().eq_ignore_ascii_case(column)
}

/// What a line holds.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Line {
    /// A row, and whether its id is the hash of its fields.
    Row(Row, bool),
    /// A header, or nothing.
    Blank,
    Bad(String),
    /// No later line can be read either.
    BadHeader(String),
}

/// Takes the lines of one file in order.
pub(crate) struct Parser {
    columns: Option<Columns>,
    separator: Option<char>,
}

impl Parser {
    /// A header outranks `columns`.
    pub(crate) fn new(columns: Option<Columns>) -> Self {
        let separator = None;
        Self { columns, separator }
    }

    pub(crate) fn parse(&mut self, line: &str) -> Line {
        if is_filler(line) {
            return Line::Blank;
        }
        let known = (self.separator.zip(self.columns.as_ref()))
            .map(|(separator, columns)| read(line, separator, columns));
        if let Some(row @ Line::Row(..)) = known {
            return row;
        }
        for separator in SEPARATORS {
            let fields = fields::split(line, separator, Backslashes::EscapedTwice);
            let fields = fields.unwrap_or_default();
            let has = |column: &&str| fields.iter().any(|field| is_named(field, column));
            // Files that were joined have a header each.
            if COLUMNS.split(", ").filter(has).count() >= HEADER_NAMES {
                match Columns::named(&fields) {
                    Ok(columns) => {
                        (self.columns, self.separator) = (Some(columns), Some(separator))
                    }
                    Err(cause) => return Line::BadHeader(cause),
                }
                return Line::Blank;
            }
            if known.is_none()
                && fields.len() >= 9
                && let Some(columns) = self.columns.clone().or_else(|| Columns::guess(&fields))
            {
                let row = read(line, separator, &columns);
                if let Line::Row(..) = row {
                    (self.columns, self.separator) = (Some(columns), Some(separator));
                }
                return row;
            }
        }
        known.unwrap_or_else(|| {
            let line = excerpt(line);
            Line::Bad(format!(
                "{line} is neither a header nor a row of metric_idx"
            ))
        })
    }
}

/// Empty rows, a spreadsheet's hint, and the frame around the result of a `SELECT`.
fn is_filler(line: &str) -> bool {
    let line = line.trim();
    line.chars()
        .all(|c| " \"-+".contains(c) || SEPARATORS.contains(&c))
        || line.len() == 5 && line.starts_with("sep=")
        || line.starts_with('(') && line.ends_with(" rows)")
}

fn read(line: &str, separator: char, columns: &Columns) -> Line {
    use Backslashes::{EscapedOnce, EscapedTwice, Plain};
    let meanings: &[_] = match line.contains('\\') {
        true => &[EscapedTwice, EscapedOnce, Plain],
        false => &[Plain],
    };
    let mut first = None;
    for &backslashes in meanings {
        for trims in [true, false] {
            let row = fields::split(line, separator, backslashes)
                .and_then(|fields| row_of(&fields, columns, backslashes, trims));
            match row {
                Ok(row) if row.has_own_id() => return Line::Row(row, true),
                Ok(row) => first.get_or_insert(Line::Row(row, false)),
                Err(cause) => first.get_or_insert(Line::Bad(cause)),
            };
        }
    }
    first.unwrap_or(Line::Blank)
}

fn row_of(
    fields: &[String],
    columns: &Columns,
    backslashes: Backslashes,
    trims: bool,
) -> Result<Row, String> {
    let extra = fields.get(columns.count..);
    if !extra.is_some_and(|extra| extra.iter().all(|field| field.trim().is_empty())) {
        let (found, expected) = (fields.len(), columns.count);
        return Err(format!("expected {expected} fields, found {found}"));
    }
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
    ] = columns.places.map(|place| fields[place].as_str());
    let text = |field: &str| {
        let field = if trims { field.trim() } else { field };
        fields::text(field, backslashes).into_owned()
    };
    let number = |column: &str, field: &str| {
        // A spreadsheet may add decimals, which loses nothing, or an exponent, which drops digits.
        let parts = field.trim().split_once('.');
        let parts = parts.filter(|(_, decimals)| decimals.bytes().all(|digit| digit == b'0'));
        let whole = parts.map_or(field.trim(), |(whole, _)| whole);
        whole.parse::<i32>().map_err(|_| {
            let field = excerpt(field);
            format!("{column} is {field}, not a whole number of 32 bits in plain digits")
        })
    };
    Ok(Row {
        id: id.trim().into(),
        org: number("orgid", org)?.into(),
        partition: number("partition", partition)?,
        name: text(name),
        interval: number("interval", interval)?.into(),
        unit: text(unit),
        mtype: mtype.trim().into(),
        tags: fields::set(tags, backslashes)?,
        last_update: number("lastupdate", last_update)?.into(),
        archived_at: (columns.archived_at)
            .map(|place| number("archived_at", &fields[place]).map(Into::into))
            .transpose()?,
    })
}
