//! How far one edge has moved, for each offset within a chunk of ids.

use std::borrow::Cow;
use std::sync::Arc;

use roaring::RoaringBitmap;

/// An update takes time for each level, so beyond this many each offset keeps its own reach.
pub(super) const MOST_LEVELS: usize = 128;
const PAGE_LEN: u32 = 256;

#[derive(Clone)]
pub(super) enum Reaches {
    /// With disjoint offsets, the farthest first.
    Levels(Vec<Level>),
    /// Shared by pages, so that an update copies little. Each has ascending offsets.
    Scattered(Vec<Arc<Vec<(u32, i64)>>>),
}

#[derive(Clone)]
pub(super) struct Level {
    reach: i64,
    offsets: Arc<RoaringBitmap>,
}

impl Default for Reaches {
    fn default() -> Self {
        Self::Levels(Vec::new())
    }
}

impl Reaches {
    /// How many levels there are, or more than there can be.
    pub fn depth(&self) -> usize {
        match self {
            Self::Levels(levels) => levels.len(),
            Self::Scattered(_) => MOST_LEVELS + 1,
        }
    }

    /// The reach of `offset`, if it has one of at least `least`.
    #[inline]
    pub fn get(&self, offset: u32, least: i64) -> Option<i64> {
        match self {
            Self::Levels(levels) => (levels.iter().take_while(|level| level.reach >= least))
                .find(|level| level.offsets.contains(offset))
                .map(|level| level.reach),
            Self::Scattered(pages) => {
                let page = pages.get((offset / PAGE_LEN) as usize)?;
                let at = page.binary_search_by_key(&offset, |held| held.0).ok()?;
                Some(page[at].1).filter(|&reach| reach >= least)
            }
        }
    }

    /// Disjoint sets of offsets, each with its reach.
    pub fn iter(&self) -> impl Iterator<Item = (i64, Cow<'_, RoaringBitmap>)> {
        let (levels, pages) = match self {
            Self::Levels(levels) => (&levels[..], &[][..]),
            Self::Scattered(pages) => (&[][..], &pages[..]),
        };
        let single = |&(offset, reach): &(u32, i64)| (reach, Cow::Owned([offset].into()));
        (levels
            .iter()
            .map(|level| (level.reach, Cow::Borrowed(&*level.offsets))))
        .chain(pages.iter().flat_map(|page| page.iter()).map(single))
    }

    /// Gives each of `offsets` this reach, unless it has a greater one.
    pub fn raise(&mut self, reach: i64, offsets: RoaringBitmap) {
        match self {
            Self::Levels(levels) => {
                raise_levels(levels, reach, offsets);
                if levels.len() > MOST_LEVELS {
                    let mut pages = Vec::new();
                    for level in levels {
                        raise_scattered(&mut pages, level.reach, &level.offsets);
                    }
                    *self = Self::Scattered(pages);
                }
            }
            Self::Scattered(pages) => raise_scattered(pages, reach, &offsets),
        }
    }
}

fn raise_levels(levels: &mut Vec<Level>, reach: i64, mut raised: RoaringBitmap) {
    let place = levels.partition_point(|level| level.reach > reach);
    if levels.get(place).is_none_or(|level| level.reach != reach) {
        let offsets = Arc::default();
        levels.insert(place, Level { reach, offsets });
    }
    for (at, level) in levels.iter_mut().enumerate() {
        if at < place {
            raised -= &*level.offsets;
        } else if at == place || !level.offsets.is_disjoint(&raised) {
            let changed = Arc::make_mut(&mut level.offsets);
            if at == place {
                *changed |= &raised;
            } else {
                *changed -= &raised;
            }
            changed.optimize();
        }
    }
    levels.retain(|level| !level.offsets.is_empty());
}

fn raise_scattered(pages: &mut Vec<Arc<Vec<(u32, i64)>>>, reach: i64, raised: &RoaringBitmap) {
    for offset in raised {
        let number = (offset / PAGE_LEN) as usize;
        pages.resize_with(pages.len().max(number + 1), Arc::default);
        let page = Arc::make_mut(&mut pages[number]);
        match page.binary_search_by_key(&offset, |held| held.0) {
            Ok(at) => page[at].1 = reach.max(page[at].1),
            Err(at) => page.insert(at, (offset, reach)),
        }
    }
}
