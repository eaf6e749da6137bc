//! Seeded statements about a set of series.

use fastrand::Rng;

/// A Monday, in Unix seconds. InfluxDB tells times apart only by the week, starting on Mondays.
pub const FIRST_WEEK: u64 = 1_704_067_200;
pub const WEEK: u64 = 604_800;
pub const WEEKS: u64 = 4;

/// A measurement and its tags.
pub struct Series(String, Vec<(String, String)>);

/// Splits at each `delimiter` that no backslash precedes.
pub fn split_unescaped(text: &str, delimiter: char) -> impl Iterator<Item = &str> {
    let mut previous = ' ';
    text.split(move |c| std::mem::replace(&mut previous, c) != '\\' && c == delimiter)
}

impl Series {
    pub fn from_key(key: &str) -> Self {
        let plain = |text: &str| {
            text.replace(r"\ ", " ")
                .replace(r"\,", ",")
                .replace(r"\=", "=")
        };
        let mut parts = split_unescaped(key, ',');
        let name = plain(parts.next().expect("a name"));
        let tag = |part| {
            let mut halves = split_unescaped(part, '=').map(plain);
            (
                halves.next().expect("a key"),
                halves.next().expect("a value"),
            )
        };
        Self(name, parts.map(tag).collect())
    }
}

pub struct Statements<'a> {
    pub random: Rng,
    series: &'a [Series],
    /// Most clauses of one statement are about this series, so that most answers have rows.
    subject: &'a Series,
    /// What follows a key in a condition.
    cast: &'static str,
}

fn quoted(quote: char, text: &str) -> String {
    let text = text
        .replace('\\', r"\\")
        .replace(quote, &format!("\\{quote}"));
    format!("{quote}{text}{quote}")
}

impl<'a> Statements<'a> {
    pub fn new(seed: u64, series: &'a [Series]) -> Self {
        Self {
            random: Rng::with_seed(seed),
            series,
            subject: &series[0],
            cast: "",
        }
    }

    /// A `SHOW`, of none of the kinds where InfluxDB contradicts its own `SHOW SERIES`.
    pub fn show(&mut self) -> String {
        self.subject = self.any_series();
        let exact = self.pick(&["", "EXACT "]);
        let one_source = self.maybe(2, |s| format!(" FROM {}", s.source()));
        let from = match one_source.is_empty() {
            true => String::new(),
            false => one_source.clone() + &self.maybe(3, |s| format!(", {}", s.source())),
        };
        let limit = self.maybe(3, |s| format!(" LIMIT {}", s.random.u8(..6)));
        let page = limit.clone() + &self.maybe(5, |s| format!(" OFFSET {}", s.random.u8(..3)));
        let condition = self.random.bool().then(|| self.condition(2));
        let tags = (condition.as_ref()).map_or(String::new(), |tags| format!(" WHERE {tags}"));
        let time = format!(" WHERE {}", self.time());
        let time = time + &condition.map_or(String::new(), |tags| format!(" AND ({tags})"));
        let either = self.pick(&[&tags, &tags, &time]);
        match self.random.u8(..12) {
            0 | 1 => {
                let with = one_source.replacen("FROM", "WITH MEASUREMENT =~", 1);
                format!("SHOW MEASUREMENTS{with}{tags}{page}")
            }
            2 | 3 => format!("SHOW SERIES{from}{tags}{page}"),
            // It would skip the offset in each shard.
            4 => format!("SHOW SERIES{from}{time}{limit}"),
            5 => format!("SHOW TAG KEYS{from}{either}{page}"),
            6 | 7 => format!("SHOW TAG VALUES{from}{}{either}{page}", self.with_key()),
            // It would count a series once for each source that names it.
            8 => format!("SHOW SERIES EXACT CARDINALITY{one_source}{tags}{page}"),
            9 => format!("SHOW MEASUREMENT EXACT CARDINALITY{from}{tags}{page}"),
            10 => format!("SHOW TAG KEY {exact}CARDINALITY{from}{tags}{page}"),
            // It would fail every test of a tag that a series lacks.
            _ => {
                let keys = self.with_key();
                let tags = self.maybe(2, |s| format!(" WHERE {}", s.equality()));
                format!("SHOW TAG VALUES {exact}CARDINALITY{from}{keys}{tags}{page}")
            }
        }
    }

    pub fn drop(&mut self) -> String {
        // Only InfluxDB can tell a tag that a measurement lacks from a field.
        self.cast = "::tag";
        self.subject = self.any_series();
        let (name, equal) = (quoted('"', &self.subject.0), self.equality());
        match self.random.u8(..8) {
            0 => format!("DROP MEASUREMENT {name}"),
            1 | 2 => format!("DROP SERIES WHERE {equal} AND {}", self.condition(0)),
            3 => format!("DROP SERIES FROM {} WHERE {equal}", self.source()),
            _ => format!("DROP SERIES FROM {name} WHERE {}", self.condition(1)),
        }
    }

    fn pick<'t>(&mut self, choices: &[&'t str]) -> &'t str {
        choices[self.random.usize(..choices.len())]
    }

    fn maybe(&mut self, one_in: u8, make: impl FnOnce(&mut Self) -> String) -> String {
        match self.random.u8(..one_in) {
            0 => make(self),
            _ => String::new(),
        }
    }

    fn any_series(&mut self) -> &'a Series {
        &self.series[self.random.usize(..self.series.len())]
    }

    fn some_series(&mut self) -> &'a Series {
        match self.random.u8(..5) {
            0 => self.any_series(),
            _ => self.subject,
        }
    }

    fn tag(&mut self) -> (&'a str, &'a str) {
        let tags = &self.some_series().1;
        (self.random.choice(tags)).map_or(("absent", "x"), |(key, value)| (key, value))
    }

    fn regex(&mut self, text: &str) -> String {
        let safe = |c: char| if c.is_alphanumeric() { c } else { '.' };
        let text: Vec<char> = text.chars().map(safe).collect();
        let (head, tail) = text.split_at(self.random.usize(..text.len()));
        let (head, tail) = (String::from_iter(head), String::from_iter(tail));
        match self.random.u8(..8) {
            0 => format!("/^{head}/"),
            1 => format!("/{tail}$/"),
            2 => format!("/^({head}{tail}|{tail})$/"),
            3 => format!("/(?i){}/", tail.to_ascii_uppercase()),
            4 => format!("/^{head}{tail}$|^$/"),
            5 => self
                .pick(&["/.*/", "/.+/", r"/\d/", r"/\//", r"/[ ,=]/"])
                .into(),
            _ => format!("/{tail}/"),
        }
    }

    fn source(&mut self) -> String {
        let name = &self.some_series().0;
        match self.random.bool() {
            true => self.regex(name),
            false => quoted('"', name),
        }
    }

    fn equality(&mut self) -> String {
        let (key, value) = self.tag();
        format!("{} = {}", quoted('"', key), quoted('\'', value))
    }

    fn with_key(&mut self) -> String {
        let (key, other) = (self.tag().0, quoted('"', self.tag().0));
        match self.random.u8(..4) {
            0 => format!(" WITH KEY IN ({}, {other})", quoted('"', key)),
            1 => format!(
                " WITH KEY {} {}",
                self.pick(&["=~", "=~", "!~"]),
                self.regex(key)
            ),
            _ => format!(" WITH KEY {} {other}", self.pick(&["=", "=", "=", "!="])),
        }
    }

    fn condition(&mut self, depth: u8) -> String {
        if depth > 0 && self.random.bool() {
            let (left, right) = (self.condition(depth - 1), self.condition(depth - 1));
            let joined = format!("{left} {} {right}", self.pick(&["AND", "OR"]));
            return if self.random.bool() {
                format!("({joined})")
            } else {
                joined
            };
        }
        let (key, value) = self.tag();
        let test = match self.random.u8(..8) {
            0 => format!("{} ''", self.pick(&["=", "!="])),
            1..=3 => format!("{} {}", self.pick(&["=~", "=~", "!~"]), self.regex(value)),
            _ => format!(
                "{} {}",
                self.pick(&["=", "=", "!=", "<>"]),
                quoted('\'', value)
            ),
        };
        format!("{}{} {test}", quoted('"', key), self.cast)
    }

    fn time(&mut self) -> String {
        let monday = FIRST_WEEK + WEEK * self.random.u64(..WEEKS);
        match self.random.u8(..3) {
            0 => format!("time >= {monday}s"),
            1 => format!("time < {monday}s + 1w"),
            _ => format!("time >= {monday}s AND time < {monday}s + 2w"),
        }
    }
}
