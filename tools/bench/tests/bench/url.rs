//! A server given by its URL: here, `labeldex serve` on loopback.

use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::{PROGRAM, assert_measured, assert_refused, bench, report};

const SECRET: &str = "a-secret-of-ample-length";

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn nothing_is_sent_without_leave_to_write() -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let url = format!("http://{}", listener.local_addr()?);
    assert_refused(
        &mut bench(&format!("fleet --series=1k --systems=naive --url={url}")),
        &format!("writes 1,000 series to {url}, and never deletes them"),
    );
    listener.set_nonblocking(true)?;
    assert!(listener.accept().is_err());
    assert_refused(&mut bench("fleet --series=1k --systems=url"), "needs --url");
    Ok(())
}

#[test]
#[ignore = "needs `cargo build` for the labeldex binary"]
fn a_server_is_measured_and_checked_by_either_api() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
    let mut serve = Command::new(Path::new(PROGRAM).with_file_name("labeldex"));
    serve.args(["serve", "--data=index", "--admin-token", SECRET]);
    serve.arg(format!("--listen={address}"));
    let mut server = Server(serve.current_dir(&folder).stderr(Stdio::null()).spawn()?);
    while TcpStream::connect(address).is_err() {
        ensure!(server.0.try_wait()?.is_none(), "the server did not start");
        std::thread::sleep(Duration::from_millis(10));
    }
    let anonymous = |flags: &str| {
        let small = "--series=3k --queries=4 --rounds=1 --no-compact --systems=naive";
        bench(&format!("fleet {small} --url=http://{address}/ {flags}"))
    };
    let run = |flags: &str| {
        let mut command = anonymous(flags);
        command.arg(format!("--header=Authorization: Bearer {SECRET}"));
        command
    };
    assert_refused(&mut anonymous("--write"), "status 401");
    for flags in [
        "--write --header=X-Scope-OrgID:one --query-clients=3",
        &format!("--write --api=influx --database=two --write-url=http://{address}/write"),
    ] {
        let report = report(&mut run(flags))?;
        assert!(!report.to_string().contains(SECRET));
        assert_measured(
            &report,
            &[
                "/figures/new_series_per_second/values/url",
                "/families/17/microseconds/url/max",
                "/families/0/queries_per_second/url",
            ],
        );
    }
    report(&mut run("--read-only --header=X-Scope-OrgID:two"))?;
    let mut empty = run("--read-only --header=X-Scope-OrgID:three");
    assert_refused(&mut empty, "answers differ in one-series");
    Ok(())
}
