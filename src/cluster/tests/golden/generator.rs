//! Writes a golden folder with this build. A committed one is never written again: a new format
//! version gets a folder of its own.

use std::fs;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::{Golden, coverage, listing, options, story};
use crate::cluster::{Bound, Change, Config};
use crate::{Options, Result, catalog, metrics};

const PATIENCE: Duration = Duration::from_secs(60);

fn writing_options() -> Options {
    let exact = metrics::Options::new().update_interval(Duration::from_secs(1));
    let hasty = catalog::Options::new().deletion_delay(Duration::from_secs(60));
    (options().metrics(exact.meta_tag_support(true))).catalog(hasty.max_failures(Some(1)))
}

/// Founds a cluster of one on the folder, and lists what it holds after some more writes.
fn write_as_member(data: &Path) -> Result<String> {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let config = Config::new(1, &[format!("1={address}")])?;
    let index = Arc::new(writing_options().open_member(data)?);
    let cluster = Bound(config, listener).start(index.clone())?;
    let term = tokio::runtime::Runtime::new().unwrap().block_on(async {
        let leading = async {
            loop {
                match cluster.lead().await {
                    Ok(Some(term)) => return term,
                    _ => tokio::time::sleep(Duration::from_millis(10)).await,
                }
            }
        };
        let term = tokio::time::timeout(PATIENCE, leading).await.unwrap();
        // Adding a member again logs the members.
        let again = Change::AddVoter(1, address);
        cluster.change(again, PATIENCE).await.map(|_| term)
    })?;
    story::logged(&index, term)?;
    cluster.stop();
    listing::contents(&index)
}

fn generate(golden: &Golden) -> Result<()> {
    let save = |name, text: String| fs::write(golden.0.join(name), text).unwrap();
    let data = golden.0.join("data");
    let index = writing_options().open(&data)?;
    story::flushed(&index)?;
    save("flushed.txt", listing::contents(&index)?);
    drop(index);
    save("logged.txt", write_as_member(&data)?);
    let copy = golden.single();
    save("work.txt", listing::work(&options().open(&copy)?)?);
    Ok(())
}

#[test]
#[ignore = "writes a new golden folder, which it keeps if LABELDEX_NEW_GOLDEN says where"]
fn a_new_golden_folder_has_every_encoding_and_reads_back() -> Result<()> {
    let scratch = tempfile::tempdir().unwrap();
    let chosen = std::env::var_os("LABELDEX_NEW_GOLDEN").map(PathBuf::from);
    let golden = Golden(chosen.unwrap_or_else(|| scratch.path().join("new")));
    fs::create_dir(&golden.0).expect("a folder that does not exist yet");
    generate(&golden)?;
    coverage::assert_complete(&super::files_of(&golden.0.join("data")))?;
    golden.check_reading()?;
    golden.check_writing()
}
