//! Pairs the answer to a `submit_sm` with its receipt, through the row named by the SMSC's ID.
//!
//! Whichever comes first leaves its half in the row, and the other takes it away. A receipt's
//! ID may be the answer's, or the answer's turned from hexadecimal into decimal or back, so it
//! has a row for each. An SMSC that counts up uses them all, and the handset's number tells which.

use mmsc_proto::{Reason, RecipientKey, SmsNews, SmsReceipt, hash::HashMap};
use mmsc_wire::smpp::{IdForm, NUMBER_TAIL, Receipt, SmsId};

/// How long a receipt waits for its answer, which is already on its way or never comes.
const RECEIPT_WAIT_SECONDS: u64 = 600;
const MOST_EARLY_NEWS: usize = 8;
/// The readings of a shorter ID lie close together, where those of its neighbours are.
const SHORTEST_DISTINCT_ID: usize = 5;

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
    /// That of the last receipt which was matched, for one that leaves a doubt.
    pub form: IdForm,
}

impl Meeting {
    pub fn answer(&mut self, expectation: &Expectation) {
        let Expectation {
            id,
            row,
            expires_at,
        } = expectation;
        let (known, mut row) = (self.rows.remove(id), row.clone());
        // Some SMSCs join the segments, and give them one ID and one receipt.
        if let Some(known) = &known
            && known.recipient == row.recipient
            && known.segment != row.segment
        {
            (row.segment, row.segments) = (0, 1);
        }
        let early = known.filter(|early| {
            let is_named = names(row.number, [early.number, early.other_number]);
            early.recipient.is_none() && (early.number == 0 || is_named)
        });
        let is_over = early.is_some_and(|early| {
            // Or else it would meet a later SMS to the same handset.
            for twin in twins(&early) {
                let other = self.rows.get(&twin);
                if other.is_some_and(|other| other.twin == early.twin) {
                    self.delete(&twin);
                }
            }
            let result = early.result.map(|_| early.result());
            self.pass_on(&row, result, &early.early)
        });
        if is_over {
            self.delete(id);
        } else {
            self.put(id, row, *expires_at);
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
        let (written, numbers) = (receipt.id.as_str(), [receipt.source, receipt.destination]);
        let may_be_hexadecimal = self.form == IdForm::Decimal
            || written.len() >= SHORTEST_DISTINCT_ID
            || !written.bytes().all(|byte| byte.is_ascii_digit());
        let readings: Vec<_> = (receipt.id.readings())
            .filter(|(form, _)| *form != IdForm::Decimal || may_be_hexadecimal)
            .collect();
        let waiting = readings.iter().filter_map(|(form, id)| {
            let row = self.rows.get(id)?;
            let is_named = names(row.number, numbers);
            let fits = row.recipient.is_some() && (is_named || receipt.source == 0);
            fits.then(|| (is_named, *form, id, row.clone()))
        });
        let best = waiting.min_by_key(|(is_named, form, ..)| (!is_named, *form != self.form));
        if let Some((_, form, id, row)) = best {
            if readings.len() > 1 {
                self.form = form;
            }
            if self.pass_on(&row, receipt.result, &[receipt.news]) {
                self.delete(id);
            }
            return;
        }
        for (_, id) in &readings {
            let mut row = match self.rows.get(id) {
                Some(row) if row.recipient.is_some() => continue,
                Some(row) if row.number == receipt.source && row.twin == written => row.clone(),
                _ => SmsReceipt::default(),
            };
            [row.number, row.other_number] = numbers;
            written.clone_into(&mut row.twin);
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

/// The IDs under which the receipt in this row waits.
pub fn twins(row: &SmsReceipt) -> impl Iterator<Item = SmsId> + use<> {
    let written = SmsId::new(row.twin.as_bytes());
    (written.into_iter()).flat_map(|id| id.readings().map(|(_, id)| id))
}

/// Whether the handset is one of a receipt's addresses.
fn names(handset: u64, addresses: [u64; 2]) -> bool {
    let is_same = |other: u64| other != 0 && other % NUMBER_TAIL == handset % NUMBER_TAIL;
    handset != 0 && addresses.into_iter().any(is_same)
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

    #[test]
    fn every_form_of_id_and_either_order_of_addresses_is_met_early_or_late() {
        let (handset, ours) = (447_700_900_001, 447_700_900_999);
        let forms = [
            ("0001E240", "123456"),
            ("123456", "0001E240"),
            ("1193046", "123456"),
            ("26", "1a"),
            ("4f-9c", "4F-9C"),
        ];
        for (answered, reported) in forms {
            for (is_early, is_swapped) in
                [(false, false), (false, true), (true, false), (true, true)]
            {
                let mut expectation = expectation(1, false);
                expectation.id = SmsId::new(answered.as_bytes()).unwrap();
                let mut receipt = receipt(1, handset);
                receipt.id = SmsId::new(reported.as_bytes()).unwrap();
                if is_swapped {
                    (receipt.source, receipt.destination) = (ours, handset);
                }
                let mut meeting = Meeting::default();
                if is_early {
                    meeting.receipt(&receipt, 0);
                }
                meeting.answer(&expectation);
                if !is_early {
                    meeting.receipt(&receipt, 0);
                }
                let left = (meeting.results.len(), meeting.rows.len());
                assert_eq!(
                    left,
                    (1, 0),
                    "{answered} {reported} {is_early} {is_swapped}"
                );
            }
        }
    }

    #[test]
    fn segments_with_one_id_need_one_receipt() {
        let mut meeting = Meeting::default();
        for segment in 0..3 {
            let mut expectation = expectation(1, false);
            (expectation.row.segment, expectation.row.segments) = (segment, 3);
            meeting.answer(&expectation);
        }
        meeting.receipt(&receipt(1, 0), 0);
        assert_eq!(meeting.news[0].1.segments, 1);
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
