//! Chooses which segments to merge. Only neighbours merge, which keeps ids in order.

use std::ops::Range;

use super::Config;

/// What the policy knows of a segment.
#[derive(Clone, Copy, Debug)]
pub(super) struct Summary {
    pub rows: u64,
    pub deleted: u64,
    /// The depth of its time updates.
    pub update_depth: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effort {
    /// Writers are at work: merge many at a time, so that rows are rewritten seldom.
    Busy,
    /// Also merge any neighbours of like size, so that queries visit fewer segments.
    Idle,
    /// Leave as few segments as the size limit allows, with nothing deleted in them.
    Full,
}

/// Bounds a merge's open files and buffers.
const MAX_INPUTS: usize = 64;
/// Smaller segments count as this big: merging them costs next to nothing.
const SMALLEST: u64 = 1024;
/// A segment is rewritten when a time look-up in it may try more levels than this.
const MAX_UPDATE_DEPTH: usize = 64;

pub(super) fn choose(
    segments: &[Summary],
    effort: Effort,
    config: &Config,
) -> Option<Range<usize>> {
    let alone =
        |wanted: fn(&Summary) -> bool| segments.iter().position(wanted).map(|at| at..at + 1);
    let windows = || windows(segments, config.max_segment_rows);
    let worn = || alone(|s| 2 * s.deleted > s.rows || s.update_depth > MAX_UPDATE_DEPTH);
    match effort {
        // Every row's segment at least quadruples, which bounds how often it is rewritten.
        Effort::Busy => worn().or_else(|| {
            // Near the size limit there is no room for the usual number of inputs.
            let is_full = |w: &Window| {
                w.range.len() >= config.merge_factor || 2 * w.total > config.max_segment_rows
            };
            let due = |w: &Window| is_full(w) && 4 * w.largest <= w.total;
            // The cheapest, with any small neighbours, which would otherwise be stranded.
            let least = windows().filter(due).map(|w| w.total).min()?;
            let cheap = windows().filter(|w| due(w) && w.total <= least + least / 16);
            cheap.max_by_key(|w| w.range.len()).map(|w| w.range)
        }),
        Effort::Idle => {
            let due = windows().filter(|w| 3 * w.largest <= 2 * w.total);
            due.max_by_key(|w| w.range.len())
                .map(|w| w.range)
                .or_else(worn)
        }
        Effort::Full => {
            let first = windows().next().map(|w| w.range.start);
            let longest = windows()
                .take_while(|w| Some(w.range.start) == first)
                .last();
            longest
                .map(|w| w.range)
                .or_else(|| alone(|s| s.deleted > 0 || s.update_depth > 0))
        }
    }
}

struct Window {
    range: Range<usize>,
    total: u64,
    largest: u64,
}

/// Every run of two or more neighbours whose live rows fit in one segment.
fn windows(segments: &[Summary], max_rows: u64) -> impl Iterator<Item = Window> {
    (0..segments.len()).flat_map(move |start| {
        let (mut rows, mut total, mut largest) = (0, 0, 0);
        let growing = segments[start..].iter().take(MAX_INPUTS).zip(start + 1..);
        let windows = growing.map_while(move |(segment, end)| {
            let live = segment.rows - segment.deleted;
            rows += live;
            total += live.max(SMALLEST);
            largest = largest.max(live.max(SMALLEST));
            let range = start..end;
            (rows <= max_rows).then_some(Window {
                range,
                total,
                largest,
            })
        });
        windows.skip(1)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of_size(rows: u64) -> Summary {
        Summary {
            rows,
            deleted: 0,
            update_depth: 0,
        }
    }

    /// Flushes segments of these sizes. Returns the most segments at once, and rewrites per row.
    fn simulate(sizes: impl Iterator<Item = u64>, effort: Effort) -> (usize, u64) {
        let config = Config::default();
        let (mut segments, mut most, mut flushed, mut rewritten) = (Vec::new(), 0, 0, 0);
        for size in sizes {
            segments.push(of_size(size));
            flushed += size;
            while let Some(range) = choose(&segments, effort, &config) {
                let rows = segments[range.clone()]
                    .iter()
                    .map(|segment| segment.rows)
                    .sum();
                assert!(rows <= config.max_segment_rows);
                rewritten += rows;
                segments.splice(range, [of_size(rows)]);
            }
            most = most.max(segments.len());
        }
        (most, rewritten.div_ceil(flushed))
    }

    #[test]
    fn segments_stay_few_and_rows_are_rewritten_seldom() {
        let (most, rewrites) = simulate(std::iter::repeat_n(100_000, 1000), Effort::Busy);
        assert!(most <= 32 && rewrites <= 2, "{most} {rewrites}");
        let uneven = (0..1000).map(|at| if at % 4 == 0 { 100_000 } else { 10 });
        let (most, rewrites) = simulate(uneven, Effort::Busy);
        assert!(most <= 32 && rewrites <= 4, "{most} {rewrites}");
        let (most, rewrites) = simulate(std::iter::repeat_n(2_000, 1000), Effort::Idle);
        assert!(most <= 10 && rewrites <= 12, "{most} {rewrites}");
    }

    #[test]
    fn a_mostly_deleted_segment_is_rewritten_alone() {
        let mut segments = [of_size(1_000_000), of_size(10_000)];
        let config = Config::default();
        segments[0].deleted = 500_000;
        assert_eq!(choose(&segments, Effort::Busy, &config), None);
        segments[0].deleted += 1;
        assert_eq!(choose(&segments, Effort::Busy, &config), Some(0..1));
    }
}
