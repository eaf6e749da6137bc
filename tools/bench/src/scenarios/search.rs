//! Searching very many metric names must keep up with typing.

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::fixture::{merged, strings_of, time_request};
use super::{Figure, Stage};
use crate::net::{Labeldex, Request};
use crate::report::{Bound, grouped};
use crate::workload::Rows;

const LIMIT: usize = 5;
const TERM: &str = "http_req";
const MISSPELT: &str = "http_reqeusts";
/// A name has a word of each list, and a number.
const WORDS: [&[&str]; 3] = [
    &[
        "app_http",
        "cache",
        "db",
        "grpc",
        "http",
        "http_pool",
        "jvm",
        "kafka",
        "node",
        "queue",
    ],
    &[
        "errors",
        "evictions",
        "reads",
        "requests",
        "responses",
        "retries",
        "waits",
        "writes",
    ],
    &["bytes", "ratio", "seconds", "total"],
];

fn metric_name(mut number: u64) -> String {
    let words = WORDS.map(|words| {
        let word = words[number as usize % words.len()];
        number /= words.len() as u64;
        word
    });
    format!("{}_{number}", words.join("_"))
}

pub fn measure(stage: &Stage<'_>) -> Result<Vec<Figure>> {
    let (size, index) = (stage.size(200_000, 1_000), stage.path("index"));
    let series = |number: u64, rows: &mut Rows| rows.push(&metric_name(number), &[("job", "a")]);
    merged(&index, size, series)?.close()?;
    let server = Labeldex::start(stage.site, &index)?;

    let mut names: Vec<_> = (0..size).map(metric_name).collect();
    names.sort_unstable();
    let first = |names: &[String], matches: fn(&str) -> bool| {
        let matching = names.iter().filter(|name| matches(name));
        Vec::from_iter(matching.take(LIMIT).cloned())
    };
    let holding = first(&names, |name| name.contains(TERM));
    let holding_in_order = first(&names, |name| {
        let mut letters = name.chars();
        TERM.chars().all(|due| letters.any(|letter| letter == due))
    });
    // Only a prefix gets the top score, and ties go by the alphabet.
    let beginning = first(&names, |name| name.starts_with(TERM));
    // Of names with the same letters in common, the shortest resemble the term most.
    names.sort_by_key(String::len);
    let resembling = first(&names, |name| name.starts_with("http_requests"));

    let (by_score, jaro_winkler) = (("sort_by", "score"), ("fuzz_alg", "jarowinkler"));
    let misspelt = vec![jaro_winkler, ("fuzz_threshold", "80"), by_score];
    let searches = [
        ("a part", TERM, vec![jaro_winkler], holding),
        ("a subsequence", TERM, vec![], holding_in_order),
        ("a subsequence, best first", TERM, vec![by_score], beginning),
        ("a misspelling, best first", MISSPELT, misspelt, resembling),
    ];
    let (mut figures, limit) = (Vec::new(), LIMIT.to_string());
    for (title, term, options, due) in searches {
        let parameters = [&[("search[]", term), ("limit", &*limit)][..], &options].concat();
        let request = Request::get("/api/v1/search/metric_names", &parameters);
        let (reply, milliseconds) = time_request(&server, &request)?;
        check(str::from_utf8(&reply)?, &due).context(title)?;
        let name = format!("{LIMIT} of {} names by {title}, ms", grouped(size));
        figures.push(Figure::new(name, milliseconds, Bound::AtMost(50.0)));
    }
    Ok(figures)
}

fn check(reply: &str, due: &[String]) -> Result<()> {
    let (results, end) = reply.split_once('\n').context("the reply has one line")?;
    let (results, end): (Value, Value) = (results.parse()?, end.parse()?);
    ensure!(
        strings_of(&results["results"], "name") == due && end["has_more"] == true,
        "expected {due:?} and more, but got {reply}"
    );
    Ok(())
}
