//! `labeldex serve`: one thin adapter for each protocol, over what they all share.
//!
//! A request goes from [`listener`] through the router to an [`endpoint`], which authenticates it
//! and hands the adapter a [`call::Call`]. The adapter's work on the index runs as a [`job::Job`]
//! behind the [`backend`], and a [`failure::Failure`] goes back in the adapter's own format.

mod allocator;
mod auth;
mod backend;
mod backup;
mod body;
mod call;
mod cluster;
mod config;
mod endpoint;
mod explorer;
mod failure;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod graphite;
mod influx;
mod job;
mod listener;
mod metastore;
mod operations;
mod origin;
mod params;
mod prometheus;
#[cfg(test)]
mod promises;
mod quota;
mod reply;
mod retention;
mod socket;
mod store;
mod telemetry;
mod tls;

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tokio::sync::watch;

use self::backend::Backend;
pub(crate) use self::backup::stream::Transfer;
use self::config::Config;
pub(crate) use self::config::Settings;
use self::listener::Listener;
use self::quota::Quotas;
use self::telemetry::Metrics;
use crate::cluster::Bound;
use crate::{Error, ErrorKind, Options, Result};

/// How long work on the index may go on after its connections have closed.
const JOB_GRACE: Duration = Duration::from_millis(500);

/// What all requests share.
struct Server {
    config: Config,
    backend: Backend,
    quotas: Quotas,
    metrics: Metrics,
    is_stopping: watch::Sender<bool>,
    /// A guess at the next one.
    last_answer_was_quick: AtomicBool,
}

impl Server {
    fn new(config: Config, backend: Backend) -> Arc<Self> {
        Arc::new(Self {
            quotas: Quotas::new(&config.limits),
            config,
            backend,
            metrics: Metrics::new(),
            is_stopping: watch::Sender::new(false),
            last_answer_was_quick: AtomicBool::new(true),
        })
    }
}

type Router = axum::Router<Arc<Server>>;

fn routes(config: &Config) -> Router {
    operations::routes()
        .merge(prometheus::routes())
        .merge(cluster::routes())
        .merge(backup::routes())
        .merge(influx::routes())
        .merge(graphite::routes(&config.graphite))
        .merge(explorer::routes())
        .merge(metastore::routes())
        .fallback(async |url, headers| match metastore::is_grpc(&headers) {
            true => metastore::no_such_method(&url),
            false => operations::no_such_route(&url).into_text(),
        })
}

/// Serves until the process is told to stop. A mistake in the settings is `InvalidInput`.
pub(crate) fn serve(settings: Settings) -> Result<()> {
    let mut config = Config::resolve(settings)?;
    let store = config.store.take();
    telemetry::start_logging(&config);
    allocator::return_freed_memory();
    check_open_files()?;
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .max_blocking_threads(Quotas::most_threads(&config.limits))
        .enable_all()
        .build()
        .map_err(|cause| cannot("start threads", &cause))?;
    let _context = runtime.enter();
    let stop = stop_signal().map_err(|cause| cannot("watch for signals", &cause))?;
    // Binding first leaves no new folder behind a bad address, and early clients wait in line.
    let peers = config.cluster.clone().map(Bound::new).transpose()?;
    let listener = Listener::bind(&config)?;
    let carbon = config
        .graphite
        .carbon_listen
        .map(graphite::carbon::Listener::bind);
    let carbon = carbon.transpose()?;
    let options = Options::new()
        .update_interval(config.update_interval)
        .metrics(config.graphite.options.clone())
        .catalog(config.catalog.settings.clone())
        .head_size(config.head_size);
    let index = Arc::new(match peers {
        Some(_) => options.open_member(&config.data)?,
        None if config.in_memory => options.in_memory()?,
        None => options.open(&config.data)?,
    });
    let cluster = peers.map(|peers| peers.start(index.clone())).transpose()?;
    if let bytes @ 1.. = index.status().torn_tail_bytes {
        tracing::warn!(bytes, "dropped an interrupted write from the log's end");
    }
    let server = Server::new(config, Backend::new(index.clone(), cluster));

    store::start(&server, index, store)?;
    runtime.spawn(retention::run(server.clone()));
    runtime.spawn(graphite::prune::run(server.clone()));
    if let Some(carbon) = carbon {
        runtime.spawn(carbon.serve(server.clone()));
    }
    runtime.spawn(metastore::upkeep(server.clone()));
    runtime.spawn(operations::watch_storage(server.clone()));
    let app = routes(&server.config).with_state(server.clone());
    let mut outcome = Ok(());
    let stop = async {
        tokio::select! {
            () = stop => {}
            error = server.backend.failed() => outcome = Err(error),
        }
        server.is_stopping.send_replace(true);
    };
    runtime.block_on(listener.serve(app, &server, stop));
    store::stop(&server);
    runtime.shutdown_timeout(JOB_GRACE);
    server.backend.close();
    tracing::info!("stopped");
    outcome
}

/// Tokio panics if it runs out of descriptors while it starts.
fn check_open_files() -> Result<()> {
    #[cfg(unix)]
    {
        use std::os::fd::AsFd;
        const NEEDED_TO_START: usize = 16;
        let spare = (0..NEEDED_TO_START).map(|_| io::stderr().as_fd().try_clone_to_owned());
        spare.collect::<io::Result<Vec<_>>>().map_err(|cause| {
            let message = format!("cannot start: {cause}; raise the open file limit (ulimit -n)");
            Error::new(ErrorKind::Io, message)
        })?;
    }
    Ok(())
}

fn cannot(action: &str, cause: &io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot {action}: {cause}"))
}

#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move {
        interrupt.recv().await;
    })
}
