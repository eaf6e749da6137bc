//! Starts the real binary and its peers, each on a free loopback port.

mod client;
mod folders;
mod influxd;
mod peers;
pub mod prometheus;

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tempfile::TempDir;

pub use self::client::{Reply, Request};
pub use self::folders::{assert_sound, files_of};
pub use self::influxd::influxd;
pub use self::peers::{Peer, free_address, peer, shared_data};

/// Only a test that is failing waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `probe` gives something.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A child process that is killed when dropped.
pub struct Process(pub Child);

impl Process {
    pub fn kill(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }

    /// Sends SIGTERM, and waits for the end.
    pub fn terminate(&mut self) -> ExitStatus {
        let signal = format!("kill -TERM {}", self.0.id());
        let sent = Command::new("sh").args(["-c", &signal]).status();
        assert!(sent.expect("a shell").success());
        wait_for("the exit", || self.0.try_wait().expect("a child"))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// The binary of this build, unless `LABELDEX_TEST_BINARY` names another.
pub fn binary() -> PathBuf {
    let chosen = std::env::var_os("LABELDEX_TEST_BINARY");
    let chosen = chosen.unwrap_or(env!("CARGO_BIN_EXE_labeldex").into());
    std::path::absolute(chosen).expect("a path")
}

/// `labeldex` with none of the caller's settings, run in `folder`. `words` is split at spaces.
pub fn labeldex(folder: &TempDir, words: &str) -> Command {
    let mut command = Command::new(binary());
    command.current_dir(folder).args(words.split_whitespace());
    for (name, _) in std::env::vars_os() {
        if name.to_string_lossy().starts_with("LABELDEX_") {
            command.env_remove(name);
        }
    }
    command
}

/// A scratch folder that holds these files.
pub fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().expect("a scratch folder");
    for (name, text) in files {
        std::fs::write(folder.path().join(name), text).expect("a scratch file");
    }
    folder
}

/// A running `labeldex serve`, whose index is `data` in its scratch folder.
pub struct Server {
    pub process: Process,
    pub address: SocketAddr,
    pub folder: TempDir,
    flags: String,
    log: Arc<Mutex<String>>,
}

impl Server {
    /// `flags` is split at spaces.
    pub fn start(flags: &str) -> Self {
        Self::start_in(folder_with(&[]), flags)
    }

    /// Starts with this text as the settings file.
    pub fn with_settings(toml: &str) -> Self {
        let folder = folder_with(&[("settings.toml", toml)]);
        Self::start_in(folder, "--config settings.toml")
    }

    pub fn start_in(folder: TempDir, flags: &str) -> Self {
        let command = Self::command(&folder, flags);
        let mut server = Self::spawn(folder, command);
        server.flags = flags.into();
        server
    }

    /// Runs any command that becomes a server.
    pub fn spawn(folder: TempDir, command: Command) -> Self {
        let (process, address, log) = launch(command);
        let flags = String::new();
        Self {
            process,
            address,
            folder,
            flags,
            log,
        }
    }

    fn command(folder: &TempDir, flags: &str) -> Command {
        let place = if flags.contains("--in-memory") {
            ""
        } else {
            "--data data"
        };
        let words = format!("serve {place} --listen 127.0.0.1:0 {flags}");
        labeldex(folder, &words)
    }

    /// Sends SIGKILL unless it has ended, and starts again on the same folder and a new port.
    pub fn restart(&mut self) {
        self.process.kill();
        (self.process, self.address, self.log) = launch(Self::command(&self.folder, &self.flags));
    }

    pub fn data(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn get(&self, target: &str) -> Request {
        Request::new(self.address, "GET", target)
    }

    pub fn post(&self, target: &str) -> Request {
        Request::new(self.address, "POST", target)
    }

    /// Waits for a line of the log that holds `text`.
    #[track_caller]
    pub fn logs(&self, text: &str) -> String {
        wait_for(text, || self.logged(text))
    }

    /// The first line of the log so far that holds `text`.
    pub fn logged(&self, text: &str) -> Option<String> {
        find_line(&self.log, text)
    }

    /// One of the server's own metrics, with its labels as printed. One that is absent is 0.
    pub fn metric(&self, name: &str) -> f64 {
        let page = self.get("/metrics").send().is(200).text();
        let value = |line: &str| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok();
        page.lines().find_map(value).unwrap_or(0.0)
    }

    #[track_caller]
    pub fn wait_for_metric(&self, name: &str, holds: impl Fn(f64) -> bool) {
        wait_for(name, || holds(self.metric(name)).then_some(()));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let (true, Ok(log)) = (std::thread::panicking(), self.log.lock()) {
            eprintln!("The server's log:\n{log}");
        }
    }
}

fn find_line(log: &Mutex<String>, text: &str) -> Option<String> {
    let log = log.lock().expect("the log");
    log.lines().find(|line| line.contains(text)).map(Into::into)
}

fn launch(mut command: Command) -> (Process, SocketAddr, Arc<Mutex<String>>) {
    let child = command.stdin(Stdio::null()).stderr(Stdio::piped()).spawn();
    let mut process = Process(child.expect("the binary starts"));
    let stderr = BufReader::new(process.0.stderr.take().expect("a piped stderr"));
    let log = Arc::new(Mutex::new(String::new()));
    let copy = log.clone();
    let reader = std::thread::spawn(move || {
        for line in stderr.lines().map_while(Result::ok) {
            *copy.lock().expect("the log") += &(line + "\n");
        }
    });
    let line = wait_for("the server to listen", || {
        assert!(!reader.is_finished(), "the server ended: {log:?}");
        find_line(&log, "listening")
    });
    let (_, rest) = line.split_once("://").expect("a URL in the log");
    let address = rest.split([' ', '"']).next().and_then(|a| a.parse().ok());
    (process, address.expect("an address in the log"), log)
}
