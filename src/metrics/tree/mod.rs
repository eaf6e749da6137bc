//! The nodes of the tree that a glob matches, gathered from every list of names.

mod walk;

use std::borrow::Cow;
use std::ops::Range;

use roaring::RoaringBitmap;

use self::walk::{Search, walk};
use super::glob::{Glob, Level};
use super::names::Names;
use super::reader::Reader;
use super::row::{Contents, Row, Space};
use super::{UnixSeconds, place};
use crate::error::Result;

/// A leaf or a branch in one list. A node is made of all the hits with its path.
struct Hit<'a> {
    path: Cow<'a, str>,
    is_leaf: bool,
    list: usize,
    /// Of the leaf's name, or of all the names under the branch.
    positions: Range<u32>,
    /// The only row that is meant, if the path holds its tags.
    tagged_row: Option<u32>,
}

/// How large an answer may be. A walk stops once it has passed either number.
#[derive(Clone, Copy)]
pub(crate) struct Most {
    pub leaves: usize,
    pub nodes: usize,
}

impl Most {
    pub const ANY: Self = Self {
        leaves: usize::MAX,
        nodes: usize::MAX,
    };
}

/// The nodes that a glob matched.
pub(crate) struct Matches<'a> {
    org: u32,
    lists: Vec<Names<'a>>,
    /// By path, and then the reader's own org first.
    hits: Vec<Hit<'a>>,
    /// The leaves and the branches of the list in which the walk stopped, if it did.
    overflow: Option<(usize, usize)>,
    #[cfg(test)]
    pub names_read: u64,
}

/// A node of the tree.
pub(crate) struct Match<'m> {
    pub path: &'m str,
    pub is_leaf: bool,
    pub has_children: bool,
    hits: &'m [Hit<'m>],
}

impl<'a> Matches<'a> {
    /// Sorted by path. The reader's own node hides the public org's.
    pub fn nodes(&self) -> impl Iterator<Item = Match<'_>> {
        (self.hits.chunk_by(|a, b| a.path == b.path)).map(|hits| {
            let own = hits.partition_point(|hit| self.lists[hit.list].space.org == self.org);
            let hits = if own == 0 { hits } else { &hits[..own] };
            Match {
                path: &hits[0].path,
                is_leaf: hits.iter().any(|hit| hit.is_leaf),
                has_children: hits.iter().any(|hit| !hit.is_leaf),
                hits,
            }
        })
    }

    /// The leaves, and all nodes. Leaves that a stopped walk met count even if they are hidden, so
    /// that a part of the answer never passes for the whole.
    #[cfg_attr(
        not(feature = "server"),
        allow(dead_code, reason = "only the server sets limits")
    )]
    pub fn counts(&self) -> (usize, usize) {
        let add = |(leaves, nodes), node: Match| (leaves + usize::from(node.is_leaf), nodes + 1);
        match self.overflow {
            Some((leaves, branches)) => (leaves, leaves.max(branches)),
            None => self.nodes().fold((0, 0), add),
        }
    }

    /// The rows at `node`.
    pub(super) fn rows(&self, node: &Match<'_>) -> Result<Vec<Row<'a>>> {
        let mut rows = Vec::new();
        for hit in node.hits.iter().filter(|hit| hit.is_leaf) {
            self.push_rows(hit, &mut rows)?;
        }
        Ok(rows)
    }

    /// The rows at every node and beneath it.
    pub(super) fn rows_with_subtrees(&self) -> Result<Vec<Row<'a>>> {
        // `**` matches a branch and then all that is in it.
        let (mut rows, mut taken) = (Vec::new(), vec![RoaringBitmap::new(); self.lists.len()]);
        for hit in &self.hits {
            if hit.tagged_row.is_some() || taken[hit.list].insert_range(hit.positions.clone()) > 0 {
                self.push_rows(hit, &mut rows)?;
            }
        }
        Ok(rows)
    }

    fn push_rows(&self, hit: &Hit<'_>, rows: &mut Vec<Row<'a>>) -> Result<()> {
        let names = &self.lists[hit.list];
        match hit.tagged_row {
            Some(number) => rows.push(Row::of(names.space)((names.part, number))),
            None => rows.extend(names.rows(hit.positions.clone())?),
        }
        Ok(())
    }
}

/// The nodes that a glob matched, without whether a leaf is a branch too.
pub(crate) enum Paths<'a> {
    Leaf(String),
    Walked(Matches<'a>),
}

impl Paths<'_> {
    /// Sorted, each with whether it is a leaf.
    pub fn iter(&self) -> impl Iterator<Item = (&str, bool)> {
        let (leaf, matches) = match self {
            Self::Leaf(path) => (Some((&**path, true)), None),
            Self::Walked(matches) => (None, Some(matches)),
        };
        let nodes = matches.into_iter().flat_map(Matches::nodes);
        nodes.map(|node| (node.path, node.is_leaf)).chain(leaf)
    }

    /// As [`Matches::counts`].
    #[cfg(feature = "server")]
    pub fn counts(&self) -> (usize, usize) {
        match self {
            Self::Leaf(_) => (1, 1),
            Self::Walked(matches) => matches.counts(),
        }
    }
}

impl Reader<'_> {
    /// The paths of [`matches`](Self::matches) at any time. A glob that spells out one of the org's
    /// names is settled by a look-up, which passes by the segments that lack it.
    pub(crate) fn paths(&self, glob: &Glob, most: Most) -> Result<Paths<'_>> {
        self.work().check()?;
        if let [Level::Path(path)] = &glob.levels[..]
            && place::has_name(&self.snapshot, self.org, path)?
        {
            return Ok(Paths::Leaf(path.clone()));
        }
        self.matches(glob, None, most).map(Paths::Walked)
    }

    /// The nodes that match, in the org and the public one. A leaf counts only if it has been
    /// updated since `from`. If the [counts](Matches::counts) pass `most`, some may be missing.
    pub(crate) fn matches(
        &self,
        glob: &Glob,
        from: Option<UnixSeconds>,
        most: Most,
    ) -> Result<Matches<'_>> {
        self.matches_in(&self.visible_orgs(), glob, from, most)
    }

    pub(super) fn matches_in(
        &self,
        orgs: &[u32],
        glob: &Glob,
        from: Option<UnixSeconds>,
        most: Most,
    ) -> Result<Matches<'_>> {
        let mut searches = vec![(Contents::Untagged, Cow::Borrowed(&glob.levels[..]), None)];
        if !self.metrics.options().tag_support {
            let (levels, last) = glob.for_tagged_leaves()?;
            searches.push((Contents::Tagged, levels.into(), Some(last)));
        }
        let (mut lists, mut hits, work) = (Vec::new(), Vec::new(), self.work());
        let mut overflow = None;
        work.check()?;
        'walks: for &org in orgs {
            for (contents, levels, last_with_tags) in &searches {
                let space = Space::new(org, *contents);
                for names in self.metrics.state.head_names.lists(&self.snapshot, space)? {
                    let search = Search {
                        reader: self,
                        levels,
                        last_with_tags: last_with_tags.as_ref(),
                        from: from.map_or(0, |time| time.0),
                        most,
                        work: &work,
                    };
                    overflow = walk(search, (lists.len(), &names), &mut hits)?;
                    lists.push(names);
                    if overflow.is_some() {
                        break 'walks;
                    }
                }
            }
        }
        // The stable sort keeps the orgs in order, and mostly merges what is sorted already.
        hits.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(Matches {
            org: self.org,
            lists,
            hits,
            overflow,
            #[cfg(test)]
            names_read: work.rows_tested.get(),
        })
    }
}
