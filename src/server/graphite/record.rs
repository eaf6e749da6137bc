//! One record of `POST /metrics`, in JSON or MessagePack.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{self, Deserializer, IgnoredAny, SeqAccess, Visitor};

use crate::metrics::{Batch, Invalid, MetricData};

/// The names are JSON's, and the aliases MessagePack's. The id is computed afresh. As in Go, a
/// null is zero, and so spoils only its own record.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Record<'a> {
    #[serde(alias = "OrgId")]
    org_id: Option<i64>,
    #[serde(alias = "Name", borrow)]
    name: Text<'a>,
    #[serde(alias = "Interval")]
    interval: Option<i64>,
    #[serde(alias = "Unit", borrow)]
    unit: Text<'a>,
    #[serde(alias = "Mtype", borrow)]
    mtype: Text<'a>,
    #[serde(alias = "Tags", borrow)]
    tags: Tags<'a>,
    #[serde(alias = "Time")]
    time: Option<i64>,
}

impl Record<'_> {
    /// 0, which is invalid, if it is out of range.
    pub fn org(&self) -> u32 {
        u32::try_from(self.org_id.unwrap_or(0)).unwrap_or(0)
    }

    pub fn push_to(&self, batch: &mut Batch) -> Result<(), Invalid> {
        let tags = self.tags.0.iter().map(Text::get);
        let tags = tags.collect::<Result<Vec<_>, _>>()?;
        let (interval, time) = (self.interval.unwrap_or(0), self.time.unwrap_or(0));
        let mut data = MetricData::raw(self.org(), self.name.get()?, interval, time);
        if let Some(mtype) = Some(self.mtype.get()?).filter(|mtype| !mtype.is_empty()) {
            data = data.mtype_named(mtype);
        }
        batch
            .push(&data.unit(self.unit.get()?).tags(&tags))
            .map(drop)
    }
}

/// At most one more than is allowed, as a tag of one byte takes 24 in memory.
#[derive(Default)]
struct Tags<'a>(Vec<Text<'a>>);

impl<'de: 'a, 'a> Deserialize<'de> for Tags<'a> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(Tags::<'de>::default())
    }
}

impl<'de> Visitor<'de> for Tags<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of tags")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut tags: A) -> Result<Self, A::Error> {
        while let Some(tag) = tags.next_element()? {
            self.0.push(tag);
            if self.0.len() > MetricData::MAX_TAGS {
                while tags.next_element::<IgnoredAny>()?.is_some() {}
                break;
            }
        }
        Ok(self)
    }

    fn visit_unit<E: de::Error>(self) -> Result<Self, E> {
        Ok(self)
    }
}

/// A string that is borrowed where it can be. Bytes that are not UTF-8 spoil only their record.
enum Text<'a> {
    Valid(Cow<'a, str>),
    Invalid,
}

impl Default for Text<'_> {
    fn default() -> Self {
        Self::Valid("".into())
    }
}

impl Text<'_> {
    fn get(&self) -> Result<&str, Invalid> {
        match self {
            Self::Valid(text) => Ok(text),
            Self::Invalid => Err(Invalid::Input),
        }
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Text<'a> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(TextVisitor)
    }
}

struct TextVisitor;

impl<'de> Visitor<'de> for TextVisitor {
    type Value = Text<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_borrowed_str<E: de::Error>(self, text: &'de str) -> Result<Text<'de>, E> {
        Ok(Text::Valid(text.into()))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Text<'de>, E> {
        Ok(Text::Valid(text.to_owned().into()))
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Text<'de>, E> {
        str::from_utf8(bytes).map_or(Ok(Text::Invalid), |text| self.visit_str(text))
    }

    fn visit_unit<E: de::Error>(self) -> Result<Text<'de>, E> {
        Ok(Text::default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tags_beyond_the_limit_are_refused_without_being_held() {
        for (count, held, outcome) in [(4000, 4000, Ok(())), (9000, 4001, Err(Invalid::Size))] {
            let tags = serde_json::json!(vec!["k=v"; count]);
            let text = format!(r#"{{"tags":{tags},"org_id":1,"name":"a","interval":1,"time":1}}"#);
            let record: Record = serde_json::from_str(&text).unwrap();
            assert_eq!(
                (record.tags.0.len(), record.push_to(&mut Batch::new())),
                (held, outcome)
            );
        }
    }
}
