//! A TCP stream that gives up on a client which has stalled or gone quiet.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep};

use super::config::Limits;

/// Longer than Prometheus and Go keep an unused connection, so that they close it first.
const IDLE: Duration = Duration::from_secs(360);

/// A request that keeps to the timeouts never meets it.
fn idle_timeout(query_timeout: Duration, client_timeout: Duration) -> Duration {
    IDLE.max(2 * (query_timeout + client_timeout))
}

pub(super) struct Socket {
    stream: TcpStream,
    client_timeout: Duration,
    /// Runs while the client leaves no room to write.
    stall: Option<Pin<Box<Sleep>>>,
    /// A connection on which nothing is answered for this long is of no use.
    idle_timeout: Duration,
    /// Moved on only when it fires, which costs a request nothing.
    idle: Pin<Box<Sleep>>,
    last_write: Instant,
}

impl Socket {
    pub fn new(stream: TcpStream, limits: &Limits) -> Self {
        let idle_timeout = idle_timeout(limits.query_timeout, limits.client_timeout);
        Self::with_timeouts(stream, limits.client_timeout, idle_timeout)
    }

    fn with_timeouts(stream: TcpStream, client_timeout: Duration, idle_timeout: Duration) -> Self {
        Self {
            stream,
            client_timeout,
            stall: None,
            idle_timeout,
            idle: Box::pin(sleep(idle_timeout)),
            last_write: Instant::now(),
        }
    }

    fn watch_write(
        &mut self,
        context: &mut Context<'_>,
        written: Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if written.is_ready() {
            (self.stall, self.last_write) = (None, Instant::now());
            return written;
        }
        let timeout = self.client_timeout;
        let stall = self.stall.get_or_insert_with(|| Box::pin(sleep(timeout)));
        ready!(stall.as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if let read @ Poll::Ready(_) = Pin::new(&mut self.stream).poll_read(context, buffer) {
            return read;
        }
        loop {
            ready!(self.idle.as_mut().poll(context));
            let deadline = self.last_write + self.idle_timeout;
            if deadline <= Instant::now() {
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
            self.idle.as_mut().reset(deadline);
        }
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.watch_write(context, written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.watch_write(context, written)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    #[test]
    fn the_idle_time_is_six_minutes_or_twice_the_timeouts() {
        let seconds = Duration::from_secs;
        assert_eq!(idle_timeout(seconds(120), seconds(30)), seconds(360));
        assert_eq!(idle_timeout(seconds(151), seconds(30)), seconds(362));
    }

    #[tokio::test]
    async fn a_connection_ends_once_nothing_has_been_sent_for_the_idle_time() -> io::Result<()> {
        let idle = Duration::from_millis(50);
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let mut client = TcpStream::connect(listener.local_addr()?).await?;
        let mut socket = Socket::with_timeouts(listener.accept().await?.0, IDLE, idle);
        sleep(idle).await;

        // The first deadline has passed, and an answer moves it on.
        let answered = Instant::now();
        socket.write_all(b"!").await?;
        assert_eq!(client.read_u8().await?, b'!');
        let error = socket.read_u8().await.unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::TimedOut);
        assert!(answered.elapsed() >= idle);
        Ok(())
    }
}
