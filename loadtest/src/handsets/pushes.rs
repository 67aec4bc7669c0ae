//! What a handset does with each kind of push.

use std::sync::atomic::Ordering::SeqCst;

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use mmsc_proto::ReadStatus;
use mmsc_wire::{
    mm1::{self, Header, MessageType, MmStatus, Pdu, Version},
    push,
};

use super::{Call, Handsets, Notification, conversation};
use crate::{Fault, Number, ReportStatus, Stage};

impl Handsets {
    pub(crate) fn receive(&self, number: Number, push: &[u8]) {
        if let Err(error) = self.read_push(number, push) {
            let cause = format!("the push to {number}: {error:#}");
            self.shared.ledger.fault(Fault::Unreadable(cause));
        }
    }

    fn read_push(&self, number: Number, push: &[u8]) -> Result<()> {
        let bytes = Bytes::copy_from_slice(push::read_push(push)?);
        let pdu = mm1::decode(bytes.clone())?;
        if pdu.message_type == MessageType::NotificationInd {
            self.take_notification(number, Notification::new(pdu, bytes)?);
            return Ok(());
        }
        self.shared
            .record(number, |inbox| inbox.pushes.push(pdu.clone()));
        match pdu.message_type {
            MessageType::CancelReq => self.take_cancel(number, &pdu),
            MessageType::DeliveryInd => self.take_delivery_report(&pdu),
            MessageType::ReadOrigInd => self.take_read_report(&pdu),
            kind => bail!("it is a {kind:?}"),
        }
    }

    fn take_notification(&self, number: Number, notification: Notification) {
        let shared = &self.shared;
        shared
            .narrator
            .say(|| format!("{number}  notified of {}", notification.url));
        shared.record(number, |inbox| {
            inbox.notifications.push(notification.clone())
        });
        let choice = shared.choice.read().clone();
        let behaviour = choice(number);
        // What an earlier notification set going stays owed.
        if !shared.ledger.has_reached(number, Stage::Notified) {
            conversation::excuse_omissions(&shared.ledger, number, behaviour);
        }
        shared.busy.fetch_add(1, SeqCst);
        shared.ledger.notified(number);
        self.enqueue(number, Call::Notified(Box::new(notification), behaviour));
    }

    fn take_cancel(&self, number: Number, request: &Pdu) -> Result<()> {
        let transaction_id = request.transaction_id().context("no Transaction-Id")?;
        self.shared
            .narrator
            .say(|| format!("{number}  told to drop a message"));
        if self.shared.confirms_cancels.load(SeqCst) {
            self.shared.busy.fetch_add(1, SeqCst);
            let answer = Pdu::new(MessageType::CancelConf, transaction_id, Version::V1_3);
            let answer = answer.with(Header::CancelReceived(true));
            self.enqueue(number, Call::Post(answer.encode()));
        }
        Ok(())
    }

    fn take_delivery_report(&self, report: &Pdu) -> Result<()> {
        let status = match report.status().context("no Status")? {
            MmStatus::Expired => ReportStatus::Expired,
            MmStatus::Retrieved => ReportStatus::Retrieved,
            MmStatus::Rejected => ReportStatus::Rejected,
            MmStatus::Deferred => ReportStatus::Deferred,
            MmStatus::Unrecognised => ReportStatus::Unrecognised,
            MmStatus::Indeterminate => ReportStatus::Indeterminate,
            MmStatus::Forwarded => ReportStatus::Forwarded,
            MmStatus::Unreachable => ReportStatus::Unreachable,
        };
        let recipient = report.to().next().context("no To")?;
        self.take_report(report, recipient, Stage::Reported, status)
    }

    fn take_read_report(&self, report: &Pdu) -> Result<()> {
        let status = match report.read_status().context("no Read-Status")? {
            ReadStatus::Read => ReportStatus::Read,
            _ => ReportStatus::Deleted,
        };
        let recipient = report.from().context("no From")?;
        self.take_report(report, recipient, Stage::ReadReported, status)
    }

    fn take_report(
        &self,
        report: &Pdu,
        recipient: &str,
        stage: Stage,
        status: ReportStatus,
    ) -> Result<()> {
        let message_id = report.message_id().context("no Message-ID")?;
        // The ledger does not follow the reports about short codes.
        if let Some(number) = Number::in_plan(recipient) {
            self.shared
                .ledger
                .reported(number, stage, status, message_id, "");
        }
        Ok(())
    }

    fn enqueue(&self, number: Number, call: Call) {
        // The pool lives as long as `self`.
        let _ = self.queue.send((number, call));
    }
}

impl Notification {
    fn new(pdu: Pdu, bytes: Bytes) -> Result<Self> {
        let url = pdu.content_location().context("no Content-Location")?;
        let transaction_id = pdu.transaction_id().context("no Transaction-Id")?;
        Ok(Self {
            url: url.parse().with_context(|| format!("the URL {url:?}"))?,
            transaction_id: transaction_id.to_owned(),
            pdu,
            bytes,
        })
    }
}
