//! `/api/v1/messages/{id}/recipients`: where each recipient stands, and why.

mod export;
mod history;
mod story;
mod viewer;
mod waiting;

use data_encoding::BASE64URL_NOPAD;
use mmsc_control::{
    progress,
    recipients::{self, Walk},
};
use mmsc_proto::{Address, AddressKind, Message, Status};
use mmsc_store::Store;
use serde_json::json;

pub(crate) use self::{
    export::export,
    story::{Story, explain},
    viewer::Viewer,
};
use crate::{
    answer::{Answer, Refusal, ok},
    call::Call,
};

/// A page ends once so many have been looked at, however few had the status.
const MOST_EXAMINED: usize = 65_536;

pub(crate) async fn get(call: &mut Call<'_>) -> Answer {
    let (store, message) = (&call.api.store, call.message().await?);
    let viewer = Viewer::new(call, message.vasp_id());
    let address = viewer.read(call.parameter("address"))?;
    let Some(standing) = recipients::find(&store.state, &message, &address).await? else {
        return Err(Refusal::not_found(format!(
            "{} is no recipient of this message, or its record has outlived retention.finished",
            viewer.show(&address)
        )));
    };
    let lanes = call.api.vitals.lanes(store).await?;
    ok(Story::new(&viewer, &message, &lanes).describe(&standing))
}

pub(crate) async fn list(call: &mut Call<'_>) -> Answer {
    let (store, message) = (&call.api.store, call.message().await?);
    let (wanted, limit) = (wanted_status(call)?, call.limit()?);
    let viewer = Viewer::new(call, message.vasp_id());
    let after = call.after(|text| read_cursor(&viewer, text))?;
    if is_absent(store, &message, wanted).await? {
        return ok(json!({ "recipients": [], "next": null }));
    }
    let lanes = call.api.vitals.lanes(store).await?;
    let story = Story::new(&viewer, &message, &lanes);

    let mut walk = Walk::after(
        store.state.clone(),
        message.clone(),
        after.unwrap_or_default(),
    );
    let (mut found, mut examined, mut last) = (Vec::new(), 0, None);
    let next = 'walk: loop {
        let standings = walk.next().await?;
        if standings.is_empty() {
            break None;
        }
        for standing in standings {
            let is_wanted = wanted.is_none_or(|status| status == standing.slot.status);
            if is_wanted && found.len() == limit || examined == MOST_EXAMINED {
                break 'walk last;
            }
            found.extend(is_wanted.then(|| story.describe(&standing)));
            (examined, last) = (examined + 1, Some(standing.address));
        }
    };
    ok(json!({ "recipients": found, "next": next.map(|address| cursor(&viewer, &address)) }))
}

/// The counts say so at once, where a walk would read every batch.
async fn is_absent(
    store: &Store,
    message: &Message,
    wanted: Option<Status>,
) -> Result<bool, Refusal> {
    Ok(match wanted {
        Some(status) => progress(&store.state, message).await?.counts.count(status) == 0,
        None => false,
    })
}

fn wanted_status(call: &Call<'_>) -> Result<Option<Status>, Refusal> {
    let named = |name: &str| {
        let status = Status::ALL.into_iter().find(|status| status.name() == name);
        let names = || Status::ALL.map(Status::name).join(", ");
        status.ok_or_else(|| Refusal::bad_request(format!("status must be one of {}", names())))
    };
    call.query("status").map(named).transpose()
}

/// It holds no more than the caller is shown, after a letter for the kind of address.
fn cursor(viewer: &Viewer, address: &Address) -> String {
    let kind = match &address.kind {
        Some(AddressKind::Email(_)) => 'e',
        Some(AddressKind::ShortCode(_)) => 's',
        _ => 'n',
    };
    BASE64URL_NOPAD.encode(format!("{kind}{}", viewer.show(address)).as_bytes())
}

fn read_cursor(viewer: &Viewer, text: &str) -> Option<Address> {
    let text = String::from_utf8(BASE64URL_NOPAD.decode(text.as_bytes()).ok()?).ok()?;
    match text.split_at_checked(1)? {
        ("e", address) => Some(Address::email(address)),
        ("s", code) => Some(Address::short_code(code)),
        ("n", number) => viewer.read(number).ok(),
        _ => None,
    }
}
