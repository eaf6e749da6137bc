//! A metric as the index keeps it.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::{Invalid, MetricData, MetricId, UnixSeconds};

/// The key under which every definition's name is also a tag.
pub(super) const NAME_TAG: &str = "name";

/// What a metric's values mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MetricType {
    /// `gauge`
    Gauge,
    /// `rate`
    Rate,
    /// `count`
    Count,
    /// `counter`
    Counter,
    /// `timestamp`
    Timestamp,
}

impl MetricType {
    /// The name that is sent, stored and hashed.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Gauge => "gauge",
            Self::Rate => "rate",
            Self::Count => "count",
            Self::Counter => "counter",
            Self::Timestamp => "timestamp",
        }
    }
}

impl FromStr for MetricType {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        use MetricType::{Count, Counter, Gauge, Rate, Timestamp};
        ([Gauge, Rate, Count, Counter, Timestamp].into_iter())
            .find(|mtype| mtype.as_str() == text)
            .ok_or(Invalid::Type)
    }
}

impl fmt::Display for MetricType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// A metric as the index keeps it. Several may share a name, as when the interval has changed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Definition {
    /// Its id, which holds its org.
    pub id: MetricId,
    /// Segments joined by single dots.
    pub name: String,
    /// The time between points, in whole seconds.
    pub interval: Duration,
    /// Free text.
    pub unit: String,
    /// What its values mean.
    pub mtype: MetricType,
    /// `key=value`, sorted and distinct.
    pub tags: Vec<String>,
    /// The latest time of any point.
    pub last_update: UnixSeconds,
    /// The partition of the point that came last.
    pub partition: i32,
}

impl Definition {
    /// Cleans the name, sorts the tags, and computes the id unless one was given. Any time will
    /// do as the last update.
    pub fn new(data: &MetricData<'_>) -> Result<Self, Invalid> {
        let checked = data.check(true)?;
        Ok(Self {
            id: checked.id,
            name: checked.name.into_owned(),
            interval: Duration::from_secs(checked.interval.into()),
            unit: checked.unit.into(),
            mtype: checked.mtype,
            tags: checked.tags.into_iter().map(String::from).collect(),
            last_update: UnixSeconds(checked.time),
            partition: checked.partition,
        })
    }

    /// The name, then `;` and each tag.
    pub fn series_name(&self) -> String {
        let tags = self.tags.iter().flat_map(|tag| [";", tag.as_str()]);
        [self.name.as_str()].into_iter().chain(tags).collect()
    }

    /// Calls `work` with this definition as a sender would give it, its id included.
    pub(super) fn as_data<T>(&self, work: impl FnOnce(MetricData<'_>) -> T) -> T {
        let tags: Vec<&str> = self.tags.iter().map(String::as_str).collect();
        let data = MetricData::new(self.id.org(), &self.name, self.interval, self.last_update);
        let data = data.unit(&self.unit).mtype(self.mtype);
        work(data.tags(&tags).partition(self.partition).id(self.id))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(data: MetricData<'_>) -> String {
        Definition::new(&data).unwrap().id.to_string()
    }

    #[test]
    fn ids_are_metrictanks() {
        let cpu = |org, interval| MetricData::raw(org, "web.a1.cpu", interval, 1);
        assert_eq!(id(cpu(1, 10)), "1.00a5e105ea17923f142360aec9776292");
        assert_eq!(id(cpu(42, 60)), "42.9b2c5063fadc05c159f6913d8d802c66");
        let disk = MetricData::raw(1, "disk.used", 60, 1).tags(&["host=h1", "dc=east"]);
        assert_eq!(id(disk), "1.1982a1f6859ef0a451930d2c04726f8a");
        let requests = MetricData::raw(7, "req", 1, 1)
            .unit("")
            .mtype(MetricType::Counter);
        let requests = requests.tags(&["a=é", "a1=x", "Z=y"]);
        assert_eq!(id(requests), "7.862e7c638bba75de34de9e2440efe5d7");
    }

    #[test]
    fn a_name_is_cleaned_before_it_is_hashed_and_a_given_id_is_kept() {
        let named = |name| MetricData::raw(1, name, 60, 1);
        assert_eq!(Definition::new(&named("..a..b.")).unwrap().name, "a.b");
        assert_eq!(id(named("dup..dot.")), id(named("dup.dot")));
        assert_eq!(id(named("n1").tags(&["name=zz"])), id(named("n1")));
        let of_unclean_name = "1.3cc39a193805b0831ac043ee3c440630";
        let given = named("dup..dot.").id(of_unclean_name.parse().unwrap());
        assert_eq!(id(given), of_unclean_name);
    }

    #[test]
    fn the_first_failing_check_gives_the_message() {
        let cause = |org, name, interval, mtype, tag| {
            let tags = [tag];
            let data = MetricData::raw(org, name, interval, 1);
            (Definition::new(&data.mtype_named(mtype).tags(&tags)).err()).map(Invalid::as_str)
        };
        assert_eq!(cause(0, "", 0, "", ""), Some("org-id cannot be 0"));
        assert_eq!(cause(1, "", 0, "", ""), Some("interval cannot be 0"));
        assert_eq!(cause(1, "...", 1, "", ""), Some("name cannot be empty"));
        assert_eq!(cause(1, "a", 1, "", ""), Some("invalid mtype"));
        for tag in ["", "k", "k=", "=v", "k;=v", "k!=v", "k^=v", "k=a;b", "k=~v"] {
            assert_eq!(cause(1, "a", 1, "rate", tag), Some("invalid input"));
        }
        assert_eq!(cause(1, "a", 1, "rate", "k=a=b~"), None);
        assert!(cause(1, "a", -1, "rate", "k=v").is_some());
    }
}
