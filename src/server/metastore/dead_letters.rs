//! Adds the blocks that writers could not announce, and left in the bucket instead.

use std::time::Duration;

use futures_util::{FutureExt, StreamExt, future};
use tokio::task::block_in_place;

use super::framing::MAX_MESSAGE_BYTES;
use super::nodes;
use crate::bucket::{Bucket, Contents, Object};
use crate::catalog::Block;
use crate::model::now;
use crate::server::Server;
use crate::server::backend::Consistency;
use crate::server::failure::{Failure, Outcome};

/// Letters that are handled together share their syncs.
const AT_ONCE: usize = 8;
/// In a folder, a file that seems malformed may still be being written.
const WRITING_TIME: Duration = Duration::from_secs(2);

pub(super) async fn run(server: &Server) {
    let config = &server.config.catalog;
    let Some((bucket, interval)) = config.bucket.as_ref().zip(config.dead_letter_interval) else {
        return;
    };
    loop {
        tokio::time::sleep(interval).await;
        let Some(term) = nodes::own_term(server) else {
            continue;
        };
        let leads = |_: &_| future::ready(nodes::own_term(server) == Some(term));
        let letters = bucket.list("dlq").take_while(leads);
        let sweep = letters.for_each_concurrent(AT_ONCE, |listed| async move {
            let outcome = match listed {
                Ok(object) if is_letter(object.path()) => recover(server, bucket, &object).await,
                Ok(_) => Ok(()),
                Err(error) => Err(error.into()),
            };
            if let Err(failure) = outcome {
                server.metrics.catalog.dead_letter_failures.inc();
                server.metrics.failed("dead_letters", &failure);
            }
        });
        sweep.boxed().await;
    }
}

/// Whether `path` is `dlq/SHARD/TENANT/ID/meta.pb`.
fn is_letter(path: &str) -> bool {
    let parts: Vec<_> = path.split('/').collect();
    matches!(parts[..], ["dlq", _, _, id, "meta.pb"] if id.len() == 26 && id < "8")
}

async fn recover(server: &Server, bucket: &Bucket, letter: &Object) -> Outcome {
    let counters = &server.metrics.catalog;
    let decoded = match bucket.read(letter, MAX_MESSAGE_BYTES).await? {
        Contents::Bytes(bytes) => block_in_place(|| Block::decode(&bytes)).map_err(Failure::from),
        Contents::TooLong => Err(Failure::bad_request("it is larger than a message may be")),
        Contents::Gone => return Ok(()),
    };
    match decoded {
        Ok(block) => {
            // The catalog's guard, not the barrier, keeps an addition from resting on a stale read.
            let added = (server.backend).read(Consistency::Stale, move |index| {
                Ok(index.catalog().add_block(&block)?)
            });
            counters.added(added.await?);
            bucket.delete(letter).await?;
            counters.dead_letters_recovered.inc();
        }
        Err(_) if now().abs_diff(letter.modified()) < WRITING_TIME.as_millis() as u64 => {}
        Err(error) => {
            bucket.delete(letter).await?;
            counters.dead_letters_dropped.inc();
            tracing::warn!(path = letter.path(), %error, "deleted a malformed dead letter");
        }
    }
    Ok(())
}
