//! The limits of the routes and of carbon, at their values and just past them.

use super::*;

#[test]
fn every_listing_stops_at_max_results() {
    let server = Server::start("--max-results 3");
    server
        .publish(1, &["a.x", "b.x", "c.x", "a.x;k=1;l=1"], 1)
        .send()
        .is(200);
    let routes = [
        "/metrics/find query=*",
        "/metrics/find query=*.x",
        "/metrics/expand query=[ab] query=[c-z]",
        "/metrics/index.json",
        "/tags",
        "/tags/name",
        "/tags/findSeries expr=name!= expr=k=",
        "/tags/terms expr=name!= tags=name",
    ];
    let ask = |route: &str| server.ask(route).send();
    for route in routes {
        ask(route).is(200);
    }
    server.publish(1, &["d.x", "d.x;m=1"], 1).send().is(200);
    for route in routes {
        ask(route).is(422).says("the limit is 3 (max-results)");
    }
    for route in ["/tags", "/tags/name", "/tags/findSeries expr=name!="] {
        ask(&format!("{route} limit=3")).is(200);
    }
}

#[test]
fn leaves_and_series_stop_at_max_series_per_req() {
    let server = Server::start("--max-series-per-req 2");
    let routes = [
        "/metrics/find query=*",
        "/metrics/expand query=a query=[b-z]",
        "/tags/findSeries expr=name=~.$",
        "/tags/findSeries expr=name=~.$ format=defs-json",
    ];
    for (series, status) in [(["a", "b", "branch.x"], 200), (["a", "b", "c"], 403)] {
        server.publish(1, &series, 1).send().is(200);
        for route in routes {
            server.ask(route).send().is(status);
        }
    }
}

#[test]
fn a_request_has_10_000_globs_or_1000_expressions() {
    let server = Server::start("");
    for (route, name, most) in [
        ("/metrics/expand", "query", 10_000),
        ("/tags/findSeries", "expr", 1000),
    ] {
        let send = |count: u32| {
            let texts = Vec::from_iter((0..count).map(|n| format!("k={n}")));
            server.post_json(route, &json!({name: texts})).send()
        };
        send(most).is(200);
        send(most + 1).is(400).says(&format!("the limit is {most}"));
    }
}

#[test]
fn a_carbon_line_has_4096_bytes_and_100_bad_ones_are_logged_at_once() {
    let server = Server::start(CARBON);
    let [longest, longer] = [4092, 4093].map(|bytes| "a".repeat(bytes));
    let bad = String::from_iter((2..=101).map(|number| format!("bad{number}\n")));
    server.send_carbon(format!("{longest} 1 1\r\n{longer} 1 1\n{bad}"));
    assert_eq!(server.all_series(), json!([longest]));
    assert_eq!(
        server.metric("labeldex_graphite_points_invalid_total"),
        101.0
    );
    server.logs("limit of 4096 bytes");
    server.logs("bad100");
}
