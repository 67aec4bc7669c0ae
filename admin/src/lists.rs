//! `/api/v1/vasps/{id}/lists`: distribution lists.

use std::ops::Bound;

use hyper::StatusCode;
use mmsc_config::Config;
use mmsc_control::lists::{self, NewVersion};
use mmsc_proto::DistributionList;
use mmsc_store::ListKey;
use serde_json::{Map, Value, json};

use crate::{
    Api,
    addresses::Need,
    answer::{Answer, Refusal, no_content, ok, time},
    call::Call,
    upload::{self, Kind},
};

/// That of the local part of an e-mail address.
const LONGEST_NAME_BYTES: usize = 64;
const AFTER_ALL_NAMES: &str = "\u{10ffff}";
const LISTS_PER_READ: usize = 1024;
const ADDRESSES_PER_COMMIT: usize = 64 << 10;

const LIST: Kind = Kind::of_addresses("list", Need::Routed);

pub(crate) async fn put(call: &mut Call<'_>) -> Answer {
    let key = key(call)?;
    let vasp_id = key.vasp_id.clone();
    if call.caller.vasp().is_some() {
        check_room(call.api, &key).await?;
    }
    let (config, state) = (call.api.config.clone(), call.api.store.state.clone());
    upload::serve(call, LIST, &vasp_id, |mut upload| async move {
        let mut version = NewVersion::new(state);
        while let Some(rows) = upload.next(ADDRESSES_PER_COMMIT).await? {
            let addresses: Vec<_> = rows.into_iter().map(|row| row.address).collect();
            version.append(&addresses).await?;
        }
        let list = version.publish(&key).await?;
        tracing::info!(vasp = key.vasp_id, list = key.name, "list replaced");
        Ok(upload.conclude(describe(&config, &key, &list)))
    })
    .await
}

pub(crate) async fn get(call: &mut Call<'_>) -> Answer {
    let (api, key) = (call.api, key(call)?);
    let row = api.store.state.get::<DistributionList>(&key).await?;
    let list = row.ok_or_else(|| unknown(&key))?.value;
    ok(describe(&api.config, &key, &list))
}

pub(crate) async fn get_all(call: &mut Call<'_>) -> Answer {
    let (api, vasp_id) = (call.api, call.parameter("id"));
    let (state, last) = (&api.store.state, named(vasp_id, AFTER_ALL_NAMES));
    let (mut start, mut lists) = (Bound::Included(named(vasp_id, "")), Vec::new());
    loop {
        let scan = state.scan::<DistributionList>(start, last.clone(), LISTS_PER_READ);
        let rows = scan.await?;
        lists.extend(
            rows.iter()
                .map(|(key, list)| describe(&api.config, key, list)),
        );
        match rows.get(LISTS_PER_READ - 1) {
            Some((key, _)) => start = Bound::Excluded(key.clone()),
            None => return ok(json!({ "lists": lists })),
        }
    }
}

pub(crate) async fn delete(call: &mut Call<'_>) -> Answer {
    let (api, key) = (call.api, key(call)?);
    if !lists::remove(&api.store.state, &key).await? {
        return Err(unknown(&key));
    }
    tracing::info!(vasp = key.vasp_id, list = key.name, "list deleted");
    no_content()
}

fn key(call: &Call<'_>) -> Result<ListKey, Refusal> {
    let (vasp_id, name) = (call.parameter("id"), call.parameter("name"));
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_+".contains(&byte);
    let is_word = |word: &str| !word.is_empty() && word.bytes().all(is_allowed);
    if name.len() > LONGEST_NAME_BYTES || !name.split('.').all(is_word) {
        return Err(Refusal::bad_request(format!(
            "a list's name begins an e-mail address: use up to {LONGEST_NAME_BYTES} of the letters \
             a to z, digits, `-`, `_` and `+`, with single full stops between them"
        )));
    }
    Ok(ListKey {
        vasp_id: vasp_id.into(),
        name: name.to_ascii_lowercase(),
    })
}

fn named(vasp_id: &str, name: &str) -> ListKey {
    ListKey {
        vasp_id: vasp_id.into(),
        name: name.into(),
    }
}

/// A list that exists can always be replaced.
async fn check_room(api: &Api, key: &ListKey) -> Result<(), Refusal> {
    let (state, limit) = (&api.store.state, api.config.limits.vasp_lists.get());
    let (first, last) = (
        named(&key.vasp_id, ""),
        named(&key.vasp_id, AFTER_ALL_NAMES),
    );
    let lists = state
        .scan::<DistributionList>(Bound::Included(first), last, limit)
        .await?;
    if lists.len() < limit || state.get::<DistributionList>(key).await?.is_some() {
        return Ok(());
    }
    let cause = format!("this VASP is at limits.vasp_lists ({limit}): delete a list first");
    Err(Refusal::new(StatusCode::CONFLICT, cause))
}

fn unknown(key: &ListKey) -> Refusal {
    Refusal::not_found(format!("VASP `{}` has no list `{}`", key.vasp_id, key.name))
}

fn describe(config: &Config, key: &ListKey, list: &DistributionList) -> Map<String, Value> {
    let address = format!("{}@lists.{}", key.name, config.server.domain);
    Map::from_iter([
        ("name".into(), key.name.as_str().into()),
        ("address".into(), address.into()),
        (
            "addresses".into(),
            list.set.unwrap_or_default().count.into(),
        ),
        ("uploaded_at".into(), time(list.uploaded_at).into()),
    ])
}
