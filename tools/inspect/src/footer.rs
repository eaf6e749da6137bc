//! `labeldex-inspect footer`.

use std::fs::File;
use std::path::Path;

use labeldex_format::block::{BlockMeta, footer};

use crate::output::{Cell, Output};
use crate::source::{cannot_read, map};
use crate::{Outcome, Stop};

pub fn run(path: &Path, out: &mut Output) -> Outcome {
    let object = File::open(path).and_then(|file| map(&file));
    let object = object.map_err(|cause| cannot_read(path, &cause))?;
    let (file, bytes) = (path.display().to_string(), (*object).as_ref());
    let meta = footer::decode(&file, bytes, bytes.len() as u64);
    let meta = meta.map_err(|damage| Stop::Failed(damage.to_string()))?;
    print(&meta, out)?;
    (meta.check()).map_err(|cause| Stop::Failed(format!("{file}: {cause}")))
}

fn print(meta: &BlockMeta, out: &mut Output) -> Outcome {
    let string = |reference| Cell::text(meta.string(reference));
    out.row(&[
        ("block", Cell::text(&meta.id)),
        ("version", Cell::count(meta.format_version)),
        ("tenant", string(meta.tenant)),
        ("shard", Cell::count(meta.shard)),
        ("level", Cell::count(meta.compaction_level)),
        ("min_time", Cell::Time(meta.min_time)),
        ("max_time", Cell::Time(meta.max_time)),
        ("created_by", string(meta.created_by)),
        ("bytes", Cell::Count(meta.size)),
        ("metadata_offset", Cell::Count(meta.metadata_offset)),
    ])?;
    for (number, dataset) in meta.datasets.iter().enumerate() {
        let sections = dataset.table_of_contents.iter().copied();
        out.row(&[
            ("dataset", Cell::count(number)),
            ("tenant", string(dataset.tenant)),
            ("name", string(dataset.name)),
            ("format", Cell::count(dataset.format)),
            ("min_time", Cell::Time(dataset.min_time)),
            ("max_time", Cell::Time(dataset.max_time)),
            ("bytes", Cell::Count(dataset.size)),
            ("sections", Cell::List(sections.collect())),
        ])?;
    }
    for (number, dataset) in meta.datasets.iter().enumerate() {
        for set in dataset.label_sets() {
            let pairs = (set.iter()).map(|pair| pair.map(|at| meta.string(at).as_bytes()).into());
            out.row(&[
                ("dataset", Cell::count(number)),
                ("labels", Cell::Key(&Vec::from_iter(pairs))),
            ])?;
        }
    }
    Ok(())
}
