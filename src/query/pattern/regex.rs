//! A regex with what analysis found out about it. Each way of testing values is built on first use.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

use regex_automata::meta;
use smol_str::SmolStr;

use super::fold::test_folded;
use super::glob::Glob;
use super::lookup::Lookup;
use super::outline::{Outline, Proof, RUN};
use super::parse::{MAX_SIZE, parse, too_large};
use super::prefilter::{Prefilter, needles};
use super::tree::Tree;
use super::{PatternError, engine, interpret, list};

/// The most values or prefixes to multiply out; `[0-9][0-9]` fits.
const MAX_LOOKUP_PRODUCT: usize = 128;
/// The most globs to multiply out when each has to be tested.
const MAX_GLOB_PRODUCT: usize = 8;
/// The most globs that are tested in turn. Past it the engine is quicker.
const MAX_TESTED_GLOBS: usize = 32;
/// Roughly what the engine takes for one character or class range.
const BYTES_PER_SIZE: usize = 32;
/// A regex is interpreted for about as long as compiling it takes, and is then compiled.
const INTERPRETER_FUEL: u32 = 4000;

pub(super) struct Regex {
    pub source: SmolStr,
    pub anchored: bool,
    pub lookup: Lookup,
    pub footprint: usize,
    /// Absent when the look-up decides every value.
    tester: Option<Box<Tester>>,
}

struct Tester {
    tree: Tree,
    outline: Outline,
    globs: OnceLock<Vec<Glob>>,
    prefilter: OnceLock<Option<Prefilter>>,
    fuel: AtomicU32,
    engine: OnceLock<Arc<meta::Regex>>,
}

impl Regex {
    pub fn new(source: &str, anchored: bool) -> Result<Self, PatternError> {
        let finish = |lookup, footprint, tester| Self {
            source: SmolStr::new(source),
            anchored,
            lookup,
            footprint,
            tester,
        };
        if let Some(values) = list::read(source, anchored) {
            return Ok(finish(Lookup::literals(values), 0, None));
        }
        let tree = parse(source, anchored)?;
        let mut outline = Outline::new(&tree, anchored, MAX_LOOKUP_PRODUCT);
        let mut lookup = Lookup::new(&outline);
        let footprint = outline.work + BYTES_PER_SIZE * tree.class_work;
        if lookup.cost().is_some() {
            return Ok(finish(lookup, footprint, None));
        }
        // The engine may be needed, and compiling it later must not fail.
        let size = tree.root.size();
        if size > MAX_SIZE {
            return Err(too_large(0));
        }
        if outline.globs.len() > MAX_TESTED_GLOBS {
            outline = Outline::new(&tree, anchored, MAX_GLOB_PRODUCT);
            lookup = Lookup::new(&outline);
        }
        let tester = Box::new(Tester {
            tree,
            outline,
            globs: OnceLock::new(),
            prefilter: OnceLock::new(),
            fuel: AtomicU32::new(INTERPRETER_FUEL),
            engine: OnceLock::new(),
        });
        Ok(finish(
            lookup,
            footprint + BYTES_PER_SIZE * size,
            Some(tester),
        ))
    }

    #[inline]
    pub fn matches(&self, value: &[u8]) -> bool {
        match &self.tester {
            Some(tester) => tester
                .by_globs(value)
                .unwrap_or_else(|| self.in_full(tester, value)),
            None => self.lookup.admits(value),
        }
    }

    /// Every plan asks this, so it builds nothing unless the outline leaves it open.
    pub fn matches_empty(&self) -> bool {
        let Some(tester) = &self.tester else {
            return self.lookup.admits(b"");
        };
        let fits = tester
            .outline
            .globs
            .iter()
            .any(|glob| matches!(glob, [] | [RUN]));
        fits && (tester.outline.proof != Proof::Never || self.in_full(tester, b""))
    }

    fn in_full(&self, tester: &Tester, value: &[u8]) -> bool {
        if let Some(engine) = tester.engine.get() {
            return engine.is_match(value);
        }
        // Threads that race here only put off compiling a little.
        let mut fuel = tester.fuel.load(Ordering::Relaxed);
        if let Some(answer) = interpret::matches(&tester.tree, self.anchored, value, &mut fuel) {
            tester.fuel.store(fuel, Ordering::Relaxed);
            return answer;
        }
        let compile = || engine::compiled(&self.source, &tester.tree, self.anchored);
        tester.engine.get_or_init(compile).is_match(value)
    }

    #[cfg(test)]
    pub fn has_compiled(&self) -> bool {
        self.tester
            .as_ref()
            .is_some_and(|tester| tester.engine.get().is_some())
    }

    #[inline]
    pub fn prefilter(&self) -> Option<&Prefilter> {
        let Tester {
            outline, prefilter, ..
        } = self.tester.as_deref()?;
        let build = || needles(outline).map(|texts| Prefilter::new(&texts, outline.fold));
        prefilter.get_or_init(build).as_ref()
    }

    pub fn needles(&self) -> Option<Vec<&[u8]>> {
        needles(&self.tester.as_deref()?.outline)
    }

    pub fn test_cost(&self) -> u32 {
        const ENGINE: u32 = 80;
        const FOLDING: u32 = 15;
        let Some(Tester { outline, .. }) = self.tester.as_deref() else {
            return self.lookup.cost().unwrap_or(ENGINE);
        };
        if outline.globs.len() > MAX_TESTED_GLOBS {
            return ENGINE;
        }
        let globs: u32 = outline.globs.iter().map(Glob::cost).sum();
        let folding = if outline.fold { FOLDING } else { 0 };
        globs
            + folding
            + if outline.proof == Proof::Never {
                ENGINE
            } else {
                0
            }
    }
}

impl Tester {
    /// Whether `value` matches, if the globs can tell.
    fn by_globs(&self, value: &[u8]) -> Option<bool> {
        let outline = &self.outline;
        if outline.globs.len() > MAX_TESTED_GLOBS {
            return None;
        }
        let globs = self
            .globs
            .get_or_init(|| outline.globs.iter().map(Glob::new).collect());
        let fits = |value: &[u8]| globs.iter().any(|glob| glob.matches(value));
        let fits = if outline.fold {
            test_folded(value, fits)
        } else {
            fits(value)
        };
        let is_certain = !fits
            || match outline.proof {
                Proof::Always => true,
                Proof::WithoutNewline => !value.contains(&b'\n'),
                Proof::Never => false,
            };
        is_certain.then_some(fits)
    }
}
