//! Makes text safe for a terminal.

use std::borrow::Cow;

use super::is_unprintable;

/// Writes unprintable characters as `\u001b`, except for newlines and tabs. JSON stays valid and
/// keeps its meaning.
pub(crate) fn printable_lines(text: &str) -> Cow<'_, str> {
    let needs_escape = |c: char| is_unprintable(c) && c != '\n' && c != '\t';
    if !text.contains(needs_escape) {
        return text.into();
    }
    let mut escaped = String::new();
    for character in text.chars() {
        if needs_escape(character) {
            escaped += &format!("\\u{:04x}", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
    escaped.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_and_overrides_are_escaped_and_other_text_is_kept() {
        let escaped = printable_lines("a\x1b[2J\r\u{9b}\u{202e}\u{2066}\u{2028}z");
        assert_eq!(escaped, r"a\u001b[2J\u000d\u009b\u202e\u2066\u2028z");
        let kept = "é\n\tשלום می\u{200c}رود 👩\u{200d}💻";
        assert_eq!(printable_lines(kept), kept);
    }
}
