//! What a server posts to a VASP.

use anyhow::{Context, Result, bail};
use hyper::header::CONTENT_TYPE;

use super::{mime, xml};
use crate::{HttpRequest, Number, Part, ReportStatus, Stage};

/// A DeliveryReportReq or a ReadReplyReq. A coded recipient is a `String`.
#[derive(Clone, Debug)]
pub struct Report<Recipient = Number> {
    /// `Reported` or `ReadReported`.
    pub stage: Stage,
    pub transaction_id: String,
    pub message_id: String,
    pub recipient: Recipient,
    pub status: ReportStatus,
    pub request: HttpRequest,
}

/// A DeliverReq.
#[derive(Clone, Debug)]
pub struct Delivery {
    pub transaction_id: String,
    /// As it is written, coded or not.
    pub sender: String,
    pub linked_id: Option<String>,
    pub envelope: String,
    /// The leaves of the content.
    pub parts: Vec<Part>,
    pub request: HttpRequest,
}

pub(super) enum Request {
    Report(Report),
    CodedReport(Report<String>),
    Delivery(Delivery),
}

impl Request {
    /// Also gives the envelope. An error completes "a callback".
    pub fn read(request: HttpRequest) -> Result<(Self, String)> {
        let content_type = request.headers.get(CONTENT_TYPE);
        let content_type = content_type.context("has no Content-Type")?.to_str()?;
        let (envelope, parts) = mime::read(content_type, &request.body)?;
        let find = |name| xml::text(&envelope, name);
        let text = |name| find(name).with_context(|| format!("has no {name}"));
        let transaction_id = text("TransactionID")?;
        let stage = if find("DeliveryReportReq").is_some() {
            Stage::Reported
        } else if find("ReadReplyReq").is_some() {
            Stage::ReadReported
        } else if find("DeliverReq").is_some() {
            let delivery = Delivery {
                transaction_id,
                sender: text("Sender")?,
                linked_id: find("LinkedID"),
                envelope: envelope.clone(),
                parts,
                request,
            };
            return Ok((Self::Delivery(delivery), envelope));
        } else {
            bail!("is no DeliveryReportReq, ReadReplyReq or DeliverReq");
        };
        let status = text("MMStatus")?;
        let report = Report {
            stage,
            transaction_id,
            message_id: text("MessageID")?,
            recipient: text("Recipient")?,
            status: ReportStatus::parse(&status)
                .with_context(|| format!("has the MMStatus {status:?}"))?,
            request,
        };
        let request = match Number::parse(&report.recipient) {
            Some(number) if !envelope.contains("addressCoding=") => {
                Self::Report(report.about(number))
            }
            // The oldest schemas have no attribute that says so.
            _ => Self::CodedReport(report),
        };
        Ok((request, envelope))
    }

    /// The name of the element that answers it.
    pub fn answer_name(&self) -> &'static str {
        let stage = match self {
            Self::Delivery(_) => return "DeliverRsp",
            Self::Report(Report { stage, .. }) | Self::CodedReport(Report { stage, .. }) => stage,
        };
        match stage {
            Stage::ReadReported => "ReadReplyRsp",
            _ => "DeliveryReportRsp",
        }
    }
}

impl<Recipient> Report<Recipient> {
    /// The first text within the first element of this name.
    pub fn text(&self, element: &str) -> Option<String> {
        xml::text(&String::from_utf8_lossy(&self.request.body), element)
    }

    pub fn attribute(&self, element: &str, name: &str) -> Option<String> {
        xml::attribute(&String::from_utf8_lossy(&self.request.body), element, name)
    }

    fn about(self, recipient: Number) -> Report {
        Report {
            stage: self.stage,
            transaction_id: self.transaction_id,
            message_id: self.message_id,
            recipient,
            status: self.status,
            request: self.request,
        }
    }
}

impl Delivery {
    /// The first text within the first element of this name.
    pub fn text(&self, element: &str) -> Option<String> {
        xml::text(&self.envelope, element)
    }

    pub fn attribute(&self, element: &str, name: &str) -> Option<String> {
        xml::attribute(&self.envelope, element, name)
    }

    /// The text, or else the name, of each part.
    pub(crate) fn description(&self) -> String {
        let parts = self.parts.iter().filter(|part| !part.is_presentation());
        let describe = |part: &Part| match part.media_type.as_str() {
            "text/plain" => format!("{:?}", String::from_utf8_lossy(&part.bytes)),
            _ => part.to_string(),
        };
        let parts: Vec<_> = parts.map(describe).collect();
        parts.join(", ")
    }
}
