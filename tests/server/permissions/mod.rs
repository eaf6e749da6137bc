//! Every route, asked by every kind of token about its own tenant and about others.

mod cases;

use std::collections::BTreeSet;

use labeldex::catalog::{Block, NewDataset};
use serde_json::json;
use tonic::Code;

use self::cases::{Case, Need, Role, cases};
use crate::catalog::client::{ADD, QUERY};
use crate::catalog::{T, addition, id, query};
use crate::harness::prometheus::samples;
use crate::harness::{Reply, Request, Server};

/// Another test keeps this equal to the server's router.
const ROUTES: &str = include_str!("../../promises/routes.txt");

/// The tenant of a request that names none.
const DEFAULT: &str = "1";
/// The tenant of the tokens that are not for all.
const OWN: &str = "2";
const OTHER: &str = "3";
/// It is in all that the other tenants hold, and is the name of one.
const SECRET: &str = "hidden";

#[derive(Clone, Copy, Debug)]
enum Caller {
    Anonymous,
    Unknown,
    InOwn(Role),
    InAll(Role),
}

impl Caller {
    fn secret(self) -> String {
        match self {
            Self::Anonymous => String::new(),
            _ => format!("{self:?}"),
        }
    }

    /// The status with which it must be refused, if it must.
    fn refusal(self, need: Need, tenant: &str) -> Option<u16> {
        let has = |own: Role, needed: Role| own == needed || own == Role::Admin;
        let is_allowed = match (self, need) {
            (_, Need::Nothing) => true,
            (Self::Anonymous | Self::Unknown, _) => return Some(401),
            (_, Need::Token) => true,
            (Self::InOwn(own), Need::In(role)) => has(own, role) && tenant == OWN,
            (Self::InOwn(_), Need::InAll(_)) => false,
            (Self::InAll(own), Need::In(role) | Need::InAll(role)) => has(own, role),
        };
        (!is_allowed).then_some(403)
    }
}

fn as_root(request: Request) -> Reply {
    let reply = request.bearer(&Caller::InAll(Role::Admin).secret()).send();
    assert!(
        reply.status < 300 && reply.code() == Code::Ok,
        "{}",
        reply.text()
    );
    reply
}

fn loaded_server() -> Server {
    let mut settings = format!("default-tenant = '{DEFAULT}'\nmeta-tag-support = true\n");
    for role in [Role::Read, Role::Write, Role::Admin] {
        for (caller, tenant) in [(Caller::InOwn(role), OWN), (Caller::InAll(role), "*")] {
            let (secret, role) = (caller.secret(), format!("{role:?}").to_lowercase());
            settings += &format!(
                "[[tokens]]\nsecret = '{secret}'\nroles = ['{role}']\ntenants = ['{tenant}']\n"
            );
        }
    }
    let server = Server::with_settings(&settings);
    let mut segment = Block::builder(&id(T, 0), T.into());
    for (tenant, word) in [
        (DEFAULT, SECRET),
        (OWN, "own"),
        (OTHER, SECRET),
        (SECRET, SECRET),
    ] {
        let series = samples([format!("{word}{{k='{word}',{word}='v'}}")]);
        as_root(server.write(&series).tenant(tenant));
        let dataset = NewDataset::new(tenant, word, T.into()).label_set([("k", word)]);
        let block = Block::builder(&id(T, 0), T.into()).tenant(tenant).level(1);
        let block = block.dataset(dataset.clone()).build().expect("a block");
        as_root(server.post(ADD).grpc(&addition(&block)));
        segment = segment.dataset(dataset);
        if let Ok(org) = tenant.parse() {
            as_root(server.publish(org, &[word, &format!("{word};k={word};{word}=v")], 1));
            let record = json!({"expressions": [format!("k={word}")], "metaTags": ["meta=v"]});
            let upsert = server.post_json("/metaTags/upsert", &record);
            as_root(upsert.header("x-org-id", tenant));
        }
    }
    let segment = segment.build().expect("a block");
    as_root(server.post(ADD).grpc(&addition(&segment)));
    server
}

/// All that these tenants hold, in all three models.
fn contents(server: &Server, tenants: &[&str]) -> Vec<String> {
    let questions = |tenant: &&str| {
        [
            server.series("{__name__!=''}"),
            server.get("/tags/findSeries").param("expr", "name!="),
            server.get("/metrics/index.json"),
            server.get("/metaTags"),
            server.post(QUERY).grpc(&query(&[tenant])),
        ]
        .map(|request| as_root(request.tenant(tenant).header("x-org-id", tenant)).text())
    };
    tenants.iter().flat_map(questions).collect()
}

/// Each route's method and path, with its cases.
fn routes(cases: &[Case]) -> Vec<(&'static str, &'static str, &Case)> {
    let mut routes = Vec::new();
    for line in ROUTES.lines() {
        let [method, path, ..] = Vec::from_iter(line.split(' '))[..] else {
            panic!("{line} is no route");
        };
        let (before, own) = (
            routes.len(),
            cases.iter().filter(|case| case.is_for(method, path)),
        );
        routes.extend(own.map(|case| (method, path, case)));
        assert!(routes.len() > before, "say in cases.rs who may use {line}");
    }
    routes
}

fn request_to(server: &Server, method: &str, path: &str) -> Request {
    let method = match method {
        "GRPC" | "ANY" => "POST",
        other => other,
    };
    let target = (path.replace("{name}", "k").replace("{*key}", "k")).replace("{*rest}", "x");
    Request::new(server.address, method, &target)
}

fn refusal_in(reply: &Reply) -> Option<u16> {
    match (reply.status, reply.code()) {
        (401, _) | (_, Code::Unauthenticated) => Some(401),
        (403, _) | (_, Code::PermissionDenied) => Some(403),
        _ => None,
    }
}

/// Tries every route as `caller`, and returns the routes whose replies told the secret.
fn try_all(server: &Server, caller: Caller) -> BTreeSet<String> {
    let (cases, mut telling) = (cases(), BTreeSet::new());
    for (method, path, case) in routes(&cases) {
        let tenants = match case.need {
            Need::In(_) => &[DEFAULT, OTHER, OWN][..],
            _ => &[OTHER],
        };
        for tenant in tenants {
            // Each way of naming a tenant that the route does not take names another.
            let request = request_to(server, method, path).tenant(OTHER);
            let request = (case.fill)(request.header("x-org-id", OTHER), tenant);
            let decoys = ["db", "bucket", "org", "orgId", "tenant"].into_iter();
            let request = decoys.fold(request, |request, name| request.param(name, OTHER));

            let reply = request.bearer(&caller.secret()).send();
            let refusal = refusal_in(&reply);
            let said = format!(
                "{caller:?} {method} {path} in {tenant}: {:.300}",
                reply.text()
            );
            assert_eq!(refusal, caller.refusal(case.need, tenant), "{said}");
            if refusal.is_none() && matches!(case.need, Need::In(_)) {
                assert!(reply.status < 300 && reply.code() == Code::Ok, "{said}");
            }
            if !case.is_a_file() && reply.text().contains(SECRET) {
                telling.insert(path.trim_end_matches('/').to_owned());
            }
        }
    }
    telling
}

#[test]
fn no_route_lets_a_token_reach_another_tenant_or_exceed_its_role() {
    use self::Caller::{Anonymous, InAll, InOwn, Unknown};
    let server = loaded_server();
    let (all, others, nothing) = ([DEFAULT, OWN, OTHER], [DEFAULT, OTHER], BTreeSet::new());
    let before = (contents(&server, &all), contents(&server, &others));
    assert!(before.1.iter().all(|answer| answer.contains(SECRET)));

    for caller in [Anonymous, Unknown, InOwn(Role::Read)] {
        assert_eq!(try_all(&server, caller), nothing, "{caller:?}");
    }
    // The same requests do find the secret, for a token that may read it.
    let telling = try_all(&server, InAll(Role::Read));
    assert!(telling.len() >= 25, "{telling:?}");
    assert_eq!(contents(&server, &all), before.0);

    for caller in [InOwn(Role::Write), InOwn(Role::Admin)] {
        assert_eq!(try_all(&server, caller), nothing, "{caller:?}");
        assert_eq!(contents(&server, &others), before.1, "{caller:?}");
    }
    // A writer may list the databases that it may write to.
    assert!(try_all(&server, InAll(Role::Write)).iter().eq(["/query"]));
    let after_writes = contents(&server, &others);
    assert!(after_writes != before.1 && after_writes.iter().all(|own| own.contains(SECRET)));
    try_all(&server, InAll(Role::Admin));
}

#[test]
fn a_token_without_the_role_is_refused_before_its_body_is_read() {
    let (server, cases) = (loaded_server(), cases());
    for (method, path, case) in routes(&cases) {
        let lesser = match case.need {
            // Its body holds the statements, which say what role is needed.
            _ if path == "/query" => continue,
            Need::Nothing | Need::Token => continue,
            Need::In(Role::Write) | Need::InAll(Role::Write) => Role::Read,
            Need::In(_) | Need::InAll(_) => Role::Write,
        };
        let request = (case.fill)(request_to(&server, method, path), OWN);
        let unfinished = request.header("content-length", "100000");
        let reply = unfinished.bearer(&Caller::InOwn(lesser).secret()).send();
        assert_eq!(refusal_in(&reply), Some(403), "{method} {path}");
    }
}

#[test]
fn a_header_that_is_sent_twice_cannot_name_two_tenants() {
    let server = loaded_server();
    for (header, request) in [
        ("x-scope-orgid", server.get("/api/v1/labels")),
        ("x-org-id", server.get("/tags")),
    ] {
        for (first, second) in [(OWN, OTHER), (OTHER, OWN)] {
            let both = format!("{first}\r\n{header}: {second}");
            let request = request.clone().header(header, &both);
            let reader = Caller::InOwn(Role::Read).secret();
            request.bearer(&reader).send().is(400);
        }
    }
}
