//! Maps M-Send.req, M-Forward.req and M-Mbox-Upload.req to the model.

use mmsc_proto::{Content, Headers, Message, MessageClass, Origin, Part, ReplyCharging};

use super::{Code, Header, Offer, Pdu, Time, Version, writer::Writer};
use crate::Chunks;

/// A handset's Date counts if it is no further behind, or ahead of, the server's clock.
const BELIEVED_AGE_SECONDS: u64 = 24 * 3600;
const BELIEVED_LEAD_SECONDS: u64 = 300;
/// How much of a text is searched for its first words.
const OPENING_BYTES: usize = 1024;

#[derive(Debug)]
pub struct Submission {
    /// Without sender and recipients. Its expiry is 0 if the handset named none.
    pub message: Message,
    /// One for each part.
    pub bodies: Vec<Chunks>,
    /// The headers, but for the two that a handset may renew when it sends again:
    /// the transaction ID and the date.
    pub lasting_headers: Vec<u8>,
}

impl Submission {
    pub fn read(pdu: &Pdu, now: u64) -> Self {
        let believed =
            now.saturating_sub(BELIEVED_AGE_SECONDS)..=now.saturating_add(BELIEVED_LEAD_SECONDS);
        let wrong_date = pdu.date().filter(|date| !believed.contains(date));
        let resolve = |time| match (time, wrong_date) {
            (Time::Relative(seconds), _) => now.saturating_add(seconds),
            // The same clock made the date, so the distance between them holds.
            (Time::Absolute(at), Some(date)) => now.saturating_add(at).saturating_sub(date).max(1),
            (Time::Absolute(at), None) => at,
        };
        let expiry = pdu.expiry().filter(|time| *time != Time::Relative(0));
        let text = |text: Option<&str>| text.filter(|text| !text.is_empty()).map(str::to_owned);
        // A reply may echo the offer that it takes.
        let is_request =
            |offer: &Offer| matches!(offer, Offer::Requested | Offer::RequestedTextOnly);
        let headers = Headers {
            subject: text(pdu.subject()),
            class: pdu.class().unwrap_or(MessageClass::Personal).into(),
            priority: pdu.priority().map(Into::into),
            date: pdu.date().filter(|_| wrong_date.is_none()).unwrap_or(now),
            expires_at: expiry.map_or(0, resolve),
            delivery_report: pdu.delivery_report() == Some(true),
            read_report: pdu.read_report() == Some(true),
            content_class: pdu.content_class().map(Into::into),
            drm_content: pdu.drm_content(),
            application_id: text(pdu.application_id()),
            reply_application_id: text(pdu.reply_application_id()),
            auxiliary_application_info: text(pdu.auxiliary_application_info()),
            reply_charging: pdu
                .reply_charging()
                .filter(is_request)
                .map(|offer| ReplyCharging {
                    deadline: pdu.reply_charging_deadline().map(resolve),
                    size_bytes: pdu.reply_charging_size_bytes(),
                    text_only: offer == Offer::RequestedTextOnly,
                }),
            ..Headers::default()
        };
        let origin = Origin {
            transaction_id: pdu.transaction_id().unwrap_or_default().to_owned(),
            mms_version: pdu.version().unwrap_or(Version::V1_0).code().into(),
            ..Origin::default()
        };
        let message = Message {
            origin: Some(origin),
            headers: Some(headers),
            content: Some(Content {
                parts: pdu.parts.iter().map(|(part, _)| part.clone()).collect(),
                start: start(pdu),
                adaptation_allowed: pdu.adaptation_allowed(),
                ..Content::default()
            }),
            earliest_delivery: pdu.delivery_time().map(resolve).filter(|at| *at > now),
            ..Message::default()
        };
        let bodies = pdu.parts.iter().map(|(_, body)| body.clone().into());
        Self {
            message,
            bodies: bodies.collect(),
            lasting_headers: lasting_headers(pdu),
        }
    }
}

fn start(pdu: &Pdu) -> Option<u32> {
    let name = pdu.content_parameter("start")?.trim_matches(['<', '>']);
    let is_named = |part: &Part| {
        part.content_id.as_deref() == Some(name) || part.location.as_deref() == Some(name)
    };
    let index = pdu.parts.iter().position(|(part, _)| is_named(part))?;
    index.try_into().ok()
}

fn lasting_headers(pdu: &Pdu) -> Vec<u8> {
    let mut out = Writer::with_capacity(128);
    out.code(pdu.message_type);
    for header in &pdu.headers {
        if !matches!(header, Header::TransactionId(_) | Header::Date(_)) {
            out.header(header);
        }
    }
    out.finish()
}

/// How a part begins, if it is plain text.
pub fn opening_text(part: &Part, body: &[u8]) -> Option<String> {
    if part.media_type != "text/plain" {
        return None;
    }
    let opening = body.get(..OPENING_BYTES).unwrap_or(body);
    Some(crate::mime::part_text(part, opening))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mm1::{MessageType, fixtures::NOW};

    fn read(headers: &[Header]) -> Submission {
        let pdu = Pdu::new(MessageType::SendReq, "T", Version::V1_1);
        Submission::read(&pdu.with_all(headers.to_vec()), NOW)
    }

    #[test]
    fn a_wrong_clock_moves_no_time() {
        let times = |clock: u64| {
            let message = read(&[
                Header::Date(clock),
                Header::DeliveryTime(Time::Absolute(clock + 60)),
                Header::Expiry(Time::Absolute(clock + 600)),
            ])
            .message;
            let date = message.headers.as_ref().unwrap().date;
            (date, message.earliest_delivery(), message.expires_at())
        };
        for clock in [7, NOW, NOW + 9000] {
            assert_eq!(times(clock), (NOW, NOW + 60, NOW + 600));
        }
        let far = read(&[Header::Expiry(Time::Relative(u64::MAX))]);
        assert_eq!(far.message.expires_at(), u64::MAX);
    }

    #[test]
    fn a_message_is_personal_unless_it_says_otherwise() {
        let headers = read(&[]).message.headers.unwrap();
        assert_eq!(headers.class(), MessageClass::Personal);
        assert_eq!((headers.date, headers.expires_at), (NOW, 0));
    }

    #[test]
    fn only_the_date_and_the_transaction_do_not_last() {
        let lasting = |headers: &[Header]| read(headers).lasting_headers;
        assert_eq!(lasting(&[]), lasting(&[Header::Date(7)]));
        assert_ne!(lasting(&[]), lasting(&[Header::Bcc("1".into())]));
    }

    #[test]
    fn text_is_read_in_its_charset() {
        let text = |charset: Option<&str>, body: &[u8]| {
            let parameter = charset.map(|value| mmsc_proto::Parameter {
                name: "charset".into(),
                value: value.into(),
            });
            let part = Part {
                media_type: "text/plain".into(),
                parameters: parameter.into_iter().collect(),
                ..Part::default()
            };
            opening_text(&part, body).unwrap()
        };
        assert_eq!(text(Some("utf-8"), b"\xef\xbb\xbfOK"), "OK");
        assert_eq!(text(Some("iso-10646-ucs-2"), b"\0O\0K"), "OK");
        assert_eq!(text(Some("utf-16"), b"\xff\xfeO\0K\0"), "OK");
        assert_eq!(text(None, b"\xff\xfeO\0K\0"), "OK");
        assert_eq!(text(Some("iso-8859-1"), b"arr\xeat"), "arrêt");
    }
}
