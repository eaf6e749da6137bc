//! Every parameter that is a time takes every spelling of one.

use crate::harness::Server;
use crate::harness::prometheus::Sample;

/// In September 2001, and so before all of the following.
const SEEN: u32 = 1_000_000_000;
const LATER: [&str; 4] = [
    "2020-03-01T12:00:00+01:00",
    "2020-03-01",
    "1583020800",
    "-1h",
];

#[test]
fn a_time_is_rfc_3339_a_date_unix_seconds_or_an_offset() {
    let server = Server::start("");
    let series = [Sample::at("old", i64::from(SEEN) * 1000)];
    server.write(&series).send().is(204);
    server.publish(1, &["old"], SEEN).send().is(200);
    for time in LATER {
        for (route, name, found, is_found) in [
            ("/api/v1/series match[]=old", "start", "old", false),
            ("/api/v1/series match[]=old", "end", "old", true),
            ("/metrics/find query=*", "from", "old", false),
            ("/metrics/find query=*", "until", "old", true),
            ("/tags/findSeries expr=name=old", "from", "old", false),
            ("/tags/findSeries expr=name=old", "to", "old", true),
            ("/tags/terms expr=name=old tags=name", "from", "old", false),
            ("/tags/delByQuery expr=name=old", "olderThan", ":1", true),
        ] {
            let reply = server.ask(route).form(name, time).send().is(200);
            assert_eq!(
                reply.text().contains(found),
                is_found,
                "{route} {name}={time}"
            );
        }
    }
    let count = |time| {
        server
            .ask("/tags/delByQuery expr=name=old")
            .form("olderThan", time)
            .send()
    };
    count("2000-01-01").is(200).says(r#""count":0"#);
    for doubtful in ["1970-01-01", "-6M", "1583020800000"] {
        count(doubtful).is(422);
    }
}
