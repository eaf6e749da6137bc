//! Walks the tree of names with a glob, level by level. The names under a branch are neighbours
//! in a sorted list, so a seek passes a subtree of any size.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ops::Range;

use labeldex_format::segment::partition_point;

use super::glob::{Glob, Level};
use super::names::Names;
use super::reader::Reader;
use super::row::{self, Contents, Decoder, Row, Space};
use crate::error::Result;
use crate::query::{Access, Pattern, Work};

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

/// The nodes that a glob matched.
pub(crate) struct Matches<'a> {
    org: u32,
    lists: Vec<Names<'a>>,
    /// By path, and then the reader's own org first.
    hits: Vec<Hit<'a>>,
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

    /// The rows at `node`, and with `subtree` also those beneath it.
    pub(super) fn rows(&self, node: &Match<'_>, subtree: bool) -> Result<Vec<Row<'a>>> {
        let mut rows = Vec::new();
        for hit in node.hits.iter().filter(|hit| hit.is_leaf || subtree) {
            let names = &self.lists[hit.list];
            match hit.tagged_row {
                Some(number) => rows.push(Row::of(names.space)((names.part, number))),
                None => rows.extend(names.rows(hit.positions.clone())?),
            }
        }
        Ok(rows)
    }
}

impl Reader<'_> {
    /// The nodes that match, in the org and the public one. A leaf counts only if it has been
    /// updated since `from`. The walk may stop once it has more leaves than `most_leaves`.
    pub(crate) fn matches(
        &self,
        glob: &Glob,
        from: i64,
        most_leaves: usize,
    ) -> Result<Matches<'_>> {
        self.matches_in(&self.visible_orgs(), glob, from, most_leaves)
    }

    pub(super) fn matches_in(
        &self,
        orgs: &[u32],
        glob: &Glob,
        from: i64,
        most_leaves: usize,
    ) -> Result<Matches<'_>> {
        let mut searches = vec![(Contents::Untagged, Cow::Borrowed(&glob.levels[..]), None)];
        if !self.metrics.options().tag_support {
            let (levels, last) = glob.for_tagged_leaves()?;
            searches.push((Contents::Tagged, levels.into(), Some(last)));
        }
        let (mut lists, mut hits, work) = (Vec::new(), Vec::new(), self.work());
        work.check()?;
        for &org in orgs {
            for (contents, levels, last_with_tags) in &searches {
                let space = Space::new(org, *contents);
                for names in self.metrics.state.head_names.lists(&self.snapshot, space)? {
                    let walk = Walk {
                        reader: self,
                        names: &names,
                        list: lists.len(),
                        levels,
                        last_with_tags: last_with_tags.as_ref(),
                        from,
                        work: &work,
                        pending: Vec::new(),
                        hits: &mut hits,
                        leaves_left: most_leaves.saturating_add(1),
                    };
                    walk.run()?;
                    lists.push(names);
                }
            }
        }
        // The stable sort keeps the orgs in order, and mostly merges what is sorted already.
        hits.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(Matches {
            org: self.org,
            lists,
            hits,
            #[cfg(test)]
            names_read: work.values_tested.get(),
        })
    }
}

/// The names under a branch, and the level that their next segment must match.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Branch {
    positions: Range<u32>,
    /// The bytes that they share, with the last dot.
    depth: usize,
    level: usize,
}

struct Walk<'w, 'a> {
    reader: &'w Reader<'w>,
    names: &'w Names<'a>,
    list: usize,
    levels: &'w [Level],
    /// What a last segment must match, where a leaf's includes the tags.
    last_with_tags: Option<&'w Pattern>,
    from: i64,
    work: &'w Work<'w>,
    pending: Vec<Branch>,
    hits: &'w mut Vec<Hit<'a>>,
    leaves_left: usize,
}

impl<'a> Walk<'_, 'a> {
    fn run(mut self) -> Result<()> {
        let levels = self.levels;
        // Several `**` reach a branch in many ways.
        let any_depths = levels.iter().filter(|l| matches!(l, Level::AnyDepth));
        let mut visited = (any_depths.count() > 1).then(HashSet::new);
        self.pending.push(Branch {
            positions: self.names.positions(),
            depth: 0,
            level: 0,
        });
        while let Some(branch) = self.pending.pop().filter(|_| self.leaves_left > 0) {
            if (visited.as_mut()).is_some_and(|visited| !visited.insert(branch.clone())) {
                continue;
            }
            let earlier = self.pending.len();
            match &levels[branch.level] {
                Level::Path(path) => self.seek_each(&branch, [path.as_bytes()].into_iter())?,
                Level::Segment(pattern) => self.search(&branch, pattern)?,
                Level::AnyDepth => {
                    let level = branch.level + 1;
                    self.pending.push(Branch {
                        level,
                        ..branch.clone()
                    });
                    self.scan(&branch, branch.positions.clone(), |_| true)?;
                }
            }
            self.pending[earlier..].reverse();
        }
        Ok(())
    }

    /// The name at `position`, less what it shares with the rest of `branch`.
    #[inline]
    fn rest(&self, branch: &Branch, position: u32) -> Result<&'a [u8]> {
        self.work.add(&self.work.values_tested, 1)?;
        let name = self.names.name(position)?;
        Ok(name.get(branch.depth..).unwrap_or_default())
    }

    /// The first position from `start` on whose rest fails `is_before`, by bisection.
    #[inline]
    fn seek(&self, branch: &Branch, start: u32, is_before: impl Fn(&[u8]) -> bool) -> Result<u32> {
        let is_before = |at| Ok(is_before(self.rest(branch, at)?));
        partition_point(start..branch.positions.end, is_before)
    }

    /// The same, for a position that is probably near.
    #[inline]
    fn pass(&self, branch: &Branch, start: u32, is_before: impl Fn(&[u8]) -> bool) -> Result<u32> {
        let is_before = |at| self.rest(branch, at).map(&is_before);
        let (mut low, end, mut stride) = (start, branch.positions.end, 1u32);
        while low < end {
            let probe = low.saturating_add(stride - 1).min(end - 1);
            if !is_before(probe)? {
                return partition_point(low..probe, is_before);
            }
            (low, stride) = (probe + 1, stride.saturating_mul(4));
        }
        Ok(low)
    }

    fn search(&mut self, branch: &Branch, pattern: &Pattern) -> Result<()> {
        // A set such as `[+-9]` holds the dot, which no segment does.
        let is_segment = |text: &&[u8]| !text.contains(&b'.');
        let matches = |segment: &[u8]| pattern.matches(segment);
        let is_few = |texts: &[Box<[u8]>]| texts.len() <= branch.positions.len();
        match pattern.access() {
            Access::Literal(text) => self.seek_each(branch, [text].into_iter().filter(is_segment)),
            Access::Literals(texts) if is_few(texts) => {
                self.seek_each(branch, texts.iter().map(|text| &**text).filter(is_segment))
            }
            Access::Prefixes { prefixes, .. } if is_few(prefixes) => {
                let mut end = branch.positions.start;
                for prefix in prefixes.iter().map(|text| &**text).filter(is_segment) {
                    let start = self.seek(branch, end, |rest| rest < prefix)?;
                    end = self.pass(branch, start, |rest| rest.starts_with(prefix))?;
                    self.scan(branch, start..end, matches)?;
                }
                Ok(())
            }
            _ => self.scan(branch, branch.positions.clone(), matches),
        }
    }

    /// Looks up `paths`, which ascend.
    fn seek_each<'p>(
        &mut self,
        branch: &Branch,
        paths: impl Iterator<Item = &'p [u8]>,
    ) -> Result<()> {
        let mut start = branch.positions.start;
        for path in paths {
            start = self.seek(branch, start, |rest| rest < path)?;
            let after_leaf = self.pass(branch, start, |rest| rest == path)?;
            self.leaf(branch, start..after_leaf)?;
            // `a-b` sorts between `a` and `a.b`.
            let next_byte = |rest: &[u8]| rest.strip_prefix(path)?.first().copied();
            let is_between = |rest: &[u8]| next_byte(rest).is_some_and(|byte| byte < b'.');
            let first = self.pass(branch, after_leaf, is_between)?;
            let end = self.pass(branch, first, |rest| next_byte(rest) == Some(b'.'))?;
            self.child(branch, first..end, path.len())?;
        }
        Ok(())
    }

    /// Tests the segment of each child among `positions`.
    fn scan(
        &mut self,
        branch: &Branch,
        positions: Range<u32>,
        matches: impl Fn(&[u8]) -> bool,
    ) -> Result<()> {
        let mut start = self.names.first_live(positions.clone())?;
        while start < positions.end && self.leaves_left > 0 {
            let rest = self.rest(branch, start)?;
            let mut end = start + 1;
            if let Some(dot) = rest.iter().position(|&byte| byte == b'.') {
                end = self.pass(branch, end, |other| other.starts_with(&rest[..=dot]))?;
                if matches(&rest[..dot]) {
                    self.child(branch, start..end, dot)?;
                }
            } else {
                if self.names.may_repeat() {
                    end = self.pass(branch, end, |other| other == rest)?;
                }
                if self.is_last(branch) && matches(rest) {
                    self.leaf(branch, start..end)?;
                }
            }
            start = self.names.first_live(end..positions.end)?;
        }
        Ok(())
    }

    fn is_last(&self, branch: &Branch) -> bool {
        branch.level + 1 == self.levels.len()
    }

    #[inline]
    fn has_live_row(&self, positions: &Range<u32>) -> Result<bool> {
        Ok(self.names.first_live(positions.clone())? < positions.end)
    }

    /// Takes a matching child that has children, whose own part of the path is `len` bytes.
    #[inline]
    fn child(&mut self, parent: &Branch, positions: Range<u32>, len: usize) -> Result<()> {
        if !self.has_live_row(&positions)? {
            return Ok(());
        }
        let depth = parent.depth + len;
        if !self.is_last(parent) {
            let stays = matches!(self.levels[parent.level], Level::AnyDepth);
            self.pending.push(Branch {
                positions,
                depth: depth + 1,
                level: parent.level + usize::from(!stays),
            });
            return Ok(());
        }
        let path = self.names.name(positions.start)?.get(..depth);
        let path = row::text(path.ok_or_else(row::malformed)?)?;
        let segment = path.as_bytes().get(parent.depth..).unwrap_or_default();
        if self.last_with_tags.is_none_or(|last| last.matches(segment)) {
            self.hit(path.into(), false, positions, None);
        }
        Ok(())
    }

    #[inline]
    fn leaf(&mut self, parent: &Branch, positions: Range<u32>) -> Result<()> {
        if !self.is_last(parent) || !self.has_live_row(&positions)? {
            return Ok(());
        }
        if let Some(last) = self.last_with_tags {
            return self.tagged_leaves(parent, positions, last);
        }
        let mut is_fresh = self.from <= 0;
        if !is_fresh {
            for row in self.names.rows(positions.clone())? {
                is_fresh = is_fresh || self.reader.is_updated_since(row, self.from)?;
            }
        }
        if is_fresh {
            let path = row::text(self.names.name(positions.start)?)?;
            self.leaves_left = self.leaves_left.saturating_sub(1);
            self.hit(path.into(), true, positions, None);
        }
        Ok(())
    }

    #[cold]
    fn tagged_leaves(&mut self, parent: &Branch, at: Range<u32>, last: &Pattern) -> Result<()> {
        let (names, mut decoder, mut path) = (self.names, Decoder::default(), String::new());
        for row in names.rows(at.clone())? {
            self.work.spend(16)?;
            let segment = decoder
                .read(row)?
                .series_name(&mut path)
                .get(parent.depth..);
            if last.matches(segment.unwrap_or_default().as_bytes())
                && self.reader.is_updated_since(row, self.from)?
            {
                self.hit(path.clone().into(), true, at.clone(), Some(row.number));
            }
        }
        Ok(())
    }

    #[inline]
    fn hit(&mut self, path: Cow<'a, str>, is_leaf: bool, at: Range<u32>, tagged_row: Option<u32>) {
        self.hits.push(Hit {
            path,
            is_leaf,
            list: self.list,
            positions: at,
            tagged_row,
        });
    }
}
