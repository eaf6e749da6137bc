//! `labeldex backup` and `labeldex restore`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use indicatif::HumanBytes;
use labeldex_format::{FileName, Manifest};

use super::failure::{Failure, Outcome};
use super::output::{counted, note, progress_bar};
use super::source::{note_if_member, open_for_reading};
use crate::engine::Folder;
use crate::engine::backup::{self, Verified};

#[derive(Args)]
pub(super) struct Backup {
    /// The backup's folder; if it holds an earlier backup, only what is new is copied
    #[arg(value_name = "BACKUP")]
    to: PathBuf,
    /// The index's folder, which may be in use [default: ask the server at --url]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Replace the backup even if it is of a later state, or of another index
    #[arg(long)]
    replace: bool,
    #[cfg(feature = "server")]
    #[command(flatten)]
    client: super::http::Client,
}

impl Backup {
    pub(super) fn run(self) -> Outcome {
        match &self.data {
            // To clap, a URL in the environment would be in conflict too.
            #[cfg(feature = "server")]
            Some(_) if self.client.has_own_url() => {
                Err(Failure::Usage("give --data or --url, not both".into()))
            }
            Some(data) => self.of_folder(data),
            None => self.of_server(),
        }
    }

    fn open(&self) -> Outcome<backup::Backup> {
        Ok(backup::Backup::open(Folder::on_disk(&self.to, true)?)?)
    }

    fn of_folder(&self, data: &Path) -> Outcome {
        let image = open_for_reading(data)?.image()?;
        note_if_member(data);
        let source = data.display().to_string();
        self.update(self.open()?, image.manifest(), &source, |name, _, out| {
            let mut pieces = image.bytes(name).chunks(1 << 20);
            pieces.try_for_each(|piece| out.write_all(piece))
        })
    }

    #[cfg(not(feature = "server"))]
    fn of_server(&self) -> Outcome {
        Err(Failure::Usage("name the index's folder with --data".into()))
    }

    #[cfg(feature = "server")]
    fn of_server(&self) -> Outcome {
        let (backup, client, url) = (self.open()?, &self.client, self.client.url());
        let held = Vec::from_iter(backup.held().iter().map(FileName::to_string)).join(",");
        let (_, body) = client.open("POST", "/-/backup", &format!("have={held}"))?;
        let (manifest, mut transfer) = crate::server::Transfer::open(body, url)?;
        self.update(backup, &manifest, url, |_, len, out| {
            transfer.copy(len, out)
        })
    }

    fn update(
        &self,
        backup: backup::Backup,
        manifest: &Manifest,
        source: &str,
        mut copy: impl FnMut(FileName, u64, &mut dyn Write) -> io::Result<()>,
    ) -> Outcome {
        let to = self.to.display();
        if backup.is_ahead_of(manifest) && !self.replace {
            return Err(Failure::Failed(format!(
                "{to} holds a later state than {source}, or another index; --replace overwrites it"
            )));
        }
        let wanted = backup.wanted(manifest);
        let template = "{wide_bar} {bytes} of {total_bytes}, {eta} left";
        let bar = progress_bar(Some(total_len(wanted.iter().copied())), template);
        backup.update(manifest, source, |name, len, out| {
            copy(name, len, &mut bar.wrap_write(out))
        })?;
        drop(bar);
        note(format_args!(
            "backed up {source} to {to}: copied {}, of {}",
            size(wanted),
            size(manifest.files().collect()),
        ));
        Ok(())
    }
}

fn total_len(files: impl Iterator<Item = (FileName, u64)>) -> u64 {
    files.fold(0, |total, file| total.saturating_add(file.1))
}

fn size(files: Vec<(FileName, u64)>) -> String {
    let count = counted(files.len() as u64, "file");
    format!("{} in {count}", HumanBytes(total_len(files.into_iter())))
}

#[derive(Args)]
pub(super) struct Restore {
    /// The backup's folder
    #[arg(value_name = "BACKUP")]
    from: PathBuf,
    /// The new index's folder, which must not hold an index
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Give none of the ids that the original may have given since the backup
    #[arg(long)]
    skip_ids: bool,
}

impl Restore {
    pub(super) fn run(self) -> Outcome {
        let backup = Verified::open(&Folder::on_disk(&self.from, false)?)?;
        backup.restore(&Folder::on_disk(&self.data, true)?, self.skip_ids)?;
        note(format_args!(
            "verified {} and restored it to {}: {}",
            self.from.display(),
            self.data.display(),
            size(backup.manifest().files().collect()),
        ));
        Ok(())
    }
}
