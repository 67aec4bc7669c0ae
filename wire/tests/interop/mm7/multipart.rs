//! Python's mail parser judges the MIME of a DeliverReq.

use std::{fs, process::Command};

use mmsc_proto::{Address, Content, Message, Mm7Schema, Parameter, Part};
use mmsc_wire::mm7::{self, Deliver, PrefixStyle};

const DESCRIBE: &str = "
import email, email.policy, sys
message = email.message_from_bytes(open(sys.argv[1], 'rb').read(), policy=email.policy.HTTP)
for part in message.walk():
    assert not part.defects and not any(value.defects for value in part.values()), part
    is_content = not part.is_multipart() and part.get_content_type() != 'text/xml'
    body = part.get_payload(decode=True).hex() if is_content else part.get_param('start')
    print(part.get_content_type(), part['Content-ID'], ascii(part.get_filename()), body)
";

#[test]
fn another_parser_finds_the_same_parts() {
    let part = |media_type: &str, id: &str| Part {
        media_type: media_type.into(),
        content_id: Some(id.into()),
        ..Part::default()
    };
    let name = Parameter {
        name: "name".into(),
        value: "a \"b\".txt".into(),
    };
    let parts = vec![
        Part {
            file_name: Some("été.jpg".into()),
            ..part("image/jpeg", "picture")
        },
        part("application/smil", "show"),
        Part {
            parameters: vec![name],
            ..part("text/plain", "text")
        },
    ];
    let message = Message {
        content: Some(Content {
            parts,
            ..Content::default()
        }),
        ..Message::default()
    };
    let deliver = Deliver {
        dialect: mm7::dialect_for(Mm7Schema::Rel6V4, None),
        transaction_id: "t-1",
        server_id: "mmsc",
        vasp_id: "acme",
        message: &message,
        recipient: &Address::short_code("12345"),
        bodies: &[&b"\xff\0\r\n--\r\n"[..], b"<", b"Hi"].map(Into::into),
        sender_spi: None,
        recipient_spi: None,
        coder: None,
    };
    let entity = mm7::write_deliver(&deliver, PrefixStyle::Default);
    let head = format!("Content-Type: {}\r\n\r\n", entity.content_type);
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, [head.into_bytes(), entity.body.concat()].concat()).unwrap();

    let mut python = Command::new("python3");
    let output = python.args(["-c", DESCRIBE]).arg(file.path()).output();
    let output = output.expect("python3 is installed");
    assert!(output.status.success(), "{output:?}");
    let expected = [
        "multipart/related None None <envelope@mmsc>",
        "text/xml <envelope@mmsc> None None",
        "multipart/related <content@mmsc> None <show>",
        "image/jpeg <picture> '\\xe9t\\xe9.jpg' ff000d0a2d2d0d0a",
        "application/smil <show> None 3c",
        "text/plain <text> 'a \"b\".txt' 4869",
    ];
    let lines: Vec<_> = str::from_utf8(&output.stdout).unwrap().lines().collect();
    assert_eq!(lines, expected);
}
