//! What `/write` and `/api/v2/write` store and refuse.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::Influx;
use crate::harness::Server;

#[test]
fn both_routes_take_gzip_and_a_precision() {
    let server = Server::start("");
    for (name, target, time) in [
        ("a", "/write?db=d", "1000000000000000000"),
        ("b", "/write?db=d&rp=any&precision=u", "1000000000000000"),
        ("c", "/write?db=d&precision=h", "277777"),
        (
            "d",
            "/api/v2/write?bucket=d&org=o&precision=ms",
            "1000000000000",
        ),
        (
            "e",
            "/api/v2/write?bucket=d/autogen&precision=s",
            "1000000000",
        ),
    ] {
        let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
        write!(gzip, "{name} v=1 {time}").unwrap();
        let request = server.post(target).header("content-encoding", "gzip");
        request.body(gzip.finish().unwrap()).send().is(204);
    }
    let that_day = "SHOW SERIES WHERE time >= '2001-09-09' AND time < '2001-09-10'";
    assert_eq!(server.brief(that_day), "a, b, c, d, e");
}

#[test]
fn good_lines_are_stored_and_the_rest_reported() {
    let server = Server::start("--max-series 3");
    for (lines, error) in [
        ("bad", "unable to parse 'bad': missing fields"),
        (
            "a v=1\nbad\nx,y v=1",
            "partial write: unable to parse 'bad': missing fields\n\
             unable to parse 'x,y v=1': missing tag value dropped=0",
        ),
        (
            "t,time=1 v=1\nb,k=v v=1,time=2",
            r#"partial write: invalid tag key: input tag "time" on measurement "t" is invalid dropped=1"#,
        ),
        (
            "c v=1\nd v=1\na v=1\ne v=1",
            "partial write: max-series-per-database limit exceeded: (3) dropped=2",
        ),
    ] {
        assert_eq!(
            server.write_lines(lines).send().is(400).json()["error"],
            error
        );
    }
    server.write_lines("a v=2\nc v=2").send().is(204);
    assert_eq!(server.brief("SHOW SERIES"), "a, b,k=v, c");
    let flood = server.write_lines(&"bad\n".repeat(10_100)).send().is(400);
    assert!(flood.says("10000 more lines").body.len() < 10_000);
}

#[test]
fn a_write_that_stores_nothing_creates_no_database() {
    let server = Server::start("");
    server.write_lines("# nothing").send().is(204);
    server.write_lines("bad").send().is(400);
    server
        .write_lines("m v=1")
        .param("precision", "d")
        .send()
        .is(400)
        .says("precision");
    server
        .post("/write")
        .body("m v=1")
        .send()
        .is(400)
        .says("database is required");
    server.get("/write?db=d").send().is(405);
    let v2 = server
        .post("/api/v2/write")
        .body("m v=1")
        .send()
        .is(400)
        .json();
    assert_eq!(
        [&v2["code"], &v2["message"]],
        ["invalid", "bucket is required"]
    );
    assert_eq!(server.brief("SHOW DATABASES"), "databases: ");
}
