//! Lists the server's routes, settings and metrics, to check them against `tests/promises`.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use axum::http::StatusCode;
use labeldex_promises::check;

use super::config::{Config, Settings};
use super::failure::{Cause, Failure, Limit};
use super::quota::Quotas;
use super::telemetry::Metrics;
use crate::cluster::{Member, Report, Role};
use crate::stores::mirror::Mirror;
use crate::{Index, Status};

const SAMPLE: &str = include_str!("../../tools/package/labeldex.toml");

fn sample_config() -> Config {
    Config::resolve(toml::from_str(SAMPLE).unwrap()).unwrap()
}

/// Each piece of `text` that follows `RouteId(`, as the id and what comes after it.
fn by_route_id(text: &str) -> impl Iterator<Item = (&str, &str)> {
    let pieces = text.split("RouteId(").skip(1);
    pieces.map(|piece| piece.split_once("): ").unwrap())
}

/// axum tells its routes only through `Debug`: each id's methods, and then each id's path.
#[test]
fn promised_routes() {
    let router = format!("{:?}", super::routes(&sample_config()));
    let (router, _) = router.split_once("fallback_router").unwrap();
    let (methods, paths) = router.split_once("paths:").unwrap();
    let methods = BTreeMap::from_iter(by_route_id(methods));
    let mut routes = BTreeSet::new();
    for (id, path) in by_route_id(paths) {
        let path = path.split('"').nth(1).unwrap();
        let service = path.split('/').nth(1).filter(|name| name.contains('.'));
        for method in ["get", "post", "put", "patch", "delete", "options"] {
            let (_, handler) = methods[id].split_once(&format!(" {method}: ")).unwrap();
            if !handler.starts_with("None") {
                routes.insert((path, if service.is_some() { "grpc" } else { method }));
            }
        }
        if !methods[id].contains(" fallback: Default") {
            routes.insert((path, "any"));
        }
    }
    let lines = routes.into_iter().map(|(path, method)| {
        let is_internal = path.starts_with("/-/explorer/");
        let note = if is_internal { " (internal)" } else { "" };
        format!("{} {path}{note}", method.to_uppercase())
    });
    check("routes", lines);
}

/// The keys under `table`, which is a dotted path with `[]` for an array and `*` for any name.
/// serde names a table's keys when it meets an unknown one.
fn keys_of(table: &str) -> Vec<String> {
    let mut probe = String::from("'?' = 0");
    for key in table.rsplit('.').filter(|key| !key.is_empty()) {
        probe = match key.strip_suffix("[]") {
            Some(array) => format!("{array} = [{{ {probe} }}]"),
            None => format!("'{key}' = {{ {probe} }}"),
        };
    }
    let error = toml::from_str::<Settings>(&probe).err().unwrap();
    let known = error.message().strip_prefix("unknown field `?`");
    let mut keys = Vec::new();
    for key in known.unwrap_or("").split('`').skip(1).step_by(2) {
        let key = format!("{table}{key}");
        let mut tables = [".", "[].", ".*."].into_iter();
        let inner = tables.find_map(|form| {
            Some(keys_of(&format!("{key}{form}"))).filter(|inner| !inner.is_empty())
        });
        keys.extend(inner.unwrap_or_else(|| vec![key]));
    }
    keys.sort();
    keys
}

#[test]
fn promised_settings() {
    check("settings", keys_of(""));
}

#[test]
fn the_sample_settings_are_safe_as_they_stand_and_name_every_key() {
    assert!(sample_config().listen.ip().is_loopback());

    // Prose has a space after its `#`, and a setting has none.
    let lines = SAMPLE.lines().filter(|line| !line.starts_with("# "));
    let lines = Vec::from_iter(lines.map(|line| line.trim_start_matches('#')));
    if let Err(error) = toml::from_str::<Settings>(&lines.join("\n")) {
        panic!("{error}");
    }
    let (mut table, mut missing) = (String::new(), BTreeSet::from_iter(keys_of("")));
    for line in lines {
        if let Some((key, _)) = line.split_once(" = ") {
            assert!(missing.remove(&format!("{table}{key}")), "{line}");
        } else if line.starts_with('[') {
            let name = line.trim_matches(['[', ']']);
            table = match name.split_once('.') {
                Some((map, _)) => format!("{map}.*."),
                None if line.starts_with("[[") => format!("{name}[]."),
                None => format!("{name}."),
            };
        }
    }
    assert!(missing.is_empty(), "labeldex.toml lacks {missing:?}");
}

/// The page of a leader with a store. A family is left out of it until it has a member.
fn fullest_metrics_page() -> String {
    let metrics = Metrics::new();
    metrics.answered("any", StatusCode::OK, Duration::ZERO);
    metrics.failed("any", &Failure::new(Cause::Limit(Limit::Results), "many"));
    let follower = Member {
        node: 2,
        address: String::new(),
        role: Role::Voter,
        lag: Some(0),
        silent_millis: Some(0),
        problem: None,
    };
    let report = Report {
        members: vec![follower],
        ..Report::default()
    };
    let mirror = Mirror::without_worker(&Index::in_memory().unwrap().into());
    let quotas = Quotas::new(&sample_config().limits);
    let page = metrics.render(&Status::default(), &quotas, Some(&report), Some(&mirror));
    page.unwrap()
}

#[test]
fn promised_metrics() {
    let (page, mut lines, mut name) = (fullest_metrics_page(), BTreeSet::new(), "");
    for line in page.lines() {
        if let Some(declaration) = line.strip_prefix("# TYPE ") {
            let kind;
            (name, kind) = declaration.split_once(' ').unwrap();
            lines.insert(format!("{name}: {kind}"));
        } else if let (false, Some((_, labels))) = (line.starts_with('#'), line.split_once('{')) {
            let labels = labels.split(',').filter_map(|pair| pair.split_once('='));
            lines.extend(labels.map(|(label, _)| format!("{name}: label {label}")));
        }
    }
    check("metrics", lines);
}
