//! Seeded statements get the same JSON from this server and from a real InfluxDB.

use std::net::SocketAddr;

use serde_json::Value;

use super::random::{FIRST_WEEK, Series, Statements, WEEK, WEEKS, split_unescaped};
use super::{LINES, items};
use crate::harness::{Request, Server, influxd, shared_data};

#[derive(Clone, Copy)]
struct Database(SocketAddr, &'static str);

impl Database {
    fn post(self, path: &str) -> Request {
        Request::new(self.0, "POST", path).param("db", self.1)
    }

    fn load(self, lines: &str) -> Self {
        self.answer(&format!("CREATE DATABASE {}", self.1), None);
        self.post("/write").body(lines).send().is(204);
        self
    }

    /// One value for each chunk.
    fn answer(self, statements: &str, chunk_size: Option<u8>) -> Vec<Value> {
        let mut request = self.post("/query").form("q", statements);
        if let Some(size) = chunk_size {
            request = request
                .form("chunked", "true")
                .form("chunk_size", &size.to_string());
        }
        let text = request.send().is(200).text();
        text.lines()
            .map(|line| serde_json::from_str(line).expect("JSON"))
            .collect()
    }

    fn keys(self) -> Vec<String> {
        let answer = self.answer("SHOW SERIES", None);
        let rows = items(&answer[0]["results"][0]["series"][0]["values"]);
        rows.map(|row| row[0].as_str().expect("a key").into())
            .collect()
    }
}

fn read(name: &str) -> String {
    std::fs::read_to_string(shared_data(name)).expect("a text file")
}

/// A point for each key, in a week that does not depend on the order of its tags.
fn points<'a>(keys: impl Iterator<Item = &'a str>) -> String {
    let point = |key: &str| {
        let week = key.bytes().map(u64::from).sum::<u64>() % WEEKS;
        format!(
            "{key} only_field=1 {}000000000\n",
            FIRST_WEEK + WEEK * week + WEEK / 2
        )
    };
    keys.map(point).collect()
}

/// The plugins' series with new fields, as InfluxDB 1.6 refuses their unsigned ones.
fn plugin_points() -> String {
    let mut text = format!("{LINES}\n");
    for file in read("telegraf-plugins.jsonl").lines() {
        text += serde_json::from_str::<Value>(file).expect("JSON")["text"]
            .as_str()
            .expect("a text");
        text += "\n";
    }
    let lines = text.lines().map(str::trim);
    let lines = lines.filter(|line| !line.is_empty() && !line.starts_with('#'));
    points(lines.filter_map(|line| split_unescaped(line, ' ').next()))
}

fn compare(ours: Database, theirs: Database, seed: u64, count: usize, has_weeks: bool) {
    let series: Vec<_> = theirs
        .keys()
        .iter()
        .map(|key| Series::from_key(key))
        .collect();
    let mut statements = Statements::new(seed, &series);
    let (mut with_rows, mut different) = (0, Vec::new());
    for _ in 0..count {
        let statement = std::iter::repeat_with(|| statements.show())
            .find(|statement| has_weeks || !statement.contains("WHERE time"))
            .expect("an endless supply");
        let chunk_size = statements
            .random
            .bool()
            .then(|| statements.random.u8(1..20));
        let [ours, theirs] = [ours, theirs].map(|side| side.answer(&statement, chunk_size));
        with_rows += usize::from(theirs[0]["results"][0].get("series").is_some());
        if ours != theirs {
            let (ours, theirs) = (
                Value::from(ours).to_string(),
                Value::from(theirs).to_string(),
            );
            let same = ours
                .bytes()
                .zip(theirs.bytes())
                .take_while(|(a, b)| a == b)
                .count();
            let from = ours.floor_char_boundary(same.saturating_sub(60));
            let (ours, theirs) = (&ours[from..], &theirs[from..]);
            different.push(format!(
                "{statement}\n  ours   {ours:.200}\n  theirs {theirs:.200}"
            ));
        }
    }
    assert!(
        different.is_empty(),
        "{} differ:\n{}",
        different.len(),
        different.join("\n")
    );
    assert!(with_rows > count / 2, "only {with_rows} answers had rows");
}

#[test]
#[ignore = "needs PEER_PROGRAMS and ../shared/data"]
fn files_written_as_they_are_give_the_same_answers() {
    let (server, influxd) = (Server::start(""), influxd("index-version = 'tsi1'"));
    let lines = read("telegraf-host.lp") + "\n" + &read("influx-gateway.lp");
    let [ours, theirs] = [server.address, influxd.address].map(|at| Database(at, "d").load(&lines));
    assert_eq!(ours.keys().len(), 36 + 477);
    compare(ours, theirs, 1, 1000, false);
}

#[test]
#[ignore = "needs PEER_PROGRAMS and ../shared/data"]
fn many_measurements_give_the_same_answers_before_and_after_drops() {
    let (mut server, influxd) = (Server::start(""), influxd("index-version = 'tsi1'"));
    let lines = plugin_points();
    let theirs = Database(influxd.address, "d").load(&lines);
    // Half the series go to a segment, and half stay in the log.
    let middle = lines.match_indices('\n').nth(700).unwrap().0;
    Database(server.address, "d").load(&lines[..middle]);
    assert!(server.process.terminate().success());
    server.restart();
    let ours = Database(server.address, "d").load(&lines[middle..]);
    compare(ours, theirs, 2, 1500, true);

    let before = theirs.keys();
    let series: Vec<_> = before.iter().map(|key| Series::from_key(key)).collect();
    let mut statements = Statements::new(3, &series);
    for _ in 0..25 {
        let drop = statements.drop();
        assert_eq!(
            ours.answer(&drop, None),
            theirs.answer(&drop, None),
            "{drop}"
        );
        assert!(ours.keys() == theirs.keys(), "{drop}");
    }
    let left = theirs.keys();
    assert!(
        (100..before.len() - 100).contains(&left.len()),
        "{}",
        left.len()
    );
    // InfluxDB goes on listing the tags of dropped series, so it gets those that it kept afresh.
    let afresh = Database(influxd.address, "afresh").load(&points(left.iter().map(|key| &**key)));
    compare(ours, afresh, 4, 1000, true);
}

#[test]
#[ignore = "needs PEER_PROGRAMS"]
fn bad_writes_get_the_same_errors() {
    let (server, influxd) = (Server::start(""), influxd("index-version = 'tsi1'"));
    let sides = [server.address, influxd.address].map(|at| Database(at, "d").load(""));
    for lines in [
        "bad",
        "m v=1\nbad\nm,k v=1\n,k=v v=1\nm,k=1,k=2 v=1",
        "m v=\nm v=1x\nm v=yes\nm v=1 x\nm v=99999999999999999999i",
        "m,time=1 v=1\nn v=1\nn,time=2 v=1",
    ] {
        let [ours, theirs] =
            sides.map(|side| side.post("/write").body(lines).send().is(400).json());
        assert_eq!(ours, theirs);
    }
    assert_eq!(sides[0].keys(), sides[1].keys());
}
