//! `labeldex blocks reindex`.

use std::path::PathBuf;

use clap::Args;
use futures_util::{StreamExt, TryStreamExt, future};

use super::{Loader, Target};
use crate::bucket::{Bucket, Object};
use crate::catalog::Block;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::output::note;
use crate::{Error, Result};

const READS_AT_ONCE: usize = 32;

#[derive(Args)]
pub(in crate::cli) struct Reindex {
    #[command(flatten)]
    target: Target,
    /// The folder that holds segments/ and blocks/, or a URL: s3://, gs:// or az://BUCKET/PREFIX
    #[arg(long, env = "LABELDEX_BUCKET", value_name = "PLACE")]
    bucket: PathBuf,
}

impl Reindex {
    pub(super) fn run(self) -> Outcome {
        let bucket = Bucket::open(&self.bucket)?;
        if bucket.is_missing() {
            let message = format!("there is no folder {}", self.bucket.display());
            return Err(Failure::Failed(message));
        }
        let runtime = (tokio::runtime::Builder::new_multi_thread().enable_all()).build();
        let runtime =
            runtime.map_err(|cause| Failure::Failed(format!("cannot start threads: {cause}")))?;
        let (mut loader, mut has_objects) = (Loader::new(&self.target), false);
        runtime.block_on(async {
            let objects = bucket.list("segments").chain(bucket.list("blocks"));
            let objects =
                objects.try_filter(|own| future::ready(own.path().ends_with("/block.bin")));
            let mut blocks = (objects.map(|listed| read(&bucket, listed))).buffered(READS_AT_ONCE);
            while let Some(block) = blocks.next().await {
                has_objects = true;
                match block {
                    Ok(block) => loader.push(block)?,
                    Err(error) => loader.report(error),
                }
            }
            Outcome::Ok(())
        })?;
        if !has_objects {
            note(
                "note: there is no block.bin under segments/ or blocks/; is that the bucket's root?",
            );
        }
        loader.finish()
    }
}

async fn read(bucket: &Bucket, listed: Result<Object>) -> Result<Block> {
    let object = listed?;
    let block = bucket.read_footer(&object).await?;
    // Readers would look for it where its footer says, and not find it.
    if block.path() != object.path() {
        let (path, claimed) = (object.path(), block.path());
        return Err(Error::invalid(format!(
            "{path} has the footer of {claimed}"
        )));
    }
    Ok(block)
}
