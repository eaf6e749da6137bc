//! The general regex engine, for what globs cannot decide, and a cache of compiled regexes.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;
use regex_automata::meta::Regex;
use regex_syntax::hir::{Class, ClassUnicode, ClassUnicodeRange, Dot, Hir, Look, Repetition};

use super::tree::{Node, Tree};

const CACHE_ENTRIES: usize = 32;
const MAX_CACHED_BYTES: usize = 256 << 10;

struct Entry {
    source: Box<str>,
    anchored: bool,
    regex: Arc<Regex>,
}

/// Most recently used first.
static CACHE: Mutex<VecDeque<Entry>> = Mutex::new(VecDeque::new());

/// `tree` is the parsed `source`, and within the limit on size.
pub(super) fn compiled(source: &str, tree: &Tree, anchored: bool) -> Arc<Regex> {
    if let Some(regex) = cached(source, anchored) {
        return regex;
    }
    let regex = Arc::new(compile(tree, anchored));
    if source.len() + regex.memory_usage() <= MAX_CACHED_BYTES {
        let mut cache = CACHE.lock();
        cache.truncate(CACHE_ENTRIES - 1);
        cache.push_front(Entry {
            source: source.into(),
            anchored,
            regex: Arc::clone(&regex),
        });
    }
    regex
}

fn cached(source: &str, anchored: bool) -> Option<Arc<Regex>> {
    let mut cache = CACHE.lock();
    let is_same = |entry: &Entry| entry.anchored == anchored && *entry.source == *source;
    let position = cache.iter().position(is_same)?;
    let entry = cache.remove(position)?;
    let regex = Arc::clone(&entry.regex);
    cache.push_front(entry);
    Some(regex)
}

pub(super) fn compile(tree: &Tree, anchored: bool) -> Regex {
    let mut hir = to_hir(&tree.root, &tree.text);
    if anchored {
        hir = Hir::concat(vec![Hir::look(Look::Start), hir, Hir::look(Look::End)]);
    } else if hir.properties().look_set().contains(Look::WordAsciiNegate) {
        // Left to itself, a search would also try `\B` between the bytes of one character.
        let whole_chars = repeat(0, None, dot(true));
        hir = Hir::concat(vec![Hir::look(Look::Start), whole_chars, hir]);
    }
    // Values are short and have passed a glob, so the engine's costlier set-up does not pay.
    let config = Regex::config()
        .nfa_size_limit(None)
        .auto_prefilter(false)
        .onepass(false)
        .dfa(false);
    Regex::builder()
        .configure(config)
        .build_from_hir(&hir)
        .expect("only size can fail a build, and ours is limited far below the engine's")
}

fn to_hir(node: &Node, text: &str) -> Hir {
    let each = |nodes: &[Node]| nodes.iter().map(|node| to_hir(node, text)).collect();
    match node {
        Node::Empty => Hir::empty(),
        Node::Literal { span, fold: false } => Hir::literal(text[span.clone()].as_bytes()),
        Node::Literal { span, fold: true } => {
            Hir::concat(text[span.clone()].chars().map(any_case).collect())
        }
        Node::Class(class) => Hir::class(Class::Unicode(class.clone())),
        Node::AnyChar { newline } => dot(*newline),
        Node::AnyRun { newline } => repeat(0, None, dot(*newline)),
        Node::Look(look) => Hir::look(*look),
        Node::Repeat { min, max, node } => repeat(*min, *max, to_hir(node, text)),
        Node::Concat(nodes) => Hir::concat(each(nodes)),
        Node::Alternate(nodes) => Hir::alternation(each(nodes)),
    }
}

fn any_case(c: char) -> Hir {
    let mut class = ClassUnicode::new([ClassUnicodeRange::new(c, c)]);
    class.case_fold_simple();
    Hir::class(Class::Unicode(class))
}

fn dot(newline: bool) -> Hir {
    Hir::dot(if newline {
        Dot::AnyChar
    } else {
        Dot::AnyCharExceptLF
    })
}

fn repeat(min: u32, max: Option<u32>, sub: Hir) -> Hir {
    Hir::repetition(Repetition {
        min,
        max,
        greedy: true,
        sub: Box::new(sub),
    })
}
