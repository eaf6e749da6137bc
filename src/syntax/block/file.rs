//! Files of blocks in JSON: one on each line, or a document of them.

use std::io;

use super::JsonBlock;
use crate::catalog::Block;
use crate::syntax::ingest::TextLines;
use crate::syntax::json_values::cause_of;

/// The most that one block may take, or one document of them.
pub(crate) const MAX_BYTES: usize = 100 << 20;
pub(crate) const TOO_LONG: &str = "it is longer than the limit of 100 MiB";
/// For an array, whose blocks are all in memory at once.
const MAX_OBJECTS: usize = 1 << 20;
const TOO_MANY: &str =
    "the array has more than the limit of 1048576 blocks, datasets and label sets";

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
    // Braces within strings count too.
    let mut braces = memchr::memchr_iter(b'{', text.as_bytes());
    if text.starts_with('[') && braces.nth(MAX_OBJECTS).is_some() {
        return found(Err((first, TOO_MANY.into())));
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

    /// A million empty datasets once took 333 MB before they were refused.
    #[test]
    fn parts_are_counted_before_they_take_memory() {
        let array = format!("[{}", "{},".repeat(MAX_OBJECTS + 1));
        assert_eq!(read(array.as_bytes()), [format!("1: {TOO_MANY}")]);
        // Each list is left open, so only a refusal on the way can name the limit.
        for (start, part, count, limit) in [
            ("", "{},", 100_001, "100000 datasets"),
            (r#"{"labels":["#, "{},", 500_001, "500000 label sets"),
            (
                r#"{"table_of_contents":["#,
                "0,",
                2_000_001,
                "2000000 labels and offsets",
            ),
            (r#"{"labels":[{"#, r#""":"","#, 4098, "4096 labels"),
        ] {
            let said = read(format!(r#"{{"datasets":[{start}{}"#, part.repeat(count)).as_bytes());
            assert!(said[0].ends_with(limit), "{said:?}");
        }
        let fullest = format!(r#","datasets":[{}{{}}]}}"#, "{},".repeat(99_999));
        assert_eq!(read(BLOCK.replace('}', &fullest).as_bytes()), ["é"]);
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
