//! A server under a low limit on open files.

use std::process::{Command, Stdio};

use crate::cluster::nodes::Port;
use crate::harness::{Process, Request, Server, binary, files_of, wait_for};

#[test]
fn a_server_with_too_few_open_files_works_or_names_the_limit_and_changes_nothing() {
    let mut server = Server::start("");
    server.load(["a", "b"]);
    assert!(server.process.terminate().success());
    let (before, port) = (files_of(&server.data()), Port::any());
    let log = server.folder.path().join("log");
    let mut refusals = 0;
    let works = |limit: &u32| {
        let address = port.address;
        let script = format!(
            "exec 2>log && ulimit -n {limit} && exec \"$0\" serve --data data --listen {address}"
        );
        let mut command = Command::new("sh");
        command.args(["-c", &script]).arg(binary());
        let child = command.current_dir(&server.folder).stdin(Stdio::null());
        std::fs::write(&log, "").unwrap();
        let mut process = Process(child.spawn().unwrap());
        let said = || std::fs::read_to_string(&log).unwrap();
        let status = wait_for("a start or a refusal", || {
            match process.0.try_wait().unwrap() {
                None => said().contains("listening").then_some(None),
                ended => Some(ended),
            }
        });
        // With 127, the system's loader ran out before the command began.
        if status.is_some_and(|status| status.code() != Some(127)) {
            let said = said();
            assert!(said.contains("ulimit -n"), "with {limit}: {said}");
            assert!(
                !said.contains("damaged") && !said.contains("panicked"),
                "{said}"
            );
            refusals += 1;
        }
        if status.is_none() {
            let names = Request::new(address, "GET", "/api/v1/label/__name__/values");
            assert_eq!(names.send().strings(), ["a", "b"]);
        }
        drop(process);
        assert!(files_of(&server.data()) == before, "with {limit}");
        status.is_none()
    };
    assert!((4..64).find(works).is_some() && refusals > 0);
    server.restart();
    assert_eq!(server.series("{__name__!=''}").send().keys(), ["a", "b"]);
}
