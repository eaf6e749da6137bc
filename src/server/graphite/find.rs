//! The routes of the tree: find, expand and index.json.

use std::collections::{BTreeMap, BTreeSet};

use jiff::tz::TimeZone;

use super::Answer;
use super::packed::{Packed, message_pack, pickle};
use super::request::{Request, array, check_counts, enough, missing, most, not_one_of, strings};
use crate::metrics::{Glob, Match, Reader, UnixSeconds};
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::{Failure, Outcome};
use crate::server::job::Job;
use crate::server::reply::Out;
use crate::syntax::graphite::parse_time;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Tree,
    Completer,
    /// The segments at this position, which if negative counts from the end.
    NodeList(isize),
    MessagePack,
    Pickle,
}

struct Find {
    glob: Glob,
    from: Option<i64>,
    until: Option<i64>,
    format: Format,
    leaves_only: bool,
    /// Whether to offer `*` beside several nodes.
    wildcards: bool,
}

pub(super) async fn find(call: Call) -> Answer {
    let request = Request::new(call, Role::Read).await?;
    let format = match request.params.get("format") {
        None | Some("treejson" | "json") => Format::Tree,
        Some("completer") => Format::Completer,
        Some("nodelist") => Format::NodeList(request.number("position")?.unwrap_or(-1)),
        Some("msgpack") => Format::MessagePack,
        Some("pickle") => Format::Pickle,
        Some(_) => {
            let formats = "treejson, json, completer, nodelist, msgpack and pickle";
            return Err(not_one_of("format", formats));
        }
    };
    let mut query = request.required("query")?.to_owned();
    if format == Format::Completer && request.flag("automatic_variants")? {
        let braced = |piece: &str| match piece.contains(',') && !piece.contains('{') {
            true => format!("{{{piece}}}"),
            false => piece.into(),
        };
        query = Vec::from_iter(query.split('.').map(braced)).join(".");
    }
    let zone = request.params.read("tz", TimeZone::get)?;
    let zone = zone.unwrap_or(TimeZone::UTC);
    let read_time = |name, now| {
        request
            .params
            .read(name, |text| parse_time(text, &zone, now))
    };
    let now = UnixSeconds::now().0;
    let now = read_time("now", now)?.unwrap_or(now);
    let find = Find {
        glob: query.parse()?,
        from: read_time("from", now)?,
        until: read_time("to", now)?.or(read_time("until", now)?),
        format,
        leaves_only: request.flag("leavesOnly")?,
        wildcards: request.flag("wildcards")?,
    };
    let write = move |job: &Job, reader: &Reader, out: &mut Out| find.write(job, reader, out);
    match format {
        Format::MessagePack => request.answer("application/x-msgpack", write).await,
        Format::Pickle => request.answer("application/pickle", write).await,
        _ => request.json(write).await,
    }
}

/// The last segment of a path. Tags, which may hold dots, are part of it.
fn last_segment(path: &str) -> &str {
    let name = &path[..memchr::memchr(b';', path.as_bytes()).unwrap_or(path.len())];
    name.rfind('.').map_or(path, |dot| &path[dot + 1..])
}

impl Find {
    fn write(&self, job: &Job, reader: &Reader, out: &mut Out) -> Outcome {
        let matches = reader.matches(&self.glob, self.from.map(UnixSeconds), most(job))?;
        check_counts(job, matches.counts())?;
        let wanted = |node: &Match| node.is_leaf || !self.leaves_only;
        let nodes = Vec::from_iter(matches.nodes().filter(wanted));
        let interval = self.from.zip(self.until).map(<[i64; 2]>::from);
        let packed = nodes.iter().map(|node| Packed {
            path: node.path,
            is_leaf: node.is_leaf,
            intervals: interval.as_slice(),
        });
        match self.format {
            Format::Tree => self.write_tree(&nodes, out),
            Format::Completer => self.write_completions(&nodes, out),
            Format::NodeList(position) => {
                let segments = nodes
                    .iter()
                    .filter_map(|node| match usize::try_from(position) {
                        Ok(position) => node.path.split('.').nth(position),
                        Err(_) => node.path.rsplit('.').nth(position.unsigned_abs() - 1),
                    });
                strings(out.raw(r#"{"nodes":"#), BTreeSet::from_iter(segments))?;
                out.raw("}");
                Ok(())
            }
            Format::MessagePack => message_pack(&mut out.buffer, packed),
            Format::Pickle => {
                pickle(&mut out.buffer, packed);
                Ok(())
            }
        }
    }

    /// One entry for each distinct last segment. A branch stands for it, if any has it.
    fn write_tree(&self, nodes: &[Match], out: &mut Out) -> Outcome {
        let entry = |node: &'_ Match| (node.has_children, node.is_leaf);
        let mut entries = Vec::from_iter(nodes.iter().map(|node| (last_segment(node.path), node)));
        entries.sort_by_key(|(text, node)| (*text, !node.has_children));
        entries.dedup_by_key(|(text, _)| *text);
        let source = self.glob.to_string();
        let any_id = [&source[..source.len() - last_segment(&source).len()], "*"].concat();
        let any_branch = nodes.iter().any(|node| node.has_children);
        let any = (self.wildcards && nodes.len() > 1).then_some((
            "*",
            &*any_id,
            (any_branch, !any_branch),
        ));
        let entries = (entries.into_iter()).map(|(text, node)| (text, node.path, entry(node)));
        array(
            out,
            any.into_iter().chain(entries),
            |out, (text, id, (is_branch, is_leaf))| {
                out.raw(match is_branch {
                    true => r#"{"allowChildren":1,"expandable":1,"leaf":"#,
                    false => r#"{"allowChildren":0,"expandable":0,"leaf":"#,
                });
                out.integer(u8::from(is_leaf)).raw(r#","id":"#).string(id);
                out.raw(r#","text":"#).string(text).raw(r#","context":{}}"#);
            },
        )
    }

    fn write_completions(&self, nodes: &[Match], out: &mut Out) -> Outcome {
        let any = (self.wildcards && nodes.len() > 1).then_some(None);
        out.raw(r#"{"metrics":"#);
        array(out, nodes.iter().map(Some).chain(any), |out, node| {
            let Some(node) = node else {
                out.raw(r#"{"name":"*"}"#);
                return;
            };
            // Metrictank gives a top-level node no name.
            let name = Some(last_segment(node.path)).filter(|name| *name != node.path);
            out.raw(r#"{"path":"#).string(node.path);
            out.raw(r#","name":"#).string(name.unwrap_or_default());
            out.raw(r#","is_leaf":""#)
                .integer(u8::from(node.is_leaf))
                .raw(r#""}"#);
        })?;
        out.raw("}");
        Ok(())
    }
}

pub(super) async fn expand(call: Call) -> Answer {
    const MAX_QUERIES: usize = 10_000;
    let request = Request::new(call, Role::Read).await?;
    let (is_grouped, leaves_only) = (request.flag("groupByExpr")?, request.flag("leavesOnly")?);
    let queries = BTreeSet::from_iter(request.list("query"));
    if queries.iter().all(String::is_empty) {
        return Err(missing("query"));
    } else if queries.len() > MAX_QUERIES {
        let message = format!("too many queries: the limit is {MAX_QUERIES}");
        return Err(Failure::bad_request(message).into());
    }
    let write = move |job: &Job, reader: &Reader, out: &mut Out| {
        let (mut matches, mut leaves, mut count) = (BTreeMap::new(), 0, 0);
        for query in &queries {
            let own = reader.paths(&query.parse()?, most(job))?;
            let (more_leaves, more) = own.counts();
            (leaves, count) = (leaves + more_leaves, count + more);
            check_counts(job, (leaves, count))?;
            matches.insert(query, own);
        }
        let paths = matches.values().map(|matches| {
            let nodes = matches
                .iter()
                .filter(|&(_, is_leaf)| is_leaf || !leaves_only);
            nodes.map(|(path, _)| path)
        });
        if !is_grouped {
            let mut paths = Vec::from_iter(paths.flatten());
            paths.sort();
            paths.dedup();
            strings(out.raw(r#"{"results":"#), paths)?;
            out.raw("}");
            return Ok(());
        }
        out.raw(r#"{"results":{"#);
        for (position, (query, paths)) in matches.keys().zip(paths).enumerate() {
            strings(
                out.comma_unless_first(position).string(query).raw(":"),
                paths,
            )?;
        }
        out.raw("}}");
        Ok(())
    };
    request.json(write).await
}

pub(super) async fn index(call: Call) -> Answer {
    let write = |job: &Job, reader: &Reader, out: &mut Out| {
        let names = reader.names_up_to(enough(job.limits().results, None))?;
        job.check_results(names.len() as u64)?;
        strings(out, names)
    };
    Request::new(call, Role::Read).await?.json(write).await
}
