//! transferMode Immediate, where the response says whether the message was delivered.

use std::time::Duration;

use mmsc_proto::{Batch, Message, MessageId, Reason, Slot, Status, unix_seconds};
use mmsc_wire::mmap::{ErrorCode, Failure, FailureReason, Response};
use tokio::time::{Instant, sleep};

use super::{call::Call, fault::Fault, outcome::Outcome};
use crate::patiently;

const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);
/// For a router to record the expiry, or a delivery that came just before it.
const GRACE: Duration = Duration::from_secs(3);

impl Call<'_> {
    /// The message expires when its sender stops waiting, even if this process dies first.
    pub(super) fn limit_to_one_try(
        &self,
        message: &mut Message,
        is_expanded: bool,
    ) -> Result<(), Fault> {
        let now = unix_seconds();
        if is_expanded || message.earliest_delivery() > now {
            let cause = "transferMode Immediate is for one destination, and cannot be scheduled";
            return Err(Fault(ErrorCode::InvalidValue, cause.into()));
        }
        let latest = now + self.endpoint.config.mmap.immediate_time.seconds() + 1;
        let headers = message.headers.get_or_insert_default();
        headers.expires_at = headers.expires_at.min(latest);
        Ok(())
    }

    pub(super) async fn await_delivery(&self, id: MessageId) -> Result<Outcome, Fault> {
        let time = self.endpoint.config.mmap.immediate_time;
        let (deadline, mut pause) = (Instant::now() + time.duration() + GRACE, FIRST_PAUSE);
        while Instant::now() < deadline {
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 3 / 2);
            // The message is accepted, so a store that fails now is no reason to send it again.
            let row = patiently(self.endpoint.store.state.get::<Batch>(&id.batch(0))).await;
            if let Some(batch) = row.ok().flatten().map(|row| row.value)
                && let Some(response) = verdict(id, &batch.slot(0), &batch)
            {
                return Ok(Outcome::Plain(response));
            }
        }
        let cause = format!(
            "message {id} was not known to be delivered within mmap.immediate_time ({time})"
        );
        Ok(Outcome::Plain(Response::DeliveryError {
            failure: Failure::new(ErrorCode::DeliveryTimedOut, cause),
            network_error: None,
            reason: Some(FailureReason::DestUnavailable),
        }))
    }
}

/// `None` while the message is on its way.
fn verdict(id: MessageId, slot: &Slot, batch: &Batch) -> Option<Response> {
    let reason = match (slot.status, slot.reason) {
        (Status::Retrieved | Status::Forwarded, _) => {
            return Some(Response::Success(Some(id.to_string())));
        }
        (status, _) if !status.is_final() => return None,
        (_, Reason::PeerFailed | Reason::LinkFailed | Reason::LookupFailed) => {
            FailureReason::TempNetworkError
        }
        (
            _,
            Reason::NoRoute | Reason::LinkRefused | Reason::PeerRefused | Reason::UnknownSubscriber,
        ) => FailureReason::DestAddressInvalid,
        (Status::Expired | Status::Indeterminate, _) => FailureReason::DestUnavailable,
        _ => FailureReason::PermNetworkError,
    };
    let code = match slot.status {
        Status::Expired | Status::Indeterminate => ErrorCode::DeliveryTimedOut,
        _ => ErrorCode::DeliveryFailed,
    };
    let mut cause = format!("message {id} is {}", slot.status.name());
    let details = [
        slot.reason.text(),
        batch.text(slot.peer_text).map(String::as_str),
    ];
    details
        .into_iter()
        .flatten()
        .for_each(|text| cause.extend([": ", text]));
    Some(Response::DeliveryError {
        failure: Failure::new(code, cause),
        network_error: slot.sms.network_error(),
        reason: Some(reason),
    })
}
