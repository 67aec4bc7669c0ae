//! One recipient's state, and its packing into the columns of a [`Batch`].

use std::convert::identity;

use crate::{
    Adaptation, AddressList, Batch, MessageId, ReadStatus, Reason, RecipientKey, ReportColumns,
    ReportState, SmsSlot, Status,
};

const LONGEST_TEXT_BYTES: usize = 256;

/// Times are Unix seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Slot {
    pub status: Status,
    pub reason: Reason,
    /// When the recipient came to its status.
    pub changed_at: Option<u64>,
    /// Set only when it moves on from there: see [`Slot::notification_time`].
    pub notified_at: Option<u64>,
    /// When a notification is owed, or the grace time of a fetched message ends.
    pub due_at: Option<u64>,
    /// Notifications that a link has taken.
    pub notifications: u32,
    /// Temporary errors since the last of them.
    pub failures: u32,
    pub delivery_report: Report,
    pub read_status: Option<ReadStatus>,
    pub read_at: Option<u64>,
    pub read_report: Report,
    pub charge: ReportState,
    /// Of the M-Cancel.req, whose retries use `due_at` and `failures`.
    pub recall: ReportState,
    /// Of the text with a link, which goes as a notification.
    pub fallback: ReportState,
    /// The revision of the message that the handset fetched, or that a peer was given.
    pub fetched_revision: u32,
    /// Fixed with the final status, so that a repeated charging record is the same.
    pub charged_revision: u32,
    pub adaptation: Adaptation,
    pub capabilities: TextId,
    pub service_code: TextId,
    pub peer_text: TextId,
    /// The link that a look-up of the number chose.
    pub link: TextId,
    pub sms: SmsSlot,
}

/// One of a batch's texts, or by default none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TextId(u32);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Report {
    pub state: ReportState,
    pub failures: u32,
    pub retry_at: Option<u64>,
    pub owed_since: Option<u64>,
}

impl Batch {
    pub fn len(&self) -> usize {
        self.addresses.as_ref().map_or(0, AddressList::len)
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn slot(&self, index: usize) -> Slot {
        let mut slot = [Slot::default()];
        self.unpack(index, &mut slot);
        slot[0]
    }

    pub fn slots(&self) -> std::vec::IntoIter<Slot> {
        let mut slots = vec![Slot::default(); self.len()];
        self.unpack(0, &mut slots);
        slots.into_iter()
    }

    /// Column by column, so that an empty one costs nothing.
    fn unpack(&self, first: usize, slots: &mut [Slot]) {
        let time = |cell: u64| cell.checked_sub(1).map(|since| self.epoch + since);
        let read_status = |cell: u32| (cell.checked_sub(1)? as i32).try_into().ok();
        macro_rules! read {
            ($column:expr, $convert:expr, $($field:ident).+) => {
                for (slot, cell) in slots.iter_mut().zip($column.iter().skip(first)) {
                    slot.$($field).+ = $convert(*cell);
                }
            };
        }
        macro_rules! read_report {
            ($columns:expr, $field:ident) => {
                if let Some(columns) = &$columns {
                    read!(columns.states, known, $field.state);
                    read!(columns.failures, identity, $field.failures);
                    read!(columns.retry_at, time, $field.retry_at);
                    read!(columns.owed_since, time, $field.owed_since);
                }
            };
        }
        read!(self.statuses, known, status);
        read!(self.reasons, known, reason);
        read!(self.changed_at, time, changed_at);
        read!(self.due_at, time, due_at);
        read!(self.notifications, identity, notifications);
        read!(self.failures, identity, failures);
        read_report!(self.delivery_reports, delivery_report);
        read_report!(self.read_reports, read_report);
        read!(self.read_statuses, read_status, read_status);
        read!(self.read_at, time, read_at);
        read!(self.notified_at, time, notified_at);
        read!(self.charges, known, charge);
        read!(self.recalls, known, recall);
        read!(self.fallbacks, known, fallback);
        read!(self.fetched_revisions, identity, fetched_revision);
        read!(self.charged_revisions, identity, charged_revision);
        read!(self.adaptations, known, adaptation);
        read!(self.capabilities, TextId, capabilities);
        read!(self.service_codes, TextId, service_code);
        read!(self.peer_texts, TextId, peer_text);
        read!(self.links, TextId, link);
        read!(self.sms, SmsSlot::from, sms);
    }

    pub fn text(&self, id: TextId) -> Option<&String> {
        self.texts.get(id.0.checked_sub(1)? as usize)
    }

    /// Adds the text, cut to a limit, if it is new. Each of a slot's texts is set at most twice, which bounds them.
    pub fn text_id(&mut self, text: &str) -> TextId {
        let text = &text[..text.floor_char_boundary(LONGEST_TEXT_BYTES)];
        let known = self.texts.iter().position(|known| known == text);
        let index = known.unwrap_or_else(|| {
            self.texts.push(text.to_owned());
            self.texts.len() - 1
        });
        TextId(index as u32 + 1)
    }

    /// The recipient of `original` whose copy this slot's message takes the place of.
    pub fn replaced(&self, index: usize, original: MessageId) -> Option<RecipientKey> {
        let position = self.replaces.get(index)?;
        Some(original.batch(position >> 8).recipient(position & 0xff))
    }

    /// Says whether anything changed. A time before `epoch` is stored as `epoch`.
    pub fn set_slots(&mut self, slots: &[Slot]) -> bool {
        let epoch = self.epoch;
        let time = |at: Option<u64>| at.map_or(0, |at| at.saturating_sub(epoch) + 1);
        let mut is_changed = false;
        macro_rules! store {
            ($column:ident, $new:expr) => {
                let new = $new;
                // `!=` would call `memcmp`, which is very slow on the dangling pointers of empty columns.
                if new.iter().ne(&self.$column) {
                    (self.$column, is_changed) = (new, true);
                }
            };
        }
        store!(statuses, column(slots, |slot| slot.status.into()));
        store!(reasons, column(slots, |slot| slot.reason.into()));
        store!(changed_at, column(slots, |slot| time(slot.changed_at)));
        store!(due_at, column(slots, |slot| time(slot.due_at)));
        store!(notifications, column(slots, |slot| slot.notifications));
        store!(failures, column(slots, |slot| slot.failures));

        // The other columns are empty while a campaign goes out, which one pass shows.
        let slots = &slots[..slots
            .iter()
            .rposition(Slot::has_more)
            .map_or(0, |last| last + 1)];
        let reports = |of: fn(&Slot) -> Report| {
            let is_used = slots.iter().any(|slot| of(slot) != Report::default());
            is_used.then(|| ReportColumns {
                states: column(slots, |slot| of(slot).state.into()),
                failures: column(slots, |slot| of(slot).failures),
                retry_at: column(slots, |slot| time(of(slot).retry_at)),
                owed_since: column(slots, |slot| time(of(slot).owed_since)),
            })
        };
        store!(delivery_reports, reports(|slot| slot.delivery_report));
        store!(read_reports, reports(|slot| slot.read_report));
        store!(
            read_statuses,
            column(slots, |slot| slot
                .read_status
                .map_or(0, |read| read as u32 + 1))
        );
        store!(read_at, column(slots, |slot| time(slot.read_at)));
        store!(notified_at, column(slots, |slot| time(slot.notified_at)));
        store!(charges, column(slots, |slot| slot.charge.into()));
        store!(recalls, column(slots, |slot| slot.recall.into()));
        store!(fallbacks, column(slots, |slot| slot.fallback.into()));
        store!(
            fetched_revisions,
            column(slots, |slot| slot.fetched_revision)
        );
        store!(
            charged_revisions,
            column(slots, |slot| slot.charged_revision)
        );
        store!(adaptations, column(slots, |slot| slot.adaptation.into()));
        store!(capabilities, column(slots, |slot| slot.capabilities.0));
        store!(service_codes, column(slots, |slot| slot.service_code.0));
        store!(peer_texts, column(slots, |slot| slot.peer_text.0));
        store!(links, column(slots, |slot| slot.link.0));
        store!(sms, column(slots, |slot| slot.sms.into()));
        is_changed
    }
}

impl Slot {
    /// When a link first took its notification, or the message itself.
    pub fn notification_time(&self) -> Option<u64> {
        let is_there = matches!(self.status, Status::Notified | Status::Transferred);
        self.notified_at.or(self.changed_at.filter(|_| is_there))
    }

    /// A handset's answer shows it too, and may come before the link's.
    pub fn was_notified(&self) -> bool {
        match (self.status, self.reason) {
            (Status::Scheduled | Status::Queued, _) => false,
            (Status::Rejected, Reason::None) | (Status::Unrecognised, _) => true,
            (status, _) => !status.is_failure() || self.notifications > 0,
        }
    }

    /// Whether it holds anything but the progress of its notifications.
    fn has_more(&self) -> bool {
        *self
            != Self {
                status: self.status,
                reason: self.reason,
                changed_at: self.changed_at,
                due_at: self.due_at,
                notifications: self.notifications,
                failures: self.failures,
                ..Self::default()
            }
    }
}

fn known<T: TryFrom<i32> + Default>(code: i32) -> T {
    code.try_into().unwrap_or_default()
}

fn column<T: Default + PartialEq>(slots: &[Slot], of: impl Fn(&Slot) -> T) -> Vec<T> {
    let used = slots
        .iter()
        .rposition(|slot| of(slot) != T::default())
        .map_or(0, |last| last + 1);
    slots[..used].iter().map(of).collect()
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, option, prelude::*, sample::select, test_runner::RngSeed};
    use prost::Message as _;

    use super::*;
    use crate::{NetworkError, SmsProgress};

    const EPOCH: u64 = 1_800_000_000;

    fn time() -> impl Strategy<Value = Option<u64>> {
        option::of(EPOCH..EPOCH + 1_000_000)
    }

    fn report() -> impl Strategy<Value = Report> {
        (0..6, 0..9u32, time(), time()).prop_map(|(state, failures, retry_at, owed_since)| Report {
            state: ReportState::try_from(state).unwrap(),
            failures,
            retry_at,
            owed_since,
        })
    }

    prop_compose! {
        fn slot()(
            status in select(&Status::ALL[..]), reason in 0..9, changed_at in time(), due_at in time(),
            notifications in 0..5u32, failures in 0..5u32, delivery_report in report(),
            read_status in option::of(select(&[ReadStatus::Read, ReadStatus::Deleted][..])),
            read_at in time(), read_report in report(),
            (charge, recall) in (report(), report()), small in [0..4u32, 0..4u32, 0..4u32, 0..4u32],
        ) -> Slot {
            let reason = Reason::try_from(reason).unwrap();
            Slot {
                status, reason, changed_at, due_at, notifications, failures, delivery_report,
                read_status, read_at, notified_at: due_at, read_report, charge: charge.state, recall: recall.state, fallback: charge.state,
                fetched_revision: small[0], adaptation: Adaptation::try_from(small[1] as i32).unwrap(),
                capabilities: TextId(small[2]), service_code: TextId(small[3]),
                peer_text: TextId(small[1]), link: TextId(small[0]), charged_revision: small[2],
                sms: SmsSlot::from(SmsProgress {
                    heard: small[3], owed: small[2], retry_at: read_at.unwrap_or(0),
                    network_error: Some(NetworkError { network_type: small[0], code: small[0] }),
                    ..SmsProgress::default()
                }),
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn slots_survive_storage(slots in vec(prop_oneof![slot(), Just(Slot::default())], 0..12)) {
            let addresses = AddressList { number_steps: vec![1; slots.len()], others: vec![] };
            let mut batch = Batch { addresses: Some(addresses), epoch: EPOCH, ..Batch::default() };
            batch.set_slots(&slots);
            prop_assert!(!batch.set_slots(&slots));
            prop_assert!((0..slots.len()).all(|index| batch.slot(index) == slots[index]));
            let stored = Batch::decode(&batch.encode_to_vec()[..]).unwrap();
            prop_assert_eq!(stored.slots().collect::<Vec<_>>(), slots);
        }
    }
}
