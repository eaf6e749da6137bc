//! Seeded globs and tag queries, answered by Debian's graphite-web and by labeldex.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;
use crate::harness::{Peer, folder_with, free_address, peer};

fn pick<'a>(rng: &mut Rng, words: &'a str) -> &'a str {
    rng.choice(Vec::from_iter(words.split(' ')))
        .expect("a word")
}

fn several(rng: &mut Rng, most: usize, one: fn(&mut Rng) -> String) -> Vec<String> {
    (0..rng.usize(1..=most)).map(|_| one(rng)).collect()
}

fn graphite_web(names: &[String]) -> Peer {
    let (folder, address) = (folder_with(&[("names", &names.join("\n"))]), free_address());
    let mut command = peer("graphite-web");
    Peer::start(
        folder,
        command.arg(address.port().to_string()),
        address,
        "/tags",
    )
}

fn labeldex_with(series: &[String]) -> Server {
    let server = Server::start(&format!("{CARBON} --head-size 16KiB"));
    for some in series.chunks(40) {
        server.send_carbon(some.join(" 1 1\n") + " 1 1\n");
    }
    server
}

/// The answer of both, which must be the same. A refusal is `null`.
#[track_caller]
fn agreed(ours: &Server, theirs: &Peer, path: &str, params: &[(&str, &str)]) -> Value {
    let [ours, theirs] = [ours.get(path), theirs.get(path)].map(|request| {
        let request = params
            .iter()
            .fold(request, |all, (name, value)| all.param(name, value));
        let reply = request.send();
        match reply.status {
            400 => Value::Null,
            _ => reply.is(200).json(),
        }
    });
    assert_eq!(ours, theirs, "{path} {params:?}");
    ours
}

#[test]
#[ignore = "needs graphite-web"]
fn globs_match_what_they_match_in_graphite_web() {
    let rng = &mut Rng::with_seed(1);
    let segment = |rng: &mut Rng| pick(rng, "a a b ab a-b a_1 a1 b+ (a|b) [a a,b").into();
    let names = BTreeSet::from_iter((0..600).map(|_| several(rng, 4, segment).join(".")));
    let names = Vec::from_iter(names);
    let (ours, theirs) = (labeldex_with(&names), graphite_web(&names));
    let piece = |rng: &mut Rng| {
        let atom = |rng: &mut Rng| {
            let atoms = "a a b 1 ? ?* *b [ab] [!a] [a-b] [+-_] []a] [ { } , + (a|b) {a,b} a{,b} \
                         {a} {a{,1},*1} {a,{b,[!b]?}}";
            pick(rng, atoms).into()
        };
        match rng.u8(..3) {
            0 => "*".into(),
            // graphite-web takes an empty segment for the folder that it is in.
            _ => several(rng, 2, atom).concat().replace("{}", "{}a"),
        }
    };
    let mut answered = 0;
    for round in 0..500 {
        let mut pieces = several(rng, 4, piece);
        if round % 10 == 0 {
            pieces.insert(rng.usize(1..=pieces.len()) - 1, "**".into());
        }
        let params = [
            ("query", &*pieces.join(".")),
            ("leavesOnly", pick(rng, "0 0 1")),
        ];
        let found = agreed(&ours, &theirs, "/metrics/expand", &params);
        answered += usize::from(found["results"] != json!([]));
        if round % 10 == 1 {
            let params = [params[0], ("format", "nodelist"), ("position", "0")];
            agreed(&ours, &theirs, "/metrics/find", &params);
        }
    }
    assert!(answered > 150, "{answered}");
    agreed(&ours, &theirs, "/metrics/index.json", &[]);
}

#[test]
#[ignore = "needs graphite-web"]
fn tag_queries_find_what_they_find_in_graphite_web() {
    let rng = &mut Rng::with_seed(2);
    let (ours, theirs) = (Server::start("--head-size 16KiB"), graphite_web(&[]));
    for _ in 0..10 {
        let tag =
            |rng: &mut Rng| [";", pick(rng, "k k1 z"), "=", pick(rng, "x xy y a.b =")].concat();
        let path = |_| pick(rng, "a ab b.c x").to_owned() + &several(rng, 4, tag).concat();
        let paths = Vec::from_iter((0..30).map(path));
        let [own, other] = [ours.address, theirs.address].map(|address| {
            let request = Request::new(address, "POST", "/tags/tagMultiSeries");
            let request = paths
                .iter()
                .fold(request, |all, path| all.form("path", path));
            request.send().is(200).json()
        });
        assert_eq!(own, other);
    }
    let expression = |rng: &mut Rng| {
        let tests = "= =x =y =a == != !=x !=a =~x =~x$ =~y|a =~x?$ =~.*b =~. =~[a-x]+$ !=~x \
                     !=~x?$ !=~a.b !=~.*";
        [pick(rng, "k k k1 z name none"), pick(rng, tests)].concat()
    };
    let mut answered = 0;
    for _ in 0..400 {
        let expressions = several(rng, 3, expression);
        let mut params = Vec::from_iter(expressions.iter().map(|text| ("expr", &**text)));
        let found = agreed(&ours, &theirs, "/tags/findSeries", &params);
        answered += usize::from(found.get(0).is_some());
        // graphite-web offers no values of a key that the expressions use.
        let key = pick(rng, "k1 z name");
        if found.is_array() && !expressions.iter().any(|text| text.starts_with(key)) {
            params.extend([("tag", key), ("valuePrefix", ["", "x"][rng.usize(..2)])]);
            agreed(&ours, &theirs, "/tags/autoComplete/values", &params);
        }
    }
    assert!(answered > 80, "{answered}");
    agreed(
        &ours,
        &theirs,
        "/tags/autoComplete/tags",
        &[("tagPrefix", "k")],
    );
}

#[test]
#[ignore = "needs the peers' Python"]
fn python_unpickles_an_answer() {
    let server = labeldex_with(&["a".into(), "b.c".into()]);
    let reply = server
        .ask("/metrics/find query=* format=pickle from=1 until=2")
        .send();
    let path = server.folder.path().join("answer");
    std::fs::write(&path, reply.is(200).body).unwrap();
    let script =
        "import json, pickle, sys; print(json.dumps(pickle.load(open(sys.argv[1], 'rb'))))";
    let output = peer("python")
        .args(["-c", script])
        .arg(path)
        .output()
        .unwrap();
    let node = |path, is_leaf| json!({"path": path, "isLeaf": is_leaf, "intervals": [[1, 2]]});
    let loaded: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(loaded, json!([node("a", true), node("b", false)]));
}
