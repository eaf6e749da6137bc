//! The one seam for reaching other nodes: streams of bytes, over TCP outside tests.

use std::io;

use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub(super) type Connection = Box<dyn Stream>;

pub(super) trait Transport: Send + Sync {
    fn dial<'a>(&'a self, address: &'a str) -> BoxFuture<'a, io::Result<Connection>>;

    /// The next connection, and where it comes from.
    fn accept(&self) -> BoxFuture<'_, io::Result<(Connection, String)>>;
}

impl Transport for TcpListener {
    fn dial<'a>(&'a self, address: &'a str) -> BoxFuture<'a, io::Result<Connection>> {
        Box::pin(async move { Ok(prompt(TcpStream::connect(address).await?)) })
    }

    fn accept(&self) -> BoxFuture<'_, io::Result<(Connection, String)>> {
        Box::pin(async {
            let (stream, from) = TcpListener::accept(self).await?;
            Ok((prompt(stream), from.ip().to_string()))
        })
    }
}

/// Without this a small message may wait for an acknowledgement.
fn prompt(stream: TcpStream) -> Connection {
    stream.set_nodelay(true).ok();
    Box::new(stream)
}
