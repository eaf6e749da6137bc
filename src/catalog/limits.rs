//! How large a block may be. A short message can refer to one long string many times.

use labeldex_format::block::BlockMeta;

use crate::error::{Error, ErrorKind, Result};
use crate::model::{Batch, MAX_TENANT_BYTES};

pub(crate) const MAX_DATASETS: usize = 100_000;
pub(crate) const MAX_SETS: usize = 500_000;
pub(crate) const MAX_ITEMS: usize = 2_000_000;
const MAX_TEXT_BYTES: usize = 128 << 20;

pub(super) fn check_tenant(tenant: &str) -> Result<()> {
    if tenant.len() > MAX_TENANT_BYTES {
        let len = tenant.len();
        return Err(Error::invalid(format!(
            "a tenant's name has at most {MAX_TENANT_BYTES} bytes, not {len}"
        )));
    }
    Ok(())
}

/// What a block holds once its strings are written out.
#[derive(Default)]
pub(super) struct Extent {
    datasets: usize,
    sets: usize,
    /// Labels, and offsets in tables of contents.
    items: usize,
    text_bytes: usize,
    most_labels_in_a_set: usize,
    most_bytes_in_a_set: usize,
}

impl Extent {
    pub fn of(meta: &BlockMeta) -> Self {
        let add_len = |sum: usize, &at: &i32| sum.saturating_add(meta.string(at).len());
        let mut extent = Self::default();
        for dataset in &meta.datasets {
            extent.datasets += 1;
            extent.items += dataset.table_of_contents.len();
            extent.text_bytes = add_len(extent.text_bytes, &dataset.name);
            for set in dataset.label_sets() {
                let bytes = set.as_flattened().iter().fold(0, add_len);
                extent.sets += 1;
                extent.items += set.len();
                extent.text_bytes = extent.text_bytes.saturating_add(bytes);
                extent.most_labels_in_a_set = extent.most_labels_in_a_set.max(set.len());
                extent.most_bytes_in_a_set = extent.most_bytes_in_a_set.max(bytes);
            }
        }
        extent
    }

    pub fn check(&self) -> Result<()> {
        // A label set is a row, as a series is.
        let (labels, bytes) = (self.most_labels_in_a_set, self.most_bytes_in_a_set);
        for (count, most, what) in [
            (self.datasets, MAX_DATASETS, "datasets"),
            (self.sets, MAX_SETS, "label sets"),
            (self.items, MAX_ITEMS, "labels and offsets"),
            (self.text_bytes, MAX_TEXT_BYTES, "bytes of names and labels"),
            (labels, Batch::MAX_LABELS, "labels in one set"),
            (bytes, Batch::MAX_SERIES_BYTES, "bytes in one label set"),
        ] {
            if count > most {
                let message = format!("it has {count} {what}; the limit is {most}");
                return Err(Error::new(ErrorKind::LimitExceeded, message));
            }
        }
        Ok(())
    }

    /// Roughly the bytes of the block's rows.
    pub fn weight(&self) -> usize {
        self.text_bytes + 256 * (1 + self.datasets + self.sets) + 16 * self.items
    }
}
