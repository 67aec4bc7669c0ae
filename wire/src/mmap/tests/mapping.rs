//! Elements, and the SMPP values that they become.

use data_encoding::HEXUPPER;
use mmsc_proto::{Numbering, ShortMessage, SignalKind, SmsBody, SmsOption, TransferMode};

use super::*;

pub fn listed(options: &[SmsOption]) -> String {
    let one = |option: &SmsOption| format!("{:04X}={}", option.tag, HEXUPPER.encode(&option.value));
    options.iter().map(one).collect::<Vec<_>>().join(" ")
}

fn sms(header: &str, body: &str) -> ShortMessage {
    *submit(&format!("{TO}{header}"), body).message.sms.unwrap()
}

#[test]
fn every_extension_has_its_field_or_option() {
    let submit = as_submit(read(EVERY_EXTENSION).payload);
    let mut sms = *submit.message.sms.unwrap();
    submit.destinations[0].address_sms(&mut sms);
    assert_eq!(
        listed(&sms.options),
        "0204=0102 0019=01 0017=00000258 0304=0C 1383=C80D 1380=05 \
         0381=00020121A1F4 0302=00 0303=01 \
         0381=010101343437373030393030303032 0302=07 0303=08005A006F00EB \
         1201=02 1204=01 0030=81 1203=0201 130C= 020D=04 \
         000E=01 000D=02 000F=04 0010=09 0202=A0C0DE \
         0006=03 0005=03 0007=03 0008=012C 0203=881A2B30"
    );
    let numbering = |type_of_number, plan| {
        Some(Numbering {
            type_of_number,
            plan,
        })
    };
    let signals = [
        SignalKind::DeviceAcknowledgement,
        SignalKind::UserAcknowledgement,
    ];
    let expected = ShortMessage {
        body: Some(SmsBody::Data(b"H\xe9"[..].into())),
        coding: Some(3),
        header: b"\x05\x04\x0b\x84\x23\xf0"[..].into(),
        service_type: "WAP".into(),
        protocol_id: 0x42,
        reply_path: true,
        latest_only: true,
        transfer_mode: TransferMode::Datagram.into(),
        wanted_signals: signals.map(Into::into).into(),
        source_numbering: numbering(5, 0),
        destination_numbering: numbering(3, 9),
        options: sms.options.clone(),
        ..ShortMessage::default()
    };
    assert_eq!(sms, expected);

    let headers = submit.message.headers.unwrap();
    assert_eq!(submit.message.earliest_delivery, Some(NOW + 86_400));
    assert_eq!(headers.expires_at, NOW + 86_400 + 7200);
    assert!(headers.delivery_report && headers.read_report);
    let application = submit.message.origin.unwrap().application.unwrap();
    assert!(application.reports_failures_only && application.service == "alerts");
    let billing = submit.message.charging.unwrap().billing.unwrap();
    let values = [
        billing.cost_amount,
        billing.cost_units,
        billing.service_name,
        billing.service_type,
        billing.account,
    ];
    assert_eq!(
        values.map(Option::unwrap),
        ["1.50", "GBP", "voicemail", "monthly", "account-3"]
    );
    let unused = [Feature::MessageDelivery, Feature::MessageAdministration];
    let used: Vec<_> = Feature::ALL
        .into_iter()
        .filter(|one| !unused.contains(one))
        .collect();
    assert_eq!(submit.features, used);
}

#[test]
fn text_is_kept_as_written_and_markup_gives_its_words() {
    for (body, text) in [
        (
            "<Text> a &amp;\r\n<![CDATA[<b>]]>&#13;&#x1F600; </Text>",
            " a &\n<b>\r😀 ",
        ),
        ("<Text xml:lang='cy'/>", ""),
        (
            "<XMLContent>\n <p>Gate <b>4</b>2</p>\n <p>now</p>\n</XMLContent>",
            "Gate 42 now",
        ),
    ] {
        let sms = sms("", body);
        assert_eq!(
            (sms.body, sms.options),
            (Some(SmsBody::Text(text.into())), vec![])
        );
    }
}

#[test]
fn an_encoded_header_may_have_its_length_or_not() {
    for encoded in ["0605040B8423F0", "05040B8423F0", "05 04 0b 84 23 f0"] {
        let body =
            format!("<Text/><UserDataHeader><EncodedUDH>{encoded}</EncodedUDH></UserDataHeader>");
        assert_eq!(
            &sms("", &body).header[..],
            b"\x05\x04\x0b\x84\x23\xf0",
            "{encoded}"
        );
    }
}

#[test]
fn the_type_of_number_decides_how_it_is_dialled() {
    for (number, dialled, is_plain) in [
        (
            "<Number TON='National' NPI='ISDN'>7700900001</Number>",
            "+447700900001",
            true,
        ),
        (
            "<Number TON='National'>07700900001</Number>",
            "07700900001",
            true,
        ),
        (
            "<Number TON='International'>447700900001</Number>",
            "+447700900001",
            true,
        ),
        ("<Number TON='Abbreviated'>123</Number>", "123", false),
        (" +447700900001 ", "+447700900001", true),
    ] {
        let submit = submit(&format!("<Destination>{number}</Destination>"), "<Text/>");
        let party = &submit.destinations[0];
        assert_eq!(
            (&*party.dialled(Some("44")), party.is_plain()),
            (dialled, is_plain)
        );
    }
}

#[test]
fn submitted_delivery_information_is_an_acknowledgement() {
    let information = format!(
        "<SubmitRequest><DeliveryInfo type='UserAck'>{TO}<MessageInfo>\
         <MessageRef userMessageReference='5'>m1</MessageRef><MessageState value='Rejected'/>\
         <NetworkErrorCode networkType='IS-95' value='258'/></MessageInfo>\
         <UserResponseCode value='3'/></DeliveryInfo></SubmitRequest>"
    );
    let submit = as_submit(read(operation(&information)).payload);
    let sms = submit.message.sms.unwrap();
    assert_eq!(
        listed(&sms.options),
        "0204=0005 001E=6D3100 0427=08 0423=020102"
    );
    let signal = sms.acknowledgement.unwrap();
    assert_eq!(
        (signal.kind(), signal.user_response_code),
        (SignalKind::UserAcknowledgement, Some(3))
    );
    assert_eq!(submit.acknowledges.as_deref(), Some("m1"));
}

#[test]
fn every_other_spelling_means_the_same() {
    let expected = as_submit(read(EVERY_EXTENSION).payload);
    let mut document = EVERY_EXTENSION.to_owned();
    for (schema, other) in [
        ("Operation ", "operation "),
        ("Operation>", "operation>"),
        ("sessionId", "sessionID"),
        (" identity=", " id="),
        ("BilledService", "BoundService"),
        ("MobileMessage", "Mobi1eMessage"),
        ("scheduleDeliveryTime", "scheduledDeliveryTime"),
        ("telematicsId=\"300\"", "teleioticsId=\"300\""),
        ("ITSReplyType", "ITSReply"),
        ("<MessageType value=\"2\"/>", "<protocollId value=\"42\"/>"),
        ("<DisplayTime value=\"2\"", "<displayTime value=\"invoke\""),
        ("BinaryData", "BinaryContent"),
        ("<Display><Text>Zoë</Text>", "<Display>Zoë"),
        ("PowerDown", "power down"),
    ] {
        assert!(document.contains(schema), "{schema}");
        document = document.replace(schema, other);
    }
    let operation = read(document);
    assert_eq!(operation.context.session_id.as_deref(), Some("s-1"));
    let submit = as_submit(operation.payload);
    assert_eq!(
        (submit.message, submit.destinations),
        (expected.message, expected.destinations)
    );
}

#[test]
fn what_cannot_be_carried_is_named() {
    use ErrorCode::{InvalidValue, Malformed, MessageTooLong, NotCarried};
    let long_header = format!("value=\"{}\"", "00".repeat(137));
    for (from, to, code, cause) in [
        (
            "<DisplayTime",
            "<Colour",
            NotCarried,
            "DeviceControl cannot hold Colour (line 38)",
        ),
        (
            "readReceipt",
            "readReciept",
            NotCarried,
            "DeliveryOptions has no attribute readReciept",
        ),
        (
            "<NetworkHandling",
            "<Subject>s</Subject><NetworkHandling",
            NotCarried,
            "Subject",
        ),
        (
            "<ReceiveAlert tone=\"513\"/>",
            "<ReceiveAlert>tone=513</ReceiveAlert>",
            NotCarried,
            "ReceiveAlert",
        ),
        (
            "<MSValidity value=\"PowerDown\"",
            "<DisplayTime value=\"0\"",
            Malformed,
            "DisplayTime is one too many",
        ),
        (
            "<BinaryData>",
            "<Text/><BinaryData>",
            Malformed,
            "one too many",
        ),
        (
            "<BinaryData>48e9</BinaryData>",
            "",
            Malformed,
            "Body has no Text",
        ),
        ("48e9", "48e", InvalidValue, "BinaryData must be pairs"),
        (
            "value=\"12\"",
            "value=\"100\"",
            InvalidValue,
            "NumberOfVoiceMails is \"100\"",
        ),
        (
            "telematicsId=\"9\"",
            "telematicsId=\"256\"",
            InvalidValue,
            "from 0 to 255",
        ),
        (
            "\"Datagram\"",
            "\"Soon\"",
            InvalidValue,
            "one of Immediate, Datagram",
        ),
        (
            "\"WAP_WCMP\"",
            "\"Custom\" customServiceName=\"weather\"",
            InvalidValue,
            "at most 5",
        ),
        (
            "\"WAP_WCMP\"",
            "\"Custom\"",
            Malformed,
            "no customServiceName",
        ),
        ("121*4", "12x", InvalidValue, "Number of Callback"),
        ("PT2H", "soon", InvalidValue, "validityPeriod"),
        (
            "value=\"0B8423F0\"",
            &long_header,
            MessageTooLong,
            "UserDataHeader",
        ),
    ] {
        assert!(EVERY_EXTENSION.contains(from), "{from}");
        let operation = read(EVERY_EXTENSION.replace(from, to));
        assert_eq!(operation.context.reference, Some(7));
        assert_refused(operation, code, cause);
    }
}
