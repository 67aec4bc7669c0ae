//! A cache whose values are each made once, however many ask at a time.

use std::{collections::HashMap, hash::Hash, sync::Arc};

use futures_util::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use parking_lot::Mutex;
use quick_cache::{Weighter, sync::Cache};

use super::Busy;

/// For the key and the cache's own books.
const ENTRY_BYTES: usize = 512;

pub(super) trait Value: Clone + Send + Sync + 'static {
    fn size_bytes(&self) -> usize;

    fn is_fresh(&self) -> bool {
        true
    }
}

#[derive(Clone)]
struct BySize;

impl<K, V: Value> Weighter<K, V> for BySize {
    fn weight(&self, _: &K, value: &V) -> u64 {
        (value.size_bytes() + ENTRY_BYTES) as u64
    }
}

type Making<V> = Shared<BoxFuture<'static, Result<V, Busy>>>;

pub(super) struct Once<K, V> {
    made: Cache<K, V, BySize>,
    making: Mutex<HashMap<K, Making<V>>>,
    most_making: usize,
}

impl<K: Clone + Eq + Hash + Send + Sync + 'static, V: Value> Once<K, V> {
    pub(super) fn new(capacity_bytes: usize, most_making: usize) -> Arc<Self> {
        Arc::new(Self {
            // Few estimated items keep the cache in one shard, where a large value still fits.
            made: Cache::with_weighter(32, capacity_bytes as u64, BySize),
            making: Mutex::default(),
            most_making,
        })
    }

    /// `make` is given any stale value. Its work goes on when all who asked have gone,
    /// so that a handset that gave up finds it done.
    pub(super) async fn get<F>(
        self: &Arc<Self>,
        key: K,
        make: impl FnOnce(Option<V>) -> F,
    ) -> Result<V, Busy>
    where
        F: Future<Output = Result<V, Busy>> + Send + 'static,
    {
        let value = {
            let mut making = self.making.lock();
            match (self.made.get(&key), making.get(&key)) {
                (Some(value), _) if value.is_fresh() => return Ok(value),
                (_, Some(value)) => value.clone(),
                _ if making.len() >= self.most_making => {
                    return Err(Busy("too much waits to be adapted"));
                }
                (stale, None) => {
                    let task = tokio::spawn(self.clone().keep(key.clone(), make(stale)));
                    let value =
                        task.map(|ended| ended.unwrap_or(Err(Busy("the server is stopping"))));
                    making.entry(key).or_insert(value.boxed().shared()).clone()
                }
            }
        };
        value.await
    }

    async fn keep(
        self: Arc<Self>,
        key: K,
        work: impl Future<Output = Result<V, Busy>>,
    ) -> Result<V, Busy> {
        let value = work.await;
        if let Ok(value) = &value {
            self.made.insert(key.clone(), value.clone());
        }
        self.making.lock().remove(&key);
        value
    }
}

#[cfg(test)]
mod tests {
    use std::future::{Ready, ready};

    use tokio::sync::oneshot;

    use super::*;

    /// Zero is stale.
    impl Value for u32 {
        fn size_bytes(&self) -> usize {
            4
        }

        fn is_fresh(&self) -> bool {
            *self > 0
        }
    }

    fn never(_: Option<u32>) -> Ready<Result<u32, Busy>> {
        panic!("it is made a second time")
    }

    #[tokio::test]
    async fn work_outlives_who_began_it_and_is_bounded() {
        let once = Once::new(4096, 1);
        let (finish, finished) = oneshot::channel();
        let first = once.get("a", |_| async { Ok(finished.await.unwrap()) });
        assert_eq!(first.now_or_never(), None);
        assert!(once.get("b", never).await.is_err());
        let (second, _) = tokio::join!(once.get("a", never), async { finish.send(7) });
        assert_eq!(second, Ok(7));
        assert_eq!(once.get("a", never).await, Ok(7));
    }

    #[tokio::test]
    async fn what_is_stale_or_could_not_begin_is_made_again() {
        let once = Once::new(4096, 1);
        assert!(once.get("a", |_| ready(Err(Busy("no")))).await.is_err());
        assert_eq!(once.get("a", |_| ready(Ok(0))).await, Ok(0));
        let again = once.get("a", |stale| ready(Ok(stale.unwrap() + 1)));
        assert_eq!(again.await, Ok(1));
    }
}
