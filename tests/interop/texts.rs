//! Wireshark, another SMPP server and Kannel read the texts that the server sends.

use std::{path::Path, process::Command};

use mmsc_loadtest::{Account, HttpMock, MockAnswer, Number, Text};
use serde_json::{Value, json};

use crate::{
    client::{App, posted, text, to},
    harness::{Process, Server, Setup, found},
    kannel, wireshark,
};

/// The data coding, and what each segment must hold. An escape and a pair fall on the borders.
fn texts() -> [(u8, Vec<String>); 4] {
    [
        (0, vec!["Café £5 @ Zürich {été} €_Δ".into()]),
        (
            0,
            vec![
                "a".repeat(152),
                format!("€{}", "b".repeat(151)),
                "end".into(),
            ],
        ),
        (8, vec!["Façade, Łódź, Привет".into()]),
        (8, vec!["ç".repeat(66), "😀 and more".into()]),
    ]
}

/// Sends each to the subscriber of its index.
async fn send_all(server: &Server, header: &str) {
    for (index, (_, segments)) in texts().iter().enumerate() {
        let request = text(&(to(index) + header), &segments.concat());
        App::new(server).accept(&request).await;
    }
}

async fn sent_to(server: &Server, index: usize) -> Text {
    let (smsc, number) = (&server.network.smsc, Number::nth(index).to_string());
    let whole = async || {
        smsc.texts()
            .into_iter()
            .find(|text| text.destination == number)
    };
    found(&format!("{number} has a text"), whole).await
}

#[tokio::test]
async fn wireshark_reads_each_segment_with_its_fields() {
    let server = Setup::new().start().await;
    let header = "<DeliveryOptions deliveryReceipt='on'/><NetworkHandling serviceType='CellularPaging' \
        QOSTimeToLive='1000'/><ApplicationOptions><NumberOfVoiceMails value='7'/></ApplicationOptions>";
    send_all(&server, header).await;
    for (index, (coding, segments)) in texts().into_iter().enumerate() {
        let submits = sent_to(&server, index).await.submits;
        let dissections = wireshark::dissect(&submits, "40000,2775", "smpp").await;
        assert_eq!(dissections.len(), segments.len());
        for (number, (dissection, words)) in (1..).zip(dissections.iter().zip(&segments)) {
            dissection.shows(&[
                ("smpp.service_type", "CPT"),
                ("smpp.source_addr", "12345"),
                (
                    "smpp.destination_addr",
                    &Number::nth(index).digits().to_string(),
                ),
                ("smpp.regdel.receipt", "0x01"),
                ("smpp.data_coding", &format!("{coding:#04x}")),
                ("smpp.qos_time_to_live", "1000"),
                ("smpp.number_of_messages", "7"),
            ]);
            // Its UCS-2 has no surrogate pairs, so an emoji shows only in the bytes.
            let [text, bytes] =
                ["smpp.message_text", "smpp.message"].map(|it| dissection.values(it)[0]);
            match words.strip_prefix('😀') {
                Some(rest) => assert!(
                    text.ends_with(rest) && bytes.contains("d8:3d:de:00:00:20"),
                    "{bytes}"
                ),
                None => assert_eq!(text, words),
            }
            if segments.len() > 1 {
                dissection.shows(&[
                    ("gsm_sms.udh.mm.msg_parts", &segments.len().to_string()),
                    ("gsm_sms.udh.mm.msg_part", &number.to_string()),
                ]);
            }
        }
    }
}

#[tokio::test]
async fn another_smpp_server_reads_texts_and_is_understood() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/interop/smpp");
    let is_installed = folder.join("node_modules/smpp").is_dir();
    assert!(
        is_installed,
        "run npm ci --ignore-scripts in {}",
        folder.display()
    );
    let mut node = Command::new("node");
    node.arg(folder.join("server.mjs"));
    let smsc = Process::spawn(node);
    let printed = async |least: usize| {
        let read = async || {
            let log = smsc.log();
            let lines: Vec<Value> = log.lines().filter_map(|line| line.parse().ok()).collect();
            (lines.len() >= least).then_some(lines)
        };
        found(&format!("the SMSC has printed {least} lines"), read).await
    };
    let port = printed(1).await[0]["port"].clone();
    let inbox = HttpMock::start(|_| MockAnswer::status(200)).await.unwrap();
    let (
        Account {
            id,
            password,
            short_code,
        },
        url,
    ) = (Account::default(), inbox.url("/"));
    let tables = format!(
        "[[vasp]]\nid = '{id}'\npassword = '{password}'\nshort_codes = ['{short_code}']\n\
         mmap.delivery = 'immediate'\nmmap.url = '{url}'\n\
         [[link]]\nname = 'other'\nkind = 'smpp'\naddress = '127.0.0.1:{port}'\n\
         [[route]]\nprefix = '+447700'\nlink = 'other'\n"
    );
    let server = Setup::new().own_tables(|_| tables).start().await;
    send_all(&server, "<DeliveryOptions deliveryReceipt='on'/>").await;

    let count: usize = texts().iter().map(|(_, segments)| segments.len()).sum();
    let submits = printed(1 + count).await;
    for (index, (coding, segments)) in texts().into_iter().enumerate() {
        let digits = Number::nth(index).digits().to_string();
        let own = submits
            .iter()
            .filter(|submit| submit["destination_addr"] == digits);
        let own: Vec<_> = own.collect();
        assert_eq!(own.len(), segments.len());
        for (number, (submit, words)) in (1..).zip(own.iter().zip(&segments)) {
            let header = match segments.len() {
                1 => json!([]),
                total => json!([[0, 3, own[0]["udh"][0][2], total, number]]),
            };
            let read = json!([submit["text"], submit["data_coding"], submit["udh"]]);
            assert_eq!(read, json!([words, coding, header]));
        }
    }
    let report = posted(&inbox, "NetworkReceipt").await;
    assert_eq!(report.attribute("MessageState", "value"), "Delivered");
    assert_eq!(
        posted(&inbox, "<MobileMessage").await.element("Text"),
        "Merci 😀"
    );
}

#[tokio::test]
async fn texts_pass_through_kannel_with_their_segments_and_options() {
    let (server, _boxes) = kannel::start(Setup::new()).await;
    let header = "<DeviceControl><GSMOptions replyPath='Set'><MessageType value='1'/></GSMOptions></DeviceControl>";
    send_all(&server, header).await;
    for (index, (coding, segments)) in texts().into_iter().enumerate() {
        let sent = sent_to(&server, index).await;
        assert_eq!((sent.text, sent.coding), (segments.concat(), coding));
        assert_eq!(sent.submits.len(), segments.len());
        let sms = mmsc_loadtest::Sms::read(&sent.submits[0]).unwrap();
        assert_eq!((sms.protocol_id, sms.esm_class & 0x80), (0x41, 0x80));
    }
}
