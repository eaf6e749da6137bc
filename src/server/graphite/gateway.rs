//! `POST /metrics`, as Metrictank's gateway takes it: the good records are stored, and the others
//! counted by their cause.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use axum::response::Response;
use serde::Serialize;
use serde::de::{Deserializer, SeqAccess, Visitor};
use serde_json::json;

use super::ingest::ORG_IS_FULL;
use super::object;
use super::record::Record;
use crate::metrics::{Arrival, Batch, Invalid};
use crate::server::auth::Role;
use crate::server::body::{Encoding, Payload};
use crate::server::call::Call;
use crate::server::failure::{Cause, Failure, Outcome};
use crate::server::job::Job;

const MAX_EXAMPLES: usize = 9;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Framing {
    Json,
    Binary,
    SnappyBinary,
}

pub(super) async fn ingest(mut call: Call) -> Outcome<Response> {
    call.authorize_somewhere(Role::Write)?;
    let framing = match call.media_type()?.map(str::to_ascii_lowercase).as_deref() {
        Some("application/json") => Framing::Json,
        Some("rt-metric-binary") => Framing::Binary,
        Some("rt-metric-binary-snappy") => Framing::SnappyBinary,
        _ => {
            return Err(Failure::bad_request(
                "unknown content type: send application/json, rt-metric-binary or \
                 rt-metric-binary-snappy",
            ));
        }
    };
    // Where a proxy names the org, no record may name another.
    let only_org = match call.config().graphite.requires_org {
        true => Some(super::request::org(&call, Role::Write)?),
        false => None,
    };
    let mut body = call.body().await?;
    let read = move |job: &Job| {
        let mut records = Records {
            batch: job.server().config.graphite.blank_batch.clone(),
            most: job.most_written() as u64,
            ..Records::default()
        };
        let read = records.read(&mut body, framing);
        job.check_write_len(records.count as usize).and(read)?;
        body.discard();
        Ok((records, body))
    };
    let (mut records, _share) = call.run(read).await?;
    if records.orgs.is_empty() {
        super::request::org(&call, Role::Write)?;
    }
    for &org in &records.orgs {
        call.authorize(Role::Write, &org.to_string())?;
        if let Some(named) = only_org.filter(|&named| named != org) {
            let message = format!("a record is of org {org}, and X-Org-Id is {named}");
            return Err(Failure::new(Cause::Forbidden, message));
        }
    }
    let store = move |job: &Job| {
        let _memory = job.reserve_for_write(records.batch.len())?;
        let receipts = job.server().add_definitions(job.index, &records.batch)?;
        let refused = (records.errors.values().map(|errors| errors.count)).sum();
        job.server().metrics.graphite.invalid.inc_by(refused);
        for (receipt, position) in receipts.iter().zip(std::mem::take(&mut records.positions)) {
            if receipt.arrival == Arrival::Dropped {
                records.refuse(ORG_IS_FULL, position);
            }
        }
        let invalid: u64 = records.errors.values().map(|errors| errors.count).sum();
        Ok(json!({
            "Invalid": invalid,
            "Published": records.count - invalid,
            "ValidationErrors": records.errors,
        }))
    };
    Ok(object(&call.write(store).await?))
}

#[derive(Default)]
struct Records {
    count: u64,
    /// Reading stops once the count passes this.
    most: u64,
    batch: Batch,
    /// Where each record of the batch was in the request.
    positions: Vec<u64>,
    orgs: BTreeSet<u32>,
    errors: BTreeMap<&'static str, Errors>,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "PascalCase")]
struct Errors {
    count: u64,
    example_ids: Vec<u64>,
}

impl Records {
    fn read(&mut self, body: &mut Payload, framing: Framing) -> Outcome {
        if framing == Framing::SnappyBinary {
            body.decoded()?;
            body.encoding = Encoding::FramedSnappy;
        }
        let bytes = body.decoded()?;
        // A binary body has a byte for its format, and eight for an id that is of no use here.
        let outcome = match (framing, bytes.split_first_chunk::<9>()) {
            (Framing::Json, _) => self.read_json(bytes),
            (_, Some(([0, ..], json))) => self.read_json(json),
            (_, Some(([1, ..], packed))) => {
                let mut input = rmp_serde::Deserializer::from_read_ref(packed);
                input.set_max_depth(16);
                (input.deserialize_seq(self)).map_err(|error| error.to_string())
            }
            _ => Err("it does not start with the format 0 or 1, and an id".into()),
        };
        outcome.map_err(|why| Failure::bad_request(format!("cannot read the metrics: {why}")))
    }

    fn read_json(&mut self, text: &[u8]) -> Result<(), String> {
        let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
        let mut input = serde_json::Deserializer::from_slice(text);
        (input.deserialize_seq(self).and_then(|()| input.end())).map_err(|error| error.to_string())
    }

    fn push(&mut self, record: &Record) -> Result<(), Invalid> {
        self.orgs.extend(Some(record.org()).filter(|&org| org != 0));
        record.push_to(&mut self.batch)?;
        self.positions.push(self.count);
        Ok(())
    }

    fn refuse(&mut self, cause: &'static str, position: u64) {
        let errors = self.errors.entry(cause).or_default();
        errors.count += 1;
        if errors.example_ids.len() < MAX_EXAMPLES {
            errors.example_ids.push(position);
        }
    }
}

impl<'de> Visitor<'de> for &mut Records {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of metrics")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut records: A) -> Result<(), A::Error> {
        while self.count <= self.most
            && let Some(record) = records.next_element::<Record>()?
        {
            if let Err(invalid) = self.push(&record) {
                self.refuse(invalid.as_str(), self.count);
            }
            self.count += 1;
        }
        Ok(())
    }
}
