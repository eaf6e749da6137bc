//! A blocking HTTP/1.1 client that does as little as it can while the clock runs.

use std::fmt::Write as _;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

const PATIENCE: Duration = Duration::from_secs(600);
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

    pub fn with_header(mut self, line: &str) -> Self {
        let first_line = self.0.iter().take_while(|&&byte| byte != b'\r').count();
        (self.0).splice(first_line..first_line, format!("\r\n{line}").bytes());
        self
    }
}

/// One connection, kept alive.
pub struct Client {
    stream: BufReader<TcpStream>,
    line: String,
    body: Vec<u8>,
}

impl Client {
    pub fn connect(address: SocketAddr) -> Result<Self> {
        let stream =
            TcpStream::connect(address).with_context(|| format!("connecting to {address}"))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Self {
            stream: BufReader::with_capacity(64 << 10, stream),
            line: String::new(),
            body: Vec::new(),
        })
    }

    /// The whole body of the reply. Any status but a success is an error.
    pub fn send(&mut self, request: &Request) -> Result<&[u8]> {
        self.stream.get_mut().write_all(&request.0)?;
        let status = self.read_line()?.split(' ').nth(1);
        let status: u16 = status.context("the reply is not HTTP")?.parse()?;
        let (mut length, mut chunked) = (None, false);
        while let Some((name, value)) = self.read_line()?.split_once(':') {
            if name.eq_ignore_ascii_case("content-length") {
                length = Some(value.trim().parse()?);
            }
            chunked |= name.eq_ignore_ascii_case("transfer-encoding");
        }
        self.body.clear();
        if chunked {
            self.read_chunks()?;
        } else if status != 204 {
            self.read_body(length.context("the reply has no length")?)?;
        }
        ensure!(
            status / 100 == 2,
            "status {status}: {}",
            String::from_utf8_lossy(&self.body[..self.body.len().min(QUOTED_BYTES)])
        );
        Ok(&self.body)
    }

    /// One of a labeldex server's own metrics.
    pub fn metric(&mut self, name: &str) -> Result<u64> {
        let page = str::from_utf8(self.send(&Request::get("/metrics", &[]))?)?;
        let value = |line: &str| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok();
        (page.lines().find_map(value)).with_context(|| format!("there is no metric {name}"))
    }

    fn read_line(&mut self) -> Result<&str> {
        self.line.clear();
        let read = self.stream.read_line(&mut self.line)?;
        ensure!(read > 0, "the server closed the connection");
        Ok(self.line.trim_end())
    }

    fn read_chunks(&mut self) -> Result<()> {
        loop {
            let length = u64::from_str_radix(self.read_line()?, 16)?;
            self.read_body(length)?;
            self.read_line()?;
            if length == 0 {
                return Ok(());
            }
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
    let clients = clients.collect::<Result<Vec<_>>>()?;
    let next = AtomicUsize::new(0);
    let drain = |mut client: Client| {
        while let Some(request) = requests.get(next.fetch_add(1, Ordering::Relaxed)) {
            client.send(request)?;
        }
        anyhow::Ok(())
    };
    let start = Instant::now();
    thread::scope(|scope| {
        let spawn = |client| scope.spawn(move || drain(client));
        let senders: Vec<_> = clients.into_iter().map(spawn).collect();
        (senders.into_iter())
            .try_for_each(|sender| sender.join().map_err(|_| anyhow!("a client panicked"))?)
    })?;
    Ok(start.elapsed())
}
