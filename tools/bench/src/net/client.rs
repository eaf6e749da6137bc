//! A blocking HTTP/1.1 client that does as little as it can while the clock runs.

use std::fmt::Write as _;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::endpoint::{Endpoint, Stream};
use crate::report::printable;
use crate::threads::in_parallel;

const QUOTED_BYTES: usize = 500;

/// A request as it goes on the wire. It asks for no compression.
pub struct Request(Vec<u8>);

impl Request {
    pub fn get(path: &str, parameters: &[(&str, &str)]) -> Self {
        let mut target = path.to_owned();
        for (at, (name, value)) in parameters.iter().enumerate() {
            let separator = if at == 0 { '?' } else { '&' };
            let value = utf8_percent_encode(value, NON_ALPHANUMERIC);
            let _ = write!(target, "{separator}{name}={value}");
        }
        Self(format!("GET {target} HTTP/1.1\r\nHost: localhost\r\n\r\n").into_bytes())
    }

    pub fn post(target: &str, headers: &[&str], body: &[u8]) -> Self {
        let headers: String = headers.iter().flat_map(|line| [line, "\r\n"]).collect();
        let head = format!(
            "POST {target} HTTP/1.1\r\nHost: localhost\r\n{headers}Content-Length: {}\r\n\r\n",
            body.len()
        );
        Self([head.as_bytes(), body].concat())
    }

    /// A copy with another target and host, and more headers.
    pub(super) fn readdressed(
        &self,
        retarget: impl Fn(&str) -> String,
        host: &str,
        headers: &[String],
    ) -> Self {
        let mut parts = self.0.splitn(3, |&byte| byte == b'\n');
        let [first, _host, rest] = [(); 3].map(|()| parts.next().unwrap_or_default());
        let first = String::from_utf8_lossy(first);
        let mut words = first.split(' ');
        let [method, target] = [(); 2].map(|()| words.next().unwrap_or_default());
        let headers: String = headers.iter().flat_map(|line| [line, "\r\n"]).collect();
        let target = retarget(target);
        let head = format!("{method} {target} HTTP/1.1\r\nHost: {host}\r\n{headers}");
        Self([head.as_bytes(), rest].concat())
    }

    pub fn with_header(mut self, line: &str) -> Self {
        let first_line = self.0.iter().take_while(|&&byte| byte != b'\r').count();
        (self.0).splice(first_line..first_line, format!("\r\n{line}").bytes());
        self
    }
}

/// One connection, kept alive, or made again if the server says that it closes it.
pub struct Client {
    endpoint: Endpoint,
    stream: BufReader<Box<dyn Stream>>,
    is_closed: bool,
    line: String,
    body: Vec<u8>,
}

impl Client {
    pub fn connect(address: SocketAddr) -> Result<Self> {
        Self::to(&address.into())
    }

    pub fn to(endpoint: &Endpoint) -> Result<Self> {
        Ok(Self {
            endpoint: endpoint.clone(),
            stream: BufReader::with_capacity(64 << 10, endpoint.connect()?),
            is_closed: false,
            line: String::new(),
            body: Vec::new(),
        })
    }

    pub fn several(endpoint: &Endpoint, count: usize) -> Result<Vec<Self>> {
        (0..count).map(|_| Self::to(endpoint)).collect()
    }

    /// The whole body of the reply. Any status but a success is an error.
    pub fn send(&mut self, request: &Request) -> Result<&[u8]> {
        if self.is_closed {
            *self = Self::to(&self.endpoint)?;
        }
        let stream = self.stream.get_mut();
        let sent = stream.write_all(&request.0).and_then(|()| stream.flush());
        // A server that refuses a large request may say why, and hang up before its end.
        let status = match (sent, self.read_reply()) {
            (Err(error), Err(_) | Ok(..300)) => return Err(error.into()),
            (_, status) => status?,
        };
        ensure!(
            status / 100 == 2,
            "status {status}: {}",
            printable(
                String::from_utf8_lossy(&self.body[..self.body.len().min(QUOTED_BYTES)]).trim()
            )
        );
        Ok(&self.body)
    }

    /// One of a labeldex server's own metrics.
    pub fn metric(&mut self, name: &str) -> Result<u64> {
        let page = str::from_utf8(self.send(&Request::get("/metrics", &[]))?)?;
        let value = |line: &str| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok();
        (page.lines().find_map(value)).with_context(|| format!("there is no metric {name}"))
    }

    /// Reads the body, and gives the status.
    fn read_reply(&mut self) -> Result<u16> {
        loop {
            let first = self.read_line()?;
            let status = first.split(' ').nth(1).and_then(|code| code.parse().ok());
            let mut closes = first.starts_with("HTTP/1.0");
            let (mut length, mut chunked) = (None, false);
            let status = status.context("the reply is not HTTP")?;
            while let Some((name, value)) = self.read_line()?.split_once(':') {
                if name.eq_ignore_ascii_case("content-length") {
                    length = Some(value.trim().parse()?);
                } else if name.eq_ignore_ascii_case("connection") {
                    closes = value.trim().eq_ignore_ascii_case("close");
                }
                chunked |= name.eq_ignore_ascii_case("transfer-encoding");
            }
            self.body.clear();
            match (status, length) {
                (..200, _) => continue,
                (204, _) => {}
                _ if chunked => self.read_chunks()?,
                (_, Some(length)) => self.read_body(length)?,
                (_, None) => {
                    self.stream.read_to_end(&mut self.body)?;
                    closes = true;
                }
            }
            self.is_closed = closes;
            return Ok(status);
        }
    }

    fn read_line(&mut self) -> Result<&str> {
        self.line.clear();
        let read = self.stream.read_line(&mut self.line)?;
        ensure!(read > 0, "the server closed the connection");
        Ok(self.line.trim_end())
    }

    fn read_chunks(&mut self) -> Result<()> {
        loop {
            let size = self.read_line()?.split(';').next().unwrap_or_default();
            let length = u64::from_str_radix(size, 16)?;
            if length == 0 {
                while !self.read_line()?.is_empty() {}
                return Ok(());
            }
            self.read_body(length)?;
            self.read_line()?;
        }
    }

    fn read_body(&mut self, length: u64) -> Result<()> {
        let read = (self.stream.by_ref().take(length)).read_to_end(&mut self.body)?;
        ensure!(read as u64 == length, "the reply broke off");
        Ok(())
    }
}

/// Sends each request once, over a connection to each of `addresses` at a time, and gives the time
/// until the last reply. An address may repeat.
pub fn send_all(addresses: &[SocketAddr], requests: &[Request]) -> Result<Duration> {
    let clients = addresses.iter().map(|address| Client::connect(*address));
    send_over(clients.collect::<Result<_>>()?, requests)
}

/// Like [`send_all`], over connections that are open already.
pub fn send_over(clients: Vec<Client>, requests: &[Request]) -> Result<Duration> {
    let next = AtomicUsize::new(0);
    let drain = |mut client: Client| {
        while let Some(request) = requests.get(next.fetch_add(1, Ordering::Relaxed)) {
            client.send(request)?;
        }
        anyhow::Ok(())
    };
    let start = Instant::now();
    in_parallel(clients, drain)?;
    Ok(start.elapsed())
}
