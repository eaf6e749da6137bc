//! `labeldex delete`.

use std::path::PathBuf;

use clap::{ArgGroup, Args};

use super::args::{self, Tenant};
use super::failure::{Failure, Outcome};
use super::output::{Output, Quoted, grouped, note, print};
use super::source::{hint_if_unknown, open_for_reading, open_for_writing};
use crate::query::Expr;
use crate::{Index, MatchOp, NAME_LABEL, Selector, Timestamp};

#[derive(Args)]
#[command(group(ArgGroup::new("victims").required(true).multiple(true)))]
pub(super) struct Delete {
    /// The index's folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    #[command(flatten)]
    tenant: Tenant,
    /// Delete the series that this matches
    #[arg(group = "victims")]
    selector: Option<String>,
    /// Delete the whole tenant; with a selector, let it match every series
    #[arg(long, group = "victims")]
    all: bool,
    /// Delete the series last seen before this time: RFC 3339, a date, Unix seconds, or as -30d
    #[arg(long, value_name = "TIME", value_parser = args::time, allow_hyphen_values = true)]
    #[arg(group = "victims", conflicts_with_all = ["selector", "all"])]
    not_seen_since: Option<Timestamp>,
    /// Print the series that would go, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    output: Output,
}

impl Delete {
    pub(super) fn run(self) -> Outcome {
        let selector = args::selector(self.selector.as_deref())?;
        let tenant = &self.tenant.name;
        let (index, count, verb) = if self.dry_run {
            let index = open_for_reading(&self.data)?;
            let count = self.list(&index, &selector)?;
            (index, count, "would delete")
        } else {
            let index = open_for_writing(&self.data)?;
            let count = self.delete(&index, &selector)?;
            (index, count, "deleted")
        };
        note(format_args!(
            "{verb} {} series of tenant {}",
            grouped(count),
            Quoted(tenant)
        ));
        if count == 0 {
            hint_if_unknown(&index, tenant)?;
        }
        Ok(index.close()?)
    }

    fn list(&self, index: &Index, selector: &Selector) -> Outcome<u64> {
        let reader = index.reader(&self.tenant.name);
        let mut query = reader.select(selector);
        if let Some(time) = self.not_seen_since {
            query = query.not_seen_since(time);
        }
        let mut matches = query.series()?;
        print(|out| {
            let mut count = 0;
            while let Some(series) = matches.advance()? {
                self.output.series(out, series.key())?;
                count += 1;
            }
            Ok(count)
        })
    }

    fn delete(&self, index: &Index, selector: &Selector) -> Outcome<u64> {
        let tenant = &self.tenant.name;
        if let Some(time) = self.not_seen_since {
            return Ok(index.expire(tenant, time)?);
        }
        if self.selector.is_none() {
            return Ok(index.delete_tenant(tenant)?);
        }
        if !self.all && is_sweeping(selector.expr()) {
            let reader = index.reader(tenant);
            let total = reader.all().count()?;
            if total > 0 && reader.select(selector).count()? == total {
                return Err(Failure::Usage(format!(
                    "the selector matches all {} series of tenant {}; add --all to delete them",
                    grouped(total),
                    Quoted(tenant),
                )));
            }
        }
        Ok(index.delete(tenant, selector)?)
    }
}

/// Whether a selector asks for no particular name and requires no label. One that does, and so
/// happens to match every series, was meant to.
fn is_sweeping(expr: &Expr) -> bool {
    match expr {
        Expr::Match(matcher) if matcher.name() == NAME_LABEL => matcher.op() != MatchOp::Equal,
        Expr::Match(matcher) => matcher.pattern().matches_empty() != matcher.is_negated(),
        Expr::And(members) => members.iter().all(is_sweeping),
        Expr::Or(members) => members.iter().any(is_sweeping),
    }
}
