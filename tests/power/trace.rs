//! Reads what `strace -f -y -xx` writes. All strings are in hex there, so none holds a separator.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use data_encoding::HEXLOWER;

/// Those with `?` do not exist on every architecture.
pub const CALLS: &str = "trace=?open,openat,?mkdir,mkdirat,?rename,?renameat,renameat2,?unlink,\
    unlinkat,?rmdir,write,writev,pwrite64,lseek,ftruncate,fsync,fdatasync,sendto,sendmsg";

pub type Descriptor = u32;
pub type Thread = u32;

/// In the order that is worst for the server: a send counts from when it begins, a change from
/// when it ends, and a sync keeps only what was there when it began, once it has ended.
#[derive(Clone, Debug)]
pub enum Call {
    Open {
        descriptor: Descriptor,
        path: PathBuf,
        is_folder: bool,
        truncates: bool,
        appends: bool,
    },
    MakeFolder(PathBuf),
    Rename(PathBuf, PathBuf),
    Remove(PathBuf),
    Write {
        descriptor: Descriptor,
        offset: Option<usize>,
        bytes: Vec<u8>,
    },
    Seek(Descriptor, usize),
    Resize(Descriptor, usize),
    SyncBegins {
        thread: Thread,
        descriptor: Descriptor,
        path: PathBuf,
    },
    SyncEnds {
        thread: Thread,
    },
    Send(Vec<u8>),
}

/// Leaves out calls that failed, and those on files outside `root`.
pub fn read(text: &str, root: &Path) -> Vec<Call> {
    let (mut calls, mut unfinished) = (Vec::new(), HashMap::new());
    for line in text.lines() {
        let (thread, line) = line.split_once(' ').unwrap();
        let (thread, line) = (thread.parse().unwrap(), line.trim_start());
        let (call, result) = match line.rsplit_once(" = ") {
            Some((call, result)) => (call.trim_end().trim_end_matches(')'), Some(result)),
            None => (line.trim_end_matches(" <unfinished ...>"), None),
        };
        let is_resumed = call.starts_with("<... ");
        let call = match is_resumed {
            true => unfinished.remove(&thread).unwrap_or_default(),
            false => call,
        };
        let Some((name, arguments)) = call.split_once('(') else {
            continue;
        };
        let entry = Entry {
            thread,
            name,
            arguments,
            root,
        };
        if !is_resumed {
            calls.extend(entry.beginning());
        }
        match result {
            Some(result) => calls.extend(entry.end(result)),
            None => drop(unfinished.insert(thread, call)),
        }
    }
    calls
}

struct Entry<'a> {
    thread: Thread,
    name: &'a str,
    arguments: &'a str,
    root: &'a Path,
}

impl Entry<'_> {
    fn beginning(&self) -> Option<Call> {
        match self.name {
            "fsync" | "fdatasync" => Some(Call::SyncBegins {
                thread: self.thread,
                descriptor: self.descriptor()?,
                path: annotation(self.arguments)?,
            }),
            "write" | "writev" | "sendto" | "sendmsg" => {
                let is_socket = annotation(self.arguments)?.to_str()?.starts_with("socket:");
                is_socket.then(|| Call::Send(self.bytes()))
            }
            _ => None,
        }
    }

    fn end(&self, result: &str) -> Option<Call> {
        let number: usize = result.split([' ', '<']).next()?.parse().ok()?;
        let last_argument = || self.arguments.rsplit(' ').next()?.parse().ok();
        Some(match self.name {
            "open" | "openat" => Call::Open {
                descriptor: number as Descriptor,
                path: self.path(0)?,
                is_folder: self.arguments.contains("O_DIRECTORY") || self.path(0)?.is_dir(),
                truncates: self.arguments.contains("O_TRUNC"),
                appends: self.arguments.contains("O_APPEND"),
            },
            "mkdir" | "mkdirat" => Call::MakeFolder(self.path(0)?),
            "rename" | "renameat" | "renameat2" => Call::Rename(self.path(0)?, self.path(1)?),
            "unlink" | "unlinkat" | "rmdir" => Call::Remove(self.path(0)?),
            "write" | "writev" | "pwrite64" => Call::Write {
                descriptor: self.descriptor()?,
                offset: last_argument().filter(|_| self.name == "pwrite64"),
                bytes: self.bytes()[..number].to_vec(),
            },
            "lseek" => Call::Seek(self.descriptor()?, number),
            "ftruncate" => Call::Resize(self.descriptor()?, last_argument()?),
            "fsync" | "fdatasync" => self.descriptor().map(|_| Call::SyncEnds {
                thread: self.thread,
            })?,
            _ => return None,
        })
    }

    /// The first argument, if it is open on something of ours.
    fn descriptor(&self) -> Option<Descriptor> {
        let number = self.arguments.split('<').next()?.parse().ok();
        number.filter(|_| annotation(self.arguments).is_some_and(|it| it.starts_with(self.root)))
    }

    /// A path among the arguments, from the folder that precedes it, if it is ours.
    fn path(&self, position: usize) -> Option<PathBuf> {
        let mut pieces = self.arguments.split('"').skip(2 * position);
        let folder = annotation(pieces.next()?).unwrap_or_default();
        let path = folder.join(String::from_utf8(decode(pieces.next()?)).ok()?);
        path.starts_with(self.root).then_some(path)
    }

    fn bytes(&self) -> Vec<u8> {
        let strings = self.arguments.split('"').skip(1).step_by(2);
        strings.map(decode).collect::<Vec<_>>().concat()
    }
}

/// What the first descriptor in `text` is open on.
fn annotation(text: &str) -> Option<PathBuf> {
    let name = text.split(['<', '>']).nth(1)?;
    Some(String::from_utf8(decode(name)).ok()?.into())
}

fn decode(text: &str) -> Vec<u8> {
    let digits = text.replace("\\x", "");
    let bytes = HEXLOWER.decode(digits.as_bytes());
    bytes.unwrap_or_else(|_| panic!("strace wrote {text:?}"))
}
