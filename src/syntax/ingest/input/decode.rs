//! Undoes compression and character encoding, so that the parsers see only UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// A stream of bytes that a parsing thread can own.
pub(crate) type Source<'a> = Box<dyn Read + Send + 'a>;

const BUFFER_BYTES: usize = 64 << 10;
/// Enough to reach the signature in a tar header.
const SIGNATURE_BYTES: usize = 512;
/// A download is sometimes compressed twice; an archive that holds itself must still end.
const MAX_LAYERS: usize = 3;

/// Reads the value of `--encoding`.
pub(crate) fn parse_encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    // Python, iconv and the web spell the same code pages with other punctuation.
    [
        label.to_owned(),
        label.replace(['-', '_'], ""),
        label.replace('_', "-"),
    ]
    .iter()
    .find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()))
    .ok_or("known names include utf-8, utf-16le, windows-1252, iso-8859-2, shift_jis and gbk")
}

/// The text inside a source.
pub(super) struct Decoded<'a> {
    pub(super) text: Source<'a>,
    pub(super) encoding: &'static Encoding,
    pub(super) compression: Option<&'static str>,
}

/// A byte-order mark outranks `encoding`. Bytes that are wrong in the encoding come out as
/// invalid UTF-8, so that they spoil only their own line.
pub(super) fn decode<'a>(
    source: Source<'a>,
    encoding: Option<&'static Encoding>,
) -> io::Result<Decoded<'a>> {
    let (mut head, mut rest) = read_head(source);
    let mut compression = None;
    for layer in 1.. {
        let name = match head[..] {
            [0x1f, 0x8b, ..] => "gzip",
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => "zstd",
            _ => break,
        };
        if layer > MAX_LAYERS {
            let cause = format!("it is compressed more than the limit of {MAX_LAYERS} times");
            return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
        }
        let packed = BufReader::with_capacity(BUFFER_BYTES, Cursor::new(head).chain(rest));
        (head, rest) = read_head(match name {
            "gzip" => Box::new(flate2::bufread::MultiGzDecoder::new(packed)),
            _ => Box::new(zstd::Decoder::with_buffer(packed)?),
        });
        compression = Some(name);
    }
    if let Some(cause) = unreadable(&head) {
        return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
    }
    let (encoding, mark_bytes) = Encoding::for_bom(&head).unwrap_or_else(|| {
        (
            encoding.or_else(|| unmarked_utf16(&head)).unwrap_or(UTF_8),
            0,
        )
    });
    head.drain(..mark_bytes);
    let mut text: Source<'a> = Box::new(Cursor::new(head).chain(rest));
    if encoding != UTF_8 {
        text = Box::new(Transcoder {
            source: BufReader::with_capacity(BUFFER_BYTES, text),
            decoder: Some(encoding.new_decoder_without_bom_handling()),
            ready: Cursor::default(),
        });
    }
    Ok(Decoded {
        text,
        encoding,
        compression,
    })
}

/// Takes the first bytes. A failure is put off until those before it have been used.
fn read_head(mut source: Source<'_>) -> (Vec<u8>, Source<'_>) {
    let mut head = Vec::new();
    match (&mut source)
        .take(SIGNATURE_BYTES as u64)
        .read_to_end(&mut head)
    {
        Ok(SIGNATURE_BYTES) => (head, source),
        // A terminal would wait for a second end of input.
        Ok(_) => (head, Box::new(io::empty())),
        Err(error) => (head, Box::new(Failed(Some(error)))),
    }
}

struct Failed(Option<io::Error>);

impl Read for Failed {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.take().map_or(Ok(0), Err)
    }
}

/// Names the kinds of file that people are likely to offer and that no parser reads.
fn unreadable(head: &[u8]) -> Option<String> {
    let (kind, tool) = match head {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => ("UTF-32 text", "iconv -f UTF-32"),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => ("an xz archive", "xz -dc"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => ("a bzip2 archive", "bzip2 -dc"),
        [0x04, 0x22, 0x4d, 0x18, ..] => ("an lz4 archive", "lz4 -dc"),
        [b'P', b'K', 3, 4, ..] => ("a zip archive", "unzip -p"),
        _ if matches!(head.get(257..265), Some(b"ustar\x0000" | b"ustar  \0")) => {
            ("a tar archive", "tar -xOf")
        }
        _ => return None,
    };
    Some(format!("this is {kind}; pipe it in through `{tool}`"))
}

/// The syntax of every format is ASCII, which in UTF-16 makes every other byte zero.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let units = head.as_chunks::<2>().0;
    let mostly_ascii = |high: usize| {
        let ascii = units.iter().filter(|u| u[high] == 0 && u[1 - high] != 0);
        ascii.count() * 3 > units.len()
    };
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find_map(|(high, encoding)| mostly_ascii(high).then_some(encoding))
}

struct Transcoder<'a> {
    source: BufReader<Source<'a>>,
    /// Gone once the source has ended.
    decoder: Option<Decoder>,
    ready: Cursor<Vec<u8>>,
}

impl Read for Transcoder<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        /// Never part of valid UTF-8.
        const MALFORMED: u8 = 0xff;
        while self.ready.fill_buf()?.is_empty() {
            let Some(decoder) = &mut self.decoder else {
                break;
            };
            let input = self.source.fill_buf()?;
            let last = input.is_empty();
            // Small steps, because each malformed sequence ends one.
            let mut step = [0; 2048];
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(input, &mut step, last);
            self.source.consume(read);
            self.ready.set_position(0);
            let ready = self.ready.get_mut();
            ready.clear();
            ready.extend_from_slice(&step[..written]);
            match result {
                DecoderResult::Malformed(..) => ready.push(MALFORMED),
                DecoderResult::InputEmpty if last => self.decoder = None,
                DecoderResult::InputEmpty | DecoderResult::OutputFull => {}
            }
        }
        self.ready.read(out)
    }
}
