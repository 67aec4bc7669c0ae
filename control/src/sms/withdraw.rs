//! Cancels a message for one of its recipients.
//!
//! The message record names them, so the cancel holds before their batch is made, and it reaches
//! each stage as any other revision does.

use mmsc_config::Config;
use mmsc_proto::{Address, Message, MessageId, Reason, Slot, Status, unix_seconds};
use mmsc_store::Store;
use tokio::time::sleep;

use super::{
    AdminError,
    administer::cancel_held,
    commands::{SETTLING_TIME, held},
};
use crate::{ReviseError, Revising, recipients};

/// The message may be an MMS too. The record grows by an address, so the caller limits how many.
pub async fn withdraw(
    store: &Store,
    config: &Config,
    id: MessageId,
    vasp_id: &str,
    address: &Address,
) -> Result<(), AdminError> {
    let (message, mut slot) = loop {
        let mut revising = Revising::open(&store.state, id, Some(vasp_id)).await?;
        let slot = slot_of(store, &revising.message, address).await?;
        let is_new = revising.message.cancelled_for(address).is_none();
        match (is_here(&slot), is_new) {
            _ if is_within_reach(&revising.message, &slot) => {}
            (true, true) => {}
            (false, true) => return Err(ReviseError::Finished.into()),
            (_, false) => return Err(ReviseError::Cancelled.into()),
        }
        // An earlier cancel may not have reached the SMSC.
        if !is_new {
            break (revising.message, slot);
        }
        revising.message.withdraw(address, unix_seconds());
        let message = revising.message.clone();
        match revising.save(store).await {
            Err(error) if error.is_race() => {}
            saved => break (saved.map(|()| message)?, slot),
        }
    };
    // A dispatcher may send it before it hears of the change.
    if is_here(&slot) && message.sms.is_some() && message.earliest_delivery() <= unix_seconds() {
        sleep(SETTLING_TIME).await;
        slot = slot_of(store, &message, address).await?;
    }
    let mut at_smsc = held(store, config, &message, false).await?;
    at_smsc.retain(|held| held.address == *address);
    if at_smsc.is_empty() && (is_here(&slot) || slot.status == Status::Cancelled) {
        return Ok(());
    }
    cancel_held(store, &message, &at_smsc).await
}

async fn slot_of(store: &Store, message: &Message, address: &Address) -> Result<Slot, AdminError> {
    let standing = recipients::find(&store.state, message, address).await?;
    Ok(standing.ok_or(ReviseError::Unknown)?.slot)
}

fn is_here(slot: &Slot) -> bool {
    !slot.status.is_final() && !matches!(slot.status, Status::Fetched | Status::Transferred)
}

/// Whether an SMSC holds it under an ID that is kept.
fn is_within_reach(message: &Message, slot: &Slot) -> bool {
    (slot.status == Status::Transferred || slot.reason == Reason::SmsAccepted)
        && message.sms.is_some()
        && message.inline_recipients().is_some()
}
