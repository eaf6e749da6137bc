//! Compares what a build offers with a committed list, and updates the list on request.

use std::collections::BTreeSet;
use std::fs;

use crate::ROOT;

/// Which differences the list may take on.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Update {
    Nothing,
    Additions,
    Breaks,
}

/// Panics unless `tests/promises/{name}.txt` has exactly the `offered` lines. With
/// `UPDATE_PROMISES` set to `additions` or `breaks`, it takes on such differences instead.
#[track_caller]
pub fn check(name: &str, offered: impl IntoIterator<Item = String>) {
    let update = match std::env::var("UPDATE_PROMISES").as_deref() {
        Err(_) => Update::Nothing,
        Ok("additions") => Update::Additions,
        Ok("breaks") => Update::Breaks,
        Ok(other) => panic!("UPDATE_PROMISES is `additions` or `breaks`, not {other:?}"),
    };
    let mut seen = BTreeSet::new();
    let distinct = offered.into_iter().filter(|line| seen.insert(line.clone()));
    let offered = String::from_iter(distinct.map(|line| line + "\n"));
    assert!(!offered.is_empty(), "found no {name} to check");

    let list = format!("tests/promises/{name}.txt");
    let path = format!("{ROOT}/{list}");
    let promised = fs::read_to_string(&path).unwrap_or_else(|why| panic!("{list}: {why}"));
    if let Some(report) = objection(&promised, &offered, update) {
        panic!("this build differs from {list}.\n{report}");
    }
    if update > Update::Nothing && offered != promised {
        fs::write(&path, offered).unwrap_or_else(|why| panic!("{list}: {why}"));
    }
}

/// The differences and what to do about them, unless `update` covers them all.
fn objection(promised: &str, offered: &str, update: Update) -> Option<String> {
    let [promised, offered] = [promised, offered].map(|text| BTreeSet::from_iter(text.lines()));
    let removed = String::from_iter(promised.difference(&offered).map(|l| format!("- {l}\n")));
    let added = String::from_iter(offered.difference(&promised).map(|l| format!("+ {l}\n")));
    let (needed, word, verdict) = match (removed.is_empty(), added.is_empty()) {
        (true, true) => return None,
        (true, false) => (Update::Additions, "additions", "These are additions"),
        (false, _) => (
            Update::Breaks,
            "breaks",
            "This is a BREAK: the lines marked - were promised, and are gone or changed",
        ),
    };
    (update < needed).then(|| {
        format!(
            "{verdict}:\n{removed}{added}If that is meant, see docs/compatibility.md and run\n  \
             UPDATE_PROMISES={word} cargo test --lib --bins promised_"
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_break_is_told_from_an_addition_and_needs_its_own_consent() {
        assert_eq!(objection("a\nb\n", "b\r\na", Update::Nothing), None);

        let addition = objection("a", "a\nb", Update::Nothing).unwrap();
        assert!(addition.starts_with("These are additions:\n+ b\n"));
        assert_eq!(objection("a", "a\nb", Update::Additions), None);

        for (offered, lines) in [("a", ":\n- b\nIf"), ("a\nc", ":\n- b\n+ c\nIf")] {
            let report = objection("a\nb", offered, Update::Additions).unwrap();
            assert!(report.contains("BREAK") && report.contains(lines));
            assert_eq!(objection("a\nb", offered, Update::Breaks), None);
        }
    }
}
