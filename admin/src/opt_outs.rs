//! `/api/v1/opt-outs` and `/api/v1/vasps/{id}/opt-outs`: who wants no messages.

use mmsc_control::opt_outs::{self, EVERY_VASP};
use mmsc_proto::{OptOut, unix_seconds};
use mmsc_store::{Commit, OptOutKey, State, StoreError};
use serde_json::json;

use crate::{
    Api,
    addresses::{AddressReader, Need},
    answer::{Answer, Refusal, no_content, ok, time},
    call::Call,
    upload::{self, Distinct, Kind},
};

const OPT_OUTS: Kind = Kind::of_addresses("opt_outs", Need::Recipient);

pub(crate) async fn import(call: &mut Call<'_>) -> Answer {
    let vasp_id = scope(call).to_owned();
    let scope = vasp_id.clone();
    let add = move |state, rows| add_all(state, scope.clone(), rows);
    upload::serve(call, OPT_OUTS, &vasp_id, |upload| upload.import(add)).await
}

/// An opt-out that exists keeps its time and the message that asked for it.
async fn add_all(state: State, vasp_id: String, rows: Vec<Distinct>) -> Result<(), StoreError> {
    let key = |row: Distinct| OptOutKey {
        vasp_id: vasp_id.clone(),
        address: row.address,
    };
    let keys: Vec<_> = rows.into_iter().map(key).collect();
    let (mut commit, opt_out) = (Commit::default(), recorded_now());
    for (key, row) in keys.iter().zip(state.get_each::<OptOut>(&keys).await?) {
        if row?.is_none() {
            commit.put(key, &opt_out);
        }
    }
    if commit.is_empty() {
        return Ok(());
    }
    state.commit(commit).await
}

pub(crate) async fn put(call: &mut Call<'_>) -> Answer {
    let (api, key) = (call.api, key(call)?);
    let earlier = api.store.state.get::<OptOut>(&key).await?;
    let opt_out = earlier.map_or_else(recorded_now, |row| row.value);
    set(api, &key, Some(opt_out)).await?;
    describe(&key, &opt_out)
}

pub(crate) async fn get(call: &mut Call<'_>) -> Answer {
    let (api, key) = (call.api, key(call)?);
    describe(&key, &existing(api, &key).await?)
}

pub(crate) async fn delete(call: &mut Call<'_>) -> Answer {
    let (api, key) = (call.api, key(call)?);
    existing(api, &key).await?;
    set(api, &key, None).await?;
    no_content()
}

fn scope<'a>(call: &'a Call<'_>) -> &'a str {
    match call.parameter("id") {
        "" => EVERY_VASP,
        vasp_id => vasp_id,
    }
}

fn key(call: &Call<'_>) -> Result<OptOutKey, Refusal> {
    let (api, vasp_id, address) = (call.api, scope(call), call.parameter("address"));
    Ok(OptOutKey {
        vasp_id: vasp_id.into(),
        address: AddressReader::new(api, vasp_id, OPT_OUTS.need).read_path(address)?,
    })
}

async fn existing(api: &Api, key: &OptOutKey) -> Result<OptOut, Refusal> {
    let missing = || {
        Refusal::not_found(match key.vasp_id.as_str() {
            EVERY_VASP => format!("{} has no carrier-wide opt-out", key.address),
            id => format!("{} has no opt-out for VASP `{id}`", key.address),
        })
    };
    let row = api.store.state.get::<OptOut>(key).await?;
    Ok(row.ok_or_else(missing)?.value)
}

async fn set(api: &Api, key: &OptOutKey, opt_out: Option<OptOut>) -> Result<(), StoreError> {
    let mut commit = Commit::default();
    opt_outs::set(&mut commit, key, opt_out);
    api.store.state.commit(commit).await
}

fn recorded_now() -> OptOut {
    OptOut {
        at: unix_seconds(),
        message: None,
    }
}

fn describe(key: &OptOutKey, opt_out: &OptOut) -> Answer {
    ok(json!({
        "address": key.address.to_string(),
        "vasp": (key.vasp_id != EVERY_VASP).then_some(&key.vasp_id),
        "opted_out_at": time(opt_out.at),
        "message_id": opt_out.message.map(|id| id.to_string()),
    }))
}
