//! The series and cases of Prometheus's `BenchmarkQuerier`, at any size.
//!
//! Its series have no name. Here all share one, which InfluxDB needs and no case asks about.

use std::ops::Range;

use super::{Roles, Rows, Workload};

/// The size in Prometheus, at which [`CASES`] give their counts.
pub const FULL_SIZE: u64 = 5_000_010;

/// What `S` stands for in [`CASES`]. It makes values about 50 bytes long.
pub const SUFFIX: &str = "aaaaaaaaaabbbbbbbbbbccccccccccdddddddddd";

const NAME: &str = "querier";
const BLOCKS: u64 = 10;
/// For each value of `i`, the start of each series' `n`, and its `j`.
const VARIANTS: [(&str, &str); 5] = [
    ("", "foo"),
    ("", "bar"),
    ("0_", "bar"),
    ("1_", "bar"),
    ("2_", "foo"),
];

/// Each case as a line of a file of selectors, and the size of its answer.
pub const CASES: [(&str, u64); 55] = [
    (r#"{n="1S"}"#, 200_000),
    (r#"{n="1S",j="foo"}"#, 100_000),
    (r#"{j="foo",n="1S"}"#, 100_000),
    (r#"{n="1S",j!="foo"}"#, 100_000),
    (r#"{n="1S",i!="2S"}"#, 199_998),
    (r#"{n="1S",i!=""}"#, 200_000),
    (r#"{j=~"foo|bar"}"#, 5_000_000),
    (r#"{i=~".+"}"#, 5_000_000),
    (r#"{i!=""}"#, 5_000_000),
    (r#"{i=~".*"}"#, 5_000_010),
    (r#"{i!~"X|Y|Z"}"#, 5_000_010),
    (r#"{i!~"(1|2|3|4|5|6|20|55)"}"#, 5_000_010),
    (r#"{i=~"1.*"}"#, 555_550),
    (r#"{i=~""}"#, 10),
    (r#"{n="1S",i=~".*",j="foo"}"#, 100_000),
    (r#"{n="1S",i!="",j="foo"}"#, 100_000),
    (r#"{n="1S",i=~".+",j="foo"}"#, 100_000),
    (r#"{n="1S",i!~"X|Y|Z",j="foo"}"#, 100_000),
    (r#"{n="1S",i=~".*",i!="2S",j="foo"}"#, 99_999),
    (r#"{n="1S",i=~".+",i!="2S",j="foo"}"#, 99_999),
    (r#"{n="1S",i=~"1.+",j="foo"}"#, 11_111),
    (r#"{n="1S",i=~".*1.*",j="foo"}"#, 40_951),
    (r#"{n="1S",i=~".+",i!~"2.*",j="foo"}"#, 88_889),
    (r#"{n="1S",i=~".+",i!~".*2.*",j="foo"}"#, 59_049),
    (r#"{n="1S",i=~"X|Y|Z",j="foo"}"#, 0),
    (r#"{n="XS"}"#, 0),
    (r#"{n="XS",j="foo"}"#, 0),
    (r#"{n="XS",j!="foo"}"#, 0),
    (r#"{n="XS",i=~".*",j="foo"}"#, 0),
    (r#"{n="XS",i=~".+",i!~".*2.*",j="foo"}"#, 0),
    (r#"{n="0_1S",j="foo",a="1S"}"#, 0),
    (r#"{i=~"1[0-9]",j=~"foo|bar"}"#, 0),
    (r#"{j=~"XXX|YYY"}"#, 0),
    (r#"{j=~"X.+"}"#, 0),
    (r#"{i=~"(1|2|3|4|5|6|20|55)"}"#, 0),
    (r#"{i=~"X|Y|Z"}"#, 0),
    (r#"{i=~".*1"}"#, 0),
    (r#"{i=~".+",j=~"X.+"}"#, 0),
    (r#"{n="1S",i!="",j=~"X.+"}"#, 0),
    (r#"{n="1S",i!="",j=~"XXX|YYY"}"#, 0),
    (r#"label_values({i="1"}, i)"#, 0),
    (r#"label_values({i="1S"}, i)"#, 1),
    (r#"label_values({i=~"1.+"}, i)"#, 11_111),
    (r#"label_values({i=~"1.+",i=~".+ddd"}, i)"#, 11_111),
    (r#"label_values({n=~".+"}, i)"#, 100_000),
    (r#"label_values({n!="XS",j!="foo"}, i)"#, 100_000),
    (r#"label_values({n="1S"}, i)"#, 100_000),
    (r#"label_values({n="1S",j!="foo"}, i)"#, 100_000),
    (r#"label_values({n="1S",j=~"X.+"}, i)"#, 0),
    (r#"label_values({n="1S",j=~"XXX|YYY"}, i)"#, 0),
    (r#"label_values({n="1S",i=~".*",j!="foo"}, i)"#, 100_000),
    (r#"label_values({j!="foo"}, n)"#, 30),
    (r#"label_values({i="1"}, n)"#, 0),
    (r#"label_values({i=~"1.+"}, n)"#, 40),
    (r#"label_values({i=~"1.+"}, none)"#, 0),
];

pub(super) struct Querier {
    pub size: u64,
}

impl Workload for Querier {
    fn size(&self) -> u64 {
        self.size
    }

    fn generate(&self, positions: Range<u64>, rows: &mut Rows) {
        let block_size = self.size.div_ceil(BLOCKS);
        for position in positions {
            let block = position / block_size;
            let Some(place) = (position % block_size).checked_sub(1) else {
                rows.push(NAME, &[("a", &format!("{block}{SUFFIX}"))]);
                continue;
            };
            let variants = VARIANTS.len() as u64;
            let (start, j) = VARIANTS[(place % variants) as usize];
            let i = format!("{}{SUFFIX}", place / variants);
            let n = format!("{start}{block}{SUFFIX}");
            rows.push(NAME, &[("i", &i), ("j", j), ("n", &n)]);
        }
    }

    fn label_names(&self) -> Vec<&str> {
        vec!["a", "i", "j", "n"]
    }

    fn roles(&self) -> Option<&'static Roles> {
        None
    }
}
