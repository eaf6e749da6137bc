//! Metrictank's and graphite-web's routes, and carbon.

mod access;
mod carbon;
mod examples;
mod gateway;
mod limits;
mod reference;

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use serde_json::{Value, json};

use crate::harness::{PATIENCE, Request, Server};

pub const CARBON: &str = "--carbon-listen 127.0.0.1:0";

/// A record of POST /metrics, from a series name.
fn record(org: u32, series: &str, interval: u32, time: u32) -> Value {
    let mut pieces = series.split(';');
    json!({
        "org_id": org, "name": pieces.next(), "tags": Vec::from_iter(pieces), "interval": interval,
        "unit": "unknown", "mtype": "gauge", "time": time, "value": 0.5, "id": "ignored",
    })
}

impl Server {
    pub fn post_json(&self, target: &str, body: &Value) -> Request {
        let request = self.post(target).header("content-type", "application/json");
        request.body(body.to_string())
    }

    pub fn publish(&self, org: u32, series: &[&str], time: u32) -> Request {
        let records = series.iter().map(|series| record(org, series, 10, time));
        self.post_json("/metrics", &records.collect())
    }

    /// A request whose parameters are the `name=value` words of `words`, after its path.
    pub fn ask(&self, words: &str) -> Request {
        let mut words = words.split(' ');
        let request = self.post(words.next().expect("a path"));
        let pairs = words.map(|word| word.split_once('=').expect("name=value"));
        pairs.fold(request, |request, (name, value)| request.form(name, value))
    }

    pub fn carbon(&self) -> TcpStream {
        let line = self.logs("taking carbon");
        let (_, address) = line.split_once("address=").expect("an address");
        let stream = TcpStream::connect(address.trim()).expect("a connection");
        stream.set_read_timeout(Some(PATIENCE)).expect("a timeout");
        stream
    }

    /// Returns once the server has closed the connection, and so has written everything.
    pub fn send_carbon(&self, text: impl AsRef<[u8]>) {
        let mut stream = self.carbon();
        stream.write_all(text.as_ref()).expect("a write");
        stream.shutdown(Shutdown::Write).expect("a shutdown");
        assert_eq!(stream.read(&mut [0]).expect("the end"), 0);
    }

    fn all_series(&self) -> Value {
        self.ask("/tags/findSeries expr=name!=")
            .send()
            .is(200)
            .json()
    }
}
