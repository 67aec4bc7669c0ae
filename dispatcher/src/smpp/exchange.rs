//! The request that a ticket becomes on a bind, and what its answer means.

use bytes::Bytes;
use mmsc_proto::{SmsReceipt, SmscAction, SmscCommand, SmscCopy};
use mmsc_wire::smpp::{LONGEST_ID, SmsId, read_text};
use rusmpp::{CommandId, CommandStatus};

use super::{
    SmppSender, SubmitTemplate, command,
    frame::Frame,
    receipts::Receipts,
    status,
    submit::{Wishes, user_reference},
};
use crate::work::{Attempt, Ticket, Work};

impl SmppSender {
    /// An error is the result of the try, and then nothing is written.
    pub(super) fn write_request(
        &self,
        ticket: &Ticket,
        sequence: u32,
        out: &mut Vec<u8>,
    ) -> Result<(), Attempt> {
        let (sms, work) = (self.notifier.sms(ticket)?, &*ticket.work);
        if let Some(command) = command::of(ticket) {
            command::write(command, &sms, self.wishes(work), sequence, out);
            return Ok(());
        }
        // On a later segment the flag would have the SMSC drop the one before.
        let replaces = ticket.segment == 0 && sms.message().is_some_and(|it| it.latest_only);
        let new_template = || SubmitTemplate::new(&sms, work, self.wishes(work), replaces);
        let template = if sms.is_typical() && !replaces {
            work.submit.get_or_init(new_template)
        } else {
            &new_template()
        };
        let wants_receipt = self.follows_push(ticket) && sms.is_last_segment();
        template.write(sequence, sms.destination, wants_receipt, out, |out| {
            sms.write_user_data(out)
        });
        Ok(())
    }

    /// A receipt is news of a notification, so no other push may have one.
    fn follows_push(&self, ticket: &Ticket) -> bool {
        self.wants_receipts && ticket.is_notification() && ticket.work.job.sms.is_none()
    }

    fn wishes(&self, work: &Work) -> Wishes {
        match self.hears_receipts {
            true => Wishes::of(work, self.wants_receipts, self.wants_intermediate_states),
            false => Wishes::default(),
        }
    }

    pub(super) fn take_answer(
        &self,
        ticket: &mut Ticket,
        frame: &Frame<'_>,
        receipts: &Receipts,
    ) -> Attempt {
        if let Some(command) = command::of(ticket)
            && !status::is_about_the_bind(frame.status)
        {
            let answer = command::read_answer(frame);
            if command.action() == SmscAction::Replace && answer.refusal.is_none() {
                self.follow_replacement(ticket, command, receipts);
            }
            receipts.answer(ticket, answer);
            return Attempt::HandedOff;
        }
        let is_text = ticket.work.job.sms.is_some();
        if (frame.command, frame.status) != (CommandId::SubmitSmResp, CommandStatus::EsmeRok) {
            if !is_text || status::is_about_the_bind(frame.status) {
                return status::judge(frame.status);
            }
            ticket.remark = Some(status::describe(frame.status).into());
            return status::judge_text(frame.status);
        }
        let (attempt, id) = (
            self.notifier.accepted(ticket),
            read_text(&mut { frame.body }),
        );
        if is_text {
            return self.follow_text(ticket, attempt, id, receipts);
        }
        if attempt == Attempt::Sent
            && self.follows_push(ticket)
            && let Some(id) = SmsId::new(id)
        {
            receipts.expect(ticket, id, SmsReceipt::default());
        }
        attempt
    }

    /// It may ask for news that the first submit did not, or be valid for longer.
    fn follow_replacement(&self, ticket: &Ticket, command: &SmscCommand, receipts: &Receipts) {
        let wishes = self.wishes(&ticket.work);
        if let Some(id) = SmsId::new(&command.id).filter(|_| wishes.registered_delivery() != 0) {
            let row = SmsReceipt {
                recipient: command.recipient,
                segment: command.segment,
                segments: command.segments,
                awaits_signals: wishes.has_acknowledgement(),
                ..SmsReceipt::default()
            };
            receipts.expect(ticket, id, row);
        }
    }

    /// Keeps what later news and commands need of a segment that the SMSC has taken.
    fn follow_text(
        &self,
        ticket: &mut Ticket,
        attempt: Attempt,
        id: &[u8],
        receipts: &Receipts,
    ) -> Attempt {
        let (wishes, is_last) = (self.wishes(&ticket.work), attempt == Attempt::HandedOff);
        if ticket.work.job.keeps_sms_ids && (1..=LONGEST_ID).contains(&id.len()) {
            let ids = &mut ticket.smsc_copy.get_or_insert_default().ids;
            ids.push(Bytes::copy_from_slice(id));
        }
        if let Some(copy) = ticket.smsc_copy.take_if(|_| is_last) {
            let copy = SmscCopy {
                link: self.name.clone(),
                revision: ticket.work.job.revision,
                ids: copy.ids,
            };
            receipts.keep(ticket, copy);
        }
        if wishes.registered_delivery() == 0 {
            return attempt;
        }
        let Ok(sms) = self.notifier.sms(ticket) else {
            return attempt;
        };
        let row = SmsReceipt {
            segment: ticket.segment as u32,
            segments: sms.segments() as u32,
            awaits_signals: wishes.has_acknowledgement(),
            ..SmsReceipt::default()
        };
        if let Some(message) = sms.message().filter(|_| row.awaits_signals && is_last) {
            let reference = user_reference(message, sms.reference());
            receipts.expect(
                ticket,
                SmsId::of_reference(reference, sms.destination),
                row.clone(),
            );
        }
        // Without an ID no receipt can be matched.
        let Some(id) = SmsId::new(id) else {
            return attempt;
        };
        receipts.expect(ticket, id, row);
        match is_last && wishes.has_receipt() {
            true => Attempt::Transferred { resend_seconds: 0 },
            false => attempt,
        }
    }
}
