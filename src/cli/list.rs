//! `labeldex names`, `labels`, `values` and `tenants`.

use std::path::PathBuf;

use clap::Args;

use super::args::{self, Model, Period};
use super::failure::{Failure, Outcome};
use super::output::{Output, note, print};
use super::source::{Source, hint_at_other_models, open_for_reading};
use crate::{Query, Result, TextFilter};

#[derive(Args)]
pub(super) struct Listing {
    /// Look only at the series that this matches
    selector: Option<String>,
    /// List only what starts with this text
    #[arg(
        long,
        value_name = "TEXT",
        conflicts_with = "regex",
        allow_hyphen_values = true
    )]
    prefix: Option<String>,
    /// List only what this regex matches from end to end
    #[arg(long, allow_hyphen_values = true)]
    regex: Option<String>,
    /// Stop after this many
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Resume after this text
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    after: Option<String>,
    #[command(flatten)]
    period: Period,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
}

impl Listing {
    pub(super) fn names(self) -> Outcome {
        self.run(|query, filter| query.names(filter))
    }

    pub(super) fn labels(self) -> Outcome {
        self.run(|query, filter| query.label_names(filter))
    }

    fn run(self, list: impl FnOnce(Query<'_>, &TextFilter) -> Result<Vec<String>>) -> Outcome {
        let selector = args::selector(self.selector.as_deref())?;
        let range = self.period.range()?;
        let filter = self.filter()?;
        self.source.with_reader(|reader| {
            let mut query = reader.select(&selector).during(range);
            if let Some(limit) = self.limit {
                // One more than the limit shows whether the list is complete.
                query = query.limit(limit.saturating_add(1));
            }
            let found = list(query, &filter)?;
            let shown = &found[..found.len().min(self.limit.unwrap_or(usize::MAX))];
            print_all(&self.output, shown)?;
            if shown.len() < found.len() {
                note("note: there are more; give the last one to --after to go on");
            }
            Ok(!found.is_empty())
        })
    }

    fn filter(&self) -> Outcome<TextFilter> {
        let filter = match (&self.prefix, &self.regex) {
            (Some(prefix), _) => TextFilter::prefix(prefix),
            (_, Some(regex)) => {
                TextFilter::regex(regex).map_err(|error| Failure::Usage(error.to_string()))?
            }
            (None, None) => TextFilter::any(),
        };
        Ok(match &self.after {
            Some(text) => filter.after(text),
            None => filter,
        })
    }
}

#[derive(Args)]
pub(super) struct Values {
    /// The label's name; __name__ gives metric names
    label: String,
    #[command(flatten)]
    listing: Listing,
}

impl Values {
    pub(super) fn run(self) -> Outcome {
        let Self { label, listing } = self;
        listing.run(|query, filter| query.label_values(&label, filter))
    }
}

#[derive(Args)]
pub(super) struct Tenants {
    /// The index's folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// The model whose tenants are listed; those of metrics are orgs
    #[arg(long, ignore_case = true, default_value = "series")]
    model: Model,
    #[command(flatten)]
    output: Output,
}

impl Tenants {
    pub(super) fn run(self) -> Outcome {
        let index = open_for_reading(&self.data)?;
        let tenants = match self.model {
            Model::Series => index.tenants()?,
            Model::Metrics => Vec::from_iter(index.metrics().orgs()?.iter().map(u32::to_string)),
            Model::Blocks => index.catalog().tenants()?,
        };
        if tenants.is_empty() && self.model == Model::Series {
            hint_at_other_models(&index)?;
        }
        print_all(&self.output, &tenants)
    }
}

fn print_all(output: &Output, texts: &[String]) -> Outcome {
    print(|out| Ok(texts.iter().try_for_each(|text| output.string(out, text))?))
}
