use std::time::Duration;

use mmsc_proto::{Headers, MessageId, TokenKey};
use mmsc_wire::push::Notification;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::{pdu::*, *};
use crate::{Behaviour, Expectation, Fault, Network, Number, Settings, Stage, http};

async fn network() -> Network {
    let network = Network::start(Settings::default()).await.unwrap();
    network.handsets.behave_by(|_| Behaviour::Ignore);
    let numbers = (0..10).map(Number::nth);
    network.ledger.submit(numbers, &Expectation::default());
    network
}

fn segments(public_url: &str) -> Vec<Vec<u8>> {
    let token = TokenKey::from_secret(b"test").sign(MessageId::default().batch(0).recipient(0));
    let notification = Notification::new(&Headers::default(), 100, public_url, 0);
    let segment = |index| {
        let mut user_data = Vec::new();
        notification.write_segment(index, &token, &mut user_data);
        user_data
    };
    (0..notification.segments()).map(segment).collect()
}

/// The sequence number is the index plus 100.
fn submit(index: usize, user_data: &[u8]) -> Vec<u8> {
    let mut output = Vec::new();
    write_submit(
        &mut output,
        index as u32 + 100,
        Number::nth(index),
        user_data,
    );
    output
}

fn short_submit(index: usize) -> Vec<u8> {
    submit(index, &segments("http://mms.example.net")[0])
}

struct Esme(TcpStream);

impl Esme {
    async fn bind(network: &Network, command: u32, password: &str) -> (Self, u32) {
        let mut esme = Self(TcpStream::connect(network.smsc.address()).await.unwrap());
        let mut bind = Vec::new();
        write_bind(&mut bind, command, "mmsc", password);
        esme.send(&bind).await;
        let (_, status, _) = esme.header().await;
        (esme, status)
    }

    async fn bound(network: &Network, command: u32) -> Self {
        let (esme, status) = Self::bind(network, command, "secret").await;
        assert_eq!(status, OK);
        esme
    }

    async fn send(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).await.unwrap();
    }

    async fn pdu(&mut self) -> Vec<u8> {
        let length = self.0.read_u32().await.unwrap();
        let mut pdu = length.to_be_bytes().to_vec();
        pdu.resize(length as usize, 0);
        self.0.read_exact(&mut pdu[4..]).await.unwrap();
        pdu
    }

    /// Command, status and sequence number.
    async fn header(&mut self) -> (u32, u32, u32) {
        let bytes = self.pdu().await;
        let pdu = Pdu::frame(&bytes).unwrap().unwrap();
        (pdu.command, pdu.status, pdu.sequence)
    }

    async fn is_closed(&mut self) -> bool {
        self.0.read_u8().await.is_err()
    }
}

#[tokio::test]
async fn a_session_needs_the_password_and_ends_with_unbind() {
    let network = network().await;
    let (mut stranger, status) = Esme::bind(&network, BIND_TRANSCEIVER, "wrong").await;
    assert_eq!(status, INVALID_PASSWORD);
    assert!(stranger.is_closed().await);

    let mut esme = Esme::bound(&network, BIND_RECEIVER).await;
    let mut requests = short_submit(0);
    write(&mut requests, ENQUIRE_LINK, OK, 2, &[]);
    write(&mut requests, UNBIND, OK, 3, &[]);
    esme.send(&requests).await;
    assert_eq!(esme.header().await.1, WRONG_BIND_STATE);
    assert_eq!(esme.header().await, (ENQUIRE_LINK | RESPONSE, OK, 2));
    assert_eq!(esme.header().await, (UNBIND | RESPONSE, OK, 3));
    assert!(esme.is_closed().await);
}

#[tokio::test]
async fn segments_are_joined_across_reads_and_binds_in_any_order() {
    let network = network().await;
    let public_url = format!("http://{}.example.net", "m".repeat(60));
    let [first, second] = segments(&public_url).try_into().unwrap();
    for (user_data, is_last) in [(second, false), (first, true)] {
        let mut esme = Esme::bound(&network, BIND_TRANSMITTER).await;
        for piece in submit(1, &user_data).chunks(13) {
            esme.send(piece).await;
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        assert_eq!(esme.header().await, (SUBMIT_SM | RESPONSE, OK, 101));
        let notified = network.ledger.has_reached(Number::nth(1), Stage::Notified);
        assert_eq!(notified, is_last);
    }
    let notifications = network.handsets.notifications(Number::nth(1));
    assert!(notifications[0].url.to_string().starts_with(&public_url));
}

#[tokio::test]
async fn the_hook_chooses_answer_receipt_and_delivery() {
    let network = network().await;
    let receipt = |stat, before_response| SmscAnswer::Receipt {
        stat,
        before_response,
    };
    network.smsc.pace(1_000);
    network
        .smsc
        .answer_with(move |sms| match sms.destination.index() {
            Some(0) => SmscAnswer::THROTTLED,
            Some(1) => SmscAnswer::Silence,
            Some(2) => receipt("UNDELIV", true),
            _ => receipt("DELIVRD", false),
        });
    let mut esme = Esme::bound(&network, BIND_TRANSCEIVER).await;
    let submits = [0, 1, 2, 3].map(short_submit);
    esme.send(&submits.concat()).await;

    assert_eq!(esme.header().await, (SUBMIT_SM | RESPONSE, 0x58, 100));
    let (receipt, response) = (esme.pdu().await, esme.pdu().await);
    let id = str::from_utf8(&response[HEADER_BYTES..response.len() - 1]).unwrap();
    let text = String::from_utf8_lossy(&receipt);
    assert!(text.contains(&format!("id:{id} ")) && text.contains("stat:UNDELIV"));
    assert_eq!(esme.header().await, (SUBMIT_SM | RESPONSE, OK, 103));
    assert_eq!(esme.header().await.0, DELIVER_SM);

    let notified = |index| {
        network
            .ledger
            .has_reached(Number::nth(index), Stage::Notified)
    };
    assert_eq!([0, 1, 2, 3].map(notified), [false, false, false, true]);
    assert_eq!(network.smsc.submits(), submits);
}

#[tokio::test]
async fn it_comes_back_on_the_same_port() {
    let network = network().await;
    let mut esme = Esme::bound(&network, BIND_TRANSCEIVER).await;
    network.smsc.stop().await.unwrap();
    assert!(esme.is_closed().await);
    assert!(TcpStream::connect(network.smsc.address()).await.is_err());
    assert_eq!(network.smsc.counts().binds, 0);

    network.smsc.restart().await.unwrap();
    let mut esme = Esme::bound(&network, BIND_TRANSCEIVER).await;
    esme.send(&[0xff; HEADER_BYTES]).await;
    assert_eq!(esme.header().await, (GENERIC_NACK, INVALID_LENGTH, 0));
    let faults = network.ledger.audit().unwrap_err().faults;
    assert!(matches!(faults[..], [Fault::Unreadable(_)]));
}

#[test]
fn a_submit_that_is_cut_short_is_not_read() {
    let submit = short_submit(4);
    assert_eq!(Sms::read(&submit).unwrap().destination, Number::nth(4));
    assert!((0..submit.len()).all(|length| Sms::read(&submit[..length]).is_none()));
}

#[tokio::test]
async fn the_sendsms_gateway_feeds_the_same_handsets() {
    let network = network().await;
    let user_data = segments("http://mms.example.net").remove(0);
    let (header, text) = user_data.split_at(usize::from(user_data[0]) + 1);
    let [header, text] = [header, text].map(|bytes| percent_encode(bytes, NON_ALPHANUMERIC));
    let client = http::Client::new(1, Duration::from_secs(60));
    for (password, status, notifications) in [("wrong", 403, 0), ("secret", 202, 1)] {
        let query = format!("password={password}&to=%2B447700900005&udh={header}&text={text}");
        let url = format!("{}?username=mmsc&{query}", network.sendsms.url());
        let request = hyper::Request::get(url).body(Bytes::new()).unwrap();
        assert_eq!(client.send(request).await.unwrap().status, status);
        assert_eq!(
            network.handsets.notifications(Number::nth(5)).len(),
            notifications
        );
    }
}
