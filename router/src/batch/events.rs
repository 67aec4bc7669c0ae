//! Gives events to the slots that they are about, and keeps their texts in the batch.

use mmsc_config::Config;
use mmsc_proto::{
    Batch, Outcome, PeerAnswer, Reason, RecipientEvent, Slot, Status, TaskKind, TextId,
};

use super::LiveBatch;
use crate::rules::{Clock, Rules};

/// Sets one of a slot's texts, unless it has been set.
fn keep_first(row: &mut Batch, field: &mut TextId, text: Option<&String>) {
    if let Some(text) = text.filter(|_| *field == TextId::default()) {
        *field = row.text_id(text);
    }
}

/// Applies `change`, and keeps the peer's words if they explain a final status, or may come to explain an expiry.
fn explain(
    row: &mut Batch,
    slot: &mut Slot,
    text: Option<&String>,
    change: impl FnOnce(&mut Slot),
) {
    let was_final = slot.status.is_final();
    change(slot);
    match slot.status {
        _ if was_final => {}
        status if status.is_final() => {
            slot.peer_text = text.map(|text| row.text_id(text)).unwrap_or_default();
        }
        Status::Transferred => slot.peer_text = TextId::default(),
        _ if slot.reason == Reason::PeerFailed => keep_first(row, &mut slot.peer_text, text),
        _ => {}
    }
}

impl LiveBatch {
    pub(crate) fn hear(&mut self, event: &RecipientEvent, config: &Config, clock: Clock) {
        let index = event.recipient.unwrap_or_default().slot as usize;
        let Some((slot, address)) = self.slots.get_mut(index).zip(self.addresses.get(index)) else {
            return;
        };
        if self.terms.headers.delivery_report && !slot.status.is_final() {
            keep_first(
                &mut self.row,
                &mut slot.capabilities,
                event.capabilities.as_ref(),
            );
        }
        let rules = Rules::new(config, &self.terms, clock);
        explain(&mut self.row, slot, event.peer_text.as_ref(), |slot| {
            rules.of(address).hear(slot, event)
        });
    }

    pub(crate) fn hear_answer(&mut self, answer: &PeerAnswer, config: &Config, clock: Clock) {
        let rules = Rules::new(config, &self.terms, clock);
        for index in &answer.slots {
            if let Some(slot) = self.slots.get_mut(*index as usize) {
                explain(&mut self.row, slot, answer.text.as_ref(), |slot| {
                    rules.hear_answer(slot, answer)
                });
            }
        }
    }

    pub(crate) fn retry_reports(&mut self, config: &Config, clock: Clock) {
        let rules = Rules::new(config, &self.terms, clock);
        self.slots
            .iter_mut()
            .for_each(|slot| rules.retry_reports(slot));
    }

    pub(crate) fn take_outcome(&mut self, outcome: &Outcome, config: &Config, clock: Clock) {
        for given in &outcome.service_codes {
            if let Some(slot) = self.slots.get_mut(given.slot as usize) {
                keep_first(&mut self.row, &mut slot.service_code, Some(&given.code));
            }
        }
        for given in &outcome.links {
            if let Some(slot) = self.slots.get_mut(given.slot as usize) {
                slot.link = self.row.text_id(&given.text);
            }
        }
        let rules = Rules::new(config, &self.terms, clock);
        for task in &outcome.tasks {
            let index = task.slot as usize;
            let (Some(slot), Some(address)) =
                (self.slots.get_mut(index), self.addresses.get(index))
            else {
                continue;
            };
            let rules = rules.of(address);
            if task.kind() == TaskKind::Notification && self.terms.vasp_at(address).is_some() {
                rules.take_deliver_outcome(slot, task);
            } else {
                let said = outcome
                    .peer_texts
                    .iter()
                    .find(|said| said.slot == task.slot);
                explain(&mut self.row, slot, said.map(|said| &said.text), |slot| {
                    rules.take_outcome(slot, task)
                });
            }
        }
    }
}
