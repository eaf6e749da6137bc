//! Matches short ASCII values by walking the parsed regex, with nothing to compile first.
//!
//! Slower than the engine per value, but a query that tests a few candidates is over before the
//! engine would be built. Each node maps the set of positions where it may start to the set where
//! it may end, so there is no backtracking.

use regex_syntax::hir::{ClassUnicode, Look};

use super::tree::{Node, Tree};

/// Bit `n` stands for the position before byte `n`.
type Positions = u128;

/// `None` if the value is not short and ASCII, or `fuel` runs out. A unit is a few nanoseconds.
pub(super) fn matches(tree: &Tree, anchored: bool, value: &[u8], fuel: &mut u32) -> Option<bool> {
    if value.len() >= Positions::BITS as usize || !value.is_ascii() {
        return None;
    }
    let all = Positions::MAX >> (Positions::BITS as usize - 1 - value.len());
    let (starts, ends) = if anchored {
        (1, 1 << value.len())
    } else {
        (all, all)
    };
    let mut walk = Walk {
        text: tree.text.as_bytes(),
        value,
        all,
        fuel,
    };
    Some(walk.ends(&tree.root, starts)? & ends != 0)
}

struct Walk<'a> {
    text: &'a [u8],
    value: &'a [u8],
    all: Positions,
    fuel: &'a mut u32,
}

impl Walk<'_> {
    fn ends(&mut self, node: &Node, starts: Positions) -> Option<Positions> {
        *self.fuel = self.fuel.checked_sub(1 + starts.count_ones())?;
        if starts == 0 {
            return Some(0);
        }
        let value = self.value;
        Some(match node {
            Node::Empty => starts,
            Node::Literal { span, fold } => {
                let text = &self.text[span.clone()];
                let is_same = |found: &[u8]| {
                    if *fold {
                        found.eq_ignore_ascii_case(text)
                    } else {
                        found == text
                    }
                };
                let found = keep(starts, |at| {
                    value.get(at..at + text.len()).is_some_and(is_same)
                });
                found.unbounded_shl(text.len() as u32)
            }
            Node::Class(class) => self.step(starts, |byte| contains(class, byte)),
            Node::AnyChar { newline } => self.step(starts, |byte| *newline || byte != b'\n'),
            Node::AnyRun { newline: true } => self.all & Positions::MAX << starts.trailing_zeros(),
            Node::AnyRun { newline } => {
                self.repeat(&Node::AnyChar { newline: *newline }, 0, None, starts)?
            }
            Node::Look(look) => keep(starts, |at| holds(*look, value, at)),
            Node::Repeat { min, max, node } => self.repeat(node, *min, *max, starts)?,
            Node::Concat(nodes) => nodes
                .iter()
                .try_fold(starts, |starts, node| self.ends(node, starts))?,
            Node::Alternate(nodes) => nodes
                .iter()
                .try_fold(0, |ends, node| Some(ends | self.ends(node, starts)?))?,
        })
    }

    fn step(&self, starts: Positions, accepts: impl Fn(u8) -> bool) -> Positions {
        keep(starts, |at| {
            self.value.get(at).is_some_and(|&byte| accepts(byte))
        }) << 1
    }

    fn repeat(
        &mut self,
        node: &Node,
        min: u32,
        max: Option<u32>,
        starts: Positions,
    ) -> Option<Positions> {
        let mut reached = (0..min).try_fold(starts, |starts, _| self.ends(node, starts))?;
        // A position reached again, after more repeats, can lead nowhere new.
        let mut fresh = reached;
        for _ in min..max.unwrap_or(u32::MAX) {
            fresh = self.ends(node, fresh)? & !reached;
            if fresh == 0 {
                break;
            }
            reached |= fresh;
        }
        Some(reached)
    }
}

fn keep(mut positions: Positions, test: impl Fn(usize) -> bool) -> Positions {
    let mut kept = 0;
    while positions != 0 {
        let at = positions.trailing_zeros();
        kept |= Positions::from(test(at as usize)) << at;
        positions &= positions - 1;
    }
    kept
}

fn contains(class: &ClassUnicode, byte: u8) -> bool {
    let c = char::from(byte);
    class
        .iter()
        .find(|range| c <= range.end())
        .is_some_and(|range| range.start() <= c)
}

fn holds(look: Look, value: &[u8], at: usize) -> bool {
    let (before, after) = (value[..at].last(), value.get(at));
    let is_word = |byte: Option<&u8>| byte.is_some_and(|&b| b.is_ascii_alphanumeric() || b == b'_');
    match look {
        Look::Start => before.is_none(),
        Look::End => after.is_none(),
        Look::StartLF => matches!(before, None | Some(b'\n')),
        Look::EndLF => matches!(after, None | Some(b'\n')),
        Look::WordAscii => is_word(before) != is_word(after),
        // `\B`, the only other one that the parser makes.
        _ => is_word(before) == is_word(after),
    }
}
