use super::*;

fn part(headers: impl AsRef<[u8]>) -> Part {
    one_part(headers, "x").unwrap().0
}

fn decoded(encoding: &str, body: &str) -> Result<Bytes, MimeErrorKind> {
    one_part(format!("Content-Transfer-Encoding: {encoding}"), body).map(|(_, body)| body)
}

#[test]
fn headers_are_read_in_any_case_and_folded() {
    let part = part(
        "content-TYPE :Image/JPEG (photo);\r\n\tName=\"a \\\"b\\\";c.jpg\";\nx=1\r\n\
         CONTENT-ID:\r\n < a@example.net >\r\nContent-Location: a.jpg \r\n\
         Content-Disposition: attachment; FileName=b c.jpg\r\nX-Other: 1",
    );
    assert_eq!(part.media_type, "image/jpeg");
    assert_eq!(part.parameter("name"), Some("a \"b\";c.jpg"));
    assert_eq!(part.parameter("x"), Some("1"));
    assert_eq!(part.content_id.as_deref(), Some("a@example.net"));
    assert_eq!(part.location.as_deref(), Some("a.jpg"));
    assert_eq!(part.file_name.as_deref(), Some("b c.jpg"));
    assert_eq!((part.size_bytes, part.hash.len()), (1, 0));
}

#[test]
fn a_missing_type_is_text_and_a_broken_one_is_opaque() {
    assert_eq!(part("Content-ID: a").media_type, "text/plain");
    assert_eq!(part("Content-Type:").media_type, "text/plain");
    assert_eq!(
        part("Content-Type: jpeg").media_type,
        "application/octet-stream"
    );
    assert_eq!(
        part("Content-Type: a b/<c>").media_type,
        "application/octet-stream"
    );
    assert_eq!(part("Content-Type: image/gif; ").parameters, []);
}

#[test]
fn parameters_past_the_128th_are_skipped() {
    for (before, found) in [(127, Some("1")), (128, None)] {
        let part = part(format!("Content-Type: a/b{};x=1", ";a=".repeat(before)));
        assert_eq!(part.parameter("x"), found);
    }
}

#[test]
fn file_names_are_decoded() {
    for written in [
        "filename=\"café 1.jpg\"".as_bytes(),
        b"filename=\"caf\xe9 1.jpg\"",
        b"filename=\"=?UTF-8?B?Y2Fmw6k=?= =?utf-8?q?_1.jpg?=\"",
        b"filename==?iso-8859-1?Q?caf=E9?= 1.jpg",
        b"filename=plain.jpg; filename*=UTF-8'en'caf%C3%A9%201.jpg",
        b"filename*2=\" 1.jpg\"; filename*0*=utf-8''caf%C3; filename*1*=%A9",
        b"filename*=iso-8859-1''caf%E9%201%00%0D%0A.jpg",
    ] {
        let part = part([b"Content-Disposition: inline; ", written].concat());
        assert_eq!(part.file_name.as_deref(), Some("café 1.jpg"));
    }
    for name in ["=?x", "a=?b?c?d?=", "C:\\dir\\a.jpg"] {
        assert_eq!(
            part(format!("Content-Type: a/b; name=\"{name}\"")).parameter("name"),
            Some(name)
        );
    }
}

#[test]
fn control_characters_leave_header_values() {
    let part = part("Content-ID: <a\0b\rc>\r\nContent-Location: =?utf-8?q?a=0Ab?=");
    assert_eq!(part.content_id.as_deref(), Some("abc"));
    assert_eq!(part.location.as_deref(), Some("ab"));
}

#[test]
fn base64_is_lenient() {
    for body in [
        "aGVsbG8=",
        "aGVsbG8",
        "aG Vs\r\n\tbG\n8==\r\n",
        "aGU=bGxv",
        "aGVs*bG9",
    ] {
        assert_eq!(decoded("BASE64 ", body).unwrap(), "hello", "{body}");
    }
    let raw = "GIF89a\u{1}\0\u{1}\0\u{7f}!#\0,";
    assert_eq!(
        decoded("base64", raw),
        Err(MimeErrorKind::NotBase64 { part: 1 })
    );
}

#[test]
fn quoted_printable_is_lenient() {
    let body = "caf=C3=a9 = \r\nau=\nlait  \r\n1=2 =ZZ=3D=";
    assert_eq!(
        decoded("Quoted-Printable", body).unwrap(),
        "café aulait\r\n1=2 =ZZ="
    );
}

#[test]
fn other_encodings_are_identity_or_refused() {
    for encoding in ["7bit", "8-Bit", "binary", "none", ""] {
        assert_eq!(decoded(encoding, "a=41").unwrap(), "a=41");
    }
    assert_eq!(
        decoded("x-uuencode", "a"),
        Err(MimeErrorKind::UnsupportedEncoding { part: 1 })
    );
}
