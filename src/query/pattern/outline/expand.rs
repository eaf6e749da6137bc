//! Walks a parsed regex and lists its alternatives as raw globs, anchors still in place.

use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange, Look};

use super::{CHAR, END, Globs, LINE_CHAR, LINE_RUN, Proof, RUN, START};
use crate::query::pattern::tree::{Node, Tree};

/// The most characters of a class that are written out as alternatives.
const MAX_CLASS_CHARS: usize = 16;
/// The same past a wildcard, where a class adds nothing to a prefix: enough for a letter's cases.
const MAX_INNER_CLASS_CHARS: usize = 4;
/// The most bytes copied while multiplying out one regex.
const MAX_WORK: usize = 16 << 20;

pub(super) struct Expander<'a> {
    text: &'a [u8],
    max_product: usize,
    /// The most alternatives that one group has listed.
    longest_list: usize,
    /// Whether a wildcard comes before the node being expanded.
    is_past_wildcard: bool,
    work: usize,
    pub proof: Proof,
    pub has_folded_text: bool,
    pub has_unfolded_text: bool,
}

impl<'a> Expander<'a> {
    pub fn new(tree: &'a Tree, anchored: bool, max_product: usize) -> Self {
        Self {
            text: tree.text.as_bytes(),
            max_product,
            longest_list: 0,
            is_past_wildcard: !anchored,
            work: 0,
            proof: Proof::Always,
            has_folded_text: false,
            has_unfolded_text: false,
        }
    }

    pub fn work(&self) -> usize {
        self.work.min(MAX_WORK)
    }

    /// Adds the alternatives of `node` to `out`.
    pub fn expand(&mut self, node: &Node, out: &mut Globs) {
        if let Some(glob) = self.single_glob(node) {
            return out.push(glob);
        }
        match node {
            Node::Class(class) => self.expand_class(class, 1, out),
            Node::Alternate(nodes) => {
                self.longest_list = self.longest_list.max(nodes.len());
                let (before, mut after) = (self.is_past_wildcard, false);
                for node in nodes {
                    self.is_past_wildcard = before;
                    self.expand(node, out);
                    after |= self.is_past_wildcard;
                }
                self.is_past_wildcard = after;
            }
            Node::Concat(nodes) => self.expand_concat(nodes, out),
            Node::Repeat { min, max, node } => self.expand_repeat(node, *min, *max, out),
            _ => self.give_up(out),
        }
    }

    /// The glob of a node that has no parts and no alternatives.
    fn single_glob(&mut self, node: &Node) -> Option<&'a [u8]> {
        match node {
            Node::AnyChar { .. } | Node::AnyRun { .. } => self.is_past_wildcard = true,
            Node::Look(Look::Start) => self.is_past_wildcard = false,
            _ => {}
        }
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
        self.approximate(RUN, out);
    }

    fn approximate(&mut self, wildcard: u8, out: &mut Globs) {
        self.proof = Proof::Never;
        self.is_past_wildcard = true;
        out.push(&[wildcard]);
    }

    /// Writes a class out if `copies` of it in a row would still be few enough globs.
    fn expand_class(&mut self, class: &ClassUnicode, copies: u32, out: &mut Globs) {
        let chars: usize = class.iter().map(ClassUnicodeRange::len).sum();
        let limit = if self.is_past_wildcard {
            MAX_INNER_CLASS_CHARS
        } else {
            MAX_CLASS_CHARS
        };
        if chars > limit || chars.saturating_pow(copies) > self.max_product {
            return self.approximate(CHAR, out);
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
            self.is_past_wildcard = true;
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
        match node {
            Node::Class(class) => self.expand_class(class, max.unwrap_or(u32::MAX), &mut once),
            _ => self.expand(node, &mut once),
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
        if heads.len() == 1 && tails.len() == 1 {
            heads.ends.clear();
            heads.push(&tails.bytes);
            return true;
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
