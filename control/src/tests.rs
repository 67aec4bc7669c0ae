use futures_util::future::join_all;
use mmsc_config::{Config, Environment};
use mmsc_proto::{Address, NoticeKind, OptOut, TokenKey, unix_millis};
use mmsc_store::{Commit, OptOutKey, Store};
use proptest::{prelude::*, test_runner::RngSeed};
use tempfile::TempDir;

use crate::{
    AddressCoder,
    allowances::{Limit, Meter},
    notices,
    opt_outs::{self, EVERY_VASP},
};

pub(crate) async fn open() -> (Store, TempDir) {
    let folder = TempDir::new().unwrap();
    let text = format!("server.data_dir = {:?}", folder.path());
    let config = Config::from_text("test", &text, &Environment::new()).unwrap();
    (Store::open(&config).await.unwrap(), folder)
}

/// Its period does not end during a test.
fn limit(amount: u64) -> Limit {
    Limit {
        name: "test".into(),
        period_seconds: 1 << 40,
        amount,
    }
}

async fn granted(meters: &[Meter], requests: usize, amount: u64) -> usize {
    let spending = meters
        .iter()
        .cycle()
        .take(requests)
        .map(|meter| meter.spend(amount));
    join_all(spending)
        .await
        .into_iter()
        .filter_map(Result::unwrap)
        .count()
}

#[tokio::test]
async fn a_quota_is_exact_over_processes_and_takes_refunds() {
    let (store, _folder) = open().await;
    let meters = [(); 3].map(|()| Meter::exact(store.state.clone(), limit(100)));
    assert_eq!(granted(&meters, 60, 3).await, 33);
    let last = meters[0].spend(1).await.unwrap().unwrap();
    assert_eq!(granted(&meters, 3, 1).await, 0);
    meters[0].refund(last).await.unwrap();
    assert_eq!(granted(&meters, 3, 1).await, 1);
}

#[tokio::test]
async fn leases_add_up_to_the_limit() {
    let (store, _folder) = open().await;
    let meters = [(); 2].map(|()| Meter::leasing(store.state.clone(), limit(95)));
    let mut total = 0;
    for requests in [2, 30, 200, 200] {
        total += granted(&meters, requests, 1).await;
    }
    assert_eq!(total, 95);
}

#[tokio::test]
async fn opt_outs_are_found_where_they_are_sparse_and_dense_and_are_announced_once() {
    let (store, _folder) = open().await;
    let number = |index: usize| Address::number(447_700_900_000 + index as u64);
    let mut commit = Commit::default();
    let entries = (0..200).step_by(3).map(|index| ("acme", index));
    for (vasp_id, index) in entries.chain([(EVERY_VASP, 500), ("other", 502)]) {
        let key = OptOutKey {
            vasp_id: vasp_id.into(),
            address: number(index),
        };
        opt_outs::set(&mut commit, &key, Some(OptOut::default()));
    }
    let mut reader = notices::Reader::new(unix_millis());
    store.state.commit(commit).await.unwrap();

    let runs = [0..400, 500..504, 6..7, 600..700, 0..0]
        .map(|range| range.step_by(2).map(number).collect::<Vec<_>>());
    let runs = runs.each_ref().map(|run| ("acme", &run[..]));
    let mut found = opt_outs::find(&store.state, &runs).await.unwrap();
    found.sort_unstable();
    let expected = (0..100)
        .step_by(3)
        .map(|index| (0, index))
        .chain([(1, 0), (2, 0)]);
    assert_eq!(found, expected.collect::<Vec<_>>());

    let read = reader.read(&store.state).await.unwrap();
    assert_eq!(read.len(), 69);
    assert!(
        read.iter()
            .all(|(_, kind)| matches!(kind, NoticeKind::Consent(consent) if consent.opted_out))
    );
    assert_eq!(reader.read(&store.state).await.unwrap(), []);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_code_is_good_for_its_vasp_alone(number in 1_000_000u64..1_000_000_000_000_000) {
        let key = TokenKey::from_secret(b"secret");
        let (own, other) = (AddressCoder::new(&key, "acme"), AddressCoder::new(&key, "other"));
        let code = own.encode(number);
        prop_assert_eq!(own.decode(&code.to_uppercase()), Some(number));
        prop_assert_eq!(other.decode(&code), None);
        prop_assert_ne!(other.encode(number), code);
    }
}
