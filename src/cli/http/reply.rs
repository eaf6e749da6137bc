//! Reads the reply to an HTTP/1.0 request, which is not chunked and ends with its connection.

use std::io::{self, BufRead, Read};

/// The most of a head, and of a body that is read as text.
const MAX_BYTES: u64 = 1 << 20;

/// Returns the status, and leaves `reply` at the body.
pub(in crate::cli) fn read_head(reply: &mut impl BufRead) -> io::Result<u16> {
    let (mut reply, mut head) = (reply.take(MAX_BYTES), Vec::new());
    while !head.ends_with(b"\r\n\r\n") {
        match reply.read_until(b'\n', &mut head) {
            Ok(1..) if head.starts_with(b"HTTP/") => {}
            Err(why) if head.is_empty() || head.starts_with(b"HTTP/") => return Err(why),
            _ => return Err(not_http()),
        }
    }
    let head = String::from_utf8_lossy(&head);
    let code = (head.lines().next()).and_then(|line| line.split(' ').nth(1));
    let status = code.and_then(|code| code.parse().ok());
    (status.filter(|status| (100..600).contains(status))).ok_or_else(not_http)
}

pub(in crate::cli) fn read_text(body: impl Read) -> io::Result<String> {
    let mut bytes = Vec::new();
    if body.take(MAX_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_BYTES {
        let message = format!("the answer passes the limit of {} MiB", MAX_BYTES >> 20);
        return Err(io::Error::other(message));
    }
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

fn not_http() -> io::Error {
    io::Error::other("the answer is not HTTP; is this a port for peers, or for HTTPS?")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_status_needs_a_whole_head_and_no_reason() {
        let status = |reply: &str| read_head(&mut reply.as_bytes()).ok();
        assert_eq!(status("HTTP/1.0 202 Accepted\r\n\r\n"), Some(202));
        assert_eq!(status("HTTP/1.1 200\r\na: b\r\n\r\nbody"), Some(200));
        for bad in [
            "",
            "HTTP/1.0 200 OK\r\n",
            "HTTP/1.0 7\r\n\r\n",
            "SSH 200\r\n\r\n",
        ] {
            assert_eq!(status(bad), None, "{bad}");
        }
    }

    #[test]
    fn a_long_text_is_refused_and_not_cut_short() {
        let text = |len| read_text(io::repeat(b'a').take(len));
        assert_eq!(text(MAX_BYTES).unwrap().len(), 1 << 20);
        assert!(
            text(MAX_BYTES + 1)
                .unwrap_err()
                .to_string()
                .contains("1 MiB")
        );
    }
}
