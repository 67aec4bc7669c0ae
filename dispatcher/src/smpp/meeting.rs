//! Pairs the answer to a `submit_sm` with its receipt, through the row named by the SMSC's ID.
//!
//! Whichever comes first leaves its half in the row, and the other takes it away. A receipt's
//! ID of digits may be the answer's, or the answer's turned from hexadecimal into decimal, so
//! it has two rows. An SMSC that counts up uses both, and the handset's number tells which.

use foldhash::HashMap;
use mmsc_proto::{Reason, RecipientKey, SmsNews, SmsReceipt};

use super::receipt::{Receipt, SmsId};

/// How long a receipt waits for its answer, which is already on its way or never comes.
const RECEIPT_WAIT_SECONDS: u64 = 600;
/// Numbers are compared by their last digits, since a receipt may have the national form.
pub const NUMBER_TAIL: u64 = 1_000_000;
const MOST_EARLY_NEWS: usize = 8;

pub struct Expectation {
    pub id: SmsId,
    /// It names the recipient.
    pub row: SmsReceipt,
    pub expires_at: u64,
}

pub enum Change {
    Put { row: SmsReceipt, expires_at: u64 },
    Delete,
}

#[derive(Default)]
pub struct Meeting {
    /// The stored rows that the news may touch, as the news so far has left them.
    pub rows: HashMap<SmsId, SmsReceipt>,
    pub changes: HashMap<SmsId, Change>,
    /// For pushes, and for texts.
    pub results: Vec<(RecipientKey, Reason)>,
    pub news: Vec<(RecipientKey, SmsNews)>,
    /// How the last receipt that left no doubt was written, for one that names no handset.
    pub was_converted: bool,
}

impl Meeting {
    pub fn answer(&mut self, expectation: &Expectation) {
        let Expectation {
            id,
            row,
            expires_at,
        } = expectation;
        let early = self.rows.remove(id).filter(|early| {
            early.recipient.is_none() && (early.number == 0 || is_same(early.number, row.number))
        });
        let is_over = early.is_some_and(|early| {
            // Or else it would meet a later SMS to the same handset.
            if let Some(twin) = SmsId::new(early.twin.as_bytes())
                && self
                    .rows
                    .get(&twin)
                    .is_some_and(|row| row.twin == id.as_str())
            {
                self.delete(&twin);
            }
            let result = early.result.map(|_| early.result());
            self.pass_on(row, result, &early.early)
        });
        if is_over {
            self.delete(id);
        } else {
            self.put(id, row.clone(), *expires_at);
        }
    }

    /// Returns whether nothing more is awaited for the row.
    fn pass_on(&mut self, row: &SmsReceipt, result: Option<Reason>, news: &[SmsNews]) -> bool {
        let recipient = row.recipient.unwrap_or_default();
        if row.segments == 0 {
            self.results
                .extend(result.map(|result| (recipient, result)));
        } else {
            let placed = news.iter().map(|news| SmsNews {
                segment: row.segment,
                segments: row.segments,
                ..*news
            });
            self.news.extend(placed.map(|news| (recipient, news)));
        }
        result.is_some() && !row.awaits_signals
    }

    pub fn receipt(&mut self, receipt: &Receipt, unix_seconds: u64) {
        let converted = receipt.id.to_hexadecimal();
        let waiting = |id: &SmsId| {
            let row = self.rows.get(id)?;
            let is_named =
                is_same(row.number, receipt.source) || is_same(row.number, receipt.destination);
            let fits = row.recipient.is_some() && (is_named || receipt.source == 0);
            fits.then(|| (id.clone(), row.clone(), is_named))
        };
        let (literal, other) = (waiting(&receipt.id), converted.as_ref().and_then(waiting));
        let is_converted = match (&literal, &other) {
            (Some((.., first)), Some((.., second))) if first == second => self.was_converted,
            (Some(_), Some((.., is_named))) => *is_named,
            (_, other) => other.is_some(),
        };
        if let Some((id, row, _)) = if is_converted { other } else { literal } {
            if converted.is_some() {
                self.was_converted = is_converted;
            }
            if self.pass_on(&row, receipt.result, &[receipt.news]) {
                self.delete(&id);
            }
            return;
        }
        let other = converted.as_ref().map(|id| (id, Some(&receipt.id)));
        for (id, twin) in other.into_iter().chain([(&receipt.id, converted.as_ref())]) {
            let twin = twin.map_or("", SmsId::as_str);
            let mut row = match self.rows.get(id) {
                Some(row) if row.recipient.is_some() => continue,
                Some(row) if row.number == receipt.source && row.twin == twin => row.clone(),
                _ => SmsReceipt::default(),
            };
            (row.number, row.twin) = (receipt.source, twin.to_owned());
            row.result = receipt.result.map(Into::into).or(row.result);
            row.early.retain(|news| *news != receipt.news);
            row.early.truncate(MOST_EARLY_NEWS - 1);
            row.early.push(receipt.news);
            self.put(id, row, unix_seconds + RECEIPT_WAIT_SECONDS);
        }
    }

    fn put(&mut self, id: &SmsId, row: SmsReceipt, expires_at: u64) {
        self.rows.insert(id.clone(), row.clone());
        self.changes
            .insert(id.clone(), Change::Put { row, expires_at });
    }

    fn delete(&mut self, id: &SmsId) {
        self.rows.remove(id);
        self.changes.insert(id.clone(), Change::Delete);
    }
}

fn is_same(first: u64, second: u64) -> bool {
    first != 0 && second != 0 && first % NUMBER_TAIL == second % NUMBER_TAIL
}

#[cfg(test)]
mod tests {
    use mmsc_proto::MessageId;
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    const SMS: u32 = 60;

    fn expectation(slot: u32, is_hexadecimal: bool) -> Expectation {
        let id = if is_hexadecimal {
            format!("{slot:X}")
        } else {
            slot.to_string()
        };
        Expectation {
            id: SmsId::new(id.as_bytes()).unwrap(),
            row: SmsReceipt {
                recipient: Some(MessageId::default().batch(0).recipient(slot)),
                number: 447_700_900_000 + u64::from(slot),
                ..SmsReceipt::default()
            },
            expires_at: 0,
        }
    }

    fn result(slot: u32) -> Reason {
        [
            Reason::SmsDelivered,
            Reason::SmsUndeliverable,
            Reason::SmsLost,
        ][slot as usize % 3]
    }

    fn receipt(slot: u32, source: u64) -> Receipt {
        Receipt {
            id: expectation(slot, false).id,
            result: Some(result(slot)),
            news: SmsNews::default(),
            source,
            destination: 0,
        }
    }

    fn assert_all_met(meeting: Meeting) {
        let mut results: Vec<_> = meeting
            .results
            .iter()
            .map(|(key, result)| (key.slot, *result))
            .collect();
        results.sort_unstable();
        assert_eq!(
            results,
            (0..SMS)
                .map(|slot| (slot, result(slot)))
                .collect::<Vec<_>>()
        );
    }

    #[test]
    fn without_numbers_the_form_of_earlier_receipts_decides() {
        for is_hexadecimal in [false, true] {
            let mut meeting = Meeting::default();
            (0..SMS).for_each(|slot| meeting.answer(&expectation(slot, is_hexadecimal)));
            // 59 is 3b, and no answer in the other form is either of them.
            (0..SMS)
                .rev()
                .for_each(|slot| meeting.receipt(&receipt(slot, 0), 0));
            assert_all_met(meeting);
        }
    }

    #[test]
    fn an_early_receipt_leaves_nothing_for_a_later_sms_to_the_same_handset() {
        let mut meeting = Meeting::default();
        for slot in 0..SMS {
            let mut expectation = expectation(slot, true);
            expectation.row.number = 447_700_900_001;
            meeting.receipt(&receipt(slot, 447_700_900_001), 0);
            meeting.answer(&expectation);
            assert!(meeting.rows.is_empty(), "{slot}");
        }
        assert_all_met(meeting);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_receipt_never_meets_the_answer_for_another_handset(
            order in Just((0..2 * SMS).collect::<Vec<_>>()).prop_shuffle(),
            is_hexadecimal: bool,
        ) {
            let mut meeting = Meeting::default();
            for step in &order {
                match step.checked_sub(SMS) {
                    None => meeting.answer(&expectation(*step, is_hexadecimal)),
                    Some(slot) => meeting.receipt(&receipt(slot, 7_700_900_000 + u64::from(slot)), 0),
                }
            }
            prop_assert!(meeting.results.iter().all(|(key, found)| *found == result(key.slot)));
            let position = |step| order.iter().position(|other| *other == step);
            for slot in (0..SMS).filter(|slot| position(*slot) < position(slot + SMS)) {
                prop_assert_eq!(meeting.results.iter().filter(|(key, _)| key.slot == slot).count(), 1);
            }
        }
    }
}
