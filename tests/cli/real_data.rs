//! Other projects' files load to the counts that Prometheus and InfluxDB give for them.

use serde_json::Value;

use crate::Shell;

fn read(name: &str) -> String {
    let path = format!("{}/../shared/data/{name}", env!("CARGO_MANIFEST_DIR"));
    std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{path}: {error}"))
}

fn packed(name: &str) -> Vec<Value> {
    let case = |line| serde_json::from_str(line).expect("a JSON object");
    read(name).lines().map(case).collect()
}

fn counts<const N: usize>(shell: &Shell, keys: [&str; N]) -> [u64; N] {
    let stats = shell.run("stats --data index --output json").json();
    keys.map(|key| stats[key].as_u64().expect("a count"))
}

#[test]
#[ignore = "needs ../shared/data"]
fn scrapes_load_to_their_counts() {
    for (name, expected) in [
        ("node-exporter.prom", [3_027, 1_181, 154, 1_991]),
        ("kube-apiserver.prom", [22_853, 377, 58, 1_153]),
        ("kubelet-cadvisor.prom", [4_621, 78, 23, 271]),
        ("kube-state-metrics.prom", [1_698, 168, 96, 630]),
        ("etcd.prom", [1_461, 174, 23, 393]),
        ("prometheus-self.prom", [1_857, 291, 28, 519]),
        ("prometheus-5-families.om", [53, 13, 5, 42]),
    ] {
        let shell = Shell::with_index(&read(name));
        assert_eq!(
            counts(&shell, ["series", "names", "labels", "pairs"]),
            expected,
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn line_protocol_loads_to_its_counts() {
    let plugins = packed("telegraf-plugins.jsonl");
    let plugins = plugins
        .iter()
        .map(|file| file["text"].as_str().unwrap().to_owned());
    for (texts, lines, expected) in [
        (vec![read("telegraf-host.lp")], "1,000", [36, 8]),
        (vec![read("influx-gateway.lp")], "554", [477, 1]),
        (plugins.collect(), "1,392", [776, 89]),
    ] {
        let shell = Shell::new();
        let mut words = "load --data index".to_owned();
        for (number, text) in texts.iter().enumerate() {
            shell.write(&number.to_string(), text);
            words += &format!(" {number}");
        }
        shell
            .run(&words)
            .succeeds()
            .remarks(&format!("loaded {lines} lines"));
        assert_eq!(counts(&shell, ["series", "names"]), expected);
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn every_valid_open_metrics_case_loads_and_no_invalid_one_crashes() {
    let shell = Shell::new();
    let mut valid = 0;
    for case in packed("openmetrics-parser-tests.jsonl") {
        let text = case["text"].as_str().unwrap();
        let ran = shell.pipe(text, "load --data index -");
        if case["should_parse"] == true {
            let samples = text.lines().filter(|line| !line.starts_with('#')).count();
            ran.succeeds().remarks(&format!("loaded {samples} line"));
            valid += 1;
        } else {
            assert!(
                matches!(ran.status, Some(0 | 1)),
                "{}: {ran:?}",
                case["name"]
            );
        }
    }
    assert_eq!(valid, 44);
}
