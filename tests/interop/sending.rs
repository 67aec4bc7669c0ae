//! What other encoders made of an M-Send.req reaches a handset and a VASP.

use std::{collections::BTreeSet, fs, process::Command};

use bytes::Bytes;
use mmsc_loadtest::Number;
use mmsc_wire::mm1::{self, MessageType, Pdu, ResponseStatus};

use crate::{
    harness::{Server, Setup, found},
    run, samples_folder,
};

const SENDER: usize = 0;

/// The media type and the bytes of each part.
type Parts = Vec<(String, Bytes)>;

fn parts_of(pdu: &Pdu) -> Parts {
    let parts = pdu.parts.iter();
    parts
        .map(|(part, body)| (part.media_type.clone(), body.clone()))
        .collect()
}

async fn send(server: &Server, pdu: Vec<u8>) -> String {
    let answer = server
        .network
        .handsets
        .post(Number::nth(SENDER), pdu)
        .await
        .unwrap();
    assert_eq!(
        answer.response_status(),
        Some(ResponseStatus::Ok),
        "{answer:?}"
    );
    answer.message_id().unwrap().to_owned()
}

async fn at_vasp(server: &Server, id: &str) -> (Option<String>, Parts) {
    let find = async || {
        let mut deliveries = server.network.callback.deliveries().into_iter();
        deliveries.find(|delivery| delivery.linked_id.as_deref() == Some(id))
    };
    let delivery = found("the VASP has the message", find).await;
    let subject = delivery.text("Subject");
    let parts = delivery.parts.into_iter();
    (
        subject,
        parts.map(|part| (part.media_type, part.bytes)).collect(),
    )
}

async fn at_handset(server: &Server, index: usize) -> Pdu {
    let find = async || server.network.handsets.retrievals(Number::nth(index)).pop();
    found("the handset has the message", find).await.pdu
}

#[tokio::test]
async fn every_third_party_send_request_arrives_intact() {
    let sources = fs::read_dir(samples_folder().join("mm1")).unwrap();
    let files = sources.flat_map(|source| fs::read_dir(source.unwrap().path()).unwrap());
    let files = files.map(|file| Bytes::from(fs::read(file.unwrap().path()).unwrap()));
    let samples: Vec<_> = files
        .filter(|bytes| bytes.starts_with(b"\x8c\x80"))
        .map(|bytes| (mm1::decode(bytes.clone()).unwrap(), bytes))
        .collect();
    assert!(samples.len() >= 5, "only {} samples", samples.len());

    // The numbers that they are addressed to are a VASP's here, so they go in as they are.
    let numbers: BTreeSet<_> = samples.iter().flat_map(|(pdu, _)| pdu.to()).collect();
    let short_codes = format!("{:?}", Vec::from_iter(numbers));
    let setup = Setup::new().own_tables(move |network| {
        let url = network.callback.url();
        network.config_tables()
            + &format!("[[vasp]]\nid = 'samples'\npassword = 'p'\nshort_codes = {short_codes}\ncallback_url = '{url}'\n")
    });
    let server = setup.start().await;
    for (index, (sent, bytes)) in (1..).zip(&samples) {
        assert_eq!(sent.message_type, MessageType::SendReq);
        let (subject, parts) = at_vasp(&server, &send(&server, bytes.to_vec()).await).await;
        assert_eq!(
            subject.as_deref().map(str::trim),
            sent.subject().map(str::trim)
        );
        assert!(parts == parts_of(sent), "sample {index}");

        let bcc = format!("{}/TYPE=PLMN\0", Number::nth(index));
        send(
            &server,
            [&bytes[..2], b"\x81", bcc.as_bytes(), &bytes[2..]].concat(),
        )
        .await;
        let got = at_handset(&server, index).await;
        assert_eq!(got.subject(), sent.subject());
        // A SMIL is put before content that has none.
        assert!(parts_of(&got).ends_with(&parts_of(sent)), "sample {index}");
    }
}

#[tokio::test]
async fn python_messaging_reaches_a_handset_and_a_vasp() {
    let made_by_python = async |version: &str, to: &str| {
        let mut python = Command::new("python3");
        python.args(["-c", include_str!("send_request.py"), version, to]);
        let output = run(python).await;
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        output.stdout
    };
    let expected = [
        ("image/x-example".to_owned(), (0..=255).collect()),
        ("text/plain".to_owned(), Bytes::from("Hello from Python")),
    ];
    let server = Setup::new().start().await;
    for (index, version) in (1..).zip(["1.0", "1.1", "1.2", "1.3"]) {
        let id = send(&server, made_by_python(version, "12345/TYPE=PLMN").await).await;
        let to = format!("{}/TYPE=PLMN", Number::nth(index));
        send(&server, made_by_python(version, &to).await).await;
        let got = at_handset(&server, index).await;
        let got = (got.subject().map(str::to_owned), parts_of(&got));
        for (subject, parts) in [at_vasp(&server, &id).await, got] {
            assert_eq!(subject.as_deref(), Some("From Python"));
            assert_eq!(parts[0].0, "application/smil");
            assert_eq!(parts[1..], expected);
        }
    }
}
