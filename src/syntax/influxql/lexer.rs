//! Splits a query into tokens, puts bound parameters in their places, and words syntax errors.

use std::borrow::Cow;
use std::collections::HashMap;

use super::literal;

/// The most bytes in a query, with its parameters written out.
const MAX_BYTES: usize = 8 << 20;

/// The words that must be quoted to serve as names, sorted.
#[rustfmt::skip]
pub(super) const KEYWORDS: &[&str] = &[
    "ALL", "ALTER", "ANALYZE", "AND", "ANY", "AS", "ASC", "BEGIN", "BY", "CARDINALITY",
    "CONTINUOUS", "CREATE", "DATABASE", "DATABASES", "DEFAULT", "DELETE", "DESC", "DESTINATIONS",
    "DIAGNOSTICS", "DISTINCT", "DROP", "DURATION", "END", "EVERY", "EXACT", "EXPLAIN", "FALSE",
    "FIELD", "FOR", "FROM", "GRANT", "GRANTS", "GROUP", "GROUPS", "IN", "INF", "INSERT", "INTO",
    "KEY", "KEYS", "KILL", "LIMIT", "MEASUREMENT", "MEASUREMENTS", "NAME", "OFFSET", "ON", "OR",
    "ORDER", "PASSWORD", "POLICIES", "POLICY", "PRIVILEGES", "QUERIES", "QUERY", "READ",
    "REPLICATION", "RESAMPLE", "RETENTION", "REVOKE", "SELECT", "SERIES", "SET", "SHARD", "SHARDS",
    "SHOW", "SLIMIT", "SOFFSET", "STATS", "SUBSCRIPTION", "SUBSCRIPTIONS", "TAG", "TO", "TRUE",
    "USER", "USERS", "VALUES", "WHERE", "WITH", "WRITE",
];

/// A symbol comes before any that is its prefix.
const SYMBOLS: &[&str] = &[
    "=~", "!~", "!=", "<>", "<=", ">=", "::", "=", "<", ">", "(", ")", ",", ";", ".", "+", "-",
    "*", "/", "%", "&", "|", "^",
];

/// A syntax error is its message.
pub(super) type Parsed<T> = Result<T, String>;

/// The value that a request binds to a `$name`.
#[derive(Clone, Debug)]
pub(crate) enum Parameter {
    Identifier(String),
    String(String),
    Regex(String),
    Duration(String),
    Integer(i64),
    Float(f64),
    Boolean(bool),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token<'a> {
    /// A keyword, in capitals, or a symbol.
    Fixed(&'static str),
    Identifier(Cow<'a, str>),
    String(Cow<'a, str>),
    Regex(Cow<'a, str>),
    Integer(i128),
    Float(f64),
    /// In nanoseconds.
    Duration(i64),
    Illegal,
    End,
}

/// Stands on one token.
pub(super) struct Lexer<'a> {
    text: &'a str,
    parameters: &'a HashMap<String, Parameter>,
    bound_bytes: usize,
    pub token: Token<'a>,
    /// Where the token starts and ends, and where the one before it ended.
    pub start: usize,
    end: usize,
    pub previous_end: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str, parameters: &'a HashMap<String, Parameter>) -> Parsed<Self> {
        let mut lexer = Self {
            text,
            parameters,
            bound_bytes: 0,
            token: Token::End,
            start: 0,
            end: 0,
            previous_end: 0,
        };
        lexer.check_size()?;
        lexer.advance()?;
        Ok(lexer)
    }

    fn check_size(&self) -> Parsed<()> {
        if self.text.len() + self.bound_bytes > MAX_BYTES {
            return Err(format!(
                "the query is longer than the limit of {MAX_BYTES} bytes"
            ));
        }
        Ok(())
    }

    /// Moves to the next token, and returns the one that it leaves.
    pub fn advance(&mut self) -> Parsed<Token<'a>> {
        self.previous_end = self.end;
        self.skip_blanks()?;
        let next = self.scan()?;
        Ok(std::mem::replace(&mut self.token, next))
    }

    /// The keyword or symbol that the token is, or else the empty string.
    pub fn fixed(&self) -> &'static str {
        match self.token {
            Token::Fixed(fixed) => fixed,
            _ => "",
        }
    }

    /// Passes the token if it is this keyword or symbol.
    pub fn accept(&mut self, fixed: &str) -> Parsed<bool> {
        let found = self.fixed() == fixed;
        if found {
            self.advance()?;
        }
        Ok(found)
    }

    pub fn expect(&mut self, fixed: &str) -> Parsed<()> {
        match self.accept(fixed)? {
            true => Ok(()),
            false => Err(self.expected(fixed)),
        }
    }

    pub fn identifier(&mut self) -> Parsed<Cow<'a, str>> {
        let Token::Identifier(name) = &mut self.token else {
            return Err(self.expected("identifier"));
        };
        let name = std::mem::take(name);
        self.advance()?;
        Ok(name)
    }

    /// Passes a regex, if one starts here. Only the grammar can tell its slash from a division.
    pub fn regex(&mut self) -> Parsed<Option<Cow<'a, str>>> {
        if self.fixed() == "/" {
            self.token = Token::Regex(self.rest_of_regex()?);
        }
        let Token::Regex(regex) = &mut self.token else {
            return Ok(None);
        };
        let regex = std::mem::take(regex);
        self.advance()?;
        Ok(Some(regex))
    }

    pub fn expected(&self, wanted: &str) -> String {
        const MAX_SHOWN: usize = 60;
        let written = &self.text[self.start..self.end];
        let found = match &self.token {
            Token::End => "EOF",
            Token::Fixed(fixed) => fixed,
            Token::Identifier(text) | Token::String(text) => text,
            _ => written,
        };
        let found = &found[..found.floor_char_boundary(MAX_SHOWN)];
        self.error(&format!("found {found}, expected {wanted}"))
    }

    pub fn error(&self, message: &str) -> String {
        self.error_at(self.start, message)
    }

    pub fn error_at(&self, offset: usize, message: &str) -> String {
        let before = &self.text[..offset];
        let line = before.matches('\n').count() + 1;
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        format!("{message} at line {line}, char {column}")
    }

    fn rest(&self) -> &'a str {
        &self.text[self.end..]
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !wanted(c)).unwrap_or(rest.len())];
        self.end += taken.len();
        taken
    }

    fn skip_blanks(&mut self) -> Parsed<()> {
        loop {
            self.take_while(|c| matches!(c, ' ' | '\t' | '\n' | '\r'));
            self.start = self.end;
            if self.rest().starts_with("--") {
                self.take_while(|c| !matches!(c, '\n' | '\r'));
            } else if let Some(comment) = self.rest().strip_prefix("/*") {
                let length = comment.find("*/");
                self.end += length.ok_or_else(|| self.error("unclosed comment"))? + "/**/".len();
            } else {
                return Ok(());
            }
        }
    }

    fn scan(&mut self) -> Parsed<Token<'a>> {
        let rest = self.rest();
        Ok(match rest.as_bytes() {
            [] => Token::End,
            [b'"', ..] => Token::Identifier(self.quoted('"')?),
            [b'\'', ..] => Token::String(self.quoted('\'')?),
            [b'$', ..] => self.parameter()?,
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => self.number()?,
            [b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] => {
                let word = self.take_while(is_word_char);
                let capitals = word.bytes().map(|byte| byte.to_ascii_uppercase());
                match KEYWORDS.binary_search_by(|keyword| keyword.bytes().cmp(capitals.clone())) {
                    Ok(at) => Token::Fixed(KEYWORDS[at]),
                    Err(_) => Token::Identifier(word.into()),
                }
            }
            _ => {
                let symbol = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol));
                self.end += symbol.map_or(rest.ceil_char_boundary(1), |symbol| symbol.len());
                symbol.map_or(Token::Illegal, |symbol| Token::Fixed(symbol))
            }
        })
    }

    fn quoted(&mut self, quote: char) -> Parsed<Cow<'a, str>> {
        let is_plain = |c| c != quote && c != '\\' && c != '\n';
        self.end += 1;
        let mut text = Cow::Borrowed(self.take_while(is_plain));
        loop {
            let unescaped = match self.rest().as_bytes() {
                [] | [b'\n', ..] => return Err(self.error("unclosed quote")),
                [b'\\', b'n', ..] => '\n',
                [b'\\', same @ (b'\\' | b'"' | b'\''), ..] => char::from(*same),
                [b'\\', ..] => {
                    return Err(self.error_at(self.end, r"bad escape (write a backslash as \\)"));
                }
                _ => {
                    self.end += 1;
                    return Ok(text);
                }
            };
            self.end += 2;
            text.to_mut().push(unescaped);
            text.to_mut().push_str(self.take_while(is_plain));
        }
    }

    /// A backslash escapes a slash and nothing else, not even another backslash.
    fn rest_of_regex(&mut self) -> Parsed<Cow<'a, str>> {
        let from = self.end;
        loop {
            let piece = self.take_while(|c| c != '/' && c != '\n');
            if !self.rest().starts_with('/') {
                return Err(self.error("unclosed regex"));
            }
            self.end += 1;
            if !piece.ends_with('\\') {
                let regex = &self.text[from..self.end - 1];
                return Ok(match regex.contains('/') {
                    true => regex.replace(r"\/", "/").into(),
                    false => regex.into(),
                });
            }
        }
    }

    fn number(&mut self) -> Parsed<Token<'a>> {
        let text = self.take_while(|c| c.is_ascii_alphanumeric() || c == '.' || c == 'µ');
        if text.contains(char::is_alphabetic) {
            return self.duration(text);
        }
        let token = match text.contains('.') {
            true => text.parse().ok().map(Token::Float),
            false => text.parse::<u64>().ok().map(|n| Token::Integer(n.into())),
        };
        token.ok_or_else(|| self.error("unable to parse number"))
    }

    fn duration(&self, text: &str) -> Parsed<Token<'a>> {
        let token = literal::duration(text).map(Token::Duration);
        token.ok_or_else(|| self.error("invalid duration"))
    }

    /// A value becomes one token whatever it holds, so it cannot change the statement.
    fn parameter(&mut self) -> Parsed<Token<'a>> {
        self.end += 1;
        let name = match self.rest().starts_with('"') {
            true => self.quoted('"')?,
            false => self.take_while(is_word_char).into(),
        };
        if name.is_empty() {
            return Err("empty bound parameter".into());
        }
        let value = self.parameters.get(&*name);
        let (token, text) = match value.ok_or_else(|| format!("missing parameter: {name}"))? {
            Parameter::Identifier(text) => (Token::Identifier(text.into()), &**text),
            Parameter::String(text) => (Token::String(text.into()), &**text),
            Parameter::Regex(text) => (Token::Regex(text.into()), &**text),
            Parameter::Duration(text) => (self.duration(text)?, &**text),
            Parameter::Integer(value) => (Token::Integer((*value).into()), ""),
            Parameter::Float(value) => (Token::Float(*value), ""),
            Parameter::Boolean(true) => (Token::Fixed("TRUE"), ""),
            Parameter::Boolean(false) => (Token::Fixed("FALSE"), ""),
        };
        self.bound_bytes += text.len();
        self.check_size()?;
        Ok(token)
    }
}

pub(super) fn is_word_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}
