//! Carbon's plaintext over TCP. Whatever a connection has sent is written as one batch, so batches
//! grow as the load does. There are no replies: a sender that cannot be served is made to wait.

use std::borrow::Cow;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::{JoinHandle, block_in_place};

use crate::metrics::Batch;
use crate::server::{Server, cannot, listener};
use crate::syntax::ingest::{carbon, excerpt};
use crate::{Index, Result};

/// A batch of this size repays its sync.
const BATCH_BYTES: usize = 1 << 20;
const FIRST_READ_BYTES: usize = 16 << 10;
/// How many batches may be held at once. Their writes share syncs.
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
    // One batch is written while the next is read and parsed.
    let mut writing: Option<JoinHandle<Option<Batch>>> = None;
    let mut spare = None;
    let outcome = loop {
        if let Err(error) = stream.readable().await {
            break Err(error);
        }
        let turn = turns.clone().acquire_owned().await;
        let mut text = std::mem::take(&mut unfinished);
        let has_ended = read_what_is_there(&stream, &mut text);
        let is_busy = text.len() >= BATCH_BYTES;
        // A line that a broken connection cut short could pass for another.
        if !matches!(has_ended, Ok(true)) {
            let end = memchr::memrchr(b'\n', &text).map_or(0, |newline| newline + 1);
            // What is kept of a line that is too long is enough to show that it is.
            unfinished.extend(text.drain(end..).take(2 * carbon::MAX_LINE_BYTES));
        }
        let spare_batch = spare.take();
        if !text.is_empty() {
            // Any web page can make a browser post text to this port.
            if std::mem::take(&mut is_first) && text.starts_with(b"POST /") {
                break Err(io::Error::other("it speaks HTTP, not carbon"));
            }
            let mut batch =
                spare_batch.unwrap_or_else(|| server.config.graphite.blank_batch.clone());
            block_in_place(|| parse(&server, &text, peer, &mut batch));
            drop(text);
            if let Some(earlier) = writing.take() {
                spare = earlier.await?.filter(|_| is_busy);
            }
            let storing = store(server.clone(), batch);
            writing = Some(tokio::spawn(async move {
                let _turn = turn;
                // Only a busy connection keeps memory from one batch to the next.
                storing.await.filter(|_| is_busy)
            }));
        }
        if !matches!(has_ended, Ok(false)) {
            break has_ended.map(drop);
        }
    };
    if let Some(last) = writing {
        last.await?;
    }
    outcome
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

/// Tries until the batch is written, as its sender will not send it again. Returns it emptied.
async fn store(server: Arc<Server>, batch: Batch) -> Option<Batch> {
    let batch = Arc::new(batch);
    while !batch.is_empty() {
        let (own, batch) = (server.clone(), batch.clone());
        let write = move |index: &Index| own.add_definitions(index, &batch).map(drop);
        match server.backend.write(write).await {
            Ok(()) => break,
            Err(failure) => server.metrics.failed("carbon", &failure),
        }
        tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
    }
    let mut batch = Arc::into_inner(batch)?;
    batch.clear();
    Some(batch)
}

fn parse(server: &Server, text: &[u8], peer: SocketAddr, batch: &mut Batch) {
    let config = &server.config.graphite;
    let source = (config.carbon_org, config.carbon_partition);
    let mut push = |line: Option<&str>| -> Result<(), Cow<'static, str>> {
        let line = line.ok_or("the line is not valid UTF-8")?;
        let (series, time) = carbon::parse(line.strip_suffix('\r').unwrap_or(line))?;
        let pushed = batch.push_series(&config.options.schemas, source, series, time);
        Ok(pushed.map_err(carbon::explain)?)
    };
    // One look at the whole text is much cheaper than one at each line.
    let (whole, mut start) = (str::from_utf8(text).ok(), 0);
    for end in memchr::memchr_iter(b'\n', text).chain([text.len()]) {
        let extent = std::mem::replace(&mut start, end + 1).min(end)..end;
        let line = &text[extent.clone()];
        let valid = whole.map_or_else(|| str::from_utf8(line).ok(), |whole| whole.get(extent));
        if !line.trim_ascii().is_empty()
            && let Err(cause) = push(valid)
        {
            let (line, cause) = (|| excerpt(&String::from_utf8_lossy(line)), &*cause);
            if server.metrics.graphite.count_bad_line() {
                tracing::warn!(%peer, line = %line(), cause, "bad carbon line");
            } else {
                tracing::debug!(%peer, line = %line(), cause, "bad carbon line");
            }
        }
    }
}
