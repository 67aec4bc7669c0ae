//! Requests to an SMSC from a stage that has no bind.
//!
//! They go as jobs that no batch owes. The dispatcher leaves each answer in an expiring row.

use std::time::Duration;

use mmsc_config::{Config, LinkKind};
use mmsc_proto::{
    Address, BATCH_SIZE, Batch, Flow, Job, Lane, Message, MessageId, Priority, Reason,
    RecipientKey, Slot, SmscAnswer, SmscCommand, SmscCopy, Status, Task, TaskDetails, TaskKind,
    unix_millis, unix_seconds,
};
use mmsc_store::{Durability, Result, SmscAnswerKey, Store};
use tokio::time::{Instant, sleep};

use super::AdminError;

/// A command that no bind has begun by then is dropped, and its answer has a little longer.
const DEADLINE_SECONDS: u64 = 6;
const ANSWER_PATIENCE: Duration = Duration::from_secs(DEADLINE_SECONDS + 2);
/// Longer than dispatchers take to hear of a change, or to store an SMSC's ID.
pub(super) const SETTLING_TIME: Duration = Duration::from_millis(750);
const POLL_INTERVAL: Duration = Duration::from_millis(25);

/// A recipient whose SMS an SMSC may still have.
pub(super) struct Held {
    pub key: RecipientKey,
    pub address: Address,
    pub copy: SmscCopy,
}

pub(super) struct Order<'a> {
    pub link: &'a str,
    pub recipient: &'a Address,
    pub command: SmscCommand,
}

/// Waits a moment for an ID that is about to be stored. `was_changed` says that an SMS may also
/// be on its way, from a dispatcher which has yet to hear of a change.
pub(super) async fn held(
    store: &Store,
    config: &Config,
    message: &Message,
    was_changed: bool,
) -> Result<Vec<Held>> {
    let Some(recipients) = message.inline_recipients() else {
        return Ok(Vec::new());
    };
    let (batch, settled_at) = (
        message.message_id().batch(0),
        Instant::now() + SETTLING_TIME,
    );
    let keys: Vec<_> = (0..recipients.len() as u32)
        .map(|slot| batch.recipient(slot))
        .collect();
    let is_due = message.earliest_delivery() <= unix_seconds();
    loop {
        let row = store.state.get::<Batch>(&batch).await?;
        let copies = store.state.get_each::<SmscCopy>(&keys).await?;
        let (mut held, mut is_unsettled) = (Vec::new(), false);
        for ((key, address), copy) in keys.iter().zip(recipients.iter()).zip(copies) {
            let slot = row.as_ref().map(|row| row.value.slot(key.slot as usize));
            let Slot { status, reason, .. } = slot.unwrap_or_default();
            let was_taken = status == Status::Transferred || reason == Reason::SmsAccepted;
            match copy? {
                _ if status.is_final() && !was_taken => {}
                Some(copy) => held.push(Held {
                    key: *key,
                    address,
                    copy: copy.value,
                }),
                None if was_taken || was_changed && is_due => {
                    let kind = config.link_for(&address).map(|link| &link.kind);
                    is_unsettled |= matches!(kind, Some(LinkKind::Smpp(_)));
                }
                None => {}
            }
        }
        if !is_unsettled || Instant::now() >= settled_at {
            return Ok(held);
        }
        sleep(POLL_INTERVAL).await;
    }
}

/// Returns an answer for each order. The commands take their addresses and times from `message`.
pub(super) async fn ask(
    store: &Store,
    message: &Message,
    orders: Vec<Order<'_>>,
) -> Result<Vec<SmscAnswer>, AdminError> {
    if orders.is_empty() {
        return Ok(Vec::new());
    }
    let request = MessageId::new(unix_millis(), mmsc_proto::random());
    let mut awaited: Vec<_> = (0..orders.len() as u64)
        .map(|task| SmscAnswerKey { request, task })
        .collect();
    let mut answers = vec![SmscAnswer::default(); orders.len()];
    let jobs = jobs(request, message, orders);
    store.jobs.publish(jobs, Durability::Recoverable).await?;

    let gives_up_at = Instant::now() + ANSWER_PATIENCE;
    while !awaited.is_empty() {
        if Instant::now() >= gives_up_at {
            return Err(AdminError::NoAnswer);
        }
        sleep(POLL_INTERVAL).await;
        let rows = store.state.get_each::<SmscAnswer>(&awaited).await?;
        for (key, row) in std::mem::take(&mut awaited).into_iter().zip(rows) {
            match row? {
                Some(row) => answers[key.task as usize] = row.value,
                None => awaited.push(key),
            }
        }
    }
    Ok(answers)
}

fn jobs(request: MessageId, message: &Message, orders: Vec<Order<'_>>) -> Vec<Job> {
    let mut jobs: Vec<Job> = Vec::new();
    for (index, order) in orders.into_iter().enumerate() {
        let flow = Some(Flow {
            lane: Some(Lane::link(order.link)),
            priority: Priority::High.into(),
            sender: message.vasp_id().to_owned(),
            paced: None,
        });
        let details = TaskDetails {
            command: Some(order.command),
            ..TaskDetails::default()
        };
        let task = Task {
            slot: index as u32,
            kind: TaskKind::Command.into(),
            recipient: Some(order.recipient.clone()),
            details: Some(details.into()),
            ..Task::default()
        };
        match jobs.last_mut() {
            Some(job) if job.flow == flow && job.tasks.len() < BATCH_SIZE => job.tasks.push(task),
            _ => jobs.push(Job {
                batch: Some(request.batch(0)),
                flow,
                deadline: unix_seconds() + DEADLINE_SECONDS,
                headers: message.headers.clone(),
                sms: message.sms.clone(),
                tasks: vec![task],
                ..Job::default()
            }),
        }
    }
    jobs
}
