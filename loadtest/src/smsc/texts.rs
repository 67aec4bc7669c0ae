//! What the SMSC remembers of the SMS that it took: for tests to read, and for queries, cancels
//! and replaces.

use bytes::Bytes;
use mmsc_proto::SmsBody;
use mmsc_wire::sms::{decode, read_user_data};

use super::{
    Sms,
    pdu::{self, Fields, Pdu},
};
use crate::Number;

const INVALID_ID: u32 = 0x0c;
const CANCEL_FAILED: u32 = 0x11;
const REPLACE_FAILED: u32 = 0x13;
const FINAL_DATE: &str = "260101000000000+";

/// A whole message that is no push, as the handset would show it now.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Text {
    pub source: String,
    /// With its `+`.
    pub destination: String,
    pub coding: u8,
    /// Empty for binary data.
    pub text: String,
    pub data: Vec<u8>,
    /// The elements of its header, without that of concatenation.
    pub header: Vec<u8>,
    /// The SMSC's ID and the submit_sm of each segment.
    pub ids: Vec<String>,
    pub submits: Vec<Bytes>,
}

/// A query_sm, cancel_sm or replace_sm.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Command {
    /// `query`, `cancel` or `replace`.
    pub name: &'static str,
    pub id: String,
    pub source: String,
    pub service_type: String,
    pub destination: String,
    /// What the SMSC answered.
    pub status: u32,
}

struct Taken {
    id: String,
    submit: Bytes,
    user_data: Vec<u8>,
    stat: &'static str,
}

#[derive(Default)]
pub(super) struct Memory {
    taken: Vec<Taken>,
    pub commands: Vec<Command>,
}

fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

impl Memory {
    pub fn add(&mut self, id: &[u8], sms: &Sms, stat: &'static str) {
        self.taken.push(Taken {
            id: lossy(id),
            submit: Bytes::copy_from_slice(sms.pdu),
            user_data: sms.user_data.to_vec(),
            stat,
        });
    }

    /// In the order in which they became whole.
    pub fn texts(&self) -> Vec<Text> {
        let (mut whole, mut begun) = (Vec::new(), Vec::<((Number, u16), Text)>::new());
        for taken in &self.taken {
            let Some(sms) = Sms::read(&taken.submit).filter(|sms| !sms.is_push()) else {
                continue;
            };
            let data = read_user_data(&taken.user_data, sms.has_user_data_header());
            let place = data.concatenation;
            let key = (sms.destination, place.map_or(0, |place| place.reference));
            let earlier = begun.iter().rposition(|(known, _)| *known == key);
            let earlier = earlier.filter(|_| place.is_some_and(|place| place.index > 1));
            let mut text = earlier.map_or_else(Text::default, |index| begun.remove(index).1);
            (text.source, text.destination) = (lossy(sms.source), sms.destination.to_string());
            (text.coding, text.header) = (sms.data_coding, data.header);
            // Each segment by itself, which shows a character that was split.
            if let SmsBody::Text(piece) = decode(&[(sms.data_coding, data.body)]) {
                text.text += &piece;
            }
            text.data.extend_from_slice(data.body);
            text.ids.push(taken.id.clone());
            text.submits.push(taken.submit.clone());
            match place {
                Some(place) if text.ids.len() < place.total.into() => begun.push((key, text)),
                _ => whole.push(text),
            }
        }
        whole
    }

    /// The status and the body of the answer. `None` when the request is cut short.
    pub fn answer(&mut self, request: Pdu) -> Option<(u32, Vec<u8>)> {
        let (mut fields, mut command) = (Fields(request.body), Command::default());
        if request.command == pdu::CANCEL_SM {
            command.service_type = lossy(fields.text()?);
        }
        (command.id, command.source) = (lossy(fields.text()?), lossy(fields.address()?));
        let mut body = Vec::new();
        (command.name, command.status) = match request.command {
            pdu::QUERY_SM => {
                body.extend(self.find(&command).map(Taken::state).unwrap_or_default());
                ("query", if body.is_empty() { INVALID_ID } else { pdu::OK })
            }
            pdu::CANCEL_SM => {
                command.destination = lossy(fields.address()?);
                let waiting = self.waiting(&command).map(|taken| taken.stat = "DELETED");
                ("cancel", waiting.map_or(CANCEL_FAILED, |()| pdu::OK))
            }
            _ => {
                let (_schedule, _validity) = (fields.text()?, fields.text()?);
                let [_receipt, _default, length] = fields.bytes()?;
                let user_data = fields.take(length.into())?.to_vec();
                let waiting = self
                    .waiting(&command)
                    .map(|taken| taken.user_data = user_data);
                ("replace", waiting.map_or(REPLACE_FAILED, |()| pdu::OK))
            }
        };
        let status = command.status;
        self.commands.push(command);
        Some((status, body))
    }

    fn find(&self, command: &Command) -> Option<&Taken> {
        self.taken.iter().find(|taken| taken.is_named_by(command))
    }

    fn waiting(&mut self, command: &Command) -> Option<&mut Taken> {
        let mut waiting = self
            .taken
            .iter_mut()
            .filter(|taken| taken.stat == "ENROUTE");
        waiting.find(|taken| taken.is_named_by(command))
    }
}

impl Taken {
    fn is_named_by(&self, command: &Command) -> bool {
        Sms::read(&self.submit).is_some_and(|sms| {
            let is_of_service = command.id.is_empty()
                && sms.service_type == command.service_type.as_bytes()
                && sms.destination.digits().to_string() == command.destination;
            sms.source == command.source.as_bytes() && (self.id == command.id || is_of_service)
        })
    }

    /// The body of a query_sm_resp.
    fn state(&self) -> Vec<u8> {
        let date = if self.stat == "ENROUTE" {
            ""
        } else {
            FINAL_DATE
        };
        let state = pdu::message_state(self.stat).unwrap_or_default();
        [format!("{}\0{date}\0", self.id).as_bytes(), &[state, 0]].concat()
    }
}
