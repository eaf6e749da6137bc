//! Carbon's plaintext over TCP. Whatever a connection has sent is written as one batch, so batches
//! grow as the load does. There are no replies: a sender that cannot be served is made to wait.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use crate::metrics::Batch;
use crate::server::failure::Outcome;
use crate::server::{Server, cannot, listener};
use crate::syntax::ingest::{carbon, excerpt};
use crate::{Index, Result};

/// A batch of this size repays its sync.
const BATCH_BYTES: usize = 1 << 20;
const FIRST_READ_BYTES: usize = 16 << 10;
/// How many connections may hold a batch at once. Their writes share syncs.
const BATCHES: usize = 32;
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(250);

pub(in crate::server) struct Listener(TcpListener);

impl Listener {
    pub fn bind(address: SocketAddr) -> Result<Self> {
        let bind = || {
            let tcp = listener::listen(address)?;
            tracing::info!(address = %tcp.local_addr()?, "taking carbon");
            Ok(Self(tcp))
        };
        bind().map_err(|cause| cannot(&format!("listen for carbon on {address}"), &cause))
    }

    pub async fn serve(self, server: Arc<Server>) {
        let turns = Arc::new(Semaphore::new(BATCHES));
        loop {
            let (stream, peer) = match self.0.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::error!(%error, "cannot accept a carbon connection");
                    tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
                    continue;
                }
            };
            match server.quotas.connections.take(1) {
                Ok(share) => {
                    let receiving = receive(server.clone(), turns.clone(), stream, peer);
                    tokio::spawn(async move {
                        if let Err(error) = receiving.await {
                            tracing::warn!(%peer, %error, "closed a carbon connection");
                        }
                        drop(share);
                    });
                }
                Err(failure) => server.metrics.failed("carbon", &failure),
            }
        }
    }
}

async fn receive(
    server: Arc<Server>,
    turns: Arc<Semaphore>,
    stream: TcpStream,
    peer: SocketAddr,
) -> io::Result<()> {
    let (mut unfinished, mut is_first) = (Vec::new(), true);
    loop {
        stream.readable().await?;
        let _turn = turns.acquire().await;
        let mut text = std::mem::take(&mut unfinished);
        let has_ended = read_what_is_there(&stream, &mut text);
        // A line that a broken connection cut short could pass for another.
        if !matches!(has_ended, Ok(true)) {
            let end = memchr::memrchr(b'\n', &text).map_or(0, |newline| newline + 1);
            // What is kept of a line that is too long is enough to show that it is.
            unfinished.extend(text.drain(end..).take(2 * carbon::MAX_LINE_BYTES));
        }
        if !text.is_empty() {
            // Any web page can make a browser post text to this port.
            if std::mem::take(&mut is_first) && text.starts_with(b"POST /") {
                return Err(io::Error::other("it speaks HTTP, not carbon"));
            }
            store(&server, text, peer).await;
        }
        if has_ended? {
            return Ok(());
        }
    }
}

/// Reads up to a batch without waiting, and says whether the stream has ended.
fn read_what_is_there(stream: &TcpStream, text: &mut Vec<u8>) -> io::Result<bool> {
    while text.len() < BATCH_BYTES {
        text.reserve_exact(match text.len() {
            ..FIRST_READ_BYTES => FIRST_READ_BYTES,
            len => BATCH_BYTES - len,
        });
        match stream.try_read_buf(text) {
            Ok(0) => return Ok(true),
            Ok(_) => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
            Err(error) => return Err(error),
        }
    }
    Ok(false)
}

/// Tries until the lines are written, as their sender will not send them again.
async fn store(server: &Arc<Server>, text: Vec<u8>, peer: SocketAddr) {
    let (text, batch) = (Arc::new(text), Arc::new(std::sync::OnceLock::new()));
    loop {
        let (own, text, batch) = (server.clone(), text.clone(), batch.clone());
        let write = move |index: &Index| -> Outcome {
            let batch = batch.get_or_init(|| parse(&own, &text, peer));
            own.add_definitions(index, batch).map(drop)
        };
        match server.backend.write(write).await {
            Ok(()) => return,
            Err(failure) => server.metrics.failed("carbon", &failure),
        }
        tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
    }
}

fn parse(server: &Server, text: &[u8], peer: SocketAddr) -> Batch {
    let config = &server.config.graphite;
    let (mut batch, mut start) = (config.blank_batch.clone(), 0);
    let source = (config.carbon_org, config.carbon_partition);
    for end in memchr::memchr_iter(b'\n', text).chain([text.len()]) {
        let line = &text[std::mem::replace(&mut start, end + 1).min(end)..end];
        let mut push = |line: &[u8]| {
            let line = str::from_utf8(line).map_err(|_| "the line is not valid UTF-8")?;
            let (series, time) = carbon::parse(line.strip_suffix('\r').unwrap_or(line))?;
            let pushed = batch.push_series(&config.options.schemas, source, series, time);
            pushed.map_err(|invalid| std::borrow::Cow::from(carbon::explain(invalid)))
        };
        if !line.trim_ascii().is_empty()
            && let Err(cause) = push(line)
        {
            let (line, cause) = (|| excerpt(&String::from_utf8_lossy(line)), &*cause);
            if server.metrics.graphite.count_bad_line() {
                tracing::warn!(%peer, line = %line(), cause, "bad carbon line");
            } else {
                tracing::debug!(%peer, line = %line(), cause, "bad carbon line");
            }
        }
    }
    batch
}
