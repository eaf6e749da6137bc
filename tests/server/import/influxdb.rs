use std::collections::BTreeSet;
use std::net::SocketAddr;

use serde_json::Value;

use super::{files, import, try_import};
use crate::harness::{Peer, Request, folder_with, influxd, wait_for};

/// In seconds. Shards cover a week each, from a Monday.
const WEEK: u64 = 7 * 24 * 3600;
const FIRST_MONDAY: u64 = 1_704_067_200;
const WEEKS: u64 = 4;
const MEASUREMENTS: [&str; 5] = ["cpu", "mem", "disk", r"a\ b\,c", "é"];

/// The first column of a statement's rows.
#[track_caller]
fn ask(server: SocketAddr, database: &str, statement: &str) -> BTreeSet<String> {
    let request = Request::new(server, "POST", "/query").param("db", database);
    let reply = request.form("q", statement).send().is(200).json();
    let result = &reply["results"][0];
    assert_eq!(result["error"], Value::Null, "{statement}");
    let rows = result["series"][0]["values"]
        .as_array()
        .into_iter()
        .flatten();
    rows.filter_map(|row| row[0].as_str())
        .map(Into::into)
        .collect()
}

fn in_week(week: u64) -> String {
    let start = FIRST_MONDAY + week * WEEK;
    format!("time >= {start}s AND time < {}s", start + WEEK)
}

fn write(peer: &Peer, database: &str, policy: &str, random: &mut fastrand::Rng) {
    let point = |_| {
        let name = MEASUREMENTS[random.usize(..MEASUREMENTS.len())];
        let (host, dc) = (random.u8(..60), random.u8(..4));
        let odd = ["", r",k\=\ =v\,\ é"][random.usize(..2)];
        let time = FIRST_MONDAY + random.u64(..WEEKS) * WEEK + WEEK / 2;
        format!("{name},host=h{host},dc={dc}{odd} v=1 {time}\n")
    };
    let request = Request::new(peer.address, "POST", "/write?precision=s");
    let request = request.param("db", database).param("rp", policy);
    request
        .body((0..300).map(point).collect::<String>())
        .send()
        .is(204);
}

/// Writes three databases, with every kind of drop between the writes.
fn fill(peer: &Peer, rounds: u8) {
    let mut random = fastrand::Rng::with_seed(1);
    let run = |database: &str, statement: &str| ask(peer.address, database, statement);
    for database in ["shop", "lab", "gone", "empty"] {
        run("", &format!("CREATE DATABASE {database}"));
    }
    for round in 0..rounds {
        write(peer, "shop", "autogen", &mut random);
        let host = random.u8(..6);
        let statement = match round % 4 {
            0 => format!("DROP SERIES WHERE host =~ /^h{host}/"),
            1 => format!("DROP MEASUREMENT {}", MEASUREMENTS[random.usize(..3)]),
            2 => format!("DELETE FROM cpu WHERE {}", in_week(random.u64(..WEEKS))),
            _ => format!("DROP SERIES FROM mem WHERE dc = '{}'", host % 4),
        };
        run("shop", &statement);
    }
    run("shop", "DROP SHARD 1");
    write(peer, "gone", "autogen", &mut random);
    run("", "DROP DATABASE gone");
    write(peer, "lab", "autogen", &mut random);
    for policy in ["kept", "dropped"] {
        let statement =
            format!("CREATE RETENTION POLICY {policy} ON lab DURATION INF REPLICATION 1");
        run("", &statement);
        write(peer, "lab", policy, &mut random);
    }
    run("", "DROP RETENTION POLICY dropped ON lab");
}

#[test]
#[ignore = "needs InfluxDB"]
fn compacted_indexes_with_drops_give_influxdbs_own_series() {
    let mut peer = influxd("index-version = 'tsi1'\nmax-index-log-file-size = 256");
    fill(&peer, 12);
    let source = peer.folder.path().to_owned();
    wait_for("index files to be merged", || {
        let is_merged = |name: &str| name.contains("/L2-") && name.ends_with(".tsi");
        files(&source)
            .keys()
            .any(|path| is_merged(&path.to_string_lossy()))
            .then_some(())
    });

    let theirs = |database: &str, statement: &str| ask(peer.address, database, statement);
    let databases = theirs("", "SHOW DATABASES");
    // InfluxDB shows one retention policy at a time.
    let lab = &theirs("lab", "SHOW SERIES") | &theirs("lab", "SHOW SERIES FROM kept./.*/");
    let series = [("shop", theirs("shop", "SHOW SERIES")), ("lab", lab)];
    for (database, keys) in &series {
        assert!(keys.len() > 400, "{database}: {}", keys.len());
    }
    let of_week = |week| format!("SHOW SERIES WHERE {}", in_week(week));
    let weeks: Vec<_> = (0..WEEKS)
        .map(|week| theirs("shop", &of_week(week)))
        .collect();
    assert!(
        weeks
            .iter()
            .any(|keys| !keys.is_empty() && *keys != series[0].1)
    );

    let check = || {
        let (server, _) = import("influxdb", &source);
        assert_eq!(ask(server.address, "", "SHOW DATABASES"), databases);
        for (database, keys) in &series {
            assert_eq!(&ask(server.address, database, "SHOW SERIES"), keys);
        }
        // A series is seen from its first week to its last.
        for week in 0..weeks.len() {
            let [until, since] = [&weeks[..=week], &weeks[week..]]
                .map(|weeks| weeks.iter().flatten().cloned().collect::<BTreeSet<_>>());
            let ours = ask(server.address, "shop", &of_week(week as u64));
            assert_eq!(ours, &until & &since, "week {week}");
        }
    };
    check();
    peer.process.terminate();
    let before = files(&source);
    check();
    assert_eq!(files(&source), before);
}

#[test]
#[ignore = "needs InfluxDB"]
fn inmem_shards_are_refused_or_read_from_the_series_file() {
    let peer = influxd("index-version = 'inmem'");
    fill(&peer, 4);
    let folder = folder_with(&[]);
    let (succeeded, remarks) = try_import(&folder, "influxdb", peer.folder.path());
    assert!(
        !succeeded && remarks.contains("has no tsi1 index"),
        "{remarks}"
    );

    let words = "influxdb --trust-series-file --database shop";
    let (server, _) = import(words, peer.folder.path());
    let [ours, theirs] = [server.address, peer.address].map(|at| ask(at, "shop", "SHOW SERIES"));
    assert!(theirs.len() > 100);
    assert_eq!(ours, theirs);
}
