//! `labeldex export`.

use std::path::PathBuf;

use clap::Args;

use super::args::Model;
use super::failure::{Failure, Outcome};
use super::output::{Stdout, note, print};
use super::records::Counts;
use super::source::{note_if_member, open_for_reading};
use crate::Index;
use crate::metrics::Definition;
use crate::syntax::export::{MAX_BLOCK_LINE_BYTES, Writer};

#[derive(Args)]
pub(super) struct Export {
    /// The index's folder, which may be in use, or a backup
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Only this model; may be repeated [default: all]
    #[arg(long, ignore_case = true, value_delimiter = ',')]
    model: Vec<Model>,
    /// Only this tenant, or the org of this number; may be repeated [default: all]
    #[arg(long, visible_alias = "org")]
    tenant: Vec<String>,
}

impl Export {
    pub(super) fn run(self) -> Outcome {
        // An index that is open for reading stays as it was, so all models are of one moment.
        let index = open_for_reading(&self.data)?;
        note_if_member(&self.data);
        let wants = |model| self.model.is_empty() || self.model.contains(&model);
        let mut counts = Counts::default();
        let longest_line = print(|out| {
            let mut writer = Writer::start(out)?;
            if wants(Model::Series) {
                counts.series = self.series(&index, &mut writer)?;
            }
            if wants(Model::Metrics) {
                counts.definitions = self.metrics(&index, &mut writer)?;
            }
            if wants(Model::Blocks) {
                counts.blocks = self.blocks(&index, &mut writer)?;
            }
            Ok(writer.finish()?)
        })?;
        note(format_args!("exported {counts}"));
        if longest_line > MAX_BLOCK_LINE_BYTES {
            let message = "`load` will refuse a block of over 256 MiB; a backup has no limit";
            return Err(Failure::Failed(message.into()));
        }
        Ok(())
    }

    fn wants(&self, tenant: &str) -> bool {
        self.tenant.is_empty() || self.tenant.iter().any(|wanted| wanted == tenant)
    }

    fn series(&self, index: &Index, writer: &mut Writer<&mut Stdout>) -> Outcome<u64> {
        let mut count = 0;
        for tenant in index.tenants()?.iter().filter(|tenant| self.wants(tenant)) {
            if index.was_created(tenant)? {
                writer.tenant(tenant)?;
            }
            for series in index.reader(tenant).all().series()? {
                writer.series(tenant, &series?)?;
                count += 1;
            }
        }
        Ok(count)
    }

    fn metrics(&self, index: &Index, writer: &mut Writer<&mut Stdout>) -> Outcome<u64> {
        let (mut count, mut orgs) = (0, index.metrics().orgs()?);
        orgs.retain(|org| self.wants(&org.to_string()));
        for org in orgs {
            let reader = index.metrics().reader(org);
            let mut write = |definition: Definition, archived_at| {
                count += 1;
                Outcome::Ok(writer.metric(&definition, archived_at)?)
            };
            reader.for_each_definition(|definition| write(definition, None))?;
            reader.for_each_archived(|definition, at| write(definition, Some(at)))?;
            for record in reader.meta_records()? {
                writer.meta_record(org, &record)?;
            }
        }
        Ok(count)
    }

    fn blocks(&self, index: &Index, writer: &mut Writer<&mut Stdout>) -> Outcome<u64> {
        let mut count = 0;
        index.catalog().for_each(|block| {
            if self.wants(block.tenant()) {
                writer.block(&block)?;
                count += 1;
            }
            Outcome::Ok(())
        })?;
        Ok(count)
    }
}
