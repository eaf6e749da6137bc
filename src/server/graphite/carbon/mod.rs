//! Carbon's plaintext over TCP. Whatever a connection has sent is written as one batch, so batches
//! grow as the load does. There are no replies: a sender that cannot be served is made to wait.

pub(in crate::server) mod framing;

use std::borrow::Cow;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::{JoinHandle, block_in_place};

use self::framing::Framing;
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
            let (stream, peer) = listener::accept(&self.0).await;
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
    let mut framing = Framing::default();
    // One batch is written while the next is read and parsed.
    let mut writing: Option<JoinHandle<Option<Batch>>> = None;
    let mut spare = None;
    let outcome = loop {
        if let Err(error) = stream.readable().await {
            break Err(error);
        }
        let turn = turns.clone().acquire_owned().await;
        let mut text = framing.resume();
        let has_ended = read_what_is_there(&stream, &mut text);
        let is_busy = text.len() >= BATCH_BYTES;
        if let Err(error) = framing.keep_whole_lines(&mut text, matches!(has_ended, Ok(true))) {
            break Err(error);
        }
        let spare_batch = spare.take();
        if !text.is_empty() {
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
    for line in framing::lines(text) {
        let mut push = || -> Result<(), Cow<'static, str>> {
            let (series, time) = carbon::parse(line.map_err(|_| "the line is not valid UTF-8")?)?;
            let pushed = batch.push_series(&config.options.schemas, source, series, time);
            Ok(pushed.map_err(carbon::explain)?)
        };
        if let Err(cause) = push() {
            let shown = || excerpt(&line.map_or_else(String::from_utf8_lossy, Cow::Borrowed));
            let cause = &*cause;
            if server.metrics.graphite.count_bad_line() {
                tracing::warn!(%peer, line = %shown(), cause, "bad carbon line");
            } else {
                tracing::debug!(%peer, line = %shown(), cause, "bad carbon line");
            }
        }
    }
}
