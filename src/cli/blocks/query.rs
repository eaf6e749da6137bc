//! `labeldex blocks query` and `labeldex blocks labels`.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::Args;

use crate::catalog::{Block, BlockQuery, Catalog};
use crate::cli::args::{self, Period};
use crate::cli::failure::Outcome;
use crate::cli::output::{Output, Printable, Quoted, Style, note, print};
use crate::cli::source::open_for_reading;
use crate::model::is_bare_name;
use crate::syntax::block::JsonBlock;
use crate::syntax::json_values::{Labels as Pairs, write_line};
use crate::{TimeRange, Timestamp};

#[derive(Args)]
#[command(mut_arg("start", |start| start.help(
    "Only data at or after this time: RFC 3339, a date, Unix seconds, now, or as -1h"
)))]
#[command(mut_arg("end", |end| end.help("Only data at or before this time")))]
struct Scope {
    /// The index's folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// A tenant whose datasets are meant; may be repeated [default: all]
    #[arg(long, value_name = "TENANT")]
    tenant: Vec<String>,
    #[command(flatten)]
    period: Period,
    #[command(flatten)]
    output: Output,
}

impl Scope {
    fn ask(
        &self,
        selector: Option<&str>,
        answer: impl FnOnce(Catalog<'_>, BlockQuery<'_>) -> Outcome,
    ) -> Outcome {
        let (selector, time) = (args::selector(selector)?, self.period.range()?);
        let index = open_for_reading(&self.data)?;
        let (catalog, mut tenants) = (index.catalog(), self.tenant.clone());
        let known = catalog.tenants()?;
        for unknown in tenants.iter().filter(|tenant| !known.contains(tenant)) {
            note(format_args!(
                "note: tenant {} has no blocks",
                Quoted(unknown)
            ));
        }
        if tenants.is_empty() {
            tenants = known;
            tenants.push(String::new());
        }
        answer(catalog, catalog.select(tenants, &selector).during(time))
    }
}

#[derive(Args)]
pub(in crate::cli) struct Query {
    /// The datasets to find, as in '{service_name="cart"}' [default: all]
    selector: Option<String>,
    /// A label to print of each matching label set; may be repeated
    #[arg(long, value_name = "NAME")]
    label: Vec<String>,
    /// Print the blocks with all their datasets and labels
    #[arg(long, conflicts_with = "label")]
    whole: bool,
    #[command(flatten)]
    scope: Scope,
}

impl Query {
    pub(super) fn run(self) -> Outcome {
        let names: Vec<&str> = self.label.iter().map(String::as_str).collect();
        self.scope.ask(self.selector.as_deref(), |catalog, query| {
            print(|out| {
                for mut block in query.blocks(&names)? {
                    if self.whole {
                        let mut whole =
                            catalog.get(block.tenant(), block.shard(), &[block.id()])?;
                        block = whole.pop().unwrap_or(block);
                    }
                    match self.scope.output.style {
                        Style::Text => write_text(out, &block)?,
                        Style::Json => _ = write_line(out, &JsonBlock::of(&block))?,
                    }
                }
                Ok(())
            })
        })
    }
}

fn span(time: TimeRange) -> String {
    let instant = |time: Timestamp| {
        jiff::Timestamp::from_millisecond(time).map_or(time.to_string(), |own| own.to_string())
    };
    format!("{} to {}", instant(time.start()), instant(time.end()))
}

fn write_text(out: &mut impl Write, block: &Block) -> io::Result<()> {
    let (path, level, time) = (block.path(), block.level(), span(block.time()));
    writeln!(out, "{}  level {level}  {time}", Printable(&path))?;
    for dataset in block.datasets() {
        let (tenant, name) = (Quoted(dataset.tenant()), Quoted(dataset.name()));
        write!(out, "  {tenant} {name}  {}", span(dataset.time()))?;
        for set in dataset.label_sets() {
            let pairs = set.map(|(name, value)| match is_bare_name(name, false) {
                true => format!("{name}={}", Quoted(value)),
                false => format!("{}={}", Quoted(name), Quoted(value)),
            });
            write!(out, "  {{{}}}", Vec::from_iter(pairs).join(","))?;
        }
        writeln!(out)?;
    }
    Ok(())
}

#[derive(Args)]
pub(in crate::cli) struct Labels {
    /// The labels whose values make up a row
    #[arg(value_name = "NAME", required = true)]
    names: Vec<String>,
    /// Only the label sets that this selector matches
    #[arg(long = "match", value_name = "SELECTOR")]
    selector: Option<String>,
    #[command(flatten)]
    scope: Scope,
}

impl Labels {
    pub(super) fn run(self) -> Outcome {
        let names: Vec<&str> = self.names.iter().map(String::as_str).collect();
        if names.iter().any(|name| name.starts_with('{')) {
            note("note: a selector goes after --match");
        }
        self.scope.ask(self.selector.as_deref(), |_, query| {
            print(|out| {
                for row in query.labels(&names)? {
                    let values = row.iter().map(String::as_str);
                    match self.scope.output.style {
                        Style::Text => {
                            let values = values.map(|value| Printable(value).to_string());
                            writeln!(out, "{}", Vec::from_iter(values).join("\t"))?;
                        }
                        Style::Json => {
                            write_line(out, &Pairs::from_iter(names.iter().copied().zip(values)))?;
                        }
                    }
                }
                Ok(())
            })
        })
    }
}
