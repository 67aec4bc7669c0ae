//! One handset's HTTP exchanges about one notification.

use std::sync::atomic::Ordering::SeqCst;

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use mmsc_proto::{ReadStatus, unix_seconds};
use mmsc_wire::mm1::{self, MessageType, Pdu, ResponseStatus, RetrieveStatus};

use super::{
    Behaviour, Notification, Outgoing, Retrieval, Shared,
    behaviour::Step,
    line::{Failure, Line},
};
use crate::{Fault, HttpAnswer, Ledger, Number, Part, Stage};

/// Tells the ledger not to wait for what this behaviour never brings about.
pub(super) fn excuse_omissions(ledger: &Ledger, number: Number, behaviour: Behaviour) {
    for (step, stage) in [
        (Step::Fetch, Stage::Retrieved),
        (Step::ReportRead, Stage::ReadReported),
    ] {
        if !behaviour.steps().contains(&step) {
            ledger.excuse(number, stage);
        }
    }
}

pub(super) struct Conversation<'a> {
    shared: &'a Shared,
    number: Number,
    notification: &'a Notification,
    line: Line<'a>,
}

impl<'a> Conversation<'a> {
    pub async fn hold(
        shared: &'a Shared,
        number: Number,
        notification: &'a Notification,
        behaviour: Behaviour,
    ) -> Result<()> {
        let conversation = Self {
            shared,
            number,
            notification,
            line: Line::open(shared, number).await?,
        };
        conversation.follow(behaviour).await
    }

    async fn follow(&self, behaviour: Behaviour) -> Result<()> {
        let transaction_id = &self.notification.transaction_id;
        let (mut message, mut report_allowed) = (None, None);
        let mut reply = None;
        if let Behaviour::Reply(text) = behaviour {
            // A repeated notification then leads to the same reply, and not to a second.
            let draft = Outgoing::new().transaction_id(transaction_id).text(text);
            // Owed before the retrieval, so that the ledger is never at rest between the two.
            self.line.owe_delivery(&draft, true);
            reply = Some(draft);
        }
        for step in behaviour.steps() {
            match step {
                Step::Fetch => message = Some(self.fetch().await?),
                Step::ForbidReport => {
                    report_allowed = Some(false);
                    self.shared.ledger.forbid_report(self.number);
                }
                Step::Respond(status) => {
                    let pdu = mm1::notify_response(transaction_id, *status, report_allowed);
                    self.line.tell(pdu).await?;
                }
                Step::Acknowledge => {
                    let own_id = message.as_ref().and_then(Pdu::transaction_id);
                    let pdu = mm1::acknowledge(own_id.unwrap_or(transaction_id), report_allowed);
                    self.line.tell(pdu).await?;
                }
                Step::ReportRead => {
                    if let Some(message) = &message
                        && message.read_report() == Some(true)
                    {
                        self.report_read(message).await?;
                    }
                }
                Step::Reply => {
                    if let Some((draft, message)) = reply.take().zip(message.as_ref()) {
                        self.reply(&draft.replying_to(message)).await?;
                    }
                }
            }
        }
        Ok(())
    }

    async fn fetch(&self) -> Result<Pdu> {
        let read = |answer| self.read_retrieval(answer);
        let retrieval = self.line.get(&self.notification.url, read).await?;
        let parts = retrieval.parts();
        let size_bytes = parts.iter().map(|part| part.bytes.len() as u64).sum();
        self.shared.retrieved_bytes.fetch_add(size_bytes, SeqCst);
        self.shared.narrator.say(|| {
            let parts: Vec<_> = parts.iter().map(Part::to_string).collect();
            format!("{}  retrieved {}", self.number, parts.join(", "))
        });
        self.shared.record(self.number, |inbox| {
            inbox.retrievals.push(retrieval.clone())
        });
        self.shared.ledger.retrieved(self.number, &parts);
        Ok(retrieval.pdu)
    }

    fn read_retrieval(&self, http: HttpAnswer) -> Result<Retrieval, Failure> {
        let unreadable = |cause: String| {
            let fault = Fault::Unreadable(format!("the retrieval of {}: {cause}", self.number));
            self.shared.ledger.fault(fault.clone());
            Failure::Permanent(fault.into())
        };
        let pdu = mm1::decode(http.body.clone()).map_err(|error| unreadable(error.to_string()))?;
        if pdu.message_type != MessageType::RetrieveConf {
            return Err(unreadable(format!("it is a {:?}", pdu.message_type)));
        }
        match pdu.retrieve_status() {
            None | Some(RetrieveStatus::Ok) => Ok(Retrieval { pdu, http }),
            Some(
                status @ (RetrieveStatus::TransientFailure
                | RetrieveStatus::TransientMessageNotFound
                | RetrieveStatus::TransientNetworkProblem),
            ) => Err(Failure::Transient(anyhow!("Retrieve-Status {status:?}"))),
            Some(status) => Err(Failure::Permanent(anyhow!("Retrieve-Status {status:?}"))),
        }
    }

    async fn reply(&self, reply: &Outgoing) -> Result<()> {
        let status = self.line.send(reply).await?.response_status();
        if status != Some(ResponseStatus::Ok) {
            let fault = Fault::ReplyRefused(self.number, format!("{status:?}"));
            self.shared.ledger.fault(fault);
        }
        Ok(())
    }

    async fn report_read(&self, message: &Pdu) -> Result<()> {
        let message_id = message.message_id();
        let message_id = message_id.context("a read report is asked for without a Message-ID")?;
        let sender = message.from().unwrap_or_default();
        let own_address = format!("{}/TYPE=PLMN", self.number);
        let (status, now) = (ReadStatus::Read, unix_seconds());
        let pdu = mm1::read_report(message_id, sender, Some(&own_address), status, now);
        let ledger = &self.shared.ledger;
        ledger.set_owed(self.number, Stage::ReadReported, true);
        self.line.tell(pdu).await
    }
}

impl Retrieval {
    pub fn parts(&self) -> Vec<Part> {
        self.pdu.parts.iter().map(retrieved_part).collect()
    }
}

fn retrieved_part((part, bytes): &(mmsc_proto::Part, Bytes)) -> Part {
    let names = [&part.location, &part.file_name, &part.content_id];
    let name = names.into_iter().find_map(Option::as_deref);
    Part::new(&part.media_type, name.unwrap_or("unnamed"), bytes.clone())
}
