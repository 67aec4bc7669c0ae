//! Reports, and the messages that handsets send to a VASP, posted to it as MM7 requests.

use async_trait::async_trait;
use bytes::Bytes;
use http_body_util::Full;
use hyper::{
    HeaderMap, Method, Request, StatusCode, Uri,
    header::{self, HeaderValue},
};
use mmsc_config::{Config, HttpUrl, PrefixStyle, Vasp};
use mmsc_control::AddressCoder;
use mmsc_net::HttpClient;
use mmsc_proto::{Address, Mm7Dialect, Mm7Schema, TaskKind, TokenKey};
use mmsc_store::Store;
use mmsc_wire::{
    Coder,
    mm7::{self, Answer, Deliver, Report},
};

use super::{HttpSender, Protocol, Reply};
use crate::{
    DispatcherError, meters,
    stored::ForVasp,
    work::{Attempt, Fault, Ticket},
};

/// "Service unavailable", the one 4000-class status that passes.
const SERVICE_UNAVAILABLE: u16 = 4006;

pub struct Callback {
    path: Uri,
    headers: HeaderMap,
    server_id: String,
    schema: Option<Mm7Schema>,
    version: Option<(u32, u32)>,
    style: mm7::PrefixStyle,
    vasp_id: String,
    /// Set when the VASP must see no numbers.
    coder: Option<AddressCoder>,
    service_provider_id: Option<String>,
}

impl Callback {
    pub fn sender(
        config: &Config,
        vasp: &Vasp,
        url: &HttpUrl,
        token_key: &TokenKey,
    ) -> Result<HttpSender, DispatcherError> {
        let client = HttpClient::new(
            url,
            &vasp.callback_access,
            config.reports.timeout.duration(),
        )
        .map_err(|error| DispatcherError::Setting {
            lane: format!("VASP `{}`", vasp.id),
            cause: error.to_string(),
        })?;
        let mut headers = HeaderMap::new();
        headers.insert(
            header::CONTENT_TYPE,
            HeaderValue::from_static("text/xml; charset=utf-8"),
        );
        headers.insert("soapaction", HeaderValue::from_static("\"\""));
        let callback = Self {
            path: client.target().clone(),
            headers,
            server_id: config.server.id.clone(),
            schema: vasp.mm7_schema,
            version: vasp.mm7_version,
            vasp_id: vasp.id.clone(),
            coder: vasp
                .coded_addresses
                .then(|| AddressCoder::new(token_key, &vasp.id)),
            service_provider_id: config.subscribers.spi.clone(),
            style: match vasp.prefix_style {
                PrefixStyle::Default => mm7::PrefixStyle::Default,
                PrefixStyle::Prefixed => mm7::PrefixStyle::Prefixed,
            },
        };
        Ok(HttpSender::new(
            client,
            callback,
            vasp.callback_connections,
            meters::callback_duration(&vasp.id),
        ))
    }

    /// The version is always one that the schema lists, whichever of the two is overridden.
    fn dialect(&self, submitted: Option<Mm7Dialect>) -> Mm7Dialect {
        let schema = self
            .schema
            .unwrap_or(submitted.unwrap_or_default().schema());
        let version = self
            .version
            .or(submitted.map(|dialect| (dialect.major, dialect.minor)));
        mm7::dialect_for(schema, version)
    }

    fn code(&self, address: &Address) -> Option<String> {
        Some(self.coder.as_ref()?.encode(address.as_number()?))
    }

    fn post(&self, body: Vec<u8>) -> Request<Full<Bytes>> {
        let mut request = Request::new(body.into());
        *request.method_mut() = Method::POST;
        *request.uri_mut() = self.path.clone();
        *request.headers_mut() = self.headers.clone();
        request
    }

    fn report(&self, ticket: &Ticket, letter: char) -> Request<Full<Bytes>> {
        let coder: Coder = &|address| self.code(address);
        let report = Report {
            dialect: self.dialect(ticket.work.job.dialect),
            transaction_id: &transaction_id(ticket, letter),
            server_id: &self.server_id,
            message_id: ticket.work.message_id(),
            headers: ticket.work.headers(),
            task: ticket.task(),
            coder: self.coder.is_some().then_some(coder),
        };
        self.post(mm7::write_report(&report, self.style))
    }

    async fn deliver(
        &self,
        ticket: &Ticket,
        store: &Store,
    ) -> Result<Request<Full<Bytes>>, Attempt> {
        let ForVasp {
            message,
            recipient,
            bodies,
        } = ForVasp::load(ticket, store).await?;
        let coder: Coder = &|address| self.code(address);
        let deliver = Deliver {
            dialect: self.dialect(None),
            transaction_id: &transaction_id(ticket, 'm'),
            server_id: &self.server_id,
            vasp_id: &self.vasp_id,
            message: &message,
            recipient,
            bodies: &bodies,
            sender_spi: self
                .service_provider_id
                .as_deref()
                .filter(|_| message.subscriber().is_some()),
            recipient_spi: self.service_provider_id.as_deref(),
            coder: self.coder.is_some().then_some(coder),
        };
        let entity = mm7::write_deliver(&deliver, self.style);
        let content_type = HeaderValue::try_from(entity.content_type);
        let content_type = content_type
            .map_err(|_| Attempt::Refused("the content's type fits no header".into()))?;
        let mut request = self.post(entity.body.concat());
        request
            .headers_mut()
            .insert(header::CONTENT_TYPE, content_type);
        Ok(request)
    }
}

/// The same on every repeat, so that the VASP can drop one.
fn transaction_id(ticket: &Ticket, letter: char) -> String {
    format!("{}-{letter}", ticket.name())
}

#[async_trait]
impl Protocol for Callback {
    async fn request(
        &self,
        ticket: &Ticket,
        store: &Store,
    ) -> Result<Request<Full<Bytes>>, Attempt> {
        match ticket.task().kind() {
            TaskKind::DeliveryReport => Ok(self.report(ticket, 'd')),
            TaskKind::ReadReport => Ok(self.report(ticket, 'r')),
            TaskKind::Notification => self.deliver(ticket, store).await,
            TaskKind::Recall
            | TaskKind::Charge
            | TaskKind::Mail
            | TaskKind::Signal
            | TaskKind::Command => Err(Attempt::Refused(
                "a callback carries only messages and reports".into(),
            )),
        }
    }

    /// The VASP's own words stay out of the verdict's cause, since they may name the recipient.
    fn judge(&self, ticket: &mut Ticket, reply: Reply) -> Attempt {
        let Reply {
            status,
            content_type,
            body,
        } = reply;
        if status == StatusCode::FORBIDDEN {
            return Attempt::Fault(Fault::Declined, format!("HTTP {status}"));
        }
        let answer = body
            .map(|body| mm7::read_answer(content_type.as_ref().map(HeaderValue::as_bytes), body));
        if let Some(Answer::Status { service_code, .. }) = &answer
            && ticket.is_notification()
        {
            ticket.service_code = service_code.as_deref().map(Into::into);
        }
        let attempt = match answer {
            Some(Answer::Status { code, .. }) => match code {
                1000..=1999 => return Attempt::Sent,
                3000..=3999 | SERVICE_UNAVAILABLE => Attempt::Failed(format!("MM7 status {code}")),
                _ => Attempt::Refused(format!("MM7 status {code}")),
            },
            Some(Answer::Fault { .. }) => Attempt::Failed("a SOAP Fault with no MM7 status".into()),
            // Many receivers just say "OK". Repeating the report for a day would serve nobody.
            _ if status.is_success() => return Attempt::Sent,
            _ => Attempt::Failed(format!("HTTP {status} with no MM7 status")),
        };
        tracing::debug!(message_id = %ticket.work.message_id(), ?answer, "a callback's answer");
        attempt
    }
}
