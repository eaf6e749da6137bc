//! What each route needs of a token, with a request for each way in which it can name a tenant.

use labeldex::catalog::{Block, NewDataset};
use serde_json::json;

use self::Need::{In, InAll, Nothing, Token};
use self::Role::{Admin, Read, Write};
use super::{DEFAULT, OTHER, OWN};
use crate::catalog::proto::metastore::v1::*;
use crate::catalog::{T, addition, block, id, query};
use crate::harness::Request;
use crate::harness::prometheus::{VERSION_ONE, VERSION_TWO, message_one, message_two, samples};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Read,
    Write,
    Admin,
}

#[derive(Clone, Copy)]
pub enum Need {
    Nothing,
    Token,
    /// The role, in the tenant that the request names.
    In(Role),
    InAll(Role),
}

/// Makes a request one about a tenant.
type Fill = Box<dyn Fn(Request, &str) -> Request>;

pub struct Case {
    /// A path, after a method if the case is not for all of the path's.
    pub route: &'static str,
    pub need: Need,
    pub fill: Fill,
}

const EXPLORER_FILES: &str = "/-/explorer/FILE";

impl Case {
    pub fn is_for(&self, method: &str, path: &str) -> bool {
        let is_a_file = [".js", ".css", ".svg"]
            .iter()
            .any(|end| path.ends_with(end));
        let path = match path {
            "/" => path,
            _ if is_a_file && path.starts_with("/-/explorer/") => EXPLORER_FILES,
            _ => path.trim_end_matches('/'),
        };
        let method = if method == "HEAD" { "GET" } else { method };
        self.route == path || self.route == format!("{method} {path}")
    }

    /// Whether its reply is part of the program.
    pub fn is_a_file(&self) -> bool {
        ["/", EXPLORER_FILES].contains(&self.route)
    }
}

fn by(fill: impl Fn(Request, &str) -> Request + 'static) -> Fill {
    Box::new(fill)
}

/// Adds the `name=value` pairs between the `&`s of `pairs`, with the tenant in place of `$T`.
fn url(pairs: &'static str) -> Fill {
    by(move |request, tenant| {
        let pairs = pairs.split('&').filter_map(|pair| pair.split_once('='));
        pairs.fold(request, |request, (name, value)| {
            request.param(name, &value.replace("$T", tenant))
        })
    })
}

/// Also names the tenant in a header, where nothing stands for the default one.
fn named_in(header: &'static str, fill: Fill) -> Fill {
    by(move |request, tenant| {
        let name = if tenant == DEFAULT { "" } else { tenant };
        fill(request.header(header, name), tenant)
    })
}

fn scoped(pairs: &'static str) -> Fill {
    named_in("x-scope-orgid", url(pairs))
}

fn in_org(pairs: &'static str) -> Fill {
    named_in("x-org-id", url(pairs))
}

fn remote_write(content_type: &'static str, message: Vec<u8>) -> Fill {
    let fill = by(move |request, _| request.remote_write(content_type, &message));
    named_in("x-scope-orgid", fill)
}

fn lines(pairs: &'static str) -> Fill {
    by(move |request, tenant| url(pairs)(request, tenant).body("new v=1"))
}

fn in_json(request: Request, body: serde_json::Value) -> Request {
    let request = request.header("content-type", "application/json");
    request.body(body.to_string())
}

fn records(request: Request, orgs: [&str; 2]) -> Request {
    let record = |org: &str| {
        let org: u32 = org.parse().expect("a number");
        json!({"org_id": org, "name": "new", "interval": 1, "mtype": "gauge", "time": 1})
    };
    in_json(request, json!(orgs.map(record)))
}

fn multipart(request: Request, tenant: &str) -> Request {
    let statement = format!("SHOW SERIES ON \"{tenant}\"");
    let body = format!("--x\r\ncontent-disposition: form-data; name=q\r\n\r\n{statement}\r\n--x--");
    let request = request.header("content-type", "multipart/form-data; boundary=x");
    request.body(body)
}

fn grpc<M: prost::Message>(message: impl Fn(&str) -> M + 'static) -> Fill {
    by(move |request, tenant| request.grpc(&message(tenant)))
}

fn labelled(tenants: &[&str]) -> QueryMetadataRequest {
    let labels = vec!["k".into()];
    QueryMetadataRequest {
        labels,
        ..query(tenants)
    }
}

fn look_up(tenant: &str) -> GetBlockMetadataRequest {
    let (tenant, blocks) = (tenant.into(), vec![id(T, 0)]);
    let blocks = Some(BlockList {
        tenant,
        shard: 0,
        blocks,
    });
    GetBlockMetadataRequest { blocks }
}

/// A shared block that would take the place of one with every tenant's datasets.
fn usurper() -> AddBlockRequest {
    let dataset = NewDataset::new(OWN, "new", T.into());
    let block = Block::builder(&id(T, 0), T.into()).dataset(dataset);
    addition(&block.build().expect("a block"))
}

#[rustfmt::skip]
pub fn cases() -> Vec<Case> {
    let (plain, empty) = (|| url(""), || grpc(|_| ()));
    let cases = vec![
        ("/", Nothing, plain()),
        (EXPLORER_FILES, Nothing, plain()),
        ("/-/healthy", Nothing, plain()),
        ("/-/ready", Nothing, plain()),
        ("GET /metrics", Token, plain()),
        ("/-/backup", InAll(Admin), plain()),
        ("/-/cluster", InAll(Admin), plain()),
        ("/-/cluster/add", InAll(Admin), plain()),
        ("/-/cluster/remove", InAll(Admin), plain()),
        ("/-/cluster/transfer", InAll(Admin), plain()),

        ("/-/explorer/api/session", Token, plain()),
        ("/-/explorer/api/growth", In(Read), scoped("")),
        ("/-/explorer/api/timeline", In(Read), scoped("")),
        ("/-/explorer/api/plan", In(Read), scoped("")),
        ("/-/explorer/api/series", In(Read), scoped("")),
        ("/-/explorer/api/suggest", In(Read), scoped("")),
        ("/-/explorer/api/storage", In(Read), scoped("")),

        ("/api/v1/write", In(Write), remote_write(VERSION_ONE, message_one(&samples(["new"])))),
        ("/api/v1/write", In(Write), remote_write(VERSION_TWO, message_two(&samples(["new"])))),
        ("/api/v1/series", In(Read), scoped("match[]={k!=''}")),
        ("/api/v1/labels", In(Read), scoped("")),
        ("/api/v1/label/{name}/values", In(Read), scoped("")),
        ("/api/v1/status/tsdb", In(Read), scoped("")),
        ("/api/v1/explain", In(Read), scoped("match[]={k!=''}")),
        ("/api/v1/search/metric_names", In(Read), scoped("")),
        ("/api/v1/search/label_names", In(Read), scoped("")),
        ("/api/v1/search/label_values", In(Read), scoped("label=k")),
        ("/api/v1/admin/tsdb/delete_series", In(Admin), scoped("match[]={}")),
        ("/api/v1/admin/tsdb/clean_tombstones", InAll(Admin), scoped("")),
        ("/api/v1/query", In(Read), scoped("query=1")),
        ("/api/v1/status/buildinfo", Token, plain()),
        ("/api/v1/metadata", Token, plain()),
        ("/api/v1/rules", Token, plain()),
        ("/api/v1/query_range", Token, plain()),
        ("/api/v1/query_exemplars", Token, plain()),
        ("/api/v1/read", Token, plain()),
        ("/federate", Token, plain()),
        ("/api/v1/{*rest}", Nothing, plain()),

        ("/ping", Nothing, plain()),
        ("/health", Nothing, plain()),
        ("/write", In(Write), lines("db=$T")),
        ("/api/v2/write", In(Write), lines("bucket=$T")),
        ("/api/v2/write", In(Write), lines("bucket=$T/3")),
        ("/query", Token, url("q=SHOW DATABASES")),
        ("/query", In(Read), url("db=$T&q=SHOW SERIES")),
        ("/query", In(Read), url("db=$T&q=SHOW RETENTION POLICIES")),
        ("/query", In(Read), url(r#"db=2&q=SHOW SERIES; SHOW TAG KEYS ON "$T""#)),
        ("/query", In(Read), url(r#"q=SHOW TAG VALUES FROM "$T".././ WITH KEY = k"#)),
        ("/query", In(Read), url(r#"q=SHOW MEASUREMENTS WITH MEASUREMENT =~ "$T".autogen././"#)),
        ("/query", In(Read), url(r#"q=SHOW SERIES ON $d&params={"d":{"ident":"$T"}}"#)),
        ("POST /query", In(Read), by(|request, tenant| request.form("db", tenant).form("q", "SHOW SERIES"))),
        ("POST /query", In(Read), by(multipart)),
        ("/query", In(Admin), url(r#"db=2&q=CREATE DATABASE "$T""#)),
        ("/query", In(Admin), url("db=$T&q=DROP SERIES FROM /./")),
        ("/query", In(Admin), url("db=$T&q=SHOW SERIES; DROP MEASUREMENT new")),
        ("/query", In(Admin), url(r#"db=2&q=DROP DATABASE "$T""#)),

        ("POST /metrics", In(Write), by(|request, org| records(request, [OWN, org]))),
        ("/metrics/find", In(Read), in_org("query=*")),
        ("/metrics/expand", In(Read), in_org("query=*")),
        ("/metrics/index.json", In(Read), in_org("")),
        ("/metrics/delete", In(Admin), in_org("query=*")),
        ("/tags", In(Read), in_org("")),
        ("/tags/{*key}", In(Read), in_org("")),
        ("/tags/findSeries", In(Read), in_org("expr=k!=")),
        ("/tags/autoComplete/tags", In(Read), in_org("")),
        ("/tags/autoComplete/values", In(Read), in_org("tag=k")),
        ("/tags/terms", In(Read), in_org("expr=k!=&tags=k")),
        ("/tags/delSeries", In(Admin), in_org("path=hidden;hidden=v;k=hidden")),
        ("/tags/delByQuery", In(Read), in_org("expr=k!=")),
        ("/tags/delByQuery", In(Admin), in_org("expr=k!=&execute=1")),
        ("/tags/tagSeries", In(Write), in_org("path=new;k=v")),
        ("/tags/tagMultiSeries", In(Write), in_org("path=new;k=v")),
        ("/metaTags", In(Read), in_org("")),
        ("/metaTags/upsert", In(Admin), in_org("expressions=k=v&metaTags=new=v")),
        ("/metaTags/swap", In(Admin), named_in("x-org-id", by(|request, _| in_json(request, json!({"records": []}))))),
        ("/version", Token, plain()),
        ("/functions", Token, plain()),
        ("/render", Token, plain()),

        ("/metastore.v1.IndexService/AddBlock", In(Write), grpc(|tenant| addition(&block(tenant, 1, &[OWN])))),
        ("/metastore.v1.IndexService/AddBlock", In(Write), grpc(|tenant| addition(&block(OWN, 2, &[tenant])))),
        ("/metastore.v1.IndexService/AddBlock", In(Write), grpc(|tenant| addition(&block("", tenant.as_bytes()[0].into(), &[OWN, tenant])))),
        ("/metastore.v1.IndexService/AddBlock", InAll(Write), grpc(|_| addition(&block("", 4, &[""])))),
        ("/metastore.v1.IndexService/AddBlock", InAll(Write), grpc(|_| usurper())),
        ("/metastore.v1.IndexService/GetBlockMetadata", In(Read), grpc(look_up)),
        ("/metastore.v1.IndexService/GetBlockMetadata", InAll(Read), grpc(|_| look_up(""))),
        ("/metastore.v1.MetadataQueryService/QueryMetadata", In(Read), grpc(|tenant| labelled(&[OWN, tenant]))),
        ("/metastore.v1.MetadataQueryService/QueryMetadata", InAll(Read), grpc(|_| labelled(&[OWN, ""]))),
        ("/metastore.v1.MetadataQueryService/QueryMetadataLabels", In(Read), grpc(|tenant| labelled(&[tenant, OWN]))),
        ("/metastore.v1.MetadataQueryService/QueryMetadataLabels", InAll(Read), grpc(|_| labelled(&[&format!("{OWN}|{OTHER}")]))),
        ("/metastore.v1.TenantService/GetTenants", Token, empty()),
        ("/metastore.v1.TenantService/GetTenant", In(Read), grpc(|tenant| tenant.to_owned())),
        ("/metastore.v1.TenantService/GetTenant", InAll(Read), empty()),
        ("/metastore.v1.TenantService/DeleteTenant", In(Admin), grpc(|tenant| tenant.to_owned())),
        ("/metastore.v1.CompactionService/PollCompactionJobs", InAll(Admin), empty()),
        ("/raft_node.RaftNodeService/ReadIndex", InAll(Admin), empty()),
        ("/raft_node.RaftNodeService/NodeInfo", InAll(Admin), empty()),
        ("/raft_node.RaftNodeService/AddNode", InAll(Admin), empty()),
        ("/raft_node.RaftNodeService/RemoveNode", InAll(Admin), empty()),
        ("/raft_node.RaftNodeService/DemoteLeader", InAll(Admin), empty()),
        ("/raft_node.RaftNodeService/PromoteToLeader", InAll(Admin), empty()),
        ("/grpc.health.v1.Health/Check", Nothing, empty()),
        // With a message, its reply would not end.
        ("/grpc.health.v1.Health/Watch", Nothing, plain()),
    ];
    cases.into_iter().map(|(route, need, fill)| Case { route, need, fill }).collect()
}
