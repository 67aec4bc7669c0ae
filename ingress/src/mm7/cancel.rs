//! CancelReq and extendedCancelReq.

use mmsc_config::Config;
use mmsc_control::Reach;
use mmsc_proto::{Message, MessageId};
use mmsc_wire::mm7::{Cancel, Changed, StatusCode, Target};

use super::{
    objection::{Objection, quoted},
    submit::own_sender,
};
use crate::{
    patiently,
    vasp::{Caller, Endpoint, Veto, terms},
};

/// The message that the caller asks to change, and for whom.
pub(super) fn aim(
    target: &Target,
    caller: Caller<'_>,
    config: &Config,
) -> Result<(MessageId, Reach), Objection> {
    terms::check_claim("VASPID", &target.vasp_id, caller.vasp())?;
    if let Some(sender) = &target.sender {
        own_sender(sender, caller.account, config)?;
    }
    let id = target.message_id.parse();
    let id = id.map_err(|_| Veto::unknown_message(&target.message_id))?;
    Ok(match target.is_extended {
        true => (id, Reach::AlsoRetrievers),
        false => (id, Reach::Waiting),
    })
}

impl Endpoint {
    pub(super) async fn cancel(
        &self,
        request: &Cancel,
        caller: Caller<'_>,
    ) -> Result<Changed, Objection> {
        let (message_id, reach) = aim(&request.target, caller, &self.config)?;
        let vasp = caller.vasp().id.as_str();
        if request.application_id.is_some() || request.reply_application_id.is_some() {
            let row = patiently(self.store.state.get::<Message>(&message_id)).await?;
            let row = row.filter(|row| row.value.vasp_id() == vasp);
            let row = row.ok_or_else(|| Veto::unknown_message(&request.target.message_id))?;
            check_applications(request, row.value)?;
        }
        let cancelling = mmsc_control::cancel(&self.store, message_id, Some(vasp), reach);
        patiently(async { Ok(cancelling.await) })
            .await?
            .map_err(|error| Veto::of_revision(error, &request.target.message_id))?;
        tracing::info!(
            %message_id,
            vasp,
            vas_id = request.target.vas_id,
            transaction_id = request.context.transaction_id,
            extended = request.target.is_extended,
            auxiliary_application_info = request.auxiliary_application_info,
            "cancelled"
        );
        Ok(match reach {
            Reach::Waiting => Changed::Cancelled,
            Reach::AlsoRetrievers => Changed::CancelledOnHandsets,
        })
    }
}

/// No PDU takes a cancel to an application, so the IDs can only say which message is meant.
fn check_applications(request: &Cancel, message: Message) -> Result<(), Objection> {
    let headers = message.headers.unwrap_or_default();
    let check = |given: &Option<String>, own: &Option<String>, name: &str, status| match given {
        Some(id) if given != own => Err(Objection(
            status,
            format!("{name} {} is not that of the message", quoted(id)),
        )),
        _ => Ok(()),
    };
    check(
        &request.application_id,
        &headers.application_id,
        "ApplicID",
        StatusCode::ApplicationIdNotFound,
    )?;
    check(
        &request.reply_application_id,
        &headers.reply_application_id,
        "ReplyApplicID",
        StatusCode::ReplyApplicationIdNotFound,
    )
}
