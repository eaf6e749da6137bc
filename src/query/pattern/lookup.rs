//! Derives from an outline the values or prefixes to look up in a sorted dictionary.

use std::cmp::Ordering;

use super::Access;
use super::fold::{spelling_count, spellings};
use super::outline::{CHAR, Outline, Proof, RUN, split_text};

/// The most spellings of case-blind text that are looked up one by one.
const MAX_SPELLINGS: usize = 32;

/// The owner of what an [`Access`] borrows.
#[derive(Debug)]
pub(super) enum Lookup {
    NonEmpty {
        or_empty: bool,
    },
    Literals(Vec<Box<[u8]>>),
    Prefixes {
        prefixes: Vec<Box<[u8]>>,
        exact: bool,
    },
    Scan,
}

impl Lookup {
    pub fn new(outline: &Outline) -> Self {
        let globs = outline.globs.iter();
        let proven = outline.proof == Proof::Always;
        if outline.globs.len() == 0 || proven && !outline.has_wildcards {
            return sorted_spellings(globs, outline.fold).map_or(Self::Scan, Self::Literals);
        }
        if proven
            && globs
                .clone()
                .any(|glob| matches!(glob, [RUN] | [CHAR, RUN]))
        {
            let or_empty = globs.clone().any(|glob| matches!(glob, [] | [RUN]));
            return Self::NonEmpty { or_empty };
        }
        let starts = globs.clone().map(|glob| split_text(glob).0);
        if starts.clone().any(<[u8]>::is_empty) {
            return Self::Scan;
        }
        let Some(mut prefixes) = sorted_spellings(starts, outline.fold) else {
            return Self::Scan;
        };
        prefixes.dedup_by(|longer, shorter| longer.starts_with(shorter));
        let exact = proven && globs.clone().all(|glob| split_text(glob).1 == [RUN]);
        Self::Prefixes { prefixes, exact }
    }

    pub fn literals(values: Vec<Box<[u8]>>) -> Self {
        Self::Literals(sorted(values))
    }

    pub fn access(&self) -> Access<'_> {
        match self {
            Self::NonEmpty { .. } => Access::NonEmpty,
            Self::Literals(values) => match values.as_slice() {
                [value] => Access::Literal(value),
                values => Access::Literals(values),
            },
            Self::Prefixes { prefixes, exact } => Access::Prefixes {
                prefixes,
                exact: *exact,
            },
            Self::Scan => Access::Scan,
        }
    }

    /// Whether the look-up finds `value`.
    #[inline]
    pub fn admits(&self, value: &[u8]) -> bool {
        match self {
            Self::NonEmpty { or_empty } => *or_empty || !value.is_empty(),
            Self::Literals(values) if values.len() <= 4 => values.iter().any(|v| **v == *value),
            Self::Literals(values) => values.binary_search_by(|v| compare(v, value)).is_ok(),
            Self::Prefixes { prefixes, .. } if prefixes.len() <= 4 => {
                prefixes.iter().any(|prefix| value.starts_with(prefix))
            }
            Self::Prefixes { prefixes, .. } => {
                let before = prefixes.partition_point(|prefix| compare(prefix, value).is_le());
                prefixes[..before]
                    .last()
                    .is_some_and(|prefix| value.starts_with(prefix))
            }
            Self::Scan => true,
        }
    }

    /// Rough nanoseconds of [`admits`](Self::admits), if the look-up finds only matches.
    pub fn cost(&self) -> Option<u32> {
        match self {
            Self::NonEmpty { .. } => Some(2),
            Self::Literals(texts)
            | Self::Prefixes {
                prefixes: texts,
                exact: true,
            } => Some(8 + 6 * texts.len().max(1).ilog2()),
            Self::Prefixes { .. } | Self::Scan => None,
        }
    }
}

fn sorted_spellings<'a>(
    texts: impl Iterator<Item = &'a [u8]> + Clone,
    fold: bool,
) -> Option<Vec<Box<[u8]>>> {
    let all = if fold {
        let count = texts
            .clone()
            .map(spelling_count)
            .fold(0, usize::saturating_add);
        (count <= MAX_SPELLINGS).then(|| texts.flat_map(spellings).collect())?
    } else {
        texts.map(Box::from).collect()
    };
    Some(sorted(all))
}

fn sorted(mut texts: Vec<Box<[u8]>>) -> Vec<Box<[u8]>> {
    texts.sort_unstable_by(|a, b| compare(a, b));
    texts.dedup_by(|a, b| compare(a, b).is_eq());
    texts
}

/// Bytewise order, without the call to `memcmp` that is most of its cost for short texts.
#[inline]
fn compare(mut left: &[u8], mut right: &[u8]) -> Ordering {
    while let (Some((a, left_rest)), Some((b, right_rest))) =
        (left.split_first_chunk(), right.split_first_chunk())
    {
        if a != b {
            return u64::from_be_bytes(*a).cmp(&u64::from_be_bytes(*b));
        }
        (left, right) = (left_rest, right_rest);
    }
    left.iter().cmp(right)
}
