//! Seeded regexes and values, over an alphabet small enough that they often match.

use fastrand::Rng;

fn pick(rng: &mut Rng, choices: &[&'static str]) -> &'static str {
    choices[rng.usize(..choices.len())]
}

fn pick_word(rng: &mut Rng, words: &'static str) -> &'static str {
    pick(rng, &words.split_ascii_whitespace().collect::<Vec<_>>())
}

pub fn value(rng: &mut Rng) -> String {
    const COMMON: [&str; 6] = ["a", "b", "ab", "k", "s", "-"];
    const RARE: [&str; 17] = [
        "A", "B", "K", "S", "\u{212a}", "ſ", "é", "É", "\n", "\r", "1", "2", ".", " ", "😀",
        "abks-1", "ABKS",
    ];
    let piece = |rng: &mut Rng| match rng.u8(..3) {
        0 => pick(rng, &RARE),
        _ => pick(rng, &COMMON),
    };
    let pieces = if rng.u8(..50) == 0 {
        100
    } else {
        rng.usize(..6)
    };
    (0..pieces).map(|_| piece(rng)).collect()
}

/// A valid regex, leaning to the shapes that have fast paths.
pub fn regex(rng: &mut Rng) -> String {
    let flags = pick(rng, &["", "", "", "(?i)", "(?i)", "^", "(?i)^", "(?-s)"]);
    format!(
        "{flags}{}{}",
        alternation(rng, 2),
        pick(rng, &["", "", "", "", "$", r"\Qa"])
    )
}

fn alternation(rng: &mut Rng, depth: u32) -> String {
    let branches = [1, 1, 1, 2, 2, 4][rng.usize(..6)];
    let mut branch = || {
        (0..rng.usize(..5))
            .map(|_| item(rng, depth))
            .collect::<String>()
    };
    (0..branches)
        .map(|_| branch())
        .collect::<Vec<_>>()
        .join("|")
}

fn item(rng: &mut Rng, depth: u32) -> String {
    let atom = match rng.u8(..20) {
        0..9 => pick_word(
            rng,
            r"a b ab k s - a b ab abks \-1 A K é É ſ \x{212a} \n \. 1",
        )
        .to_owned(),
        9..13 => return pick_word(rng, ".* .* .* .+ .*? . .? .{2,}").to_owned(),
        13 => pick_word(
            rng,
            r"[ab] [a-z] [^a] \d \w \W \s [kS] [12] [^\x00-\x{10ffff}] [éa]",
        )
        .to_owned(),
        14 => pick_word(rng, r"^ $ \b \B \A \z (?m:^) (?m:$) (?s:.) (?-s:.)").to_owned(),
        _ if depth == 0 => "a".to_owned(),
        _ => {
            let open = pick_word(rng, "( ( ( (?: (?i: (?-i: (?s: (?-s:");
            format!("{open}{})", alternation(rng, depth - 1))
        }
    };
    match rng.u8(..6) {
        0 => atom + pick_word(rng, "? ? * + {2} {0} {0,2} {1,3} {2,} ??"),
        _ => atom,
    }
}

/// Pieces of syntax in any order, valid or not.
pub fn syntax_soup(rng: &mut Rng) -> String {
    const TOKENS: &str = r"
        a b k s é 1 0 7 8 , - - ^ $ . : < > _ & ~ | * + ? ( ( ) ) ) [ [ [^ ] ] ] { } \ \
        (?: (?i) (?i) (?-i) (?s) (?m) (?U) (?i-s: (?- (?) (? (?P< (?P<n> (?<n> (?P= (?= (?x) i P
        {2} {0} {1,} {1,2} {2,1} {,2} {01} {40} {1000} {1001} {99999999999} \Q \E \A \z \Z \b \B \C
        \d \D \s \S \w \W \n \v \e \_ \- \] \x \x4 \x41 \x{ \x{e9} \x{110000} \0 \1 \14 \141 \u0041
        \p \pL \PL \p{Lu} \p{^Ll} \P{^Latin} \p{Greek} \p{greek} \p{Any} \P{Any} \pC \p{Cs} \p{Zl}
        [:alpha:] [:^upper:] [:space:] [:punct:] [:foo:] [: :] a-z A-Z \x{d7ff} \x{e000}";
    (0..rng.usize(1..7))
        .map(|_| pick_word(rng, TOKENS))
        .collect()
}

/// Text made of the characters of `regex`, which it is likelier to match than any other.
pub fn value_like(rng: &mut Rng, regex: &str) -> String {
    let keep = rng.u8(1..=4);
    regex.chars().filter(|_| rng.u8(..4) < keep).collect()
}
