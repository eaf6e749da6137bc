//! The decoder against bodies built field by field, and against damaged ones.

use super::decode::{Counts, Decoded, Version};
use crate::server::failure::{Failure, Outcome};
use crate::{Batch, TimeRange};

const NOW: i64 = 777;

fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    [bytes, vec![value as u8]].concat()
}

fn integer(field: u64, value: u64) -> Vec<u8> {
    [varint(field << 3), varint(value)].concat()
}

fn delimited(field: u64, bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let bytes = bytes.as_ref();
    [&varint(field << 3 | 2), &varint(bytes.len() as u64), bytes].concat()
}

fn label(name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Vec<u8> {
    delimited(1, [delimited(1, name), delimited(2, value)].concat())
}

fn sample(time: i64) -> Vec<u8> {
    let value = [&[1 << 3 | 1][..], &f64::NAN.to_le_bytes()].concat();
    delimited(2, [value, integer(2, time as u64)].concat())
}

fn decode(body: &[u8], version: Version) -> Outcome<Decoded> {
    Decoded::of(body, version, NOW, |_| Ok(()))
}

fn rows(batch: &Batch) -> Vec<(&[u8], TimeRange)> {
    (0..batch.len())
        .map(|at| (batch.key(at), batch.seen(at)))
        .collect()
}

/// The same random series in both versions, and as a batch.
fn random_request(random: &mut fastrand::Rng) -> (Vec<u8>, Vec<u8>, Batch) {
    let (mut one, mut two, mut batch) = (Vec::new(), Vec::new(), Batch::new());
    let mut symbols = vec![String::new()];
    for _ in 0..random.usize(..6) {
        let mut labels = vec![("__name__".to_owned(), format!("m{}", random.u8(..)))];
        for number in 0..random.usize(..5) {
            let length = [0, 1, 5, 64, 127, 200][random.usize(..6)];
            let value = ["a", "é", "\n"][random.usize(..3)].repeat(length);
            labels.push((format!("{}{number}", random.alphabetic()), value));
        }
        let times: Vec<i64> = (0..random.usize(1..4)).map(|_| random.i64(..)).collect();
        let (earliest, latest) = (times.iter().min().unwrap(), times.iter().max().unwrap());
        let seen = TimeRange::new(*earliest, *latest);
        batch.push("", labels.clone(), seen).unwrap();

        let points = |histograms: u64| {
            let histogram = delimited(histograms, integer(15, times[0] as u64));
            let samples = times[1..].iter().map(|&time| sample(time));
            samples.chain([histogram, integer(99, 1)])
        };
        let mut fields: Vec<_> = labels.iter().map(|(n, v)| label(n, v)).collect();
        fields.extend(points(4));
        random.shuffle(&mut fields);
        one.extend(delimited(1, fields.concat()));

        let first = symbols.len() as u64;
        symbols.extend(labels.into_iter().flat_map(<[_; 2]>::from));
        let references = first..symbols.len() as u64;
        let mut series: Vec<u8> = match random.bool() {
            true => delimited(1, references.flat_map(varint).collect::<Vec<_>>()),
            false => references.flat_map(|at| integer(1, at)).collect(),
        };
        series.extend(points(3).flatten());
        two.extend(delimited(5, series));
    }
    one.extend(delimited(3, "metadata"));
    two.extend(symbols.iter().flat_map(|symbol| delimited(4, symbol)));
    (one, two, batch)
}

#[test]
fn both_versions_give_the_series_that_were_encoded() -> Outcome {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..500 {
        let (one, two, batch) = random_request(&mut random);
        for (body, version) in [(one, Version::One), (two, Version::Two)] {
            let decoded = decode(&body, version)?;
            assert_eq!(rows(&decoded.batch), rows(&batch));
            assert!(decoded.invalid.is_none());
        }
    }
    Ok(())
}

#[test]
fn a_damaged_body_is_refused_or_read_without_a_panic() {
    let mut random = fastrand::Rng::with_seed(2);
    let mut refused = 0;
    for _ in 0..2_000 {
        let (one, two, batch) = random_request(&mut random);
        for (mut body, version) in [(one, Version::One), (two, Version::Two)] {
            if let Ok(cut) = decode(&body[..random.usize(..body.len())], version) {
                assert!(rows(&batch).starts_with(&rows(&cut.batch)));
            }
            let at = random.usize(..body.len());
            body[at] = random.u8(..);
            refused += usize::from(decode(&body, version).is_err());
        }
    }
    assert!(refused > 200, "{refused}");
}

#[test]
fn a_bad_series_is_skipped_with_its_number_and_cause() -> Outcome {
    let name = label("__name__", "m");
    for (labels, cause) in [
        (label("a", "1"), "no __name__"),
        (label("__name__", ""), "no __name__"),
        (name.repeat(2), "given twice"),
        ([name.clone(), label("a", "1").repeat(2)].concat(), "twice"),
        ([name.clone(), label("a", b"\xff")].concat(), "not UTF-8"),
        ([name.clone(), label("", "1")].concat(), "name is empty"),
    ] {
        let body = [&name, &labels, &name].map(|series| delimited(1, series));
        let decoded = decode(&body.concat(), Version::One)?;
        let seen: Vec<_> = rows(&decoded.batch).iter().map(|row| row.1).collect();
        assert_eq!(seen, [NOW.into(); 2]);
        let report = decoded.invalid.unwrap().to_string();
        assert!(report.contains("series 2,"), "{report}");
        assert!(report.contains(cause), "{report}");
    }
    Ok(())
}

#[test]
fn version_two_refuses_bad_references_and_counts_the_rest() -> Outcome {
    let symbols = ["", "__name__", "m"].map(|s| delimited(4, s)).concat();
    let series = |references: &[u8], points: &[u8]| {
        delimited(5, [&delimited(1, references), points].concat())
    };
    let points = [sample(1), sample(2), delimited(4, "")].concat();
    for (bad, cause) in [
        (series(&[1, 3], &points), "symbol that is not there"),
        (series(&[1, 2, 2], &points), "no value"),
        (series(&[1, 2], &[]), "neither a sample"),
    ] {
        let body = [symbols.clone(), bad, series(&[1, 2], &points)].concat();
        let decoded = decode(&body, Version::Two)?;
        let counts = decoded.counts_without(&[]);
        assert_eq!((counts.samples, counts.exemplars), (2, 1));
        assert_eq!(decoded.counts_without(&[0]), Counts::default());
        let report = decoded.invalid.unwrap().to_string();
        assert!(report.contains(cause), "{report}");
    }
    Ok(())
}

#[test]
fn a_few_references_cannot_take_unbounded_memory() {
    let symbols = ["", "__name__", &"m".repeat(100_000)].map(|s| delimited(4, s));
    let series = delimited(5, [delimited(1, [1, 2]), sample(1)].concat());
    let body = [symbols.concat(), series.repeat(1_000)].concat();
    let mut reserved = 0;
    let decoded = Decoded::of(&body, Version::Two, NOW, |bytes| {
        reserved += bytes;
        (reserved < 1 << 20)
            .then_some(())
            .ok_or(Failure::bad_request("full"))
    });
    assert_eq!(decoded.err().unwrap().message, "full");
}
