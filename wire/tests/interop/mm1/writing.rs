//! Everything that we write, across a range of headers and content.

use bytes::Bytes;
use mmsc_proto::{
    Address, Content, Headers, Message, MessageId, Parameter, Part, ReadStatus, Token, TokenKey,
};
use mmsc_wire::{
    mm1::{self, Confirmation, MessageType, MmStatus, ResponseStatus, Retrieval, RetrieveStatus},
    push::{self, Notification},
};

use super::{
    differences,
    wireshark::{self, Dissection},
};

pub const NOW: u64 = 1_800_000_000;

pub fn token(slot: usize) -> Token {
    let batch = MessageId::new(NOW * 1000, 7).batch(0);
    TokenKey::from_secret(b"test").sign(batch.recipient(slot as u32))
}

/// Each list has its own length, so that 72 steps mix them.
fn headers(step: usize) -> Headers {
    let text = |choices: &[&str]| {
        Some(choices[step % choices.len()].to_owned()).filter(|text| text != "-")
    };
    let senders = [
        Some(Address::short_code("12345")),
        Some(Address::number(447700900123)),
        Some(Address::email(
            "a-rather-long-name-for-a-sender@example.net",
        )),
        Some(Address::short_code("Café")),
        None,
        Some(Address::short_code("\0Acme")),
    ];
    let flag = |period: usize| [None, Some(true), Some(false)][step / period % 3];
    Headers {
        sender: senders[step % 6].clone(),
        subject: text(&[
            "Sale",
            "-",
            "",
            "Été ☀",
            "\x01a\0b\r\n",
            &"long ".repeat(40),
            "\"quoted\"",
        ]),
        class: step as i32 % 5,
        priority: (step % 4 < 3).then_some(step as i32 % 4),
        date: NOW + step as u64,
        expires_at: NOW + (1 << (step % 24)),
        delivery_report: step % 8 < 4,
        read_report: step % 10 < 5,
        distribution_allowed: flag(2),
        content_class: (step % 9 < 8 && step >= 36).then_some(step as i32 % 9),
        drm_content: flag(24),
        application_id: text(&[
            "-",
            "-",
            "-",
            "-",
            "-",
            "-",
            "-",
            "-",
            "-",
            "net.example.app",
            "\0é",
        ]),
        reply_application_id: text(&["-", "-", "-", "-", "-", "-", "-", "r"]),
        auxiliary_application_info: text(&["-", "-", "-", "-", "-", "-", "-", "-", "level=2"]),
        reply_charging: None,
        previously_sent: Vec::new(),
    }
}

fn part(
    media_type: &str,
    parameters: &[(&str, &str)],
    name: Option<&str>,
    body: &[u8],
) -> (Part, Bytes) {
    let parameter = |(name, value): &(&str, &str)| Parameter {
        name: (*name).to_owned(),
        value: (*value).to_owned(),
    };
    let name = name.map(str::to_owned);
    let part = Part {
        media_type: media_type.to_owned(),
        parameters: parameters.iter().map(parameter).collect(),
        content_id: name.clone(),
        location: name.clone(),
        file_name: name,
        ..Part::default()
    };
    (part, Bytes::copy_from_slice(body))
}

/// No part is empty: WSP allows that, but Wireshark 4.0 calls any such PDU malformed.
fn contents() -> Vec<Vec<(Part, Bytes)>> {
    let gif = b"GIF89a\x01\0\x01\0\0\0\0,\0\0\0\0\x01\0\x01\0\0\x02\x02\x44\x01\0;";
    let smil = br#"<smil><body><par><img src="a.gif"/></par></body></smil>"#;
    let picture = part("image/gif", &[("name", "a.gif")], Some("a.gif"), gif);
    let text = part(
        "text/plain",
        &[("charset", "utf-8")],
        Some("a.txt"),
        "Été".as_bytes(),
    );
    let long_name = "n".repeat(200);
    vec![
        vec![],
        vec![text.clone()],
        vec![
            part("application/smil", &[], Some("a.smil"), smil),
            picture.clone(),
            text.clone(),
        ],
        vec![picture.clone(), part("application/smil", &[], None, smil)],
        vec![
            part("image/gif", &[], None, gif),
            part("text/plain", &[], None, b"x"),
        ],
        vec![part(
            "audio/amr",
            &[("name", &long_name)],
            Some(&long_name),
            &[7; 70_000],
        )],
        vec![part(
            "image/gif",
            &[("name", "é\0<&>.gif")],
            Some("é\0<&>.gif"),
            gif,
        )],
        vec![part(
            "text/plain",
            &[("charset", "windows-1252"), ("format", "flowed")],
            None,
            b"\xe9",
        )],
        vec![part(
            "text/x-vcard",
            &[("charset", "x-own"), ("note", "a b;\0"), ("none", "")],
            None,
            b"BEGIN",
        )],
        vec![part("no type", &[("na\0me", "x")], Some("\"a\""), b"x")],
        vec![part(
            "text/plain",
            &[("note", "\"a\""), ("name", "")],
            None,
            b"x",
        )],
        vec![picture; 3],
        vec![text; 130],
    ]
}

/// Fails unless Wireshark finds no fault in each PDU and reads it as we do.
pub fn judge<'a>(cases: impl Iterator<Item = (&'a Vec<u8>, &'a Dissection)>) {
    let mut found = Vec::new();
    for (index, (bytes, dissection)) in cases.enumerate() {
        let pdu = mm1::decode(bytes.clone().into()).unwrap();
        let mut problems = dissection.faults();
        // The status in these is a length, a sequence number and a code.
        // Wireshark shows the length as the code, and the code as a header of its own.
        if matches!(
            pdu.message_type,
            MessageType::MboxDeleteConf | MessageType::DeleteConf
        ) {
            let status = pdu.response_status().unwrap().to_byte();
            assert_eq!(dissection.values("mmse.header.uint"), [status.to_string()]);
        } else {
            problems.extend(differences(&pdu, dissection));
        }
        let place = format!("PDU {index}, {:?}", pdu.message_type);
        found.extend(problems.iter().map(|problem| format!("{place}: {problem}")));
    }
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn retrievals_are_faultless() {
    let contents = contents();
    let retrieval = |step: usize| {
        let (parts, bodies): (_, Vec<_>) = contents[step % contents.len()].iter().cloned().unzip();
        let shown = [
            Address::number(447700900002),
            Address::email("b@example.net"),
        ];
        let message = Message {
            headers: Some(headers(step)),
            content: Some(Content {
                parts,
                ..Content::default()
            }),
            shown_to: shown[..step % 3].to_vec(),
            shown_cc: shown[..step % 2].to_vec(),
            ..Message::default()
        };
        let recipient = Address::number(447700900001);
        Retrieval::new(&message, &bodies)
            .for_recipient(&token(step), &recipient)
            .concat()
    };
    let pdus: Vec<_> = (0..72).map(retrieval).collect();
    let dissections = wireshark::over_http(&pdus);
    judge(pdus.iter().zip(&dissections));

    let usual = &dissections[2];
    assert_eq!(usual.values("mmse.message_id"), [token(2).as_str()]);
    assert_eq!(
        usual.values("wsp.parameter.upart.type"),
        ["application/smil"]
    );
    assert_eq!(usual.values("wsp.parameter.start"), ["<a.smil>"]);
    assert_eq!(
        usual.values("wsp.parameter.filename"),
        ["a.smil", "a.gif", "a.txt"]
    );
    assert_eq!(usual.values("wsp.parameter.charset"), ["UTF-8"]);
    assert_eq!(
        dissections[7].values("wsp.parameter.charset"),
        ["UTF-8", "windows-1252"]
    );
}

#[test]
fn notifications_are_faultless() {
    let urls = [16, 21, 30, 41, 60, 200, 16].map(|length| format!("{:m<length$}", "http://"));
    let (mut user_data, mut pdus) = (Vec::new(), Vec::new());
    for step in 0..72 {
        let (url, token) = (&urls[step / 2 % urls.len()], token(step));
        let notification = Notification::new(&headers(step), 1 << (step % 23), url, NOW);
        let mut joined = Vec::new();
        for index in 0..notification.segments() {
            let mut sms = Vec::new();
            notification.write_segment(index, &token, &mut sms);
            joined.extend_from_slice(&sms[notification.header_bytes()..]);
            user_data.push(sms);
        }
        let location = format!("{url}/{}", token.as_str());
        pdus.push((
            push::read_push(&joined).unwrap().to_vec(),
            location,
            user_data.len() - 1,
        ));
    }
    let dissections = wireshark::over_smpp(&user_data);
    judge(pdus.iter().map(|(pdu, _, last)| (pdu, &dissections[*last])));
    for dissection in &dissections {
        assert_eq!(dissection.faults(), [""; 0]);
        assert_eq!(dissection.values("gsm_sms.destination_port"), ["2948"]);
        assert_eq!(dissection.values("gsm_sms.originator_port"), ["9200"]);
    }
    for (_, location, last) in pdus {
        let application = dissections[last].values("wsp.header.x_wap_application_id");
        assert_eq!(application, ["x-wap-application:mms.ua"]);
        assert_eq!(
            dissections[last].values("mmse.content_location"),
            [location]
        );
    }
}

#[test]
fn short_pdus_are_faultless() {
    let mut pdus = Vec::new();
    for status in [
        RetrieveStatus::TransientFailure,
        RetrieveStatus::TransientMessageNotFound,
        RetrieveStatus::TransientNetworkProblem,
        RetrieveStatus::PermanentFailure,
        RetrieveStatus::PermanentServiceDenied,
        RetrieveStatus::PermanentMessageNotFound,
        RetrieveStatus::PermanentContentUnsupported,
    ] {
        pdus.push(mm1::retrieve_error(status, "The message is gone", NOW));
    }
    for status in [
        MmStatus::Expired,
        MmStatus::Retrieved,
        MmStatus::Rejected,
        MmStatus::Deferred,
        MmStatus::Unrecognised,
        MmStatus::Indeterminate,
        MmStatus::Forwarded,
        MmStatus::Unreachable,
    ] {
        // Wireshark 4.0 takes a last byte of 0x84, Unrecognised, for Content-Type.
        let report_allowed = (status == MmStatus::Unrecognised).then_some(false);
        pdus.push(mm1::notify_response(
            token(0).as_str(),
            status,
            report_allowed,
        ));
    }
    pdus.extend([None, Some(true), Some(false)].map(|allowed| mm1::acknowledge("T", allowed)));
    let from = Some("+447700900001/TYPE=PLMN");
    pdus.push(mm1::read_report("M", "12345", from, ReadStatus::Read, NOW));
    pdus.push(mm1::read_report(
        "M",
        "a@example.net",
        None,
        ReadStatus::Deleted,
        NOW,
    ));
    for message_type in [0x80, 0x89, 0x8b, 0x8d, 0x8f, 0x91, 0x94] {
        for version in [0x90, 0x93] {
            let request = vec![0x8c, message_type, 0x98, b'T', 0, 0x8d, version];
            let request = mm1::decode(request.into()).unwrap();
            let refusal = Confirmation::to(&request);
            pdus.push(
                refusal
                    .status(ResponseStatus::PermanentServiceDenied, "No")
                    .encode(),
            );
        }
    }
    judge(pdus.iter().zip(&wireshark::over_http(&pdus)));
}
