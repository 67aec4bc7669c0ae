//! `POST reload`. The work is done by whoever holds the other end of [`crate::Admin::reloads`].

use hyper::StatusCode;
use serde_json::{Map, json};
use tokio::sync::oneshot;

use crate::{
    answer::{Answer, Refusal, ok},
    call::Call,
};

/// Asks for a reload, and takes its result. An error is why the file was refused.
pub type ReloadOrder = oneshot::Sender<Result<Reloaded, String>>;

pub struct Reloaded {
    /// The names of keys, without their values.
    pub changed: Vec<String>,
    pub warnings: Vec<String>,
    /// In a cluster, whether the other processes could be asked to reload too.
    pub announcement: Option<Result<(), String>>,
}

pub(crate) async fn post(call: &mut Call<'_>) -> Answer {
    let (order, result) = oneshot::channel();
    // An order that nobody takes is dropped, which ends the wait for its result.
    drop(call.api.reloads.send(order).await);
    let result = result.await;
    let result = result.map_err(|_| Refusal::unavailable("the server is stopping"))?;
    let reloaded = result.map_err(|cause| Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, cause))?;
    if let Some(Err(cause)) = &reloaded.announcement {
        let cause = format!("this process has reloaded, but cannot ask the others to: {cause}");
        let details = Map::from_iter([("changed".into(), reloaded.changed.into())]);
        return Err(Refusal::unavailable(cause).with_details(details));
    }
    call.note(match reloaded.changed.is_empty() {
        true => "nothing changed".to_owned(),
        false => reloaded.changed.join(", "),
    });
    ok(json!({
        "changed": reloaded.changed,
        "warnings": reloaded.warnings,
        "other_processes": reloaded.announcement.map(|_| "asked"),
    }))
}
