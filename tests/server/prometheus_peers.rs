//! A real Prometheus and vmagent scrape real pages and write to us, and promtool asks.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener};
use std::process::Command;

use labeldex::SeriesKey;

use crate::harness::{
    Peer, Request, Server, folder_with, free_address, peer, shared_data, wait_for,
};

/// Each page, and the series in it.
const PAGES: [(&str, usize); 6] = [
    ("node-exporter", 3_027),
    ("kube-apiserver", 22_853),
    ("kubelet-cadvisor", 4_621),
    ("kube-state-metrics", 1_698),
    ("etcd", 1_461),
    ("prometheus-self", 1_857),
];

/// Serves `/NAME.prom` from the real data for as long as the tests run.
fn serve_pages() -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
    let address = listener.local_addr().expect("a bound address");
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let Some(name) = head.first().and_then(|line| line.split([' ', '/']).nth(2)) else {
                continue;
            };
            let page = std::fs::read(shared_data(name)).expect("a page");
            let head = "HTTP/1.0 200 OK\r\ncontent-type: text/plain; version=0.0.4\r\n\r\n";
            stream.write_all(&[head.as_bytes(), &page].concat()).ok();
        }
    });
    address
}

/// Settings that both scrapers take. The pages' own timestamps are too old to be stored.
fn scrape_settings() -> String {
    let address = serve_pages();
    let job = |(name, _)| {
        format!(
            "- {{job_name: {name}, metrics_path: /{name}.prom, honor_timestamps: false, \
             static_configs: [{{targets: ['{address}']}}]}}\n"
        )
    };
    let jobs = PAGES.map(job).concat();
    format!("global: {{scrape_interval: 4s, scrape_timeout: 4s}}\nscrape_configs:\n{jobs}")
}

/// Waits until each page's series are there, not counting those that a scraper adds.
fn wait_for_pages(get: impl Fn(&str) -> Request) {
    for (name, series) in PAGES {
        let selector = format!(r#"{{job="{name}",__name__!~"up|scrape_.*"}}"#);
        wait_for(name, || {
            std::thread::sleep(std::time::Duration::from_millis(200));
            let reply = get("/api/v1/status/tsdb")
                .param("match[]", &selector)
                .send();
            (reply.json()["data"]["headStats"]["numSeries"] == series).then_some(())
        });
    }
}

fn promtool(arguments: &[&str]) -> String {
    run(peer("promtool").args(arguments))
}

fn run(command: &mut Command) -> String {
    let output = command.output().expect("the program runs");
    assert!(output.status.success(), "{output:?}");
    String::from_utf8_lossy(&output.stdout).into()
}

#[test]
#[ignore = "needs PEER_PROGRAMS and the real data"]
fn prometheus_writes_to_us_and_we_answer_as_it_does() {
    let server = Server::start("--head-size 2MiB");
    let settings = format!(
        "{}remote_write:\n- {{url: '{}/api/v1/write', queue_config: {{batch_send_deadline: 1s}}}}",
        scrape_settings(),
        server.url()
    );
    let (address, mut command) = (free_address(), peer("prometheus"));
    command.args(["--config.file=settings.yml", "--storage.tsdb.path=data"]);
    command.arg(format!("--web.listen-address={address}"));
    let folder = folder_with(&[("settings.yml", &settings)]);
    let prometheus = Peer::start(folder, &mut command, address, "/-/ready");
    wait_for_pages(|target| server.get(target));
    // Prometheus adds five series of its own for each target.
    let total: usize = PAGES.iter().map(|(_, series)| series + 5).sum();
    server.wait_for_metric("labeldex_series", |series| series == total as f64);

    let everything = server.series(r#"{job!=""}"#).send().keys();
    let everything: Vec<SeriesKey> = everything.iter().flat_map(|key| key.parse()).collect();
    let mut random = fastrand::Rng::with_seed(1);
    let mut with_matches = 0;
    for _ in 0..300 {
        let model = &everything[random.usize(..everything.len())];
        let selectors: Vec<_> = (0..random.usize(1..=2))
            .map(|_| random_selector(&mut random, model, &everything))
            .collect();
        let (label, _) = random_label(&mut random, model);
        let values = format!("/api/v1/label/{label}/values");
        for route in ["/api/v1/series", "/api/v1/labels", &values] {
            let [ours, theirs] = [server.get(route), prometheus.get(route)].map(|request| {
                let ask = |request: Request, text: &String| request.param("match[]", text);
                selectors.iter().fold(request, ask).send()
            });
            assert_eq!(ours.status, theirs.status, "{route} {selectors:?}");
            let same = match (ours.status, route) {
                (200, "/api/v1/series") => {
                    let [mut ours, mut theirs] = [ours.keys(), theirs.keys()];
                    ours.sort();
                    theirs.sort();
                    with_matches += usize::from(!ours.is_empty());
                    ours == theirs
                }
                (200, _) => ours.strings() == theirs.strings(),
                _ => ours.json()["error"] == theirs.json()["error"],
            };
            assert!(same, "{route} {selectors:?}");
        }
    }
    assert!(with_matches > 100, "{with_matches}");

    let [ours, theirs] = [server.url(), format!("http://{address}")].map(|url| {
        let series = promtool(&["query", "series", "--match=up", &url]);
        let series: BTreeSet<_> = series.lines().map(String::from).collect();
        (series, promtool(&["query", "labels", &url, "job"]))
    });
    assert_eq!(ours, theirs);
    assert_eq!(ours.0.len(), PAGES.len());
    assert!(promtool(&["query", "instant", &server.url(), "1+1"]).contains("scalar: 2"));
    let page = server.folder.path().join("metrics");
    std::fs::write(&page, server.get("/metrics").send().body).unwrap();
    let page = std::fs::File::open(page).unwrap();
    run(peer("promtool").args(["check", "metrics"]).stdin(page));
}

#[test]
#[ignore = "needs PEER_PROGRAMS and the real data"]
fn vmagent_writes_to_us_with_a_token() {
    let server = Server::start("--admin-token hidden");
    let (address, mut command) = (free_address(), peer("vmagent"));
    command.args([
        "-promscrape.config=settings.yml",
        "-remoteWrite.tmpDataPath=queue",
        "-remoteWrite.bearerToken=hidden",
        &format!("-remoteWrite.url={}/api/v1/write", server.url()),
        &format!("-httpListenAddr={address}"),
    ]);
    let folder = folder_with(&[("settings.yml", &scrape_settings())]);
    let _vmagent = Peer::start(folder, &mut command, address, "/health");
    wait_for_pages(|target| server.get(target).bearer("hidden"));
}

fn random_label<'a>(random: &mut fastrand::Rng, key: &'a SeriesKey) -> (&'a str, &'a str) {
    let at = random.usize(..=key.labels().len());
    key.labels().nth(at).unwrap_or(("__name__", key.name()))
}

/// Mostly about `model`, so that it often matches. No value in the pages holds a newline, where
/// `.` in Prometheus 2 differs.
fn random_selector(random: &mut fastrand::Rng, model: &SeriesKey, all: &[SeriesKey]) -> String {
    let quote = |text: &str| format!(r"\Q{text}\E");
    let mut matchers = Vec::new();
    for _ in 0..random.usize(1..=4) {
        let other = &all[random.usize(..all.len())];
        let source = if random.u8(..5) == 0 { other } else { model };
        let (label, value) = random_label(random, source);
        let (head, tail) = value.split_at(value.floor_char_boundary(random.usize(..=value.len())));
        let regex = match random.u8(..10) {
            0 => format!("{}.*", quote(head)),
            1 => format!(".*{}", quote(tail)),
            2 => format!(".+{}.*", quote(tail)),
            3 => format!("(?i){}", quote(&value.to_uppercase())),
            4 => format!("{}|{}", quote(value), quote(other.get(label).unwrap_or(""))),
            5 => format!(r"{}[\w.-]+\d?", quote(head)),
            6 => (*random
                .choice(&[".*", ".+", "", r"\d+", "[^a-m].*"])
                .expect("one"))
            .into(),
            _ => {
                let value = if random.u8(..6) == 0 { "" } else { value };
                let not = if random.u8(..4) == 0 { "!" } else { "" };
                matchers.push(format!("{label}{not}={value:?}"));
                continue;
            }
        };
        let operator = if random.u8(..4) == 0 { "!~" } else { "=~" };
        matchers.push(format!("{label}{operator}{regex:?}"));
    }
    // Most selectors name the metric, which keeps the replies to a size that is quick to compare.
    let name = if random.u8(..8) == 0 {
        ""
    } else {
        model.name()
    };
    let name = Some(format!("__name__={name:?}")).filter(|_| !name.is_empty());
    matchers.extend(name);
    format!("{{{}}}", matchers.join(","))
}
