//! InfluxDB's API.

mod access;
mod clients;
mod query;
mod random;
mod reference;
mod write;

use serde_json::Value;

use crate::harness::{Request, Server};

/// Measurements that sort differently once escaped, and one with no tags.
const LINES: &str = r"b,h=1,r=x v=1 1000000000000000000
b,h=2,r=x v=1 1000000000000000000
b,h=3 v=1
a,h=2 v=1
a,h=1,z=<\ > v=1
a\ b,h=9 v=1
a-b,h=9 v=1
c v=1";

/// The calls that tests make on the database `d`.
trait Influx {
    fn write_lines(&self, lines: &str) -> Request;

    fn query(&self, text: &str) -> Request;

    /// The first statement's result in brief: `name: cell cell, cell cell; name: ...`, or its error.
    fn brief(&self, text: &str) -> String {
        brief(&self.query(text).send().is(200).json()["results"][0])
    }
}

impl Influx for Server {
    fn write_lines(&self, lines: &str) -> Request {
        self.post("/write?db=d").body(lines)
    }

    fn query(&self, text: &str) -> Request {
        self.post("/query?db=d").form("q", text)
    }
}

fn loaded(flags: &str) -> Server {
    let server = Server::start(flags);
    server.write_lines(LINES).send().is(204);
    server
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

pub fn brief(result: &Value) -> String {
    if let Some(error) = result["error"].as_str() {
        return format!("error: {error}");
    }
    let join = |list: &Value, separator: &str, spell: &dyn Fn(&Value) -> String| {
        items(list).map(spell).collect::<Vec<_>>().join(separator)
    };
    let cell = |cell: &Value| cell.as_str().map_or(cell.to_string(), String::from);
    join(&result["series"], "; ", &|table| {
        let name = table["name"].as_str().map(|name| format!("{name}: "));
        name.unwrap_or_default() + &join(&table["values"], ", ", &|row| join(row, " ", &cell))
    })
}
