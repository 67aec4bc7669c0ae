//! `/api/v1/links`: the state of links and callbacks, and the suspension of a link.

use mmsc_config::{Link, LinkKind, SmtpService};
use mmsc_control::lanes;
use mmsc_proto::{Lane, LaneState, LaneVitals};
use serde_json::{Value, json};

use crate::{
    answer::{Answer, Refusal, ok, time},
    call::Call,
};

pub(crate) async fn get_all(call: &mut Call<'_>) -> Answer {
    let (config, vitals) = (
        &call.api.config,
        call.api.vitals.lanes(&call.api.store).await?,
    );
    let links = config.links.iter().map(|link| describe_link(link, &vitals));
    let callbacks = config
        .vasps
        .values()
        .filter(|vasp| vasp.takes_messages() || vasp.mmap_url().is_some());
    let callbacks = callbacks.map(|vasp| {
        describe(
            &vasp.id,
            "callback",
            None,
            find(&vitals, Lane::callback(&vasp.id)),
        )
    });
    ok(json!({
        "links": links.collect::<Vec<_>>(),
        "callbacks": callbacks.collect::<Vec<_>>(),
    }))
}

pub(crate) async fn get(call: &mut Call<'_>) -> Answer {
    let link = named(call)?;
    ok(describe_link(
        link,
        &call.api.vitals.lanes(&call.api.store).await?,
    ))
}

pub(crate) async fn set_suspended(call: &mut Call<'_>, is_suspended: bool) -> Answer {
    let name = &named(call)?.name;
    lanes::set_suspended(&call.api.store.state, name, is_suspended).await?;
    get(call).await
}

fn named<'a>(call: &Call<'a>) -> Result<&'a Link, Refusal> {
    let name = call.parameter("name");
    let link = call.api.config.link_named(name);
    link.ok_or_else(|| Refusal::not_found(format!("there is no link `{name}`")))
}

fn find(vitals: &[LaneVitals], lane: Lane) -> LaneVitals {
    let found = vitals
        .iter()
        .find(|known| known.lane.as_ref() == Some(&lane));
    found.cloned().unwrap_or_default()
}

fn describe_link(link: &Link, vitals: &[LaneVitals]) -> Value {
    let kind = match &link.kind {
        LinkKind::Smpp(_) => "smpp",
        LinkKind::Sendsms(_) => "sendsms",
        LinkKind::Smtp(smtp) if matches!(smtp.service, SmtpService::Mm4 { .. }) => "mm4",
        LinkKind::Smtp(_) => "email",
    };
    let vitals = find(vitals, Lane::link(&link.name));
    describe(&link.name, kind, link.rate.map(u32::from), vitals)
}

fn describe(name: &str, kind: &str, rate_limit: Option<u32>, vitals: LaneVitals) -> Value {
    let state = match vitals.state() {
        LaneState::Idle => "idle",
        LaneState::Up => "up",
        LaneState::Down => "down",
        LaneState::Suspended => "suspended",
    };
    json!({
        "name": name,
        "kind": kind,
        "state": state,
        "since": vitals.since.and_then(time),
        "last_error": vitals.last_error,
        "rate_limit": rate_limit,
        "sent_per_second": rounded(vitals.sent_per_second),
        "waiting": vitals.waiting,
        "oldest_seconds": vitals.oldest_seconds,
    })
}

pub(crate) fn rounded(rate: f64) -> f64 {
    (rate * 10.0).round() / 10.0
}
