//! Texts from handsets, each acknowledged once it is durable.

use std::sync::Arc;

use bytes::Bytes;
use mmsc_config::{Config, Live};
use mmsc_control::sms::{Arrival, Reception, Unwelcome};
use mmsc_proto::{Address, ShortMessage, SmsBody, SmsOption};
use mmsc_store::Store;
use mmsc_wire::{
    smpp::{
        Delivery, Party,
        esm_class::{HAS_HEADER, REPLY_PATH},
        tag,
        type_of_number::{INTERNATIONAL, NATIONAL},
    },
    sms::{Concatenation, read_user_data},
};
use parking_lot::Mutex;
use rusmpp::CommandStatus;
use tokio::sync::Semaphore;

use crate::meters::InboxMeters;

/// More than this, being stored at once for one link, and the SMSC is asked to try later.
const MOST_IN_HAND: usize = 1024;
/// They say how the body travelled, and nothing of the message.
const SPENT_OPTIONS: [u32; 4] = [
    tag::MESSAGE_PAYLOAD,
    tag::SAR_REFERENCE,
    tag::SAR_TOTAL,
    tag::SAR_NUMBER,
];

pub struct Inbox {
    link: String,
    config: Live<Config>,
    store: Store,
    /// Made again after a reload.
    reception: Mutex<Option<Arc<Reception>>>,
    room: Arc<Semaphore>,
    meters: InboxMeters,
}

impl Inbox {
    pub fn new(link: &str, config: Live<Config>, store: Store) -> Arc<Self> {
        Arc::new(Self {
            link: link.to_owned(),
            config,
            store,
            reception: Mutex::default(),
            room: Arc::new(Semaphore::new(MOST_IN_HAND)),
            meters: InboxMeters::new(link),
        })
    }

    /// Calls `answer` once, now or later.
    pub fn take(
        self: &Arc<Self>,
        delivery: &Delivery<'_>,
        answer: impl FnOnce(CommandStatus) + Send + 'static,
    ) {
        let Ok(permit) = self.room.clone().try_acquire_owned() else {
            self.meters.deferred.increment(1);
            return answer(CommandStatus::EsmeRxTAppn);
        };
        let reception = self.reception();
        let arrival = match arrival(delivery, &reception) {
            Ok(arrival) => arrival,
            Err(status) => return answer(self.refuse(status, "an address cannot be read")),
        };
        let inbox = self.clone();
        tokio::spawn(async move {
            answer(inbox.judge(reception.take(&arrival).await));
            drop(permit);
        });
    }

    fn reception(&self) -> Arc<Reception> {
        let (config, mut kept) = (self.config.get(), self.reception.lock());
        kept.take_if(|reception| !Arc::ptr_eq(reception.config(), &config));
        let new = || Arc::new(Reception::new(config, self.store.clone()));
        kept.get_or_insert_with(new).clone()
    }

    fn judge(&self, result: Result<bool, Unwelcome>) -> CommandStatus {
        match result {
            Ok(is_message) => {
                self.meters.accepted.increment(1);
                self.meters.messages.increment(is_message.into());
                CommandStatus::EsmeRok
            }
            Err(Unwelcome::Store(error)) => {
                tracing::debug!(link = %self.link, %error, "a handset's SMS must come again");
                self.meters.deferred.increment(1);
                CommandStatus::EsmeRxTAppn
            }
            Err(cause @ Unwelcome::UnknownDestination) => {
                self.refuse(CommandStatus::EsmeRinvdstadr, &cause.to_string())
            }
            Err(cause) => self.refuse(CommandStatus::EsmeRxPAppn, &cause.to_string()),
        }
    }

    fn refuse(&self, status: CommandStatus, cause: &str) -> CommandStatus {
        tracing::debug!(link = %self.link, cause, "a handset's SMS is refused");
        self.meters.refused.increment(1);
        status
    }
}

fn arrival(delivery: &Delivery<'_>, reception: &Reception) -> Result<Arrival, CommandStatus> {
    let config = reception.config();
    let source = readings(delivery.source, config).next();
    let destination = readings(delivery.destination, config).find(|it| reception.is_a_vasps(it));
    let destination = destination.or_else(|| readings(delivery.destination, config).next());
    let data = read_user_data(delivery.user_data, delivery.esm_class & HAS_HEADER != 0);
    let by_options = || {
        let (total, number) = (
            delivery.integer(tag::SAR_TOTAL)?,
            delivery.integer(tag::SAR_NUMBER)?,
        );
        Concatenation::new(delivery.integer(tag::SAR_REFERENCE)?, total, number)
    };
    let options = delivery
        .options()
        .filter(|(tag, _)| !SPENT_OPTIONS.contains(tag));
    let option = |(tag, value): (u32, &[u8])| SmsOption {
        tag,
        value: Bytes::copy_from_slice(value),
    };
    Ok(Arrival {
        source: source.ok_or(CommandStatus::EsmeRinvsrcadr)?,
        destination: destination.ok_or(CommandStatus::EsmeRinvdstadr)?,
        place: data.concatenation.or_else(by_options),
        sms: ShortMessage {
            body: Some(SmsBody::Data(Bytes::copy_from_slice(data.body))),
            coding: Some(delivery.coding.into()),
            header: data.header.into(),
            service_type: String::from_utf8_lossy(delivery.service_type).into_owned(),
            protocol_id: delivery.protocol_id.into(),
            reply_path: delivery.esm_class & REPLY_PATH != 0,
            options: options.map(option).collect(),
            ..ShortMessage::default()
        },
    })
}

/// The address as its type of number has it, and then as it looks, since SMSCs give any type to
/// a short code.
fn readings(party: Party<'_>, config: &Config) -> impl Iterator<Item = Address> {
    let text = String::from_utf8_lossy(party.address);
    let server = &config.server;
    // SMSCs also call a number national that has its country code or its national prefix.
    let is_bare = |code: &str| {
        let prefix = &server.national_prefix;
        let has_prefix = !prefix.is_empty() && text.starts_with(prefix);
        let length = server.national_number_length;
        length.is_some_and(|length| length.get() == text.len())
            || !(has_prefix || text.starts_with(code))
    };
    let typed = match (party.type_of_number, &server.country_code) {
        _ if text.starts_with(['+', '0']) => None,
        (INTERNATIONAL, _) => Some(format!("+{text}")),
        (NATIONAL, Some(code)) if is_bare(code) => Some(format!("+{code}{text}")),
        _ => None,
    };
    let read = |text: &str| config.numbering.normalise(text).ok();
    [typed.as_deref().and_then(read), read(&text)]
        .into_iter()
        .flatten()
}

#[cfg(test)]
mod tests {
    use futures_util::future::try_join_all;
    use mmsc_config::Environment;
    use tempfile::TempDir;
    use tokio::sync::oneshot;

    use super::*;

    /// The test's runtime has one thread, so no text is stored before it waits.
    #[tokio::test]
    async fn the_text_after_1024_in_hand_must_come_again() {
        let folder = TempDir::new().unwrap();
        let text = format!(
            "server.data_dir = {:?}\n[[vasp]]\nid = 'acme'\nshort_codes = ['12345']\n\
             callback_url = 'http://acme.example.com/'",
            folder.path()
        );
        let config = Config::from_text("test", &text, &Environment::new()).unwrap();
        let store = Store::open(&config).await.unwrap();
        let inbox = Inbox::new("sms", Live::new(config), store.clone());
        let mut delivery = Delivery::default();
        delivery.source.address = b"+447700900001";
        (delivery.destination.address, delivery.user_data) = (b"12345", b"Hi");
        let offer = || {
            let (answer, answered) = oneshot::channel();
            inbox.take(&delivery, |status| answer.send(status).unwrap());
            answered
        };

        let in_hand: Vec<_> = (0..1024).map(|_| offer()).collect();
        assert_eq!(offer().try_recv(), Ok(CommandStatus::EsmeRxTAppn));
        let statuses = try_join_all(in_hand).await.unwrap();
        assert_eq!(statuses, [CommandStatus::EsmeRok; 1024]);
        assert_eq!(offer().await, Ok(CommandStatus::EsmeRok));
        store.close().await;
    }
}
