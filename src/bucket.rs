//! The object store that holds blocks and dead letters: a folder, or a bucket in a cloud.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use labeldex_format::block::footer;
use object_store::local::LocalFileSystem;
use object_store::prefix::PrefixStore;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};

use crate::catalog::Block;
use crate::error::{Error, ErrorKind, Result};
use crate::syntax::block::{MAX_BYTES, TOO_LONG};

/// Enough for most footers to take one read.
const FOOTER_GUESS: u64 = 64 << 10;
const LISTED_AHEAD: usize = 256;

pub(crate) struct Bucket {
    store: Arc<dyn ObjectStore>,
    name: String,
    folder: Option<PathBuf>,
}

pub(crate) struct Object(ObjectMeta);

impl Object {
    /// Its place in the bucket.
    pub fn path(&self) -> &str {
        self.0.location.as_ref()
    }

    pub fn size(&self) -> u64 {
        self.0.size
    }

    pub fn modified(&self) -> crate::Timestamp {
        self.0.last_modified.timestamp_millis()
    }
}

#[derive(Debug, PartialEq)]
pub(crate) enum Contents {
    Bytes(Vec<u8>),
    TooLong,
    /// It was deleted after it was listed.
    Gone,
}

/// The scheme of a place that is a URL, and the rest.
fn split_url(place: &Path) -> Option<(&str, &str)> {
    place.to_str()?.split_once("://")
}

impl Bucket {
    pub fn is_url(place: &Path) -> bool {
        split_url(place).is_some()
    }

    /// `place` is a folder, which need not exist yet, or a URL. Nothing is read.
    pub fn open(place: &Path) -> Result<Self> {
        let name = place.display().to_string();
        let refuse =
            |why: &dyn Display| Error::invalid(format!("cannot use the bucket {name}: {why}"));
        let (store, prefix, folder) = match split_url(place) {
            Some((scheme, rest)) if scheme != "file" => {
                let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
                let prefix = object_store::path::Path::parse(prefix).map_err(|why| refuse(&why))?;
                let store = cloud(scheme, bucket).map_err(|why| refuse(&why))?;
                (store, prefix, None)
            }
            url => {
                let folder = url.map_or(place, |(_, path)| Path::new(path));
                let folder = resolve(folder).map_err(|why| refuse(&why))?;
                let prefix = object_store::path::Path::from_absolute_path(&folder);
                let store: Box<dyn ObjectStore> = Box::new(LocalFileSystem::new());
                (store, prefix.map_err(|why| refuse(&why))?, Some(folder))
            }
        };
        Ok(Self {
            store: Arc::new(PrefixStore::new(store, prefix)),
            name,
            folder,
        })
    }

    /// Whether it is a folder that is not there.
    pub fn is_missing(&self) -> bool {
        self.folder.as_ref().is_some_and(|folder| !folder.is_dir())
    }

    fn cannot(&self, action: &str, path: &str, cause: &dyn Display) -> Error {
        let message = format!("cannot {action} {path} in {}: {cause}", self.name);
        Error::new(ErrorKind::Io, message)
    }

    /// The objects under `prefix`, in no order.
    pub fn list(&self, prefix: &'static str) -> BoxStream<'_, Result<Object>> {
        let listing = match &self.folder {
            Some(folder) if matches!(folder.join(prefix).try_exists(), Ok(false)) => {
                stream::empty().boxed()
            }
            Some(_) => self.list_folder(prefix),
            None => self.store.list(Some(&prefix.into())),
        };
        let explain = move |listed: object_store::Result<_>| {
            (listed.map(Object)).map_err(|why| self.cannot("list", prefix, &why))
        };
        listing.map(explain).boxed()
    }

    /// Within a runtime, a folder's listing ends at the first file that it cannot name. On a plain
    /// thread it goes on.
    fn list_folder(&self, prefix: &'static str) -> Listing {
        let (sender, mut listed) = tokio::sync::mpsc::channel(LISTED_AHEAD);
        let store = self.store.clone();
        let walk = move || {
            let mut listing = store.list(Some(&prefix.into()));
            while let Some(Some(entry)) = listing.next().now_or_never()
                && sender.blocking_send(entry).is_ok()
            {}
        };
        match std::thread::Builder::new().name("list".into()).spawn(walk) {
            Ok(_) => stream::poll_fn(move |context| listed.poll_recv(context)).boxed(),
            Err(_) => self.store.list(Some(&prefix.into())),
        }
    }

    /// The object as it is now, which may be longer than it was when listed.
    pub async fn read(&self, object: &Object, most_bytes: usize) -> Result<Contents> {
        let read = match self.store.get(&object.0.location).await {
            Ok(found) if found.meta.size > most_bytes as u64 => return Ok(Contents::TooLong),
            Ok(found) => found.bytes().await,
            Err(why) => Err(why),
        };
        match read {
            Ok(bytes) => Ok(Contents::Bytes(bytes.into())),
            Err(object_store::Error::NotFound { .. }) => Ok(Contents::Gone),
            Err(why) => Err(self.cannot("read", object.path(), &why)),
        }
    }

    /// The block that an object's footer describes.
    pub async fn read_footer(&self, object: &Object) -> Result<Block> {
        let (path, size) = (object.path(), object.size());
        let unreadable = |why: &dyn Display| self.cannot("read", path, why);
        let (mut tail, mut wanted) = (Vec::new(), size.min(FOOTER_GUESS));
        for _ in 0..2 {
            if wanted > tail.len() as u64 {
                let read = self
                    .store
                    .get_range(&object.0.location, size - wanted..size);
                tail = read.await.map_err(|why| unreadable(&why))?.into();
            }
            wanted = footer::len("the object", &tail, size).map_err(|why| unreadable(&why))?;
            if wanted > MAX_BYTES as u64 {
                return Err(unreadable(&format_args!("the footer: {TOO_LONG}")));
            }
        }
        Block::from_footer(&tail, size).map_err(|why| unreadable(&why))
    }

    pub async fn delete(&self, object: &Object) -> Result<()> {
        match self.store.delete(&object.0.location).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => {}
            Err(why) => return Err(self.cannot("delete", object.path(), &why)),
        }
        // Only its own folder goes, if empty. A writer may be about to use those above.
        let file = (self.folder.as_ref()).map(|folder| folder.join(object.path()));
        if let Some(own) = file.as_deref().and_then(Path::parent) {
            std::fs::remove_dir(own).ok();
        }
        Ok(())
    }
}

type Listing = BoxStream<'static, object_store::Result<ObjectMeta>>;

/// An absolute path without `..`, for a folder whose last parts may not exist yet.
fn resolve(folder: &Path) -> std::io::Result<PathBuf> {
    let folder = std::path::absolute(folder)?;
    let resolved = folder.ancestors().find_map(|start| {
        let rest = folder.strip_prefix(start).ok()?;
        Some(start.canonicalize().ok()?.join(rest))
    });
    Ok(resolved.unwrap_or(folder))
}

/// Each cloud takes its credentials, region and endpoint from its usual environment variables.
fn cloud(scheme: &str, bucket: &str) -> Result<Box<dyn ObjectStore>, Box<dyn std::error::Error>> {
    if bucket.is_empty() {
        return Err("the URL names no bucket".into());
    }
    #[cfg(any(feature = "s3", feature = "gcs", feature = "azure"))]
    #[expect(
        deprecated,
        reason = "the provider with post-quantum key exchange is a second C library"
    )]
    let _ = rustls::crypto::ring::default_provider().install_default();
    #[cfg(feature = "s3")]
    if scheme == "s3" {
        let builder = object_store::aws::AmazonS3Builder::from_env();
        return Ok(Box::new(builder.with_bucket_name(bucket).build()?));
    }
    #[cfg(feature = "gcs")]
    if scheme == "gs" {
        let builder = object_store::gcp::GoogleCloudStorageBuilder::from_env();
        return Ok(Box::new(builder.with_bucket_name(bucket).build()?));
    }
    #[cfg(feature = "azure")]
    if scheme == "az" {
        let builder = object_store::azure::MicrosoftAzureBuilder::from_env();
        return Ok(Box::new(builder.with_container_name(bucket).build()?));
    }
    let feature = match scheme {
        "s3" => "s3",
        "gs" => "gcs",
        "az" => "azure",
        _ => return Err("a URL starts with s3://, gs://, az:// or file://".into()),
    };
    Err(format!("labeldex was built without --features {feature}").into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_object_is_measured_when_it_is_read() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("dlq/letter");
        std::fs::create_dir(folder.path().join("dlq")).unwrap();
        std::fs::write(&file, "1").unwrap();
        let bucket = Bucket::open(folder.path()).unwrap();
        let listed = bucket.list("dlq").next().await.unwrap().unwrap();

        std::fs::write(&file, "1234").unwrap();
        let whole = Contents::Bytes(b"1234".to_vec());
        assert_eq!(bucket.read(&listed, 4).await.unwrap(), whole);
        assert_eq!(bucket.read(&listed, 3).await.unwrap(), Contents::TooLong);
        std::fs::remove_file(&file).unwrap();
        assert_eq!(bucket.read(&listed, 4).await.unwrap(), Contents::Gone);
    }
}
