//! Metrictank's three files of rules: index-rules.conf, storage-schemas.conf and
//! storage-aggregation.conf.

mod aggregations;
mod index;
mod ini;
mod length;
mod schemas;

pub use self::aggregations::Aggregations;
pub use self::index::IndexRules;
pub(crate) use self::length::seconds;
pub use self::schemas::Schemas;
use crate::error::{Error, Result};
use crate::query::Pattern;

/// Ids have 16 bits, and the one after the last rule stands for no match.
const MAX_SLOTS: usize = u16::MAX as usize;

/// The position of the first pattern that matches, or their number.
#[inline]
fn first_match<'a>(patterns: impl Iterator<Item = &'a Pattern>, text: &str) -> usize {
    (patterns.take_while(|pattern| !pattern.matches(text.as_bytes()))).count()
}

fn regex(text: &str) -> Result<Pattern> {
    if text.starts_with(['"', '\'']) && text.ends_with(['"', '\'']) {
        return Err(Error::invalid("write it without quotes"));
    }
    Pattern::unanchored(text).map_err(|error| error.in_regex(text))
}

#[cfg(test)]
mod tests {
    use std::str::FromStr;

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
        let sums: Aggregations = "[sum]\npattern=count$\naggregationMethod=Sum, max".parse()?;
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
        assert_refused::<Aggregations>(
            "[a]\npattern=a\nxfilesfactor=2",
            "line 3: bad xFilesFactor",
        );
        assert_refused::<Aggregations>("[a]\npattern=a\naggregationMethod=p9", "line 3: bad");
    }
}
