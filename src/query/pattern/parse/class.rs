//! Character classes: in brackets, Perl's, POSIX's and Unicode's.

use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange};

use super::{MAX_SIZE, Node, Parsed, Parser, too_large, unicode};

impl Parser<'_> {
    /// Reads what follows `[`.
    pub(super) fn bracket_class(&mut self, start: usize) -> Parsed<Node> {
        let negated = self.eat("^");
        let first = self.at;
        let mut written = Vec::new();
        let mut named = ClassUnicode::empty();
        while self.at == first || !self.eat("]") {
            if let Some(class) = self.named_class()? {
                named.union(&class);
                continue;
            }
            let item = self.at;
            let low = self.class_char(start)?;
            let mut high = low;
            if let [b'-', next, ..] = self.rest().as_bytes()
                && *next != b']'
            {
                self.at += 1;
                high = self.class_char(start)?;
                if high < low {
                    return Err(self.error(item, "invalid character class range"));
                }
            }
            // A bound among the surrogates moves inwards to the nearest character.
            let low = char::from_u32(low).unwrap_or('\u{e000}');
            let high = char::from_u32(high).unwrap_or('\u{d7ff}');
            if low <= high {
                written.push(ClassUnicodeRange::new(low, high));
            }
        }
        let mut class = self.finish_class(ClassUnicode::new(written), false)?;
        class.union(&named);
        Ok(Node::Class(if negated {
            complement(&class)
        } else {
            class
        }))
    }

    fn class_char(&mut self, class_start: usize) -> Parsed<u32> {
        match self.next_char() {
            Some('\\') => self.char_escape(self.at - 1),
            Some(c) => Ok(u32::from(c)),
            None => Err(self.error(class_start, "missing closing bracket")),
        }
    }

    /// Within brackets, reads `[:alpha:]`, `\d`, `\pL` or the like if one is next.
    fn named_class(&mut self) -> Parsed<Option<ClassUnicode>> {
        let start = self.at;
        if self.eat("[:") {
            let rest = self.rest();
            if let Some((name, _)) = rest.split_once(":]") {
                self.at += name.len() + 2;
                let (name, negated) = strip_caret(name);
                let bounds = posix_bounds(name)
                    .ok_or_else(|| self.error(start, "unknown POSIX character class"))?;
                return self.finish_class(ascii_class(bounds), negated).map(Some);
            }
            // The search ran to the end, and may do so again for each `[:`.
            self.charge(rest.len() / 64)?;
        } else if self.eat("\\")
            && let Some(class) = self.class_escape(start)?
        {
            return Ok(Some(class));
        }
        self.at = start;
        Ok(None)
    }

    /// Reads what follows `\` if it names a class.
    pub(super) fn class_escape(&mut self, start: usize) -> Parsed<Option<ClassUnicode>> {
        let Some(letter) = self.peek() else {
            return Ok(None);
        };
        let negated = letter.is_ascii_uppercase();
        let bounds: &[u8] = match letter.to_ascii_lowercase() {
            b'd' => b"09",
            b's' => b"\t\n\x0c\r  ",
            b'w' => b"09AZ__az",
            b'p' => {
                self.at += 1;
                return self.unicode_class(start, negated).map(Some);
            }
            _ => return Ok(None),
        };
        self.at += 1;
        self.finish_class(ascii_class(bounds), negated).map(Some)
    }

    fn unicode_class(&mut self, start: usize, negated: bool) -> Parsed<ClassUnicode> {
        let rest = self.rest();
        let name = if self.eat("{") {
            let Some((name, _)) = self.rest().split_once('}') else {
                return Err(self.error(start, "missing closing brace"));
            };
            self.at += name.len() + 1;
            name
        } else {
            &rest[..self.next_char().map_or(0, char::len_utf8)]
        };
        let (name, caret) = strip_caret(name);
        let class = unicode::class(name)
            .ok_or_else(|| self.error(start, "unknown Unicode category or script"))?;
        self.finish_class(class, negated != caret)
    }

    /// All cases of `c`, if it has several and is not ASCII.
    pub(super) fn cases_outside_ascii(&mut self, c: char) -> Parsed<Option<Node>> {
        if c.is_ascii() {
            return Ok(None);
        }
        let alone = [ClassUnicodeRange::new(c, c)];
        let cases = self.finish_class(ClassUnicode::new(alone), false)?;
        Ok((cases.ranges() != alone).then_some(Node::Class(cases)))
    }

    /// Folds before negating, so that `(?i)\W` matches no case of a word character.
    fn finish_class(&mut self, mut class: ClassUnicode, negated: bool) -> Parsed<ClassUnicode> {
        self.charge(class.ranges().len())?;
        if self.flags.fold {
            // Folding visits every character of the class.
            self.charge(class.iter().map(ClassUnicodeRange::len).sum::<usize>() / 64)?;
            class.case_fold_simple();
        }
        Ok(if negated { complement(&class) } else { class })
    }

    fn charge(&mut self, work: usize) -> Parsed<()> {
        self.class_work += work;
        if self.class_work > MAX_SIZE {
            return Err(too_large(self.at));
        }
        Ok(())
    }
}

/// Subtracts instead of calling `negate`, which mistakes the surrogates between two ranges for a
/// gap and fills it with the characters on either side.
fn complement(class: &ClassUnicode) -> ClassUnicode {
    let mut rest = ClassUnicode::new([
        ClassUnicodeRange::new('\0', '\u{d7ff}'),
        ClassUnicodeRange::new('\u{e000}', char::MAX),
    ]);
    rest.difference(class);
    rest
}

fn strip_caret(name: &str) -> (&str, bool) {
    name.strip_prefix('^')
        .map_or((name, false), |name| (name, true))
}

/// `bounds` holds the first and last character of each range in turn.
fn ascii_class(bounds: &[u8]) -> ClassUnicode {
    let (pairs, _) = bounds.as_chunks();
    ClassUnicode::new(
        pairs
            .iter()
            .map(|&[low, high]| ClassUnicodeRange::new(low.into(), high.into())),
    )
}

fn posix_bounds(name: &str) -> Option<&'static [u8]> {
    Some(match name {
        "alnum" => b"09AZaz",
        "alpha" => b"AZaz",
        "ascii" => b"\0\x7f",
        "blank" => b"\t\t  ",
        "cntrl" => b"\0\x1f\x7f\x7f",
        "digit" => b"09",
        "graph" => b"!~",
        "lower" => b"az",
        "print" => b" ~",
        "punct" => b"!/:@[`{~",
        "space" => b"\t\r  ",
        "upper" => b"AZ",
        "word" => b"09AZ__az",
        "xdigit" => b"09AFaf",
        _ => return None,
    })
}
