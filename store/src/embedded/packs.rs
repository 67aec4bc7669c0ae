//! Content as pack files: `<group>/<number>.pack` holds parts end to end.
//!
//! A file per part would cost a sync per part; parts in a pack share one. The
//! index row (group, hash) → (pack, offset, length) is written only after that
//! sync, and a pack is never written again after an error or a restart, so a
//! torn tail is simply unreferenced. A group goes by removing its folder.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    fs::{self, File},
    io::{self, ErrorKind, IoSlice, Write},
    os::unix::fs::{FileExt, MetadataExt},
    path::{Path, PathBuf},
    sync::mpsc,
};

use async_trait::async_trait;
use bytes::Bytes;
use tokio::sync::oneshot;

use super::{
    engine::{Completion, Engine, Request, completion},
    folder::{create_folder, numbered_entries, sync_name},
    spaces::{Change, Space},
};
use crate::{ContentKey, Key, Result, StoreError, Version, content::ContentBackend};

const PACK_BYTES: u64 = 1 << 30;
const OPEN_PACKS: usize = 64;

#[derive(Clone, Copy)]
struct Location {
    pack: u64,
    offset: u64,
    length: u64,
}

impl Location {
    fn decode(mut row: &[u8]) -> Result<Self> {
        let mut field =
            || u64::read(&mut row).ok_or_else(|| StoreError::Corrupt("the content index".into()));
        Ok(Self {
            pack: field()?,
            offset: field()?,
            length: field()?,
        })
    }

    /// `None` if the pack is gone or too short.
    fn read(self, pack: &Path) -> io::Result<Option<Bytes>> {
        let file = match File::open(pack) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            other => other?,
        };
        let mut bytes = vec![0; self.length as usize];
        match file.read_exact_at(&mut bytes, self.offset) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(None),
            read => read.map(|()| Some(bytes.into())),
        }
    }
}

struct Put {
    key: ContentKey,
    chunks: Vec<Bytes>,
    completion: Completion,
}

enum Order {
    Put(Put),
    /// Closes the packs of groups before this time, whose space is not free while they are open.
    Release(u64, oneshot::Sender<()>),
    Close(oneshot::Sender<()>),
}

pub(super) struct Packs {
    root: PathBuf,
    engine: Engine,
    orders: mpsc::Sender<Order>,
}

impl Packs {
    pub(super) fn start(root: PathBuf, engine: Engine) -> Result<Self> {
        let failed = |error| StoreError::unavailable(format!("use {}", root.display()), error);
        create_folder(&root).map_err(failed)?;
        let (orders, receiver) = mpsc::channel();
        let appender = Appender {
            root: root.clone(),
            engine: engine.clone(),
            open: BTreeMap::new(),
        };
        std::thread::Builder::new()
            .name("content-writer".into())
            .spawn(move || appender.run(&receiver))
            .map_err(failed)?;
        Ok(Self {
            root,
            engine,
            orders,
        })
    }

    pub(super) async fn close(&self) {
        self.order(Order::Close).await;
    }

    async fn order(&self, order: impl FnOnce(oneshot::Sender<()>) -> Order) {
        let (sender, done) = oneshot::channel();
        let _ = self.orders.send(order(sender));
        let _ = done.await;
    }

    fn locate(&self, key: ContentKey) -> Result<Option<(PathBuf, Location)>> {
        let row = self
            .engine
            .read(|spaces| spaces.get(Space::ContentIndex, &index_key(key)))?;
        let Some(row) = row else { return Ok(None) };
        let location = Location::decode(&row.value)?;
        Ok(Some((
            pack_path(&self.root, key.group, location.pack),
            location,
        )))
    }

    /// The part that a row of the index names, unless its pack is gone or too short. It blocks.
    pub(super) fn read_indexed(&self, key: ContentKey, row: &[u8]) -> Result<Option<Bytes>> {
        let location = Location::decode(row)?;
        let read = location.read(&pack_path(&self.root, key.group, location.pack));
        read.map_err(|error| StoreError::unavailable("read content", error))
    }
}

#[async_trait]
impl ContentBackend for Packs {
    async fn put(&self, key: ContentKey, chunks: Vec<Bytes>) -> Result<()> {
        // A copy that the disk has damaged is replaced, for earlier messages too.
        if matches!(self.get(key).await, Ok(Some(kept)) if blake3::hash(&kept) == key.hash) {
            return Ok(());
        }
        let (completion, written) = completion();
        let _ = self.orders.send(Order::Put(Put {
            key,
            chunks,
            completion,
        }));
        written.await
    }

    async fn get(&self, key: ContentKey) -> Result<Option<Bytes>> {
        let Some((path, location)) = self.locate(key)? else {
            return Ok(None);
        };
        blocking("read content", move || location.read(&path)).await
    }

    async fn drop_groups(&self, now: u64) -> Result<usize> {
        self.order(|done| Order::Release(now, done)).await;
        let root = self.root.clone();
        blocking("remove content", move || {
            let past: Vec<_> = numbered_entries(&root)?
                .into_iter()
                .filter(|(group, _)| *group < now)
                .collect();
            past.iter()
                .try_for_each(|(_, path)| fs::remove_dir_all(path))?;
            Ok(past.len())
        })
        .await
    }
}

async fn blocking<T: Send + 'static>(
    action: &str,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T> {
    let result = tokio::task::spawn_blocking(work)
        .await
        .map_err(io::Error::other)
        .flatten();
    result.map_err(|error| StoreError::unavailable(action, error))
}

fn index_key(key: ContentKey) -> Vec<u8> {
    [&key.group.to_be_bytes()[..], &key.hash].concat()
}

pub(super) fn content_key(index_key: &[u8]) -> Option<ContentKey> {
    let (group, hash) = index_key.split_first_chunk()?;
    Some(ContentKey {
        group: u64::from_be_bytes(*group),
        hash: hash.try_into().ok()?,
    })
}

fn pack_path(root: &Path, group: u64, pack: u64) -> PathBuf {
    root.join(format!("{group}/{pack}.pack"))
}

struct Pack {
    file: File,
    number: u64,
    length: u64,
}

impl Pack {
    fn create(root: &Path, group: u64) -> io::Result<Self> {
        let folder = root.join(group.to_string());
        create_folder(&folder)?;
        // An empty pack is taken again, so that a full disk does not gather one per failure.
        let next = |(number, path): &(u64, PathBuf)| {
            number + u64::from(!path.metadata().is_ok_and(|file| file.len() == 0))
        };
        let number = numbered_entries(&folder)?.iter().max().map_or(0, next);
        let path = pack_path(root, group, number);
        let file = File::options().append(true).create(true).open(&path)?;
        sync_name(&path)?;
        sync_name(&folder)?;
        Ok(Self {
            file,
            number,
            length: 0,
        })
    }

    /// False if somebody has cut or removed it, so that what is added could not be read.
    fn is_intact(&self) -> bool {
        let file = self.file.metadata();
        file.is_ok_and(|file| file.len() == self.length && file.nlink() > 0)
    }

    fn append(&mut self, puts: &[Put]) -> io::Result<Vec<Location>> {
        let chunks = puts
            .iter()
            .flat_map(|put| &put.chunks)
            .filter(|chunk| !chunk.is_empty());
        let mut slices: Vec<_> = chunks.map(|chunk| IoSlice::new(chunk)).collect();
        let mut slices = &mut slices[..];
        while !slices.is_empty() {
            match self.file.write_vectored(slices) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(written) => IoSlice::advance_slices(&mut slices, written),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        self.file.sync_data()?;
        let place = |put: &Put| {
            let length = put.chunks.iter().map(|chunk| chunk.len() as u64).sum();
            self.length += length;
            Location {
                pack: self.number,
                offset: self.length - length,
                length,
            }
        };
        Ok(puts.iter().map(place).collect())
    }
}

/// The one thread that writes packs.
struct Appender {
    root: PathBuf,
    engine: Engine,
    open: BTreeMap<u64, Pack>,
}

impl Appender {
    fn run(mut self, orders: &mpsc::Receiver<Order>) {
        let mut closing = None;
        while closing.is_none()
            && let Ok(first) = orders.recv()
        {
            let mut by_group: BTreeMap<u64, Vec<Put>> = BTreeMap::new();
            for order in std::iter::once(first).chain(orders.try_iter()) {
                match order {
                    Order::Put(put) => by_group.entry(put.key.group).or_default().push(put),
                    Order::Release(now, done) => {
                        self.open = self.open.split_off(&now);
                        let _ = done.send(());
                    }
                    Order::Close(done) => closing = Some(done),
                }
            }
            by_group
                .into_iter()
                .for_each(|(group, puts)| self.write(group, puts));
        }
        closing.map(|done| done.send(()));
    }

    fn write(&mut self, group: u64, puts: Vec<Put>) {
        let locations = match self.pack(group).and_then(|pack| pack.append(&puts)) {
            Ok(locations) => locations,
            Err(error) => {
                self.abandon(group);
                let error = StoreError::unavailable("write content", error);
                tracing::error!(%error, "a submit is refused");
                return puts
                    .into_iter()
                    .for_each(|put| (put.completion)(Err(error.clone())));
            }
        };
        let index = |(put, at): (&Put, Location)| {
            let value = [at.pack, at.offset, at.length]
                .map(u64::to_be_bytes)
                .concat();
            Change::put(
                Space::ContentIndex,
                index_key(put.key),
                value,
                Version(0),
                Some(group.saturating_add(1)),
            )
        };
        let changes = puts.iter().zip(locations).map(index).collect();
        let waiting: Vec<_> = puts.into_iter().map(|put| put.completion).collect();
        let completion = Box::new(|result: Result<()>| {
            waiting
                .into_iter()
                .for_each(move |tell| tell(result.clone()))
        });
        self.engine.submit(Request {
            conditions: Vec::new(),
            changes,
            completion: Some(completion),
        });
    }

    fn pack(&mut self, group: u64) -> io::Result<&mut Pack> {
        self.open
            .retain(|own, pack| pack.length < PACK_BYTES && (*own != group || pack.is_intact()));
        if self.open.len() >= OPEN_PACKS && !self.open.contains_key(&group) {
            self.open.pop_last();
        }
        Ok(match self.open.entry(group) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(Pack::create(&self.root, group)?),
        })
    }

    fn abandon(&mut self, group: u64) {
        if let Some(pack) = self.open.remove(&group) {
            // This only gives space back: nothing refers to the tail.
            let _ = pack.file.set_len(pack.length);
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;
    use mmsc_config::{Config, Environment};

    use crate::{ContentKey, Store};

    #[tokio::test]
    async fn a_part_is_written_once_by_racing_submits_and_over_a_restart() {
        let folder = tempfile::tempdir().unwrap();
        let text = format!("server.data_dir = {:?}", folder.path());
        let config = Config::from_text("test", &text, &Environment::new()).unwrap();
        let key = ContentKey {
            group: mmsc_proto::unix_seconds() + 1000,
            hash: blake3::hash(b"shared").into(),
        };
        for _ in 0..2 {
            let store = Store::open(&config).await.unwrap();
            let results =
                join_all((0..20).map(|_| store.content.put(key, vec!["shared".into()]))).await;
            assert!(results.iter().all(Result::is_ok));
            store.close().await;
        }
        let group = folder.path().join(format!("content/{}", key.group));
        assert_eq!(std::fs::read_dir(&group).unwrap().count(), 1);
        assert_eq!(std::fs::read(group.join("0.pack")).unwrap(), b"shared");
    }
}
