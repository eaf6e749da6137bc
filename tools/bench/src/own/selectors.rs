//! A file of queries, one a line: a selector, or `count`, `first`, `label_names` or `label_values`
//! of one.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use labeldex::Selector;

use crate::report::printable;
use crate::system::Filter;
use crate::workload::NAME_LABEL;
use crate::workload::query::{Matcher, Operator, Query, Want};

/// The file's distinct queries as written. Every bad line is named.
pub fn read(path: &Path) -> Result<Vec<String>> {
    let file = path.display();
    let (mut lines, mut faults) = (Vec::new(), Vec::new());
    for (number, line) in super::read_lines(path)? {
        match parse(&line).and_then(|query| Filter::new(&query).map(drop)) {
            Ok(()) if lines.contains(&line) => {}
            Ok(()) => lines.push(line),
            Err(fault) => faults.push(printable(&format!("{file}:{number}: {fault:#}"))),
        }
    }
    ensure!(faults.is_empty(), "bad queries:\n{}", faults.join("\n"));
    ensure!(!lines.is_empty(), "{file} has no queries");
    Ok(lines)
}

pub fn parse(line: &str) -> Result<Query> {
    let call = (line.strip_suffix(')')).and_then(|rest| rest.split_once('('));
    let (selector, want) = match call.map(|(function, inside)| (function.trim_end(), inside)) {
        Some(("count", inside)) => (inside, Want::Count),
        Some(("label_names", inside)) => (inside, Want::LabelNames),
        Some(("label_values", inside)) => {
            let usage = "expected label_values(SELECTOR, LABEL)";
            let (selector, label) = inside.rsplit_once(',').context(usage)?;
            let label = label.trim().trim_matches('"');
            ensure!(!label.is_empty() && !label.ends_with('}'), usage);
            (selector, Want::LabelValues(label.to_owned()))
        }
        Some(("first", inside)) => {
            let usage = "expected first(SELECTOR, N), with N above zero";
            let (selector, limit) = inside.rsplit_once(',').context(usage)?;
            let limit = limit.trim().parse().ok().filter(|limit| *limit > 0);
            (selector, Want::First(limit.context(usage)?))
        }
        _ => (line, Want::Ids),
    };
    let Some(matchers) = matchers_of(&selector.parse::<Selector>()?.to_string()) else {
        bail!("only one selector can be put to every system: leave out `or`");
    };
    Ok(Query { matchers, want })
}

/// Splits a selector as the library prints it: `name{label="value","odd label"=~"value"}`.
fn matchers_of(printed: &str) -> Option<Vec<Matcher>> {
    let (name, mut rest) = printed.split_once('{').unwrap_or((printed, "}"));
    if name.contains([' ', '(']) {
        return None;
    }
    let named = (!name.is_empty()).then(|| Matcher::new(NAME_LABEL, Operator::Equal, name));
    let mut matchers = Vec::from_iter(named);
    while rest != "}" {
        let label = match rest.starts_with('"') {
            true => take_string(&mut rest)?,
            false => {
                let label;
                (label, rest) = rest.split_at(rest.find(['=', '!', '}'])?);
                label.to_owned()
            }
        };
        let symbol;
        (symbol, rest) = rest.split_at(rest.find('"')?);
        let operator = Operator::ALL.into_iter().find(|o| o.symbol() == symbol)?;
        matchers.push(Matcher::new(&label, operator, &take_string(&mut rest)?));
        rest = rest.strip_prefix(',').unwrap_or(rest);
    }
    Some(matchers)
}

/// The library's escapes are all JSON's too.
fn take_string(text: &mut &str) -> Option<String> {
    let mut strings = serde_json::Deserializer::from_str(text).into_iter();
    let string = strings.next()?.ok()?;
    *text = &text[strings.byte_offset()..];
    Some(string)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn queries_keep_their_meaning() {
        for (line, selector, want) in [
            ("up", r#"{__name__="up"}"#, Want::Ids),
            ("{}", "{}", Want::Ids),
            ("count{a='('}", r#"{__name__="count", a="("}"#, Want::Ids),
            (r#"count ({a!~`\d,"}`})"#, r#"{a!~"\\d,\"}"}"#, Want::Count),
            (
                "first({a='1',b!=''}, 7)",
                r#"{a="1", b!=""}"#,
                Want::First(7),
            ),
            (
                r#"label_names({"a.b", "c d"=~"é\n"})"#,
                r#"{__name__="a.b", "c d"=~"é\n"}"#,
                Want::LabelNames,
            ),
            (
                "label_values({a='1'}, pod)",
                r#"{a="1"}"#,
                Want::LabelValues("pod".into()),
            ),
        ] {
            let query = parse(line).unwrap();
            assert_eq!((&*query.to_string(), query.want), (selector, want));
        }
        for line in [
            "a or b",
            "a or {b='1'}",
            "{a='1'} or b",
            "{a='1'} or {b='2'}",
            "{a='1'} and (b or c)",
            "first(up, 0)",
            "label_values({a='1',b='2'})",
            "{a=}",
        ] {
            assert!(parse(line).is_err(), "{line}");
        }
    }

    #[test]
    fn files_are_read_as_people_save_them() -> Result<()> {
        let file = tempfile::NamedTempFile::new()?;
        let text = "# mine\r\n  up \r\n\r\nup\r{a='é'}";
        let marked = format!("\u{feff}{text}");
        for text in [text, &marked] {
            let wide = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
            let plain = text.as_bytes().to_vec();
            for bytes in [plain, wide(u16::to_le_bytes), wide(u16::to_be_bytes)] {
                fs::write(&file, bytes)?;
                assert_eq!(read(file.path())?, ["up", "{a='é'}"]);
            }
        }
        fs::write(&file, b"up\n{a='\xe9'}")?;
        let said = read(file.path()).unwrap_err().to_string();
        assert!(said.contains(":2: the line is neither UTF-8"), "{said}");
        fs::write(&file, "up\n{a=\n\n{b=~'('}\n")?;
        let said = read(file.path()).unwrap_err().to_string();
        for line in [2, 4] {
            let place = format!("{}:{line}: ", file.path().display());
            assert!(said.contains(&place), "{said}");
        }
        Ok(())
    }
}
