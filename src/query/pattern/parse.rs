//! Parses Go's RE2 syntax, accepting and refusing what Go's `regexp` package does.

mod class;
mod unicode;

use regex_syntax::hir::Look;

use super::PatternError;
use super::tree::{Node, Tree};

pub(super) const MAX_BYTES: usize = 1 << 20;
const MAX_NESTING: usize = 100;
/// Go's limit on a repeat count, and on the product of nested ones.
const MAX_REPEAT: u32 = 1000;
/// The limit on [`Node::size`] for a regex that may be compiled, and on the work of building
/// its classes.
pub(super) const MAX_SIZE: usize = 250_000;

type Parsed<T> = Result<T, PatternError>;

pub(super) fn parse(source: &str, dot_matches_newline: bool) -> Parsed<Tree> {
    if source.len() > MAX_BYTES {
        let message = format!("longer than the limit of {MAX_BYTES} bytes");
        return Err(PatternError::limit(0, message));
    }
    let mut parser = Parser {
        source,
        at: 0,
        flags: Flags {
            fold: false,
            multi_line: false,
            dot_matches_newline,
        },
        text: String::with_capacity(source.len()),
        stack: Vec::with_capacity(8),
        class_work: 0,
    };
    let root = parser.alternation(0)?;
    if parser.eat(")") {
        return Err(parser.error(parser.at - 1, "unexpected closing parenthesis"));
    }
    Ok(Tree {
        root,
        text: parser.text,
        class_work: parser.class_work,
    })
}

pub(super) fn too_large(offset: usize) -> PatternError {
    let message = format!(
        "larger than the limit of {MAX_SIZE} characters and class ranges, with repeats written out"
    );
    PatternError::limit(offset, message)
}

fn too_deep(offset: usize) -> PatternError {
    let message = format!("nested deeper than the limit of {MAX_NESTING} levels");
    PatternError::limit(offset, message)
}

/// The length of the leading bytes of `text` that stand for themselves.
#[inline]
pub(super) fn plain_len(text: &str) -> usize {
    const SPECIAL: [bool; 256] = {
        let mut table = [false; 256];
        let mut bytes: &[u8] = br"\.+*?()|[{^$";
        while let [byte, rest @ ..] = bytes {
            table[*byte as usize] = true;
            bytes = rest;
        }
        table
    };
    let special = |byte: &u8| SPECIAL[usize::from(*byte)];
    let (words, _) = text.as_bytes().as_chunks::<8>();
    let is_plain = |word: &&[u8; 8]| !word.iter().fold(false, |any, byte| any | special(byte));
    let skipped = 8 * words.iter().take_while(is_plain).count();
    let rest = &text.as_bytes()[skipped..];
    skipped + rest.iter().position(special).unwrap_or(rest.len())
}

#[derive(Clone, Copy)]
struct Flags {
    fold: bool,
    multi_line: bool,
    dot_matches_newline: bool,
}

struct Parser<'a> {
    source: &'a str,
    at: usize,
    flags: Flags,
    text: String,
    /// The finished branches and items of every open group.
    stack: Vec<Node>,
    class_work: usize,
}

/// The branch being read.
struct Branch {
    /// Where its items start on the stack.
    base: usize,
    /// Whether its last item is a run of characters, of which a repeat takes only the last.
    ends_in_text: bool,
}

impl<'a> Parser<'a> {
    fn rest(&self) -> &'a str {
        &self.source[self.at..]
    }

    fn peek(&self) -> Option<u8> {
        self.source.as_bytes().get(self.at).copied()
    }

    fn next_char(&mut self) -> Option<char> {
        let c = self.rest().chars().next()?;
        self.at += c.len_utf8();
        Some(c)
    }

    #[inline]
    fn eat(&mut self, expected: &str) -> bool {
        let found = self.source.as_bytes()[self.at..].starts_with(expected.as_bytes());
        if found {
            self.at += expected.len();
        }
        found
    }

    /// Blames what was read since `start`.
    fn error(&self, start: usize, cause: &str) -> PatternError {
        PatternError::syntax(start, cause, &self.source[start..self.at])
    }

    /// Reads up to a closing parenthesis or the end.
    fn alternation(&mut self, depth: usize) -> Parsed<Node> {
        let base = self.stack.len();
        loop {
            let branch = self.branch(depth)?;
            self.stack.push(branch);
            if !self.eat("|") {
                return Ok(self.collect(base, Node::Alternate));
            }
        }
    }

    fn collect(&mut self, base: usize, group: fn(Vec<Node>) -> Node) -> Node {
        match self.stack.len() - base {
            0 => Node::Empty,
            1 => self.stack.pop().unwrap_or(Node::Empty),
            _ => group(self.stack.drain(base..).collect()),
        }
    }

    fn branch(&mut self, depth: usize) -> Parsed<Node> {
        let mut branch = Branch {
            base: self.stack.len(),
            ends_in_text: false,
        };
        let mut last_repeat = None;
        while let Some(byte) = self.peek().filter(|byte| !matches!(byte, b'|' | b')')) {
            let start = self.at;
            if let Some((min, max)) = self.repeat_operator(byte)? {
                if let Some(previous) = last_repeat.replace(start) {
                    return Err(self.error(previous, "invalid nested repetition operator"));
                }
                self.repeat_last(&mut branch, start, min, max)?;
                continue;
            }
            last_repeat = None;
            self.at += 1;
            let Flags {
                multi_line,
                dot_matches_newline: newline,
                ..
            } = self.flags;
            let item = match byte {
                b'(' => self.group(start, depth)?,
                b'[' => Some(self.bracket_class(start)?),
                b'\\' => self.escape(&mut branch, start)?,
                b'.' => Some(Node::AnyChar { newline }),
                b'^' if multi_line => Some(Node::Look(Look::StartLF)),
                b'$' if multi_line => Some(Node::Look(Look::EndLF)),
                b'^' => Some(Node::Look(Look::Start)),
                b'$' => Some(Node::Look(Look::End)),
                _ => {
                    // A brace that opens no repeat count is text.
                    self.at = start + plain_len(&self.source[start..]).max(1);
                    self.push_text(&mut branch, &self.source[start..self.at])?;
                    None
                }
            };
            if let Some(item) = item {
                self.stack.push(item);
                branch.ends_in_text = false;
            }
        }
        Ok(self.collect(branch.base, Node::Concat))
    }

    fn push_text(&mut self, branch: &mut Branch, text: &str) -> Parsed<()> {
        if !self.flags.fold || text.is_ascii() {
            self.push_literal(branch, text);
            return Ok(());
        }
        for c in text.chars() {
            if let Some(cases) = self.cases_outside_ascii(c)? {
                self.stack.push(cases);
                branch.ends_in_text = false;
            } else {
                self.push_literal(branch, c.encode_utf8(&mut [0; 4]));
            }
        }
        Ok(())
    }

    fn push_literal(&mut self, branch: &mut Branch, text: &str) {
        if text.is_empty() {
            return;
        }
        let start = self.text.len();
        self.text.push_str(text);
        let end = self.text.len();
        match self.stack.last_mut() {
            Some(Node::Literal { span, fold })
                if branch.ends_in_text && *fold == self.flags.fold =>
            {
                span.end = end;
            }
            _ => self.stack.push(Node::Literal {
                span: start..end,
                fold: self.flags.fold,
            }),
        }
        branch.ends_in_text = true;
    }

    /// Reads `*`, `+`, `?` or a count in braces, and any `?` that makes it lazy.
    fn repeat_operator(&mut self, byte: u8) -> Parsed<Option<(u32, Option<u32>)>> {
        let start = self.at;
        let (min, max, len) = match byte {
            b'*' => (0, None, 1),
            b'+' => (1, None, 1),
            b'?' => (0, Some(1), 1),
            b'{' => match repeat_counts(self.rest()) {
                Some(counts) => counts,
                None => return Ok(None),
            },
            _ => return Ok(None),
        };
        self.at += len;
        if max.is_some_and(|max| min > max) {
            return Err(self.error(start, "invalid repeat count"));
        }
        if max.unwrap_or(min) > MAX_REPEAT {
            return Err(self.error(start, &format!("invalid repeat count, over {MAX_REPEAT}")));
        }
        self.eat("?");
        Ok(Some((min, max)))
    }

    fn repeat_last(
        &mut self,
        branch: &mut Branch,
        start: usize,
        min: u32,
        max: Option<u32>,
    ) -> Parsed<()> {
        let has_item = self.stack.len() > branch.base;
        let Some(mut node) = self.stack.pop().filter(|_| has_item) else {
            return Err(self.error(start, "missing argument to repetition operator"));
        };
        if std::mem::take(&mut branch.ends_in_text)
            && let Node::Literal { span, fold } = &mut node
            && let Some((last @ 1.., _)) = self.text[span.clone()].char_indices().next_back()
        {
            let before = span.start..span.start + last;
            span.start = before.end;
            self.stack.push(Node::Literal {
                span: before,
                fold: *fold,
            });
        }
        // Repeats can pile up without parentheses, as in `a*(?i)*(?i)*`.
        if matches!(node, Node::Repeat { .. }) && node.height() > MAX_NESTING {
            return Err(too_deep(start));
        }
        let repeat = match (node, min, max) {
            (Node::AnyChar { newline }, 0, None) => Node::AnyRun { newline },
            (node, ..) => Node::Repeat {
                min,
                max,
                node: Box::new(node),
            },
        };
        if max.unwrap_or(min) > 1 && repeat.repeat_product() > MAX_REPEAT as usize {
            let cause = format!("invalid repeat count, over {MAX_REPEAT} with those inside it");
            return Err(self.error(start, &cause));
        }
        self.stack.push(repeat);
        Ok(())
    }

    /// Reads what follows `(`. A group that only sets flags gives no node.
    fn group(&mut self, start: usize, depth: usize) -> Parsed<Option<Node>> {
        let outer_flags = self.flags;
        if self.eat("?") && !self.group_header(start)? {
            return Ok(None);
        }
        if depth == MAX_NESTING {
            return Err(too_deep(start));
        }
        let node = self.alternation(depth + 1)?;
        if !self.eat(")") {
            return Err(self.error(start, "missing closing parenthesis"));
        }
        self.flags = outer_flags;
        Ok(Some(node))
    }

    /// Reads the name or flags after `(?`, and tells whether a body follows.
    fn group_header(&mut self, start: usize) -> Parsed<bool> {
        if ["=", "!", "<=", "<!"].iter().any(|look| self.eat(look)) {
            return Err(self.error(start, "look-around is not supported"));
        }
        if self.eat("P<") || self.eat("<") {
            let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
            let name_len = self.rest().bytes().take_while(is_word).count();
            self.at += name_len;
            if self.next_char() != Some('>') || name_len == 0 {
                return Err(self.error(start, "invalid named capture"));
            }
            return Ok(true);
        }
        let (mut enable, mut awaits_flag) = (true, false);
        loop {
            match self.next_char() {
                Some('i') => self.flags.fold = enable,
                Some('m') => self.flags.multi_line = enable,
                Some('s') => self.flags.dot_matches_newline = enable,
                // Greed changes where a match ends, not whether there is one.
                Some('U') => {}
                Some('-') if enable => {
                    (enable, awaits_flag) = (false, true);
                    continue;
                }
                Some(end @ (':' | ')')) if !awaits_flag => return Ok(end == ':'),
                _ => return Err(self.error(start, "invalid or unsupported group flags")),
            }
            awaits_flag = false;
        }
    }

    /// Reads what follows `\`. Text is added to the branch and gives no node.
    fn escape(&mut self, branch: &mut Branch, start: usize) -> Parsed<Option<Node>> {
        let look = match self.peek() {
            Some(b'A') => Look::Start,
            Some(b'z') => Look::End,
            Some(b'b') => Look::WordAscii,
            Some(b'B') => Look::WordAsciiNegate,
            Some(b'Q') => {
                self.at += 1;
                let rest = self.rest();
                let quoted = rest.split_once(r"\E").map_or(rest, |(quoted, _)| quoted);
                self.at += quoted.len();
                self.eat(r"\E");
                return self.push_text(branch, quoted).map(|()| None);
            }
            _ => {
                if let Some(class) = self.class_escape(start)? {
                    return Ok(Some(Node::Class(class)));
                }
                // Go accepts an escaped surrogate, which no UTF-8 text holds.
                let Some(c) = char::from_u32(self.char_escape(start)?) else {
                    return Ok(Some(Node::Class(regex_syntax::hir::ClassUnicode::empty())));
                };
                return self
                    .push_text(branch, c.encode_utf8(&mut [0; 4]))
                    .map(|()| None);
            }
        };
        self.at += 1;
        Ok(Some(Node::Look(look)))
    }

    /// Reads what follows `\` as one code point.
    fn char_escape(&mut self, start: usize) -> Parsed<u32> {
        let Some(c) = self.next_char() else {
            return Err(self.error(start, "trailing backslash"));
        };
        let code = match c {
            '1'..='9' if c > '7' || !matches!(self.peek(), Some(b'0'..=b'7')) => {
                return Err(self.error(start, "backreferences are not supported"));
            }
            '0'..='7' => {
                self.at -= 1;
                self.digits(8, 1, 3)
            }
            'x' if self.eat("{") => self
                .digits(16, 1, usize::MAX)
                .filter(|&code| self.eat("}") && code <= u32::from(char::MAX)),
            'x' => self.digits(16, 2, 2),
            'a' => Some(0x07),
            'f' => Some(0x0c),
            'n' => Some(0x0a),
            'r' => Some(0x0d),
            't' => Some(0x09),
            'v' => Some(0x0b),
            _ => (c.is_ascii() && !c.is_ascii_alphanumeric()).then_some(u32::from(c)),
        };
        code.ok_or_else(|| self.error(start, "invalid escape sequence"))
    }

    fn digits(&mut self, radix: u32, min_len: usize, max_len: usize) -> Option<u32> {
        let rest = self.rest();
        let len = rest
            .chars()
            .take(max_len)
            .take_while(|c| c.is_digit(radix))
            .count();
        self.at += len;
        u32::from_str_radix(&rest[..len], radix)
            .ok()
            .filter(|_| len >= min_len)
    }
}

/// The bounds and length of a leading `{n}`, `{n,}` or `{n,m}`.
fn repeat_counts(text: &str) -> Option<(u32, Option<u32>, usize)> {
    fn count(text: &str) -> Option<(u32, &str)> {
        let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
        let well_formed = digits == "0" || !digits.is_empty() && !digits.starts_with('0');
        well_formed.then(|| (digits.parse().unwrap_or(u32::MAX), rest))
    }
    let (min, rest) = count(text.strip_prefix('{')?)?;
    let (max, rest) = match rest.strip_prefix(',') {
        None => (Some(min), rest),
        Some(rest) if rest.starts_with('}') => (None, rest),
        Some(rest) => count(rest).map(|(max, rest)| (Some(max), rest))?,
    };
    Some((min, max, text.len() - rest.strip_prefix('}')?.len()))
}
