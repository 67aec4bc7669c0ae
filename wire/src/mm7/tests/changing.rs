use mmsc_proto::{Charging, ContentClass, Message, MessageId};

use super::*;

fn request(name: &str, elements: &str) -> String {
    submit_holding(elements).replace("SubmitReq", name)
}

fn body(input: &[u8]) -> mime::Parser {
    let mut parser = mime::Parser::new(None, MIME_LIMITS);
    parser.push(Bytes::copy_from_slice(input)).unwrap();
    parser
}

fn read_any(input: &str) -> Result<Request, Refusal> {
    read_request(body(input.as_bytes()).finish()?, LIMITS, NOW)
}

#[track_caller]
fn replace(input: &str) -> Replace {
    match read_any(input) {
        Ok(Request::Replace(replace)) => replace,
        other => panic!("{other:?}"),
    }
}

#[test]
fn each_request_names_its_message_by_any_of_the_three_elements() {
    for name in [
        "CancelReq",
        "extendedCancelReq",
        "ReplaceReq",
        "ExtendedREPLACEReq",
    ] {
        for elements in [
            "<SenderIdentification><VASPID>v</VASPID></SenderIdentification><MessageID> m </MessageID>",
            "<m:cancelid>m</m:cancelid><New>x</New><VASPID>v</VASPID>",
            "<VASPID>v</VASPID><TimeStamp>60</TimeStamp><ReplaceID><![CDATA[m]]></ReplaceID>",
        ] {
            let target = match read_any(&request(name, elements)).unwrap() {
                Request::Cancel(cancel) if name.contains("Cancel") => cancel.target,
                Request::Replace(replace) if !name.contains("Cancel") => replace.target,
                other => panic!("{name}: {other:?}"),
            };
            let expected = Target {
                message_id: "m".into(),
                vasp_id: "v".into(),
                vas_id: None,
                sender: None,
                is_extended: name.contains("xtended"),
            };
            assert_eq!(target, expected);
        }
    }
}

#[test]
fn a_missing_id_a_bad_value_and_missing_content_are_named() {
    let id = "<MessageID>m</MessageID>";
    for (name, elements, status, cause) in [
        (
            "CancelReq",
            "<MessageID/>".to_owned(),
            StatusCode::ValidationError,
            "no MessageID",
        ),
        (
            "extendedCancelReq",
            String::new(),
            StatusCode::ValidationError,
            "no CancelID",
        ),
        (
            "extendedReplaceReq",
            String::new(),
            StatusCode::ValidationError,
            "no ReplaceID",
        ),
        (
            "ReplaceReq",
            format!("{id}<ReadReply>maybe</ReadReply>"),
            StatusCode::MessageFormatCorrupt,
            "ReadReply",
        ),
        (
            "ReplaceReq",
            format!("{id}<Content href='cid:a'/>"),
            StatusCode::ContentRefused,
            "cid:a",
        ),
    ] {
        let refusal = read_any(&request(name, &elements)).unwrap_err();
        assert_eq!(refusal.kind, RefusalKind::Status(status));
        assert!(refusal.details.contains(cause), "{refusal}");
    }
}

#[test]
fn an_element_of_a_submit_that_a_change_would_not_act_on_is_refused() {
    let of_neither = "Recipients Recipient To Cc Bcc LinkedID MessageClass ReplyCharging Priority \
        ChargedParty ChargedPartyID DeliveryCondition";
    let of_a_replace = "EarliestDeliveryTime ExpiryDate DeliveryReport ReadReply Subject \
        DistributionIndicator DistributionProtection ContentClass DRMContent Content";
    for (name, is_replace) in [
        ("CancelReq", false),
        ("extendedCancelReq", false),
        ("ReplaceReq", true),
        ("extendedReplaceReq", true),
    ] {
        for (elements, is_taken) in [(of_neither, false), (of_a_replace, is_replace)] {
            for element in elements.split(' ') {
                let input = request(name, &format!("<MessageID>m</MessageID><{element}/>"));
                let Err(refusal) = read_any(&input) else {
                    assert!(is_taken, "{element} in {name}");
                    continue;
                };
                assert!(!is_taken, "{name}: {refusal}");
                assert_eq!(
                    refusal.kind,
                    RefusalKind::Status(StatusCode::ValidationError)
                );
                let cause = format!("{element} is not allowed here");
                assert!(refusal.details.starts_with(&cause), "{name}: {refusal}");
            }
        }
    }
}

#[test]
fn a_replace_changes_exactly_what_it_gives() {
    let text = |text: &str| Some(text.to_owned());
    let original = Message {
        headers: Some(Headers {
            subject: text("old"),
            date: 5,
            delivery_report: true,
            read_report: true,
            distribution_allowed: Some(true),
            drm_content: Some(true),
            application_id: text("old"),
            reply_application_id: text("old"),
            auxiliary_application_info: text("old"),
            ..Headers::default()
        }),
        charging: Some(Charging {
            service_code: text("old"),
            charged_party_id: text("payer"),
            ..Charging::default()
        }),
        ..Message::default()
    };
    type Change = fn(&mut Headers, &mut Charging);
    let cases: [(&str, Change); 12] = [
        ("<ReadReply/><Subject/><ServiceCode/>", |_, _| {}),
        ("<ServiceCode>new</ServiceCode>", |_, charging| {
            charging.service_code = Some("new".into())
        }),
        ("<TimeStamp>PT1S</TimeStamp>", |headers, _| {
            headers.date = NOW + 1
        }),
        ("<ReadReply>False</ReadReply>", |headers, _| {
            headers.read_report = false
        }),
        ("<DeliveryReport>0</DeliveryReport>", |headers, _| {
            headers.delivery_report = false
        }),
        ("<Subject>new</Subject>", |headers, _| {
            headers.subject = Some("new".into())
        }),
        (
            "<DistributionProtection>no</DistributionProtection>",
            |headers, _| headers.distribution_allowed = Some(false),
        ),
        ("<ContentClass>text</ContentClass>", |headers, _| {
            headers.set_content_class(ContentClass::Text)
        }),
        ("<DRMContent>false</DRMContent>", |headers, _| {
            headers.drm_content = Some(false)
        }),
        ("<ApplicID>new</ApplicID>", |headers, _| {
            headers.application_id = Some("new".into())
        }),
        ("<ReplyApplicID>new</ReplyApplicID>", |headers, _| {
            headers.reply_application_id = Some("new".into())
        }),
        ("<AuxApplicInfo>new</AuxApplicInfo>", |headers, _| {
            headers.auxiliary_application_info = Some("new".into())
        }),
    ];
    for (element, change) in cases {
        let (mut replaced, mut expected) = (original.clone(), original.clone());
        change(
            expected.headers.as_mut().unwrap(),
            expected.charging.as_mut().unwrap(),
        );
        let replace = replace(&request(
            "ReplaceReq",
            &format!("<MessageID>m</MessageID>{element}"),
        ));
        replace.elements.apply(&mut replaced);
        assert_eq!(replaced, expected, "{element}");
        assert_eq!(
            (
                replace.elements.earliest_delivery,
                replace.elements.expires_at
            ),
            (None, None)
        );
        assert!(replace.content.parts.is_empty());
    }
}

#[test]
fn a_replace_has_its_times_and_attachments() {
    let envelope = request(
        "extendedReplaceReq",
        "<ReplaceID>m</ReplaceID><EarliestDeliveryTime>60</EarliestDeliveryTime>\
         <ExpiryDate>PT2M</ExpiryDate><Content href='cid:a' allowAdaptations='false'/>",
    );
    let replace = replace(&format!(
        "--b\n\n{envelope}\n--b\nContent-ID: a\n\nnew\n--b--"
    ));
    assert_eq!(replace.elements.earliest_delivery, Some(NOW + 60));
    assert_eq!(replace.elements.expires_at, Some(NOW + 120));
    assert_eq!(replace.content.adaptation_allowed, Some(false));
    assert_eq!(replace.bodies[0].to_bytes(), "new");
}

#[test]
fn responses_follow_the_request_unless_its_schema_lacks_them() {
    let id = MessageId { high: 1, low: 2 };
    let full = "<Status><StatusCode>1000</StatusCode><StatusText>Success</StatusText></Status>";
    let bare = "<Status><StatusCode>1000</StatusCode></Status>";
    for (changed, name, schema, rest) in [
        (Changed::Cancelled, "CancelRsp", "5-MM7-1-3", full),
        (Changed::Replaced, "ReplaceRsp", "5-MM7-1-3", full),
        (
            Changed::CancelledOnHandsets,
            "extendedCancelRsp",
            "6-MM7-1-4",
            bare,
        ),
        (
            Changed::ReplacedOnHandsets(id),
            "extendedReplaceRsp",
            "6-MM7-1-4",
            &format!("<MessageID>{id}</MessageID>{bare}"),
        ),
    ] {
        let output = write_change_response(
            &context(Mm7Schema::Rel5V3, (5, 6)),
            PrefixStyle::Default,
            changed,
        );
        let expected = format!(
            "<{name} xmlns=\"{NAMESPACE_BASE}REL-{schema}\"><MM7Version>5.6.0</MM7Version>{rest}</{name}>"
        );
        assert_holds(&output, &expected);
    }
}

#[test]
fn a_password_counts_only_when_it_is_whole_and_is_in_no_refusal() {
    let identification = "<SenderIdentification><password>s&amp;cret</password><VASPID>v</VASPID></SenderIdentification>";
    for name in ["SubmitReq", "CancelReq", "Whatever"] {
        let input = format!(
            "--b\n\nfirst\n--b\n\n{}\n--b--",
            request(name, identification)
        );
        let whole_from = input.find("</VASPID>").unwrap() + "</VASPID>".len();
        for length in 0..=input.len() {
            let found = read_credentials(&body(&input.as_bytes()[..length]).abandon());
            let found = found.map(|found| (found.vasp_id, found.password));
            let expected = (length >= whole_from).then(|| ("v".into(), "s&cret".into()));
            assert_eq!(found, expected, "{}", &input[..length]);
        }
    }
    let long = format!("<Password>{}</Password>", "s".repeat(10_000));
    assert!(!format!("{:?}", read(submit_with(&long)).unwrap().message).contains("sss"));
}
