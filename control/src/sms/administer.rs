//! Query, cancel and replace, for recipients who wait here and for those whose SMS an SMSC holds.
//!
//! The SMSC's IDs are kept only for a message that is one batch, so changing a campaign still costs
//! the same for any number of recipients.

use mmsc_config::{Config, LinkKind};
use mmsc_proto::{
    Address, EventKind, Headers, Message, MessageId, Origin, RecipientEvent, RecipientEventKind,
    RecipientKey, ShortMessage, SmsNews, SmsState, SmscAction, SmscAnswer, SmscCommand, Superseded,
    unix_seconds,
};
use mmsc_store::{Durability, Store, StoreError};
use mmsc_wire::sms::{self, Segments};

use super::{
    NotCarried, Unfit, carries, check,
    commands::{Held, Order, ask, held},
};
use crate::{MOST_REPLACEMENTS, Reach, ReviseError, Revising, addressees::Directory};

#[derive(Debug, thiserror::Error, PartialEq, Eq)]
pub enum AdminError {
    #[error(transparent)]
    Revise(#[from] ReviseError),
    #[error(transparent)]
    Unfit(#[from] Unfit),
    #[error(transparent)]
    NotCarried(#[from] NotCarried),
    #[error(
        "the SMSC holds the message, and can replace it only with one in the same alphabet and \
         of as many SMS"
    )]
    Unlike,
    #[error("the SMSC refused with {0}")]
    Refused(String),
    #[error("the SMSC holds the message, and did not answer in time")]
    NoAnswer,
}

impl From<StoreError> for AdminError {
    fn from(error: StoreError) -> Self {
        Self::Revise(error.into())
    }
}

/// What the SMSC says of the segment that has fared worst. `None` when no SMSC can be asked.
pub async fn query(
    store: &Store,
    config: &Config,
    message: &Message,
    recipient: RecipientKey,
) -> Result<Option<SmscAnswer>, AdminError> {
    if message.sms.is_none() {
        return Ok(None);
    }
    let mut held = held(store, config, message, false).await?;
    held.retain(|held| held.key == recipient);
    let answers = ask(store, message, orders(&held, SmscAction::Query)).await?;
    first_refusal(&answers)?;
    let badness = |answer: &SmscAnswer| match answer.state() {
        SmsState::Delivered => (0, answer.final_at),
        state if state.is_final() => (2, answer.final_at),
        _ => (1, None),
    };
    Ok(answers.into_iter().max_by_key(badness))
}

/// It succeeds if it stops the message for anybody.
pub async fn cancel(
    store: &Store,
    config: &Config,
    id: MessageId,
    vasp_id: &str,
) -> Result<(), AdminError> {
    let (message, had_waiting) = loop {
        let mut revising = Revising::open(&store.state, id, Some(vasp_id)).await?;
        if revising.message.sms.is_none() {
            return Ok(crate::cancel(store, id, Some(vasp_id), Reach::Waiting).await?);
        }
        let reach = revising.check_reach(Reach::Waiting);
        let had_waiting = reach.is_ok();
        if !had_waiting
            && held(store, config, &revising.message, false)
                .await?
                .is_empty()
        {
            reach?;
        }
        // An earlier cancel may not have reached the SMSC.
        if revising.message.is_cancelled() {
            break (revising.message, false);
        }
        // First, so that the router knows whose doing it is when the SMSC reports a deletion.
        revising.cancel(Reach::Waiting);
        let message = revising.message.clone();
        match revising.save(store).await {
            Err(error) if error.is_race() => {}
            saved => break (saved.map(|()| message)?, had_waiting),
        }
    };
    let held = held(store, config, &message, had_waiting).await?;
    match cancel_held(store, &message, &held).await {
        Err(AdminError::Refused(_) | AdminError::Revise(ReviseError::Finished))
            if had_waiting && (held.len() as u64) < message.recipient_count() =>
        {
            Ok(())
        }
        result => result,
    }
}

/// It succeeds if the SMSC gives up any of them.
pub(super) async fn cancel_held(
    store: &Store,
    message: &Message,
    held: &[Held],
) -> Result<(), AdminError> {
    let answers = ask(store, message, orders(held, SmscAction::Cancel)).await?;
    // A handset shows nothing of a message that lacks a segment.
    let owners = held
        .iter()
        .flat_map(|held| held.copy.ids.iter().map(|_| held.key));
    let mut stopped: Vec<_> = (owners.zip(&answers))
        .filter_map(|(key, answer)| answer.refusal.is_none().then_some(key))
        .collect();
    stopped.dedup();
    if !stopped.is_empty() {
        let events = stopped.into_iter().map(deletion).collect();
        return Ok(store.events.publish(events, Durability::Durable).await?);
    }
    first_refusal(&answers)?;
    Err(ReviseError::Finished.into())
}

fn deletion(recipient: RecipientKey) -> mmsc_proto::Event {
    let news = SmsNews {
        state: SmsState::Deleted.into(),
        ..SmsNews::default()
    };
    let event = RecipientEvent {
        recipient: Some(recipient),
        at: unix_seconds(),
        kind: Some(RecipientEventKind::Sms(news)),
        ..RecipientEvent::default()
    };
    EventKind::Recipient(event).into()
}

/// Has the SMSC cancel whatever it holds with these addresses and this service type.
pub async fn cancel_by_service(
    store: &Store,
    config: &Config,
    vasp_id: &str,
    source: &Address,
    destination: &Address,
    service_type: &str,
) -> Result<(), AdminError> {
    let link = config.link_for(destination);
    // The SMSC cannot tell one VASP's messages from another's.
    let link = link
        .filter(|link| matches!(link.kind, LinkKind::Smpp(_)))
        .filter(|_| !Directory::new(config).is_anothers(source, vasp_id))
        .ok_or(ReviseError::Finished)?;
    let sms = ShortMessage {
        service_type: service_type.to_owned(),
        ..ShortMessage::default()
    };
    check(config, &sms)?;
    let pattern = Message {
        origin: Some(Origin {
            vasp_id: vasp_id.to_owned(),
            ..Origin::default()
        }),
        headers: Some(Headers {
            sender: Some(source.clone()),
            ..Headers::default()
        }),
        sms: Some(sms.into()),
        ..Message::default()
    };
    let order = Order {
        link: &link.name,
        recipient: destination,
        command: SmscCommand {
            action: SmscAction::Cancel.into(),
            ..SmscCommand::default()
        },
    };
    first_refusal(&ask(store, &pattern, vec![order]).await?)
}

/// Applies `change` to a message that travels as SMS. If the SMSC refuses, the record stays as it is.
pub async fn replace(
    store: &Store,
    config: &Config,
    id: MessageId,
    vasp_id: &str,
    change: impl Fn(&mut Message),
) -> Result<(), AdminError> {
    loop {
        let mut revising = Revising::open(&store.state, id, Some(vasp_id)).await?;
        let mut at_smsc = held(store, config, &revising.message, false).await?;
        let reach = revising.check_reach(Reach::Waiting);
        let had_waiting = reach.is_ok();
        if at_smsc.is_empty() || revising.message.is_cancelled() {
            reach?;
        }
        let message = &mut revising.message;
        let earlier = revise(message, config, &change, !at_smsc.is_empty())?;
        replace_held(store, message, &earlier, &at_smsc).await?;
        let message = message.clone();
        match revising.save(store).await {
            Err(error) if error.is_race() => continue,
            saved => saved?,
        }
        if !had_waiting {
            return Ok(());
        }
        let done: Vec<_> = at_smsc.iter().map(|held| held.key).collect();
        at_smsc = held(store, config, &message, true).await?;
        let revision = message.controls().revision;
        at_smsc.retain(|held| held.copy.revision < revision && !done.contains(&held.key));
        return replace_held(store, &message, &earlier, &at_smsc).await;
    }
}

/// Returns the segments that it had.
fn revise(
    message: &mut Message,
    config: &Config,
    change: impl Fn(&mut Message),
    is_held: bool,
) -> Result<Segments, AdminError> {
    let earlier = Segments::of(message.sms.get_or_insert_default()).map_err(Unfit::Encoding)?;
    let before = Superseded {
        until_revision: message.controls().revision,
        size_bytes: message.size_bytes(),
        service_code: (message.charging.as_ref()).and_then(|it| it.service_code.clone()),
        segments: earlier.count() as u32,
    };
    change(message);
    let wants_read_report = message.headers.as_ref().is_some_and(|it| it.read_report);
    let recipients = message.inline_recipients().cloned().unwrap_or_default();
    let sms = message.sms.get_or_insert_default();
    // replace_sm keeps the data coding, and UCS-2 holds any text.
    if is_held && earlier.coding() == sms::coding::UCS2 {
        sms.coding.get_or_insert(sms::coding::UCS2.into());
    }
    check(config, sms)?;
    for link in recipients
        .iter()
        .filter_map(|address| config.link_for(&address))
    {
        carries(link, sms, wants_read_report)?;
    }
    let history = &mut message.superseded;
    history.push(before);
    history.drain(..history.len().saturating_sub(MOST_REPLACEMENTS));
    Ok(earlier)
}

async fn replace_held(
    store: &Store,
    message: &Message,
    earlier: &Segments,
    held: &[Held],
) -> Result<(), AdminError> {
    let Some(sms) = message.sms.as_ref().filter(|_| !held.is_empty()) else {
        return Ok(());
    };
    let segments = Segments::of(sms).map_err(Unfit::Encoding)?;
    let shape = |of: &Segments| (of.coding(), of.count(), of.header_bytes() > 0);
    let is_as_long = held.iter().all(|it| it.copy.ids.len() == segments.count());
    if shape(&segments) != shape(earlier) || !is_as_long {
        return Err(AdminError::Unlike);
    }
    let mut orders = orders(held, SmscAction::Replace);
    for (held, orders) in held.iter().zip(orders.chunks_mut(segments.count())) {
        let reference = sms::reference(held.key, held.copy.revision);
        for (index, Order { command, .. }) in orders.iter_mut().enumerate() {
            let mut user_data = Vec::new();
            segments.write(index, reference as u8, &mut user_data);
            command.user_data = user_data.into();
            command.earliest_delivery = message.earliest_delivery;
            command.recipient = Some(held.key);
            (command.segment, command.segments) = (index as u32, segments.count() as u32);
        }
    }
    first_refusal(&ask(store, message, orders).await?)
}

/// One for each segment of each.
fn orders(held: &[Held], action: SmscAction) -> Vec<Order<'_>> {
    let mut orders = Vec::new();
    for Held { address, copy, .. } in held {
        orders.extend(copy.ids.iter().map(|id| Order {
            link: &copy.link,
            recipient: address,
            command: SmscCommand {
                action: action.into(),
                id: id.clone(),
                ..SmscCommand::default()
            },
        }));
    }
    orders
}

fn first_refusal(answers: &[SmscAnswer]) -> Result<(), AdminError> {
    let refusal = answers.iter().find_map(|answer| answer.refusal.clone());
    refusal.map(AdminError::Refused).map_or(Ok(()), Err)
}
