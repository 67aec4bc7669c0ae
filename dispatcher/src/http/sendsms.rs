//! Pushes and texts through an SMS gateway that takes Kannel's `sendsms` parameters.

use std::fmt::Write;

use async_trait::async_trait;
use bytes::Bytes;
use http_body_util::Full;
use hyper::{Request, StatusCode};
use mmsc_config::{Access, Config, Link, Secret, SendsmsLink};
use mmsc_control::sms::GatewayCoding;
use mmsc_net::HttpClient;
use mmsc_proto::TokenKey;
use mmsc_store::Store;
use mmsc_wire::sms::{Alphabet, SMS_BYTES};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

use super::{HttpSender, Protocol, Reply};
use crate::{
    DispatcherError, meters,
    sms::Notifier,
    work::{Attempt, Fault, Ticket},
};

/// Kannel's words for a number that it will never send to. It uses the same HTTP statuses for
/// a wrong password (403) and for a parameter that it dislikes (400).
const REFUSALS: [&str; 2] = ["not routable", "denied by white- and/or black-list"];

pub struct Sendsms {
    /// The path and the parameters that never change, ending in `?` or `&`. It holds the password.
    prefix: String,
    notifier: Notifier,
}

impl Sendsms {
    pub fn sender(
        config: &Config,
        link: &Link,
        sendsms: &SendsmsLink,
        token_key: &TokenKey,
    ) -> Result<HttpSender, DispatcherError> {
        let access = Access {
            ca_file: sendsms.ca_file.clone(),
            ..Access::default()
        };
        let client =
            HttpClient::new(&sendsms.url, &access, link.timeout.duration()).map_err(|error| {
                DispatcherError::Setting {
                    lane: format!("link `{}`", link.name),
                    cause: error.to_string(),
                }
            })?;
        let uri = sendsms.url.uri();
        let mut prefix = match uri.query().filter(|query| !query.is_empty()) {
            Some(query) => format!("{}?{query}&", uri.path()),
            None => format!("{}?", uri.path()),
        };
        let password = sendsms.password.as_ref().map(Secret::expose);
        for (name, value) in [
            ("username", sendsms.username.as_deref()),
            ("password", password),
        ] {
            if let Some(value) = value {
                push_parameter(&mut prefix, name, value.as_bytes());
            }
        }
        let notifier = Notifier::new(config, token_key.clone(), sendsms.source_address.clone());
        Ok(HttpSender::new(
            client,
            Self { prefix, notifier },
            sendsms.connections,
            meters::link_duration(&link.name),
        ))
    }
}

#[async_trait]
impl Protocol for Sendsms {
    async fn request(&self, ticket: &Ticket, _: &Store) -> Result<Request<Full<Bytes>>, Attempt> {
        let sms = self.notifier.sms(ticket)?;
        let mut user_data = Vec::with_capacity(SMS_BYTES);
        sms.write_user_data(&mut user_data);
        let (header, text) = user_data.split_at(sms.header_bytes().min(user_data.len()));

        let mut target = String::with_capacity(self.prefix.len() + 4 * SMS_BYTES);
        target.push_str(&self.prefix);
        let source = sms.source();
        if !source.is_empty() {
            push_parameter(&mut target, "from", source.as_bytes());
        }
        if !header.is_empty() {
            push_parameter(&mut target, "udh", header);
        }
        let coding = push_text(&mut target, sms.coding(), text)?;
        if let Some(message) = sms.message() {
            if message.protocol_id != 0 {
                let _ = write!(target, "pid={}&", message.protocol_id);
            }
            if message.reply_path {
                target.push_str("rpi=1&");
            }
        }
        let (number, validity_minutes) = (sms.destination, sms.validity_seconds().div_ceil(60));
        let _ = write!(
            target,
            "to=%2B{number}&coding={coding}&validity={validity_minutes}"
        );
        Request::get(target).body(Full::default()).map_err(|error| {
            Attempt::Fault(
                Fault::Unreachable,
                format!("cannot make the request: {error}"),
            )
        })
    }

    /// The gateway's own words stay out of the cause, since they may repeat the query.
    fn judge(&self, ticket: &mut Ticket, reply: Reply) -> Attempt {
        let status = reply.status;
        if status.is_success() {
            return self.notifier.accepted(ticket);
        }
        let text = String::from_utf8_lossy(&reply.body.unwrap_or_default()).to_lowercase();
        match REFUSALS.iter().find(|words| text.contains(*words)) {
            Some(words) if status.is_client_error() => {
                Attempt::Refused(format!("HTTP {status}: {words}"))
            }
            _ if status == StatusCode::FORBIDDEN => {
                Attempt::Fault(Fault::Declined, format!("HTTP {status}"))
            }
            _ if text.contains("sender missing") => Attempt::Failed(format!(
                "HTTP {status}: the gateway needs a sender, so set source_address"
            )),
            _ => Attempt::Failed(format!("HTTP {status}")),
        }
    }
}

/// Returns Kannel's `coding`.
fn push_text(query: &mut String, scheme: u8, text: &[u8]) -> Result<u8, Attempt> {
    let parameters = GatewayCoding::of(scheme)
        .ok_or_else(|| Attempt::Refused(format!("sendsms has no data coding {scheme}")))?;
    match Alphabet::of(scheme) {
        // The gateway takes no septets. It encodes the segment again, to the same length.
        Alphabet::Gsm => {
            let text = Alphabet::Gsm.decode(text).unwrap_or_default();
            push_parameter(query, "text", text.as_bytes());
            query.push_str("charset=UTF-8&");
        }
        _ => push_parameter(query, "text", text),
    }
    if let Some(class) = parameters.class {
        let is_alternative = u8::from(parameters.is_alternative);
        let _ = write!(query, "mclass={class}&alt-dcs={is_alternative}&");
    }
    Ok(parameters.coding)
}

fn push_parameter(query: &mut String, name: &str, value: &[u8]) {
    query.extend([name, "="]);
    query.extend(percent_encode(value, NON_ALPHANUMERIC));
    query.push('&');
}
