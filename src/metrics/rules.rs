//! Metrictank's three files of rules: index-rules.conf, storage-schemas.conf and
//! storage-aggregation.conf.

use std::fmt::Display;
use std::str::FromStr;

use crate::error::{Error, Result};
use crate::query::Pattern;

/// Ids have 16 bits, and the one after the last rule stands for no match.
const MAX_SLOTS: usize = u16::MAX as usize;

/// The contents of an `index-rules.conf`: how long a series may go without a point.
///
/// ```
/// let rules: labeldex::metrics::IndexRules = "[all]\npattern =\nmax-stale = 7d".parse()?;
/// # Ok::<(), labeldex::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct IndexRules {
    /// With the seconds of `max-stale`, of which 0 means never.
    rules: Vec<(Pattern, i64)>,
}

impl IndexRules {
    pub(super) fn id(&self, series: &str) -> u16 {
        first_match(self.rules.iter().map(|rule| &rule.0), series) as u16
    }

    /// The time before which a last update of `series` is stale at `now`, if there is one.
    pub(super) fn cut_off(&self, series: &str, now: i64) -> Option<i64> {
        let &(_, max_stale) = self.rules.get(usize::from(self.id(series)))?;
        (max_stale > 0).then(|| now.saturating_sub(max_stale))
    }

    /// None if nothing is ever pruned.
    pub(crate) fn shortest_max_stale(&self) -> Option<i64> {
        (self.rules.iter().map(|rule| rule.1))
            .filter(|&seconds| seconds > 0)
            .min()
    }
}

impl FromStr for IndexRules {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let rule = |section: &Section| {
            // A mistyped `pattern` would prune everything.
            let is_known = |key: &str| ["pattern", "max-stale"].contains(&key);
            if let Some(other) = section.entries.iter().find(|entry| !is_known(&entry.key)) {
                let cause = format!("{:?} is neither pattern nor max-stale", other.key);
                return Err(at_line(other.line, cause));
            }
            let pattern = section.read("pattern", |text| match without_comment(text) == text {
                true => regex(text),
                false => Err(Error::invalid("a comment must have a line of its own")),
            })?;
            Ok((
                pattern.unwrap_or_else(|| Pattern::prefix("")),
                section.require("max-stale", seconds)?,
            ))
        };
        let rules = sections(text, |value| value)?
            .iter()
            .map(rule)
            .collect::<Result<_>>()?;
        Ok(Self { rules })
    }
}

/// The contents of a `storage-schemas.conf`. Only the steps of its retentions matter to an index.
#[derive(Clone, Debug, Default)]
pub struct Schemas {
    /// By descending priority.
    rules: Vec<Schema>,
}

#[derive(Clone, Debug)]
struct Schema {
    pattern: Pattern,
    priority: i64,
    /// Ascending, and at least one.
    steps: Vec<i64>,
}

impl Schemas {
    fn matching(&self, name: &str) -> usize {
        first_match(self.rules.iter().map(|rule| &rule.pattern), name)
    }

    /// Each retention of each rule has a slot.
    pub(super) fn id(&self, series: &str, interval: u32) -> u16 {
        let (earlier, rest) = self.rules.split_at(self.matching(series));
        let first: usize = earlier.iter().map(|rule| rule.steps.len()).sum();
        let steps = rest.first().map_or(&[][..], |rule| &rule.steps);
        let fitting = steps.partition_point(|&step| step <= interval.into());
        (first + fitting.saturating_sub(1)) as u16
    }

    /// The finest step for `name`: a second, if no rule matches.
    #[inline]
    pub(super) fn first_step(&self, name: &str) -> i64 {
        (self.rules.get(self.matching(name))).map_or(1, |rule| rule.steps[0])
    }
}

impl FromStr for Schemas {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let rule = |section: &Section| {
            section.read("reorderbuffer", str::parse::<u32>)?;
            Ok(Schema {
                pattern: section.require("pattern", regex)?,
                priority: section.read("priority", str::parse)?.unwrap_or(0),
                steps: section.require("retentions", steps)?,
            })
        };
        let mut rules: Vec<_> = sections(text, without_comment)?
            .iter()
            .map(rule)
            .collect::<Result<_>>()?;
        rules.sort_by_key(|rule| std::cmp::Reverse(rule.priority));
        if rules.iter().map(|rule| rule.steps.len()).sum::<usize>() > MAX_SLOTS {
            return Err(Error::invalid(format!("over {MAX_SLOTS} retentions")));
        }
        Ok(Self { rules })
    }
}

/// The contents of a `storage-aggregation.conf`. Only its patterns matter to an index.
#[derive(Clone, Debug, Default)]
pub struct Aggregations {
    patterns: Vec<Pattern>,
}

impl Aggregations {
    pub(super) fn id(&self, series: &str) -> u16 {
        first_match(self.patterns.iter(), series) as u16
    }
}

impl FromStr for Aggregations {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        const METHODS: [&str; 6] = ["avg", "average", "sum", "min", "max", "last"];
        let rule = |section: &Section| {
            section.read("xfilesfactor", |text| match text.parse::<f64>() {
                Ok(0.0..=1.0) => Ok(()),
                _ => Err("write a number from 0 to 1"),
            })?;
            section.read("aggregationmethod", |text| {
                let is_known = |method: &str| METHODS.contains(&method.trim());
                (text.split(',').all(is_known).then_some(()))
                    .ok_or("write some of avg, sum, min, max and last")
            })?;
            section.require("pattern", regex)
        };
        let patterns = sections(text, without_comment)?
            .iter()
            .map(rule)
            .collect::<Result<_>>()?;
        Ok(Self { patterns })
    }
}

/// The position of the first pattern that matches, or their number.
#[inline]
fn first_match<'a>(patterns: impl Iterator<Item = &'a Pattern>, text: &str) -> usize {
    (patterns.take_while(|pattern| !pattern.matches(text.as_bytes()))).count()
}

fn without_comment(value: &str) -> &str {
    let is_comment = |&(at, _): &(usize, &str)| value[..at].ends_with([' ', '\t']);
    let comment = value.match_indices(['#', ';']).find(is_comment);
    comment.map_or(value, |(at, _)| value[..at].trim_end())
}

fn regex(text: &str) -> Result<Pattern> {
    if text.starts_with(['"', '\'']) && text.ends_with(['"', '\'']) {
        return Err(Error::invalid("write it without quotes"));
    }
    Pattern::unanchored(text).map_err(|error| error.in_regex(text))
}

/// Reads a sum of numbers with units, as in `1y6mon`. A number alone is seconds.
pub(crate) fn seconds(text: &str) -> Result<i64, &'static str> {
    const DAY: i64 = 86_400;
    let (mut rest, mut total) = (text, 0i64);
    let mut take = || {
        let after_count = rest.trim_start_matches(|c: char| c.is_ascii_digit());
        let after_unit = after_count.trim_start_matches(|c: char| c.is_ascii_alphabetic());
        let count: i64 = rest[..rest.len() - after_count.len()].parse().ok()?;
        let unit = match &after_count[..after_count.len() - after_unit.len()] {
            "" | "s" | "sec" | "secs" | "second" | "seconds" => 1,
            "m" | "min" | "mins" | "minute" | "minutes" => 60,
            "h" | "hour" | "hours" => 3600,
            "d" | "day" | "days" => DAY,
            "w" | "week" | "weeks" => 7 * DAY,
            "mon" | "month" | "months" => 30 * DAY,
            "y" | "year" | "years" => 365 * DAY,
            _ => return None,
        };
        total = total.checked_add(count.checked_mul(unit)?)?;
        rest = after_unit;
        (total <= u32::MAX.into()).then_some(rest.is_empty())
    };
    while !take().ok_or("write a length of time, as in 90s, 7d or 1y6mon")? {}
    Ok(total)
}

/// The steps of a list such as `10s:1d,1m:7d:6h:2:true`.
fn steps(retentions: &str) -> Result<Vec<i64>, &'static str> {
    let step = |retention: &str| {
        let fields: Vec<_> = retention.split(':').map(str::trim).collect();
        match fields[..] {
            [step, kept, ..] if fields.len() <= 5 => seconds(kept).and(seconds(step)),
            _ => Err("write each retention as step:length, as in 10s:1d"),
        }
    };
    let steps: Vec<_> = retentions.split(',').map(step).collect::<Result<_, _>>()?;
    let are_intervals = steps.iter().copied().all(super::definition::is_in_range);
    if !are_intervals || !steps.is_sorted_by(|finer, coarser| finer < coarser) {
        return Err("each step must be above zero, and longer than the one before");
    }
    Ok(steps)
}

struct Section<'a> {
    line: usize,
    name: &'a str,
    entries: Vec<Entry<'a>>,
}

struct Entry<'a> {
    line: usize,
    /// In lower case.
    key: String,
    value: &'a str,
}

impl<'a> Section<'a> {
    /// The last value of `key`. An empty one counts as none.
    fn read<T, E: Display>(
        &self,
        key: &str,
        read: impl FnOnce(&'a str) -> Result<T, E>,
    ) -> Result<Option<T>> {
        let entry = self.entries.iter().rfind(|entry| entry.key == key);
        let read = |entry: &Entry<'a>| {
            read(entry.value).map_err(|why| at_line(entry.line, format!("bad {key}: {why}")))
        };
        (entry.filter(|entry| !entry.value.is_empty()).map(read)).transpose()
    }

    fn require<T, E: Display>(
        &self,
        key: &str,
        read: impl FnOnce(&'a str) -> Result<T, E>,
    ) -> Result<T> {
        let missing = || at_line(self.line, format!("rule {:?} has no {key}", self.name));
        self.read(key, read)?.ok_or_else(missing)
    }
}

fn at_line(line: usize, cause: impl Display) -> Error {
    Error::invalid(format!("line {line}: {cause}"))
}

/// Each value passes through `clean`.
fn sections(text: &str, clean: fn(&str) -> &str) -> Result<Vec<Section<'_>>> {
    let mut sections: Vec<Section> = Vec::new();
    let line_end = if text.contains('\n') { '\n' } else { '\r' };
    for (line, text) in (1..).zip(text.split(line_end)) {
        let text = text.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\0\x1a".contains(c));
        if text.is_empty() || text.starts_with(['#', ';']) {
            continue;
        }
        let heading = without_comment(text)
            .strip_prefix('[')
            .and_then(|t| t.strip_suffix(']'));
        if heading.is_none() && clean(text).contains(char::REPLACEMENT_CHARACTER) {
            return Err(at_line(line, "save the file as UTF-8"));
        }
        match (heading, text.split_once('='), sections.last_mut()) {
            (Some(name), ..) => {
                let entries = Vec::new();
                sections.push(Section {
                    line,
                    name,
                    entries,
                });
            }
            (None, Some((key, value)), Some(section)) => section.entries.push(Entry {
                line,
                key: key.trim().to_ascii_lowercase(),
                value: clean(value.trim()),
            }),
            (None, Some(_), None) => return Err(at_line(line, "expected a [name] first")),
            (None, None, _) => return Err(at_line(line, "expected [name] or key = value")),
        }
        if sections.len() > MAX_SLOTS {
            return Err(at_line(line, format!("over {MAX_SLOTS} rules")));
        }
    }
    Ok(sections)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_schema_id_is_the_slot_of_the_coarsest_retention_that_fits() -> Result<()> {
        let text = "[web]\npattern = ^web\\.\nretentions = 10s:1d,1m:7d,1h:1y\n\
                    [rest]\npattern = .*\nretentions = 60s:30d";
        let schemas: Schemas = text.parse()?;
        let ids = [1, 10, 59, 60, 7200].map(|interval| schemas.id("web.x", interval));
        assert_eq!((ids, schemas.id("db", 10)), ([0, 0, 0, 1, 2], 3));
        assert_eq!(["web.x", "db"].map(|n| schemas.first_step(n)), [10, 60]);

        let urgent = "[a] # low\npattern=a ; any\nretentions=1:60\n[b]\npattern=b\npriority=1\n\
                      retentions=30:60, 1min:1d:6h:2:true";
        let schemas: Schemas = urgent.parse()?;
        assert_eq!(["ab", "a", "c"].map(|n| schemas.id(n, 60)), [1, 2, 3]);
        assert_eq!(["ab", "c"].map(|n| schemas.first_step(n)), [30, 1]);
        Ok(())
    }

    #[test]
    fn the_first_matching_rule_wins_however_the_file_was_saved() -> Result<()> {
        let plain = "# old\n[west]\npattern = ;dc=west\nmax-stale = 0\n; rest\n\n\
                     [tmp]\npattern = ^tmp\nmax-stale = 1y6mon5";
        let windows = format!("\u{feff}{} \r\n", plain.replace('\n', "\t\r\n "));
        for text in [plain, &windows, &plain.replace('\n', "\r")] {
            let rules: IndexRules = text.parse()?;
            let series = ["tmp;dc=west", "tmp.a", "a.tmp"];
            assert_eq!(series.map(|series| rules.id(series)), [0, 1, 2]);
            let cut_off = Some(-545 * 86_400 - 5);
            assert_eq!(series.map(|s| rules.cut_off(s, 0)), [None, cut_off, None]);
        }
        let sums: Aggregations = "[sum]\npattern=count$\naggregationMethod=sum, max".parse()?;
        assert_eq!(["a.count", "count.a"].map(|name| sums.id(name)), [0, 1]);
        Ok(())
    }

    #[test]
    fn a_mistake_is_named_with_its_line() {
        fn assert_refused<T: FromStr<Err = Error>>(text: &str, cause: &str) {
            let error = text.parse::<T>().err().map(|error| error.to_string());
            assert!(
                error.as_ref().is_some_and(|e| e.starts_with(cause)),
                "{error:?}"
            );
        }
        for (text, cause) in [
            ("[a]\npattern = x", "line 1: rule \"a\" has no max-stale"),
            ("[a]\nmax-stale = 1h # hour", "line 2: bad max-stale"),
            ("[a]\nmax-stale = 9999999999y", "line 2: bad max-stale"),
            ("[a]\npattern = (\nmax-stale = 1", "line 2: bad pattern"),
            ("[a]\npatern = x\nmax-stale = 1", "line 2: \"patern\" is"),
            (
                "[a]\npattern = x # kept\nmax-stale = 0",
                "line 2: bad pattern: a comment",
            ),
            (
                "[a]\npattern = \"x\"\nmax-stale = 0",
                "line 2: bad pattern: write it",
            ),
            (
                "[a]\npattern = \u{fffd}\nmax-stale = 0",
                "line 2: save the file",
            ),
            ("max-stale = 1", "line 1: expected a [name]"),
        ] {
            assert_refused::<IndexRules>(text, cause);
        }
        for retentions in ["10s", "0:1", "1m:1d,10s:1d", "1x:1d", "1s:1d,"] {
            let text = format!("[a]\npattern = a\nretentions = {retentions}");
            assert_refused::<Schemas>(&text, "line 3: bad retentions");
        }
        assert_refused::<Schemas>("[a]\npattern =\nretentions = 1:1", "line 1: rule");
        assert_refused::<Aggregations>("[a]\npattern=a\nxFilesFactor=2", "line 3: bad");
        assert_refused::<Aggregations>("[a]\npattern=a\naggregationMethod=p9", "line 3: bad");
    }
}
