//! `labeldex find`: Graphite's tree and tags.

use std::io::Write;

use clap::Args;

use super::args::time;
use super::carbon::org_of;
use super::failure::{Failure, Outcome};
use super::output::{Output, Quoted, Style, note, print};
use super::source::Source;
use crate::metrics::{self, Glob, Most, Node, TagQuery, UnixSeconds};
use crate::{Index, Timestamp};

#[derive(Args)]
pub(super) struct Find {
    /// The paths to find in the tree, as in 'web.{a,b}*.cpu'
    #[arg(required_unless_present = "tag", conflicts_with = "tag")]
    glob: Option<String>,
    /// Find series by a tag expression instead, as in dc=east or 'host=~h1'; may be repeated
    #[arg(long, value_name = "EXPRESSION")]
    tag: Vec<String>,
    /// Leave out metrics with no point since this time: RFC 3339, a date, Unix seconds, now, or as -1h
    #[arg(long, value_name = "TIME", value_parser = time, allow_hyphen_values = true)]
    #[arg(visible_alias = "from")]
    start: Option<Timestamp>,
    /// Leave out branches that are no metric themselves
    #[arg(long)]
    leaves_only: bool,
    /// Print how many match, not the paths
    #[arg(long)]
    count: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
}

enum Wanted {
    Paths(Glob),
    Series(TagQuery),
}

impl Find {
    pub(super) fn run(self) -> Outcome {
        let org = org_of(self.source.tenant())?;
        let from = self.start.map(UnixSeconds::from_millis);
        let wanted = match &self.glob {
            Some(glob) => glob.parse().map(Wanted::Paths),
            None => TagQuery::new(&self.tag)
                .map(|q| Wanted::Series(from.into_iter().fold(q, TagQuery::updated_since))),
        };
        let wanted = wanted.map_err(|error| Failure::Usage(error.to_string()))?;
        self.source.with_index(|index| {
            let reader = index.metrics().reader(org);
            let found = match self.output.style == Style::Json && !self.count {
                true => self.print_nodes(&reader, &wanted, from)?,
                false => self.print_paths(&reader, &wanted, from)?,
            };
            if found == 0 {
                hint_if_unknown(index, org)?;
            }
            Ok(())
        })
    }

    fn print_paths(
        &self,
        reader: &metrics::Reader,
        wanted: &Wanted,
        from: Option<UnixSeconds>,
    ) -> Outcome<usize> {
        let print_all = |paths: Vec<&str>| {
            print(|out| match self.count {
                true => Ok(writeln!(out, "{}", paths.len())?),
                false => Ok((paths.iter()).try_for_each(|path| self.output.string(out, path))?),
            })?;
            Ok(paths.len())
        };
        match wanted {
            Wanted::Paths(glob) => {
                let matches = reader.matches(glob, from, Most::ANY)?;
                let nodes = matches
                    .nodes()
                    .filter(|node| node.is_leaf || !self.leaves_only);
                print_all(nodes.map(|node| node.path).collect())
            }
            Wanted::Series(query) => {
                let series = reader.first_names(query, usize::MAX, false)?;
                print_all(series.keys().map(String::as_str).collect())
            }
        }
    }

    fn print_nodes(
        &self,
        reader: &metrics::Reader,
        wanted: &Wanted,
        from: Option<UnixSeconds>,
    ) -> Outcome<usize> {
        let mut nodes = match wanted {
            Wanted::Paths(glob) => reader.find(glob, from)?,
            Wanted::Series(query) => reader.find_by_tag(query)?,
        };
        nodes.retain(|node| node.is_leaf() || !self.leaves_only);
        print(|out| Ok((nodes.iter()).try_for_each(|node| writeln!(out, "{}", json(node)))?))?;
        Ok(nodes.len())
    }
}

fn json(node: &Node) -> String {
    let definitions = node.metrics.iter().map(|metric| {
        let own = &metric.definition;
        format!(
            r#"{{"id":"{}","interval":{},"unit":{},"mtype":"{}","lastUpdate":{},"partition":{}}}"#,
            own.id,
            own.interval.as_secs(),
            Quoted(&own.unit),
            own.mtype,
            own.last_update,
            own.partition,
        )
    });
    format!(
        r#"{{"path":{},"leaf":{},"branch":{},"definitions":[{}]}}"#,
        Quoted(&node.path),
        node.is_leaf(),
        node.has_children,
        Vec::from_iter(definitions).join(","),
    )
}

fn hint_if_unknown(index: &Index, org: u32) -> Outcome {
    let orgs = index.metrics().orgs()?;
    match orgs.first() {
        _ if orgs.contains(&org) => {}
        Some(other) => note(format_args!(
            "note: org {org} has no metrics; try --org {other}"
        )),
        None => note("note: there are no Graphite metrics; `labeldex query` finds series"),
    }
    Ok(())
}
