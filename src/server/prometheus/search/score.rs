//! How well a name or value matches what was typed, from 0 to 1.

use std::borrow::Cow;

use crate::{Result, TextFilter};

const MAX_TERMS: usize = 32;
const MAX_TERM_CHARS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Algorithm {
    /// The text holds the term, or with a threshold above 0 resembles it.
    JaroWinkler,
    /// The text holds the term's characters in order.
    Subsequence,
}

pub(super) struct Scorer {
    /// Each as typed and as it is compared.
    terms: Vec<(String, String)>,
    algorithm: Algorithm,
    threshold: f64,
    case_sensitive: bool,
}

impl Scorer {
    pub fn new<'a>(
        terms: impl Iterator<Item = &'a str>,
        algorithm: Algorithm,
        threshold: f64,
        case_sensitive: bool,
    ) -> Result<Self, String> {
        let terms: Vec<_> = terms.filter(|term| !term.is_empty()).collect();
        if terms.len() > MAX_TERMS || terms.iter().any(|t| t.chars().count() > MAX_TERM_CHARS) {
            return Err(format!(
                "the limit is {MAX_TERMS} terms of {MAX_TERM_CHARS} characters"
            ));
        }
        let both = |term: &str| (term.to_owned(), fold(term, case_sensitive).into_owned());
        Ok(Self {
            terms: terms.into_iter().map(both).collect(),
            algorithm,
            threshold,
            case_sensitive,
        })
    }

    pub fn has_terms(&self) -> bool {
        !self.terms.is_empty()
    }

    /// Lets the index skip what cannot score, with its own fast searches.
    pub fn candidates(&self) -> Result<TextFilter> {
        let gap = match self.algorithm {
            _ if self.terms.is_empty() => return Ok(TextFilter::any()),
            Algorithm::JaroWinkler if self.threshold > 0.0 => return Ok(TextFilter::any()),
            Algorithm::JaroWinkler => "",
            Algorithm::Subsequence => ".*",
        };
        let quoted = |c: char| match c.is_ascii_punctuation() {
            true => format!("\\{c}"),
            false => c.to_string(),
        };
        let spelled = |(typed, _): &(String, _)| typed.chars().map(quoted).collect::<Vec<_>>();
        let terms: Vec<_> = self.terms.iter().map(|t| spelled(t).join(gap)).collect();
        let flags = if self.case_sensitive { "" } else { "(?i)" };
        TextFilter::regex(&format!("{flags}.*(?:{}).*", terms.join("|")))
    }

    /// The best score of any term, if one matches. A score under `to_beat` may be left out.
    pub fn score(&self, text: &str, to_beat: f64) -> Option<f64> {
        if self.terms.is_empty() {
            return Some(1.0);
        }
        let text = fold(text, self.case_sensitive);
        let scores =
            (self.terms.iter()).filter_map(|(_, term)| self.score_term(term, &text, to_beat));
        scores.max_by(f64::total_cmp)
    }

    fn score_term(&self, term: &str, text: &str, to_beat: f64) -> Option<f64> {
        let least = self.threshold.max(to_beat);
        let fuzzy = match (self.algorithm, text.find(term)) {
            (_, Some(0)) => return Some(1.0),
            (Algorithm::JaroWinkler, Some(at)) => {
                return Some(1.0 - 0.9 * at as f64 / (text.len() - term.len()) as f64);
            }
            (Algorithm::JaroWinkler, None) if self.threshold == 0.0 => return None,
            (Algorithm::JaroWinkler, None) if best_resemblance(term, text) < least => return None,
            (Algorithm::JaroWinkler, None) => strsim::jaro_winkler(term, text),
            (Algorithm::Subsequence, whole) => subsequence(term, text, whole.unwrap_or(0))?,
        };
        (fuzzy >= self.threshold).then_some(fuzzy)
    }
}

/// Letter by letter, as a regex folds: `İ` stays, since its lower case is two characters.
fn fold(text: &str, case_sensitive: bool) -> Cow<'_, str> {
    if case_sensitive || !text.chars().any(char::is_uppercase) {
        return text.into();
    }
    let lower = |c: char| {
        let mut lower = c.to_lowercase();
        lower.next().filter(|_| lower.len() == 0).unwrap_or(c)
    };
    text.chars().map(lower).collect()
}

/// At least the Jaro-Winkler similarity, and quicker to find: that of the same letters in the
/// best order.
fn best_resemblance(term: &str, text: &str) -> f64 {
    if !term.is_ascii() || !text.is_ascii() {
        return 1.0;
    }
    let mut unmatched = [0u16; 128];
    (term.bytes()).for_each(|letter| unmatched[usize::from(letter % 128)] += 1);
    let mut common = 0;
    for letter in text.bytes() {
        let left = &mut unmatched[usize::from(letter % 128)];
        common += u32::from(*left > 0);
        *left = left.saturating_sub(1);
    }
    let share = |of: &str| f64::from(common) / of.len().max(1) as f64;
    let jaro = (share(term) + share(text) + 1.0) / 3.0;
    let pairs = term.bytes().zip(text.bytes()).take(4);
    let prefix = pairs.take_while(|(a, b)| a == b).count();
    // A little more, for rounding.
    jaro + 0.1 * prefix as f64 * (1.0 - jaro) + 1e-9
}

/// Matches greedily from the byte `start`. Long runs raise the score, and unmatched text lowers it.
fn subsequence(term: &str, text: &str, start: usize) -> Option<f64> {
    let mut rest = &text[start..];
    let (mut squares, mut run, mut length) = (0_u32, 0, 0_u32);
    for wanted in term.chars() {
        let at = rest.find(wanted)?;
        run = if at == 0 { run + 1 } else { 1 };
        // A run of n adds up to n squared.
        squares += 2 * run - 1;
        length += 1;
        rest = &rest[at + wanted.len_utf8()..];
    }
    let skipped = text.len() - term.len() - rest.len();
    let penalty = (skipped as f64 + rest.len() as f64 / 2.0) / text.len() as f64;
    Some((f64::from(squares) - penalty) / f64::from(length * length))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn closer_text_scores_higher() {
        let scorer = Scorer::new(["req"].into_iter(), Algorithm::Subsequence, 0.0, true).unwrap();
        let texts = ["requests", "http_req", "re_q", "r_e_q"];
        let scores = texts.map(|text| scorer.score(text, 0.0).unwrap());
        assert!(scores.is_sorted_by(|a, b| a > b), "{scores:?}");
        assert!(scores[0] == 1.0 && scores[3] > 0.0);
        assert_eq!(scorer.score("qer", 0.0), None);
    }

    #[test]
    fn no_text_resembles_a_term_more_than_its_letters_allow() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut word = || String::from_iter((0..random.u8(1..12)).map(|_| random.char('a'..='d')));
        for (term, text) in (0..20_000).map(|_| (word(), word())) {
            let resemblance = strsim::jaro_winkler(&term, &text);
            assert!(
                resemblance <= best_resemblance(&term, &text),
                "{term} {text}"
            );
        }
        assert!(best_resemblance("http_reqeusts", "kafka_evictions_ratio_17") < 0.6);
    }

    #[test]
    fn the_candidates_hold_everything_that_scores() {
        let mut random = fastrand::Rng::with_seed(1);
        let alphabet: Vec<char> = "aAbB_.*\\|(<\n éÉİi".chars().collect();
        let mut word = |most: usize| -> String {
            (0..random.usize(1..=most))
                .map(|_| alphabet[random.usize(..alphabet.len())])
                .collect()
        };
        let mut hits = 0;
        for round in 0..400 {
            let algorithm = [Algorithm::JaroWinkler, Algorithm::Subsequence][round % 2];
            let terms = [word(3), word(2)];
            let scorer = Scorer::new(terms.iter().map(|t| &**t), algorithm, 0.0, round % 4 < 2);
            let scorer = scorer.unwrap();
            let filter = scorer.candidates().unwrap();
            for text in (0..30).map(|_| word(8)) {
                if let Some(score) = scorer.score(&text, 0.0) {
                    hits += 1;
                    assert!(score > 0.0 && score <= 1.0, "{terms:?} {text:?} {score}");
                    let passes = filter.pattern().matches(text.as_bytes());
                    assert!(passes, "{terms:?} {text:?}");
                }
            }
        }
        assert!(hits > 1000, "{hits}");
    }
}
