//! A parsed regex, reduced to what decides whether a value matches: no captures, no greed.

use std::ops::Range;

use regex_syntax::hir::{ClassUnicode, Look};

pub(super) struct Tree {
    pub root: Node,
    /// The text of every literal, unescaped and end to end.
    pub text: String,
    /// The work of building the classes, in the units of [`Node::size`].
    pub class_work: usize,
}

pub(super) enum Node {
    Empty,
    /// Part of [`Tree::text`]. With `fold`, its ASCII letters match in any case; a case-blind
    /// letter outside ASCII is a `Class` instead.
    Literal {
        span: Range<usize>,
        fold: bool,
    },
    Class(ClassUnicode),
    /// `.`
    AnyChar {
        newline: bool,
    },
    /// `.*`
    AnyRun {
        newline: bool,
    },
    Look(Look),
    Repeat {
        min: u32,
        max: Option<u32>,
        node: Box<Node>,
    },
    Concat(Vec<Node>),
    Alternate(Vec<Node>),
}

impl Node {
    fn children(&self) -> &[Node] {
        match self {
            Self::Repeat { node, .. } => std::slice::from_ref(node),
            Self::Concat(nodes) | Self::Alternate(nodes) => nodes,
            _ => &[],
        }
    }

    /// How many times the children are written out when this node is compiled.
    fn copies(&self) -> usize {
        match self {
            Self::Repeat { min, max, .. } => max.unwrap_or((*min).max(1)) as usize,
            _ => 1,
        }
    }

    pub fn height(&self) -> usize {
        1 + self.children().iter().map(Self::height).max().unwrap_or(0)
    }

    /// The largest product of nested repeat counts.
    pub fn repeat_product(&self) -> usize {
        let inner = self.children().iter().map(Self::repeat_product).max();
        self.copies().saturating_mul(inner.unwrap_or(1)).max(1)
    }

    /// The characters, class ranges and operators, with repeats written out.
    pub fn size(&self) -> usize {
        // Stepping over a whole character takes a branch for each form of UTF-8 sequence.
        const UTF8_FORMS: usize = 8;
        let own = match self {
            Self::Literal { span, .. } => span.len(),
            Self::Class(class) if class.is_ascii() => class.ranges().len().max(1),
            Self::Class(class) => class.ranges().len() + UTF8_FORMS,
            Self::AnyChar { .. } | Self::AnyRun { .. } => UTF8_FORMS,
            _ => 1,
        };
        let inner = self.children().iter().map(Self::size);
        let inner = inner.fold(0, usize::saturating_add);
        self.copies().saturating_mul(inner).saturating_add(own)
    }
}
