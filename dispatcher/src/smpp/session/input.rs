//! What the SMSC sends on a bind: answers to our requests, and deliveries, which we answer.

use std::mem;

use mmsc_wire::smpp::{Delivery, DeliveryForm, Meaning, read_meaning};
use rusmpp::{
    CommandId, CommandStatus, Pdu,
    pdus::{DataSmResp, DeliverSmResp},
};
use tokio::time::Instant;

use super::Session;
use crate::smpp::{
    frame::{self, Frame},
    receipts::Acknowledgement,
    socket::SessionError,
};

impl Session<'_> {
    pub(super) fn handle_input(&mut self, now: Instant) -> Result<(), SessionError> {
        let mut input = mem::take(&mut self.socket.input);
        let mut rest = &input[..];
        let mut is_timed = false;
        loop {
            match frame::read(&mut rest) {
                Ok(Some(frame)) => {
                    // One answer for each read keeps the histogram off the path of every SMS.
                    if !is_timed {
                        is_timed = self.time_answer(&frame, now);
                    }
                    self.handle(frame)?;
                }
                Ok(None) => break,
                Err(error) => {
                    self.socket
                        .answer(CommandStatus::EsmeRinvcmdlen, 0, Pdu::GenericNack);
                    return Err(error.into());
                }
            }
            (self.heard_at, self.enquired_at) = (now, None);
        }
        input.drain(..input.len() - rest.len());
        self.socket.input = input;
        Ok(())
    }

    /// Returns whether the frame answers a submit.
    fn time_answer(&self, frame: &Frame<'_>, now: Instant) -> bool {
        let sent_at = self.window.sent_at(frame.sequence);
        let sent_at = sent_at.filter(|_| frame.command == CommandId::SubmitSmResp);
        sent_at
            .inspect(|sent_at| self.link.durations.record(now - *sent_at))
            .is_some()
    }

    fn handle(&mut self, frame: Frame<'_>) -> Result<(), SessionError> {
        match frame.command {
            CommandId::SubmitSmResp
            | CommandId::QuerySmResp
            | CommandId::CancelSmResp
            | CommandId::ReplaceSmResp
            | CommandId::GenericNack => return self.handle_answer(frame),
            CommandId::DeliverSm | CommandId::DataSm => self.handle_delivery(frame),
            CommandId::EnquireLink => {
                self.socket
                    .answer(CommandStatus::EsmeRok, frame.sequence, Pdu::EnquireLinkResp)
            }
            CommandId::Unbind => {
                self.socket
                    .answer(CommandStatus::EsmeRok, frame.sequence, Pdu::UnbindResp);
                return Err(SessionError::Unbound);
            }
            // Neither takes an answer.
            CommandId::AlertNotification | CommandId::Outbind => {}
            command if command.is_response() => {}
            _ => self.socket.answer(
                CommandStatus::EsmeRinvcmdid,
                frame.sequence,
                Pdu::GenericNack,
            ),
        }
        Ok(())
    }

    fn handle_answer(&mut self, frame: Frame<'_>) -> Result<(), SessionError> {
        let Frame {
            command,
            status,
            sequence,
            ..
        } = frame;
        let Some(mut ticket) = self.window.remove(sequence) else {
            tracing::debug!(link = %self.link.name, ?command, ?status, sequence, "an answer that nothing waits for");
            return Ok(());
        };
        self.has_submitted |=
            (command, status) == (CommandId::SubmitSmResp, CommandStatus::EsmeRok);
        let attempt = self.link.take_answer(&mut ticket, &frame, self.receipts);
        self.hand.tried.push((ticket, attempt));
        if status == CommandStatus::EsmeRinvbndsts {
            Err(SessionError::NotBound)
        } else {
            Ok(())
        }
    }

    fn handle_delivery(&mut self, frame: Frame<'_>) {
        let Frame {
            command,
            sequence,
            body,
            ..
        } = frame;
        let form = match command {
            CommandId::DataSm => DeliveryForm::DataSm,
            _ => DeliveryForm::DeliverSm,
        };
        let status = match Delivery::read(form, body).map(|read| (read_meaning(&read), read)) {
            Err(error) => {
                tracing::debug!(link = %self.link.name, %error, "an unreadable delivery");
                CommandStatus::EsmeRinvcmdlen
            }
            Ok((Meaning::Inconclusive, _)) => {
                self.link.receipt_meters.count(None);
                CommandStatus::EsmeRok
            }
            Ok(_) if self.is_draining || self.receipts.is_full() => CommandStatus::EsmeRxTAppn,
            Ok((Meaning::Receipt(receipt), _)) => {
                self.link.receipt_meters.count(receipt.result);
                self.unacknowledged += 1;
                let bind = self.acknowledge_to.clone();
                return self.receipts.record(receipt, command, sequence, bind);
            }
            Ok((Meaning::Message, delivery)) => {
                self.unacknowledged += 1;
                let bind = self.acknowledge_to.clone();
                return self.inbox.take(&delivery, move |status| {
                    // If the bind is gone, the SMSC delivers it again.
                    let _ = bind.send(Acknowledgement {
                        command,
                        sequence,
                        status,
                    });
                });
            }
        };
        self.answer_delivery(Acknowledgement {
            command,
            sequence,
            status,
        });
    }

    pub(super) fn acknowledge(&mut self, first: Acknowledgement) {
        let mut next = Some(first);
        while let Some(acknowledgement) = next {
            self.unacknowledged -= 1;
            self.answer_delivery(acknowledgement);
            next = self.acknowledgements.try_recv().ok();
        }
    }

    fn answer_delivery(
        &mut self,
        Acknowledgement {
            command,
            sequence,
            status,
        }: Acknowledgement,
    ) {
        let answer = match command {
            CommandId::DataSm => DataSmResp::default().into(),
            _ => DeliverSmResp::default().into(),
        };
        self.socket.answer(status, sequence, answer);
    }
}
