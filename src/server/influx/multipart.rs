//! The fields of a `multipart/form-data` body, which is how `curl -F q=@file` sends a query.

use memchr::memmem;

/// Each field's name and content, or `None` if the body is malformed.
pub(super) fn fields<'a>(content_type: &str, body: &'a [u8]) -> Option<Vec<(&'a str, &'a str)>> {
    let delimiter = format!("\r\n--{}", parameter(content_type, "boundary")?);
    // The first delimiter may open the body, with no line before it to end.
    let first = &delimiter.as_bytes()[2..];
    let mut rest = &body[memmem::find(body, first)? + first.len()..];
    let (finder, mut fields) = (memmem::Finder::new(&delimiter), Vec::new());
    while !rest.starts_with(b"--") {
        let end = finder.find(rest)?;
        let (head, content) = str::from_utf8(&rest[..end]).ok()?.split_once("\r\n\r\n")?;
        let mut headers = head.lines().filter_map(|line| line.split_once(':'));
        let (_, disposition) =
            headers.find(|(name, _)| name.eq_ignore_ascii_case("content-disposition"))?;
        fields.push((parameter(disposition, "name")?, content));
        rest = &rest[end + delimiter.len()..];
    }
    Some(fields)
}

fn parameter<'a>(header: &'a str, wanted: &str) -> Option<&'a str> {
    let mut parameters = header.split(';').filter_map(|part| part.split_once('='));
    let (_, value) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case(wanted))?;
    Some(value.trim().trim_matches('"'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_body_gives_fields() {
        let content_type = r#"multipart/form-data; boundary="x""#;
        let body = b"--x\r\nContent-Disposition: form-data; filename=\"f\"; name=\"q\"\r\n\
            Content-Type: text/plain\r\n\r\nSHOW\r\n\r\nSERIES --x\r\n\
            --x\r\ncontent-disposition: form-data; name=db\r\n\r\n\r\n--x--";
        let expected = vec![("q", "SHOW\r\n\r\nSERIES --x"), ("db", "")];
        assert_eq!(fields(content_type, body), Some(expected));
        assert_eq!(fields("multipart/form-data", body), None);
        for length in 0..body.len() {
            assert_eq!(fields(content_type, &body[..length]), None, "{length}");
        }
    }
}
