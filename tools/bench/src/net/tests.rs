use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::thread;

use anyhow::Result;

use super::{Client, Endpoint, Request};

#[test]
fn requests_are_readdressed_and_every_framing_of_a_reply_is_read() -> Result<()> {
    const REPLIES: [&str; 3] = [
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nConnection: close\r\n\r\n1;x\r\no\r\n1\r\nk\r\n0\r\nA: b\r\n\r\n",
        "HTTP/1.0 200 OK\r\n\r\nok",
        "HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok",
    ];
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let address = listener.local_addr()?;
    let server = thread::spawn(move || {
        REPLIES.map(|reply| {
            let (mut stream, _) = listener.accept().unwrap();
            let lines = BufReader::new(&stream).lines().map(Result::unwrap);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            stream.write_all(reply.as_bytes()).unwrap();
            head.join("|")
        })
    });
    let endpoint = Endpoint::parse(&format!("http://{address}/p/?k=v"), &["A: b".into()])?;
    let mut client = Client::to(&endpoint)?;
    let (plain, asking) = (Request::get("/x", &[]), Request::get("/x", &[("q", "1")]));
    for request in [
        endpoint.under(&plain),
        endpoint.under(&asking),
        endpoint.exactly(&asking),
    ] {
        assert_eq!(client.send(&request)?, b"ok");
    }
    let expected = ["/p/x?k=v", "/p/x?k=v&q=1", "/p/?k=v&q=1"]
        .map(|target| format!("GET {target} HTTP/1.1|Host: {address}|A: b"));
    assert_eq!(server.join().unwrap(), expected);
    Ok(())
}

#[test]
fn bad_urls_and_headers_are_refused_without_being_quoted() {
    for (url, header) in [
        ("127.0.0.1/secret", "A: b"),
        ("http://me:secret@127.0.0.1", "A: b"),
        ("http://127.0.0.1:secret", "A: b"),
        ("http:///secret", "A: b"),
        ("http://127.0.0.1/a secret", "A: b"),
        ("http://127.0.0.1", "secret"),
        ("http://127.0.0.1", "A: secret\r\nB: c"),
    ] {
        let error = Endpoint::parse(url, &[header.into()]).err().unwrap();
        assert!(!format!("{error:#}").contains("secret"), "{error:#}");
    }
}
