//! The grammar of statements.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};

use super::lexer::{Lexer, Parameter, Parsed, Token, is_word_char};
use super::statement::{Action, Doomed, Form, Keys, Show, Statement, Subject};
use crate::model::{NAME_LABEL, Timestamp};
use crate::query::{Expr, Matcher, Selector};
use crate::syntax::regex_budget::RegexBudget;

/// The most statements, measurements, keys and operators that one query may have in all.
const MAX_TERMS: usize = 20_000;
const MAX_DATABASE_BYTES: usize = 255;

const ONE_DATABASE: &str = "a statement can read only one database";

/// Reads a whole query, so that none of it runs if any of it is malformed. An error is worded to
/// follow "error parsing query: ".
pub(crate) fn parse<'a>(
    text: &'a str,
    parameters: &'a HashMap<String, Parameter>,
    now: Timestamp,
) -> Result<Vec<Statement<'a>>, String> {
    let mut parser = Parser {
        lexer: Lexer::new(text, parameters)?,
        now,
        database: None,
        uncast_keys: BTreeSet::new(),
        terms: 0,
        regexes: RegexBudget::default(),
    };
    let mut statements = Vec::new();
    loop {
        while parser.lexer.accept(";")? {}
        if parser.lexer.token == Token::End {
            return Ok(statements);
        }
        parser.count_term()?;
        let start = parser.lexer.start;
        let action = parser.action()?;
        parser.end_of_statement()?;
        statements.push(Statement {
            text: &text[start..parser.lexer.previous_end],
            database: parser.database.take(),
            action,
        });
    }
}

/// Whether a query might change anything, told without parsing it. It errs only toward yes.
pub(crate) fn may_write(text: &str) -> bool {
    (text.split(|c| !is_word_char(c)))
        .any(|word| word.eq_ignore_ascii_case("CREATE") || word.eq_ignore_ascii_case("DROP"))
}

pub(super) struct Parser<'a> {
    pub(super) lexer: Lexer<'a>,
    pub(super) now: Timestamp,
    /// The one that the current statement has named.
    database: Option<String>,
    /// The keys that the latest condition has tested without `::tag`.
    pub(super) uncast_keys: BTreeSet<Cow<'a, str>>,
    terms: usize,
    regexes: RegexBudget,
}

/// The measurements of a `FROM` or `WITH MEASUREMENT`.
struct Sources {
    selector: Selector,
    /// `None` if a regex is among them.
    names: Option<Vec<String>>,
}

impl Sources {
    /// A series without a name is in no measurement.
    fn any() -> Self {
        Self {
            selector: Matcher::not_equal(NAME_LABEL, "").into(),
            names: None,
        }
    }
}

impl Parser<'_> {
    pub(super) fn count_term(&mut self) -> Parsed<()> {
        self.terms += 1;
        if self.terms > MAX_TERMS {
            let message = format!(
                "the query passes the limit of {MAX_TERMS} statements, names and operators"
            );
            return Err(self.lexer.error(&message));
        }
        Ok(())
    }

    /// Reads a regex, if one starts here, as a test of `label`.
    pub(super) fn regex(&mut self, label: &str, negated: bool) -> Parsed<Option<Matcher>> {
        let start = self.lexer.start;
        let Some(regex) = self.lexer.regex()? else {
            return Ok(None);
        };
        let matcher = Matcher::search(label, regex, negated).map_err(|error| {
            self.lexer
                .error_at(start, &format!("error parsing {error}"))
        })?;
        (self.regexes.charge(&matcher)).map_err(|why| self.lexer.error_at(start, &why))?;
        Ok(Some(matcher))
    }

    fn action(&mut self) -> Parsed<Action> {
        let verb = self.lexer.fixed();
        match verb {
            "SHOW" | "CREATE" | "DROP" => self.lexer.advance()?,
            "SELECT" | "DELETE" | "EXPLAIN" | "GRANT" | "REVOKE" | "ALTER" | "SET" | "KILL" => {
                return Err(self.unsupported(verb));
            }
            _ => return Err(self.lexer.expected("SHOW, CREATE, DROP")),
        };
        let noun = self.lexer.fixed();
        let read = match (verb, noun) {
            ("CREATE", "DATABASE") => Self::create_database,
            ("DROP", "DATABASE") => Self::drop_database,
            ("DROP", "MEASUREMENT") => Self::drop_measurement,
            ("DROP", "SERIES") => Self::drop_series,
            ("SHOW", "DATABASES") => |_: &mut Self| Ok(Action::ShowDatabases),
            ("SHOW", "RETENTION") => Self::show_retention_policies,
            ("SHOW", "MEASUREMENTS") => Self::show_measurements,
            ("SHOW", "MEASUREMENT") => Self::show_measurement_cardinality,
            ("SHOW", "SERIES") => Self::show_series,
            ("SHOW", "TAG") => Self::show_tag,
            (
                _,
                "CONTINUOUS" | "DIAGNOSTICS" | "FIELD" | "GRANTS" | "QUERIES" | "RETENTION"
                | "SHARD" | "SHARDS" | "STATS" | "SUBSCRIPTION" | "SUBSCRIPTIONS" | "USER"
                | "USERS",
            ) => return Err(self.unsupported(&format!("{verb} {noun}"))),
            ("CREATE", _) => return Err(self.lexer.expected("DATABASE")),
            ("DROP", _) => return Err(self.lexer.expected("DATABASE, MEASUREMENT, SERIES")),
            _ => {
                let nouns = "DATABASES, MEASUREMENT, MEASUREMENTS, RETENTION, SERIES, TAG";
                return Err(self.lexer.expected(nouns));
            }
        };
        self.lexer.advance()?;
        read(self)
    }

    fn unsupported(&self, what: &str) -> String {
        self.lexer.error(&format!(
            "{what} is not supported (labeldex is an index: it can SHOW and DROP databases, \
             measurements, series and tags, and keeps no fields or points)"
        ))
    }

    fn end_of_statement(&self) -> Parsed<()> {
        let clause = match self.lexer.token {
            Token::End | Token::Fixed(";") => return Ok(()),
            Token::Fixed("GROUP") => "GROUP BY",
            Token::Fixed("ORDER") => "ORDER BY",
            Token::Fixed(clause @ ("SLIMIT" | "SOFFSET")) => clause,
            _ => return Err(self.lexer.expected(";")),
        };
        Err(self.lexer.error(&format!("{clause} is not supported")))
    }

    fn create_database(&mut self) -> Parsed<Action> {
        self.database()?;
        if self.lexer.fixed() == "WITH" {
            let message = "retention policies are not supported (retention is a server setting)";
            return Err(self.lexer.error(message));
        }
        Ok(Action::CreateDatabase)
    }

    fn drop_database(&mut self) -> Parsed<Action> {
        self.database().map(|()| Action::DropDatabase)
    }

    fn drop_measurement(&mut self) -> Parsed<Action> {
        let name = self.lexer.identifier()?;
        Ok(Action::DropSeries(named(&name).into()))
    }

    fn drop_series(&mut self) -> Parsed<Action> {
        if !matches!(self.lexer.fixed(), "FROM" | "WHERE") {
            return Err(self.lexer.expected("FROM, WHERE"));
        }
        let sources = self
            .source_list(false)?
            .unwrap_or_else(Sources::any)
            .selector;
        Ok(match self.where_clause()? {
            None => Action::DropSeries(sources.into()),
            Some(Err(reason)) => Action::Refuse(reason.into()),
            Some(Ok(condition)) if condition.time_range().is_some() => {
                Action::Refuse("DROP SERIES doesn't support time in WHERE clause".into())
            }
            Some(Ok(condition)) => {
                let mut doubtful_keys = BTreeSet::new();
                self.find_doubtful_keys(condition.tags.expr(), &mut doubtful_keys);
                let series = sources.and(condition.tags);
                Action::DropSeries(Doomed {
                    series,
                    doubtful_keys,
                })
            }
        })
    }

    fn find_doubtful_keys(&self, condition: &Expr, found: &mut BTreeSet<String>) {
        match condition {
            Expr::Match(test) => {
                let passes_without_it = test.pattern().matches_empty() != test.is_negated();
                if passes_without_it && self.uncast_keys.contains(test.name()) {
                    found.insert(test.name().into());
                }
            }
            Expr::And(members) | Expr::Or(members) => {
                (members.iter()).for_each(|member| self.find_doubtful_keys(member, found));
            }
        }
    }

    fn show_retention_policies(&mut self) -> Parsed<Action> {
        self.lexer.expect("POLICIES")?;
        self.on().map(|()| Action::ShowRetentionPolicies)
    }

    fn show_measurements(&mut self) -> Parsed<Action> {
        self.on()?;
        let mut source = None;
        if self.lexer.accept("WITH")? {
            self.lexer.expect("MEASUREMENT")?;
            if !self.lexer.accept("=")? && !self.lexer.accept("=~")? {
                return Err(self.lexer.expected("=, =~"));
            }
            source = Some(self.source(true)?);
        }
        self.rest_of_show(Subject::Measurements, Form::List, source)
    }

    fn show_measurement_cardinality(&mut self) -> Parsed<Action> {
        let form = self.cardinality()?;
        let sources = self.on_and_from()?;
        self.rest_of_show(Subject::Measurements, form, sources)
    }

    fn show_series(&mut self) -> Parsed<Action> {
        let form = self.form()?;
        let sources = self.on_and_from()?;
        self.rest_of_show(Subject::Series, form, sources)
    }

    fn show_tag(&mut self) -> Parsed<Action> {
        if self.lexer.accept("VALUES")? {
            let form = self.form()?;
            let sources = self.on_and_from()?;
            let subject = Subject::TagValues(self.with_key()?);
            return self.rest_of_show(subject, form, sources);
        }
        let form = if self.lexer.accept("KEYS")? {
            Form::List
        } else if self.lexer.accept("KEY")? {
            self.cardinality()?
        } else {
            return Err(self.lexer.expected("KEY, KEYS, VALUES"));
        };
        let sources = self.on_and_from()?;
        self.rest_of_show(Subject::TagKeys, form, sources)
    }

    fn form(&mut self) -> Parsed<Form> {
        match self.lexer.fixed() {
            "EXACT" | "CARDINALITY" => self.cardinality(),
            _ => Ok(Form::List),
        }
    }

    fn cardinality(&mut self) -> Parsed<Form> {
        let exact = self.lexer.accept("EXACT")?;
        self.lexer.expect("CARDINALITY")?;
        Ok(if exact { Form::Count } else { Form::Estimate })
    }

    fn rest_of_show(
        &mut self,
        subject: Subject,
        mut form: Form,
        sources: Option<Sources>,
    ) -> Parsed<Action> {
        let condition = self.where_clause()?;
        let (limit, offset) = (self.count("LIMIT")?, self.count("OFFSET")?);
        let is_bare = sources.is_none() && condition.is_none() && (limit, offset) == (0, 0);
        let has_estimate = matches!(subject, Subject::Measurements | Subject::Series);
        if form == Form::Estimate && !(is_bare && has_estimate) {
            form = Form::Count;
        }
        let (time, condition) = match condition {
            None => (None, Selector::all()),
            Some(Ok(condition)) => (condition.time_range(), condition.tags),
            Some(Err(reason)) => return Ok(Action::Refuse(reason.into())),
        };
        let Sources { selector, names } = sources.unwrap_or_else(Sources::any);
        Ok(Action::Show(Box::new(Show {
            subject,
            form,
            sources: selector,
            names: names.map(sorted),
            condition,
            time,
            limit: if limit == 0 { usize::MAX } else { limit },
            offset,
        })))
    }

    /// The number after `keyword`, or 0.
    fn count(&mut self, keyword: &str) -> Parsed<usize> {
        if !self.lexer.accept(keyword)? {
            return Ok(0);
        }
        let Token::Integer(count @ 0..) = self.lexer.token else {
            return Err(self.lexer.expected("integer"));
        };
        self.lexer.advance()?;
        Ok(count.try_into().unwrap_or(usize::MAX))
    }

    fn database(&mut self) -> Parsed<()> {
        let start = self.lexer.start;
        let name = self.lexer.identifier()?;
        if name.len() > MAX_DATABASE_BYTES {
            let message = format!("a database's name has at most {MAX_DATABASE_BYTES} bytes");
            return Err(self.lexer.error_at(start, &message));
        }
        self.database = Some(name.into_owned());
        Ok(())
    }

    fn on(&mut self) -> Parsed<()> {
        match self.lexer.accept("ON")? {
            true => self.database(),
            false => Ok(()),
        }
    }

    fn on_and_from(&mut self) -> Parsed<Option<Sources>> {
        self.on()?;
        self.source_list(true)
    }

    fn source_list(&mut self, may_qualify: bool) -> Parsed<Option<Sources>> {
        if !self.lexer.accept("FROM")? {
            return Ok(None);
        }
        let on = self.database.clone();
        let mut all = self.source(may_qualify)?;
        while self.lexer.accept(",")? {
            let start = self.lexer.start;
            let so_far = std::mem::replace(&mut self.database, on.clone());
            let source = self.source(may_qualify)?;
            if self.database != so_far {
                return Err(self.lexer.error_at(start, ONE_DATABASE));
            }
            all.selector = all.selector.or(source.selector);
            all.names = all.names.zip(source.names).map(|(mut names, more)| {
                names.extend(more);
                names
            });
        }
        Ok(Some(all))
    }

    /// Reads `[[database.][policy].]measurement`. The policy makes no difference to a series.
    fn source(&mut self, may_qualify: bool) -> Parsed<Sources> {
        self.count_term()?;
        let start = self.lexer.start;
        let mut qualifiers: Vec<Cow<'_, str>> = Vec::new();
        let source = loop {
            if let Some(matcher) = self.regex(NAME_LABEL, false)? {
                let selector = match matcher.pattern().matches_empty() {
                    true => Sources::any().selector.and(matcher),
                    false => matcher.into(),
                };
                let names = None;
                break Sources { selector, names };
            }
            let name = match qualifiers.len() == 1 && self.lexer.fixed() == "." {
                true => "".into(),
                false => self.lexer.identifier()?,
            };
            if qualifiers.len() == 2 || !self.lexer.accept(".")? {
                break Sources {
                    selector: named(&name),
                    names: Some(Vec::from_iter((!name.is_empty()).then(|| name.into()))),
                };
            }
            qualifiers.push(name);
        };
        let fault = match &qualifiers[..] {
            [_] if !may_qualify => "retention policy not supported",
            [_, _] if !may_qualify => "database not supported",
            [database, _]
                if self.database.get_or_insert_with(|| database.to_string()) != database =>
            {
                ONE_DATABASE
            }
            _ => return Ok(source),
        };
        Err(self.lexer.error_at(start, fault))
    }

    fn with_key(&mut self) -> Parsed<Keys> {
        self.lexer.expect("WITH")?;
        self.lexer.expect("KEY")?;
        let operator = self.lexer.fixed();
        if !matches!(operator, "IN" | "=" | "!=" | "<>" | "=~" | "!~") {
            return Err(self.lexer.expected("IN, =, =~"));
        }
        self.lexer.advance()?;
        let mut keys = Vec::new();
        match operator {
            "=" => keys.push(self.lexer.identifier()?.into_owned()),
            "IN" => {
                self.lexer.expect("(")?;
                while keys.is_empty() || self.lexer.accept(",")? {
                    self.count_term()?;
                    keys.push(self.lexer.identifier()?.into_owned());
                }
                self.lexer.expect(")")?;
            }
            "=~" | "!~" => {
                let matcher = self.regex("", operator == "!~")?;
                return (matcher.map(Keys::Matching)).ok_or_else(|| self.lexer.expected("regex"));
            }
            _ => {
                return Ok(Keys::Matching(Matcher::not_equal(
                    "",
                    self.lexer.identifier()?,
                )));
            }
        }
        keys.retain(|key| key != NAME_LABEL);
        Ok(Keys::Listed(sorted(keys)))
    }
}

fn named(name: &str) -> Selector {
    match name {
        "" => Selector::none(),
        _ => Matcher::equal(NAME_LABEL, name).into(),
    }
}

fn sorted(mut texts: Vec<String>) -> Vec<String> {
    texts.sort_unstable();
    texts.dedup();
    texts
}
