//! One handset's HTTP exchanges about one notification.

use anyhow::{Context, Error, Result, anyhow};
use bytes::Bytes;
use hyper::{
    Request, StatusCode, Uri,
    header::{ACCEPT, CONTENT_TYPE, HOST},
    http::request::Builder,
};
use mmsc_proto::{ReadStatus, unix_seconds};
use mmsc_wire::mm1::{self, MessageType, Pdu, RetrieveStatus};

use super::{Behaviour, Notification, Retrieval, Shared, behaviour::Step};
use crate::{Fault, HttpAnswer, Ledger, Number, Part, Stage, http::Retries};

enum Failure {
    Transient(Error),
    Permanent(Error),
}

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
    mm1_url: Uri,
}

impl<'a> Conversation<'a> {
    pub async fn hold(
        shared: &'a Shared,
        number: Number,
        notification: &'a Notification,
        behaviour: Behaviour,
    ) -> Result<()> {
        let mut mm1_url = shared.mm1_url.subscribe();
        let mm1_url = mm1_url.wait_for(Option::is_some).await?.clone();
        let conversation = Self {
            shared,
            number,
            notification,
            mm1_url: mm1_url.context("no MM1 URL")?,
        };
        conversation.follow(behaviour.steps()).await
    }

    async fn follow(&self, steps: &[Step]) -> Result<()> {
        let transaction_id = &self.notification.transaction_id;
        let (mut message, mut report_allowed) = (None, None);
        for step in steps {
            match step {
                Step::Fetch => message = Some(self.fetch().await?),
                Step::ForbidReport => {
                    report_allowed = Some(false);
                    self.shared.ledger.forbid_report(self.number);
                }
                Step::Respond(status) => {
                    let pdu = mm1::notify_response(transaction_id, *status, report_allowed);
                    self.post(pdu).await?;
                }
                Step::Acknowledge => {
                    let own_id = message.as_ref().and_then(Pdu::transaction_id);
                    let pdu = mm1::acknowledge(own_id.unwrap_or(transaction_id), report_allowed);
                    self.post(pdu).await?;
                }
                Step::ReportRead => {
                    if let Some(message) = &message
                        && message.read_report() == Some(true)
                    {
                        self.report_read(message).await?;
                    }
                }
            }
        }
        Ok(())
    }

    async fn fetch(&self) -> Result<Pdu> {
        let request = || self.retrieval_request().header(ACCEPT, "*/*");
        let read = |answer| self.read_retrieval(answer);
        let retrieval = self.exchange(request, Bytes::new(), read).await;
        let retrieval = retrieval.with_context(|| format!("GET {}", self.notification.url))?;
        let parts: Vec<_> = retrieval.pdu.parts.iter().map(retrieved_part).collect();
        self.shared.narrator.say(|| {
            let describe = |part: &Part| {
                let size_bytes = part.bytes.len();
                format!("{} ({}, {size_bytes} bytes)", part.name, part.media_type)
            };
            let parts: Vec<_> = parts.iter().map(describe).collect();
            format!("{}  retrieved {}", self.number, parts.join(", "))
        });
        self.shared.record(self.number, |inbox| {
            inbox.retrievals.push(retrieval.clone())
        });
        self.shared.ledger.retrieved(self.number, &parts);
        Ok(retrieval.pdu)
    }

    /// Handsets talk to the MMSC's host only. A URL that names another goes to the MM1 address.
    fn retrieval_request(&self) -> Builder {
        let url = &self.notification.url;
        match (url.authority(), self.mm1_url.authority()) {
            (Some(named), Some(mm1)) if named.host() != mm1.host() => {
                let path = url.path_and_query().map_or("/", |path| path.as_str());
                Request::get(format!("http://{mm1}{path}")).header(HOST, named.as_str())
            }
            _ => Request::get(url),
        }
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

    async fn report_read(&self, message: &Pdu) -> Result<()> {
        let message_id = message.message_id();
        let message_id = message_id.context("a read report is asked for without a Message-ID")?;
        let sender = message.from().unwrap_or_default();
        let own_address = format!("{}/TYPE=PLMN", self.number);
        let (status, now) = (ReadStatus::Read, unix_seconds());
        let pdu = mm1::read_report(message_id, sender, Some(&own_address), status, now);
        let ledger = &self.shared.ledger;
        ledger.set_owed(self.number, Stage::ReadReported, true);
        self.post(pdu).await
    }

    async fn post(&self, pdu: Vec<u8>) -> Result<()> {
        let request = || Request::post(&self.mm1_url).header(CONTENT_TYPE, mm1::MEDIA_TYPE);
        let posted = self.exchange(request, pdu.into(), |_| Ok(())).await;
        posted.with_context(|| format!("POST {}", self.mm1_url))
    }

    /// Tries until `read` takes an answer, a failure is permanent, or patience runs out.
    async fn exchange<T>(
        &self,
        request: impl Fn() -> Builder,
        body: Bytes,
        read: impl Fn(HttpAnswer) -> Result<T, Failure>,
    ) -> Result<T> {
        let mut retries = Retries::lasting(self.shared.patience);
        loop {
            let request = request().header("X-MSISDN", self.number.digits());
            let answer = self.shared.client.send(request.body(body.clone())?).await;
            let answer = answer.map_err(Failure::Transient).and_then(require_success);
            match answer.and_then(&read) {
                Ok(value) => return Ok(value),
                Err(Failure::Transient(_)) if retries.wait().await => {}
                Err(Failure::Transient(error) | Failure::Permanent(error)) => return Err(error),
            }
        }
    }
}

fn require_success(answer: HttpAnswer) -> Result<HttpAnswer, Failure> {
    match answer.status {
        status if status.is_success() => Ok(answer),
        status if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS => {
            Err(Failure::Transient(anyhow!("HTTP {status}")))
        }
        status => Err(Failure::Permanent(anyhow!("HTTP {status}"))),
    }
}

fn retrieved_part((part, bytes): &(mmsc_proto::Part, Bytes)) -> Part {
    let names = [&part.location, &part.file_name, &part.content_id];
    let name = names.into_iter().find_map(Option::as_deref);
    Part::new(&part.media_type, name.unwrap_or("unnamed"), bytes.clone())
}
