//! Requests, each a series with a random id of its own: the worst case for dictionaries.

use std::ops::Range;

use super::random::{mix, pick, skewed, stream};
use super::{Roles, Rows, Workload};

const NAMES: u64 = 50;
const SERVICES: u64 = 1_000;
const TEAMS: u64 = 100;
const SERIES_PER_HOST: u64 = 3_000;
const REGIONS: [&str; 4] = ["ap1", "eu1", "us1", "us2"];
const ERRORS: [&str; 3] = ["refused", "reset", "timeout"];
const LABELS: [&str; 6] = ["error", "host", "region", "request_id", "service", "team"];

static ROLES: Roles = Roles {
    entity: "request_id",
    implied_by_entity: &LABELS,
    entity_prefix: |id| &id[..3],
    token: "request_id",
    group: "team",
    service: "service",
    host: "host",
    region: "region",
    optional: "error",
};

pub struct Unique {
    size: u64,
    seed: u64,
}

impl Unique {
    pub fn new(size: u64, seed: u64) -> Self {
        Self { size, seed }
    }
}

impl Workload for Unique {
    fn size(&self) -> u64 {
        self.size
    }

    fn generate(&self, positions: Range<u64>, rows: &mut Rows) {
        for position in positions {
            let mut rng = stream(self.seed, "request", position);
            let name = format!("span_{}_duration_seconds", skewed(&mut rng, NAMES));
            let service = skewed(&mut rng, SERVICES);
            let host = rng.u64(..self.size.div_ceil(SERIES_PER_HOST));
            let id = format!(
                "{:016x}{:016x}",
                rng.u64(..),
                mix(position ^ mix(self.seed))
            );
            let values: [&str; 6] = [
                pick(&mut rng, &ERRORS),
                &format!("host-{host:04}"),
                REGIONS[(host % REGIONS.len() as u64) as usize],
                &id,
                &format!("service-{service}"),
                &format!("team-{}", service % TEAMS),
            ];
            let labels: [_; 6] = std::array::from_fn(|at| (LABELS[at], values[at]));
            let failed = rng.u32(..10) == 0;
            rows.push(&name, if failed { &labels } else { &labels[1..] });
        }
    }

    fn label_names(&self) -> Vec<&str> {
        LABELS.to_vec()
    }

    fn roles(&self) -> Option<&'static Roles> {
        Some(&ROLES)
    }
}
