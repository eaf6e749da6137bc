//! Lists the library's items and cargo features.

use std::collections::HashSet;
use std::process::Command;

use public_api::tokens::Token;
use public_api::{Builder, PublicItem};

use crate::{ROOT, check};

/// The compiler's own markers, which come and go with its version, and those that no caller names.
const UNPROMISED_TRAITS: [&str; 6] = [
    "Freeze",
    "RefUnwindSafe",
    "StructuralPartialEq",
    "Unpin",
    "UnsafeUnpin",
    "UnwindSafe",
];

fn cargo(words: &str) -> Command {
    let mut command = Command::new(env!("CARGO"));
    command.current_dir(ROOT).args(words.split_whitespace());
    command
}

fn output_of(command: &mut Command) -> Vec<u8> {
    let output = command.output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed:\n{said}");
    output.stdout
}

/// Spells an item without the standard library's modules, which differ between its versions.
fn line_of(item: &PublicItem) -> String {
    let (mut line, mut is_standard) = (String::new(), false);
    let mut tokens = item.tokens().peekable();
    while let Some(token) = tokens.next() {
        let is_module = tokens.peek().is_some_and(|next| next.text() == "::");
        if is_module && matches!(token, Token::Identifier(_)) && !line.ends_with("::") {
            let name = token.text();
            is_standard |= matches!(name, "alloc" | "core" | "std");
            assert!(is_standard || name == "labeldex", "{name} leaks: {item}");
        }
        is_standard &= is_module;
        match is_standard {
            true => drop(tokens.next()),
            false => line += token.text(),
        }
    }
    line
}

/// Whatever can grow must say so, or a new variant or field would pass for an addition.
fn check_room_to_grow(lines: &[String]) {
    for line in lines {
        assert!(!line.starts_with("pub enum "), "exhaustive: {line}");
        // A tuple struct's line shows its fields, so it changes with them.
        if let Some(name) = line.strip_prefix("pub struct ")
            && !name.contains('(')
        {
            let field = format!("pub {}::", name.split('<').next().unwrap());
            let has_field = lines.iter().any(|line| line.starts_with(&field));
            assert!(!has_field, "exhaustive: {line}");
        }
    }
}

#[test]
fn promised_api() {
    // The variable that unlocks rustdoc's JSON would make cargo rebuild the usual folder.
    let target = format!("{ROOT}/target/promises");
    let mut rustdoc = cargo("rustdoc --locked --package labeldex --lib --no-default-features");
    rustdoc.env("RUSTC_BOOTSTRAP", "labeldex");
    rustdoc.args(["--target-dir", &target, "--"]);
    output_of(rustdoc.args(["-Zunstable-options", "--output-format=json"]));
    let api = Builder::from_rustdoc_json(format!("{target}/doc/labeldex.json"))
        .omit_blanket_impls(true)
        .build()
        .expect("a version of public-api that reads this toolchain's rustdoc");

    let is_trait_impl = |line: &str| line.starts_with("impl") && line.contains(" for ");
    let trait_impls = api.items().filter(|item| is_trait_impl(&item.to_string()));
    let trait_impls = HashSet::<_>::from_iter(trait_impls.map(PublicItem::id));
    let is_promise = |item: &&PublicItem| {
        let line = item.to_string();
        if line.starts_with("impl") {
            let is_unpromised = |name| line.contains(&format!("::{name} for "));
            return is_trait_impl(&line)
                && !line.contains(" !")
                && !UNPROMISED_TRAITS.into_iter().any(is_unpromised);
        }
        // A trait's methods go with its `impl` line.
        let is_in_trait = item.parent_id().is_some_and(|id| trait_impls.contains(&id));
        !is_in_trait || line.starts_with("pub type ")
    };
    let lines = Vec::from_iter(api.items().filter(is_promise).map(line_of));
    check_room_to_grow(&lines);
    check("api", lines);
}

#[test]
fn promised_features() {
    let metadata = output_of(&mut cargo("metadata --no-deps --format-version 1"));
    let metadata: serde_json::Value = serde_json::from_slice(&metadata).unwrap();
    let mut packages = metadata["packages"].as_array().unwrap().iter();
    let package = packages.find(|package| package["name"] == "labeldex");
    let features = package.unwrap()["features"].as_object().unwrap();
    let mut lines = Vec::new();
    for (name, enabled) in features {
        lines.push(name.clone());
        let enabled = enabled.as_array().unwrap().iter();
        let own =
            (enabled.filter_map(|other| other.as_str())).filter(|o| features.contains_key(*o));
        lines.extend(own.map(|other| format!("{name}: includes {other}")));
    }
    check("features", lines);
}
