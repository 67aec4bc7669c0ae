//! tshark dissects the bytes that the running server sent to the SMSC and to a handset.

use std::{fmt::Write, fs, process::Command};

use mmsc_loadtest::{Behaviour, Notification, Number, Submit, picture_message};
use mmsc_proto::Priority;
use serde_json::Value;

use crate::{
    LONG_PUBLIC_URL,
    harness::{Server, Setup, http},
    output_of,
};

const SEGMENT_BYTES: usize = 1400;
const WARNING_SEVERITY: u32 = 0x0060_0000;
const SUBJECT: &str = "Summer offer";

/// The fields of the packet that completes one PDU.
pub struct Dissection(Value);

impl Dissection {
    /// Every value of the field, at any depth.
    pub fn values(&self, field: &str) -> Vec<&str> {
        fn collect<'a>(tree: &'a Value, field: &str, is_inside: bool, found: &mut Vec<&'a str>) {
            match tree {
                Value::String(text) if is_inside => found.push(text),
                Value::Array(items) => {
                    for item in items {
                        collect(item, field, is_inside, found);
                    }
                }
                Value::Object(members) => {
                    for (name, member) in members {
                        collect(member, field, name == field, found);
                    }
                }
                _ => {}
            }
        }
        let mut found = Vec::new();
        collect(&self.0, field, false, &mut found);
        found
    }

    #[track_caller]
    pub fn shows(&self, fields: &[(&str, &str)]) {
        for (field, value) in fields {
            assert_eq!(self.values(field), [*value], "{field} in {:#}", self.0);
        }
    }

    #[track_caller]
    fn is_faultless(&self) {
        let severities = self.values("_ws.expert.severity").into_iter();
        let worst = severities.map(|level| level.parse::<u32>().unwrap()).max();
        let is_malformed = self.0.to_string().contains("_ws.malformed");
        assert!(
            worst < Some(WARNING_SEVERITY) && !is_malformed,
            "{:#}",
            self.0
        );
    }
}

/// Sends the messages one after another on a TCP connection between `ports`, and insists
/// that each is dissected as `protocol` without a fault.
pub async fn dissect(
    messages: &[impl AsRef<[u8]>],
    ports: &str,
    protocol: &str,
) -> Vec<Dissection> {
    let mut dump = String::new();
    for segment in messages
        .iter()
        .flat_map(|message| message.as_ref().chunks(SEGMENT_BYTES))
    {
        dump.push_str("000000");
        for byte in segment {
            write!(dump, " {byte:02x}").unwrap();
        }
        dump.push('\n');
    }
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("dump"), dump).unwrap();
    let mut text2pcap = Command::new("text2pcap");
    text2pcap.args(["-T", ports, "dump", "capture"]);
    text2pcap.current_dir(&folder);
    output_of(text2pcap).await;
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-r", "capture", "-Y", protocol]);
    // Data coding 0 is the SMSC's own alphabet, which Wireshark has to be told.
    tshark.args(["-o", "smpp.decode_sms_over_smpp:GSM 7-bit"]);
    tshark.args(["-T", "json", "--no-duplicate-keys"]);
    tshark.current_dir(&folder);
    let packets: Vec<Value> = serde_json::from_str(&output_of(tshark).await).unwrap();
    let dissections: Vec<_> = packets.into_iter().map(Dissection).collect();
    assert_eq!(dissections.len(), messages.len());
    dissections.iter().for_each(Dissection::is_faultless);
    dissections
}

/// Returns when a handset that does nothing by itself has been notified of a picture message.
async fn notify(setup: Setup) -> (Server, Notification) {
    let (server, number) = (setup.start().await, Number::nth(1));
    server.network.handsets.behave(number, Behaviour::Ignore);
    let submit = Submit::new()
        .to(number)
        .subject(SUBJECT)
        .priority(Priority::High)
        .read_report()
        .parts(picture_message().unwrap());
    server.accept(&submit).await;
    server.settle().await;
    let notification = server.network.handsets.notifications(number).remove(0);
    (server, notification)
}

/// Checks what every notification has, and returns one dissection for each submit_sm.
async fn dissect_push(server: &Server, notification: &Notification) -> Vec<Dissection> {
    let segments = dissect(&server.network.smsc.submits(), "40000,2775", "smpp").await;
    for segment in &segments {
        segment.shows(&[
            ("smpp.command_id", "0x00000004"),
            ("smpp.source_addr", "12345"),
            ("smpp.dest_addr_ton", "0x01"),
            ("smpp.dest_addr_npi", "0x01"),
            ("smpp.destination_addr", "447700900001"),
            ("smpp.esm.submit.features", "0x01"),
            ("smpp.data_coding", "0x04"),
            ("gsm_sms.destination_port", "2948"),
            ("gsm_sms.originator_port", "9200"),
        ]);
        let length_bytes: usize = segment.values("smpp.sm_length")[0].parse().unwrap();
        assert!(length_bytes <= 140, "{length_bytes}");
    }
    let push = segments.last().unwrap();
    push.shows(&[
        ("wsp.pdu_type", "0x06"),
        ("wsp.header.content_type", "application/vnd.wap.mms-message"),
        (
            "wsp.header.x_wap_application_id",
            "x-wap-application:mms.ua",
        ),
        ("mmse.message_type", "0x82"),
        ("mmse.transaction_id", &notification.transaction_id),
        ("mmse.content_location", &notification.url.to_string()),
    ]);
    let parts = picture_message().unwrap();
    let content_bytes: usize = parts.iter().map(|part| part.bytes.len()).sum();
    let announced_bytes: usize = push.values("mmse.message_size")[0].parse().unwrap();
    assert!(
        (content_bytes..content_bytes + 1024).contains(&announced_bytes),
        "{announced_bytes} bytes announced for {content_bytes}"
    );
    assert_eq!(push.values("mmse.expiry.rel").len(), 1);
    segments
}

#[tokio::test]
async fn a_notification_with_a_url_of_30_characters_is_one_faultless_submit_sm() {
    let url = "http://mms.carrier.example.net";
    assert_eq!(url.len(), 30);
    let (server, notification) =
        notify(Setup::new().set("mm1.public_url", format!("'{url}'"))).await;
    assert!(notification.url.to_string().starts_with(url));
    assert_eq!(dissect_push(&server, &notification).await.len(), 1);
}

#[tokio::test]
async fn a_notification_with_a_long_url_is_concatenated_without_a_fault() {
    let setup = Setup::new().set("mm1.public_url", format!("'{LONG_PUBLIC_URL}'"));
    let (server, notification) = notify(setup).await;
    let segments = dissect_push(&server, &notification).await;
    assert_eq!(segments.len(), 2);
    let reference = segments[0].values("gsm_sms.udh.mm.msg_id")[0];
    for (segment, place) in segments.iter().zip(["1", "2"]) {
        segment.shows(&[
            ("gsm_sms.udh.mm.msg_id", reference),
            ("gsm_sms.udh.mm.msg_parts", "2"),
            ("gsm_sms.udh.mm.msg_part", place),
        ]);
    }
    segments[1].shows(&[("mmse.subject", SUBJECT), ("mmse.from", "12345")]);
}

#[tokio::test]
async fn a_retrieval_is_faultless_and_shows_the_submitted_message() {
    let (server, notification) = notify(Setup::new()).await;
    let mut connection = http::Connection::open(server.mm1).await;
    let request = format!("GET {}", notification.url.path());
    connection
        .send(http::head(&request, &[("Connection", "close")]))
        .await;
    let answer = connection.closed().await;

    let retrieval = dissect(&[answer], "80,40000", "mmse").await.remove(0);
    retrieval.shows(&[
        ("http.response.code", "200"),
        ("http.content_type", "application/vnd.wap.mms-message"),
        ("mmse.message_type", "0x84"),
        ("mmse.from", "12345"),
        ("mmse.to", "+447700900001/TYPE=PLMN"),
        ("mmse.subject", SUBJECT),
        ("mmse.priority", "0x82"),
        ("mmse.read_report", "0x80"),
        ("wsp.parameter.start", "<show.smil>"),
        ("wsp.parameter.upart.type", "application/smil"),
        ("smil.img.src", "sunset.jpg"),
        ("image-jfif.sof.lines", "240"),
    ]);
    for field in ["mmse.message_id", "mmse.date"] {
        assert_eq!(retrieval.values(field).len(), 1, "{field}");
    }
    let sorted = |field| {
        let mut values = retrieval.values(field);
        values.sort_unstable();
        values
    };
    assert_eq!(
        sorted("wsp.header.content_type"),
        [
            "application/smil",
            "application/vnd.wap.multipart.related",
            "image/jpeg",
            "text/plain"
        ]
    );
    assert_eq!(
        sorted("wsp.header.content_location"),
        ["offer.txt", "show.smil", "sunset.jpg"]
    );
}
