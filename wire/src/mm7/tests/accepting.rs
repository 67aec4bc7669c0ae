use mmsc_proto::{
    ChargedParty, Charging, Content, ContentClass, Message, MessageClass, Origin, Priority,
    ReplyCharging,
};

use super::*;

const EVERY_ELEMENT: [&str; 21] = [
    "<MM7Version>6.5.0</MM7Version>",
    "<SenderIdentification><VASPID>acme</VASPID><VASID>news</VASID></SenderIdentification>",
    RECIPIENTS,
    "<ServiceCode>gold</ServiceCode>",
    "<LinkedID>link</LinkedID>",
    "<MessageClass>Advertisement</MessageClass>",
    "<TimeStamp>2027-01-15T08:00:01Z</TimeStamp>",
    "<ReplyCharging replyChargingSize='300' replyDeadline='PT2S'/>",
    "<EarliestDeliveryTime>PT3S</EarliestDeliveryTime>",
    "<ExpiryDate>PT4S</ExpiryDate>",
    "<DeliveryReport>true</DeliveryReport>",
    "<ReadReply>true</ReadReply>",
    "<Priority>High</Priority>",
    "<Subject>Hello</Subject>",
    "<ChargedParty>ThirdParty</ChargedParty><ChargedPartyID>payer</ChargedPartyID>",
    "<DistributionIndicator>false</DistributionIndicator>",
    "<DeliveryCondition><DC>1</DC><DC>2</DC></DeliveryCondition>",
    "<ApplicID>a</ApplicID><ReplyApplicID>r</ReplyApplicID><AuxApplicInfo>x</AuxApplicInfo>",
    "<ContentClass>image-rich</ContentClass>",
    "<DRMContent>true</DRMContent>",
    "<Content allowAdaptations='false'/>",
];

fn every_field() -> Message {
    let text = |text: &str| Some(text.to_owned());
    Message {
        origin: Some(Origin {
            vasp_id: "acme".to_owned(),
            vas_id: text("news"),
            transaction_id: "t-1".to_owned(),
            dialect: Some(context(Mm7Schema::Rel6V2, (6, 5)).dialect),
            linked_id: text("link"),
            ..Origin::default()
        }),
        headers: Some(Headers {
            sender: None,
            subject: text("Hello"),
            class: MessageClass::Advertisement.into(),
            priority: Some(Priority::High.into()),
            date: NOW + 1,
            expires_at: NOW + 4,
            delivery_report: true,
            read_report: true,
            distribution_allowed: Some(false),
            content_class: Some(ContentClass::ImageRich.into()),
            drm_content: Some(true),
            application_id: text("a"),
            reply_application_id: text("r"),
            auxiliary_application_info: text("x"),
            reply_charging: Some(ReplyCharging {
                deadline: Some(NOW + 2),
                size_bytes: Some(300),
                text_only: false,
            }),
            previously_sent: Vec::new(),
        }),
        charging: Some(Charging {
            service_code: text("gold"),
            charged_party: Some(ChargedParty::ThirdParty.into()),
            charged_party_id: text("payer"),
            ..Charging::default()
        }),
        content: Some(Content {
            adaptation_allowed: Some(false),
            ..Content::default()
        }),
        earliest_delivery: Some(NOW + 3),
        ..Message::default()
    }
}

#[test]
fn every_element_is_carried_in_any_order_case_and_prefix() {
    let plain = EVERY_ELEMENT.concat();
    let reversed: String = EVERY_ELEMENT.into_iter().rev().collect();
    let lower_case: String = plain
        .split_inclusive('>')
        .map(|piece| {
            let (text, tag) = piece.split_once('<').unwrap();
            format!("{text}<{}", tag.to_lowercase())
        })
        .collect();
    let prefixed = plain
        .replace('<', "<m:")
        .replace("<m:/", "</m:")
        .replace(" allow", " m:allow");
    let spaced = plain.replace('>', ">\r\n\t ").replace("</", " </");
    let unknown = EVERY_ELEMENT.join("<!-- c --><?pi?><New><Subject>no</Subject></New>");
    for elements in [plain, reversed, lower_case, prefixed, spaced, unknown] {
        let submit = read(submit_holding(&elements)).unwrap();
        assert_eq!(submit.message, every_field(), "{elements}");
        assert_eq!(submit.delivery_conditions, ["1", "2"]);
    }
}

#[test]
fn the_forms_of_older_schemas_are_read() {
    let elements = "<DistributionProtection>false</DistributionProtection><DeliveryCondition>HPLMN only</DeliveryCondition>";
    let submit = read(submit_with(elements)).unwrap();
    assert_eq!(
        submit.message.headers.unwrap().distribution_allowed,
        Some(false)
    );
    assert_eq!(submit.delivery_conditions, ["HPLMN only"]);
}

#[test]
fn an_unknown_element_among_the_conditions_is_not_dropped() {
    let elements = "<DeliveryCondition><DC>1</DC><Roaming>no</Roaming></DeliveryCondition>";
    let submit = read(submit_with(elements)).unwrap();
    assert_eq!(submit.delivery_conditions, ["1", "<Roaming>"]);
}

#[test]
fn empty_elements_are_absent_but_for_reply_charging() {
    let empty = "<MM7Version/><LinkedID/><Priority> </Priority><ExpiryDate/><Subject></Subject><DeliveryReport/>\
        <SenderIdentification><VASID/><SenderAddress><Number/></SenderAddress></SenderIdentification>\
        <ServiceCode/><DeliveryCondition><DC/></DeliveryCondition><Content href=''/>";
    let submit = read(submit_with(empty)).unwrap();
    assert_eq!(submit.message, read(submit_with("")).unwrap().message);
    assert_eq!((submit.sender, submit.message.charging), (None, None));
    assert_eq!(submit.message.headers, Some(Headers::default()));

    for (text, offered) in [("", true), ("True", true), ("false", false), ("0", false)] {
        let headers = headers(&format!("<ReplyCharging>{text}</ReplyCharging>"));
        assert_eq!(headers.reply_charging.is_some(), offered);
    }
}

#[test]
fn booleans_are_read_in_any_spelling() {
    for (text, value) in [
        ("True", true),
        ("1", true),
        (" YES ", true),
        ("FALSE", false),
        ("0", false),
    ] {
        assert_eq!(
            headers(&format!("<DRMContent>{text}</DRMContent>")).drm_content,
            Some(value)
        );
    }
}

#[test]
fn text_is_joined_and_unescaped() {
    for (written, subject) in [
        (" a &amp; &lt;b&gt; &#233;&#x1F600; ", "a & <b> é😀"),
        ("<![CDATA[<a> &amp;]]> b<!-- c -->d", "<a> &amp; bd"),
        ("a <b>bold</b> word", "a bold word"),
        ("a\r\nb\0c&#1;", "a\nb\u{fffd}c\u{fffd}"),
    ] {
        assert_eq!(
            headers(&format!("<Subject>{written}</Subject>"))
                .subject
                .unwrap(),
            subject
        );
    }
}

#[test]
fn charsets_are_found_from_the_bytes_and_labels() {
    let document = submit_with("<Subject>Привет</Subject>");
    let declared = |name: &str| format!("<?xml version='1.0' encoding = '{name}'?>{document}");
    let koi8 = |text: &str| encoding_rs::KOI8_R.encode(text).0.into_owned();
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| -> Vec<u8> {
        text.encode_utf16().flat_map(order).collect()
    };
    let marked = format!("\u{feff}{}", declared("UTF-16"));
    for (charset, bytes) in [
        ("koi8-r", marked.clone().into_bytes()),
        ("utf-8", utf16(&marked, u16::to_le_bytes)),
        ("utf-16", utf16(&marked, u16::to_be_bytes)),
        ("", utf16(&document, u16::to_le_bytes)),
        ("", utf16(&document, u16::to_be_bytes)),
        ("KOI8-R", koi8(&document)),
        ("", koi8(&declared("koi8-r"))),
        ("utf-8", koi8(&declared("koi8-r"))),
        ("iso-8859-1", declared("UTF-8").into_bytes()),
        (
            "us-ascii",
            format!("\n {}", declared("utf-16")).into_bytes(),
        ),
        ("unheard-of", document.clone().into_bytes()),
    ] {
        let submit = read_within(LIMITS, &format!("text/xml; charset={charset}"), &bytes).unwrap();
        assert_eq!(
            submit.message.headers.unwrap().subject.unwrap(),
            "Привет",
            "{charset}"
        );
        assert_eq!(submit.envelope.to_bytes(), bytes);
    }
    let latin = submit_with("<Subject>café €</Subject>");
    let submit = read(encoding_rs::WINDOWS_1252.encode(&latin).0).unwrap();
    assert_eq!(submit.message.headers.unwrap().subject.unwrap(), "café €");
}

#[test]
fn dates_are_absolute_durations_or_seconds() {
    const DAY: u64 = 86_400;
    for (text, expected) in [
        ("2027-01-15T08:00:00Z", NOW),
        ("2027-01-15T08:00:00", NOW),
        ("2027-01-15 08:00:00.749", NOW),
        ("2027-01-15T03:00:00-05:00", NOW),
        ("2027-01-15T09:30:00+0130", NOW),
        ("2027-01-14T24:00:00-08:00", NOW),
        ("2027-01-15", NOW - 8 * 3600),
        ("Fri, 15 Jan 2027 08:00:00 GMT", NOW),
        ("1969-01-01T00:00:00Z", 1),
        ("P90D", NOW + 90 * DAY),
        ("P1M", NOW + 31 * DAY),
        ("P0Y0M1DT1H1M1.000S", NOW + DAY + 3661),
        ("PT604800S", NOW + 7 * DAY),
        ("-PT1M", NOW - 60),
        ("0", NOW),
        ("+3600", NOW + 3600),
        ("1800000500", NOW + 500),
    ] {
        assert_eq!(
            headers(&format!("<ExpiryDate>{text}</ExpiryDate>")).expires_at,
            expected,
            "{text}"
        );
    }
}

#[test]
fn addresses_are_kept_as_written() {
    let submit = read(submit_holding(
        "<Recipients><To><number> 07700 900-001/TYPE=PLMN </number><Extra>1</Extra><Number/></To>\
         <Cc><RFC2822Address displayOnly='True'>a@example.net</RFC2822Address></Cc>\
         <To displayOnly='1'><ShortCode>123</ShortCode></To><Bcc> 00447700900002 </Bcc>\
         <Number addressCoding='obfuscated' displayOnly='false'>zz</Number></Recipients>",
    ));
    let recipients = submit.unwrap().recipients;
    let read: Vec<_> = recipients
        .iter()
        .map(
            |Recipient {
                 address,
                 field,
                 display_only,
             }| {
                (
                    &*address.text,
                    address.kind,
                    address.coded,
                    *field,
                    *display_only,
                )
            },
        )
        .collect();
    let expected = [
        (
            "07700 900-001/TYPE=PLMN",
            AddressElement::Number,
            false,
            Field::To,
            false,
        ),
        (
            "a@example.net",
            AddressElement::Email,
            false,
            Field::Cc,
            true,
        ),
        ("123", AddressElement::ShortCode, false, Field::To, true),
        (
            "00447700900002",
            AddressElement::Bare,
            false,
            Field::Bcc,
            false,
        ),
        ("zz", AddressElement::Number, true, Field::To, false),
    ];
    assert_eq!(read, expected);
}

#[test]
fn the_sender_is_an_address_or_bare_text() {
    for (elements, kind) in [
        (
            "<SenderAddress> 12345 </SenderAddress>",
            AddressElement::Bare,
        ),
        ("<Sender>12345</Sender>", AddressElement::Bare),
        (
            "<SenderAddress> <Number>12345</Number> </SenderAddress>",
            AddressElement::Number,
        ),
    ] {
        let submit = read(submit_with(&format!(
            "<SenderIdentification>{elements}</SenderIdentification>"
        )));
        assert_eq!(
            submit.unwrap().sender,
            Some(RawAddress {
                text: "12345".to_owned(),
                kind,
                coded: false
            })
        );
    }
}

#[test]
fn the_dialect_follows_the_namespace_and_then_the_version() {
    use Mm7Schema::*;
    for (namespace, version, schema, expected) in [
        (
            "http://example.com/x/REL-5-MM7-1-3",
            "5.5.0",
            Rel5V3,
            (5, 5),
        ),
        ("rel-6-mm7-1-0.xsd", "5.8.0", Rel6V0, (5, 6)),
        ("/REL-5-MM7-1-0/", "6.8.0", Rel5V0, (5, 3)),
        ("/REL-6-MM7-1-4", "6.7.0", Rel6V4, (6, 8)),
        ("/REL-6-MM7-1-4", "5.10.0", Rel6V4, (5, 10)),
        ("/REL-6-MM7-1-3", "6", Rel6V3, (6, 3)),
        ("/REL-6-MM7-1-1", "", Rel6V1, (6, 4)),
        ("/REL-6-MM7-6-7", "6.7.0", Rel6V4, (6, 8)),
        ("/REL-5-MM7-1", "", Rel5V4, (5, 8)),
        ("/REL-5-MM7-1", "5.3.0", Rel5V2, (5, 3)),
        ("urn:other", "5.6.0", Rel5V3, (5, 6)),
        ("", "6.5.0", Rel6V2, (6, 5)),
        ("", "", Rel6V4, (6, 8)),
    ] {
        let body = format!(
            "<SubmitReq xmlns='{namespace}'><MM7Version>{version}</MM7Version>{RECIPIENTS}</SubmitReq>"
        );
        assert_eq!(
            read(envelope(&body)).unwrap().context,
            context(schema, expected),
            "{body}"
        );
    }
}

#[test]
fn the_namespace_and_the_header_may_stand_elsewhere() {
    let expected = context(Mm7Schema::Rel5V3, (5, 6));
    let on_envelope = format!(
        "<Envelope xmlns:a='REL-6-MM7-1-4' xmlns:b='REL-5-MM7-1-3'><Body><Note/><b:SubmitReq>{RECIPIENTS}</b:SubmitReq></Body>\
         <Header><TransactionId> t-1 </TransactionId></Header></Envelope>"
    );
    assert_eq!(read(on_envelope).unwrap().context, expected);
    let on_header = envelope(&format!("<SubmitReq>{RECIPIENTS}</SubmitReq>"))
        .replace("<TransactionID>", "<TransactionID xmlns='REL-5-MM7-1-3'>");
    assert_eq!(read(on_header).unwrap().context, expected);
}

#[test]
fn a_hundred_thousand_recipients_keep_their_order() {
    let address = |index| format!("{index}@example.net");
    let list: String = (0..100_000)
        .map(|index| format!("<To>{}</To>\n", address(index)))
        .collect();
    let limits = Limits {
        max_recipients: 100_000,
        ..LIMITS
    };
    let input = submit_holding(&format!("<Recipients>{list}</Recipients>"));
    let recipients = read_within(limits, "", input.as_bytes())
        .unwrap()
        .recipients;
    assert!(
        recipients
            .into_iter()
            .map(|recipient| recipient.address.text)
            .eq((0..100_000).map(address))
    );
}
