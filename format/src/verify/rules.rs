//! The rules that each model sets for its rows, as far as one row can be held to them.

use crate::Damage;
use crate::block::records::{Batch, Cell, Counters, Job, Record, Tombstone};
use crate::block::{id_time, stored};
use crate::segment::Segment;

use super::Faults;

/// A label and its value.
type Term<'a> = (&'a [u8], &'a [u8]);
type Checked = Result<(), &'static str>;

fn require(holds: bool, cause: &'static str) -> Checked {
    holds.then_some(()).ok_or(cause)
}

fn is_text(bytes: &[u8]) -> bool {
    bytes.is_ascii() || str::from_utf8(bytes).is_ok()
}

/// Says why the model of `space` could not read a row, if it could not. `terms` are in key order.
pub fn row(space: &[u8], terms: &[Term<'_>], payload: &[u8]) -> Checked {
    let &[(_, name), ref labels @ ..] = terms else {
        return Err("it has no name");
    };
    match space {
        [b's', ..] => series(name, labels, payload),
        [b'm', ..] => definition(name, labels, matches!(payload.len(), 0 | 4..)),
        [b'n', ..] if space.ends_with(b"/archived") => {
            definition(name, labels, payload.len() >= 12)
        }
        [b'n', ..] if space.ends_with(b"/records") => {
            require(is_text(name) && is_text(payload), "its text is not UTF-8")
        }
        [b'b', b'b', ..] => require(block(name, payload).is_some(), "it is no block"),
        [b'b', b'c', ..] => record::<Cell>(payload),
        [b'b', b'd', ..] => {
            let has_place = matches!(labels, [(b"block", block), (b"position", position), ..]
                if block.len() >= 30 && position.len() == 8);
            require(name.len() == 9 && has_place, "it is no dataset")
        }
        [b'b', b's', ..] => require(payload.len() >= 8, "it is no label set"),
        b"cv" => record::<Counters>(payload),
        b"co" | b"cs" => record::<Batch>(payload),
        b"cj" => record::<Job>(payload),
        b"ct" | b"cd" => record::<Tombstone>(payload),
        _ => Ok(()),
    }
}

fn series(name: &[u8], labels: &[Term<'_>], payload: &[u8]) -> Checked {
    let are_text = (labels.iter()).all(|(label, value)| is_text(label) && is_text(value));
    require(is_text(name) && are_text, "its text is not UTF-8")?;
    require(
        !name.is_empty() || !labels.is_empty(),
        "it has neither a name nor a label",
    )?;
    require(labels.is_sorted_by(|a, b| a.0 != b.0), "it repeats a label")?;
    let is_allowed = |&(label, value): &Term| label != b"__name__" && !value.is_empty();
    require(
        labels.iter().all(is_allowed),
        "it has an empty value, or a label __name__",
    )?;
    require(payload.is_empty(), "it has a payload")
}

fn definition(name: &[u8], labels: &[Term<'_>], has_whole_payload: bool) -> Checked {
    let is_readable = |&(label, value): &Term| label == b";id" || is_text(label) && is_text(value);
    require(
        is_text(name) && labels.iter().all(is_readable),
        "its text is not UTF-8",
    )?;
    let only = |wanted: &[u8]| {
        let mut values = labels.iter().filter(|term| term.0 == wanted);
        values
            .next()
            .filter(|_| values.next().is_none())
            .map(|term| term.1)
    };
    require(
        only(b";id").is_some_and(|id| id.len() == 16),
        "it has no id of 16 bytes",
    )?;
    let is_kind = |kind| {
        let mut fields = str::from_utf8(kind).unwrap_or_default().splitn(3, ' ');
        (fields.next()).is_some_and(|interval| interval.parse::<u32>().is_ok())
            && fields.count() == 2
    };
    require(
        only(b";kind").is_some_and(is_kind),
        "it has no interval, type and unit",
    )?;
    require(has_whole_payload, "its payload is cut short")
}

fn block(name: &[u8], mut payload: &[u8]) -> Option<()> {
    let created_at = id_time(str::from_utf8(name.get(8..)?).ok()?).ok()?;
    let header = stored::Header::take(&mut payload, created_at)?;
    while !payload.is_empty() {
        stored::Dataset::take(&mut payload, &header)?;
    }
    Some(())
}

fn record<R: Record>(payload: &[u8]) -> Checked {
    require(
        R::from_payload(payload).is_some(),
        "its record is malformed",
    )
}

/// Adds the first row of a sound segment that breaks a rule, deleted or not.
pub(super) fn check(file: &str, segment: Segment<'_>, faults: &mut Faults) {
    let (mut keys, mut terms) = (segment.keys(), Vec::new());
    let checked = (0..segment.space_count()).try_for_each(|space| {
        let name = segment.space_name(space)?;
        segment.space(space)?.rows.try_for_each(|number| {
            terms.clear();
            keys.read(number, |label, value| terms.push((label, value)))?;
            row(name, &terms, segment.payload(number)?).map_err(|cause| {
                let space = crate::SpaceName(name);
                Damage::new(file, 0, format!("row {number}, of {space}: {cause}"))
            })
        })
    });
    faults.check("rows", checked);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_that_its_model_cannot_read_is_refused_with_the_cause() {
        let cause = |space: &str, labels: &[Term], payload: &[u8]| {
            let name: Term = (b"", b"up");
            row(space.as_bytes(), &[&[name], labels].concat(), payload).err()
        };
        let (job, id, kind): (Term, Term, Term) = (
            (b"job", b"api"),
            (b";id", &[0xff; 16]),
            (b";kind", b"10 gauge "),
        );
        assert_eq!(cause("sa", &[job], b""), None);
        assert_eq!(
            cause("m1/tagged", &[id, kind, job, (b"job", b"db")], b"1234"),
            None
        );
        assert_eq!(cause("xother", &[id, id], b"x"), None);
        for (found, expected) in [
            (cause("sa", &[id], b""), "not UTF-8"),
            (cause("sa", &[job, (b"job", b"db")], b""), "repeats"),
            (cause("sa", &[(b"job", b"")], b""), "empty value"),
            (cause("sa", &[job], b"x"), "payload"),
            (cause("m1", &[kind], b""), "no id"),
            (
                cause("m1", &[id, (b";kind", b"10 gauge")], b""),
                "no interval",
            ),
            (cause("n1/archived", &[id, kind], b"1234"), "cut short"),
            (cause("bbshop", &[], b""), "no block"),
            (cause("bdshop", &[job], b""), "no dataset"),
            (cause("cj", &[], b"\xff"), "record"),
        ] {
            assert!(
                found.is_some_and(|found| found.contains(expected)),
                "{found:?}: {expected}"
            );
        }
    }
}
