//! A regex over very many values must not try them all when there is a cheaper way.

use anyhow::{Result, ensure};
use labeldex::{DEFAULT_TENANT, Index, Selector};

use super::fixture::{merged, time, unique_value};
use super::{Figure, MILLISECONDS, Stage};
use crate::report::{Bound, grouped};
use crate::workload::Rows;

/// The series are in this many equal stretches, each of which begins with the rare ones.
const STRETCHES: u64 = 10;
const PREFIXES: [&str; 4] = ["ab", "bc", "cd", "de"];

pub fn measure(stage: &Stage<'_>) -> Result<Vec<Figure>> {
    let size = stage.size(1_000_000, 2_000);
    let series = |number: u64, rows: &mut Rows| {
        let (place, own) = (number % (size / STRETCHES), unique_value(number));
        let prefix = PREFIXES[place as usize % PREFIXES.len()];
        let (instance, command) = match place {
            0 => ("x", format!("/bin/redis-server {own}")),
            1 => ("x", format!("/bin/sentinel {own}")),
            2..5 => ("x", format!("/bin/worker {own}")),
            5..9 => ("y", format!("{prefix}-{own}-foo")),
            // The rest come close to matching one regex or the other.
            _ if place.is_multiple_of(3) => ("y", format!("/bin/redis-server {own}")),
            _ => ("y", format!("{prefix}x-{own}-foo")),
        };
        rows.push("process", &[("cmd", &command), ("instance", instance)]);
    };
    let index = merged(&stage.path("index"), size, series)?;

    let (mut figures, values) = (Vec::new(), grouped(size));
    for (operator, matches) in [("=~", 2), ("!~", 3)] {
        let regex = format!("cmd{operator}'.*?(redis|sentinel).*'");
        let orders = [
            format!("{{instance='x',{regex}}}"),
            format!("{{{regex},instance='x'}}"),
        ];
        let [first, second] = orders.map(|text| time_selector(&index, &text, matches * STRETCHES));
        let name = format!(
            "`{operator}` on {values} values beside a matcher of 50 series, in the slower order, ms"
        );
        figures.push(Figure::new(name, first?.max(second?), MILLISECONDS));
    }

    let look_up = |prefix| time_selector(&index, &format!("{{cmd=~'{prefix}-.*'}}"), STRETCHES);
    let look_ups = PREFIXES.into_iter().map(look_up).sum::<Result<f64>>()?;
    let regex = format!("{{cmd=~'({})-.*-foo'}}", PREFIXES.join("|"));
    let together = time_selector(&index, &regex, PREFIXES.len() as u64 * STRETCHES)?;
    let name = "four alternative prefixes and a suffix, ms";
    figures.push(Figure::new(name, together, MILLISECONDS));
    let name = "the same, times four prefix look-ups";
    figures.push(Figure::new(name, together / look_ups, Bound::AtMost(2.0)));
    Ok(figures)
}

/// Milliseconds from text to ids.
fn time_selector(index: &Index, text: &str, due: u64) -> Result<f64> {
    time(|| {
        let (reader, selector) = (index.reader(DEFAULT_TENANT), text.parse::<Selector>()?);
        let found = reader.select(&selector).ids()?.len() as u64;
        ensure!(found == due, "{text} gives {found} series, not {due}");
        Ok(())
    })
}
