//! `/api/v1/subscribers`: what the operator knows about numbers.

use std::sync::Arc;

use mmsc_config::Config;
use mmsc_control::notices;
use mmsc_proto::{Address, Subscriber};
use mmsc_store::{Commit, State, StoreError, Table};
use mmsc_wire::sheet;
use serde_json::json;

use crate::{
    Api,
    addresses::{AddressReader, Need, Rejection},
    answer::{Answer, Refusal, no_content, ok},
    call::Call,
    upload::{self, Distinct, Kind},
};

const SUBSCRIBERS: Kind = Kind {
    name: "subscribers",
    need: Need::Number,
    facts: &FACTS,
    read_fact,
};
const FACTS: [&str; 4] = ["mms_capable", "roaming", "barred", "link"];
const LINK: usize = 3;

/// Yes is 1. A link is its position in the configuration, and `none` is the position after the last.
fn read_fact(config: &Config, index: usize, cell: &str) -> Result<Option<u16>, Rejection> {
    let truth = sheet::truth(cell);
    if index != LINK {
        let truth = truth.map_err(|_| Rejection::NoTruth(FACTS[index]))?;
        return Ok(truth.map(u16::from));
    }
    let names = || config.links.iter().map(|link| &*link.name).chain(["none"]);
    let position = names().position(|name| name == cell.trim());
    let position = position.or_else(|| names().position(|it| it.eq_ignore_ascii_case(cell.trim())));
    match position.and_then(|position| position.try_into().ok()) {
        None if truth != Ok(None) => Err(Rejection::NoLink),
        position => Ok(position),
    }
}

pub(crate) async fn import(call: &mut Call<'_>) -> Answer {
    let config = call.api.config.clone();
    let update = move |state, rows| update_all(state, config.clone(), rows);
    upload::serve(call, SUBSCRIBERS, "", |upload| upload.import(update)).await
}

async fn update_all(
    state: State,
    config: Arc<Config>,
    rows: Vec<Distinct>,
) -> Result<(), StoreError> {
    let numbers: Vec<_> = rows.iter().map(|row| row.address.clone()).collect();
    loop {
        let mut commit = Commit::default();
        for (row, stored) in rows
            .iter()
            .zip(state.get_each::<Subscriber>(&numbers).await?)
        {
            let (version, known) = stored?.map(|row| (row.version, row.value)).unzip();
            let old = known.unwrap_or_default();
            let truth = |index| row.facts.get(index).map(|fact| fact == 1);
            let name = |link: u16| Some(config.links.get(usize::from(link))?.name.clone());
            let new = Subscriber {
                mms_capable: truth(0).or(old.mms_capable),
                roaming: truth(1).or(old.roaming),
                barred: truth(2).or(old.barred),
                link: row.facts.get(LINK).map_or_else(|| old.link.clone(), name),
            };
            if new != old {
                // Another import may be writing the facts that this file lacks.
                commit.require::<Subscriber>(&row.address, version);
                commit.put(&row.address, &new);
            }
        }
        if commit.is_empty() {
            return Ok(());
        }
        match state.commit(commit).await {
            Err(StoreError::Conflict(Table::Subscribers)) => {}
            result => return result,
        }
    }
}

pub(crate) async fn get(call: &mut Call<'_>) -> Answer {
    let (api, number) = (call.api, call.parameter("number"));
    let (number, subscriber) = existing(api, number).await?;
    ok(json!({
        "msisdn": number.to_string(),
        "mms_capable": subscriber.mms_capable,
        "roaming": subscriber.roaming,
        "barred": subscriber.barred,
        "link": subscriber.link,
    }))
}

pub(crate) async fn delete(call: &mut Call<'_>) -> Answer {
    let (api, number) = (call.api, call.parameter("number"));
    let (number, _) = existing(api, number).await?;
    let mut commit = Commit::default();
    commit.delete::<Subscriber>(&number);
    api.store.state.commit(commit).await?;
    notices::announce_import(&api.store.state).await?;
    no_content()
}

async fn existing(api: &Api, number: &str) -> Result<(Address, Subscriber), Refusal> {
    let number = AddressReader::new(api, "", SUBSCRIBERS.need).read_path(number)?;
    let missing = || Refusal::not_found(format!("{number} is not in the subscriber table"));
    let row = api.store.state.get::<Subscriber>(&number).await?;
    let subscriber = row.ok_or_else(missing)?.value;
    Ok((number, subscriber))
}
