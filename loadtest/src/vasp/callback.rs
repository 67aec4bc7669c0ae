//! The VASP's server, which takes delivery reports, read reports and subscribers' messages.

use std::{io, net::SocketAddr, sync::Arc};

use bytes::Bytes;
use hyper::{Response, StatusCode};
use mmsc_proto::Mm7Schema;
use parking_lot::{Mutex, RwLock};
use quick_xml::escape::escape;

use super::{Delivery, Report, requests::Request, xml};
use crate::{Fault, HttpRequest, Ledger, Stage, http, listener::Listener, narrator::Narrator};

const XML: &str = "text/xml; charset=utf-8";
const SUCCESS: u16 = 1000;
const ERROR_NAME: &str = "VASPErrorRsp";

/// The ledger counts a request only where the answer says that it is taken.
#[derive(Clone, Debug)]
pub enum CallbackAnswer {
    /// Taken, with status 1000.
    Accept,
    /// As `Accept`, with the ServiceCode that a DeliverRsp may have.
    AcceptWithServiceCode(String),
    /// Taken, with HTTP 200 and no body.
    AcceptEmpty,
    /// Taken, but the connection is closed before the answer.
    AcceptAndHangUp,
    /// Refused in an ordinary response, with HTTP 200 and this MM7 status code.
    Status(u16),
    /// A SOAP fault with this MM7 status code.
    Fault(u16),
    /// This HTTP status and body.
    Http(u16, Bytes),
    /// The connection stays open and nothing comes.
    Silence,
}

impl CallbackAnswer {
    fn takes(&self) -> bool {
        matches!(
            self,
            Self::Accept
                | Self::AcceptWithServiceCode(_)
                | Self::AcceptEmpty
                | Self::AcceptAndHangUp
        )
    }
}

type Hook<T> = Arc<dyn Fn(&T) -> CallbackAnswer + Send + Sync>;

/// Where one kind of request arrives.
struct Tray<T> {
    hook: RwLock<Option<Hook<T>>>,
    recorded: Mutex<Vec<T>>,
}

impl<T: Clone> Tray<T> {
    fn new() -> Self {
        Self {
            hook: RwLock::default(),
            recorded: Mutex::default(),
        }
    }

    fn receive(&self, request: &T, record: bool) -> CallbackAnswer {
        if record {
            self.recorded.lock().push(request.clone());
        }
        let hook = self.hook.read().clone();
        hook.map_or(CallbackAnswer::Accept, |hook| hook(request))
    }
}

pub struct Callback {
    listener: Listener,
    desk: Arc<Desk>,
}

struct Desk {
    ledger: Arc<Ledger>,
    narrator: Arc<Narrator>,
    record: bool,
    reports: Tray<Report>,
    coded_reports: Tray<Report<String>>,
    deliveries: Tray<Delivery>,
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
            record,
            reports: Tray::new(),
            coded_reports: Tray::new(),
            deliveries: Tray::new(),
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
        *self.desk.reports.hook.write() = Some(Arc::new(hook));
    }

    /// Chooses the answer to each later DeliverReq.
    pub fn answer_deliveries_with(
        &self,
        hook: impl Fn(&Delivery) -> CallbackAnswer + Send + Sync + 'static,
    ) {
        *self.desk.deliveries.hook.write() = Some(Arc::new(hook));
    }

    /// Every report so far, taken or not, in order of arrival. Empty unless the network records.
    pub fn reports(&self) -> Vec<Report> {
        self.desk.reports.recorded.lock().clone()
    }

    /// Likewise those whose recipient is coded. All are taken, and the ledger cannot follow them.
    pub fn coded_reports(&self) -> Vec<Report<String>> {
        self.desk.coded_reports.recorded.lock().clone()
    }

    /// Likewise every DeliverReq.
    pub fn deliveries(&self) -> Vec<Delivery> {
        self.desk.deliveries.recorded.lock().clone()
    }
}

impl Desk {
    async fn answer(self: Arc<Self>, request: HttpRequest) -> Option<Response<Bytes>> {
        let (request, envelope) = match Request::read(request) {
            Ok(read) => read,
            Err(error) => {
                let text = format!("a callback {error:#}");
                self.ledger.fault(Fault::Unreadable(text.clone()));
                return Some(http::response(StatusCode::BAD_REQUEST, "text/plain", text));
            }
        };
        let answer = match &request {
            Request::Report(report) => self.reports.receive(report, self.record),
            Request::CodedReport(report) => self.coded_reports.receive(report, self.record),
            Request::Delivery(delivery) => self.deliveries.receive(delivery, self.record),
        };
        if answer.takes() {
            self.take(&request);
        }
        let respond = |code, rest: &str| {
            let body = response(&envelope, request.answer_name(), code, rest);
            http::response(StatusCode::OK, XML, body)
        };
        match answer {
            CallbackAnswer::Accept => Some(respond(SUCCESS, "")),
            CallbackAnswer::AcceptWithServiceCode(code) => Some(respond(
                SUCCESS,
                &xml::elements([("ServiceCode", Some(code))]),
            )),
            CallbackAnswer::AcceptEmpty => Some(Response::default()),
            CallbackAnswer::AcceptAndHangUp => None,
            CallbackAnswer::Status(code) => Some(respond(code, "")),
            CallbackAnswer::Fault(code) => {
                let body = response(&envelope, ERROR_NAME, code, "");
                Some(http::response(StatusCode::INTERNAL_SERVER_ERROR, XML, body))
            }
            CallbackAnswer::Http(status, body) => {
                Some(http::response(status.try_into().ok()?, XML, body))
            }
            CallbackAnswer::Silence => std::future::pending().await,
        }
    }

    fn take(&self, request: &Request) {
        match request {
            Request::Report(report) => self.take_report(report),
            Request::CodedReport(_) => {}
            Request::Delivery(delivery) => {
                self.narrator.say(|| {
                    format!(
                        "{}  sent the VASP {}",
                        delivery.sender,
                        delivery.description()
                    )
                });
                self.ledger
                    .delivered(&delivery.transaction_id, &delivery.parts);
            }
        }
    }

    fn take_report(&self, report: &Report) {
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

/// In the request's namespace and version. `rest` follows the status.
fn response(request: &str, name: &str, code: u16, rest: &str) -> String {
    let (newest_namespace, newest_version) = xml::dialect(Mm7Schema::Rel6V4);
    let namespace = xml::namespace(request).unwrap_or(&newest_namespace);
    let version = xml::text(request, "MM7Version");
    let version = escape(version.as_deref().unwrap_or(newest_version));
    let text = if code == SUCCESS {
        "Success"
    } else {
        "Refused"
    };
    let mut body = format!(
        "<{name} xmlns=\"{namespace}\"><MM7Version>{version}</MM7Version><Status>\
         <StatusCode>{code}</StatusCode><StatusText>{text}</StatusText></Status>{rest}</{name}>"
    );
    if name == ERROR_NAME {
        body = format!(
            "<env:Fault><faultcode>env:Server</faultcode><faultstring>Refused</faultstring>\
             <detail>{body}</detail></env:Fault>"
        );
    }
    let transaction_id = xml::text(request, "TransactionID").unwrap_or_default();
    xml::envelope(namespace, &transaction_id, &body)
}
