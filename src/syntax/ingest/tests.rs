use labeldex_format::key;

use super::lines::LineParser;
use super::{Dialect, Format, Precision};
use crate::model::{Batch, SeriesKey, Timestamp};

pub(super) const NOW: Timestamp = 777;
const PROMETHEUS: Format = Format::Exposition(Dialect::Prometheus);
const OPEN_METRICS: Format = Format::Exposition(Dialect::OpenMetrics);
const UNDECIDED: Format = Format::Exposition(Dialect::Undecided);

fn keys(batch: &Batch) -> impl Iterator<Item = SeriesKey> {
    (0..batch.len()).map(|at| {
        let mut key = SeriesKey::blank();
        key.refill(key::strings(batch.key(at))).unwrap();
        key
    })
}

/// Each series as `key @time`, or as `key` alone if it was seen now.
pub(super) fn spell(batch: &Batch) -> Vec<String> {
    let spell = |(at, key): (usize, SeriesKey)| match batch.seen(at).start() {
        NOW => key.to_string(),
        time => format!("{key} @{time}"),
    };
    keys(batch).enumerate().map(spell).collect()
}

fn parse(format: Format, text: impl AsRef<[u8]>) -> (Batch, Vec<String>) {
    let (mut batch, mut refused) = (Batch::new(), Vec::new());
    let mut parser = LineParser::new(format, Precision::Nanoseconds);
    parser.parse(text.as_ref(), NOW, &mut batch, &mut |bad| {
        refused.push(format!("{}: {}", bad.number, bad.cause));
    });
    (batch, refused)
}

#[track_caller]
fn assert_reads(format: Format, cases: &[(&str, &str)]) {
    for (line, series) in cases {
        let (batch, refused) = parse(format, line);
        assert_eq!((spell(&batch), refused), (vec![series.to_string()], vec![]));
    }
}

#[track_caller]
fn assert_refuses(format: Format, cases: &[(&str, &str)]) {
    for (line, cause) in cases {
        let (batch, refused) = parse(format, line);
        let named = refused.len() == 1 && refused[0].contains(cause);
        assert!(batch.is_empty() && named, "{line}: {refused:?}");
    }
}

#[test]
fn prometheus_samples_give_their_series() {
    let cases = [
        ("m 1", "m"),
        (
            r#"m{container_b="1",container_a="2"} 1"#,
            r#"m{container_a="2",container_b="1"}"#,
        ),
        ("a:b{} NaN -5", "a:b @-5"),
        (r#"m{z="1",e="",a="2"}+Inf"#, r#"m{a="2",z="1"}"#),
        (" m { a = \"1\" , }\t1e-3  1500 \r", r#"m{a="1"} @1500"#),
        (r#"m{le="1",p="C:\\"} 1"#, r#"m{le="1",p="C:\\"}"#),
        (r#"m{a="\"\n\z} # "} 1"#, r#"m{a="\"\n\\z} # "}"#),
        (r#"{"a.b","é"="ü"} 1"#, r#"{"a.b","é"="ü"}"#),
        (r#"{k="v","q\"m"} 1"#, r#"{"q\"m",k="v"}"#),
        (r#"{__name__="m"} 1"#, "m"),
    ];
    assert_reads(PROMETHEUS, &cases);
}

#[test]
fn bad_samples_name_their_fault() {
    let cases = [
        ("m", "expected a sample value, but the line ends"),
        ("m 1,5", r#"a sample value at column 3, found "1,5""#),
        ("m 1 1.5", "not whole milliseconds"),
        ("m 1 2 3", "the end of the line at column 7"),
        ("a.b 1", "need a quoted name"),
        ("1m 1", "a metric name"),
        ("m{a=1} 1", "in double quotes"),
        (r#"m{a="1} 1"#, "a closing quote"),
        (r#"m{a="é" b="2"} 1"#, "',' or '}' at column 9"),
        (r#"m{a:b="1"} 1"#, "'=' after the label name"),
        (r#"m{a="1",b="",a=""} 1"#, r#"label "a" is given twice"#),
        (
            r#"m{container_b="1",container_a="1",container_b=""} 1"#,
            "given twice",
        ),
        (r#"m{"n"} 1"#, "the metric name is given twice"),
        (r#"{a="1"} 1"#, "the metric name is missing"),
        (r#"m{""=""} 1"#, "a label name is empty"),
        (r#"m 1 # {a="b"} 1"#, "only OpenMetrics has exemplars"),
        ("m \x1b[2J", r#""\u{1b}[2J""#),
    ];
    assert_refuses(PROMETHEUS, &cases);
}

#[test]
fn open_metrics_has_seconds_and_exemplars() {
    let cases = [
        ("m 1 2", "m @2000"),
        ("m_created 1 1.5e3", "m_created @1500000"),
        (r#"m{a="1"} 1 0.25 # {id="\"x"} 2 3.5"#, r#"m{a="1"} @250"#),
        ("m 1 # {} 2", "m"),
        ("m 1 12345678901234567890.1", "m @9223372036854775807"),
    ];
    assert_reads(OPEN_METRICS, &cases);
    let cases = [
        ("m 1 NaN", "not a number of seconds"),
        ("m 1 # note", "the exemplar's labels"),
        (r#"m 1 # {a="b"}"#, "the exemplar's value"),
    ];
    assert_refuses(OPEN_METRICS, &cases);
}

#[test]
fn points_give_the_series_that_influxdb_has() {
    let cases = [
        ("cpu v=1", "cpu"),
        ("m,b=2,a=1 v=1i 1999999", r#"m{a="1",b="2"} @1"#),
        ("m v=.5,w=1.,x=-1e3,y=2u,z=True -1 \r", "m @-1"),
        (r"m,a=1\,b\=2 v=1", r#"m{a="1,b=2"}"#),
        (r"a\ b\,c\=d=e,k\ =v v=1", r#"{"a b,c\\=d=e","k "="v"}"#),
        (r"m,p=C:\\x\\ y v=1", r#"m{p="C:\\\\x\\ y"}"#),
        ("m,q=\"a\tb\",t==x v=1", r#"m{q="\"a\tb\"",t="=x"}"#),
        (r#"m a\ b\==1,s="x\", y=\\" 5000000"#, "m @5"),
        ("m s=\"one\nm2 v=1\n\",t=\"\n\" 5000000", "m @5"),
    ];
    assert_reads(Format::LineProtocol, &cases);
}

#[test]
fn bad_points_get_the_wording_of_influxdb() {
    let long_key = format!("m,t={} v=1", "x".repeat(65_527));
    let cases = [
        (",t=1 v=1", "missing measurement"),
        ("m", "missing fields"),
        ("m,t=1", "missing fields"),
        ("m, v=1", "missing tag key"),
        ("m,t v=1", "missing tag value"),
        ("m,t= v=1", "missing tag value"),
        ("m,t=a=b v=1", "invalid tag format"),
        ("m,t=1,a=1,t=2 v=1", "duplicate tags"),
        ("m 1", "invalid field format"),
        ("m v=1,", "invalid field format"),
        ("m =1", "missing field key"),
        ("m v=,w=1", "missing field value"),
        ("m v=yes", "invalid boolean"),
        ("m v=NaN", "invalid number"),
        ("m v=1.5i", "invalid number"),
        ("m v=-1u", "invalid number"),
        ("m v=-", "invalid number"),
        ("m v=1e999", "invalid float"),
        ("m v=9223372036854775808i", "unable to parse integer"),
        ("m v=18446744073709551616u", "unable to parse unsigned"),
        ("m v=\"x", "unbalanced quotes"),
        ("m v=1 1.5", "bad timestamp"),
        ("m v=1 9223372036854775807", "time outside range"),
        ("m v=1 9223372036854775808", "value out of range"),
        ("m v=1 1 2", "point is invalid"),
        (&long_key, "max key length exceeded: 65536 > 65535"),
    ];
    assert_refuses(Format::LineProtocol, &cases);
}

#[test]
fn a_bad_point_spoils_only_itself() {
    let text = "a s=\"open\nb s=\"x\"\nc,t s=\"one\nghost v=1\n\"\nd v=x\ne v=1";
    let (batch, refused) = parse(Format::LineProtocol, text);
    assert_eq!(spell(&batch), ["b", "e"]);
    let causes = [
        "1: unbalanced quotes",
        "3: missing tag value",
        "6: invalid boolean",
    ];
    assert_eq!(refused, causes);
}

#[test]
fn precision_scales_timestamps() {
    for (unit, time) in [
        ("u", 2),
        ("ms", 2_000),
        ("s", 2_000_000),
        ("h", 7_200_000_000_i64),
    ] {
        let mut batch = Batch::new();
        let mut parser = LineParser::new(Format::LineProtocol, unit.parse().unwrap());
        parser.parse(b"m v=1 2000", NOW, &mut batch, &mut |_| {});
        assert_eq!(spell(&batch), [format!("m @{time}")]);
    }
}

#[test]
fn flat_objects_give_their_series() {
    let cases = [
        (r#"{"z":"1","__name__":"m","a":""}"#, r#"m{z="1"}"#),
        (
            r#" { "a" : 1.50 , "b":true,"c":null } "#,
            r#"{a="1.50",b="true"}"#,
        ),
        (r#"{"\u0061":"\ud83d\ude00\u00e9\/\t"}"#, r#"{a="😀é/\t"}"#),
    ];
    assert_reads(Format::JsonLines, &cases);
    let cases = [
        ("{}", "needs a name or a label"),
        (r#"[{"a":"1"}]"#, "one JSON object on each line"),
        (r#"{"a":{"b":"1"}}"#, r#""a" is nested"#),
        (r#"{"a":"1",}"#, "a label name in double quotes"),
        (r#"{"a":"1"},"#, "the end of the line"),
        (r#"{"a":NaN}"#, "a string, number, boolean or null"),
        (r#"{"a":"\ud83d"}"#, "invalid JSON escape"),
        (r#"{"a":"\x41"}"#, "invalid JSON escape"),
        (r#"{"a":"1","a":"2"}"#, "given twice"),
        (r#"{"__name__":"m","__name__":"n"}"#, "given twice"),
    ];
    assert_refuses(Format::JsonLines, &cases);
}

#[test]
fn the_label_limit_is_exact() {
    let line = |labels: usize| {
        let labels: String = (0..labels).map(|n| format!("l{n}=\"v\",")).collect();
        format!("m{{{labels}}} 1")
    };
    assert_eq!(parse(PROMETHEUS, line(Batch::MAX_LABELS)).0.len(), 1);
    assert_refuses(PROMETHEUS, &[(&line(4097), "over 4096 labels")]);
}

/// Each format is written here the plain way, by replacing characters.
#[test]
fn random_series_survive_every_format() {
    let mut random = fastrand::Rng::with_seed(2);
    let alphabet: Vec<char> = "abnZ_09 ,=\"\\{}#:é☃\t".chars().collect();
    let mut word = || -> String {
        let middle: String = (0..random.usize(..20))
            .map(|_| alphabet[random.usize(..alphabet.len())])
            .collect();
        format!("{}{middle}{}", random.alphabetic(), random.u32(..))
    };
    for count in (0..8).cycle().take(2_000) {
        let name = word();
        let labels: Vec<_> = (0..count).map(|_| (word(), word())).collect();
        let join = |spell: &dyn Fn(&str) -> String, between: &str| -> String {
            let pair = |(k, v): &(String, String)| format!(",{}{between}{}", spell(k), spell(v));
            labels.iter().map(pair).collect()
        };
        let quote = |s: &str| format!("\"{}\"", s.replace('\\', r"\\").replace('"', "\\\""));
        let json = |s: &str| serde_json::to_string(s).unwrap();
        let measurement = |s: &str| s.replace(',', r"\,").replace(' ', r"\ ");
        let tag = |s: &str| measurement(s).replace('=', r"\=");
        let sample = format!("{{{}{}}} 1", quote(&name), join(&quote, "="));
        let object = format!("{{\"__name__\":{}{}}}", json(&name), join(&json, ":"));
        let point = format!("{}{} v=1", measurement(&name), join(&tag, "="));
        let key = SeriesKey::new(&name, labels.clone()).unwrap();
        for (format, line) in [
            (PROMETHEUS, sample),
            (Format::JsonLines, object),
            (Format::LineProtocol, point),
        ] {
            let (batch, refused) = parse(format, &line);
            assert_eq!(
                keys(&batch).next().as_ref(),
                Some(&key),
                "{line} {refused:?}"
            );
        }
    }
}

#[test]
fn a_mutated_line_is_taken_or_refused_and_spares_the_next() {
    let mut random = fastrand::Rng::with_seed(3);
    let sample = r#"m{a="é\"",b="☃"} 1.5 17 # {c="d"} 1 2"#;
    let point = r#"m\ é,a=b\,☃,c=d s="x\"é",i=-1i,f=1e3,b=t 17"#;
    let object = r#"{"__name__":"m","é":"\ud83d\ude00\n","b":1.5}"#;
    for (format, line, next) in [
        (PROMETHEUS, sample, "next 1"),
        (UNDECIDED, sample, "next 1"),
        (Format::LineProtocol, point, "next v=1"),
        (Format::JsonLines, object, r#"{"__name__":"next"}"#),
    ] {
        for _ in 0..20_000 {
            let mut bytes = line.as_bytes().to_vec();
            for _ in 0..random.usize(1..5) {
                let at = random.usize(..bytes.len());
                match random.u8(..4) {
                    0 => bytes[at] = random.u8(..),
                    1 => bytes.insert(at, line.as_bytes()[random.usize(..line.len())]),
                    2 => bytes.insert(at, b"\\\"\n\r ,="[random.usize(..7)]),
                    _ => bytes.truncate(at + 1),
                }
            }
            parse(format, &bytes);
            bytes.extend(format!("\n{next}").bytes());
            let (batch, _) = parse(format, &bytes);
            let last = spell(&batch).pop();
            assert_eq!(last.as_deref(), Some("next"), "{}", bytes.escape_ascii());
        }
    }
}
