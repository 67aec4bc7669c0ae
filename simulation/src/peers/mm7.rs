//! A VASP's requests. Each is sent again, byte for byte, until it has an answer that is not
//! temporary, or its sender gives up.

use base64::{Engine, engine::general_purpose::STANDARD};
use mmsc_proto::MessageId;

use super::{
    between,
    http::{self, Listener},
};
use crate::{
    plan::SECRET,
    world::{one_in, pass, roll},
};

pub const SUCCESS: u16 = 1000;
pub const MESSAGE_ID_NOT_FOUND: u16 = 2005;
const SERVICE_UNAVAILABLE: u16 = 4006;
const NAMESPACE: &str =
    "http://www.3gpp.org/ftp/Specs/archive/23_series/23.140/schema/REL-6-MM7-1-4";
/// Every message has it, so they share a part.
const FOOTER: &str = "Reply STOP to hear no more";

pub struct Request {
    head: String,
    body: String,
}

pub struct Answer {
    pub code: u16,
    pub message_id: Option<MessageId>,
    /// How often the request was sent.
    pub tries: usize,
}

impl Request {
    /// With a `text` it has content.
    pub fn new(
        vasp: &str,
        transaction: usize,
        name: &str,
        elements: &str,
        text: Option<&str>,
    ) -> Self {
        let content = text.map_or("", |_| "<Content href='cid:content'/>");
        let mut body = format!(
            "--outer\r\nContent-Type: text/xml\r\n\r\n\
             <e:Envelope xmlns:e='http://schemas.xmlsoap.org/soap/envelope/'><e:Header>\
             <TransactionID xmlns='{NAMESPACE}'>{transaction}</TransactionID></e:Header><e:Body>\
             <{name} xmlns='{NAMESPACE}'><MM7Version>6.8.0</MM7Version>{elements}{content}</{name}>\
             </e:Body></e:Envelope>\r\n"
        );
        if let Some(text) = text {
            body += &format!(
                "--outer\r\nContent-Type: multipart/mixed; boundary=inner\r\nContent-ID: <content>\r\n\r\n\
                 --inner\r\nContent-Type: text/plain\r\n\r\nText: {text}.\r\n\
                 --inner\r\nContent-Type: text/plain\r\n\r\n{FOOTER}\r\n--inner--\r\n"
            );
        }
        let login = STANDARD.encode(format!("{vasp}:{SECRET}"));
        Self {
            head: format!(
                "POST /mm7 HTTP/1.1\r\nAuthorization: Basic {login}\r\n\
                 Content-Type: multipart/related; boundary=outer; type=\"text/xml\""
            ),
            body: body + "--outer--\r\n",
        }
    }

    pub async fn send(&self) -> Option<Answer> {
        for tries in 1.. {
            if let Some(answer) = http::ask(Listener::Mm7, &self.head, self.body.as_bytes()).await {
                let xml = String::from_utf8(answer.body).unwrap();
                let code = element(&xml, "StatusCode").unwrap().parse().unwrap();
                if code != SERVICE_UNAVAILABLE {
                    let message_id = element(&xml, "MessageID").map(|id| id.parse().unwrap());
                    return Some(Answer {
                        code,
                        message_id,
                        tries,
                    });
                }
            }
            if one_in(6) {
                break;
            }
            pass(roll(100..1_500)).await;
        }
        None
    }
}

/// The text of the first element of that name.
pub fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    between(xml.split_once(name)?.1, ">", '<')
}
