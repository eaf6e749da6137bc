//! Answers worked out, as org 2 sees one small index whose public org is 99.

use super::*;
use crate::harness::Reply;

const A: &str = "disk;dc=east;host=h1";
const B: &str = "disk;dc=east;host=h1;ssd=yes";
const C: &str = "disk;dc=west;host=h2";
const M: &str = "mem;host=h10";

struct Example(Server);

impl Example {
    fn new(flags: &str) -> Self {
        let server = Server::start(&format!("--public-org 99 {flags}"));
        let fresh = ["web.a.cpu", "web.b1.cpu", "db.reads", A, B, M];
        let old = ["web.a1.cpu", "web.a2.cpu", "db", C];
        let public = ["web.a2.cpu", "pub.rate", "disk;dc=pub"];
        let records = (fresh.map(|series| record(2, series, 10, 5000)).into_iter())
            .chain(old.map(|series| record(2, series, 10, 1000)))
            .chain([record(2, "web.a1.cpu", 60, 5000)])
            .chain(public.map(|series| record(99, series, 30, 5000)));
        let reply = server.post_json("/metrics", &records.collect()).send();
        assert_eq!(reply.is(200).json()["Published"], 14);
        Self(server)
    }

    fn send(&self, request: Request) -> Reply {
        request.header("x-org-id", "2").send()
    }

    fn ask(&self, words: &str) -> Reply {
        self.send(self.0.ask(words))
    }

    #[track_caller]
    fn gives(&self, words: &str, expected: Value) {
        assert_eq!(self.ask(words).is(200).json(), expected, "{words}");
    }

    #[track_caller]
    fn expands(&self, glob: &str, paths: &[&str]) {
        self.gives(
            &format!("/metrics/expand query={glob}"),
            json!({"results": paths}),
        );
    }

    /// `expressions` may end in other parameters.
    #[track_caller]
    fn finds(&self, expressions: &str, series: &[&str]) {
        let expressions = expressions.replace(',', " expr=");
        self.gives(
            &format!("/tags/findSeries expr={expressions}"),
            json!(series),
        );
    }
}

fn entry(id: &str, is_leaf: u8, is_branch: u8) -> Value {
    json!({
        "id": id, "text": id.rsplit('.').next(), "leaf": is_leaf, "expandable": is_branch,
        "allowChildren": is_branch, "context": {},
    })
}

#[test]
fn find_lists_nodes_and_filters_only_leaves_by_time() {
    let example = Example::new("");
    let (branch, leaf) = (|id| entry(id, 0, 1), |id| entry(id, 1, 0));
    let find = |words, nodes: &[Value]| {
        example.gives(&format!("/metrics/find query={words}"), json!(nodes))
    };
    find("*", &[entry("db", 1, 1), branch("pub"), branch("web")]);
    find("* from=2000", &["db", "pub", "web"].map(branch));
    find("db.* from=2000", &[leaf("db.reads")]);
    find(
        "web.* from=9000",
        &["web.a", "web.a1", "web.a2", "web.b1"].map(branch),
    );
    find("web.b1.cpu from=5000 until=1", &[leaf("web.b1.cpu")]);
    find("web.b1.cpu from=5001", &[]);
    find("web.a2.cpu from=1001", &[leaf("web.a2.cpu")]);
    find("web.*.cpu format=json", &[leaf("web.a.cpu")]);
    find("* leavesOnly=1", &[entry("db", 1, 1)]);
    find(
        "web.a? wildcards=1",
        &["web.*", "web.a1", "web.a2"].map(branch),
    );
    find("db.* from=-1h now=8600", &[leaf("db.reads")]);
    find(
        "db.* from=02:23_19700101 tz=Europe/Berlin",
        &[leaf("db.reads")],
    );
    find("db.* from=02:23_19700101", &[]);

    let reads = json!({"metrics": [{"path": "db.reads", "name": "reads", "is_leaf": "1"}]});
    example.gives("/metrics/find query=db.* format=completer", reads);
    let nodes = json!({"nodes": ["a", "a1", "a2", "b1"]});
    example.gives(
        "/metrics/find/ query=web.*.cpu format=nodelist position=-2",
        nodes,
    );
    let packed = example
        .ask("/metrics/find query=db format=msgpack from=1 until=2")
        .is(200);
    assert_eq!(packed.header("content-type"), Some("application/x-msgpack"));
    assert_eq!(
        packed.body,
        b"\x91\x83\xa4path\xa2db\xa6isLeaf\xc3\xa9intervals\x91\x92\x01\x02"
    );
    let script = example.ask("/metrics/find query=x jsonp=f").is(200);
    assert_eq!(
        (script.header("content-type"), &*script.text()),
        (Some("text/javascript"), "f([])")
    );
}

#[test]
fn globs_expand_as_in_graphite_web() {
    let example = Example::new("");
    let [a, a1, a2, b1] = ["web.a.cpu", "web.a1.cpu", "web.a2.cpu", "web.b1.cpu"];
    example.expands("web.a?.cpu", &[a1, a2]);
    example.expands("web.[!a]1.cpu", &[b1]);
    example.expands("web.[^a]1.cpu", &[b1]);
    example.expands("web.a{,1}.cpu", &[a, a1]);
    example.expands("web.{b1}.cpu", &[b1]);
    example.expands("web.{a{1,2},b1}.cpu", &[a1, a2, b1]);
    example.expands("web.{a1,{a2,b1}}.cpu", &[a1, a2, b1]);
    example.expands(r"**.r\*", &["db.reads", "pub.rate"]);
    for none in [
        "web.(a|b)1*.cpu",
        "web.[a.cpu",
        "{web.a1,db}.*",
        "web.",
        ".web",
        "disk*",
    ] {
        example.expands(none, &[]);
    }
    let grouped = json!({"results": {"*": ["db"], "db.*": ["db.reads"]}});
    example.gives(
        "/metrics/expand query=* query=db.* groupByExpr=1 leavesOnly=true",
        grouped,
    );
    let names = json!(["db", "db.reads", "disk", "mem", "pub.rate", a, a1, a2, b1]);
    assert_eq!(
        example.send(example.0.get("/metrics/index.json")).json(),
        names
    );
}

#[test]
fn tag_queries_find_series() {
    let example = Example::new("--in-memory");
    example.finds("name=disk", &[A, B, C]);
    example.finds("name=disk,ssd=", &[A, C]);
    example.finds("name=disk from=2000", &[A, B]);
    example.finds("name=disk to=1000", &[C]);
    example.finds("host!=,dc!=east", &[C, M]);
    example.finds("dc!=~.*", &[]);
    example.finds("host=~h1", &[A, B, M]);
    example.finds("host=~h1$", &[A, B]);
    example.finds("host=~1", &[]);
    example.finds("dc=~x|st", &[]);
    example.finds("dc=~^x|st", &[A, B, C]);
    example.finds("name=mem,dc=~(east)?$", &[M]);
    example.finds("name=mem,dc!=~(east)?$", &[]);
    example.finds("dc^=we", &[C]);
    for ssd in ["__tag=ssd", "__tag^=ss", "__tag=~s.d"] {
        example.finds(ssd, &[B]);
    }
    for bad in ["dc!=east", "dc=", "dc=~.*", "__tag^=d expr=__tag^=h"] {
        example.ask(&format!("/tags/findSeries expr={bad}")).is(400);
    }
    let latest = json!({"series": [{"val": "web.a1.cpu", "lastTs": 5000}]});
    example.gives(
        "/tags/findSeries expr=name=web.a1.cpu format=lastts-json",
        latest,
    );
    let cut = json!({"series": [A, B], "warnings": ["Result set truncated due to limit"]});
    example.gives("/tags/findSeries expr[]=dc!= limit=2 meta=true", cut);
    let reply = example
        .ask("/tags/findSeries expr=name=web.a1.cpu format=defs-json")
        .json();
    let key = 0x00a5_e105_ea17_923f_1423_60ae_c977_6292_u128.to_be_bytes();
    let first = json!({
        "mkey": {"Key": key, "Org": 2}, "org_id": 2, "name": "web.a1.cpu", "interval": 10,
        "unit": "unknown", "mtype": "gauge", "tags": [], "lastUpdate": 1000, "partition": 0,
    });
    assert_eq!(
        (&reply["series"][0], &reply["series"][1]["interval"]),
        (&first, &json!(60))
    );
    assert!(!example.0.data().exists());
}

#[test]
fn tags_are_listed_completed_and_counted() {
    let example = Example::new("");
    let keys = |keys: &[&str]| Value::from_iter(keys.iter().map(|key| json!({"tag": key})));
    example.gives("/tags from=-1h", keys(&["dc", "host", "name", "ssd"]));
    example.gives("/tags/ filter=s", keys(&["ssd"]));
    example.gives("/tags limit=1", keys(&["dc"]));
    let values = json!({"tag": "name", "values": [{"count": 2, "value": "web.a1.cpu"}]});
    example.gives("/tags/name filter=web.a1", values);
    example.gives("/tags/dc-%C3%A9/", json!({"tag": "dc-é", "values": []}));
    for (words, expected) in [
        ("tags expr=dc=west", &["dc", "host", "name"][..]),
        ("tags expr=dc=none", &["name"]),
        ("tags expr=dc!=east tagPrefix=h", &["host"]),
        (
            "values tag=host valuePrefix=h1 from=-6h until=now",
            &["h1", "h10"],
        ),
        ("values tag=host limit=1", &["h1"]),
        ("values tag=host expr=name=disk", &["h1", "h2"]),
        ("values limit=5", &[]),
    ] {
        example.gives(&format!("/tags/autoComplete/{words}"), json!(expected));
    }
    let terms = json!({"totalSeries": 4, "terms": {"dc": {"east": 2, "west": 1}, "rack": {}}});
    example.gives("/tags/terms expr=host!= tags=dc tags=rack", terms.clone());
    let body = json!({"expressions": ["host!="], "tags": ["dc", "rack"], "from": 0});
    assert_eq!(
        example
            .send(example.0.post_json("/tags/terms", &body))
            .json(),
        terms
    );
}

#[test]
fn deletes_take_what_they_name_and_outlast_a_crash() {
    let mut example = Example::new("");
    example.gives("/metrics/delete query=web.a*", json!({"deletedDefs": 4}));
    example.expands("web.*.cpu", &["web.a2.cpu", "web.b1.cpu"]);
    example.gives("/metrics/delete query=*", json!({"deletedDefs": 3}));
    example.finds("name!=", &[A, B, C, M]);
    let count = |count: u32| json!({"count": count, "peers": {}});
    example.gives("/tags/delSeries path=disk;host=h1;dc=east", count(1));
    example.gives("/tags/delByQuery expr=host!=", count(3));
    example.gives(
        "/tags/delByQuery expr=host!= olderThan=1000 execute=true",
        count(1),
    );
    example.gives(
        "/tags/delByQuery expr=ssd=yes execute=1 method=archive",
        count(1),
    );
    example.0.restart();
    example.finds("name!=", &[M]);
}

#[test]
fn series_are_registered_and_meta_records_changed() {
    let example = Example::new("--meta-tag-support");
    example.gives("/tags/tagSeries path=new;z=0;a=1;z=2", json!("new;a=1;z=2"));
    example.gives(
        r#"/tags/tagMultiSeries path=new{a="2"} path=x.y"#,
        json!(["new;a=2", "x.y"]),
    );
    example
        .ask("/tags/tagMultiSeries path=new;a=3 path=new;a=")
        .is(400)
        .says("new;a=");
    example
        .ask("/tags/tagSeries")
        .is(400)
        .says(r#"{"error":"no path"#);
    example.finds("name=new", &["new;a=1;z=2", "new;a=2"]);

    let change = |route, body| example.send(example.0.post_json(route, &body));
    let record = |expression, tag| json!({"expressions": [expression], "metaTags": [tag]});
    let done = change("/metaTags/upsert", record("dc=west", "rack=r1")).is(200);
    assert_eq!(done.json(), json!({"Status": "OK"}));
    example.finds("rack=r1", &[C]);
    change("/metaTags/upsert", record("dc=", "rack=r1")).is(400);
    change("/metaTags/swap", json!({})).is(422);
    change(
        "/metaTags/swap",
        json!({"records": [record("name=mem", "rack=r1")]}),
    )
    .is(200);
    example.finds("rack=r1", &[M]);
    let records = example.send(example.0.get("/metaTags")).json();
    assert_eq!(records, json!([record("name=mem", "rack=r1")]));
}

#[test]
fn refusals_have_metrictanks_statuses() {
    let example = Example::new("--max-series-per-req 3");
    let required = json!([{"fieldNames": ["query"], "classification": "RequiredError", "message": "Required"}]);
    for route in ["find", "expand", "delete"] {
        assert_eq!(
            example.ask(&format!("/metrics/{route}")).is(422).json(),
            required
        );
    }
    let huge = format!("/metrics/find query={}", "{a,b}".repeat(40));
    for (words, status, text) in [
        ("/metrics/find query=* format=xml", 422, "format"),
        ("/metrics/find query=* from=soon", 400, "not a time"),
        ("/metrics/find query=* tz=../../etc/passwd", 400, "tz"),
        ("/metrics/find query=* jsonp=alert(1)", 400, "jsonp"),
        (&huge, 400, "too many alternatives"),
        ("/metrics/find query=web.*.cpu", 403, "max-series-per-req"),
        ("/metrics/expand query=web.*.cpu", 403, "max-series-per-req"),
        (
            "/tags/findSeries expr=host!= limit=9",
            403,
            "max-series-per-req",
        ),
        (
            "/tags/findSeries expr=host!= from=-1x",
            422,
            "IntegerTypeError",
        ),
        ("/tags filter=(", 400, "bad regex"),
        ("/tags/autoComplete/tags expr=dc=", 400, r#"{"error":"#),
        ("/tags/delByQuery execute=1", 422, "RequiredError"),
        (
            "/tags/delByQuery expr=dc!= execute=1 olderThan=-5",
            422,
            "olderThan",
        ),
        (
            "/tags/delByQuery expr=dc!= execute=1 olderThan=",
            422,
            "olderThan",
        ),
        ("/metaTags/upsert expressions=a=b", 501, "meta-tag-support"),
        ("/render target=a", 400, "no samples"),
    ] {
        example.ask(words).is(status).says(text);
    }
    example.finds("host!= limit=3", &[A, B, C]);
    let text = example
        .0
        .post("/metrics/find")
        .header("content-type", "text/plain");
    text.body("query=*").send().is(415);
    example.0.get("/metrics/delete?query=*").send().is(405);
    example.0.get("/version").send().is(200).says("1.1");
}
