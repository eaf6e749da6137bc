//! Our reading of regexes against Go's own `regexp` package.

use std::fmt::Write;
use std::io::{Seek, Write as _};
use std::process::Command;

use fastrand::Rng;

use super::super::Pattern;
use super::{dialect, random};
use crate::error::ErrorKind;

struct Case {
    regex: String,
    /// The same regex, spelled around the faults of older Go releases.
    for_go: String,
    values: Vec<String>,
}

impl Case {
    fn new(regex: &str, values: Vec<String>) -> Self {
        Self {
            regex: regex.to_owned(),
            for_go: older_spelling(regex),
            values,
        }
    }
}

fn cases() -> Vec<Case> {
    let mut rng = Rng::with_seed(1);
    let mut cases = Vec::new();
    for (regex, matching, others) in dialect::ACCEPTED {
        let values = matching
            .iter()
            .chain(*others)
            .map(|&value| value.to_owned());
        cases.push(Case::new(regex, values.collect()));
    }
    cases.extend(
        dialect::REFUSED
            .iter()
            .map(|(regex, ..)| Case::new(regex, Vec::new())),
    );
    for _ in 0..20_000 {
        let mut case = random_case(&mut rng, random::regex);
        // Go 1.19 factors a letter out of alternatives without regard to its case flag, so that
        // `A.|(?i:a)b` misses "ab". An empty group in front keeps it from factoring.
        case.for_go = case.regex.replace('|', "|()");
        cases.push(case);
    }
    cases.extend((0..80_000).map(|_| random_case(&mut rng, random::syntax_soup)));
    cases
}

fn random_case(rng: &mut Rng, regex: fn(&mut Rng) -> String) -> Case {
    let regex = regex(rng);
    let mut values: Vec<String> = (0..12).map(|_| random::value(rng)).collect();
    values.extend((0..8).map(|_| random::value_like(rng, &regex)));
    values.extend((0..4).map(|_| rng.char('\0'..='\u{17f}').to_string()));
    Case::new(&regex, values)
}

/// Go learned `(?<name>` in 1.22. Where the text is syntax, the peer is given the older spelling.
fn older_spelling(regex: &str) -> String {
    let mut older = regex.to_owned();
    for (at, _) in regex.rmatch_indices("(?<") {
        let probe = Pattern::anchored(&format!("{}(?=", &regex[..at]));
        if probe
            .is_err_and(|error| error.offset() == at && error.message().starts_with("look-around"))
        {
            older.insert(at + 2, 'P');
        }
    }
    older
}

fn go_answers(cases: &[Case]) -> String {
    let mut lines = String::new();
    for case in cases {
        for text in std::iter::once(&case.for_go).chain(&case.values) {
            text.bytes()
                .for_each(|byte| write!(lines, "{byte:02x}").unwrap());
            lines.push(',');
        }
        lines.push('\n');
    }
    let mut input = tempfile::tempfile().unwrap();
    input.write_all(lines.as_bytes()).unwrap();
    input.rewind().unwrap();
    let program = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/go_regexp/main.go");
    let output = Command::new("go")
        .args(["run", program])
        .stdin(input)
        .output()
        .expect("running go");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// In the peer's format, or `None` past one of our own limits.
fn our_answer(case: &Case) -> Option<String> {
    let patterns = Pattern::anchored(&case.regex)
        .and_then(|whole| Ok((whole, Pattern::unanchored(&case.regex)?)));
    let (whole, part) = match patterns {
        Ok(patterns) => patterns,
        Err(error) => return (error.kind() == ErrorKind::InvalidInput).then(|| "error".to_owned()),
    };
    let digit = |value: &String| {
        let [whole, part] =
            [&whole, &part].map(|pattern| u8::from(pattern.matches(value.as_bytes())));
        char::from(b'0' + whole + 2 * part)
    };
    Some(case.values.iter().map(digit).collect())
}

#[test]
#[ignore = "needs the Go toolchain"]
fn go_accepts_and_matches_the_same() {
    let cases = cases();
    let answers = go_answers(&cases);
    assert_eq!(answers.lines().count(), cases.len());
    let (mut differences, mut over_limit) = (Vec::new(), 0);
    for (case, theirs) in cases.iter().zip(answers.lines()) {
        match our_answer(case) {
            None => over_limit += 1,
            Some(ours) if ours == theirs => {}
            Some(ours) => {
                let first = ours.bytes().zip(theirs.bytes()).position(|(a, b)| a != b);
                let value = first.and_then(|at| case.values.get(at));
                differences.push(format!(
                    "{} on {value:?}: ours {ours}, Go's {theirs}",
                    case.regex
                ));
            }
        }
    }
    let shown = differences[..differences.len().min(20)].join("\n");
    assert!(
        differences.is_empty(),
        "{} differ:\n{shown}",
        differences.len()
    );
    assert!(
        over_limit < cases.len() / 100,
        "{over_limit} were not compared"
    );
}
