//! Orgs, tokens and origins, and the settings that are refused.

use super::*;
use crate::harness::{folder_with, labeldex};

#[test]
fn a_token_works_in_the_orgs_that_are_its_tenants() {
    let token =
        |role| format!("[[tokens]]\nsecret = '{role}'\nroles = ['{role}']\ntenants = ['2']\n");
    let tokens = ["read", "write", "admin"].map(token).concat();
    let server = Server::with_settings(&format!("meta-tag-support = true\n{tokens}"));
    let send = |request: Request, role: &str, org| {
        let request = request.header("authorization", &format!("Bearer {role}"));
        request.header("x-org-id", org).send()
    };
    let mixed = json!([record(2, "mixed", 1, 1), record(3, "mixed", 1, 1)]);
    send(server.post_json("/metrics", &mixed), "admin", "2").is(403);
    send(server.publish(2, &["a;k=v"], 1), "read", "2").is(403);
    for records in [json!([]), json!([record(2, "invalid", 0, 1)])] {
        send(server.post_json("/metrics", &records), "read", "2").is(403);
        send(server.post_json("/metrics", &records), "write", "2").is(200);
    }
    send(server.publish(2, &["a;k=v"], 1), "write", "").is(200);
    for (words, role, lesser) in [
        ("/metrics/find query=*", "read", "write"),
        ("/metrics/expand query=*", "read", "write"),
        ("/metrics/index.json", "read", "write"),
        ("/tags", "read", "write"),
        ("/tags/k", "read", "write"),
        ("/tags/findSeries expr=k=v", "read", "write"),
        ("/tags/autoComplete/tags", "read", "write"),
        ("/tags/autoComplete/values tag=k", "read", "write"),
        ("/tags/terms expr=k=v", "read", "write"),
        ("/tags/delByQuery expr=k=v", "read", "write"),
        ("/tags/tagSeries path=a;k=v", "write", "read"),
        ("/tags/delByQuery expr=k=x execute=1", "admin", "read"),
        ("/tags/delSeries path=x", "admin", "write"),
        ("/metrics/delete query=x", "admin", "write"),
        ("/metaTags/upsert expressions=k=v", "admin", "write"),
    ] {
        server.ask(words).header("x-org-id", "2").send().is(401);
        send(server.ask(words), lesser, "2").is(403);
        send(server.ask(words), role, "3").is(403);
        send(server.ask(words), role, "").is(403);
        send(server.ask(words), role, "2").is(200);
    }
    let left = send(server.ask("/tags/findSeries expr=name!="), "read", "2");
    assert_eq!(left.json(), json!(["a;k=v"]));
}

#[test]
fn the_org_header_can_be_required_and_must_be_a_number() {
    let server = Server::start("--require-org-id");
    let terms = || server.ask("/tags/terms expr=name=a");
    terms().send().is(401).says("x-org-id header missing.");
    for bad in ["0", "-1", "one", "4294967296"] {
        terms()
            .header("x-org-id", bad)
            .send()
            .is(400)
            .says("bad org-id");
    }
    server
        .publish(7, &["a"], 1)
        .header("x-org-id", "8")
        .send()
        .is(403);
    server
        .publish(7, &["a"], 1)
        .header("x-org-id", "7")
        .send()
        .is(200);
    for (org, count) in [("7", 1), ("8", 0)] {
        assert_eq!(
            terms().header("x-org-id", org).send().json()["totalSeries"],
            count
        );
    }
}

#[test]
fn another_origin_reads_only_if_allowed_and_never_writes() {
    for (flags, status, allowed) in [("", 403, None), ("--graphite-cors", 200, Some("*"))] {
        let server = Server::start(flags);
        let foreign = |request: Request| request.header("sec-fetch-site", "cross-site").send();
        let reply = foreign(server.get("/metrics/find?query=*&jsonp=f")).is(status);
        assert_eq!(reply.header("access-control-allow-origin"), allowed);
        foreign(server.get("/tags/delByQuery?expr=a%3Db&execute=1")).is(403);
        foreign(server.publish(1, &["a"], 1)).is(403);
    }
}

#[test]
fn unsafe_or_malformed_settings_stop_the_start() {
    let folder = folder_with(&[("rules", "[a]\nmax-stale = soon")]);
    for (flags, cause) in [
        (
            "--data d --admin-token t --carbon-listen 0.0.0.0:0",
            "carbon has no tokens",
        ),
        (
            "--data d --index-rules rules",
            "rules: line 2: bad max-stale",
        ),
        ("--data d --storage-schemas absent", "cannot read absent"),
        ("--in-memory --node-id 1 --peers 1=127.0.0.1:1", "in-memory"),
    ] {
        let output = labeldex(&folder, &format!("serve --listen 127.0.0.1:0 {flags}")).output();
        let said = String::from_utf8(output.unwrap().stderr).unwrap();
        assert!(said.contains(cause), "{said}");
    }
    assert!(!folder.path().join("d").exists());
    Server::start("--index-rules absent").logs("nothing is pruned");
}
