//! Which characters of stored text must not reach a terminal as they are.

/// Whether `character` can drive a terminal, reorder or break a line, or hide in it. Joiners are
/// not among them, as some scripts and emoji need those.
#[inline]
pub fn is_unprintable(character: char) -> bool {
    character.is_control()
        || matches!(
            character,
            '\u{61c}'
                | '\u{200b}'
                | '\u{200e}'..='\u{200f}'
                | '\u{2028}'..='\u{202e}'
                | '\u{2060}'..='\u{206f}'
                | '\u{feff}'
                | '\u{fff9}'..='\u{fffb}'
        )
}
