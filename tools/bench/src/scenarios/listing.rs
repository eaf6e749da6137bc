//! A short list must cost what it holds, and not what it was chosen from.

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use super::fixture::{merged, strings_of, time_request, unique_value};
use super::{Figure, MILLISECONDS, Stage};
use crate::net::{Labeldex, Request};
use crate::report::{Bound, grouped};
use crate::workload::Rows;

const RARE_SERIES: u64 = 640;
const PLACES: u64 = 1_000;
const LIMIT: u64 = 10;

/// Every series has a `colo`, and those of a rare name are spread among them.
pub fn label_values(stage: &Stage<'_>) -> Result<Vec<Figure>> {
    let (size, index) = (stage.size(5_000_000, 2_000), stage.path("index"));
    let (spacing, colo) = (size / RARE_SERIES, |place: u64| format!("colo-{place:03}"));
    let series = |number: u64, rows: &mut Rows| {
        let (name, place) = match number / spacing {
            rare @ ..RARE_SERIES if number.is_multiple_of(spacing) => ("meta", rare),
            _ => ("request", number % PLACES),
        };
        rows.push(
            name,
            &[("colo", &colo(place)), ("id", &unique_value(number))],
        );
    };
    merged(&index, size, series)?.close()?;
    let server = Labeldex::start(stage.site, &index)?;

    let due: Vec<_> = (0..RARE_SERIES).map(colo).collect();
    let (reply, series) = ask(&server, "/api/v1/series", &[("match[]", "meta")])?;
    ensure!(
        strings_of(&reply["data"], "colo") == due,
        "the series are wrong"
    );
    let (reply, values) = ask(&server, "/api/v1/label/colo/values", &[("match[]", "meta")])?;
    ensure!(reply["data"] == json!(due), "the values are wrong");
    let name = format!("those of {RARE_SERIES} series among {}, ms", grouped(size));
    Ok(vec![
        Figure::new(name, values, MILLISECONDS),
        Figure::new(
            "the same, times listing the series",
            values / series,
            Bound::AtMost(2.0),
        ),
    ])
}

pub fn limit(stage: &Stage<'_>) -> Result<Vec<Figure>> {
    let (many, index) = (stage.size(1_000_000, 1_000), stage.path("index"));
    let series = |number: u64, rows: &mut Rows| {
        let job = if number < many { "many" } else { "few" };
        rows.push("request", &[("id", &unique_value(number)), ("job", job)]);
    };
    merged(&index, many + LIMIT, series)?.close()?;
    let server = Labeldex::start(stage.site, &index)?;

    let mut figures = Vec::new();
    for (job, numbers) in [("many", 0..many), ("few", many..many + LIMIT)] {
        let (selector, limit) = (format!("{{job='{job}'}}"), LIMIT.to_string());
        let parameters = [("match[]", &*selector), ("limit", &limit)];
        let (reply, milliseconds) = ask(&server, "/api/v1/series", &parameters)?;
        let mut due: Vec<_> = numbers.map(unique_value).collect();
        due.sort_unstable();
        let matches = due.len() as u64;
        due.truncate(LIMIT as usize);
        ensure!(
            strings_of(&reply["data"], "id") == due
                && reply["warnings"].is_array() == (matches > LIMIT),
            "{selector} with a limit gives {reply}"
        );
        let name = format!("the first {LIMIT} of {} matches, ms", grouped(matches));
        figures.push(Figure::new(name, milliseconds, MILLISECONDS));
    }
    Ok(figures)
}

fn ask(server: &Labeldex, path: &str, parameters: &[(&str, &str)]) -> Result<(Value, f64)> {
    let (reply, milliseconds) = time_request(server, &Request::get(path, parameters))?;
    Ok((serde_json::from_slice(&reply)?, milliseconds))
}
