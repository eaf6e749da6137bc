//! Accepts connections, speaks HTTP/1 or HTTP/2 on each, and winds them down at the end.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tower_service::Service;

use super::config::Config;
use super::failure::Failure;
use super::socket::Socket;
use super::{Server, cannot, tls};
use crate::Result;

/// How long requests in flight may go on once the server is told to stop.
const GRACE: Duration = Duration::from_secs(1);
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(250);
const BACKLOG: u32 = 4096;
const MAX_HEADER_BYTES: u32 = 128 << 10;

pub(super) struct Listener {
    tcp: TcpListener,
    address: SocketAddr,
    tls: Option<TlsAcceptor>,
}

impl Listener {
    pub fn bind(config: &Config) -> Result<Self> {
        let tls = (config.tls.as_ref()).map(|(chain, key)| tls::acceptor(chain, key));
        let tls = tls.transpose()?;
        let (address, tcp) = listen(config.listen)
            .and_then(|tcp| Ok((tcp.local_addr()?, tcp)))
            .map_err(|cause| cannot(&format!("listen on {}", config.listen), &cause))?;
        Ok(Self { tcp, address, tls })
    }

    /// Returns once `stop` has come, and requests in flight have ended or had their time.
    pub async fn serve(self, app: axum::Router, server: &Arc<Server>, stop: impl Future) {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        let url = format_args!("{scheme}://{}", self.address);
        tracing::info!(url, data = %server.config.data.display(), "listening");
        let (stopping, connections) = watch::channel(());
        let accepting = tokio::spawn(self.accept(app, server.clone(), connections));
        stop.await;
        tracing::info!("stopping");
        accepting.abort();
        stopping.send_replace(());
        if timeout(GRACE, stopping.closed()).await.is_err() {
            let connections = stopping.receiver_count();
            tracing::warn!(connections, "closing connections that are still busy");
        }
    }

    async fn accept(self, app: axum::Router, server: Arc<Server>, stopping: watch::Receiver<()>) {
        loop {
            let (stream, _) = accept(&self.tcp).await;
            let share = match server.quotas.connections.take(1) {
                Ok(share) => share,
                Err(failure) => {
                    server.metrics.failed("accept", &failure);
                    self.turn_away(stream, &failure);
                    continue;
                }
            };
            // Without this the tail of a reply may wait for an acknowledgement.
            stream.set_nodelay(true).ok();
            let limits = &server.config.limits;
            let (socket, patience) = (Socket::new(stream, limits), limits.client_timeout);
            let (tls, app, stopping) = (self.tls.clone(), app.clone(), stopping.clone());
            tokio::spawn(async move {
                let _share = share;
                let Some(tls) = tls else {
                    return converse(socket, app, patience, stopping).await;
                };
                let handshake = timeout(patience, tls.accept(socket)).await;
                match handshake.unwrap_or_else(|elapsed| Err(elapsed.into())) {
                    Ok(stream) => converse(stream, app, patience, stopping).await,
                    Err(error) => tracing::debug!(%error, "TLS handshake failed"),
                }
            });
        }
    }

    /// Says why if that takes no handshake and no waiting.
    fn turn_away(&self, stream: TcpStream, failure: &Failure) {
        use std::io::Write;
        if let (None, Ok(mut stream)) = (&self.tls, stream.into_std()) {
            let (status, length) = (failure.status(), failure.message.len());
            let reply = format!(
                "HTTP/1.1 {status}\r\nconnection: close\r\nretry-after: 1\r\n\
                 content-length: {length}\r\n\r\n{failure}"
            );
            stream.write_all(reply.as_bytes()).ok();
            stream.shutdown(std::net::Shutdown::Write).ok();
        }
    }
}

pub(super) fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    // A restart must not wait for old connections to time out. Windows means more by this option.
    socket.set_reuseaddr(cfg!(unix))?;
    // Connections inherit this, which in the end frees one whose sender has vanished.
    socket.set_keepalive(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// Waits out failures, which pass once descriptors are free again.
pub(super) async fn accept(tcp: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match tcp.accept().await {
            Ok(accepted) => return accepted,
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::error!(%error, "cannot accept a connection; is `ulimit -n` too low?");
                sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
            }
        }
    }
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    app: axum::Router,
    patience: Duration,
    mut stopping: watch::Receiver<()>,
) {
    let mut http = auto::Builder::new(TokioExecutor::new());
    http.http2().max_header_list_size(MAX_HEADER_BYTES);
    let has_asked = AtomicBool::new(false);
    let service = service_fn(|request| {
        has_asked.store(true, Ordering::Relaxed);
        app.clone().call(request)
    });
    let never_asks = async {
        sleep(patience).await;
        if has_asked.load(Ordering::Relaxed) {
            std::future::pending().await
        }
    };
    let mut connection = pin!(http.serve_connection(TokioIo::new(stream), service));
    let ended = tokio::select! {
        biased;
        ended = connection.as_mut() => ended,
        () = never_asks => return,
        _ = stopping.changed() => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = ended {
        tracing::debug!(%error, "connection failed");
    }
}
