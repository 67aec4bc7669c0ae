//! The ID of a request or a mail. It says by itself what an answer or a report is about.
//!
//! Its bytes are the message ID (10), the batch number (3), the task kind and whether reports
//! were asked for (1), the slots, and a MAC (10). The slots are the first and last of a run
//! (2) or else a bit map (32). In base 32 that makes 42 or 90 characters, within ENVID's 100.

use data_encoding::BASE32_DNSSEC;
use mmsc_proto::{BATCH_SIZE, BatchKey, MessageId, TaskKind, TokenKey};
use subtle::ConstantTimeEq;

const MAC_BYTES: usize = 10;
const ASKS_REPORTS: u8 = 0x80;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ticket {
    pub batch: BatchKey,
    pub kind: TaskKind,
    /// They are read back in ascending order.
    pub slots: Vec<u32>,
    pub asks_reports: bool,
}

/// Makes and checks the IDs of one link, which no other link's key accepts.
#[derive(Clone)]
pub struct TicketKey([u8; 32]);

impl TicketKey {
    pub fn new(key: &TokenKey, link_name: &str) -> Self {
        let common = key.derive("mmsc mail ticket v1");
        Self(blake3::keyed_hash(&common, link_name.as_bytes()).into())
    }

    /// Digits and small letters. The order of the slots makes no difference.
    pub fn sign(&self, ticket: &Ticket) -> String {
        let mut bytes = ticket.batch.message_id().to_bytes().to_vec();
        let flags = ticket.kind as u8 | if ticket.asks_reports { ASKS_REPORTS } else { 0 };
        bytes.extend((ticket.batch.number << 8 | u32::from(flags)).to_be_bytes());
        let mut map = [0u8; BATCH_SIZE / 8];
        let slots = ticket.slots.iter().map(|slot| *slot as u8);
        for slot in slots.clone() {
            map[usize::from(slot / 8)] |= 1 << (slot % 8);
        }
        let count: u32 = map.iter().map(|byte| byte.count_ones()).sum();
        match slots.clone().min().zip(slots.max()) {
            Some((first, last)) if u32::from(last - first) + 1 == count => {
                bytes.extend([first, last])
            }
            _ => bytes.extend(map),
        }
        bytes.extend(self.mac(&bytes));
        BASE32_DNSSEC.encode(&bytes)
    }

    /// Takes an ID in any case, in quotes or angle brackets, and with or without a domain.
    pub fn verify(&self, text: &str) -> Option<Ticket> {
        let text = text.trim_matches([' ', '"', '<', '>']).split('@').next()?;
        let bytes = BASE32_DNSSEC.decode(text.as_bytes()).ok()?;
        let (signed, mac) = bytes.split_last_chunk::<MAC_BYTES>()?;
        if !bool::from(self.mac(signed).ct_eq(mac)) {
            return None;
        }
        let (id, rest) = signed.split_first_chunk()?;
        let (position, slots) = rest.split_first_chunk()?;
        let (position, [.., flags]) = (u32::from_be_bytes(*position), *position);
        let slots = match *slots {
            [first, last] => (first.into()..=last.into()).collect(),
            _ => (0..)
                .zip(
                    slots
                        .iter()
                        .flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1)),
                )
                .filter_map(|(slot, bit)| (bit == 1).then_some(slot))
                .collect(),
        };
        Some(Ticket {
            batch: MessageId::from_bytes(*id).batch(position >> 8),
            kind: i32::from(flags & !ASKS_REPORTS).try_into().ok()?,
            slots,
            asks_reports: flags & ASKS_REPORTS != 0,
        })
    }

    /// The same text for the same words, for a mail that nothing will cite.
    pub(crate) fn name(&self, words: &[&str]) -> String {
        BASE32_DNSSEC.encode(&self.mac(format!("name {words:?}").as_bytes()))
    }

    fn mac(&self, bytes: &[u8]) -> [u8; MAC_BYTES] {
        let hash = blake3::keyed_hash(&self.0, bytes);
        hash.as_bytes().first_chunk().copied().unwrap_or_default()
    }
}
