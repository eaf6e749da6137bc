//! Opens the files to inspect: a folder's, as of one manifest, or a single one.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use labeldex_format::log::{self, HEADER_LEN};
use labeldex_format::patch::PatchFile;
use labeldex_format::segment::{Layout, Segment};
use labeldex_format::{Damage, FileName, Manifest};

use crate::output::{Output, note};
use crate::{Outcome, Stop};

pub type Bytes = Box<dyn AsRef<[u8]>>;

pub struct Contents(Bytes);

impl AsRef<[u8]> for Contents {
    fn as_ref(&self) -> &[u8] {
        (*self.0).as_ref()
    }
}

pub struct Source {
    pub files: BTreeMap<FileName, Contents>,
    /// The name of the one file, unless a folder was given.
    pub single: Option<String>,
}

/// A segment whose trailer is sound.
pub struct Opened<'a> {
    pub name: &'a str,
    pub len: u64,
    pub layout: &'a Layout,
    pub segment: Segment<'a>,
    pub patch: Option<PatchFile>,
}

pub fn cannot_read(path: &Path, cause: &io::Error) -> Stop {
    Stop::Failed(format!("cannot read {}: {cause}", path.display()))
}

#[expect(unsafe_code, reason = "segments are read in place")]
pub fn map(file: &File) -> io::Result<Bytes> {
    if !file.metadata()?.is_file() {
        return Err(io::Error::other("it is not a plain file"));
    }
    // SAFETY: logs are the only files of labeldex that ever change, and they are not mapped.
    Ok(Box::new(unsafe { memmap2::Mmap::map(file) }?))
}

fn load(mut file: File, name: Option<FileName>) -> io::Result<Contents> {
    match name {
        Some(FileName::Segment(_)) | None => map(&file).map(Contents),
        Some(FileName::Scratch(_)) => Ok(Contents(Box::new([]))),
        Some(_) => {
            let mut bytes = Vec::new();
            file.read_to_end(&mut bytes)?;
            Ok(Contents(Box::new(bytes)))
        }
    }
}

/// The name that a renamed file was written under, or one of the same kind.
fn recognise(bytes: &[u8]) -> Option<FileName> {
    let segment = Layout::decode("", bytes).map(|layout| FileName::Segment(layout.ulid()));
    (segment.or_else(|_| log::first_index("", bytes).map(FileName::Log)))
        .or_else(|_| PatchFile::decode("", bytes).map(|patch| FileName::Patch(patch.segment)))
        .or_else(|_| Manifest::decode("", bytes).map(|_| FileName::Manifest))
        .ok()
}

fn list(folder: &Path) -> io::Result<Vec<FileName>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(folder)? {
        names.extend(entry?.file_name().to_str().and_then(FileName::parse));
    }
    Ok(names)
}

impl Source {
    pub fn open(path: &Path) -> Outcome<Self> {
        if path.is_dir() {
            return Self::open_folder(path);
        }
        let spelled = path.file_name().unwrap_or_default().to_string_lossy();
        let name = FileName::parse(&spelled).filter(|name| !matches!(name, FileName::Scratch(_)));
        let contents = File::open(path).and_then(|file| load(file, name));
        let contents = contents.map_err(|cause| cannot_read(path, &cause))?;
        let Some(name) = name.or_else(|| recognise(contents.as_ref())) else {
            let cause = "neither its name nor its contents are those of a labeldex file";
            return Err(cannot_read(path, &io::Error::other(cause)));
        };
        Ok(Self {
            files: BTreeMap::from([(name, contents)]),
            single: Some(spelled.into_owned()),
        })
    }

    /// A writer may replace the manifest and remove its files at any moment. Then this starts again.
    fn open_folder(folder: &Path) -> Outcome<Self> {
        let manifest = || fs::read(folder.join(FileName::Manifest.to_string())).ok();
        loop {
            let (before, mut files) = (manifest(), BTreeMap::new());
            for name in list(folder).map_err(|cause| cannot_read(folder, &cause))? {
                let path = folder.join(name.to_string());
                match File::open(&path).and_then(|file| load(file, Some(name))) {
                    Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
                    loaded => {
                        files.insert(name, loaded.map_err(|cause| cannot_read(&path, &cause))?);
                    }
                }
            }
            if files.keys().all(|&name| name == FileName::Lock) {
                let folder = folder.display();
                return Err(Stop::Failed(format!("{folder} holds no labeldex index")));
            }
            if manifest() == before {
                let single = None;
                return Ok(Self { files, single });
            }
        }
    }

    /// The name to show for a file, and its bytes.
    pub fn read(&self, name: FileName) -> Result<(String, &[u8]), Damage> {
        let shown = self.single.clone().unwrap_or_else(|| name.to_string());
        match self.files.get(&name) {
            Some(contents) => Ok((shown, contents.as_ref())),
            None => Err(Damage::new(&name.to_string(), 0, "it is missing")),
        }
    }

    pub fn manifest(&self) -> Result<Manifest, Damage> {
        let (file, bytes) = self.read(FileName::Manifest)?;
        Manifest::decode(&file, bytes)
    }

    pub fn patch(&self, name: FileName) -> Result<PatchFile, Damage> {
        let (file, bytes) = self.read(name)?;
        PatchFile::decode(&file, bytes)
    }

    /// Fails if the source is a single file of another kind.
    pub fn expect(&self, kind: &str, is_of_kind: impl Fn(&FileName) -> bool) -> Outcome {
        match &self.single {
            Some(file) if !self.files.keys().any(is_of_kind) => {
                Err(Stop::Failed(format!("{file} is not {kind}")))
            }
            _ => Ok(()),
        }
    }

    /// The segments and patches that the manifest lists, or without one, all of them.
    pub fn in_use(&self, out: &mut Output) -> Vec<(Option<FileName>, Option<FileName>)> {
        if self.single.is_none() {
            if let Some(manifest) = out.sound(self.manifest()) {
                return Vec::from_iter(manifest.segments.iter().map(|listed| {
                    let patch = listed.patch.map(|patch| FileName::Patch(patch.ulid));
                    (Some(FileName::Segment(listed.segment.ulid)), patch)
                }));
            }
            note("without a manifest, every file is shown, and no patch is applied");
        }
        Vec::from_iter(self.files.keys().filter_map(|&name| match name {
            FileName::Segment(_) => Some((Some(name), None)),
            FileName::Patch(_) => Some((None, Some(name))),
            _ => None,
        }))
    }

    /// Calls `visit` with each segment in use that can be opened.
    pub fn visit_segments(
        &self,
        out: &mut Output,
        mut visit: impl FnMut(&Opened<'_>, &mut Output) -> Outcome,
    ) -> Outcome {
        self.expect("a segment", |name| matches!(name, FileName::Segment(_)))?;
        let in_use = self.in_use(out);
        let is_unflushed = |(name, log): (&FileName, &Contents)| {
            matches!(name, FileName::Log(_)) && log.as_ref().len() > HEADER_LEN
        };
        if self.files.iter().any(is_unflushed) {
            note("note: what is only in the log is left out; `dump log` shows it");
        }
        for (segment, patch) in in_use {
            if let Some((name, bytes)) = segment.and_then(|name| out.sound(self.read(name)))
                && let Some(layout) = out.sound(Layout::decode(&name, bytes))
            {
                let opened = Opened {
                    name: &name,
                    len: bytes.len() as u64,
                    layout: &layout,
                    segment: layout.over(bytes),
                    patch: patch.and_then(|name| out.sound(self.patch(name))),
                };
                visit(&opened, out)?;
            }
        }
        Ok(())
    }
}
