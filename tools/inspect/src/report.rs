//! `labeldex-inspect report`.

use std::collections::BTreeMap;

use clap::Args;
use labeldex_format::Damage;
use labeldex_format::segment::{Segment, Space};

use crate::filter::Spaces;
use crate::output::{Cell, Output, label_name};
use crate::{Outcome, Place};

#[derive(Args)]
pub struct Report {
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    spaces: Spaces,
    /// How many labels to show
    #[arg(long, visible_alias = "top", value_name = "N", default_value_t = 20)]
    limit: u64,
}

/// One label name, over all segments and tenants.
#[derive(Default)]
struct Cost {
    rows: u64,
    values: u64,
    dictionary: u64,
    postings: u64,
    keys: u64,
}

impl Cost {
    fn bytes(&self) -> u64 {
        self.dictionary + self.postings + self.keys
    }
}

/// By model and label name.
type Costs = BTreeMap<(&'static str, String), Cost>;

fn add(
    costs: &mut Costs,
    model: &'static str,
    segment: Segment<'_>,
    space: &Space,
) -> Result<(), Damage> {
    for (number, size) in space.labels.clone().zip(segment.label_sizes(space)?) {
        let (label, name) = (segment.label(number)?, segment.label_name(number)?);
        let cost = costs.entry((model, label_name(name).into())).or_default();
        cost.rows += u64::from(label.row_count);
        cost.values += label.terms.len() as u64;
        cost.dictionary += size.dictionary;
        cost.postings += size.postings;
        cost.keys += size.keys;
    }
    Ok(())
}

impl Report {
    pub fn run(self, out: &mut Output) -> Outcome {
        let (mut costs, mut whole) = (Costs::new(), 0);
        self.place.open()?.visit_segments(out, |opened, out| {
            whole += opened.len;
            for (name, space) in self.spaces.of(opened.segment, out) {
                out.sound(add(&mut costs, name.model(), opened.segment, &space));
            }
            Ok(())
        })?;
        let mut costs = Vec::from_iter(costs);
        costs.sort_by_key(|(_, cost)| std::cmp::Reverse(cost.bytes()));
        out.limit(Some(self.limit));
        for ((model, label), cost) in costs {
            out.row(&[
                ("model", Cell::text(model)),
                ("label", Cell::Text(label)),
                ("rows", Cell::Count(cost.rows)),
                ("values", Cell::Count(cost.values)),
                ("dictionary", Cell::Count(cost.dictionary)),
                ("postings", Cell::Count(cost.postings)),
                ("keys", Cell::Count(cost.keys)),
                ("bytes", Cell::Count(cost.bytes())),
                ("share", Cell::share(cost.bytes(), whole)),
            ])?;
        }
        Ok(())
    }
}
