//! Each MM1 PDU and each URL, on what belongs to one subscriber.

use std::net::Ipv4Addr;

use data_encoding::{BASE32_DNSSEC, BASE64URL_NOPAD, Encoding};
use hyper::Uri;
use mmsc_loadtest::{HttpAnswer, Part};
use mmsc_proto::{MessageId, ReadStatus, unix_seconds};
use mmsc_wire::mm1::{
    self, DecodeError, Header, MessageType, MessageType::*, MmStatus, Pdu, ResponseStatus,
    RetrieveStatus, StoreStatus, Version,
};
use tokio::net::TcpSocket;

use super::*;
use crate::{
    harness::{
        Setup, found,
        http::{self, Connection},
    },
    phone::{self, Phone, about, address, part, request, text_to},
    support::*,
};

const OTHER: usize = 99;
const WORDS: &str = "For your eyes only";
const MESSAGE_TYPE_FIELD: u8 = 0x8c;

/// Who a request seems to come from.
#[derive(Clone, Copy, Debug)]
enum Sender {
    Subscriber(usize),
    /// The gateway names nobody.
    Nobody,
    /// Names a subscriber, from an address that is no gateway's.
    Pretender(usize),
}

impl Sender {
    async fn ask(self, server: &Server, start: &str, body: &[u8]) -> HttpAnswer {
        let (host, named) = match self {
            Self::Subscriber(index) => (1, Some(index)),
            Self::Nobody => (1, None),
            Self::Pretender(index) => (2, Some(index)),
        };
        let (length, number) = (
            body.len().to_string(),
            named.map(|it| Number::nth(it).to_string()),
        );
        let mut headers = vec![("Content-Length", &*length)];
        headers.extend(number.as_deref().map(|number| ("X-MSISDN", number)));
        let socket = TcpSocket::new_v4().unwrap();
        socket
            .bind((Ipv4Addr::new(127, 0, 0, host), 0).into())
            .unwrap();
        let mut connection = Connection::from(socket.connect(server.mm1).await.unwrap());
        connection
            .send([http::head(start, &headers).as_bytes(), body].concat())
            .await;
        match start.starts_with("HEAD") {
            true => connection.answer_head().await,
            false => connection.answer().await,
        }
    }

    async fn post(self, server: &Server, pdu: &[u8]) -> HttpAnswer {
        self.ask(server, "POST /mms", pdu).await
    }

    async fn request(self, server: &Server, pdu: &Pdu) -> Pdu {
        mm1::decode(self.post(server, &pdu.encode()).await.body).unwrap()
    }

    async fn fetch(self, server: &Server, url: &str) -> Pdu {
        mm1::decode(self.ask(server, &format!("GET {url}"), &[]).await.body).unwrap()
    }
}

/// The token as a recipient would alter its own to name the one beside it.
fn neighbours(token: &str, encoding: &Encoding) -> String {
    let mut bytes = encoding.decode(token.as_bytes()).unwrap();
    bytes[MessageId::BYTES + 3] ^= 1;
    encoding.encode(&bytes)
}

fn all_types() -> impl Iterator<Item = MessageType> {
    (0x80..=u8::MAX).filter_map(|code| {
        let bytes = Bytes::from(vec![MESSAGE_TYPE_FIELD, code]);
        match mm1::decode(bytes.clone()) {
            Err(DecodeError::UnknownMessageType(_)) => None,
            _ => Some(mm1::salvage(bytes).message_type),
        }
    })
}

fn is_success(answer: &Pdu) -> bool {
    answer.response_status() == Some(ResponseStatus::Ok)
        || answer.store_status() == Some(StoreStatus::Success)
}

/// A notified message with two recipients, of which the owner is one.
struct Mine<'a> {
    server: &'a Server,
    index: usize,
    id: String,
    token: String,
    url: String,
}

impl<'a> Mine<'a> {
    async fn new(server: &'a Server, index: usize, offers_reply: bool) -> Self {
        let mut submit = campaign(index..index + 2).parts([Part::text("a.txt", WORDS)]);
        if offers_reply {
            submit = submit.reply_charging(None, None);
        }
        let id = server.accept(&submit).await;
        let notification = Phone(server, index).notified(0).await;
        Self {
            server,
            index,
            id,
            token: notification.transaction_id,
            url: notification.url.to_string(),
        }
    }

    fn owner(&self) -> Sender {
        Sender::Subscriber(self.index)
    }

    /// Gives its URL in the box.
    async fn store(&self) -> String {
        let answer = self
            .owner()
            .request(self.server, &about(MboxStoreReq, &self.url))
            .await;
        answer.content_location().unwrap().to_owned()
    }

    async fn kept(&self) -> (Value, Option<u64>) {
        let view = self
            .owner()
            .request(self.server, &request(MboxViewReq))
            .await;
        (newest_message(self.server).await, view.message_count())
    }

    /// A fetch, a read report or a final status would all have gone past `deferred`.
    async fn assert_untouched(&self) {
        let deferral = mm1::notify_response(&self.token, MmStatus::Deferred, None);
        Phone(self.server, self.index).tell(&deferral).await;
        self.server.wait_for_count(&self.id, "deferred", 1).await;
        self.server.wait_for_count(&self.id, "notified", 1).await;
    }

    /// For a reply the token is the credential, unless the gateway names somebody else.
    async fn try_reply(&self, write: impl Fn(&str) -> Vec<u8>) {
        let (server, pdu) = (self.server, write(&self.token));
        assert_eq!(
            Sender::Subscriber(OTHER).post(server, &pdu).await.status,
            403
        );
        let forged = write(&neighbours(&self.token, &BASE64URL_NOPAD));
        for sender in [Sender::Nobody, self.owner()] {
            assert_eq!(sender.post(server, &forged).await.status, 404);
        }
        self.assert_untouched().await;
        assert_eq!(self.owner().post(server, &pdu).await.status, 204);
    }

    async fn try_request(&self, pdu: Pdu) {
        let (server, before) = (self.server, self.kept().await);
        for sender in [Sender::Nobody, Sender::Pretender(self.index)] {
            let answer = sender.request(server, &pdu).await;
            let is_denied = answer.response_status()
                == Some(ResponseStatus::PermanentServiceDenied)
                || answer.store_status() == Some(StoreStatus::PermanentServiceDenied);
            assert!(is_denied, "{sender:?} {answer:?}");
        }
        let answer = Sender::Subscriber(OTHER).request(server, &pdu).await;
        // An upload names no box, and so goes to the other's own.
        let is_own_affair = pdu.message_type == MboxUploadReq;
        assert!(
            is_success(&answer) == is_own_affair && answer.parts.is_empty(),
            "{answer:?}"
        );
        assert_eq!(self.kept().await, before, "{pdu:?}");
        self.assert_untouched().await;
        let answer = self.owner().request(server, &pdu).await;
        assert!(is_success(&answer), "{answer:?}");
    }
}

#[tokio::test]
async fn no_pdu_or_url_reaches_the_message_box_or_page_of_another_subscriber() {
    let setup = Setup::new()
        .set("mm1.trusted_gateways", "['127.0.0.1/32']")
        .vasp("fallback = { text = '{url}' }")
        .tables(&other_vasp_table(""));
    let server = phone::start(setup).await;
    let mut owners = (100..).step_by(2);
    for kind in all_types() {
        try_pdu(&server, kind, owners.next().unwrap()).await;
    }
    assert!(owners.next().unwrap() >= 100 + 2 * 24);
    retrievals(&server).await;
    pages(&server).await;
}

async fn try_pdu(server: &Server, kind: MessageType, index: usize) {
    let mine = async || Mine::new(server, index, kind == SendReq).await;
    match kind {
        NotifyRespInd => {
            let rejection = |token: &str| mm1::notify_response(token, MmStatus::Rejected, None);
            mine().await.try_reply(rejection).await;
        }
        AcknowledgeInd => {
            mine()
                .await
                .try_reply(|token| mm1::acknowledge(token, None))
                .await
        }
        ReadRecInd => {
            let read = |token: &str| {
                mm1::read_report(token, "12345", None, ReadStatus::Read, unix_seconds())
            };
            mine().await.try_reply(read).await;
        }
        CancelConf => {
            let confirmation = |token: &str| Pdu::new(kind, token, Version::V1_3).encode();
            mine().await.try_reply(confirmation).await;
        }
        SendReq => {
            let mine = mine().await;
            let free = Header::ReplyChargingId(mine.token.clone());
            mine.try_request(text_to("12345", "Yes").with(free)).await;
        }
        ForwardReq | DeleteReq | MboxStoreReq => {
            let mine = mine().await;
            mine.try_request(about(kind, &mine.url).with(Header::To(address(OTHER))))
                .await;
        }
        MboxViewReq | MboxDeleteReq => {
            let mine = mine().await;
            mine.try_request(about(kind, mine.store().await)).await;
        }
        MboxUploadReq => {
            let upload = request(kind).with(Header::From(Some(address(index))));
            mine()
                .await
                .try_request(upload.with_parts(vec![part("text/plain", "Draft")]))
                .await;
        }
        // Only the server writes these.
        SendConf | NotificationInd | RetrieveConf | DeliveryInd | ReadOrigInd | ForwardConf
        | MboxStoreConf | MboxViewConf | MboxUploadConf | MboxDeleteConf | MboxDescr
        | DeleteConf | CancelReq => {
            let answer = Sender::Subscriber(OTHER)
                .request(server, &request(kind))
                .await;
            let status = Some(ResponseStatus::UnsupportedMessage);
            assert_eq!(answer.response_status(), status, "{kind:?}");
        }
    }
}

async fn retrievals(server: &Server) {
    let mine = Mine::new(server, 1, false).await;
    let (in_box, other) = (mine.store().await, Sender::Subscriber(OTHER));
    let forged = mine
        .url
        .replace(&mine.token, &neighbours(&mine.token, &BASE64URL_NOPAD));
    let (denied, gone) = (
        RetrieveStatus::PermanentServiceDenied,
        RetrieveStatus::PermanentMessageNotFound,
    );
    for (sender, url, status) in [
        (other, &mine.url, denied),
        (Sender::Subscriber(2), &mine.url, denied),
        (Sender::Nobody, &forged, gone),
        (Sender::Pretender(2), &forged, gone),
        (other, &in_box, gone),
        // It got the same message, and has not stored it.
        (Sender::Subscriber(2), &in_box, gone),
        (Sender::Nobody, &in_box, denied),
        (Sender::Pretender(1), &in_box, denied),
    ] {
        let answer = sender.fetch(server, url).await;
        assert_eq!(answer.retrieve_status(), Some(status), "{sender:?} {url}");
        assert_ne!(phone::text_of(&answer), WORDS);
    }
    mine.assert_untouched().await;
    for url in [&mine.url, &in_box] {
        let message = mine.owner().fetch(server, url).await;
        assert_eq!(phone::text_of(&message), WORDS);
        assert!(message.to().all(|shown| shown == address(1)), "{message:?}");
    }
}

async fn pages(server: &Server) {
    let rows = format!(
        "msisdn,mms_capable\n{},no\n{},no\n",
        Number::nth(10),
        Number::nth(11)
    );
    api_ok(server, "PUT", "/subscribers", rows).await;
    let submit = campaign(10..12).parts([Part::text("a.txt", WORDS)]);
    let id = server.accept(&submit).await;
    let is_mine = |text: &mmsc_loadtest::Text| text.destination == Number::nth(10).to_string();
    let sent = async || server.network.smsc.texts().into_iter().find(is_mine);
    let link: Uri = found("a link is sent", sent).await.text.parse().unwrap();
    let token = link.path().rsplit('/').next().unwrap();

    // A message of a VASP that has no fall-back has no page, whoever holds its token.
    let from_other = as_other(&server.vasp).submit(&message_to(12)).await;
    from_other.unwrap().accepted().unwrap();
    let notified = Phone(server, 12).notified(0).await.transaction_id;
    let pageless = BASE32_DNSSEC.encode(&BASE64URL_NOPAD.decode(notified.as_bytes()).unwrap());
    for wrong in [&neighbours(token, &BASE32_DNSSEC), &pageless, &id] {
        for method in ["GET", "HEAD", "POST"] {
            for part in ["", "/0", "/1"] {
                let start = format!("{method} /v/{wrong}{part}");
                let answer = Sender::Nobody.ask(server, &start, &[]).await;
                assert_eq!(answer.status, 404, "{start}");
            }
        }
    }
    let page = Sender::Nobody
        .ask(server, &format!("POST /v/{token}"), &[])
        .await;
    let page = http::text(&page);
    assert!(
        page.contains(WORDS) && !page.contains("7700900011"),
        "{page}"
    );
    server.wait_for_count(&id, "retrieved", 1).await;
    server.wait_for_count(&id, "notified", 1).await;
}
