use super::*;

#[track_caller]
fn assert_refused(input: impl AsRef<[u8]>, code: u64, cause: &str) -> Context {
    let refusal = read(input).unwrap_err();
    assert_eq!(
        refusal.kind,
        RefusalKind::Status(StatusCode::from_code(code)),
        "{refusal}"
    );
    assert!(refusal.details.contains(cause), "{refusal}");
    assert!(refusal.details.len() < 400, "{refusal}");
    refusal.context
}

#[test]
fn a_missing_transaction_id_has_its_own_fault() {
    let whole = submit_with("<Priority>bad</Priority>");
    let long = whole.replace("t-1", &"t".repeat(9000));
    for input in [
        whole.replace("t-1", " "),
        whole.replace("TransactionID", "Other"),
        long,
    ] {
        let refusal = read(input).unwrap_err();
        assert_eq!(
            (refusal.kind, refusal.context.transaction_id),
            (RefusalKind::TransactionId, None)
        );
        assert_eq!(refusal.context.dialect.schema(), Mm7Schema::Rel6V2);
    }
}

#[test]
fn an_unknown_header_is_refused_only_if_we_must_understand_it() {
    let must = "e:mustUnderstand='1'";
    for (attributes, is_refused) in [
        (must, true),
        ("MustUnderstand=' True '", true),
        (
            &format!("{must} e:actor='http://schemas.xmlsoap.org/soap/actor/next'"),
            true,
        ),
        (
            &format!(
                "{must} e:role='http://www.w3.org/2003/05/soap-envelope/role/ultimateReceiver'"
            ),
            true,
        ),
        (
            &format!("{must} e:actor='http://gateway.example.net'"),
            false,
        ),
        ("e:mustUnderstand='0'", false),
        ("", false),
    ] {
        let header =
            format!("<e:Header><Trace/><w:Security {attributes}><Token {must}/></w:Security>");
        let Err(refusal) = read(submit_with("").replace("<e:Header>", &header)) else {
            assert!(!is_refused, "{attributes}");
            continue;
        };
        assert!(is_refused, "{attributes}: {refusal}");
        assert_eq!(refusal.kind, RefusalKind::MustUnderstand);
        assert_eq!(refusal.context, context(Mm7Schema::Rel6V2, (6, 5)));
        assert!(refusal.details.contains("header Security "), "{refusal}");
    }
}

#[test]
fn other_versions_and_operations_are_named() {
    let expected = context(Mm7Schema::Rel6V2, (6, 5));
    for version in ["7.0.0", "4.3.0", "56", "six"] {
        let input = submit_with(&format!(
            "<Priority>bad</Priority><MM7Version>{version}</MM7Version>"
        ));
        assert_eq!(assert_refused(input, 4002, version), expected);
    }
    for name in ["DeliverReq", "DeliverRsp", "Whatever"] {
        let input = submit_with("<MM7Version>5.6.0</MM7Version>").replace("SubmitReq", name);
        assert_eq!(
            assert_refused(input, 4003, name),
            context(Mm7Schema::Rel6V2, (5, 6))
        );
    }
}

#[test]
fn broken_xml_is_a_validation_error_in_the_requests_context() {
    let whole = submit_with("");
    for (input, cause) in [
        (submit_with("<Subject>a</Priority>"), "(line 3)"),
        (submit_with("<Subject>a & b</Subject>"), "does not parse"),
        (submit_with("<New>&nbsp;</New>"), "&nbsp; is undefined"),
        (submit_with("<New a='&nbsp;'/>"), "nbsp"),
        (submit_with("<Content href=a/>"), "an attribute of Content"),
        (
            submit_with(&format!("<{}></a>", "n".repeat(5000))),
            "does not parse",
        ),
        (submit_with(&"<a>".repeat(100_000)), "limit of 10"),
        (whole.replace("</e:Envelope>", ""), "ends inside an element"),
        (format!("{whole}junk"), "outside the root"),
        (format!("{whole}<a/>"), "follows the SOAP Envelope"),
        (
            whole.replace("</e:Body>", "<SubmitReq/></e:Body>"),
            "more than one",
        ),
        (submit_holding(""), "no Recipients"),
    ] {
        assert_eq!(
            assert_refused(input, 4004, cause),
            context(Mm7Schema::Rel6V2, (6, 5))
        );
    }
}

#[test]
fn what_is_no_envelope_is_a_validation_error() {
    let dtd = format!(
        "<!DOCTYPE a [<!ENTITY b 'c'>]>{}",
        submit_with("<Subject>&b;</Subject>")
    );
    for (input, cause) in [
        ("", "no SOAP Envelope"),
        ("{}", "outside the root"),
        ("<html/>", "html"),
        (&dtd, "DTD"),
    ] {
        assert_eq!(assert_refused(input, 4004, cause), Context::default());
    }
    assert_refused(envelope(""), 4004, "Body is missing or empty");
}

#[test]
fn a_bad_value_is_quoted_with_what_is_allowed() {
    let cause = "Priority is \"Urgent\"; it must be one of Normal, High, Low (line 5)";
    let input = submit_with(
        "\n\n<Priority>Urgent</Priority><ReadReply>maybe</ReadReply><MM7Version>6.3.0</MM7Version>",
    );
    assert_eq!(
        assert_refused(input, 2007, cause),
        context(Mm7Schema::Rel6V2, (6, 3))
    );

    let long = "é".repeat(5000);
    for (name, value) in [
        ("MessageClass", "Spam"),
        ("ChargedParty", "Nobody"),
        ("ContentClass", "huge"),
        ("DeliveryReport", "2"),
        ("TimeStamp", "2027-02-30T00:00:00Z"),
        ("ExpiryDate", "tomorrow"),
        ("ExpiryDate", "P9999Y"),
        ("EarliestDeliveryTime", "18446744073709551615"),
        ("Subject", &long),
    ] {
        assert_refused(
            submit_with(&format!("<{name}>{value}</{name}>")),
            2007,
            name,
        );
    }
    for (elements, name) in [
        (
            "<ReplyCharging replyChargingSize='0'/>",
            "replyChargingSize",
        ),
        ("<ReplyCharging replyDeadline='soon'/>", "replyDeadline"),
        ("<Content allowAdaptations='some'/>", "allowAdaptations"),
        (
            "<Recipients><To><Number displayOnly='ture'>1</Number></To></Recipients>",
            "displayOnly",
        ),
    ] {
        assert_refused(submit_with(elements), 2007, name);
    }
}

#[test]
fn lists_have_limits() {
    assert_eq!(
        read(submit_holding(&RECIPIENTS.repeat(8)))
            .unwrap()
            .recipients
            .len(),
        8
    );
    assert_refused(submit_holding(&RECIPIENTS.repeat(9)), 2002, "limit of 8");
    assert_refused(
        submit_holding("<Recipients><To/></Recipients>"),
        2002,
        "hold no Number",
    );
    assert_refused(
        submit_with(&"<DeliveryCondition>1</DeliveryCondition>".repeat(65)),
        4004,
        "limit of 64",
    );
    assert_refused(
        submit_with(&"<Content href='a'/>".repeat(257)),
        4004,
        "limit of 256",
    );
}

#[test]
fn bad_content_is_refused_in_the_requests_context() {
    let envelope = submit_with("<Content href='cid:a'/>");
    for (input, cause) in [
        (
            envelope.clone(),
            "\"cid:a\", but the request has no attachment",
        ),
        (format!("--b\n\n{envelope}\n--b\n\ncut"), "closing boundary"),
        (format!("--b\n\n{envelope}"), "closing boundary"),
        (
            format!("--b\n\n{envelope}{}\n--b--", "\n--b\n\nx".repeat(9)),
            "limit of 8",
        ),
    ] {
        assert_eq!(
            assert_refused(input, 2004, cause),
            context(Mm7Schema::Rel6V2, (6, 5))
        );
    }
}

#[test]
fn an_abandoned_request_still_gives_its_context() {
    let whole = submit_with("");
    let mut parser = mime::Parser::new(None, MIME_LIMITS);
    parser
        .push(whole[..whole.len() - 60].to_owned().into())
        .unwrap();
    assert_eq!(
        read_context(&parser.abandon()),
        context(Mm7Schema::Rel6V2, (6, 5))
    );
    assert_eq!(read_context(&mime::Body::default()), Context::default());
}
