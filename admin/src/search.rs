//! `/api/v1/messages`: the search.

use futures_util::{StreamExt, TryStreamExt, stream};
use hyper::StatusCode;
use jiff::Timestamp;
use mmsc_control::search::{Found, Search};
use mmsc_proto::{Address, AddressKind, MessageId};
use serde_json::{Value, json};

use crate::{
    Api,
    answer::{Answer, Refusal, ok},
    call::Call,
    messages,
    recipients::{Story, Viewer},
    route::QueryParameter::{self, Flag, Text, Time},
};

pub(crate) const FILTERS: [QueryParameter; 5] = [
    Text("vasp", "The ID of the VASP that submitted them"),
    Time("from", "Accepted at or after this time"),
    Time("to", "Accepted before this time"),
    Text(
        "recipient",
        "A number, an e-mail address, or a code of the VASP's",
    ),
    Flag(
        "campaigns",
        "Only those to a list or to more than 256 recipients",
    ),
];
/// An address that a submit or an upload refuses leaves no record to find.
const NO_ROUTE: &str = "No route leads to this address, so submits and list uploads refuse it";
const DESCRIBED_AT_ONCE: usize = 16;
/// The last millisecond that an ID can hold.
const LATEST_MILLIS: i64 = (1 << 42) - 1;

pub(crate) async fn list(call: &mut Call<'_>) -> Answer {
    let (api, vasp_id) = (call.api, vasp_id(call)?);
    let viewer = Viewer::new(call, vasp_id.as_deref().unwrap_or_default());
    let all = Search::default();
    let after = call.after(|text| text.parse::<MessageId>().ok())?;
    let ends = after.into_iter().chain(first_id_at(call, "to")?);
    let search = Search {
        vasp_id,
        recipient: call
            .query("recipient")
            .map(|text| viewer.read(&with_plus(text)))
            .transpose()?,
        campaigns_only: match call.query("campaigns") {
            Some("true") => true,
            Some("false") | None => false,
            Some(_) => return Err(Refusal::bad_request("campaigns must be true or false")),
        },
        first: first_id_at(call, "from")?.unwrap_or(all.first),
        beyond: ends.min_by_key(|id| id.to_bytes()).unwrap_or(all.beyond),
    };
    let page = search.page(&api.store.state, call.limit()?).await?;
    let lanes = match search.recipient {
        Some(_) => api.vitals.lanes(&api.store).await?,
        None => Vec::new(),
    };
    let (viewer, lanes) = (&viewer, &lanes);
    let describe = |Found { message, recipient }| async move {
        let mut described = messages::describe(api, &message).await?;
        if let Some(standing) = recipient {
            described["recipient"] = Story::new(viewer, &message, lanes).describe(&standing);
        }
        Ok::<_, Refusal>(described)
    };
    let described = stream::iter(page.found)
        .map(describe)
        .buffered(DESCRIBED_AT_ONCE);
    let messages: Vec<Value> = described.try_collect().await?;
    let mut answer = json!({ "messages": messages, "next": page.next.map(|id| id.to_string()) });
    if search
        .recipient
        .is_some_and(|address| has_no_route(api, &address))
    {
        answer["notice"] = NO_ROUTE.into();
    }
    ok(answer)
}

/// A short code needs none: its messages go to a VASP.
fn has_no_route(api: &Api, address: &Address) -> bool {
    !matches!(address.kind, Some(AddressKind::ShortCode(_)))
        && api.config.link_for(address).is_none()
}

/// A VASP's search is always among its own.
fn vasp_id(call: &Call<'_>) -> Result<Option<String>, Refusal> {
    let own = call.caller.vasp().map(|vasp| vasp.id.as_str());
    match call.query("vasp").or(own) {
        Some(id) if !call.caller.reaches(id) => Err(Refusal::new(
            StatusCode::FORBIDDEN,
            "a VASP's credentials reach only its own messages and lists",
        )),
        id => Ok(id.map(str::to_owned)),
    }
}

/// A `+` that was not escaped arrives as a space.
fn with_plus(address: &str) -> String {
    match address.strip_prefix(' ') {
        _ if address.contains('@') => address.trim().replace(' ', "+"),
        Some(digits) if !digits.trim_start().starts_with(['0', '+']) => format!("+{digits}"),
        _ => address.to_owned(),
    }
}

fn first_id_at(call: &Call<'_>, name: &str) -> Result<Option<MessageId>, Refusal> {
    let read = |text: &str| {
        let spellings = [
            text.to_owned(),
            text.replace(' ', "+"),
            format!("{text}T00:00:00Z"),
        ];
        let time = spellings
            .iter()
            .find_map(|text| text.parse::<Timestamp>().ok());
        let wrong =
            || format!("{name} must be a time such as 2030-01-31T09:00:00Z, or a day in UTC");
        let millis = time
            .ok_or_else(|| Refusal::bad_request(wrong()))?
            .as_millisecond();
        Ok(MessageId::new(millis.clamp(0, LATEST_MILLIS) as u64, 0))
    };
    call.query(name).map(read).transpose()
}
