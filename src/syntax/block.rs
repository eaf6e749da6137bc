//! A block as one JSON object, with its strings in place, and files of such objects.

use std::io;

use serde::{Deserialize, Serialize};

use super::ingest::TextLines;
use super::json_values::{Labels, Text, cause_of};
use crate::catalog::{Block, Dataset, NewDataset};
use crate::{Result, TimeRange, Timestamp};

/// The most that one block may take, or one document of them.
pub(crate) const MAX_BYTES: usize = 100 << 20;
pub(crate) const TOO_LONG: &str = "it is longer than the limit of 100 MiB";
const MAX_OBJECTS: usize = 1 << 20;
const TOO_MANY: &str = "it has more than the limit of 1048576 blocks, datasets and label sets";

/// An empty dataset takes three bytes of text and hundreds of memory, so objects are counted
/// before they are parsed. Braces within strings count too.
pub(super) fn check_objects(text: &str) -> Result<(), &'static str> {
    let mut braces = memchr::memchr_iter(b'{', text.as_bytes());
    match text.len() > 2 * MAX_OBJECTS && braces.nth(MAX_OBJECTS).is_some() {
        true => Err(TOO_MANY),
        false => Ok(()),
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a block")]
pub(crate) struct JsonBlock<'a> {
    #[serde(borrow)]
    id: Text<'a>,
    #[serde(default)]
    tenant: Text<'a>,
    #[serde(default)]
    shard: u32,
    #[serde(default)]
    level: u32,
    min_time: Timestamp,
    max_time: Timestamp,
    #[serde(default)]
    created_by: Text<'a>,
    #[serde(default)]
    size: u64,
    #[serde(default)]
    metadata_offset: u64,
    format_version: Option<u32>,
    #[serde(default)]
    datasets: Vec<JsonDataset<'a>>,
}

/// Its tenant and times are the block's, unless it has its own.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a dataset")]
struct JsonDataset<'a> {
    #[serde(borrow)]
    tenant: Option<Text<'a>>,
    #[serde(default)]
    name: Text<'a>,
    min_time: Option<Timestamp>,
    max_time: Option<Timestamp>,
    #[serde(default)]
    size: u64,
    #[serde(default)]
    format: u32,
    #[serde(default)]
    table_of_contents: Vec<u64>,
    #[serde(default)]
    labels: Vec<Labels<'a>>,
}

impl<'a> JsonBlock<'a> {
    pub(crate) fn of(block: &'a Block) -> Self {
        Self {
            id: block.id().into(),
            tenant: block.tenant().into(),
            shard: block.shard(),
            level: block.level(),
            min_time: block.time().start(),
            max_time: block.time().end(),
            created_by: block.created_by().into(),
            size: block.size(),
            metadata_offset: block.metadata_offset(),
            format_version: Some(block.format_version()),
            datasets: block.datasets().map(JsonDataset::of).collect(),
        }
    }

    pub(super) fn build(self) -> Result<Block> {
        let mut block = Block::builder(&self.id.0, TimeRange::new(self.min_time, self.max_time))
            .tenant(&self.tenant.0)
            .shard(self.shard)
            .level(self.level)
            .created_by(&self.created_by.0)
            .size(self.size)
            .metadata_offset(self.metadata_offset);
        if let Some(version) = self.format_version {
            block = block.format_version(version);
        }
        for own in self.datasets {
            let tenant = own.tenant.as_ref().unwrap_or(&self.tenant);
            let start = own.min_time.unwrap_or(self.min_time);
            let time = TimeRange::new(start, own.max_time.unwrap_or(self.max_time));
            let dataset = NewDataset::new(&tenant.0, &own.name.0, time)
                .table_of_contents(own.table_of_contents)
                .size(own.size)
                .format(own.format);
            block = block.dataset(own.labels.into_iter().fold(dataset, |dataset, set| {
                dataset.label_set(set.0.into_iter().map(|(name, value)| (name.0, value.0)))
            }));
        }
        block.build()
    }
}

impl<'a> JsonDataset<'a> {
    fn of(dataset: Dataset<'a>) -> Self {
        Self {
            tenant: Some(dataset.tenant().into()),
            name: dataset.name().into(),
            min_time: Some(dataset.time().start()),
            max_time: Some(dataset.time().end()),
            size: dataset.size(),
            format: dataset.format(),
            table_of_contents: dataset.table_of_contents().into(),
            labels: dataset.label_sets().map(Labels::from_iter).collect(),
        }
    }
}

/// A block, or the number of a line and what is wrong there.
pub(crate) type Found = Result<Block, (u64, String)>;

/// Reads a block on each line, and skips comments. From a line that opens an array, or only opens
/// an object, the rest is one document. It stops if `found` fails.
pub(crate) fn read_blocks<E>(
    lines: TextLines<'_>,
    mut found: impl FnMut(Found) -> Result<(), E>,
) -> Result<io::Result<()>, E> {
    let mut lines = lines.with_limit(MAX_BYTES, TOO_LONG);
    let mut document = None::<(u64, String)>;
    loop {
        let number = lines.number + 1;
        let line = match lines.read() {
            Ok(Some(Ok(line))) => line.trim_ascii(),
            Ok(Some(Err(cause))) => {
                found(Err((number, cause.into())))?;
                // Without this line, a document might hold other blocks than were meant.
                match document {
                    Some(_) => return Ok(Ok(())),
                    None => continue,
                }
            }
            Ok(None) => break,
            Err(cause) => return Ok(Err(cause)),
        };
        let is_comment = line.starts_with('#') || line.starts_with("//");
        let line = if is_comment { "" } else { line };
        match &mut document {
            Some((first, text)) if text.len() + line.len() >= MAX_BYTES => {
                return found(Err((*first, TOO_LONG.into()))).map(Ok);
            }
            Some((_, text)) => text.extend(["\n", line]),
            None if line == "{" || line.starts_with('[') => document = Some((number, line.into())),
            None => read_values(line, number, &mut found)?,
        }
    }
    if let Some((first, text)) = document {
        read_values(&text, first, &mut found)?;
    }
    Ok(Ok(()))
}

/// Reads an array of blocks, or one block after another, from a text that starts at line `first`.
fn read_values<E>(
    text: &str,
    first: u64,
    found: &mut impl FnMut(Found) -> Result<(), E>,
) -> Result<(), E> {
    if let Err(cause) = check_objects(text) {
        return found(Err((first, cause.into())));
    }
    let mut pass_on = |value: serde_json::Result<JsonBlock<'_>>| {
        found(match value {
            Ok(block) => block.build().map_err(|cause| (first, cause.to_string())),
            Err(error) => Err((first + error.line().max(1) as u64 - 1, cause_of(&error))),
        })
    };
    if !text.starts_with('[') {
        let values = serde_json::Deserializer::from_str(text);
        return values.into_iter().try_for_each(pass_on);
    }
    match serde_json::from_str::<Vec<JsonBlock>>(text) {
        Ok(blocks) => blocks.into_iter().map(Ok).try_for_each(pass_on),
        Err(error) => pass_on(Err(error)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::syntax::ingest::ways_to_save;

    const BLOCK: &str =
        r#"{"id":"01KJKZPXQ80000000000000001","tenant":"é","min_time":1,"max_time":2}"#;

    /// Each block's tenant, or each fault.
    fn read(bytes: &[u8]) -> Vec<String> {
        let (lines, mut all) = (TextLines::open(Box::new(bytes), None).unwrap(), Vec::new());
        let read = read_blocks(lines, |found| {
            all.push(match found {
                Ok(block) => block.tenant().into(),
                Err((line, cause)) => format!("{line}: {cause}"),
            });
            Ok::<_, ()>(())
        });
        read.unwrap().unwrap();
        all
    }

    #[test]
    fn every_way_of_saving_gives_the_same_blocks() {
        let spread = BLOCK.replace('{', "{\n").replace(',', ",\n# note\n");
        for text in [
            format!("# note\n{BLOCK}\n// note\n{BLOCK}\n"),
            format!("{spread}\n{spread}\n"),
            format!("[{BLOCK},\n{spread}]\n"),
        ] {
            for bytes in ways_to_save(&text) {
                assert_eq!(read(&bytes), ["é", "é"], "{bytes:?}");
            }
        }
    }

    #[test]
    fn a_fault_is_placed_and_only_a_document_ends_at_it() {
        let legacy = read(&[b"# caf\xe9\n\"\xe9\"\n", BLOCK.as_bytes()].concat());
        assert!(legacy[0].starts_with("2: ") && legacy[0].contains("--encoding"));
        assert_eq!(legacy[1..], ["é"]);
        let spread = read(format!("\n[\n{BLOCK},\n{{\"id\":7}},\n{BLOCK}]").as_bytes());
        assert_eq!(spread, ["4: invalid type: integer `7`, expected a string"]);
        let nested = read(format!("{}\n{BLOCK}", "{\"id\":".repeat(100_000)).as_bytes());
        assert_eq!(nested, ["1: invalid type: map, expected a string", "é"]);
    }

    #[test]
    fn objects_are_counted_before_they_take_memory() {
        assert_eq!(check_objects(&"{},".repeat(MAX_OBJECTS)), Ok(()));
        let lines = format!("{}\n{BLOCK}", "{},".repeat(MAX_OBJECTS + 1));
        let refusal = format!("1: {TOO_MANY}");
        assert_eq!(read(lines.as_bytes()), [refusal.as_str(), "é"]);
    }

    #[test]
    fn a_line_or_a_document_may_take_up_to_the_limit() {
        let padded = |bytes: usize| " ".repeat(bytes - BLOCK.len()) + BLOCK;
        let lines = [padded(MAX_BYTES + 1), padded(MAX_BYTES)].join("\n");
        assert_eq!(read(lines.as_bytes()), [&format!("1: {TOO_LONG}"), "é"]);
        let document = format!("[\n{}", "x".repeat(MAX_BYTES - 1));
        assert_eq!(read(document.as_bytes()), [format!("1: {TOO_LONG}")]);
    }
}
