//! Another implementation of gRPC and protobuf calls every method.

use std::process::Command;

use crate::harness::{Server, folder_with, peer};

/// Runs a part of `grpc_client.py`, with the modules that `protoc` makes of the .proto files.
pub fn run_client(folder: &std::path::Path, arguments: &[&str]) {
    let succeed = |command: &mut Command| {
        let output = command.current_dir(folder).output().expect("Python starts");
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
    };
    let root = env!("CARGO_MANIFEST_DIR");
    let mut protoc = peer("python");
    protoc.args([
        "-m",
        "grpc_tools.protoc",
        "--python_out=.",
        "--grpc_python_out=.",
    ]);
    protoc.arg(format!("-I{root}/src/server/metastore/proto"));
    succeed(
        protoc.args(["types", "health", "metastore", "raft_node"].map(|n| format!("{n}.proto"))),
    );
    let mut client = peer("python");
    client.arg(format!("{root}/tests/server/catalog/grpc_client.py"));
    succeed(client.args(arguments).env("PYTHONPATH", folder));
}

#[test]
#[ignore = "needs PEER_PROGRAMS"]
fn grpcio_uses_the_catalog_over_tls_with_a_token() {
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    let folder = folder_with(&[
        ("cert.pem", &issued.cert.pem()),
        ("key.pem", &issued.signing_key.serialize_pem()),
    ]);
    let flags = "--tls-cert cert.pem --tls-key key.pem --admin-token secret";
    let server = Server::start_in(folder, flags);
    let address = server.address.to_string();
    run_client(server.folder.path(), &["catalog", &address]);
}
