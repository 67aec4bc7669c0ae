//! The VASP's server, which takes delivery reports and read reports.

use std::{io, net::SocketAddr, sync::Arc};

use anyhow::{Context, Result};
use bytes::Bytes;
use hyper::{Response, StatusCode};
use mmsc_proto::Mm7Schema;
use parking_lot::{Mutex, RwLock};
use quick_xml::escape::escape;

use super::xml;
use crate::{
    Fault, HttpRequest, Ledger, Number, ReportStatus, Stage, http, listener::Listener,
    narrator::Narrator,
};

const XML: &str = "text/xml; charset=utf-8";

/// A DeliveryReportReq or a ReadReplyReq.
#[derive(Clone, Debug)]
pub struct Report {
    /// `Reported` or `ReadReported`.
    pub stage: Stage,
    pub transaction_id: String,
    pub message_id: String,
    pub recipient: Number,
    pub status: ReportStatus,
    pub request: HttpRequest,
}

/// The ledger counts a report only where the answer says that it is taken.
#[derive(Clone, Debug)]
pub enum CallbackAnswer {
    /// Taken, with status 1000.
    Accept,
    /// Taken, with HTTP 200 and no body.
    AcceptEmpty,
    /// Taken, but the connection is closed before the answer.
    AcceptAndHangUp,
    /// A SOAP fault with this MM7 status code.
    Fault(u16),
    /// This HTTP status and body.
    Http(u16, Bytes),
    /// The connection stays open and nothing comes.
    Silence,
}

type Hook = Arc<dyn Fn(&Report) -> CallbackAnswer + Send + Sync>;

pub struct Callback {
    listener: Listener,
    desk: Arc<Desk>,
}

struct Desk {
    ledger: Arc<Ledger>,
    narrator: Arc<Narrator>,
    hook: RwLock<Option<Hook>>,
    recorded: Option<Mutex<Vec<Report>>>,
}

impl Callback {
    pub(crate) async fn start(
        address: SocketAddr,
        record: bool,
        ledger: Arc<Ledger>,
        narrator: Arc<Narrator>,
    ) -> io::Result<Self> {
        let desk = Arc::new(Desk {
            ledger,
            narrator,
            hook: RwLock::default(),
            recorded: record.then(Mutex::default),
        });
        let shared = desk.clone();
        let listener = Listener::start(address, move |stream| {
            let desk = shared.clone();
            http::serve(stream, move |request| desk.clone().answer(request))
        });
        let listener = listener.await?;
        Ok(Self { listener, desk })
    }

    pub fn url(&self) -> String {
        format!("http://{}/mm7", self.listener.address())
    }

    /// Closes the port and every connection.
    pub async fn stop(&self) -> io::Result<()> {
        self.listener.stop().await
    }

    pub async fn restart(&self) -> io::Result<()> {
        self.listener.restart().await
    }

    /// How many were ever accepted.
    pub fn connections(&self) -> usize {
        self.listener.connections()
    }

    /// Chooses the answer to each later report.
    pub fn answer_with(&self, hook: impl Fn(&Report) -> CallbackAnswer + Send + Sync + 'static) {
        *self.desk.hook.write() = Some(Arc::new(hook));
    }

    /// Every report so far, taken or not, in order of arrival. Empty unless the network records.
    pub fn reports(&self) -> Vec<Report> {
        let recorded = self.desk.recorded.as_ref();
        recorded.map_or_else(Vec::new, |reports| reports.lock().clone())
    }
}

impl Desk {
    async fn answer(self: Arc<Self>, request: HttpRequest) -> Option<Response<Bytes>> {
        let report = match Report::read(request) {
            Ok(report) => report,
            Err(error) => {
                let text = format!("a callback {error}");
                self.ledger.fault(Fault::Unreadable(text.clone()));
                return Some(http::response(StatusCode::BAD_REQUEST, "text/plain", text));
            }
        };
        if let Some(recorded) = &self.recorded {
            recorded.lock().push(report.clone());
        }
        let hook = self.hook.read().clone();
        match hook.map_or(CallbackAnswer::Accept, |hook| hook(&report)) {
            CallbackAnswer::Accept => {
                self.take(&report);
                Some(http::response(StatusCode::OK, XML, report.answer(None)))
            }
            CallbackAnswer::AcceptEmpty => {
                self.take(&report);
                Some(Response::default())
            }
            CallbackAnswer::AcceptAndHangUp => {
                self.take(&report);
                None
            }
            CallbackAnswer::Fault(code) => {
                let status = StatusCode::INTERNAL_SERVER_ERROR;
                Some(http::response(status, XML, report.answer(Some(code))))
            }
            CallbackAnswer::Http(status, body) => {
                Some(http::response(status.try_into().ok()?, XML, body))
            }
            CallbackAnswer::Silence => std::future::pending().await,
        }
    }

    fn take(&self, report: &Report) {
        let (number, status, id) = (report.recipient, report.status, &report.message_id);
        self.narrator.say(|| {
            let kind = match report.stage {
                Stage::ReadReported => "read",
                _ => "delivery",
            };
            format!("{number}  {kind} report for {id}: {}", status.name())
        });
        self.ledger
            .reported(number, report.stage, status, id, &report.transaction_id);
    }
}

impl Report {
    fn read(request: HttpRequest) -> Result<Self> {
        let body = String::from_utf8_lossy(&request.body);
        let text = |name| xml::text(&body, name).with_context(|| format!("has no {name}"));
        let stage = text("DeliveryReportReq")
            .map(|_| Stage::Reported)
            .or_else(|_| text("ReadReplyReq").map(|_| Stage::ReadReported))
            .ok()
            .context("is neither a DeliveryReportReq nor a ReadReplyReq")?;
        let (recipient, status) = (text("Recipient")?, text("MMStatus")?);
        Ok(Self {
            stage,
            transaction_id: text("TransactionID")?,
            message_id: text("MessageID")?,
            recipient: Number::parse(&recipient)
                .with_context(|| format!("has the Recipient {recipient:?}"))?,
            status: ReportStatus::parse(&status)
                .with_context(|| format!("has the MMStatus {status:?}"))?,
            request,
        })
    }

    /// In the request's namespace and version.
    fn answer(&self, error_code: Option<u16>) -> String {
        let request = String::from_utf8_lossy(&self.request.body);
        let (newest_namespace, newest_version) = xml::dialect(Mm7Schema::Rel6V4);
        let namespace = xml::namespace(&request).unwrap_or(&newest_namespace);
        let version = xml::text(&request, "MM7Version");
        let version = escape(version.as_deref().unwrap_or(newest_version));
        let element = |name: &str, code: u16, text: &str| {
            format!(
                "<{name} xmlns=\"{namespace}\"><MM7Version>{version}</MM7Version><Status>\
                 <StatusCode>{code}</StatusCode><StatusText>{text}</StatusText></Status></{name}>"
            )
        };
        let body = match (error_code, self.stage) {
            (None, Stage::ReadReported) => element("ReadReplyRsp", 1000, "Success"),
            (None, _) => element("DeliveryReportRsp", 1000, "Success"),
            (Some(code), _) => format!(
                "<env:Fault><faultcode>env:Server</faultcode><faultstring>Refused</faultstring>\
                 <detail>{}</detail></env:Fault>",
                element("VASPErrorRsp", code, "Refused")
            ),
        };
        xml::envelope(namespace, &self.transaction_id, &body)
    }
}
