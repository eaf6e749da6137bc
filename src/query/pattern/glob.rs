//! Tests values against one glob of an outline.

use memchr::memmem::Finder;

use super::outline::{CHAR, RUN, split_text};

#[derive(Debug)]
pub(super) struct Glob {
    steps: Vec<Step>,
    ending: Ending,
}

#[derive(Debug)]
enum Step {
    Text(Box<[u8]>),
    Char,
    /// Any run, then this text.
    Seek(Box<Finder<'static>>),
}

#[derive(Debug)]
enum Ending {
    Here,
    /// Any run, then this text, which may be empty.
    Suffix(Box<[u8]>),
}

impl Glob {
    pub fn new(mut glob: &[u8]) -> Self {
        let mut steps = Vec::new();
        let ending = loop {
            let step;
            (step, glob) = match glob {
                [] => break Ending::Here,
                [CHAR, rest @ ..] => (Step::Char, rest),
                [RUN, rest @ ..] => match split_text(rest) {
                    (text, []) => break Ending::Suffix(text.into()),
                    (text, rest) => (Step::Seek(Box::new(Finder::new(text).into_owned())), rest),
                },
                _ => {
                    let (text, rest) = split_text(glob);
                    (Step::Text(text.into()), rest)
                }
            };
            steps.push(step);
        };
        Self { steps, ending }
    }

    /// Each seek takes the first place that fits. When what follows it fails, only the latest
    /// seek needs to move on: moving an earlier one could only leave less of the value.
    pub fn matches(&self, value: &[u8]) -> bool {
        let mut rest = match &self.ending {
            Ending::Suffix(suffix) if !suffix.is_empty() => match value.strip_suffix(&**suffix) {
                Some(rest) => rest,
                None => return false,
            },
            _ => value,
        };
        let mut position = 0;
        let mut retry = None;
        loop {
            let after = match self.steps.get(position) {
                Some(Step::Text(text)) => rest.strip_prefix(&**text),
                Some(Step::Char) => skip_char(rest),
                Some(Step::Seek(finder)) => {
                    let Some(found) = finder.find(rest) else {
                        return false;
                    };
                    retry = Some((position, &rest[found + 1..]));
                    Some(&rest[found + finder.needle().len()..])
                }
                None if rest.is_empty() || matches!(self.ending, Ending::Suffix(_)) => return true,
                None => None,
            };
            match after.map(|after| (position + 1, after)).or(retry) {
                Some(next) => (position, rest) = next,
                None => return false,
            }
        }
    }

    /// Rough nanoseconds for a value of a few dozen bytes.
    pub fn cost(glob: &[u8]) -> u32 {
        let last_run = glob.iter().rposition(|&byte| byte == RUN).unwrap_or(0);
        if glob[..last_run].contains(&RUN) {
            15
        } else {
            10
        }
    }
}

fn skip_char(text: &[u8]) -> Option<&[u8]> {
    text.get(text.first()?.leading_ones().max(1) as usize..)
}
