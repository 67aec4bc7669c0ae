use std::{fs, path::Path};

use mmsc_config::{Config, Environment};
use mmsc_proto::{Address, Event, Subscriber, unix_seconds};
use tempfile::tempdir;

use super::*;
use crate::{Commit, ContentKey, Durability, Store};

async fn open(path: &Path) -> Result<Store> {
    let text = format!("server.data_dir = {path:?}");
    Store::open(&Config::from_text("test", &text, &Environment::new()).unwrap()).await
}

async fn put_part(store: &Store, text: &'static str) -> ContentKey {
    let key = ContentKey {
        group: unix_seconds() / 86_400 * 86_400 + 200_000,
        hash: blake3::hash(text.as_bytes()).into(),
    };
    store.content.put(key, vec![text.into()]).await.unwrap();
    key
}

async fn put_subscribers(store: &Store, numbers: std::ops::Range<u64>) {
    let mut commit = Commit::default();
    for number in numbers {
        commit.put(&Address::number(number), &Subscriber::default());
    }
    store.state.commit(commit).await.unwrap();
}

fn bytes_of(backup: Backup) -> Vec<u8> {
    backup.flat_map(Result::unwrap).collect()
}

async fn restored(archive: &[u8], path: &Path) -> Result<BackupSummary> {
    let (archive, path) = (archive.to_vec(), path.to_owned());
    let work = tokio::task::spawn_blocking(move || restore(&archive[..], &path));
    work.await.unwrap()
}

#[tokio::test]
async fn a_backup_has_what_was_there_when_it_began_and_nothing_later() {
    let folder = tempdir().unwrap();
    let [first, second] = ["first", "second"].map(|name| folder.path().join(name));
    let store = open(&first).await.unwrap();
    put_subscribers(&store, 0..1000).await;
    let kept = put_part(&store, "kept").await;
    // Each fills a block.
    let large = ["a", "b"].map(|letter| &*letter.repeat(BLOCK_BYTES).leak());
    let large_keys = [
        put_part(&store, large[0]).await,
        put_part(&store, large[1]).await,
    ];
    let published = store
        .events
        .publish(vec![Event::default()], Durability::Durable);
    published.await.unwrap();
    let backup = store.backup().await.unwrap();
    put_subscribers(&store, 1000..1100).await;
    let late = put_part(&store, "late").await;

    let summary = restored(&bytes_of(backup), &second).await.unwrap();
    assert_eq!((summary.rows, summary.parts), (1001, 3));
    let secret = |path: &Path| fs::read(path.join("secret")).unwrap();
    assert_eq!(secret(&first), secret(&second));
    let copy = open(&second).await.unwrap();
    assert_eq!(copy.content.get(kept, 4).await.unwrap().unwrap(), "kept");
    assert_eq!(copy.content.get(late, 4).await.unwrap(), None);
    for (key, text) in large_keys.into_iter().zip(large) {
        assert!(copy.content.get(key, BLOCK_BYTES).await.unwrap().unwrap() == text);
    }
    assert_eq!(copy.events.backlog().records, 1);
    for (number, is_there) in [(0, true), (999, true), (1000, false)] {
        let row = copy.state.get::<Subscriber>(&Address::number(number)).await;
        assert_eq!(row.unwrap().is_some(), is_there);
    }

    fs::write(
        first.join(format!("content/{}/0.pack", kept.group)),
        "kept?",
    )
    .unwrap();
    let summary = verify_backup(&bytes_of(store.backup().await.unwrap())[..]).unwrap();
    assert_eq!((summary.parts, summary.damaged_parts), (1, 3));
}

#[tokio::test]
async fn any_cut_or_changed_byte_is_noticed_and_leaves_no_folder() {
    let folder = tempdir().unwrap();
    let store = open(&folder.path().join("first")).await.unwrap();
    put_subscribers(&store, 0..3).await;
    put_part(&store, "a part").await;
    let archive = bytes_of(store.backup().await.unwrap());
    assert!(verify_backup(&archive[..]).is_ok());
    for index in 0..archive.len() {
        assert!(verify_backup(&archive[..index]).is_err(), "cut at {index}");
        let mut changed = archive.clone();
        changed[index] ^= 0x10;
        assert!(verify_backup(&changed[..]).is_err(), "changed at {index}");
    }
    assert!(verify_backup(&archive.repeat(2)[..]).is_err());

    let target = folder.path().join("second");
    assert!(
        restored(&archive[..archive.len() - 1], &target)
            .await
            .is_err()
    );
    assert!(!target.exists());
}

#[tokio::test]
async fn a_restore_that_was_killed_is_not_served_and_can_be_repeated() {
    let folder = tempdir().unwrap();
    let store = open(&folder.path().join("first")).await.unwrap();
    let archive = bytes_of(store.backup().await.unwrap());
    let target = folder.path().join("second");
    fs::create_dir_all(target.join("state")).unwrap();
    fs::write(target.join("state/torn"), "x").unwrap();
    fs::write(target.join("format"), "restoring\n").unwrap();
    let refusal = open(&target).await.err().unwrap().to_string();
    assert!(refusal.contains("restore"), "{refusal}");
    restored(&archive, &target).await.unwrap();
    assert!(!target.join("state/torn").exists());
    assert!(open(&target).await.is_ok());
}
