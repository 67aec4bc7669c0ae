//! The audit of what handsets send to the VASP.
//!
//! A message is known by its content, since its sender may be hidden or coded
//! and its IDs are the server's to choose. One that arrives changed is thus lost.

use std::{
    collections::{HashMap, HashSet},
    hash::{DefaultHasher, Hash, Hasher},
};

use super::{Fault, Ledger};
use crate::{Number, Part};

/// The messages that have one content.
#[derive(Default)]
struct Entry {
    /// By sender and transaction, so that a second try is the same message.
    sent: HashSet<(Number, String)>,
    /// By the TransactionID of the DeliverReq.
    delivered: HashSet<String>,
}

impl Entry {
    fn outstanding(&self) -> u64 {
        self.sent.len().saturating_sub(self.delivered.len()) as u64
    }
}

#[derive(Default)]
pub(super) struct Deliveries {
    entries: HashMap<u64, Entry>,
    pub delivered: u64,
    pub repeats: u64,
    pub outstanding: u64,
}

impl Deliveries {
    pub fn loss(&self) -> Option<Fault> {
        let lacking = self
            .entries
            .values()
            .filter(|entry| entry.outstanding() > 0);
        let senders = lacking.flat_map(|entry| &entry.sent);
        Some(Fault::NeverDelivered {
            first: senders.map(|(sender, _)| *sender).min()?,
            count: self.outstanding,
        })
    }

    fn change<T>(&mut self, parts: &[Part], change: impl FnOnce(&mut Entry) -> T) -> T {
        let entry = self.entries.entry(fingerprint(parts)).or_default();
        self.outstanding -= entry.outstanding();
        let outcome = change(entry);
        self.outstanding += entry.outstanding();
        outcome
    }
}

impl Ledger {
    /// Enters a message before it is sent, or takes out one that was refused.
    pub(crate) fn owe_delivery(&self, sender: Number, id: &str, parts: &[Part], owed: bool) {
        let key = (sender, id.to_owned());
        self.deliveries.lock().change(parts, |entry| match owed {
            true => entry.sent.insert(key),
            false => entry.sent.remove(&key),
        });
    }

    /// A content that was never entered is only counted, since tests post PDUs of their own.
    pub(crate) fn delivered(&self, transaction_id: &str, parts: &[Part]) {
        let mut deliveries = self.deliveries.lock();
        let (is_new, doubled) = deliveries.change(parts, |entry| {
            let is_new = entry.delivered.insert(transaction_id.to_owned());
            let is_surplus = is_new && entry.delivered.len() > entry.sent.len();
            let sender = entry.sent.iter().next().map(|(sender, _)| *sender);
            (is_new, sender.filter(|_| is_surplus))
        });
        match is_new {
            true => deliveries.delivered += 1,
            false => deliveries.repeats += 1,
        }
        drop(deliveries);
        if let Some(sender) = doubled {
            self.fault(Fault::DeliveredTwice(sender));
        }
    }
}

/// The same in any order, and with or without a presentation.
fn fingerprint(parts: &[Part]) -> u64 {
    let media = parts.iter().filter(|part| !part.is_presentation());
    media.fold(0, |sum, part| {
        let mut hasher = DefaultHasher::new();
        part.bytes.hash(&mut hasher);
        sum.wrapping_add(hasher.finish())
    })
}
