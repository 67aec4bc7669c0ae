//! Takes an SMS from a handset to a VASP's address.
//!
//! The segments of a long one gather in one row, which any process may add to. The commit that
//! accepts the message also completes the row, so no segment is lost and no message made twice.

use std::sync::Arc;

use bytes::Bytes;
use mmsc_config::{Config, DeliveryMode};
use mmsc_proto::{
    Address, Content, Headers, Message, MessageClass, Origin, Parameter, Part, ShortMessage,
    SmsAssembly, SmsBody, SmsPart, unix_seconds,
};
use mmsc_store::{Commit, FingerprintKey, Store, StoreError};
use mmsc_wire::{
    Chunks,
    sms::{self, Concatenation},
};
use prost::Message as _;

use crate::{
    accept::{Acceptor, Candidate, check_backlog},
    addressees::{Directory, NoAddressee, Wording, record_stop},
};

/// For how long a segment of a message that is whole is known for a repeat.
const REPEAT_WINDOW_SECONDS: u64 = 600;
/// 255 full segments take less.
const LARGEST_ASSEMBLY_BYTES: usize = 96 << 10;

/// One `deliver_sm` or `data_sm`.
pub struct Arrival {
    pub source: Address,
    pub destination: Address,
    pub place: Option<Concatenation>,
    /// It has a coding, and its body is data.
    pub sms: ShortMessage,
}

#[derive(Debug, thiserror::Error)]
pub enum Unwelcome {
    #[error("its destination is no VASP's address")]
    UnknownDestination,
    #[error(transparent)]
    NoAddressee(#[from] NoAddressee),
    #[error("its segments hold more than {LARGEST_ASSEMBLY_BYTES} bytes")]
    TooLarge,
    #[error(transparent)]
    Store(#[from] StoreError),
}

pub struct Reception {
    config: Arc<Config>,
    store: Store,
    directory: Directory,
    acceptor: Acceptor,
}

impl Reception {
    pub fn new(config: Arc<Config>, store: Store) -> Self {
        Self {
            directory: Directory::new(&config),
            acceptor: Acceptor::new(store.clone()),
            config,
            store,
        }
    }

    pub fn config(&self) -> &Arc<Config> {
        &self.config
    }

    pub fn is_a_vasps(&self, address: &Address) -> bool {
        self.directory.is_a_vasps(address)
    }

    /// Returns once it is durable, and says whether it has made a message.
    pub async fn take(&self, arrival: &Arrival) -> Result<bool, Unwelcome> {
        if !self.is_a_vasps(&arrival.destination) {
            return Err(Unwelcome::UnknownDestination);
        }
        check_backlog(&self.store, &self.config)?;
        let part = SmsPart {
            number: arrival.place.map_or(1, |place| place.index.into()),
            sms: Some(arrival.sms.clone()),
        };
        let Some(place) = arrival.place.filter(|place| place.total > 1) else {
            return self.accept(arrival, &[part], &Commit::default()).await;
        };
        loop {
            match self.assemble(arrival, place, &part).await {
                Err(Unwelcome::Store(StoreError::Conflict(_))) => {}
                result => return result,
            }
        }
    }

    async fn assemble(
        &self,
        arrival: &Arrival,
        place: Concatenation,
        part: &SmsPart,
    ) -> Result<bool, Unwelcome> {
        let key = assembly_key(arrival, place);
        let row = self.store.state.get::<SmsAssembly>(&key).await?;
        let mut commit = Commit::default();
        commit.require::<SmsAssembly>(&key, row.as_ref().map(|row| row.version));
        let mut assembly = row.map(|row| row.value).unwrap_or_default();
        let parts = &mut assembly.parts;
        match parts.binary_search_by_key(&part.number, |known| known.number) {
            Ok(index) if body(&parts[index]) == body(part) => return Ok(false),
            // The handset has used the reference again.
            Ok(_) => *parts = vec![part.clone()],
            Err(index) => parts.insert(index, part.clone()),
        }
        if assembly.encoded_len() > LARGEST_ASSEMBLY_BYTES {
            return Err(Unwelcome::TooLarge);
        }
        let now = unix_seconds();
        if assembly.parts.len() == usize::from(place.total) {
            commit.put_expiring(&key, &assembly, now + REPEAT_WINDOW_SECONDS);
            return self.accept(arrival, &assembly.parts, &commit).await;
        }
        let kept_seconds = self.config.limits.sms_assembly_time.seconds();
        commit.put_expiring(&key, &assembly, now + kept_seconds);
        self.store.state.commit(commit).await?;
        Ok(false)
    }

    async fn accept(
        &self,
        arrival: &Arrival,
        parts: &[SmsPart],
        with: &Commit,
    ) -> Result<bool, Unwelcome> {
        let Arrival {
            source,
            destination,
            ..
        } = arrival;
        let (config, mut message) = (&*self.config, self.message(source, parts));
        let wording = Wording::of(&message, &[]);
        let choice = self.directory.choose(destination, &wording, None)?;
        let vasp = config.vasps.get(&choice.addressee.vasp_id);
        let may_go_as_mm7 = vasp.is_some_and(|vasp| vasp.mmap.delivery == DeliveryMode::Mm7);
        let bodies = match may_go_as_mm7 {
            true => vec![add_part(&mut message)],
            false => Vec::new(),
        };
        let recipients: Vec<_> = choice.addressee.address.iter().cloned().collect();
        message.shown_to.clone_from(&recipients);
        message.addressees = vec![choice.addressee];

        // An SMS has no ID, and the same words again are another message, such as a second vote.
        let envelope = Bytes::from(self.acceptor.next_id().to_bytes().to_vec()).into();
        let mut candidate = Candidate::new(message, recipients, &envelope, bodies, config);
        let stage = |message: &Message, commit: &mut Commit| {
            commit.include(with);
            record_stop(commit, source, &choice.stopped, message.id);
        };
        let accepted = self.acceptor.accept_with(&mut candidate, stage).await?;
        tracing::debug!(message_id = %accepted.id, "a handset's SMS is accepted");
        Ok(true)
    }

    /// All but the body is as in the first segment.
    fn message(&self, source: &Address, parts: &[SmsPart]) -> Message {
        let first = parts.first().and_then(|part| part.sms.clone());
        let mut sms = first.unwrap_or_default();
        let body = sms::decode(&parts.iter().map(body).collect::<Vec<_>>());
        sms.coding = sms.coding.filter(|_| matches!(body, SmsBody::Data(_)));
        sms.body = Some(body);
        let now = unix_seconds();
        Message {
            origin: Some(Origin {
                subscriber: Some(source.clone()),
                ..Origin::default()
            }),
            headers: Some(Headers {
                sender: Some(source.clone()),
                class: MessageClass::Personal.into(),
                date: now,
                expires_at: now + self.config.delivery.default_expiry.seconds(),
                ..Headers::default()
            }),
            shows_all: true,
            sms: Some(sms.into()),
            ..Message::default()
        }
    }
}

fn body(part: &SmsPart) -> (u8, &[u8]) {
    let coding = part.sms.as_ref().map_or(0, ShortMessage::coding) as u8;
    match part.sms.as_ref().and_then(|sms| sms.body.as_ref()) {
        Some(SmsBody::Data(data)) => (coding, data),
        _ => (coding, &[]),
    }
}

fn assembly_key(arrival: &Arrival, place: Concatenation) -> FingerprintKey {
    let mut name = arrival.source.encode_length_delimited_to_vec();
    name.extend(arrival.destination.encode_length_delimited_to_vec());
    name.extend(place.reference.to_be_bytes());
    name.push(place.total);
    let hash = blake3::hash(&name);
    FingerprintKey {
        hash: hash.as_bytes().first_chunk().copied().unwrap_or_default(),
    }
}

/// MM7 delivers only parts. Returns the bytes of the one that it adds.
fn add_part(message: &mut Message) -> Chunks {
    let charset = Parameter {
        name: "charset".into(),
        value: "utf-8".into(),
    };
    let (media_type, parameters, bytes) = match message.sms.as_ref().and_then(|it| it.body.clone())
    {
        Some(SmsBody::Text(text)) => ("text/plain", vec![charset], Bytes::from(text)),
        Some(SmsBody::Data(data)) => ("application/octet-stream", Vec::new(), data),
        None => ("text/plain", Vec::new(), Bytes::new()),
    };
    let part = Part {
        media_type: media_type.into(),
        parameters,
        size_bytes: bytes.len() as u64,
        ..Part::default()
    };
    message.content = Some(Content {
        parts: vec![part],
        ..Content::default()
    });
    bytes.into()
}
