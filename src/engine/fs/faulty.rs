//! A folder that fails and crashes on demand.
//!
//! It knows which bytes and names have been synced. A hook sees every step before it is taken,
//! and may fail it, stall it, or take a picture of what a crash would leave.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;

use super::{Bytes, FileSystem, LockGuard, WritableFile};

/// The unit in which a disk keeps or loses a write.
const SECTOR: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    List,
    Create,
    Append,
    Read,
    Rename,
    /// Failing here reports an error for a rename that has happened, as `EIO` may.
    Renamed,
    Remove,
    SyncFolder,
    Lock,
    /// Failing here writes half of the bytes.
    Write,
    Sync,
    Truncate,
}

/// What survives a power cut, of all that was not synced.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Survivors {
    Nothing,
    /// Every name, and no bytes.
    Names,
    /// Any of the changes to names, and any of the sectors up to any length.
    Random(u64),
}

type Hook = dyn Fn(&FaultyFolder, Action, &str) -> io::Result<()> + Send + Sync;

#[derive(Clone, Default)]
pub(crate) struct FaultyFolder {
    disk: Arc<Mutex<Disk>>,
    hook: Arc<Mutex<Option<Arc<Hook>>>>,
}

/// Names, and the positions of their files.
type Names = BTreeMap<String, usize>;

#[derive(Clone, Default)]
struct Disk {
    files: Vec<File>,
    names: Names,
    synced_names: Names,
    unsynced_changes: Vec<NameChange>,
    locked: bool,
    steps: u64,
}

#[derive(Clone, Default)]
struct File {
    bytes: Arc<Vec<u8>>,
    synced: Arc<Vec<u8>>,
}

/// A creation, a removal, or both at once for a rename.
#[derive(Clone)]
struct NameChange {
    removed: Option<String>,
    added: Option<(String, usize)>,
}

impl NameChange {
    fn apply(&self, names: &mut Names) {
        names.retain(|name, _| Some(name) != self.removed.as_ref());
        names.extend(self.added.clone());
    }
}

impl Disk {
    fn find(&self, name: &str) -> io::Result<usize> {
        (self.names.get(name).copied()).ok_or_else(|| io::ErrorKind::NotFound.into())
    }

    fn change(&mut self, removed: Option<&str>, added: Option<(&str, usize)>) {
        let change = NameChange {
            removed: removed.map(str::to_owned),
            added: added.map(|(name, file)| (name.to_owned(), file)),
        };
        change.apply(&mut self.names);
        self.unsynced_changes.push(change);
    }
}

impl File {
    fn torn(&self, rng: &mut Rng) -> Vec<u8> {
        let pairs = self.bytes.iter().zip(self.synced.iter());
        let safe = pairs.take_while(|(now, synced)| now == synced).count();
        if safe < self.synced.len() && rng.bool() {
            return self.synced.to_vec();
        }
        let mut bytes = self.bytes.to_vec();
        if rng.bool() {
            bytes.truncate(rng.usize(safe..=bytes.len()));
        }
        for (sector, start) in bytes.chunks_mut(SECTOR).zip((0..).step_by(SECTOR)) {
            if rng.u8(..3) == 0 {
                let unsynced = sector.iter_mut().skip(safe.saturating_sub(start));
                unsynced.for_each(|byte| *byte = 0);
            }
        }
        bytes
    }
}

impl FaultyFolder {
    /// A folder in which these files are safely stored.
    pub(crate) fn holding(contents: BTreeMap<String, Vec<u8>>) -> Arc<Self> {
        let mut disk = Disk::default();
        for (name, bytes) in contents {
            disk.names.insert(name, disk.files.len());
            let bytes = Arc::new(bytes);
            let synced = bytes.clone();
            disk.files.push(File { bytes, synced });
        }
        disk.synced_names = disk.names.clone();
        Self::over(disk)
    }

    fn over(disk: Disk) -> Arc<Self> {
        Arc::new(Self {
            disk: Arc::new(Mutex::new(disk)),
            hook: Arc::default(),
        })
    }

    pub(crate) fn contents(&self) -> BTreeMap<String, Vec<u8>> {
        let disk = self.disk.lock();
        let names = disk.names.iter();
        names
            .map(|(name, &file)| (name.clone(), disk.files[file].bytes.to_vec()))
            .collect()
    }

    /// What the next process would find if this one were killed now. Nothing is lost, yet.
    pub(crate) fn after_kill(&self) -> Arc<Self> {
        Self::over(Disk {
            locked: false,
            ..self.disk.lock().clone()
        })
    }

    pub(crate) fn after_power_cut(&self, survivors: Survivors) -> Arc<Self> {
        let disk = self.disk.lock();
        let (mut names, mut rng) = match survivors {
            Survivors::Nothing => (disk.synced_names.clone(), None),
            Survivors::Names => (disk.names.clone(), None),
            Survivors::Random(seed) => (disk.synced_names.clone(), Some(Rng::with_seed(seed))),
        };
        if let Some(rng) = &mut rng {
            let kept = disk.unsynced_changes.iter().filter(|_| rng.bool());
            kept.for_each(|change| change.apply(&mut names));
        }
        let contents = names.into_iter().map(|(name, file)| match &mut rng {
            Some(rng) => (name, disk.files[file].torn(rng)),
            None => (name, disk.files[file].synced.to_vec()),
        });
        Self::holding(contents.collect())
    }

    /// Calls `hook` with the action and file name of every step from now on.
    pub(crate) fn before_each_step(
        &self,
        hook: impl Fn(&Self, Action, &str) -> io::Result<()> + Send + Sync + 'static,
    ) {
        *self.hook.lock() = Some(Arc::new(hook));
    }

    /// Reports a full disk at the steps that `fails` picks.
    pub(crate) fn fail(&self, fails: impl Fn(Action, &str) -> bool + Send + Sync + 'static) {
        self.before_each_step(move |_, action, name| match fails(action, name) {
            true => Err(io::ErrorKind::StorageFull.into()),
            false => Ok(()),
        });
    }

    pub(crate) fn remove_hook(&self) {
        let hook = self.hook.lock().take();
        drop(hook);
    }

    /// How many steps have been tried.
    pub(crate) fn steps(&self) -> u64 {
        self.disk.lock().steps
    }

    fn step(&self, action: Action, name: &str) -> io::Result<parking_lot::MutexGuard<'_, Disk>> {
        self.disk.lock().steps += 1;
        let hook = self.hook.lock().clone();
        hook.map_or(Ok(()), |hook| hook(self, action, name))?;
        Ok(self.disk.lock())
    }

    fn handle(&self, name: &str, file: usize) -> Box<dyn WritableFile> {
        let (folder, name) = (self.clone(), name.to_owned());
        Box::new(Handle { folder, name, file })
    }
}

impl FileSystem for FaultyFolder {
    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.step(Action::List, "")?.names.keys().cloned().collect())
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn WritableFile>> {
        let mut disk = self.step(Action::Create, name)?;
        let file = disk.files.len();
        disk.files.push(File::default());
        disk.change(None, Some((name, file)));
        Ok(self.handle(name, file))
    }

    fn append(&self, name: &str) -> io::Result<Box<dyn WritableFile>> {
        Ok(self.handle(name, self.step(Action::Append, name)?.find(name)?))
    }

    fn read(&self, name: &str) -> io::Result<Vec<u8>> {
        Ok(self.map(name)?.as_ref().to_vec())
    }

    fn map(&self, name: &str) -> io::Result<Bytes> {
        let disk = self.step(Action::Read, name)?;
        Ok(Bytes::Heap(disk.files[disk.find(name)?].bytes.clone()))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut disk = self.step(Action::Rename, to)?;
        let file = disk.find(from)?;
        disk.change(Some(from), Some((to, file)));
        drop(disk);
        self.step(Action::Renamed, to).map(drop)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let mut disk = self.step(Action::Remove, name)?;
        disk.find(name)?;
        disk.change(Some(name), None);
        Ok(())
    }

    fn sync_folder(&self) -> io::Result<()> {
        let mut disk = self.step(Action::SyncFolder, "")?;
        disk.synced_names = disk.names.clone();
        disk.unsynced_changes.clear();
        Ok(())
    }

    fn lock(&self, name: &str) -> io::Result<LockGuard> {
        if std::mem::replace(&mut self.step(Action::Lock, name)?.locked, true) {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        Ok(Box::new(Locked(self.disk.clone())))
    }
}

struct Locked(Arc<Mutex<Disk>>);

impl Drop for Locked {
    fn drop(&mut self) {
        self.0.lock().locked = false;
    }
}

struct Handle {
    folder: FaultyFolder,
    name: String,
    file: usize,
}

impl Write for Handle {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let allowed = self.folder.step(Action::Write, &self.name).map(drop);
        let len = bytes.len() / if allowed.is_ok() { 1 } else { 2 };
        let file = &mut self.folder.disk.lock().files[self.file];
        Arc::make_mut(&mut file.bytes).extend(&bytes[..len]);
        allowed.map(|()| len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl WritableFile for Handle {
    fn sync(&mut self) -> io::Result<()> {
        let file = &mut self.folder.step(Action::Sync, &self.name)?.files[self.file];
        file.synced = file.bytes.clone();
        Ok(())
    }

    fn truncate(&mut self, len: u64) -> io::Result<()> {
        let file = &mut self.folder.step(Action::Truncate, &self.name)?.files[self.file];
        Arc::make_mut(&mut file.bytes).resize(len as usize, 0);
        Ok(())
    }
}
