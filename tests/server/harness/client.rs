//! A small HTTP/1.1 client that hides nothing: it can stall, leave, and see a reply broken off.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

use serde_json::Value;

use super::PATIENCE;

/// Percent-encodes a parameter or a part of a path.
pub fn encode(text: &str) -> String {
    percent_encoding::utf8_percent_encode(text, percent_encoding::NON_ALPHANUMERIC).to_string()
}

#[derive(Clone)]
#[must_use]
pub struct Request {
    address: SocketAddr,
    method: String,
    target: String,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
}

impl Request {
    pub fn new(address: SocketAddr, method: &str, target: &str) -> Self {
        Self {
            address,
            method: method.into(),
            target: target.into(),
            headers: vec![("host".into(), address.to_string())],
            body: Vec::new(),
        }
    }

    /// Adds a parameter to the URL.
    pub fn param(mut self, name: &str, value: &str) -> Self {
        let separator = if self.target.contains('?') { '&' } else { '?' };
        self.target += &format!("{separator}{}={}", encode(name), encode(value));
        self
    }

    /// Adds a parameter to a form in the body.
    pub fn form(mut self, name: &str, value: &str) -> Self {
        let separator = if self.body.is_empty() { "" } else { "&" };
        let pair = format!("{separator}{}={}", encode(name), encode(value));
        self.body.extend(pair.bytes());
        self.header("content-type", "application/x-www-form-urlencoded")
    }

    /// Sets a header, replacing any of that name.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        (self.headers).retain(|(own, _)| !own.eq_ignore_ascii_case(name));
        self.headers.push((name.to_lowercase(), value.into()));
        self
    }

    pub fn body(mut self, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        self
    }

    #[track_caller]
    pub fn send(self) -> Reply {
        self.try_send().expect("a complete reply")
    }

    pub fn try_send(self) -> io::Result<Reply> {
        Reply::read(self.open()?)
    }

    /// Sends the request on a new connection, and leaves the reply unread.
    pub fn open(self) -> io::Result<TcpStream> {
        let mut stream = TcpStream::connect(self.address)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        // A server that refuses early may close before it has read everything.
        stream.write_all(&self.bytes()).ok();
        Ok(stream)
    }

    pub fn bytes(&self) -> Vec<u8> {
        let mut head = format!("{} {} HTTP/1.1\r\n", self.method, self.target);
        for (name, value) in &self.headers {
            head += &format!("{name}: {value}\r\n");
        }
        let framing = ["content-length", "transfer-encoding"];
        if !(self.headers.iter()).any(|(name, _)| framing.contains(&name.as_str())) {
            head += &format!("content-length: {}\r\n", self.body.len());
        }
        [head.as_bytes(), b"\r\n", &self.body].concat()
    }
}

pub struct Reply {
    pub status: u16,
    headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Reply {
    /// Fails if the reply is not complete.
    pub fn read(stream: impl Read) -> io::Result<Self> {
        let mut stream = BufReader::new(stream);
        let status = read_line(&mut stream)?;
        let status = status.split(' ').nth(1).and_then(|code| code.parse().ok());
        let mut reply = Self {
            status: status.ok_or(io::ErrorKind::InvalidData)?,
            headers: Vec::new(),
            body: Vec::new(),
        };
        while let Some((name, value)) = read_line(&mut stream)?.split_once(':') {
            (reply.headers).push((name.to_lowercase(), value.trim().into()));
        }
        let number =
            |text: &str, radix| usize::from_str_radix(text, radix).map_err(io::Error::other);
        if let Some(length) = reply.header("content-length") {
            reply.body = vec![0; number(length, 10)?];
            stream.read_exact(&mut reply.body)?;
        } else if reply.header("transfer-encoding") == Some("chunked") {
            while let size @ 1.. = number(&read_line(&mut stream)?, 16)? {
                let start = reply.body.len();
                reply.body.resize(start + size, 0);
                stream.read_exact(&mut reply.body[start..])?;
                read_line(&mut stream)?;
            }
        }
        Ok(reply)
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.headers.iter();
        let found = headers.find(|(own, _)| own.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.as_str())
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|why| panic!("{why}: {}", self.text()))
    }

    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{:.1000}", self.text());
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        let body = self.text();
        assert!(body.contains(text), "no {text:?} in {body:.1000}");
        self
    }
}

fn read_line(stream: &mut impl BufRead) -> io::Result<String> {
    let mut line = String::new();
    stream.read_line(&mut line)?;
    let line = line.strip_suffix("\r\n");
    Ok(line.ok_or(io::ErrorKind::UnexpectedEof)?.into())
}
