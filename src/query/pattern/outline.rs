//! Multiplies a regex out into globs: texts with wildcards, one of which every match must fit.
//!
//! `(ab|cd)-.*` becomes `ab-*` and `cd-*`, which say all that the regex does. What a glob cannot
//! say becomes a wildcard, so `id-\d+` is outlined by `id-?*` and the engine has the last word.
//! Wildcards are bytes that UTF-8 never uses, so joining globs is joining bytes.

mod expand;

use self::expand::Expander;
use super::fold::fold_in_place;
use super::tree::Tree;

/// Any run of characters. In a finished glob no wildcard follows it directly.
pub(super) const RUN: u8 = 0xff;
/// Any one character.
pub(super) const CHAR: u8 = 0xfe;
// These four are gone from a finished glob.
const LINE_RUN: u8 = 0xfd;
const LINE_CHAR: u8 = 0xfc;
const START: u8 = 0xfb;
const END: u8 = 0xfa;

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
        let mut expander = Expander::new(tree, anchored, max_product);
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
            work: expander.work(),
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
