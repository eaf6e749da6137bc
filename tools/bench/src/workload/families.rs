//! The query families. Each query takes its parameters from a series drawn at random, so names and
//! namespaces are asked about as often as they occur.

use fastrand::Rng;

use super::query::Operator::{Equal, NotEqual, NotRegex, Regex};
use super::query::{Matcher, Operator, Query, Want};
use super::{NAME_LABEL, Roles, Row, Rows, Workload, random};

/// Queries of one shape.
pub struct Family {
    /// The name on the command line and in reports.
    pub name: &'static str,
    /// How many queries a run times by default: fewer where a peer needs a long time for each.
    pub usual_count: usize,
    build: fn(&mut Draw<'_>) -> Query,
}

/// The family whose first query is the first answer after reopening.
pub const ONE_SERIES: Family = family("one-series", 1_000, |draw| {
    let own = draw
        .row()
        .labels()
        .filter(|(label, _)| !draw.roles.implied_by_entity.contains(label));
    let own = own.map(|(label, _)| draw.same(label));
    ids([draw.name(), draw.same(draw.roles.entity)]
        .into_iter()
        .chain(own))
});

/// Every family, in the order of reports.
pub static FAMILIES: [Family; 18] = [
    ONE_SERIES,
    family("one-pod", 100, |draw| ids([draw.same(draw.roles.entity)])),
    family("intersection", 1_000, |draw| {
        ids([
            draw.name(),
            draw.same(draw.roles.group),
            draw.same(draw.roles.region),
        ])
    }),
    family("intersection-any-name", 50, |draw| {
        ids([draw.same(draw.roles.group), draw.same(draw.roles.host)])
    }),
    family("prefix", 200, |draw| {
        ids([draw.name(), draw.entity_prefix(Regex)])
    }),
    family("suffix", 100, |draw| {
        let pattern = format!(".*{}", draw.entity_suffix());
        ids([
            draw.name(),
            Matcher::new(draw.roles.entity, Regex, &pattern),
        ])
    }),
    family("infix", 100, |draw| {
        let token = draw.row().value(draw.roles.token);
        let pattern = format!(".*{}.*", &token[token.len() - 9..][..5]);
        ids([draw.name(), Matcher::new(draw.roles.token, Regex, &pattern)])
    }),
    family("case-blind", 100, |draw| {
        let pattern = format!("(?i).*{}.*", draw.entity_suffix().to_uppercase());
        ids([
            draw.name(),
            Matcher::new(draw.roles.entity, Regex, &pattern),
        ])
    }),
    family("alternatives", 200, |draw| {
        let (name, entity) = (draw.name(), draw.roles.entity);
        let mut values = Vec::new();
        for _ in 0..30 {
            values.push(draw.row().value(entity).to_owned());
            draw.again();
        }
        ids([name, Matcher::new(entity, Regex, &values.join("|"))])
    }),
    family("not-equal", 200, |draw| {
        ids([
            draw.name(),
            draw.same(draw.roles.group),
            draw.other(draw.roles.region),
        ])
    }),
    family("not-regex", 100, |draw| {
        ids([
            draw.name(),
            draw.same(draw.roles.region),
            draw.entity_prefix(NotRegex),
        ])
    }),
    family("non-empty", 30, |draw| {
        ids([
            draw.same(draw.roles.service),
            Matcher::new(draw.roles.optional, NotEqual, ""),
        ])
    }),
    family("thousands", 100, |draw| ids([draw.same(draw.roles.host)])),
    family("broad-count", 20, |draw| {
        query(
            [draw.same(draw.roles.region), draw.other(draw.roles.service)],
            Want::Count,
        )
    }),
    family("label-values", 30, |draw| {
        query(
            [draw.same(draw.roles.group)],
            Want::LabelValues(draw.roles.entity.to_owned()),
        )
    }),
    family("metric-names", 50, |draw| {
        query(
            [draw.same(draw.roles.service)],
            Want::LabelValues(NAME_LABEL.to_owned()),
        )
    }),
    family("label-names", 200, |draw| {
        query([draw.name(), draw.same(draw.roles.group)], Want::LabelNames)
    }),
    family("first-ten", 100, |draw| {
        query([draw.other(draw.roles.service)], Want::First(10))
    }),
];

impl Family {
    /// An endless run of this family's queries over a workload that is not empty, or none if it has
    /// no roles.
    pub fn queries(&self, workload: &dyn Workload, seed: u64) -> impl Iterator<Item = Query> {
        self.draws(workload, seed).map(|drawn| drawn.query)
    }

    /// The same queries, each with the series that it was made from.
    pub fn draws(&self, workload: &dyn Workload, seed: u64) -> impl Iterator<Item = Drawn> {
        let mut draw = workload.roles().map(|roles| Draw {
            workload,
            roles,
            rng: random::stream(seed, self.name, 0),
            drawn: Rows::default(),
        });
        std::iter::from_fn(move || {
            let draw = draw.as_mut()?;
            let position = draw.again();
            let query = (self.build)(draw);
            Some(Drawn { position, query })
        })
    }
}

/// A query, and where its parameters came from.
#[derive(Clone)]
pub struct Drawn {
    /// The position of the series that gave the parameters.
    pub position: u64,
    /// What to ask.
    pub query: Query,
}

/// A series drawn from a workload, and matchers made from it.
struct Draw<'a> {
    workload: &'a dyn Workload,
    roles: &'static Roles,
    rng: Rng,
    drawn: Rows,
}

impl Draw<'_> {
    fn again(&mut self) -> u64 {
        let position = self.rng.u64(..self.workload.size());
        self.drawn.clear();
        self.workload
            .generate(position..position + 1, &mut self.drawn);
        position
    }

    fn row(&self) -> Row<'_> {
        self.drawn.row(0)
    }

    fn name(&self) -> Matcher {
        self.same(NAME_LABEL)
    }

    fn same(&self, label: &str) -> Matcher {
        Matcher::new(label, Equal, self.row().value(label))
    }

    fn other(&self, label: &str) -> Matcher {
        Matcher::new(label, NotEqual, self.row().value(label))
    }

    fn entity_prefix(&self, operator: Operator) -> Matcher {
        let prefix = (self.roles.entity_prefix)(self.row().value(self.roles.entity));
        Matcher::new(self.roles.entity, operator, &format!("{prefix}.*"))
    }

    fn entity_suffix(&self) -> &str {
        let entity = self.row().value(self.roles.entity);
        &entity[entity.len() - 4..]
    }
}

const fn family(
    name: &'static str,
    usual_count: usize,
    build: fn(&mut Draw<'_>) -> Query,
) -> Family {
    Family {
        name,
        usual_count,
        build,
    }
}

fn query(matchers: impl IntoIterator<Item = Matcher>, want: Want) -> Query {
    Query {
        matchers: matchers.into_iter().collect(),
        want,
    }
}

fn ids(matchers: impl IntoIterator<Item = Matcher>) -> Query {
    query(matchers, Want::Ids)
}
