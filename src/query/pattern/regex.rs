//! A regex with what analysis found out about it. Each way of testing values is built on first use.

use std::sync::{Arc, OnceLock};

use regex_automata::meta;
use smol_str::SmolStr;

use super::fold::test_folded;
use super::glob::Glob;
use super::lookup::Lookup;
use super::outline::{Outline, Proof, RUN};
use super::parse::{MAX_SIZE, parse, too_large};
use super::prefilter::{Prefilter, needles};
use super::{PatternError, engine};

/// The most values or prefixes to multiply out; `[0-9][0-9]` fits.
const MAX_LOOKUP_PRODUCT: usize = 128;
/// The most globs to multiply out when each has to be tested.
const MAX_GLOB_PRODUCT: usize = 8;
/// The most globs that are tested in turn. Past it the engine is quicker.
const MAX_TESTED_GLOBS: usize = 32;
/// Roughly what the engine takes for one character or class range.
const BYTES_PER_SIZE: usize = 32;

#[derive(Debug)]
pub(super) struct Regex {
    pub source: SmolStr,
    pub anchored: bool,
    pub lookup: Lookup,
    pub footprint: usize,
    outline: Outline,
    globs: OnceLock<Vec<Glob>>,
    prefilter: OnceLock<Option<Prefilter>>,
    engine: OnceLock<Arc<meta::Regex>>,
}

impl Regex {
    pub fn new(source: &str, anchored: bool) -> Result<Self, PatternError> {
        let tree = parse(source, anchored)?;
        let mut outline = Outline::new(&tree, anchored, MAX_LOOKUP_PRODUCT);
        let mut lookup = Lookup::new(&outline);
        let mut footprint = outline.work + BYTES_PER_SIZE * tree.class_work;
        if lookup.cost().is_none() {
            if outline.globs.len() > MAX_TESTED_GLOBS {
                outline = Outline::new(&tree, anchored, MAX_GLOB_PRODUCT);
                lookup = Lookup::new(&outline);
            }
            // The engine may be needed, and compiling it later must not fail.
            let size = tree.root.size();
            if size > MAX_SIZE {
                return Err(too_large(0));
            }
            footprint += BYTES_PER_SIZE * size;
        }
        Ok(Self {
            source: SmolStr::new(source),
            anchored,
            lookup,
            footprint,
            outline,
            globs: OnceLock::new(),
            prefilter: OnceLock::new(),
            engine: OnceLock::new(),
        })
    }

    #[inline]
    pub fn matches(&self, value: &[u8]) -> bool {
        self.lookup
            .decide(value)
            .unwrap_or_else(|| self.test(value))
    }

    fn test(&self, value: &[u8]) -> bool {
        if self.tests_globs() {
            if !self.fits_a_glob(value) {
                return false;
            }
            match self.outline.proof {
                Proof::Always => return true,
                Proof::WithoutNewline if !value.contains(&b'\n') => return true,
                _ => {}
            }
        }
        self.engine
            .get_or_init(|| engine::compiled(&self.source, self.anchored))
            .is_match(value)
    }

    fn tests_globs(&self) -> bool {
        self.outline.globs.len() <= MAX_TESTED_GLOBS
    }

    fn fits_a_glob(&self, value: &[u8]) -> bool {
        let globs = self
            .globs
            .get_or_init(|| self.outline.globs.iter().map(Glob::new).collect());
        let fits = |value: &[u8]| globs.iter().any(|glob| glob.matches(value));
        if self.outline.fold {
            test_folded(value, fits)
        } else {
            fits(value)
        }
    }

    /// Every plan asks this, so it builds nothing unless the outline leaves it open.
    pub fn matches_empty(&self) -> bool {
        self.lookup.decide(b"").unwrap_or_else(|| {
            let fits = self
                .outline
                .globs
                .iter()
                .any(|glob| matches!(glob, [] | [RUN]));
            fits && (self.outline.proof != Proof::Never || self.test(b""))
        })
    }

    #[cfg(test)]
    pub fn has_compiled(&self) -> bool {
        self.engine.get().is_some()
    }

    pub fn has_prefilter(&self) -> bool {
        self.prefilter().is_some()
    }

    #[inline]
    pub fn prefilter(&self) -> Option<&Prefilter> {
        let build =
            || needles(&self.outline).map(|texts| Prefilter::new(&texts, self.outline.fold));
        self.prefilter.get_or_init(build).as_ref()
    }

    pub fn test_cost(&self) -> u32 {
        const ENGINE: u32 = 80;
        const FOLDING: u32 = 20;
        self.lookup.cost().unwrap_or_else(|| {
            if !self.tests_globs() {
                return ENGINE;
            }
            let globs: u32 = self.outline.globs.iter().map(Glob::cost).sum();
            let folding = if self.outline.fold { FOLDING } else { 0 };
            globs
                + folding
                + if self.outline.proof == Proof::Never {
                    ENGINE
                } else {
                    0
                }
        })
    }
}
