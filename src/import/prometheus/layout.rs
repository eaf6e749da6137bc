//! Finds the blocks in a folder, and leaves out those that their owner has deleted.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::meta::Meta;
use crate::error::Result;
use crate::import::file::{entries, size_of, subfolders, unknown};
use crate::import::{Event, overlap};
use crate::model::TimeRange;

const DELETION_MARK: &str = "deletion-mark.json";

pub(super) struct Block {
    pub(super) path: PathBuf,
    pub(super) meta: Meta,
    /// The name of the tenant's folder that it is in.
    pub(super) tenant_folder: Option<String>,
}

#[derive(Default)]
struct Search {
    blocks: Vec<Block>,
    remarks: Vec<Event>,
    /// Those left out included.
    blocks_seen: usize,
}

/// The blocks that may have series in `during`, oldest first, and what is to be said of the rest.
pub(super) fn find_blocks(source: &Path, during: TimeRange) -> (Vec<Block>, Vec<Event>) {
    let mut search = Search::default();
    if let Err(fault) = search.source(source) {
        search.remarks.push(Event::Fault(fault));
    }
    let mut blocks = search.blocks;
    blocks
        .retain(|Block { meta, .. }| overlap(TimeRange::new(meta.min_time, meta.max_time), during));
    blocks.sort_by_key(|block| block.meta.min_time);
    (blocks, search.remarks)
}

fn has_block_files(folder: &Path) -> bool {
    folder.join("meta.json").exists() || folder.join("index").is_file()
}

fn is_block((name, path): &(String, PathBuf)) -> bool {
    // Prometheus writes and deletes a block under a name such as `ULID.tmp-for-creation`.
    ulid::Ulid::from_string(name).is_ok() || (!name.contains(".tmp") && has_block_files(path))
}

impl Search {
    fn source(&mut self, source: &Path) -> Result<()> {
        if source.is_file() {
            return Err(unknown(source, "it is a file; give a block's folder"));
        }
        if has_block_files(source) {
            let block = (String::new(), source.into());
            self.add(vec![block], &source.join(".."), None);
        } else {
            for (name, folder) in self.folder(source, None)? {
                if let Err(fault) = self.folder(&folder, Some(&name)) {
                    self.remarks.push(Event::Fault(fault));
                }
            }
        }
        match (self.blocks_seen, self.blocks.len()) {
            (0, _) => Err(unknown(source, "it holds no blocks")),
            (_, 0) => Err(unknown(source, "none of its blocks can be used")),
            _ => Ok(()),
        }
    }

    /// Adds the blocks in a folder, and returns its other subfolders.
    fn folder(&mut self, folder: &Path, tenant: Option<&str>) -> Result<Vec<(String, PathBuf)>> {
        let (blocks, others): (Vec<_>, _) = subfolders(folder)?.into_iter().partition(is_block);
        if folder.join("markers/tenant-deletion-mark.json").exists() {
            self.blocks_seen += blocks.len();
            self.note(folder, "skipped, as the tenant is marked for deletion");
            return Ok(Vec::new());
        }
        self.add(blocks, folder, tenant);
        let wal = folder.join("wal");
        let has_bytes = |files: Vec<(String, PathBuf)>| files.iter().any(|f| size_of(&f.1) > 0);
        if wal.is_dir() && entries(&wal).map_or(true, has_bytes) {
            let remark = "the write-ahead log is not read, so series that are not yet in a block \
                          are left out; import a snapshot to get them";
            self.note(&wal, remark);
        }
        Ok(others)
    }

    fn add(&mut self, blocks: Vec<(String, PathBuf)>, folder: &Path, tenant: Option<&str>) {
        self.blocks_seen += blocks.len();
        let metas: Vec<_> = blocks.iter().map(|(_, path)| Meta::read(path)).collect();
        let replaced = metas.iter().flatten().flat_map(Meta::replaces);
        let replaced: HashSet<String> = replaced.map(Into::into).collect();
        for ((name, path), meta) in blocks.into_iter().zip(metas) {
            let ulid = meta.as_ref().map_or(&name, |meta| &meta.ulid);
            let marked = path.join(DELETION_MARK).exists()
                || (folder.join(format!("markers/{ulid}-{DELETION_MARK}"))).exists()
                || meta.as_ref().is_ok_and(Meta::is_deletable);
            if marked {
                self.note(&path, "skipped, as it is marked for deletion");
            } else if replaced.contains(ulid) {
                self.note(&path, "skipped, as it was compacted into another block");
            } else {
                match meta {
                    Ok(meta) => self.blocks.push(Block {
                        path,
                        meta,
                        tenant_folder: tenant.map(Into::into),
                    }),
                    Err(fault) => self.remarks.push(Event::Fault(fault)),
                }
            }
        }
    }

    fn note(&mut self, path: &Path, remark: &str) {
        self.remarks.push(Event::note(path, remark));
    }
}
