//! The model in the plainest way: a list of definitions, scanned.

use std::collections::{BTreeMap, BTreeSet};

use regex_automata::meta::Regex;

use super::super::{Definition, MetricId};

#[derive(Default)]
pub struct Naive {
    pub definitions: BTreeMap<MetricId, Definition>,
    /// Each record's expressions, and its one meta tag.
    pub records: BTreeMap<Vec<String>, String>,
}

fn expand_braces(glob: &str) -> Vec<String> {
    let group = |(close, _)| Some((glob[..close].rfind('{')?, close));
    let Some((open, close)) = glob.match_indices('}').find_map(group) else {
        return vec![glob.into()];
    };
    let whole = |choice| [&glob[..open], choice, &glob[close + 1..]].concat();
    let choices = glob[open + 1..close].split(',').map(whole);
    choices.flat_map(|glob| expand_braces(&glob)).collect()
}

fn fits(glob: &[char], text: &[char]) -> bool {
    let skip = 2 + usize::from(matches!(glob, [_, '!' | '^', ..]));
    let close = (skip..glob.len()).find(|&at| glob[at] == ']');
    match (glob, text, close) {
        ([], ..) => text.is_empty(),
        (['*', rest @ ..], ..) => (0..=text.len()).any(|at| fits(rest, &text[at..])),
        (_, [], _) => false,
        (['[', ..], [first, text @ ..], Some(close)) => {
            let (mut set, mut is_in) = (&glob[skip - 1..close], false);
            while !set.is_empty() {
                let len = if matches!(set, [_, '-', _, ..]) { 3 } else { 1 };
                is_in |= (set[0]..=set[len - 1]).contains(first);
                set = &set[len..];
            }
            is_in == (skip == 2) && fits(&glob[close + 1..], text)
        }
        ([own, glob @ ..], [first, text @ ..], _) => {
            (own == first || *own == '?') && fits(glob, text)
        }
    }
}

fn path_fits(pieces: &[&str], segments: &[&str]) -> bool {
    let chars = |text: &str| Vec::from_iter(text.chars());
    match (pieces, segments) {
        (["**"], _) => !segments.is_empty(),
        (["**", rest @ ..], _) => (0..=segments.len()).any(|at| path_fits(rest, &segments[at..])),
        ([piece, pieces @ ..], [segment, segments @ ..]) => {
            (expand_braces(piece).iter()).any(|glob| fits(&chars(glob), &chars(segment)))
                && path_fits(pieces, segments)
        }
        _ => pieces.is_empty() && segments.is_empty(),
    }
}

/// The paths on the way to an untagged definition that `glob` matches.
pub fn matching_paths(definition: &Definition, glob: &str) -> Vec<String> {
    let pieces = Vec::from_iter(glob.split('.'));
    let segments = Vec::from_iter(definition.name.split('.'));
    let depths = (1..=segments.len()).filter(|_| definition.tags.is_empty());
    let paths = depths.map(|depth| &segments[..depth]);
    (paths
        .filter(|path| path_fits(&pieces, path))
        .map(|path| path.join(".")))
    .collect()
}

type Tags = Vec<(String, String)>;

fn pair(tag: &str) -> (String, String) {
    let (key, value) = tag.split_once('=').unwrap();
    (key.into(), value.into())
}

pub fn own_tags(definition: &Definition) -> Tags {
    let name = format!("name={}", definition.name.trim_start_matches('~'));
    definition
        .tags
        .iter()
        .chain([&name])
        .map(|tag| pair(tag))
        .collect()
}

/// Compiles an expression into a test of tags.
fn test_of(expression: &str) -> impl Fn(&Tags) -> bool {
    let (left, right) = expression.split_once('=').unwrap();
    let key = left.trim_end_matches(['!', '^']);
    let regex = right
        .strip_prefix('~')
        .map(|regex| match regex.starts_with('^') {
            true => Regex::new(regex).unwrap(),
            false => Regex::new(&format!("^(?:{regex})")).unwrap(),
        });
    move |tags| {
        let passes = |value: &str| {
            left.ends_with('!')
                != match &regex {
                    Some(regex) => regex.is_match(value),
                    None if left.ends_with('^') => value.starts_with(right),
                    None => value == right,
                }
        };
        let mut values = tags.iter().filter(|tag| tag.0 == key).map(|tag| &tag.1);
        match key {
            "__tag" => tags.iter().any(|tag| passes(&tag.0)),
            _ if passes("") => values.all(|value| passes(value)),
            _ => values.any(|value| passes(value)),
        }
    }
}

fn all_of(expressions: &[String]) -> impl Fn(&Tags) -> bool {
    let tests = Vec::from_iter(expressions.iter().map(|expression| test_of(expression)));
    move |tags| tests.iter().all(|test| test(tags))
}

impl Naive {
    pub fn add(&mut self, new: Definition) {
        let known = self.definitions.entry(new.id).or_insert(new.clone());
        known.last_update = known.last_update.max(new.last_update);
        known.partition = new.partition;
    }

    pub fn remove(&mut self, goes: impl Fn(&Definition) -> bool) -> Vec<MetricId> {
        let removed = self.definitions.extract_if(.., |_, each| goes(each));
        removed.map(|(id, _)| id).collect()
    }

    /// Marked as by [`super::find`].
    pub fn find(&self, glob: &str, from: i64) -> Vec<String> {
        let mut nodes = BTreeMap::<String, BTreeSet<char>>::new();
        for definition in self.definitions.values() {
            for path in matching_paths(definition, glob) {
                let is_leaf = path == definition.name;
                if !is_leaf || definition.last_update.0 >= from {
                    (nodes.entry(path).or_default()).insert(if is_leaf { '!' } else { '/' });
                }
            }
        }
        let marked = |(path, marks): (String, _)| path + &String::from_iter(marks);
        nodes.into_iter().map(marked).collect()
    }

    /// The matching definitions, each with the tags that a query sees.
    pub fn select(&self, expressions: &[String], with_meta: bool) -> Vec<(&Definition, Tags)> {
        let records = self.records.iter().filter(|_| with_meta);
        let records = Vec::from_iter(records.map(|(own, tag)| (all_of(own), pair(tag))));
        let tagged = self.definitions.values().map(|definition| {
            let own = own_tags(definition);
            let gained = (records.iter())
                .filter(|(holds, tag)| holds(&own) && own.iter().all(|other| other.0 != tag.0));
            let all: BTreeSet<_> = gained.map(|(_, tag)| tag).chain(&own).cloned().collect();
            (definition, Vec::from_iter(all))
        });
        let holds = all_of(expressions);
        tagged.filter(|(_, tags)| holds(tags)).collect()
    }
}
