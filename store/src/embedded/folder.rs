//! The data folder: its lock, its format version and its secret.

use std::{
    fs::{self, DirBuilder, File, TryLockError},
    io::{self, ErrorKind, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use super::recovery::lacks;
use crate::{Result, StoreError};

const FORMAT: u32 = 1;
/// Stands in place of the format until a restore is whole.
const RESTORING: &str = "restoring\n";
/// The root of a file system has it, and counts as empty all the same.
const LOST_AND_FOUND: &str = "lost+found";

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
        let folder = Self::lock(path).map_err(failed)?;
        // The state is made first, so this is no new folder.
        if folder.content().exists() && !folder.state().exists() {
            return Err(lacks(path, "`state`"));
        }
        if is_new {
            // Whoever made the folder may not have synced its name. Its parent may be closed to us.
            let _ = sync_name(&folder.path);
            folder.write_format().map_err(failed)?;
        }
        Ok(folder)
    }

    fn lock(path: &Path) -> io::Result<Self> {
        let path = std::path::absolute(path)?;
        create_folder(&path)?;
        let lock = File::create(path.join("lock"))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => io::Error::other("another mmsc is running on it"),
            TryLockError::Error(error) => error,
        })?;
        Ok(Self { path, _lock: lock })
    }

    fn write_format(&self) -> io::Result<()> {
        write_whole(
            &self.path.join("format"),
            &format!(
                "{FORMAT}
"
            ),
        )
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

/// A folder that is being restored. No server opens it, and it is emptied unless it is finished.
pub(super) struct Draft {
    folder: Folder,
    was_absent: bool,
    is_finished: bool,
}

impl Draft {
    /// Takes a folder that is absent, empty, or left by a restore that was killed.
    pub(super) fn create(path: &Path) -> Result<Self> {
        let create = || {
            let was_absent = !path.try_exists()?;
            let is_free = || {
                let entries = entries_but(path, &["lock"])?;
                if entries.is_empty() || is_restoring(&path.join("format")) {
                    return Ok(());
                }
                Err(io::Error::other(
                    "it is not empty. Move it away, or name another folder",
                ))
            };
            // Before the lock, which would leave its file in a folder that is not ours.
            if !was_absent {
                is_free()?;
            }
            let folder = Folder::lock(path)?;
            is_free()?;
            let draft = Self {
                folder,
                was_absent,
                is_finished: false,
            };
            write_whole(&draft.folder.path.join("format"), RESTORING)?;
            draft.remove_but(&["lock", "format"])?;
            Ok(draft)
        };
        create().map_err(|error| restore_failed(path, error))
    }

    pub(super) fn folder(&self) -> &Folder {
        &self.folder
    }

    pub(super) fn keep_secret(&self, secret: &str) -> Result<()> {
        let path = &self.folder.path;
        write_whole(&path.join("secret"), &format!("{secret}\n"))
            .map_err(|error| restore_failed(path, error))
    }

    pub(super) fn finish(mut self) -> Result<()> {
        let written = self.folder.write_format();
        self.is_finished = written.is_ok();
        written.map_err(|error| restore_failed(&self.folder.path, error))
    }

    fn remove_but(&self, kept: &[&str]) -> io::Result<()> {
        let remove = |path: PathBuf| match path.is_dir() {
            true => fs::remove_dir_all(path),
            false => fs::remove_file(path),
        };
        entries_but(&self.folder.path, kept)?
            .into_iter()
            .try_for_each(remove)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // The mark goes last, so that whatever cannot be removed is still not served.
        let is_removed = !self.is_finished
            && self.remove_but(&["format"]).is_ok()
            && self.remove_but(&[]).is_ok();
        if is_removed && self.was_absent {
            let _ = fs::remove_dir(&self.folder.path);
        }
    }
}

fn restore_failed(path: &Path, error: io::Error) -> StoreError {
    StoreError::unavailable(format!("restore into {}", path.display()), error)
}

fn is_restoring(format: &Path) -> bool {
    fs::read_to_string(format).is_ok_and(|text| text == RESTORING)
}

fn entries_but(folder: &Path, left_out: &[&str]) -> io::Result<Vec<PathBuf>> {
    let paths = fs::read_dir(folder)?.map(|entry| entry.map(|entry| entry.path()));
    let mut paths = paths.collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| {
        !left_out
            .iter()
            .chain(&[LOST_AND_FOUND])
            .any(|name| path.ends_with(name))
    });
    Ok(paths)
}

pub(super) fn numbered_entries(folder: &Path) -> io::Result<Vec<(u64, PathBuf)>> {
    let numbered = |path: PathBuf| Some((path.file_stem()?.to_str()?.parse().ok()?, path));
    fs::read_dir(folder)?
        .filter_map(|entry| entry.map(|entry| numbered(entry.path())).transpose())
        .collect()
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
        Ok(_) if is_restoring(path) => Err(StoreError::Unavailable(format!(
            "{what} says that a restore has not finished: wait for it, or run it again"
        ))),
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
