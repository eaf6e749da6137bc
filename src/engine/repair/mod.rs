//! Mends a damaged folder.
//!
//! Planning does all the work in memory: it salvages the [`segments`], reads what it can of the
//! [`entries`] and [`replay`]s them. So the plan's list of losses is exact. Applying it only
//! copies the originals aside and [installs](super::install) the result.

mod blocks;
mod encode;
mod entries;
mod loss;
mod replay;
mod rows;
mod salvage;
mod segments;

use std::collections::BTreeSet;

use labeldex_format::log::Position;
use labeldex_format::verify::{self, Fault, Remark};
use labeldex_format::{FileName, Manifest};

use self::entries::Entries;
pub(crate) use self::loss::Loss;
use self::segments::Base;
use super::folder::Folder;
use super::fs::LockGuard;
use super::image::Image;
use super::install::{self, Files};
use crate::error::{Error, ErrorKind, Result};

/// What the operator has decided.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Choices {
    /// Replay the entries that follow a lost one, instead of cutting the log there.
    pub keep_later_entries: bool,
    /// A cluster member's folder may become a single node's.
    pub leave_cluster: bool,
    /// Skip ids even if no file shows that some were lost.
    pub skip_ids: bool,
    /// Delete the block catalog, so that it can be rebuilt from its bucket.
    pub drop_blocks: bool,
}

/// What a repair would do. It holds the folder's lock.
pub(crate) struct Plan {
    pub faults: Vec<Fault>,
    pub remarks: Vec<Remark>,
    /// Each is a sentence. There are none if the folder needs no repair.
    pub steps: Vec<String>,
    pub losses: Vec<Loss>,
    work: Work,
    files: Files,
    folder: Folder,
    _lock: LockGuard,
}

enum Work {
    Nothing,
    /// A repair or a restore was interrupted.
    Finish(Manifest),
    Install(Image),
}

impl Plan {
    /// Changes nothing.
    pub(crate) fn make(folder: Folder, choices: Choices) -> Result<Self> {
        if (folder.list()?.iter()).all(|name| matches!(name, FileName::Lock | FileName::Scratch(_)))
        {
            let message = format!("{} holds no labeldex index", folder.display());
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        let mut plan = Self {
            _lock: folder.lock()?,
            files: install::map_all(&folder)?,
            folder,
            faults: Vec::new(),
            remarks: Vec::new(),
            steps: Vec::new(),
            losses: Vec::new(),
            work: Work::Nothing,
        };
        if let Some(manifest) = install::interrupted(&plan.folder)? {
            let step = "Finish an interrupted repair, which has already said what is lost";
            (plan.steps, plan.work) = (vec![step.into()], Work::Finish(manifest));
            return Ok(plan);
        }
        (plan.faults, plan.remarks) = verify::folder(&plan.files);
        if let Some(fault) = plan.faults.iter().find(|f| f.damage.is_newer_version()) {
            return Err(fault.damage.clone().into());
        }
        if !plan.faults.is_empty() || choices.skip_ids || choices.drop_blocks {
            plan.check_may_change(choices)?;
            plan.work = Work::Install(plan.rebuild(choices)?);
        }
        Ok(plan)
    }

    /// A member that has forgotten writes or votes would mislead the others.
    fn check_may_change(&self, choices: Choices) -> Result<()> {
        if !self.files.contains_key(&FileName::Member) || choices.leave_cluster {
            return Ok(());
        }
        let fault = self.faults.first().map(|fault| format!(" ({fault})"));
        Err(Error::invalid(format!(
            "{} is a cluster member's folder{}. While a majority of the others works, start this \
             node with an empty folder, and nothing is lost. Otherwise --leave-cluster makes it a \
             single node's folder, from which a new cluster can be founded",
            self.folder.display(),
            fault.unwrap_or_default(),
        )))
    }

    fn rebuild(&mut self, choices: Choices) -> Result<Image> {
        let manifest = self.files.get(&FileName::Manifest);
        let manifest = manifest.and_then(|bytes| Manifest::decode("", bytes.as_ref()).ok());
        let mut account = Account::default();
        if manifest.is_none() {
            account.step("Rebuild the manifest from the files that are there");
            account.losses.push(Loss::Manifest);
        }
        let base = Base::gather(self, manifest.as_ref(), &mut account)?;
        let entries = Entries::read(self, manifest.as_ref(), choices, &mut account);
        let mut state = replay::run(base, manifest, &entries, choices, &mut account)?;
        blocks::settle(&mut state, choices, &mut account)?;
        let (parts, mut manifest) = state.outline();
        manifest.applied = Position {
            term: manifest.applied.term.max(entries.last_term),
            // The new log's first entry is one beyond that which an old log would be followed by.
            index: entries.end,
        };
        if self.files.contains_key(&FileName::Member) {
            account.step("Leave the cluster, keeping every entry of the log, committed or not");
        }
        account.step("Write a new manifest, and start a new log");
        (self.steps, self.losses) = (account.steps, account.losses);
        Image::of(&parts, manifest)
    }

    fn is_sound(&self, name: FileName) -> bool {
        let file = name.to_string();
        self.files.contains_key(&name) && self.faults.iter().all(|f| f.damage.file() != file)
    }

    /// Whether applying the plan replaces files, whose originals need a folder.
    pub(crate) fn replaces_files(&self) -> bool {
        matches!(self.work, Work::Install(_))
    }

    /// Copies each file that will be replaced or removed to `originals`, then mends the folder.
    pub(crate) fn apply(self, originals: &Folder) -> Result<()> {
        let image = match &self.work {
            Work::Nothing => return Ok(()),
            Work::Finish(manifest) => return install::finish(&self.folder, manifest),
            Work::Install(image) => image,
        };
        let listed = image.manifest().files().map(|(name, _)| name);
        let is_kept =
            |name: &FileName| matches!(name, FileName::Segment(_)) && self.files.contains_key(name);
        let (kept, new): (BTreeSet<_>, _) = listed.partition(is_kept);
        for (&name, bytes) in self.files.iter().filter(|(name, _)| !kept.contains(name)) {
            originals.write(name, |out| out.write_all(bytes.as_ref()))?;
        }
        originals.sync()?;
        let new = new.into_iter().map(|name| (name, image.bytes(name)));
        install::install(&self.folder, image.manifest(), new)
    }
}

/// What planning has decided and found so far.
#[derive(Default)]
struct Account {
    steps: Vec<String>,
    losses: Vec<Loss>,
}

impl Account {
    fn step(&mut self, step: impl Into<String>) {
        self.steps.push(step.into());
    }
}
