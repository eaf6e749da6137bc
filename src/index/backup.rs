//! Backups of an open index, and new indexes made from them.

use std::path::Path;

use super::Index;
use crate::engine::Folder;
use crate::engine::backup::{Backup, Verified};
use crate::error::{Error, Result};

impl Index {
    /// Makes the folder at `path` a backup of all that is committed now, in every tenant and
    /// model. Writes go on meanwhile. If the folder holds an earlier backup, only new files are
    /// copied, and a failure leaves the earlier one whole.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the folder holds an index, or a backup
    /// of a later state than this one.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        let (path, image) = (path.as_ref(), self.image()?);
        let backup = Backup::open(Folder::on_disk(path, true)?)?;
        if backup.is_ahead_of(image.manifest()) {
            return Err(Error::invalid(format!(
                "{} holds a later state, or another index: name another folder",
                path.display()
            )));
        }
        backup.update(image.manifest(), "the index", |name, _, out| {
            out.write_all(image.bytes(name))
        })
    }

    /// Verifies the [backup](Self::backup) in `backup`, and makes an index of it at `path`, ready
    /// to be [opened](Self::open). If this is interrupted, call it again.
    ///
    /// Series keep their ids. New ones get ids above 10^15, beyond any that the original can have
    /// given since the backup.
    ///
    /// # Errors
    ///
    /// [`NotFound`](crate::ErrorKind::NotFound) if there is no backup,
    /// [`Damaged`](crate::ErrorKind::Damaged) if it fails a check, and
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if `path` holds an index.
    pub fn restore(backup: impl AsRef<Path>, path: impl AsRef<Path>) -> Result<()> {
        let backup = Verified::open(&Folder::on_disk(backup.as_ref(), false)?)?;
        backup.restore(&Folder::on_disk(path.as_ref(), true)?, true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Batch, ErrorKind, SeriesId};

    fn write(index: &Index, name: &str) -> Result<SeriesId> {
        let mut batch = Batch::new();
        batch.push(name, [("job", "api")], 0)?;
        Ok(index.get_or_create("shop", &batch)?.ids()[0])
    }

    #[test]
    fn a_restored_index_keeps_its_ids_and_repeats_none_of_the_lost_ones() -> Result<()> {
        let scratch = tempfile::tempdir().unwrap();
        let at = |name: &str| scratch.path().join(name);
        let sources = [(Index::open(at("index"))?, "a"), (Index::in_memory()?, "b")];
        for (index, name) in sources {
            let (backup, restored) = (at(name), at(&format!("{name}-restored")));
            let flushed = write(&index, "flushed")?;
            index.flush()?;
            index.backup(&backup)?;
            let logged = write(&index, "logged")?;
            index.backup(&backup)?;
            let lost = write(&index, "lost")?;

            Index::restore(&backup, &restored)?;
            let restored = Index::open(restored)?;
            let ids = restored.reader("shop").all().id_iter()?;
            assert_eq!(Vec::from_iter(ids), [flushed, logged]);
            assert!(write(&restored, "new")? > lost);
        }
        Ok(())
    }

    #[test]
    fn neither_direction_overwrites_what_is_newer() -> Result<()> {
        let scratch = tempfile::tempdir().unwrap();
        let at = |name: &str| scratch.path().join(name);
        let index = Index::open(at("index"))?;
        write(&index, "up")?;
        index.backup(at("backup"))?;

        let kind = |refused: Result<()>| refused.unwrap_err().kind();
        let empty = Index::in_memory()?;
        assert_eq!(kind(empty.backup(at("backup"))), ErrorKind::InvalidInput);
        assert_eq!(kind(empty.backup(at("index"))), ErrorKind::InvalidInput);
        let restore = |backup, path| kind(Index::restore(at(backup), at(path)));
        assert_eq!(restore("backup", "index"), ErrorKind::InvalidInput);
        assert_eq!(restore("missing", "new"), ErrorKind::NotFound);
        assert!(!at("new").exists());
        Ok(())
    }
}
