//! Remembers which of a space's names sort first, so that a query with a limit need not order them
//! all.

use std::sync::Arc;

use arc_swap::ArcSwapOption;

use super::Head;

const KEPT: usize = if cfg!(any(fuzzing, test)) { 3 } else { 32 };

/// Shared by a head's snapshots. It serves the space that asked last.
#[derive(Clone, Default)]
pub(super) struct LeastNames(Arc<ArcSwapOption<Known>>);

struct Known {
    space: u32,
    /// The atoms below this one have been considered.
    atom_count: u32,
    names: Vec<u32>,
}

impl Head {
    /// The first few name terms of `space`, in order.
    pub(crate) fn least_names(&self, space: u32) -> Vec<u32> {
        let known = self.least_names.0.load();
        let (mut names, considered) = match known.as_ref().filter(|known| known.space == space) {
            Some(known) => (known.names.clone(), known.atom_count),
            None => (Vec::new(), 0),
        };
        let atom_count = self.atom_count();
        if considered >= atom_count {
            // A later snapshot's names, less those that this one lacks, still come first.
            names.retain(|&name| name < atom_count);
            return names;
        }
        names.extend(self.names(space).take_while(|&name| name >= considered));
        if names.len() > KEPT {
            names.select_nth_unstable_by_key(KEPT, |&name| self.text(name));
            names.truncate(KEPT);
        }
        names.sort_unstable_by_key(|&name| self.text(name));
        self.least_names.0.store(Some(Arc::new(Known {
            space,
            atom_count,
            names: names.clone(),
        })));
        names
    }
}
