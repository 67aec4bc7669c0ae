//! Bindings, contexts, lists, and the requests other than a submit.

use mmsc_proto::SmsBody;

use super::*;

const CONTEXT: &str = "<m:ApplicationContext service='é' sourceOperationReference='4'><m:AccessControl>\
    <m:ApplicationIdentity>acme</m:ApplicationIdentity><m:Authentication>\
    <m:Password>p&amp;q</m:Password></m:Authentication></m:AccessControl></m:ApplicationContext>";

#[test]
fn each_binding_is_read_and_answered_in_kind() {
    for binding in [
        Binding::Plain,
        Binding::Soap11,
        Binding::Soap12,
        Binding::SoapDraft,
    ] {
        let document = match binding.namespace() {
            None => {
                format!("<m:Operation xmlns:m='urn:any'><m:UnbindRequest/>{CONTEXT}</m:Operation>")
            }
            Some(soap) => format!(
                "<s:Envelope xmlns:m='urn:any' xmlns:s='{soap}'><s:Header><Trace>1</Trace>\
                 <m:MMAPHeader mustUnderstand='1'>{CONTEXT}</m:MMAPHeader></s:Header>\
                 <s:Body><m:MMAPBody><m:UnbindRequest/></m:MMAPBody></s:Body></s:Envelope>"
            ),
        };
        let utf16: Vec<u8> = document.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let latin: Vec<u8> = document.chars().map(|letter| letter as u8).collect();
        for bytes in [document.as_bytes(), &utf16, &latin] {
            let Operation {
                context,
                credentials,
                payload,
            } = read(bytes);
            assert!(
                matches!(payload, Ok(Payload::Request(Request::Unbind))),
                "{payload:?}"
            );
            assert_eq!(
                (context.binding, &*context.service, context.reference),
                (binding, "é", Some(4))
            );
            assert_eq!(credentials.unwrap().password.as_deref(), Some("p&q"));
            let written = write_response(&context, &Response::Success(Some("<r>".into())));
            let (echoed, answers) = read_answers(None, written.into()).unwrap();
            assert_eq!((echoed, answers[0].0), (context, Some(4)));
            assert_eq!(answers[0].1.message_ref.as_deref(), Some("<r>"));
        }
        let cut = &document[..document.find("</m:Authentication").unwrap()];
        assert_eq!(
            read_head(&body("text/xml", cut)).1.unwrap().identity,
            "acme"
        );
    }
}

#[test]
fn a_bad_document_is_refused_with_its_cause() {
    use ErrorCode::{InvalidValue, Malformed, NotCarried, UnsupportedOperation};
    let deep = submit_request(TO, &format!("<XMLContent>{}", "<a>".repeat(20)));
    for (document, code, cause) in [
        (String::new(), Malformed, "no request"),
        ("hello".into(), Malformed, "outside the root"),
        (
            "<!DOCTYPE a [<!ENTITY b 'c'>]><Operation/>".into(),
            Malformed,
            "DTD",
        ),
        (
            operation(&submit_request(TO, "<Text>&b;</Text>")),
            Malformed,
            "&b;",
        ),
        (operation(&deep), Malformed, "limit of 16"),
        (operation("<Ping/>"), UnsupportedOperation, "Ping"),
        (
            operation("<UnbindRequest/><UnbindRequest/>"),
            Malformed,
            "Batch",
        ),
        (
            operation("<UnbindRequest/>") + "<a/>",
            Malformed,
            "follows the root",
        ),
        (
            operation("<UnbindRequest sourceOperationReference='-1'/>"),
            InvalidValue,
            "-1",
        ),
        (
            operation("<QueryRequest/>"),
            Malformed,
            "QueryRequest has no MessageRef",
        ),
        (
            "<Envelope><Header><Sign mustUnderstand='1'/></Header></Envelope>".into(),
            NotCarried,
            "Sign",
        ),
    ] {
        assert_refused(read(document), code, cause);
    }
}

#[test]
fn lists_in_the_document_are_merged_and_others_are_left_as_links() {
    let header = "<DestinationList link='#a'/><DistributionListRef xlink:href='staff'/>";
    let request = submit_request(&format!("{TO}{header}"), "<Text/>");
    let list = "<DistributionList id='a'><Destination><Email>a@example.net</Email></Destination></DistributionList>";
    let inside = request.replace("</SubmitRequest>", &format!("{list}</SubmitRequest>"));
    for request in [format!("{request}{list}"), inside] {
        let submit = as_submit(read(operation(&request)).payload);
        let kinds: Vec<_> = submit.destinations.iter().map(|party| party.kind).collect();
        assert_eq!(kinds, [PartyKind::Number, PartyKind::Email]);
        assert!(submit.is_expanded && submit.lists == ["staff"]);
    }
    assert_eq!(
        read_list(list.as_bytes(), None, LIMITS).unwrap()[0].text,
        "a@example.net"
    );
    assert!(!submit(TO, "<Text/>").is_expanded);
    assert_refused(read(operation(&request)), ErrorCode::UnknownList, "#a");
    let unused = operation(&(submit_request(TO, "<Text/>") + list));
    assert_refused(
        read(unused),
        ErrorCode::NotCarried,
        "DistributionList \"a\"",
    );
}

/// Work that grew with the square of the count would not end.
#[test]
fn destinations_are_read_up_to_the_limit() {
    let document = |count| {
        operation(&submit_request(
            &"<Destination>1</Destination>".repeat(count),
            "<Text/>",
        ))
    };
    let submit = as_submit(read(document(LIMITS.max_destinations)).payload);
    assert_eq!(submit.destinations.len(), LIMITS.max_destinations);
    let limits = Limits {
        max_destinations: 2,
        ..LIMITS
    };
    let operation = read_operation(body("text/xml", document(3)), limits, NOW);
    assert_refused(operation, ErrorCode::LimitExceeded, "limit of 2");
}

#[test]
fn a_binds_parameters_come_back_in_their_own_namespaces() {
    let Request::Bind(bind) = request(
        "<BindRequest xmlns:x='urn:x'><SessionControl sessionType='peer'>\
         <FeatureSet featuresRequired='MessageDelivery' featuresSupported='Telepathy\n StatusReporting' \
         MaxBytesPerMessage='140'/><ReturnSession><SessionReturnPath link='http://example.net/in'/>\
         <Parameters>1 &lt; <x:key n='&quot;'><b/></x:key></Parameters></ReturnSession></SessionControl>\
         <BindAddress><Range>^12</Range></BindAddress></BindRequest>",
    ) else {
        panic!()
    };
    let features = FeatureSet {
        required: vec![Feature::MessageDelivery],
        supported: vec![Feature::StatusReporting],
        max_bytes_per_message: Some(140),
    };
    assert!(bind.is_peer && bind.features == features);
    assert_eq!(bind.address, Some(BindAddress::Range("^12".into())));
    let written = write_bind_back(
        &Context::default(),
        "s",
        &bind.return_path.unwrap().parameters,
    );
    let copy = "<Parameters>1 &lt; <x:key n=\"&quot;\" xmlns=\"\" xmlns:x=\"urn:x\"><b></b></x:key></Parameters>";
    assert!(String::from_utf8(written).unwrap().contains(copy));

    let unknown = "<BindRequest><SessionControl><FeatureSet featuresRequired='Telepathy'/></SessionControl></BindRequest>";
    assert_refused(
        read(operation(unknown)),
        ErrorCode::FeatureUnavailable,
        "Telepathy",
    );
}

#[test]
fn cancel_and_replace_name_their_message() {
    for (written, expected) in [("VoiceMail Alert", "VMA"), ("NULL", ""), ("OTP", "OTP")] {
        let cancel = format!(
            "<CancelRequest><CancelByService serviceType='{written}'>{TO}</CancelByService></CancelRequest>"
        );
        let read = request(&cancel);
        assert!(
            matches!(&read, Request::Cancel(Cancel::ByService { service_type, .. }) if service_type == expected),
            "{read:?}"
        );
    }
    let Request::Replace(replace) = request(
        "<ReplaceRequest><MessageRef> r1 </MessageRef><ReplaceMessage><ReplaceHeader>\
         <Source><ESMApplication>12345</ESMApplication></Source><DeliveryOptions deliveryReceipt='off'/>\
         </ReplaceHeader><ReplaceBody><ReplaceBinaryData>0a</ReplaceBinaryData></ReplaceBody>\
         </ReplaceMessage></ReplaceRequest>",
    ) else {
        panic!()
    };
    assert_eq!(
        (&*replace.message_ref, &*replace.source.unwrap().text),
        ("r1", "12345")
    );
    assert_eq!(replace.options.delivery_receipt, Some(Receipt::Off));
    assert_eq!(replace.body, Some(SmsBody::Data(b"\n"[..].into())));
}

#[test]
fn answers_are_read_in_any_wrapping() {
    let error = "<ErrorCode value='-7'/><ErrorDescription>full</ErrorDescription>";
    for (document, expected) in [
        (" ".to_owned(), vec![]),
        (operation("<SuccessResponseType/>"), vec![(None, None)]),
        (
            operation(&format!(
                "<DeleteErrorResponse>{error}</DeleteErrorResponse>"
            )),
            vec![(None, Some(-7))],
        ),
        (
            "<Envelope><Body><Fault><faultstring>x</faultstring></Fault></Body></Envelope>".into(),
            vec![(None, Some(903))],
        ),
        (
            format!(
                "<Batch><ApplicationContext sourceOperationReference='9'/><SuccessResponse/>\
                 <ErrorResponse sourceOperationReference='3'>{error}</ErrorResponse><Operation>\
                 <ApplicationContext sourceOperationReference='2'/><SuccessResponse/></Operation></Batch>"
            ),
            vec![(None, None), (Some(3), Some(-7)), (Some(2), None)],
        ),
    ] {
        let (_, answers) = read_answers(None, document.clone().into()).unwrap();
        let codes = answers
            .into_iter()
            .map(|(reference, answer)| (reference, answer.error.map(|error| error.code)));
        assert_eq!(codes.collect::<Vec<_>>(), expected, "{document}");
    }
}
