//! Carbon over TCP, the files of rules, and pruning.

use std::time::{SystemTime, UNIX_EPOCH};

use super::*;
use crate::harness::{folder_with, wait_for};

fn definitions(server: &Server, name: &str) -> Value {
    let words = format!("/tags/findSeries expr=name={name} format=defs-json");
    server.ask(&words).send().is(200).json()["series"].take()
}

#[test]
fn bad_lines_are_counted_and_logged_and_the_rest_go_on() {
    let schemas = "[web]\npattern = ^web\\.\nretentions = 10s:1d,1m:7d,1h:1y\n\
                   [rest]\npattern = .*\nretentions = 60s:30d";
    let flags = format!("{CARBON} --storage-schemas schemas --carbon-partition 3");
    let server = Server::start_in(folder_with(&[("schemas", schemas)]), &flags);
    server.publish(1, &["known"], 1).send().is(200);
    let mut text = "disk.used;host=h1;dc=east 1 1700000000\r\n\n.lead.dot 1 1700000000.9\n\
                    bad2 1\nbad3 1 -1\n"
        .to_owned();
    let long = "x".repeat(3 << 20);
    let keys = "~til n1;name=zz bad;k= trail; café.x t.u;k=é t;k=é two;k=1;k=2 dup..dot. known";
    for key in keys.split(' ').chain([&*long]) {
        text += &format!("{key} NaN 7\n");
    }
    server.send_carbon([text.as_bytes(), b"\xff 1 1\nweb.last 1 1"].concat());

    let stored =
        "disk.used;dc=east;host=h1 dup.dot known lead.dot n1 t;k=é two;k=1;k=2 web.last ~til";
    assert_eq!(server.all_series(), Value::from_iter(stored.split(' ')));
    assert_eq!(server.metric("labeldex_graphite_points_invalid_total"), 8.0);
    assert!(server.logs("bad3").contains("time must be"));
    server.logs("limit of 4096 bytes");
    let key = 0x1982_a1f6_859e_f0a4_5193_0d2c_0472_6f8a_u128.to_be_bytes();
    assert_eq!(
        definitions(&server, "disk.used")[0]["mkey"]["Key"],
        json!(key)
    );
    assert_eq!(
        definitions(&server, "lead.dot")[0]["lastUpdate"],
        1_700_000_000
    );
    assert_eq!(definitions(&server, "til")[0]["name"], "~til");
    assert_eq!(definitions(&server, "web.last")[0]["interval"], 10);
    let known = definitions(&server, "known");
    let facts = ["interval", "lastUpdate", "partition"].map(|field| &known[0][field]);
    assert_eq!((json!(facts), &known[1]), (json!([10, 7, 3]), &Value::Null));
}

#[test]
fn a_line_may_come_in_pieces_and_a_web_page_is_turned_away() {
    let server = Server::start(CARBON);
    let mut stream = server.carbon();
    stream.write_all(b"first 1 1\nsec").unwrap();
    server.wait_for_metric("labeldex_graphite_points_received_total", |count| {
        count == 1.0
    });
    stream.write_all(b"ond 1 1\n").unwrap();
    server.wait_for_metric("labeldex_graphite_points_received_total", |count| {
        count == 2.0
    });

    server.send_carbon("POST / HTTP/1.1\r\nHost: localhost\r\n\r\nforged 1 1\n");
    server.logs("it speaks HTTP");
    assert_eq!(server.all_series(), json!(["first", "second"]));
}

#[test]
fn stale_series_are_pruned_but_none_that_only_a_crash_forgot() {
    let rules = "[kept]\npattern = ^kept\nmax-stale = 0\n[rest]\nmax-stale = 1d";
    let flags = format!("{CARBON} --index-rules rules --prune-interval 20ms --update-interval 10y");
    let mut server = Server::start_in(folder_with(&[("rules", rules)]), &flags);
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap()
        .as_secs();
    server.send_carbon(format!("live 1 {}\nkept 1 1\n", now - 3600));
    let logged = server.metric("labeldex_log_bytes");
    server.send_carbon(format!("live 1 {now}\n"));
    assert!(server.metric("labeldex_log_bytes") <= logged);
    server.restart();
    server.send_carbon(format!("stale 1 {}\n", now - 90_000));
    server.logs("pruned metric definitions");
    wait_for("the prune", || {
        (server.all_series() == json!(["kept", "live"])).then_some(())
    });
    let recent = server.ask(&format!("/metrics/find query=l* from={now}"));
    recent.send().says("live");
}
