//! The command's targets of `tools/fuzz`. They open no socket.

use std::io::BufReader;

use super::http::reply::{read_head, read_text};

/// A server's reply. It reads the same if it arrives a byte at a time.
pub(crate) fn http_reply(input: &[u8]) -> bool {
    let read = |piece_bytes| {
        let mut reply = BufReader::with_capacity(piece_bytes, input);
        read_head(&mut reply).ok().zip(read_text(reply).ok())
    };
    let whole = read(8192);
    assert_eq!(whole, read(1));
    whole.is_some()
}
