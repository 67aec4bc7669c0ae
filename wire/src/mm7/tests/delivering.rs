use mmsc_proto::{
    Address, Addressee, Charging, Content, Message, MessageId, Origin, PaidReply, Parameter, Part,
    PreviousSending, Priority,
};

use super::*;
use crate::Coder;

const ID: MessageId = MessageId { high: 1, low: 2 };
const ORIGINAL: MessageId = MessageId { high: 3, low: 4 };

fn number(index: u64) -> Address {
    Address::number(447_700_900_000 + index)
}

fn part(media_type: &str, id: Option<&str>) -> Part {
    Part {
        media_type: media_type.into(),
        content_id: id.map(str::to_owned),
        ..Part::default()
    }
}

/// From number 1, to the VASP's 12345 and its number 9, with number 2 in copy.
fn message() -> Message {
    let addressee = |address| Addressee {
        address: Some(address),
        vasp_id: "acme".into(),
    };
    let paid = PaidReply {
        original: Some(ORIGINAL),
        vasp_id: "acme".into(),
        subscriber: None,
    };
    Message {
        id: Some(ID),
        origin: Some(Origin {
            subscriber: Some(number(1)),
            capabilities: Some("Phone \"1\"".into()),
            ..Origin::default()
        }),
        headers: Some(Headers {
            sender: Some(number(1)),
            subject: Some("Hi".into()),
            priority: Some(Priority::High.into()),
            date: NOW,
            application_id: Some("a".into()),
            reply_application_id: Some("r".into()),
            auxiliary_application_info: Some("x".into()),
            previously_sent: [Some(number(3)), None]
                .map(|sender| PreviousSending {
                    sender,
                    at: NOW - 60,
                })
                .into(),
            ..Headers::default()
        }),
        charging: Some(Charging {
            paid_reply: Some(paid.into()),
            ..Charging::default()
        }),
        shown_to: vec![number(9), Address::short_code("12345")],
        shown_cc: vec![number(2)],
        addressees: vec![
            addressee(number(9)),
            addressee(Address::short_code("12345")),
        ],
        ..Message::default()
    }
}

fn write(
    schema: Mm7Schema,
    message: &Message,
    bodies: &[Bytes],
    coder: Option<Coder<'_>>,
) -> mime::Entity {
    let deliver = Deliver {
        dialect: dialect_for(schema, None),
        transaction_id: "d-1",
        server_id: "",
        vasp_id: "acme",
        message,
        recipient: &Address::short_code("12345"),
        bodies,
        sender_spi: Some("from"),
        recipient_spi: Some("to"),
        coder,
    };
    write_deliver(&deliver, PrefixStyle::Default)
}

fn xml(schema: Mm7Schema, message: &Message, coder: Option<Coder<'_>>) -> String {
    String::from_utf8(write(schema, message, &[], coder).body.concat()).unwrap()
}

/// The attachment's parts as a reader finds them, and the whole body.
fn round_trip(parts: Vec<Part>, bodies: &[Bytes]) -> (Vec<mime::Leaf>, mime::Entity) {
    let content = Some(Content {
        parts,
        ..Content::default()
    });
    let entity = write(
        Mm7Schema::Rel6V4,
        &Message {
            content,
            ..message()
        },
        bodies,
        None,
    );
    let mut parser = mime::Parser::new(Some(entity.content_type.as_bytes()), MIME_LIMITS);
    for slice in &entity.body {
        parser.push(slice.clone()).unwrap();
    }
    let mut leaves = parser.finish().unwrap().leaves;
    assert_holds(
        &leaves.remove(0).body.to_bytes(),
        "<Content href=\"cid:content@mmsc\"/>",
    );
    (leaves, entity)
}

#[test]
fn every_element_is_written() {
    let expected = format!(
        "<VASPID>acme</VASPID><LinkedID>{ID}</LinkedID><Sender><Number>+447700900001</Number></Sender>\
         <Recipients><To><ShortCode>12345</ShortCode><Number displayOnly=\"true\">+447700900009</Number></To>\
         <Cc><Number displayOnly=\"true\">+447700900002</Number></Cc></Recipients>\
         <Previouslysentby><UserAgent sequence=\"1\"><Number>+447700900003</Number></UserAgent>\
         <UserAgent sequence=\"2\"><RFC2822Address>anonymous@anonymous.invalid</RFC2822Address></UserAgent></Previouslysentby>\
         <Previouslysentdateandtime><DateTime sequence=\"1\">2027-01-15T07:59:00Z</DateTime>\
         <DateTime sequence=\"2\">2027-01-15T07:59:00Z</DateTime></Previouslysentdateandtime>\
         <SenderSPI>from</SenderSPI><RecipientSPI>to</RecipientSPI><TimeStamp>2027-01-15T08:00:00Z</TimeStamp>\
         <ReplyChargingID>{ORIGINAL}</ReplyChargingID><Priority>High</Priority><Subject>Hi</Subject>\
         <ApplicID>a</ApplicID><ReplyApplicID>r</ReplyApplicID><AuxApplicInfo>x</AuxApplicInfo>\
         <UACapabilities UAProf=\"Phone &quot;1&quot;\"/></DeliverReq>"
    );
    assert_holds(
        xml(Mm7Schema::Rel6V4, &message(), None).as_bytes(),
        &expected,
    );
}

#[test]
fn a_hidden_sender_and_another_vasps_offer_leave_no_trace() {
    let mut message = message();
    message.headers.as_mut().unwrap().sender = None;
    message
        .charging
        .as_mut()
        .unwrap()
        .paid_reply
        .as_mut()
        .unwrap()
        .vasp_id = "other".into();
    let xml = xml(Mm7Schema::Rel6V4, &message, None);
    assert_holds(xml.as_bytes(), "<Sender><RFC2822Address>anonymous@");
    for trace in ["900001", "SenderSPI", "UACapabilities", "ReplyChargingID"] {
        assert!(!xml.contains(trace), "{trace} is in {xml}");
    }
}

#[test]
fn every_number_is_coded_but_the_vasps_own() {
    let coder = |address: &Address| {
        address
            .as_number()
            .map(|number| format!("c{}", number % 10))
    };
    for (schema, sender) in [
        (
            Mm7Schema::Rel6V0,
            "<Sender><Number addressCoding=\"obfuscated\">c1<",
        ),
        (Mm7Schema::Rel5V4, "<Sender><Number>c1<"),
    ] {
        let xml = xml(schema, &message(), Some(&coder));
        assert_holds(xml.as_bytes(), sender);
        assert_holds(xml.as_bytes(), ">+447700900009<");
        assert_eq!(xml.matches("447700").count(), 1, "{xml}");
    }
}

#[test]
fn parts_come_back_whole_whatever_they_hold_and_are_not_copied() {
    let parameter = |name: &str, value: &str| Parameter {
        name: name.into(),
        value: value.into(),
    };
    let picture = Part {
        parameters: vec![parameter("name", "a \"b\" \\.jpg"), parameter("x", "é")],
        location: Some("été.jpg".into()),
        file_name: Some("été.jpg".into()),
        ..part("image/jpeg", Some("picture"))
    };
    let parts = vec![
        picture,
        part("application/smil", Some("show")),
        part("text/plain", None),
    ];
    let bodies = [
        &b"\r\n--mm7-content-00000000--\r\n--mm7-content-00000001\r\n--mm7-request-00000000\r\n\xff\r\n"[..],
        b"<smil/>",
        b"",
    ]
    .map(Bytes::from_static);
    let (leaves, entity) = round_trip(parts.clone(), &bodies);
    assert_eq!(leaves.len(), parts.len());
    for ((leaf, part), body) in leaves.into_iter().zip(parts).zip(&bodies) {
        assert_eq!(
            leaf.part,
            Part {
                size_bytes: body.len() as u64,
                ..part
            }
        );
        assert_eq!(leaf.body.to_bytes(), body);
    }
    assert!(
        entity
            .body
            .iter()
            .any(|slice| slice.as_ptr() == bodies[0].as_ptr())
    );
    assert_holds(
        &entity.body.concat(),
        "; type=\"application/smil\"; start=\"<show>\"",
    );
}

#[test]
fn a_presentation_with_no_id_goes_first_and_no_name_can_add_a_header() {
    let injection = "a\r\nContent-Transfer-Encoding: base64\r\n\r\n";
    let hostile = Part {
        parameters: vec![
            Parameter {
                name: injection.into(),
                value: String::new(),
            },
            Parameter {
                name: "name".into(),
                value: injection.into(),
            },
        ],
        location: Some(injection.into()),
        file_name: Some(injection.into()),
        ..part(&format!("text/{injection}"), Some(injection))
    };
    let parts = vec![
        hostile,
        part("multipart/mixed", None),
        part("application/smil", None),
    ];
    let (leaves, _) = round_trip(parts, &["AAAA", "BBBB", "<smil/>"].map(Bytes::from));
    let bodies: Vec<_> = leaves.iter().map(|leaf| leaf.body.to_bytes()).collect();
    assert_eq!(bodies, ["<smil/>", "AAAA", "BBBB"]);
}

#[test]
fn the_service_code_of_the_response_is_read() {
    let response = "<DeliverRsp><Status><StatusCode>1000</StatusCode></Status><ServiceCode> gold </ServiceCode></DeliverRsp>";
    let answer = read_answer(None, envelope(response).into());
    assert!(matches!(answer, Answer::Status { service_code: Some(code), .. } if code == "gold"));
}
