//! Files and folders, each as it was last written and as it was last synced.

use std::{
    collections::{BTreeMap, HashMap},
    ffi::OsString,
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
};

use super::trace::{Call, Descriptor, Thread};

type Inode = usize;
const ROOT: Inode = 0;

#[derive(Clone)]
enum Node {
    /// Zeros follow the bytes, up to the length.
    File {
        bytes: Vec<u8>,
        length: usize,
    },
    Folder(BTreeMap<OsString, Inode>),
}

const EMPTY_FILE: Node = Node::File {
    bytes: Vec::new(),
    length: 0,
};
const EMPTY_FOLDER: Node = Node::Folder(BTreeMap::new());

/// The two extremes of what a power cut leaves.
#[derive(Clone, Copy)]
pub enum Kept {
    Synced,
    Written,
}

#[derive(Clone)]
struct Opening {
    inode: Inode,
    /// `None` appends.
    offset: Option<usize>,
}

#[derive(Clone, Default)]
pub struct Disk {
    root: PathBuf,
    written: Vec<Node>,
    synced: Vec<Node>,
    openings: HashMap<Descriptor, Opening>,
    syncing: HashMap<Thread, (Inode, Node)>,
}

impl Disk {
    pub(super) fn of(root: &Path) -> Self {
        let mut disk = Self {
            root: root.to_owned(),
            ..Self::default()
        };
        disk.load(root);
        disk.synced = disk.written.clone();
        disk
    }

    fn load(&mut self, path: &Path) -> Inode {
        let inode = self.written.len();
        self.written.push(EMPTY_FILE);
        self.written[inode] = if path.is_dir() {
            let entries = fs::read_dir(path).unwrap().map(Result::unwrap);
            let entries = entries.map(|entry| (entry.file_name(), self.load(&entry.path())));
            Node::Folder(entries.collect())
        } else {
            let bytes = fs::read(path).unwrap();
            let length = bytes.len();
            Node::File { bytes, length }
        };
        inode
    }

    pub(super) fn root(&self) -> &Path {
        &self.root
    }

    pub(super) fn apply(&mut self, call: &Call) {
        match call {
            Call::Open {
                descriptor,
                path,
                is_folder,
                truncates,
                appends,
            } => {
                let inode = self.find(path, Kept::Written);
                let empty = if *is_folder { EMPTY_FOLDER } else { EMPTY_FILE };
                let inode = inode.unwrap_or_else(|| self.create(path, empty));
                if *truncates {
                    self.written[inode] = EMPTY_FILE;
                }
                let offset = (!appends).then_some(0);
                self.openings.insert(*descriptor, Opening { inode, offset });
            }
            // A folder that is used before its making is recorded has been made by that use.
            Call::MakeFolder(path) => _ = self.folder(path),
            Call::Rename(from, to) => {
                let inode = self.unlink(from);
                self.link(to, inode);
            }
            Call::Remove(path) => _ = self.unlink(path),
            Call::Write {
                descriptor,
                offset,
                bytes: new,
            } => {
                let opening = self.openings.get_mut(descriptor).unwrap();
                let (bytes, length) = file(&mut self.written[opening.inode]);
                let start = offset.or(opening.offset).unwrap_or(*length);
                let end = start + new.len();
                bytes.resize(bytes.len().max(end), 0);
                bytes[start..end].copy_from_slice(new);
                *length = end.max(*length);
                if offset.is_none() {
                    opening.offset = opening.offset.map(|_| end);
                }
            }
            Call::Seek(descriptor, offset) => {
                let opening = self.openings.get_mut(descriptor).unwrap();
                opening.offset = opening.offset.map(|_| *offset);
            }
            Call::Resize(descriptor, new) => {
                let (bytes, length) = file(&mut self.written[self.openings[descriptor].inode]);
                bytes.truncate(*new);
                *length = *new;
            }
            Call::SyncBegins {
                thread, descriptor, ..
            } => {
                let inode = self.openings[descriptor].inode;
                let node = self.written[inode].clone();
                self.syncing.insert(*thread, (inode, node));
            }
            Call::SyncEnds { thread } => {
                if let Some((inode, node)) = self.syncing.remove(thread) {
                    self.synced[inode] = node;
                }
            }
            Call::Send(_) => {}
        }
    }

    fn nodes(&self, kept: Kept) -> &[Node] {
        match kept {
            Kept::Synced => &self.synced,
            Kept::Written => &self.written,
        }
    }

    fn find(&self, path: &Path, kept: Kept) -> Option<Inode> {
        let mut names = path.strip_prefix(&self.root).unwrap().iter();
        names.try_fold(ROOT, |inode, name| match &self.nodes(kept)[inode] {
            Node::Folder(entries) => entries.get(name).copied(),
            Node::File { .. } => None,
        })
    }

    fn create(&mut self, path: &Path, empty: Node) -> Inode {
        let inode = self.written.len();
        self.written.push(empty.clone());
        self.synced.push(empty);
        self.link(path, inode);
        inode
    }

    fn folder(&mut self, path: &Path) -> &mut BTreeMap<OsString, Inode> {
        let inode = self.find(path, Kept::Written);
        let inode = inode.unwrap_or_else(|| self.create(path, EMPTY_FOLDER));
        match &mut self.written[inode] {
            Node::Folder(entries) => entries,
            Node::File { .. } => panic!("{path:?} is no folder"),
        }
    }

    fn link(&mut self, path: &Path, inode: Inode) {
        let name = path.file_name().unwrap().to_owned();
        self.folder(path.parent().unwrap()).insert(name, inode);
    }

    fn unlink(&mut self, path: &Path) -> Inode {
        let entries = self.folder(path.parent().unwrap());
        entries.remove(path.file_name().unwrap()).unwrap()
    }

    /// All from `top` down, folders first, with paths from the root.
    fn walk(&self, top: &str, kept: Kept) -> Vec<(PathBuf, &Node)> {
        let (nodes, mut all) = (self.nodes(kept), Vec::new());
        let inode = self.find(&self.root.join(top), kept);
        let mut waiting = Vec::from_iter(inode.map(|inode| (PathBuf::from(top), inode)));
        while let Some((path, inode)) = waiting.pop() {
            if let Node::Folder(entries) = &nodes[inode] {
                waiting.extend(entries.iter().map(|(name, it)| (path.join(name), *it)));
            }
            all.push((path, &nodes[inode]));
        }
        all
    }

    /// The files below the folder `top`.
    pub fn files(&self, top: &str, kept: Kept) -> impl Iterator<Item = (PathBuf, &[u8])> {
        let all = self.walk(top, kept).into_iter();
        all.filter_map(|(path, node)| match node {
            Node::File { bytes, .. } => Some((path, &bytes[..])),
            Node::Folder(_) => None,
        })
    }

    /// Writes what is left of the folder `top` into another root.
    pub fn lay_out(&self, top: &str, kept: Kept, root: &Path) {
        for (path, node) in self.walk(top, kept) {
            match node {
                Node::Folder(_) => fs::create_dir(root.join(path)).unwrap(),
                Node::File { bytes, length } => {
                    let mut file = File::create(root.join(path)).unwrap();
                    file.write_all(bytes).unwrap();
                    file.set_len(*length as u64).unwrap();
                }
            }
        }
    }

    pub(super) fn assert_is_real(&self) {
        let real = Self::of(&self.root);
        let (real, ours) = (real.walk("", Kept::Written), self.walk("", Kept::Written));
        let [real_paths, our_paths] =
            [&real, &ours].map(|all| Vec::from_iter(all.iter().map(|(path, _)| path)));
        assert_eq!(our_paths, real_paths);
        for ((path, real), (_, ours)) in real.iter().zip(ours) {
            if let (Node::File { bytes: real, .. }, Node::File { bytes, length }) = (real, ours) {
                let is_same = real.len() == *length && real.starts_with(bytes);
                assert!(is_same, "the model is wrong about {path:?}");
            }
        }
    }
}

fn file(node: &mut Node) -> (&mut Vec<u8>, &mut usize) {
    match node {
        Node::File { bytes, length } => (bytes, length),
        Node::Folder(_) => panic!("a folder is written to"),
    }
}
