//! What one VASP may send, and how much of it.

use mmsc_config::{Config, Size, Vasp};
use mmsc_control::{
    AddressCoder,
    allowances::{Limit, Meter, Spent},
};
use mmsc_proto::{Headers, Message, MessageId, Priority};
use mmsc_store::{State, Store};

use super::veto::{Ground, Veto, quoted};
use crate::{STORE_PATIENCE, patiently};

const DAY_SECONDS: u64 = 86_400;

/// What is kept for a VASP beside its account.
pub(crate) struct Terms {
    pub coder: AddressCoder,
    requests: Option<(Meter, u64)>,
    recipients: Option<(Meter, u64)>,
    state: State,
}

impl Terms {
    pub(crate) fn new(vasp: &Vasp, store: &Store, earlier: Option<&Self>) -> Self {
        let limit = |kind: &str, period_seconds, amount| Limit {
            name: format!("{kind}/{}", vasp.id),
            period_seconds,
            amount,
        };
        let state = &store.state;
        Self {
            coder: AddressCoder::new(&store.token_key, &vasp.id),
            requests: vasp.request_rate.map(u64::from).map(|rate| {
                let limit = limit("requests", 1, rate);
                // The counts are in the store, but a meter holds what it has leased from them.
                let kept = earlier.and_then(|earlier| earlier.requests.clone());
                kept.filter(|(_, earlier_rate)| *earlier_rate == rate)
                    .unwrap_or_else(|| (Meter::leasing(state.clone(), limit), rate))
            }),
            recipients: vasp.daily_recipients.map(u64::from).map(|quota| {
                let limit = limit("recipients", DAY_SECONDS, quota);
                (Meter::exact(state.clone(), limit), quota)
            }),
            state: state.clone(),
        }
    }

    pub(crate) async fn count_request(&self) -> Result<(), Veto> {
        let Some((meter, rate)) = &self.requests else {
            return Ok(());
        };
        match patiently(meter.spend(1)).await? {
            Some(_) => Ok(()),
            None => Err(Veto(
                Ground::RequestRate,
                format!("this VASP is at its request_rate ({rate} a second)"),
            )),
        }
    }

    pub(crate) fn has_quota(&self) -> bool {
        self.recipients.is_some()
    }

    /// Takes recipients from today's quota.
    pub(crate) async fn reserve(&self, recipients: u64) -> Result<Reservation, Veto> {
        let Some((meter, quota)) = self.recipients.as_ref().filter(|_| recipients > 0) else {
            return Ok(Reservation::default());
        };
        let Some(spent) = patiently(meter.spend(recipients)).await? else {
            let details = format!(
                "{recipients} more would exceed this VASP's daily_recipients ({quota}), which count from midnight UTC"
            );
            return Err(Veto(Ground::Quota, details));
        };
        Ok(Reservation {
            held: Some((meter.clone(), spent, self.state.clone())),
            message: None,
        })
    }
}

/// A part of a quota that goes back unless a message comes of it.
#[derive(Default)]
pub(crate) struct Reservation {
    held: Option<(Meter, Spent, State)>,
    message: Option<MessageId>,
}

impl Reservation {
    /// Says which message is about to be committed.
    pub(crate) fn attempt(&mut self, message: MessageId) {
        self.message = Some(message);
    }

    pub(crate) fn keep(mut self) {
        self.held = None;
    }

    /// For when it is certain that no message was made.
    pub(crate) async fn release(mut self) {
        if let Some((meter, spent, _)) = self.held.take() {
            refund(&meter, spent).await;
        }
    }
}

/// The client has gone or the store has failed, so a commit may still take effect.
impl Drop for Reservation {
    fn drop(&mut self) {
        let Some((meter, spent, state)) = self.held.take() else {
            return;
        };
        let message = self.message;
        let settle = async move {
            if let Some(id) = message {
                tokio::time::sleep(STORE_PATIENCE).await;
                if let Ok(Some(_)) = patiently(state.get::<Message>(&id)).await {
                    return;
                }
            }
            refund(&meter, spent).await;
        };
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(settle);
        }
    }
}

async fn refund(meter: &Meter, spent: Spent) {
    if let Err(error) = patiently(meter.refund(spent)).await {
        tracing::warn!(%error, "a request that made no message still counts against its quota");
    }
}

/// A request need not claim an ID, but it must not claim another's.
pub(crate) fn check_claim(element: &str, claimed_id: &str, vasp: &Vasp) -> Result<(), Veto> {
    if claimed_id.is_empty() || claimed_id == vasp.id {
        return Ok(());
    }
    let details = format!(
        "{element} is {}, but the credentials are those of \"{}\"",
        quoted(claimed_id),
        vasp.id
    );
    Err(Veto(Ground::Identity, details))
}

pub(crate) fn size_limit(vasp: &Vasp, config: &Config) -> (Size, &'static str) {
    match vasp.max_content_size {
        Some(own) if own < config.limits.content_size => (own, "this VASP's max_content_size"),
        _ => (config.limits.content_size, "limits.content_size"),
    }
}

pub(crate) fn check_size(size_bytes: u64, vasp: &Vasp, config: &Config) -> Result<(), Veto> {
    let (limit, name) = size_limit(vasp, config);
    if size_bytes > limit.bytes() as u64 {
        let details = format!("the content has {size_bytes} bytes, more than {name} ({limit})");
        return Err(Veto(Ground::ContentSize, details));
    }
    Ok(())
}

pub(crate) fn check_recipient_count(count: u64, vasp: &Vasp) -> Result<(), Veto> {
    match vasp.max_recipients {
        Some(limit) if count > limit.get() => Err(Veto(
            Ground::TooManyRecipients,
            format!(
                "the message has {count} recipients, more than this VASP's max_recipients ({limit})"
            ),
        )),
        _ => Ok(()),
    }
}

/// A message that names no priority gets the highest allowed, up to Normal.
pub(crate) fn limit_priority(headers: &mut Headers, vasp: &Vasp) -> Result<(), Veto> {
    let asked = headers.priority();
    let is_exceeded = |limit: &Priority| asked.rank() < limit.rank();
    match vasp.max_priority.filter(is_exceeded) {
        Some(limit) if headers.priority.is_some() => {
            let details =
                format!("Priority is {asked:?}, above this VASP's max_priority ({limit:?})");
            return Err(Veto(Ground::Restricted, details));
        }
        Some(limit) => headers.set_priority(limit),
        None => {}
    }
    Ok(())
}
