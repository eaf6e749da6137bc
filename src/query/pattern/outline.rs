//! Multiplies a regex out into globs: texts with wildcards, one of which every match must fit.
//!
//! `(ab|cd)-.*` becomes `ab-*` and `cd-*`, which say all that the regex does. What a glob cannot
//! say becomes a wildcard, so `id-\d+` is outlined by `id-?*` and the engine has the last word.
//! Wildcards are bytes that UTF-8 never uses, so joining globs is joining bytes.

use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange, Look};

use super::fold::fold_in_place;
use super::tree::{Node, Tree};

/// Any run of characters. In a finished glob no wildcard follows it directly.
pub(super) const RUN: u8 = 0xff;
/// Any one character.
pub(super) const CHAR: u8 = 0xfe;
// These four are gone from a finished glob.
const LINE_RUN: u8 = 0xfd;
const LINE_CHAR: u8 = 0xfc;
const START: u8 = 0xfb;
const END: u8 = 0xfa;

/// The most characters of a class that are written out as alternatives.
const MAX_CLASS_CHARS: usize = 16;
/// The most bytes copied while multiplying out one regex.
const MAX_WORK: usize = 16 << 20;

pub(super) fn is_wildcard(byte: u8) -> bool {
    byte >= END
}

/// The text of a glob before its first wildcard, and the rest.
pub(super) fn split_text(glob: &[u8]) -> (&[u8], &[u8]) {
    let len = glob.iter().position(|&byte| is_wildcard(byte));
    glob.split_at(len.unwrap_or(glob.len()))
}

fn has_wildcard(glob: &[u8]) -> bool {
    !glob.is_ascii() && glob.iter().any(|&byte| is_wildcard(byte))
}

/// When fitting a glob is enough to match the regex.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Proof {
    Never,
    WithoutNewline,
    Always,
}

#[derive(Debug)]
pub(super) struct Outline {
    pub globs: Globs,
    pub proof: Proof,
    /// Whether the globs are case-folded, and apply to a value folded likewise.
    pub fold: bool,
    pub has_wildcards: bool,
    /// The bytes copied to make the globs.
    pub work: usize,
}

impl Outline {
    /// Alternatives that the regex lists are all kept. Those that arise by multiplying out are
    /// kept while they number at most `max_product`.
    pub fn new(tree: &Tree, anchored: bool, max_product: usize) -> Self {
        let mut expander = Expander {
            text: tree.text.as_bytes(),
            max_product,
            longest_list: 0,
            work: 0,
            proof: Proof::Always,
            has_folded_text: false,
            has_unfolded_text: false,
        };
        let mut raw = Globs::with_capacity(tree.text.len() + 8);
        expander.expand(&tree.root, &mut raw);
        let fold = expander.has_folded_text;
        let mixes_cases = fold && expander.has_unfolded_text;
        let mut outline = Self {
            globs: Globs::default(),
            proof: if mixes_cases {
                Proof::Never
            } else {
                expander.proof
            },
            fold,
            has_wildcards: false,
            work: expander.work.min(MAX_WORK),
        };
        if anchored && !fold && !has_wildcard(&raw.bytes) {
            outline.globs = raw;
        } else {
            outline.globs.bytes.reserve(raw.bytes.len() + 2);
            raw.iter().for_each(|glob| outline.finish(glob, anchored));
        }
        outline
    }

    /// Adds a glob with its anchors resolved and each stretch of wildcards in its shortest form.
    fn finish(&mut self, mut glob: &[u8], anchored: bool) {
        let (mut open_start, mut open_end) = (!anchored, !anchored);
        while let [START, rest @ ..] = glob {
            (glob, open_start) = (rest, false);
        }
        while let [rest @ .., END] = glob {
            (glob, open_end) = (rest, false);
        }
        loop {
            let (gap, rest) = glob.split_at(glob.iter().take_while(|&&b| is_wildcard(b)).count());
            self.push_gap(
                gap,
                std::mem::take(&mut open_start) || rest.is_empty() && open_end,
            );
            if rest.is_empty() {
                return self.globs.close();
            }
            let (text, rest) = split_text(rest);
            let bytes = &mut self.globs.bytes;
            let start = bytes.len();
            bytes.extend_from_slice(text);
            if self.fold {
                let len = fold_in_place(&mut bytes[start..]);
                bytes.truncate(start + len);
            }
            glob = rest;
        }
    }

    fn push_gap(&mut self, gap: &[u8], open: bool) {
        let (mut run, mut line_run) = (open, false);
        for &wildcard in gap {
            match wildcard {
                RUN => run = true,
                LINE_RUN => line_run = true,
                CHAR => self.globs.bytes.push(CHAR),
                LINE_CHAR => {
                    self.globs.bytes.push(CHAR);
                    self.proof = self.proof.min(Proof::WithoutNewline);
                }
                _ => self.proof = Proof::Never,
            }
        }
        if line_run && !run {
            self.proof = self.proof.min(Proof::WithoutNewline);
        }
        if run || line_run {
            self.globs.bytes.push(RUN);
        }
        self.has_wildcards |= open || !gap.is_empty();
    }
}

/// A list of globs in one buffer. Bytes past the last end belong to a glob still being written.
#[derive(Debug, Default)]
pub(super) struct Globs {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Globs {
    fn with_capacity(bytes: usize) -> Self {
        Self {
            bytes: Vec::with_capacity(bytes),
            ends: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> + Clone {
        let mut start = 0;
        self.ends
            .iter()
            .map(move |&end| &self.bytes[std::mem::replace(&mut start, end)..end])
    }

    fn close(&mut self) {
        self.ends.push(self.bytes.len());
    }

    fn push(&mut self, glob: &[u8]) {
        self.bytes.extend_from_slice(glob);
        self.close();
    }

    fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }
}

struct Expander<'a> {
    text: &'a [u8],
    max_product: usize,
    /// The most alternatives that one group has listed.
    longest_list: usize,
    work: usize,
    proof: Proof,
    has_folded_text: bool,
    has_unfolded_text: bool,
}

impl<'a> Expander<'a> {
    /// Adds the alternatives of `node` to `out`.
    fn expand(&mut self, node: &Node, out: &mut Globs) {
        if let Some(glob) = self.single_glob(node) {
            return out.push(glob);
        }
        match node {
            Node::Class(class) => self.expand_class(class, out),
            Node::Alternate(nodes) => {
                self.longest_list = self.longest_list.max(nodes.len());
                nodes.iter().for_each(|node| self.expand(node, out));
            }
            Node::Concat(nodes) => self.expand_concat(nodes, out),
            Node::Repeat { min, max, node } => self.expand_repeat(node, *min, *max, out),
            _ => self.give_up(out),
        }
    }

    /// The glob of a node that has no parts and no alternatives.
    fn single_glob(&mut self, node: &Node) -> Option<&'a [u8]> {
        Some(match node {
            Node::Empty => &[],
            Node::Literal { span, fold } => {
                let text = &self.text[span.clone()];
                self.note_text(text, *fold);
                text
            }
            Node::AnyChar { newline: true } => &[CHAR],
            Node::AnyChar { newline: false } => &[LINE_CHAR],
            Node::AnyRun { newline: true } => &[RUN],
            Node::AnyRun { newline: false } => &[LINE_RUN],
            Node::Look(Look::Start) => &[START],
            Node::Look(Look::End) => &[END],
            Node::Look(_) => {
                self.proof = Proof::Never;
                &[]
            }
            _ => return None,
        })
    }

    fn note_text(&mut self, text: &[u8], fold: bool) {
        if fold {
            self.has_folded_text |= text.iter().any(u8::is_ascii_alphabetic);
        } else if !self.has_unfolded_text {
            self.has_unfolded_text = text
                .iter()
                .any(|b| b.is_ascii_alphabetic() || !b.is_ascii());
        }
    }

    fn give_up(&mut self, out: &mut Globs) {
        self.proof = Proof::Never;
        out.push(&[RUN]);
    }

    fn expand_class(&mut self, class: &ClassUnicode, out: &mut Globs) {
        let chars: usize = class.iter().map(ClassUnicodeRange::len).sum();
        if chars > MAX_CLASS_CHARS.min(self.max_product) {
            self.proof = Proof::Never;
            return out.push(&[CHAR]);
        }
        for c in class.iter().flat_map(|range| range.start()..=range.end()) {
            let mut buffer = [0; 4];
            let text = c.encode_utf8(&mut buffer).as_bytes();
            self.note_text(text, false);
            out.push(text);
        }
    }

    fn expand_concat(&mut self, mut nodes: &[Node], out: &mut Globs) {
        let start = out.bytes.len();
        while let [node, rest @ ..] = nodes
            && let Some(glob) = self.single_glob(node)
        {
            out.bytes.extend_from_slice(glob);
            nodes = rest;
        }
        if nodes.is_empty() {
            return out.close();
        }
        let mut heads = Globs::default();
        heads.push(&out.bytes[start..]);
        out.bytes.truncate(start);
        let mut tails = Globs::default();
        while let [node, rest @ ..] = nodes {
            tails.clear();
            nodes = rest;
            if let Some(glob) = self.single_glob(node) {
                // Neighbours without alternatives are joined first, to copy the heads once.
                tails.bytes.extend_from_slice(glob);
                while let [node, rest @ ..] = nodes
                    && let Some(glob) = self.single_glob(node)
                {
                    tails.bytes.extend_from_slice(glob);
                    nodes = rest;
                }
                tails.close();
            } else {
                self.expand(node, &mut tails);
            }
            if !self.append(&mut heads, &tails) {
                return self.give_up(out);
            }
        }
        heads.iter().for_each(|glob| out.push(glob));
    }

    fn expand_repeat(&mut self, node: &Node, min: u32, max: Option<u32>, out: &mut Globs) {
        if let (Node::AnyChar { newline }, None) = (node, max) {
            let (one, run) = if *newline {
                (CHAR, RUN)
            } else {
                (LINE_CHAR, LINE_RUN)
            };
            if !self.spend(min as usize) {
                return self.give_up(out);
            }
            out.bytes.extend(std::iter::repeat_n(one, min as usize));
            return out.push(&[run]);
        }
        let optional = max
            .map(|max| (max - min) as usize)
            .filter(|&n| n < self.max_product);
        if optional.is_none() && min == 0 {
            return self.give_up(out);
        }
        let mut once = Globs::default();
        self.expand(node, &mut once);
        if optional.is_none() && once.len() > 1 && matches!(node, Node::Class(_)) {
            // The first of an unknown number of digits tells little, and multiplies the globs.
            once.clear();
            once.push(&[CHAR]);
        }
        let mut heads = Globs::default();
        heads.close();
        if !(0..min).all(|_| self.append(&mut heads, &once)) {
            return self.give_up(out);
        }
        let mut tails = Globs::default();
        match optional {
            Some(optional) => self.expand_optional(&once, optional, &mut tails),
            None => self.give_up(&mut tails),
        }
        if !self.append(&mut heads, &tails) {
            return self.give_up(out);
        }
        heads.iter().for_each(|glob| out.push(glob));
    }

    /// Adds every sequence of at most `count` members of `once` to the empty list `out`.
    fn expand_optional(&mut self, once: &Globs, count: usize, out: &mut Globs) {
        out.close();
        let mut longest = Globs::default();
        longest.close();
        for round in 0..count {
            let too_many = round > 0 && out.len() + longest.len() * once.len() > self.max_product;
            if too_many || !self.append(&mut longest, once) {
                out.clear();
                return self.give_up(out);
            }
            longest.iter().for_each(|glob| out.push(glob));
        }
    }

    /// Follows each head with each tail, or with a wildcard if that would make too many globs.
    /// Returns false once the allowance of work is spent.
    fn append(&mut self, heads: &mut Globs, tails: &Globs) -> bool {
        let count = heads.len().saturating_mul(tails.len());
        // A long list may still be doubled or so, as by a choice of two ports after it.
        let allowed = self.max_product.max(heads.len()).max(tails.len());
        if count > allowed.max(self.max_product.saturating_mul(self.longest_list) / 32) {
            let mut unknown = Globs::default();
            self.give_up(&mut unknown);
            return self.append(heads, &unknown);
        }
        let head_bytes = heads.bytes.len().saturating_mul(tails.len());
        let bytes = head_bytes.saturating_add(tails.bytes.len().saturating_mul(heads.len()));
        if !self.spend(bytes.saturating_add(size_of::<usize>() * count)) {
            return false;
        }
        let mut joined = Globs::with_capacity(bytes);
        joined.ends.reserve(count);
        for head in heads.iter() {
            for tail in tails.iter() {
                joined.bytes.extend_from_slice(head);
                joined.push(tail);
            }
        }
        *heads = joined;
        true
    }

    fn spend(&mut self, bytes: usize) -> bool {
        // Each step also costs an allocation or two, however few bytes it copies.
        self.work = self.work.saturating_add(bytes).saturating_add(64);
        self.work <= MAX_WORK
    }
}
