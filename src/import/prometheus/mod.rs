//! Reads the blocks of Prometheus, Thanos, Cortex and Mimir. Their chunks are not opened.

mod index;
mod layout;
mod meta;
mod symbols;
#[cfg(test)]
mod tests;
mod tombstones;

use std::path::Path;

use self::index::IndexFile;
use self::layout::Block;
use self::tombstones::Tombstones;
use super::file::{damaged, size_of};
use super::{Event, Sink, overlap};
use crate::error::Result;
use crate::model::{DEFAULT_TENANT, NAME_LABEL, TimeRange};

/// The most memory that a block's symbols take at one time.
const SYMBOL_CACHE_BYTES: usize = 64 << 20;

pub(crate) struct Settings {
    /// The tenant of every series, whatever the source says.
    pub(crate) tenant: Option<String>,
    /// Only series with a chunk in this range are read.
    pub(crate) during: TimeRange,
    /// Whether a block's external labels are added to its series.
    pub(crate) external_labels: bool,
    /// External labels that are not added.
    pub(crate) except_labels: Vec<String>,
}

/// The blocks in a folder.
pub(crate) struct Source {
    settings: Settings,
    /// Each with the size of its index.
    blocks: Vec<(Block, u64)>,
    remarks: Vec<Event>,
    symbol_cache_bytes: usize,
}

impl Source {
    /// Finds the blocks at `path`: one block, a folder of them, or a folder of tenants' folders.
    pub(crate) fn open(path: &Path, settings: Settings) -> Self {
        let (blocks, remarks) = layout::find_blocks(path, settings.during);
        let sized = |block: Block| {
            let size = size_of(&block.path.join("index"));
            (block, size)
        };
        Self {
            settings,
            blocks: blocks.into_iter().map(sized).collect(),
            remarks,
            symbol_cache_bytes: SYMBOL_CACHE_BYTES,
        }
    }

    /// What the [`Event::Progress`] of a whole reading add up to.
    pub(crate) fn work(&self) -> u64 {
        self.blocks.iter().map(|(_, size)| size).sum()
    }

    pub(crate) fn read(mut self, sink: &mut Sink<'_>) -> Result<()> {
        (self.remarks.drain(..)).try_for_each(|remark| sink.send(remark))?;
        for (block, size) in &self.blocks {
            let tenant = (self.settings.tenant.as_deref())
                .or(block.tenant_folder.as_deref())
                .or(block.meta.tenant())
                .unwrap_or(DEFAULT_TENANT);
            sink.read_part(tenant, *size, |sink| self.read_block(block, *size, sink))?;
        }
        Ok(())
    }

    fn read_block(&self, block: &Block, size: u64, sink: &mut Sink<'_>) -> Result<()> {
        let settings = &self.settings;
        let mut external: Vec<_> = block.meta.external_labels().collect();
        external.retain(|(name, _)| {
            settings.external_labels && !settings.except_labels.iter().any(|other| other == name)
        });
        let path = block.path.join("index");
        let index = IndexFile::open(&path)?;
        let mut tombstones = Tombstones::read(&block.path, block.meta.stats.num_tombstones)?;
        let mut symbols = index.symbols(self.symbol_cache_bytes)?;
        let mut entries = index.series()?;
        let mut count = 0;
        while let Some(entry) = entries.advance()? {
            count += 1;
            let deleted = tombstones.of(entry.reference);
            let kept = (entry.chunks.iter()).filter_map(|&chunk| deleted.trim(chunk));
            let wanted = |chunk: TimeRange| overlap(chunk, settings.during);
            let seen = kept.clone().reduce(TimeRange::hull);
            let Some(seen) = seen.filter(|_| kept.clone().any(wanted)) else {
                continue;
            };
            // Series are most of the work, though only a part of the file.
            sink.reach(index.share_before(entry.offset, size));
            let place = (path.as_path(), entry.offset);
            let Some(mut labels) = symbols.labels(&entry.labels, entry.offset)? else {
                sink.refuse(place, "a series has a label that is not UTF-8")?;
                continue;
            };
            let name = labels.iter().position(|label| label.0 == NAME_LABEL);
            let name = name.map_or("", |at| labels.remove(at).1);
            for &label in &external {
                // As in Thanos, an external label replaces the series' own.
                match labels.iter_mut().find(|own| own.0 == label.0) {
                    Some(own) => *own = label,
                    None => labels.insert(labels.partition_point(|own| own.0 < label.0), label),
                }
            }
            sink.push((name, &labels), seen, place)?;
        }
        let stated = block.meta.stats.num_series;
        if stated != 0 && stated != count {
            let cause = format!("it holds {count} series, but meta.json says {stated}");
            return Err(damaged(&path, cause));
        }
        index.check_the_rest()
    }
}
