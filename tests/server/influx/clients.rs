//! InfluxDB's own clients write to the server and query it.

use std::process::Command;

use crate::harness::{Server, peer};

const TOKEN: &str = "0123456789abcdef0123";

fn output_of(command: &mut Command) -> String {
    let output = command.output().expect("the client starts");
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).expect("UTF-8")
}

#[test]
#[ignore = "needs PEER_PROGRAMS"]
fn the_influx_shell_imports_inserts_and_queries() {
    let server = Server::start(&format!("--admin-token {TOKEN}"));
    let shell = |arguments: &[&str]| {
        let mut command = peer("influx");
        command
            .current_dir(&server.folder)
            .env("HOME", server.folder.path());
        command.args([
            "-host",
            "127.0.0.1",
            "-port",
            &server.address.port().to_string(),
        ]);
        output_of(
            command
                .args(["-username", "any", "-password", TOKEN])
                .args(arguments),
        )
    };
    let dump = "# DDL\nCREATE DATABASE d\n# DML\n# CONTEXT-DATABASE: d\ncpu,host=a v=1 1\n";
    std::fs::write(server.folder.path().join("dump"), dump).unwrap();
    shell(&["-import", "-path", "dump", "-precision", "s"]);
    let session = "USE d.autogen\nINSERT cpu,host=b v=1\nINSERT mem,host=c v=1\n\
        DROP SERIES WHERE host = 'c'\nSHOW TAG VALUES WITH KEY = host";
    assert_eq!(
        shell(&["-format", "csv", "-execute", session]),
        "Using database d\nUsing retention policy autogen\nname,key,value\ncpu,host,a\ncpu,host,b\n"
    );
}

#[test]
#[ignore = "needs PEER_PROGRAMS"]
fn the_python_client_writes_and_queries() {
    let server = Server::start(&format!("--admin-token {TOKEN}"));
    let port = server.address.port().to_string();
    let printed = output_of(peer("python").args(["-c", include_str!("client.py"), &port, TOKEN]));
    let expected = [
        "1.8.0",
        "[{'name': 'py'}]",
        "['autogen']",
        "[{'name': 'cpu'}, {'name': 'mem'}]",
        r"['cpu,host=a\\ b']",
        "[{'tagKey': 'host'}]",
        "[2, 1]",
        r"['cpu,host=a\\ b']",
        "400",
        "[]",
    ];
    assert_eq!(printed.lines().collect::<Vec<_>>(), expected);
}
