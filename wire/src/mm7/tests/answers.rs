use super::*;

fn answer(body: &str) -> Answer {
    read_answer(Some(b"application/xml"), body.to_owned().into())
}

fn status(code: u16, text: &str) -> Answer {
    Answer::Status {
        code,
        text: text.to_owned(),
        message_id: None,
        service_code: None,
    }
}

fn response(name: &str, code: &str) -> String {
    format!(
        "<{name}><Status><m:statuscode> {code} </m:statuscode><StatusText>Text</StatusText></Status></{name}>"
    )
}

#[test]
fn a_blank_body_is_empty() {
    for body in ["", " \r\n", "\u{feff}"] {
        assert_eq!(answer(body), Answer::Empty);
    }
}

#[test]
fn unknown_codes_count_as_their_class() {
    for (written, code) in [
        ("1000", 1000),
        ("1101", 1000),
        ("2550", 2000),
        ("4005", 4005),
        ("4006", 4006),
        ("4999", 4000),
        ("999", 3000),
        ("5000", 3000),
        ("0", 3000),
        ("-1000", 3000),
        ("66536", 3000),
        ("99999999999999999999999", 3000),
    ] {
        assert_eq!(
            answer(&envelope(&response("DeliveryReportRsp", written))),
            status(code, "Text")
        );
    }
}

#[test]
fn a_status_is_found_in_any_wrapping() {
    for (detail, name) in [("detail", "VASPErrorRsp"), ("e:detail", "RSErrorRsp")] {
        let inner = response(name, "4006");
        let fault = format!(
            "<e:Fault><e:faultcode>e:Server</e:faultcode><{detail}>{inner}</{detail}></e:Fault>"
        );
        assert_eq!(answer(&envelope(&fault)), status(4006, "Text"));
    }
    let bare = response("ReadReplyRsp", "1000");
    assert_eq!(answer(&bare), status(1000, "Text"));
    assert_eq!(
        answer(&format!("--b\r\n\r\n{}\r\n--b--", envelope(&bare))),
        status(1000, "Text")
    );
}

#[test]
fn a_fault_may_have_no_status() {
    let fault = envelope(
        "<e:Fault><faultcode>e:Server</faultcode><faultstring>Down</faultstring></e:Fault>",
    );
    assert_eq!(
        answer(&fault),
        Answer::Fault {
            text: "e:Server: Down".to_owned()
        }
    );
}

#[test]
fn anything_else_is_unreadable() {
    let whole = envelope(&response("DeliveryReportRsp", "1000"));
    for (body, expected) in [
        ("OK", "outside the root"),
        ("<html><body>Hello</body></html>", "no StatusCode"),
        (&format!("<!DOCTYPE a>{whole}"), "DTD"),
        (&whole[..whole.len() - 13], "ends inside"),
        (&whole.replace("1000", "fine"), "\"fine\""),
    ] {
        let answer = answer(body);
        assert!(
            matches!(&answer, Answer::Unreadable { cause } if cause.contains(expected)),
            "{answer:?}"
        );
    }
}
