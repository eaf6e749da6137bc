//! Reads settings, rules, secrets and other small files whole, however they were saved.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::str::FromStr;

use encoding_rs::{Encoding, UTF_8};

use super::decode::{Source, decode};
use super::text_lines::without_marks;
use crate::{Error, Result};

const MAX_BYTES: u64 = 16 << 20;

/// The text of `source`, of at most `max_bytes`, with LF between its lines. It is UTF-8 but for
/// bytes in a legacy code page.
pub(crate) fn plain_bytes(source: Source<'_>, max_bytes: u64) -> io::Result<Vec<u8>> {
    let mut saved = Vec::new();
    let text = decode(source, None)?.text;
    if text.take(max_bytes + 1).read_to_end(&mut saved)? as u64 > max_bytes {
        let message = format!("it is longer than the limit of {} MiB", max_bytes >> 20);
        return Err(io::Error::other(message));
    }
    let mut plain = Vec::with_capacity(saved.len() + 1);
    let is_return = |byte: &u8| *byte == b'\r';
    for line in lines(&saved) {
        for line in line.strip_suffix(b"\r").unwrap_or(line).split(is_return) {
            plain.extend(without_marks(line));
            plain.push(b'\n');
        }
    }
    plain.pop();
    Ok(plain)
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| byte == b'\n')
}

/// The [`plain_bytes`] of a file.
pub(in crate::syntax) fn read_plain(path: &Path) -> Result<Vec<u8>> {
    let read = File::open(path).and_then(|file| plain_bytes(Box::new(file), MAX_BYTES));
    read.map_err(|cause| Error::io("read", path, &cause))
}

/// The text of a file. `code_page` applies only if more than its comments fails to be UTF-8, so
/// one flag serves files that were saved in different ways.
pub(crate) fn read_text(path: &Path, code_page: Option<&'static Encoding>) -> Result<String> {
    text_in(&read_plain(path)?, code_page).map_err(|fault| placed(path, fault))
}

/// The number of a line, and what is wrong with it.
type Fault = (usize, String);

fn placed(path: &Path, (number, cause): Fault) -> Error {
    Error::invalid(format!("{}:{number}: {cause}", path.display()))
}

pub(crate) fn text_in(plain: &[u8], code_page: Option<&'static Encoding>) -> Result<String, Fault> {
    let is_legacy = |line| str::from_utf8(before_comment(line)).is_err();
    let Some(first_legacy) = lines(plain).position(is_legacy) else {
        return Ok(String::from_utf8_lossy(plain).into_owned());
    };
    // UTF-16 has been decoded by now, and what is left of it here is damage.
    let Some(code_page) = code_page.filter(|&own| own != UTF_8 && own.is_ascii_compatible()) else {
        let cause =
            "the line is not UTF-8; name the file's code page, as in --encoding windows-1252";
        return Err((first_legacy + 1, cause.into()));
    };
    let decoded = lines(plain).zip(1..).map(|(line, number)| {
        let text = code_page.decode_without_bom_handling_and_without_replacement(line);
        let cause = || format!("the line is not valid {}; see --encoding", code_page.name());
        text.ok_or_else(|| (number, cause()))
    });
    Ok(decoded.collect::<Result<Vec<_>, _>>()?.join("\n"))
}

/// Parses the [text](read_text) of a file.
pub(crate) fn parse_file<T: FromStr<Err = Error>>(
    path: &Path,
    code_page: Option<&'static Encoding>,
) -> Result<T> {
    let parsed = read_text(path, code_page)?.parse();
    parsed.map_err(|error| Error::invalid(format!("{}: {error}", path.display())))
}

/// A file's lines, trimmed, without blank ones and comments. A secret may itself start with `#`,
/// so a comment has a space after that.
///
/// No code page applies: whoever presents the secret might send its bytes in either encoding.
pub(crate) fn read_secret(path: &Path) -> Result<String> {
    secret_in(&read_plain(path)?).map_err(|fault| placed(path, fault))
}

pub(crate) fn secret_in(plain: &[u8]) -> Result<String, Fault> {
    let mut kept = Vec::new();
    for (line, number) in lines(plain).map(<[u8]>::trim_ascii).zip(1..) {
        if matches!(line, [] | [b'#'] | [b'#', b' ' | b'\t', ..]) {
            continue;
        }
        // The error does not show the byte, which is part of the secret.
        let cause = "the line is not UTF-8, as a secret must be; convert the file from its code \
                     page, as with `iconv -f windows-1252 -t utf-8`";
        let line = str::from_utf8(line).map_err(|_| (number, cause.into()))?;
        kept.push(line.trim());
    }
    Ok(kept.join("\n"))
}

/// A comment is a line that starts with `;`, or runs from a `#` that starts a word outside quotes.
fn before_comment(line: &[u8]) -> &[u8] {
    if line.trim_ascii_start().starts_with(b";") {
        return &[];
    }
    let (mut quote, mut bytes) = (None, line.iter().enumerate());
    while let Some((at, &byte)) = bytes.next() {
        match (quote, byte) {
            (None, b'#') if line[..at].last().is_none_or(u8::is_ascii_whitespace) => {
                return &line[..at];
            }
            (None, b'"' | b'\'') => quote = Some(byte),
            (Some(b'"'), b'\\') => _ = bytes.next(),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
    }
    line
}

#[cfg(test)]
mod tests {
    use super::super::tests::ways_to_save;
    use super::*;

    fn read<T>(bytes: impl AsRef<[u8]>, read: fn(&Path) -> Result<T>) -> Result<T, String> {
        let folder = tempfile::TempDir::new().unwrap();
        let path = folder.path().join("my файл.TXT");
        std::fs::write(&path, bytes).unwrap();
        read(&path).map_err(|error| error.to_string())
    }

    fn utf8(path: &Path) -> Result<String> {
        read_text(path, None)
    }

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let text = "# note\nname = \"é😀\"\n[more]\n";
        for bytes in ways_to_save(text) {
            let found = read(&bytes, utf8).unwrap();
            let lines = found.lines().map(str::trim).filter(|line| !line.is_empty());
            assert!(lines.eq(text.lines()), "{found:?}");
        }
    }

    /// Such a byte once became U+FFFD, in a pattern or a password too.
    #[test]
    fn a_code_page_passes_only_in_comments() {
        let comments = b"# caf\xe9\n ; caf\xe9\na = \"it's\" # caf\xe9\nb = 'C:\\' #\xe9\n";
        assert_eq!(read(comments, utf8).unwrap().lines().count(), 4);
        for line in [
            &b"pattern = ^caf\xe9"[..],
            b"pattern = a;b=\xe9",
            b"pattern = a#\xe9",
            b"a = \"b #\xe9\"",
            b"a = \"\\\" #\xe9\"",
        ] {
            let error = read([b"\r\n", line].concat(), utf8).unwrap_err();
            assert!(error.contains("TXT:2: the line is not UTF-8"), "{error}");
        }
    }

    #[test]
    fn a_named_code_page_reads_only_the_files_that_need_it() {
        let western = |path: &Path| read_text(path, Some(encoding_rs::WINDOWS_1252));
        assert_eq!(read(b"a = caf\xe9\r\n", western).unwrap(), "a = café\n");
        for bytes in ways_to_save("a = café\n") {
            assert_eq!(read(bytes, western).unwrap().trim(), "a = café");
        }
        // The second byte of this letter is a backslash in ASCII.
        let japanese = |path: &Path| read_text(path, Some(encoding_rs::SHIFT_JIS));
        assert_eq!(read(b"a = \"\x95\x5c\"", japanese).unwrap(), "a = \"表\"");
        let error = read(b"\x95\x5c\na = \x95", japanese).unwrap_err();
        assert!(
            error.contains(":2: the line is not valid Shift_JIS"),
            "{error}"
        );
        let error = read(b"caf\xe9", utf8).unwrap_err();
        assert!(error.ends_with("--encoding windows-1252"), "{error}");
    }

    #[test]
    fn a_secret_is_what_is_left_without_comments_and_spaces() {
        for bytes in ways_to_save("# for agents\n#\n#é secret\n") {
            assert_eq!(read(bytes, read_secret).unwrap(), "#é secret");
        }
        assert_eq!(read(b"# caf\xe9\ra \r\nb", read_secret).unwrap(), "a\nb");
        assert_eq!(read("# put it here\n", read_secret).unwrap(), "");
        let error = read(b"caf\xe9", read_secret).unwrap_err();
        assert!(error.contains(":1: the line is not UTF-8"), "{error}");
    }

    #[test]
    fn the_limit_is_exact_and_counts_unpacked_bytes() {
        let packed = |len| zstd::encode_all(io::repeat(b' ').take(len), 1).unwrap();
        let text = plain_bytes(Box::new(&packed(1 << 20)[..]), 1 << 20).unwrap();
        assert_eq!(text.len(), 1 << 20);
        let error = read(packed(MAX_BYTES + 1), utf8).unwrap_err();
        assert!(error.contains("the limit of 16 MiB"), "{error}");
    }
}
