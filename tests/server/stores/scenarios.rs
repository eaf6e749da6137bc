//! What a site does with either store.

use std::time::Duration;

use labeldex::metrics::{Definition, MetricData, UnixSeconds};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::rig::{Kind, Rig};
use crate::cluster::nodes::{Nodes, assert_says};
use crate::harness::prometheus::now;
use crate::harness::{Reply, Request, Server, folder_with, labeldex, wait_for};

const DAY: i64 = 86_400;
const MINUTE: Duration = Duration::from_secs(60);
/// Removals are done when twice the timeout has passed.
const FLAGS: &str = "--store-timeout 1s --meta-tag-support";
const DISK: &str = "1.1982a1f6859ef0a451930d2c04726f8a";

/// A row as Metrictank writes it for carbon.
fn row(name: &str, partition: i32) -> Value {
    let id = Definition::new(&MetricData::new(1, name, MINUTE, UnixSeconds(1)))
        .expect("a name")
        .id;
    json!({
        "id": id.to_string(), "orgid": 1, "partition": partition, "name": name, "interval": 60,
        "unit": "unknown", "mtype": "gauge", "tags": [], "lastupdate": now() / 1000 - DAY,
    })
}

fn with(mut row: Value, changes: Value) -> Value {
    for (column, value) in changes.as_object().expect("columns") {
        row[column] = value.clone();
    }
    row
}

fn disk() -> Value {
    let tags = json!({"id": DISK, "tags": ["dc=east", "host=h1"]});
    with(row("disk.used", 0), tags)
}

fn batch(created: i64, expressions: &str, tags: &str) -> Value {
    let id = format!("00000000-0000-4000-8000-{created:012}");
    json!({"batchid": id, "orgid": 1, "createdat": created, "records": {expressions: tags}})
}

fn numbered(prefix: &str, count: usize) -> Vec<String> {
    (0..count).map(|n| format!("{prefix}.n{n:04}")).collect()
}

/// A cluster may be between leaders.
#[track_caller]
fn insist(request: Request) -> Reply {
    let answer = || Some(request.clone().send()).filter(|reply| reply.status != 503);
    wait_for("an answer other than 503", answer)
}

fn post(server: &Server, route: &str, body: Value) -> Reply {
    insist(server.post_json(route, &body))
}

#[track_caller]
fn send(server: &Server, names: &[impl AsRef<str>]) {
    let point = |name: &str| {
        json!({
            "org_id": 1, "name": name, "interval": 60, "unit": "unknown", "mtype": "gauge",
            "time": now() / 1000, "value": 1,
        })
    };
    let points = names.iter().map(|name| point(name.as_ref())).collect();
    post(server, "/metrics", points).is(200);
}

#[track_caller]
fn delete(server: &Server, glob: &str) {
    insist(server.post("/metrics/delete").form("query", glob)).is(200);
}

#[track_caller]
fn names(server: &Server) -> Vec<String> {
    let reply = insist(server.get("/metrics/index.json")).is(200);
    serde_json::from_value(reply.json()).expect("names")
}

#[track_caller]
fn wait_until_in_step(server: &Server) {
    server.wait_for_metric("labeldex_store_in_step", |value| value == 1.0);
}

fn serve(rig: &Rig, folder: TempDir, flags: &str) -> Server {
    Server::start_in(folder, &format!("{} {FLAGS} {flags}", rig.flags))
}

/// Runs a command, and returns its exit status and what it remarked.
pub fn run(folder: &TempDir, words: &str) -> (Option<i32>, String) {
    let output = labeldex(folder, words).output().expect("the binary runs");
    let said = String::from_utf8(output.stderr).expect("text");
    (output.status.code(), said)
}

pub fn a_site_moves_to_labeldex_and_back(mut rig: Rig) {
    let unclean = json!({"id": "1.3cc39a193805b0831ac043ee3c440630", "name": "dup..dot."});
    let mut rows = vec![
        disk(),
        with(row("dup.dot", 1), unclean),
        row("web.moves", 7),
    ];
    rows.push(with(row("bad", 1), json!({"mtype": "nonsense"})));
    rows.extend(numbered("old", 250).iter().map(|name| row(name, 2)));
    let batches = [
        batch(1, r#"["dc=west"]"#, r#"["superseded=yes"]"#),
        batch(2, r#"["dc=east"]"#, r#"["coast=atlantic"]"#),
    ];
    rig.order(json!({"create": true, "definitions": rows, "batches": batches}));

    let server = serve(&rig, folder_with(&[]), "");
    insist(server.get("/-/ready")).is(200);
    assert_eq!(names(&server).len(), 253);
    assert_says(&server.logs("skipped a bad row"), "invalid mtype");
    let tagged = server
        .get("/tags/findSeries")
        .param("expr", "coast=atlantic");
    assert_eq!(tagged.send().json(), json!(["disk.used;dc=east;host=h1"]));
    wait_until_in_step(&server);
    assert_eq!(server.metric("labeldex_store_rows_loaded_total"), 253.0);
    assert_eq!(server.metric("labeldex_store_rows_saved_total"), 0.0);

    send(&server, &["web.moves", "web.new"]);
    delete(&server, "{old,dup}");
    let record = json!({"expressions": ["dc=east", "dc!=<"], "metaTags": ["coast=east"]});
    post(&server, "/metaTags/swap", json!({"records": [record]})).is(200);
    let order = json!({"expressions": ["dc=east"], "execute": true, "method": "archive"});
    let archiving = post(&server, "/tags/delByQuery", order);
    let mut left = vec!["bad", "web.moves", "web.new"];
    if rig.kind == Kind::Bigtable {
        archiving.is(400).says("has no archive");
        left.insert(1, "disk.used");
    } else {
        archiving.is(200);
    }
    wait_until_in_step(&server);
    assert_eq!(rig.names(), left);
    for name in ["web.moves", "web.new"] {
        let rows = rig.rows("definitions");
        let saved = rows.iter().find(|row| row["name"] == name).expect("a row");
        let time = &saved["lastupdate"];
        assert_eq!(*saved, with(row(name, 0), json!({"lastupdate": time})));
        assert!(time.as_i64() > Some(now() / 1000 - 600), "{saved}");
    }
    if rig.kind == Kind::Cassandra {
        let archive = rig.rows("archive");
        let (time, at) = (&archive[0]["lastupdate"], &archive[0]["archived_at"]);
        assert_eq!(
            archive,
            [with(disk(), json!({"lastupdate": time, "archived_at": at}))]
        );
        assert!(at.as_i64() > Some(now() / 1000 - 600), "{at}");
    }
    let swapped = json!({r#"["dc=east","dc!=\u003c"]"#: r#"["coast=east"]"#});
    wait_for("the records", || {
        let batches = rig.rows("batches");
        let latest = batches.iter().max_by_key(|it| it["createdat"].as_i64())?;
        (latest["records"] == swapped).then_some(())
    });
}

pub fn earlier_definitions_reach_tables_that_labeldex_creates(mut rig: Rig) {
    let (folder, earlier) = (folder_with(&[]), numbered("earlier", 120));
    let mut batch = labeldex::metrics::Batch::new();
    for name in &earlier {
        (batch.push(&MetricData::new(
            1,
            name,
            MINUTE,
            UnixSeconds(1_700_000_000),
        )))
        .expect("a metric");
    }
    let index = labeldex::Index::open(folder.path().join("data")).expect("an index");
    index.metrics().add_or_update(&batch).expect("a write");
    drop(index);
    assert!(rig.order(json!({}))["error"].is_string());

    let mut server = serve(&rig, folder, "");
    wait_until_in_step(&server);
    assert_eq!(rig.names(), earlier);
    send(&server, &["last"]);
    assert!(server.process.terminate().success());
    assert_eq!(rig.names().last().expect("a name"), "last");
}

pub fn an_outage_that_outlasts_the_queue_and_a_crash_loses_nothing(mut rig: Rig) {
    rig.cut();
    let mut server = serve(&rig, folder_with(&[]), "--store-queue-size 10");
    for request in [
        server.get("/-/ready"),
        server.ask("/metrics/find query=*"),
        server.ask("/metrics/delete query=*"),
    ] {
        request.send().is(503).says("yet to be loaded");
    }
    send(&server, &["back", "gone", "kept"]);
    rig.mend();
    wait_until_in_step(&server);
    assert_eq!(rig.names(), ["back", "gone", "kept"]);

    let mut expected = vec!["back".to_owned(), "kept".to_owned()];
    for (crashes, prefix) in [(false, "one"), (true, "two")] {
        rig.cut();
        send(&server, &numbered(prefix, 50));
        expected.extend(numbered(prefix, 50));
        server.wait_for_metric("labeldex_store_up", |up| up == 0.0);
        assert_eq!(server.metric("labeldex_store_queued_saves"), 10.0);
        let deferred = server.metric("labeldex_store_saves_deferred_total");
        assert_eq!(deferred, if crashes { 80.0 } else { 40.0 });
        assert_eq!(server.metric("labeldex_store_in_step"), 0.0);
        if crashes {
            delete(&server, "{back,gone}");
            send(&server, &["back"]);
            server.restart();
            server.get("/-/ready").send().is(200);
            server.wait_for_metric("labeldex_store_pending_removals", |count| count == 2.0);
            server.logs("cannot keep the store in step");
        }
        rig.mend();
        wait_until_in_step(&server);
        let mut stored = rig.names();
        assert_eq!(names(&server), stored);
        stored.retain(|name| crashes || name != "gone");
        assert_eq!(stored, expected);
    }
}

pub fn a_server_in_memory_gets_back_all_that_it_took_during_an_outage(mut rig: Rig) {
    rig.order(json!({"create": true, "definitions": [row("moves", 7), row("stays", 7)]}));
    let mut server = serve(&rig, folder_with(&[]), "--in-memory --store-queue-size 10");
    wait_until_in_step(&server);
    rig.cut();
    let mut expected = numbered("new", 30);
    send(&server, &expected);
    send(&server, &["moves"]);
    server.wait_for_metric("labeldex_store_up", |up| up == 0.0);
    rig.mend();
    wait_until_in_step(&server);
    server.restart();
    expected.insert(0, "moves".into());
    expected.push("stays".into());
    assert_eq!((names(&server), rig.names()), (expected.clone(), expected));
}

/// A set in Cassandra has elements of up to 65,535 bytes.
pub fn a_tag_too_long_for_the_store_holds_up_no_other_row(mut rig: Rig) {
    let server = serve(&rig, folder_with(&[]), "");
    wait_until_in_step(&server);
    let series = [65_535, 65_536].map(|bytes| format!("n{bytes};k={}", "v".repeat(bytes - 2)));
    server
        .publish(1, &[&series[0], &series[1]], 1)
        .send()
        .is(200);
    wait_until_in_step(&server);
    let stored = if rig.kind == Kind::Cassandra { 1 } else { 2 };
    assert_eq!(rig.names(), names(&server)[..stored]);
    assert_eq!(
        server.metric("labeldex_store_rows_refused_total"),
        (2 - stored) as f64
    );
}

pub fn a_read_only_store_is_loaded_and_left_alone(mut rig: Rig) {
    let flags = "--store-read-only --store-partitions 1,10";
    let mut server = serve(&rig, folder_with(&[]), flags);
    server.logs("cannot keep the store in step");
    assert!(rig.order(json!({}))["error"].is_string());

    // Cut, so that labeldex does not find the tables half filled.
    rig.cut();
    let rows = [row("gone", 1), row("kept", 10), row("elsewhere", 11)];
    let before = rig.order(json!({"create": true, "definitions": rows}));
    rig.mend();
    insist(server.get("/-/ready")).is(200);
    assert_eq!(names(&server), ["gone", "kept"]);
    send(&server, &["new"]);
    delete(&server, "gone");
    server.restart();
    wait_until_in_step(&server);
    assert_eq!(names(&server), ["kept", "new"]);
    assert_eq!(rig.order(json!({})), before);
}

pub fn an_import_takes_partitions_and_can_be_run_again(mut rig: Rig) {
    // Each is more than a page.
    let (store, count, total) = match rig.kind {
        Kind::Cassandra => ("cassandra --archive", 150, "150"),
        Kind::Bigtable => ("bigtable", 5010, "5,010"),
    };
    let folder = folder_with(&[]);
    let import = format!("import {store} --data data {}", rig.flags);
    let (status, said) = run(&folder, &import);
    assert_eq!(status, Some(1), "{said}");
    assert_says(&said, "cannot read metric");
    assert!(!folder.path().join("data").exists());

    let mut rows = Vec::from_iter(numbered("many", count).iter().map(|name| row(name, 1)));
    rows.extend([disk(), with(row("bad", 0), json!({"id": "1.short"}))]);
    let batches = [batch(1, r#"["dc=east"]"#, r#"["coast=atlantic"]"#)];
    rig.order(json!({"create": true, "definitions": rows, "batches": batches}));
    let (status, said) = run(&folder, &format!("{import} --partition 1"));
    assert_eq!(status, Some(0), "{said}");
    assert_says(&said, &format!("{total} new definitions, 1 meta record"));
    let (status, said) = run(&folder, &import);
    assert_eq!(status, Some(1), "{said}");
    assert_says(&said, "partition 0: \"1.short\" is not a metric id");
    assert_says(
        &said,
        &format!("1 new definition, {total} known, 1 meta record, 1 bad row"),
    );

    let index = labeldex::Index::open(folder.path().join("data")).expect("an index");
    let disk = index
        .metrics()
        .get(DISK.parse().expect("an id"))
        .expect("a read");
    let series = disk.expect("the definition").definition.series_name();
    assert_eq!(series, "disk.used;dc=east;host=h1");
    assert_eq!(
        index
            .metrics()
            .reader(1)
            .meta_records()
            .expect("a read")
            .len(),
        1
    );
}

pub fn a_cluster_catches_up_though_a_node_died_with_its_queue(mut rig: Rig) {
    rig.order(json!({"create": true, "definitions": [row("gone", 0), row("kept", 0)]}));
    let mut nodes = Nodes::three(&format!("{} {FLAGS}", rig.flags));
    let (leader, followers) = nodes.roles();
    assert_eq!(names(&nodes[followers[0]]), ["gone", "kept"]);
    send(&nodes[followers[0]], &["of.follower"]);
    wait_until_in_step(&nodes[followers[0]]);
    assert_eq!(rig.names(), ["gone", "kept", "of.follower"]);

    rig.cut();
    send(&nodes[leader], &["of.leader"]);
    delete(&nodes[leader], "gone");
    delete(&nodes[followers[1]], "of.follower");
    nodes.kill(leader);
    rig.mend();
    let expected = ["kept", "of.leader"];
    wait_for("the store", || (rig.names() == expected).then_some(()));
    nodes.start_all([leader]);
    for node in nodes.running() {
        wait_until_in_step(&nodes[node]);
        assert_eq!(names(&nodes[node]), expected);
    }
    assert_eq!(rig.names(), expected);
}
