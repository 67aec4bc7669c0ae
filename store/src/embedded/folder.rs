//! The data folder: its lock, its format version and its secret.

use std::{
    fs::{self, DirBuilder, File, TryLockError},
    io::{self, ErrorKind, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use crate::{Result, StoreError};

const FORMAT: u32 = 1;

/// Holds the folder's lock until it is dropped.
pub(super) struct Folder {
    path: PathBuf,
    _lock: File,
}

impl Folder {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let failed = |error| {
            StoreError::unavailable(format!("use the data folder {}", path.display()), error)
        };
        let format = path.join("format");
        let is_new = !check_format(&format)?;
        let path = std::path::absolute(path).map_err(failed)?;
        create_folder(&path).map_err(failed)?;
        let lock = File::create(path.join("lock")).map_err(failed)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => failed(io::Error::other("another mmsc is running on it")),
            TryLockError::Error(error) => failed(error),
        })?;
        if is_new {
            write_whole(&path.join("format"), &format!("{FORMAT}\n")).map_err(failed)?;
        }
        Ok(Self { path, _lock: lock })
    }

    pub(super) fn state(&self) -> PathBuf {
        self.path.join("state")
    }

    pub(super) fn content(&self) -> PathBuf {
        self.path.join("content")
    }

    /// The kept secret, which is made on first use.
    pub(super) fn secret(&self) -> Result<String> {
        let path = self.path.join("secret");
        let failed = |error| StoreError::unavailable(format!("use {}", path.display()), error);
        match fs::read_to_string(&path) {
            Ok(text) if text.trim().is_empty() => {
                Err(StoreError::Corrupt(path.display().to_string()))
            }
            Ok(text) => Ok(text.trim().to_owned()),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let mut random = [0; 32];
                getrandom::fill(&mut random)
                    .map_err(|error| failed(io::Error::other(error.to_string())))?;
                let secret: String = random.iter().map(|byte| format!("{byte:02x}")).collect();
                write_whole(&path, &format!("{secret}\n")).map_err(failed)?;
                Ok(secret)
            }
            Err(error) => Err(failed(error)),
        }
    }
}

/// Whether the file exists. A format that is not ours is an error.
fn check_format(path: &Path) -> Result<bool> {
    let what = path.display().to_string();
    match fs::read_to_string(path).map(|text| text.trim().parse::<u32>()) {
        Ok(Ok(FORMAT)) => Ok(true),
        Ok(Ok(found)) if found > FORMAT => Err(StoreError::NewerFormat {
            what,
            found,
            known: FORMAT,
        }),
        Ok(_) => Err(StoreError::Corrupt(what)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
        Err(error) => Err(StoreError::unavailable(format!("read {what}"), error)),
    }
}

/// Creates a folder and its parents, for this user alone, and makes their names durable.
pub(super) fn create_folder(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    path.parent().map_or(Ok(()), create_folder)?;
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    sync_name(path)
}

/// Makes the entry for `path` in its folder durable.
pub(super) fn sync_name(path: &Path) -> io::Result<()> {
    path.parent()
        .map_or(Ok(()), |parent| File::open(parent)?.sync_all())
}

/// After a crash the file is either whole or absent.
fn write_whole(path: &Path, text: &str) -> io::Result<()> {
    let draft = path.with_extension("new");
    let mut file = File::options()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(0o600)
        .open(&draft)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    sync_name(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_has_one_user_and_keeps_its_secret() {
        let parent = tempfile::tempdir().unwrap();
        let path = parent.path().join("a/b");
        let first = Folder::open(&path).unwrap();
        let secret = first.secret().unwrap();
        assert_eq!(secret.len(), 64);
        let refusal = Folder::open(&path).err().unwrap().to_string();
        assert!(refusal.contains("another mmsc is running"), "{refusal}");
        drop(first);
        assert_eq!(Folder::open(&path).unwrap().secret().unwrap(), secret);
    }

    #[test]
    fn a_newer_folder_is_left_untouched() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("format"), "2\n").unwrap();
        let error = Folder::open(folder.path()).err().unwrap();
        assert!(matches!(
            error,
            StoreError::NewerFormat {
                found: 2,
                known: 1,
                ..
            }
        ));
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
