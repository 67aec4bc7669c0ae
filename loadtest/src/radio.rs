//! Carries SMS from the SMSC and the sendsms gateway to the handsets, joining concatenated ones.

use std::{collections::HashMap, sync::Arc};

use mmsc_wire::{
    push,
    sms::{Concatenation, read_user_data},
};
use parking_lot::Mutex;

use crate::{Fault, Handsets, Ledger, Number};

/// Recipient, reference and number of segments.
type PushKey = (Number, u16, u8);

pub(crate) struct Radio {
    ledger: Arc<Ledger>,
    /// Without them a whole push counts as a notification, unread.
    handsets: Option<Handsets>,
    /// Shared, because the segments of one push may take different binds.
    unfinished: Mutex<HashMap<PushKey, Vec<Option<Vec<u8>>>>>,
}

impl Radio {
    pub fn new(ledger: Arc<Ledger>, handsets: Option<Handsets>) -> Self {
        Self {
            ledger,
            handsets,
            unfinished: Mutex::default(),
        }
    }

    /// `user_data` starts with its header.
    pub fn deliver(&self, number: Number, user_data: &[u8]) {
        let unreadable = |cause| Fault::Unreadable(format!("the SMS to {number}: {cause}"));
        let segment = match push::read_segment(user_data) {
            Ok(segment) => segment,
            Err(error) => return self.fault(unreadable(error.to_string())),
        };
        if segment.destination_port != push::DESTINATION_PORT {
            let cause = format!("port {} takes no pushes", segment.destination_port);
            return self.fault(unreadable(cause));
        }
        match segment.concatenation {
            Some(place) if place.total > 1 => {
                if let Some(whole) = self.join(number, place, segment.payload) {
                    self.deliver_push(number, &whole);
                }
            }
            _ => self.deliver_push(number, segment.payload),
        }
    }

    /// Handsets do nothing with a text. Without them, a whole one counts as a notification.
    pub fn deliver_text(&self, number: Number, user_data: &[u8], has_header: bool) {
        if self.handsets.is_some() {
            return;
        }
        let data = read_user_data(user_data, has_header);
        let place = data.concatenation;
        if place.is_none_or(|place| self.join(number, place, data.body).is_some()) {
            self.ledger.notified(number);
        }
    }

    /// Holds a link back while the handsets are far behind, which bounds their queue.
    pub async fn wait_for_room(&self) {
        if let Some(handsets) = &self.handsets {
            handsets.wait_for_room().await;
        }
    }

    pub fn fault(&self, fault: Fault) {
        self.ledger.fault(fault);
    }

    fn deliver_push(&self, number: Number, push: &[u8]) {
        match &self.handsets {
            Some(handsets) => handsets.receive(number, push),
            None => self.ledger.notified(number),
        }
    }

    fn join(&self, number: Number, place: Concatenation, payload: &[u8]) -> Option<Vec<u8>> {
        let key = (number, place.reference, place.total);
        let mut unfinished = self.unfinished.lock();
        let segments = unfinished
            .entry(key)
            .or_insert_with(|| vec![None; place.total.into()]);
        *segments.get_mut(usize::from(place.index.checked_sub(1)?))? = Some(payload.to_vec());
        if segments.contains(&None) {
            return None;
        }
        let segments = unfinished.remove(&key)?;
        Some(segments.into_iter().flatten().flatten().collect())
    }
}
