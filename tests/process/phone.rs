//! A subscriber whose every PDU the test writes. The simulated handsets only record what comes.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;
use mmsc_loadtest::{Behaviour, Notification, Number};
use mmsc_proto::Part;
use mmsc_wire::mm1::{self, Header, MessageType, Pdu, ResponseStatus, Version};

use crate::{
    harness::{Server, Setup, found},
    support::{assert_contains, fetch, reply},
};

/// A server whose handsets do nothing by themselves.
pub async fn start(setup: Setup) -> Server {
    let server = setup.start().await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    server
}

/// As a PDU spells it.
pub fn address(index: usize) -> String {
    format!("{}/TYPE=PLMN", Number::nth(index))
}

pub fn part(media_type: &str, body: impl Into<Bytes>) -> (Part, Bytes) {
    let part = Part {
        media_type: media_type.to_owned(),
        ..Part::default()
    };
    (part, body.into())
}

/// With a transaction ID of its own.
pub fn request_in(version: Version, message_type: MessageType) -> Pdu {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    Pdu::new(
        message_type,
        &format!("t{}", NEXT.fetch_add(1, Relaxed)),
        version,
    )
}

pub fn request(message_type: MessageType) -> Pdu {
    request_in(Version::V1_3, message_type)
}

/// A request about the message at `url`.
pub fn about(message_type: MessageType, url: impl ToString) -> Pdu {
    request(message_type).with(Header::ContentLocation(url.to_string()))
}

pub fn text_in(version: Version, to: &str, text: &str) -> Pdu {
    request_in(version, MessageType::SendReq)
        .with(Header::From(None))
        .with(Header::To(to.to_owned()))
        .with_parts(vec![part("text/plain", text.to_owned())])
}

pub fn text_to(to: &str, text: &str) -> Pdu {
    text_in(Version::V1_3, to, text)
}

/// The last part, which follows any SMIL.
pub fn text_of(pdu: &Pdu) -> &str {
    str::from_utf8(&pdu.parts.last().unwrap().1).unwrap()
}

#[track_caller]
pub fn assert_status(answer: &Pdu, status: ResponseStatus, cause: &str) {
    assert_eq!(answer.response_status(), Some(status), "{answer:?}");
    assert_contains(answer.response_text().unwrap_or_default(), cause);
}

#[derive(Clone, Copy)]
pub struct Phone<'a>(pub &'a Server, pub usize);

impl Phone<'_> {
    pub async fn post(self, bytes: &[u8]) -> Pdu {
        let answer = reply(self.0, "/mms", self.1, bytes).await;
        assert_eq!(answer.status, 200, "{answer:?}");
        mm1::decode(answer.body).unwrap()
    }

    pub async fn ask(self, request: &Pdu) -> Pdu {
        let answer = self.post(&request.encode()).await;
        assert_eq!(answer.transaction_id(), request.transaction_id());
        answer
    }

    /// Expects success, and gives the Message-ID.
    pub async fn send(self, request: &Pdu) -> String {
        let answer = self.ask(request).await;
        assert_status(&answer, ResponseStatus::Ok, "");
        answer.message_id().unwrap().to_owned()
    }

    pub async fn is_refused(self, request: &Pdu, status: ResponseStatus, cause: &str) {
        let answer = self.ask(request).await;
        assert_status(&answer, status, cause);
        assert_eq!(answer.message_id(), None);
    }

    /// Posts a PDU that has no answer.
    pub async fn tell(self, bytes: &[u8]) {
        assert_eq!(reply(self.0, "/mms", self.1, bytes).await.status, 204);
    }

    pub fn notifications(self) -> Vec<Notification> {
        self.0.network.handsets.notifications(Number::nth(self.1))
    }

    /// Waits for a notification, counted from 0.
    pub async fn notified(self, position: usize) -> Notification {
        let what = format!("{} has notification {position}", Number::nth(self.1));
        found(&what, async || {
            self.notifications().into_iter().nth(position)
        })
        .await
    }

    pub async fn get(self, url: impl ToString) -> Pdu {
        let number = Number::nth(self.1).to_string();
        fetch(self.0, &url.to_string(), &[("X-MSISDN", &number)]).await
    }

    /// Fetches and acknowledges the message of a notification.
    pub async fn take(self, position: usize) -> Pdu {
        let message = self.get(self.notified(position).await.url).await;
        let transaction_id = message.transaction_id();
        let transaction_id = transaction_id.unwrap_or_else(|| panic!("{message:?}"));
        self.tell(&mm1::acknowledge(transaction_id, None)).await;
        message
    }
}
