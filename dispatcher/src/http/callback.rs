//! Delivery and read reports, posted to a VASP as MM7 requests.

use bytes::Bytes;
use http_body_util::Full;
use hyper::{
    HeaderMap, Method, Request, StatusCode, Uri,
    header::{self, HeaderValue},
};
use mmsc_config::{Config, HttpUrl, PrefixStyle, Vasp};
use mmsc_proto::{Mm7Dialect, Mm7Schema, TaskKind};
use mmsc_wire::mm7::{self, Answer, Report};

use super::{Client, HttpSender, Protocol, Reply, Trust};
use crate::{
    DispatcherError, meters,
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
}

impl Callback {
    pub fn sender(
        config: &Config,
        vasp: &Vasp,
        url: &HttpUrl,
        trust: &mut Trust,
    ) -> Result<HttpSender, DispatcherError> {
        let lane = format!("VASP `{}`", vasp.id);
        let tls = trust.config_for(&lane, url, vasp.callback_ca_file.as_deref())?;
        let client = Client::new(
            url,
            tls,
            config.reports.timeout.duration(),
            meters::callback_duration(&vasp.id),
        );
        let path = match url.uri().query() {
            Some(query) => format!("{}?{query}", url.uri().path()).parse(),
            None => url.uri().path().parse::<Uri>(),
        };
        let mut headers = HeaderMap::new();
        headers.insert(
            header::CONTENT_TYPE,
            HeaderValue::from_static("text/xml; charset=utf-8"),
        );
        headers.insert("soapaction", HeaderValue::from_static("\"\""));
        headers.extend(vasp.callback_headers.clone());
        let callback = Self {
            path: path.map_err(|error| DispatcherError::Setting {
                lane,
                cause: format!("callback_url: {error}"),
            })?,
            headers,
            server_id: config.server.id.clone(),
            schema: vasp.mm7_schema,
            version: vasp.mm7_version,
            style: match vasp.prefix_style {
                PrefixStyle::Default => mm7::PrefixStyle::Default,
                PrefixStyle::Prefixed => mm7::PrefixStyle::Prefixed,
            },
        };
        Ok(HttpSender::new(client, callback, vasp.callback_connections))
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
}

impl Protocol for Callback {
    fn request(&self, ticket: &Ticket) -> Result<Request<Full<Bytes>>, Attempt> {
        let (task, batch) = (ticket.task(), ticket.recipient().batch_key());
        let letter = match task.kind() {
            TaskKind::DeliveryReport => 'd',
            TaskKind::ReadReport => 'r',
            TaskKind::Notification => {
                return Err(Attempt::Refused("a callback carries only reports".into()));
            }
        };
        let message_id = batch.message_id();
        let report = Report {
            dialect: self.dialect(ticket.work.job.dialect),
            // The same on every repeat, so that the VASP can drop one.
            transaction_id: &format!("{message_id}-{}-{}-{letter}", batch.number, task.slot),
            server_id: &self.server_id,
            message_id,
            headers: ticket.work.headers(),
            task,
        };
        let mut request = Request::new(mm7::write_report(&report, self.style).into());
        *request.method_mut() = Method::POST;
        *request.uri_mut() = self.path.clone();
        *request.headers_mut() = self.headers.clone();
        Ok(request)
    }

    /// The VASP's own words stay out of the verdict's cause, since they may name the recipient.
    fn judge(&self, ticket: &Ticket, reply: Reply) -> Attempt {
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
