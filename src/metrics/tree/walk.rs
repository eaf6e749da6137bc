//! Walks one list of names with a glob, level by level. The names under a branch are neighbours
//! in the list, so a seek passes a subtree of any size.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use labeldex_format::segment::partition_point;

use super::{Hit, Most};
use crate::error::Result;
use crate::metrics::Reader;
use crate::metrics::glob::Level;
use crate::metrics::names::Names;
use crate::metrics::reader::DECODING_COST;
use crate::metrics::row::{self, Decoder};
use crate::query::{Access, Pattern, Work};

/// The names under a branch, and the level that their next segment must match.
#[derive(Clone)]
struct Branch {
    positions: Range<u32>,
    /// The bytes that they share, with the last dot.
    depth: usize,
    level: usize,
}

/// What a seek is for.
#[derive(Clone, Copy)]
enum Seek {
    /// The end of a child's subtree.
    End,
    /// The literal or prefix with this position in its level.
    Start(usize),
}

impl Seek {
    const SLOTS: usize = 64;

    /// Seeks that share a slot only guess worse.
    fn slot(self, level: usize) -> usize {
        let own = match self {
            Self::End => 0,
            Self::Start(position) => 1 + position.min(6),
        };
        (8 * level + own) % Self::SLOTS
    }
}

/// Like `partition_point`, with strides that grow outward from `guess`.
#[inline]
fn gallop(among: Range<u32>, guess: u32, is_before: impl Fn(u32) -> Result<bool>) -> Result<u32> {
    let Range { mut start, mut end } = among;
    let (mut probe, mut stride) = (guess, 1u32);
    let mut went_up = None;
    while start < end {
        let at = probe.clamp(start, end - 1);
        let goes_up = is_before(at)?;
        match goes_up {
            true => (start, probe) = (at + 1, at.saturating_add(stride)),
            false => (end, probe) = (at, at.saturating_sub(stride)),
        }
        if went_up.replace(goes_up) == Some(!goes_up) {
            break;
        }
        stride = stride.saturating_mul(4);
    }
    partition_point(start..end, is_before)
}

pub(super) struct Search<'s> {
    pub reader: &'s Reader<'s>,
    pub levels: &'s [Level],
    /// What a last segment must match, where a leaf's includes the tags.
    pub last_with_tags: Option<&'s Pattern>,
    pub from: i64,
    pub most: Most,
    pub work: &'s Work<'s>,
}

/// Adds to `hits` what `search` finds in the list with this number. If it stops for having found
/// too much, it returns how many leaves and branches.
pub(super) fn walk<'a>(
    search: Search<'_>,
    (list, names): (usize, &Names<'a>),
    hits: &mut Vec<Hit<'a>>,
) -> Result<Option<(usize, usize)>> {
    let mut walk = Walk {
        leaves: 0,
        branches: 0,
        is_full: false,
        first_any_depth: (search
            .levels
            .iter()
            .take_while(|level| !matches!(level, Level::AnyDepth)))
        .count(),
        entered: BTreeMap::new(),
        wanted: search,
        names,
        list,
        pending: Vec::new(),
        distances: [None; _],
        hits,
    };
    walk.run()?;
    Ok(walk.is_full.then_some((walk.leaves, walk.branches)))
}

struct Walk<'w, 's, 'a> {
    wanted: Search<'s>,
    names: &'w Names<'a>,
    list: usize,
    pending: Vec<Branch>,
    distances: [Option<u32>; Seek::SLOTS],
    hits: &'w mut Vec<Hit<'a>>,
    leaves: usize,
    branches: usize,
    is_full: bool,
    first_any_depth: usize,
    /// The subtrees that each later `**` has taken: the ends, by level and start.
    entered: BTreeMap<(usize, u32), u32>,
}

impl<'a> Walk<'_, '_, 'a> {
    fn run(&mut self) -> Result<()> {
        let levels = self.wanted.levels;
        self.pending.push(Branch {
            positions: self.names.positions(),
            depth: 0,
            level: 0,
        });
        while let Some(branch) = self.pending.pop().filter(|_| !self.is_full) {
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
                    self.scan(&branch, branch.positions.clone(), |_| Ok(true))?;
                }
            }
            self.pending[earlier..].reverse();
        }
        Ok(())
    }

    /// The name at `position`, less what it shares with the rest of `branch`.
    #[inline]
    fn rest(&self, branch: &Branch, position: u32) -> Result<&'a [u8]> {
        self.wanted.work.add(&self.wanted.work.rows_tested, 1)?;
        let name = self.names.name(position)?;
        Ok(name.get(branch.depth..).unwrap_or_default())
    }

    /// The first position from `start` on whose rest fails `is_before`. Siblings tend to be alike,
    /// as hosts are, so the search spreads from the distance that this kind of seek last went.
    #[inline]
    fn seek(
        &mut self,
        (branch, kind): (&Branch, Seek),
        start: u32,
        is_before: impl Fn(&[u8]) -> bool,
    ) -> Result<u32> {
        let slot = kind.slot(branch.level);
        let is_before = |at| self.rest(branch, at).map(&is_before);
        let among = start..branch.positions.end;
        let found = match self.distances[slot] {
            Some(distance) => gallop(among, start.saturating_add(distance), is_before)?,
            None => partition_point(among, is_before)?,
        };
        self.distances[slot] = Some(found - start);
        Ok(found)
    }

    /// The same, for a position that is probably `start` or the next.
    #[inline]
    fn pass(&self, branch: &Branch, start: u32, is_before: impl Fn(&[u8]) -> bool) -> Result<u32> {
        let is_before = |at| self.rest(branch, at).map(&is_before);
        gallop(start..branch.positions.end, start, is_before)
    }

    fn search(&mut self, branch: &Branch, pattern: &Pattern) -> Result<()> {
        // A set such as `[+-9]` holds the dot, which no segment does.
        let is_segment = |text: &&[u8]| !text.contains(&b'.');
        let work = self.wanted.work;
        let matches = |segment: &[u8]| work.matches(pattern, segment);
        let is_few = |texts: &[Box<[u8]>]| texts.len() <= branch.positions.len();
        match pattern.access() {
            Access::Literal(text) => self.seek_each(branch, [text].into_iter().filter(is_segment)),
            Access::Literals(texts) if is_few(texts) => {
                self.seek_each(branch, texts.iter().map(|text| &**text).filter(is_segment))
            }
            Access::Prefixes { prefixes, .. } if is_few(prefixes) => {
                let mut end = branch.positions.start;
                for (at, prefix) in prefixes
                    .iter()
                    .map(|text| &**text)
                    .filter(is_segment)
                    .enumerate()
                {
                    let start = self.seek((branch, Seek::Start(at)), end, |rest| rest < prefix)?;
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
        for (at, path) in paths.enumerate() {
            start = self.seek((branch, Seek::Start(at)), start, |rest| rest < path)?;
            let after_leaf = self.pass(branch, start, |rest| rest == path)?;
            self.leaf(branch, start..after_leaf)?;
            // `a-b` sorts between `a` and `a.b`.
            let next_byte = |rest: &[u8]| rest.strip_prefix(path)?.first().copied();
            let is_between = |rest: &[u8]| next_byte(rest).is_some_and(|byte| byte < b'.');
            let first = self.pass(branch, after_leaf, is_between)?;
            let is_under = |rest: &[u8]| next_byte(rest) == Some(b'.');
            if first < branch.positions.end && is_under(self.rest(branch, first)?) {
                let end = self.seek((branch, Seek::End), first + 1, is_under)?;
                self.child(branch, first..end, path.len())?;
            }
        }
        Ok(())
    }

    /// Tests the segment of each child among `positions`.
    fn scan(
        &mut self,
        branch: &Branch,
        positions: Range<u32>,
        matches: impl Fn(&[u8]) -> Result<bool>,
    ) -> Result<()> {
        let mut start = self.names.first_live(positions.clone())?;
        while start < positions.end && !self.is_full {
            let rest = self.rest(branch, start)?;
            let mut end = start + 1;
            if let Some(dot) = rest.iter().position(|&byte| byte == b'.') {
                let is_under = |other: &[u8]| other.starts_with(&rest[..=dot]);
                end = self.seek((branch, Seek::End), end, is_under)?;
                if matches(&rest[..dot])? {
                    self.child(branch, start..end, dot)?;
                }
            } else {
                if self.names.may_repeat() {
                    end = self.pass(branch, end, |other| other == rest)?;
                }
                if self.is_last(branch) && matches(rest)? {
                    self.leaf(branch, start..end)?;
                }
            }
            start = self.names.first_live(end..positions.end)?;
        }
        Ok(())
    }

    fn is_last(&self, branch: &Branch) -> bool {
        branch.level + 1 == self.wanted.levels.len()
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
            let stays = matches!(self.wanted.levels[parent.level], Level::AnyDepth);
            let level = parent.level + usize::from(!stays);
            if stays || level <= self.first_any_depth || self.enter(level, &positions) {
                self.pending.push(Branch {
                    positions,
                    depth: depth + 1,
                    level,
                });
            }
            return Ok(());
        }
        let path = self.names.name(positions.start)?.get(..depth);
        let path = row::text(path.ok_or_else(row::malformed)?)?;
        let segment = path.as_bytes().get(parent.depth..).unwrap_or_default();
        if let Some(last) = self.wanted.last_with_tags
            && !self.wanted.work.matches(last, segment)?
        {
            return Ok(());
        }
        self.count(false);
        self.hit(path.into(), false, positions, None);
        Ok(())
    }

    /// Whether `level` has yet to take a subtree. Several `**` reach one in many ways, but always
    /// after any that holds it.
    fn enter(&mut self, level: usize, subtree: &Range<u32>) -> bool {
        if !matches!(self.wanted.levels[level], Level::AnyDepth) {
            return true;
        }
        let mut earlier = self.entered.range((level, 0)..=(level, subtree.start));
        let is_new = earlier
            .next_back()
            .is_none_or(|(_, &end)| end < subtree.end);
        if is_new {
            self.entered.insert((level, subtree.start), subtree.end);
        }
        is_new
    }

    #[inline]
    fn count(&mut self, is_leaf: bool) {
        self.leaves += usize::from(is_leaf);
        self.branches += usize::from(!is_leaf);
        let most = self.wanted.most;
        self.is_full = self.leaves > most.leaves || self.leaves.max(self.branches) > most.nodes;
    }

    #[inline]
    fn leaf(&mut self, parent: &Branch, positions: Range<u32>) -> Result<()> {
        if !self.is_last(parent) || !self.has_live_row(&positions)? {
            return Ok(());
        }
        if let Some(last) = self.wanted.last_with_tags {
            return self.tagged_leaves(parent, positions, last);
        }
        let mut is_fresh = self.wanted.from <= 0;
        if !is_fresh {
            for row in self.names.rows(positions.clone())? {
                is_fresh =
                    is_fresh || self.wanted.reader.is_updated_since(row, self.wanted.from)?;
            }
        }
        if is_fresh {
            let path = row::text(self.names.name(positions.start)?)?;
            self.count(true);
            self.hit(path.into(), true, positions, None);
        }
        Ok(())
    }

    #[cold]
    fn tagged_leaves(&mut self, parent: &Branch, at: Range<u32>, last: &Pattern) -> Result<()> {
        let (names, mut decoder, mut path) = (self.names, Decoder::default(), String::new());
        let mut series = HashSet::new();
        for row in names.rows(at.clone())? {
            if self.is_full {
                break;
            }
            self.wanted.work.spend(DECODING_COST)?;
            let segment = decoder
                .read(row)?
                .series_name(&mut path)
                .get(parent.depth..);
            if (self.wanted.work).matches(last, segment.unwrap_or_default().as_bytes())?
                && self.wanted.reader.is_updated_since(row, self.wanted.from)?
            {
                if series.insert(path.clone()) {
                    self.count(true);
                }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gallop_ends_at_the_boundary_from_any_guess() -> Result<()> {
        for end in 3..40 {
            for (boundary, guess) in (3..=end).flat_map(|at| (0..45).map(move |guess| (at, guess)))
            {
                let is_before = |at| {
                    assert!((3..end).contains(&at));
                    Ok(at < boundary)
                };
                assert_eq!(gallop(3..end, guess, is_before)?, boundary);
            }
        }
        Ok(())
    }
}
