//! gRPC's health service.

use prost::Message;
use tonic::Code;

use super::client::{CHECK, Client, WATCH, framed};
use crate::harness::{Reply, Server};

#[test]
fn a_check_names_a_service_of_ours_however_it_is_compressed() {
    let server = Server::start("--in-memory");
    let client = Client::new(server.address);
    for client in [client.clone(), client.gzip()] {
        let check = |service: &str| client.call::<i32>(CHECK, service.to_owned());
        assert_eq!(
            [check("").unwrap(), check("pyroscope.metastore").unwrap()],
            [1; 2]
        );
        assert_eq!(check("other").unwrap_err().code(), Code::NotFound);
    }
    server.post(CHECK).send().is(415);
}

#[test]
fn a_watcher_is_told_that_the_server_stops() {
    let mut server = Server::start("--in-memory");
    let watching = server.post(WATCH).grpc(&()).open().unwrap();
    watching.peek(&mut [0]).unwrap();
    assert!(server.process.terminate().success());
    let statuses = Reply::read(watching).unwrap().body;
    assert!(
        statuses.ends_with(&framed(0, &2_i32.encode_to_vec())),
        "{statuses:?}"
    );
}
