//! A file for its owner alone, which is whole or absent, and never takes the place of another.

use std::{
    fs::File,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

pub struct NewFile {
    draft: NamedTempFile,
    path: PathBuf,
}

impl NewFile {
    pub fn create(path: &Path) -> Result<Self> {
        let name = path.display();
        ensure!(
            path.symlink_metadata().is_err(),
            "{name} exists already, and is left as it is"
        );
        let draft = tempfile::Builder::new()
            .prefix(".mmsc-")
            .tempfile_in(folder_of(path));
        // The library's own error would name the draft.
        let draft = draft.map_err(|error| io::Error::from(error.kind()));
        Ok(Self {
            draft: draft.with_context(|| format!("cannot write {name}"))?,
            path: path.into(),
        })
    }

    /// Gives it its name, durably. Without this it is removed.
    pub fn keep(self) -> Result<()> {
        let Self { draft, path } = self;
        let keep = || {
            draft.as_file().sync_all()?;
            draft.persist_noclobber(&path)?;
            File::open(folder_of(&path))?.sync_all()
        };
        keep().with_context(|| format!("cannot write {}", path.display()))
    }
}

impl Write for NewFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.draft.as_file_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn folder_of(path: &Path) -> &Path {
    let parent = path
        .parent()
        .filter(|parent| !parent.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}
