//! Files as people save them give what the clean file gives, or an error that names the cause.
//!
//! The layouts of spreadsheets are tested with their reader, in `wire/src/sheet`.

use std::fs;

use mmsc_loadtest::{Account, SubmitAnswer};
use serde_json::json;

use crate::{
    certificates::Authority,
    harness::{Server, Setup, http},
    mmap::client::{App, NAMESPACE, text, to},
    support::{api_ok, assert_contains, run},
};

const WORDS: &str = "Café à emporter";

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

/// The letters of these tests are the same in Latin-1 and in Windows-1252.
fn code_page(text: &str) -> Vec<u8> {
    text.chars()
        .map(|letter| letter.try_into().unwrap())
        .collect()
}

fn in_unicode(text: &str) -> Vec<Vec<u8>> {
    let windows = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    vec![
        text.into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
        windows.into(),
        marked.into(),
    ]
}

fn in_any_encoding(text: &str) -> Vec<Vec<u8>> {
    let others = vec![code_page(text), text.replace('\n', "\r").into()];
    [in_unicode(text), others].concat()
}

#[derive(Clone, Copy, Debug)]
enum Xml {
    Mm7,
    Mmap,
    Batch,
}

impl Xml {
    fn write(self, encoding: &str, time: &str) -> String {
        let request = text(
            &format!("\n{}<DeliveryOptions validityPeriod='{time}'/>", to(1)),
            WORDS,
        );
        let mmap = |root| {
            format!(
                "<{root} xmlns='{NAMESPACE}'>\n<ApplicationContext service='a'/>{request}</{root}>"
            )
        };
        let document = match self {
            Self::Mm7 => format!(
                "<Envelope><Header><TransactionID>t</TransactionID></Header>\n<Body><SubmitReq>\
                 <MM7Version>6.8.0</MM7Version><Recipients><To><Number>+447700900001</Number></To></Recipients>\n\
                 <ExpiryDate>{time}</ExpiryDate><Subject>{WORDS}</Subject></SubmitReq></Body></Envelope>"
            ),
            Self::Mmap => mmap("Operation"),
            Self::Batch => mmap("Batch"),
        };
        format!("<?xml version='1.0' encoding='{encoding}'?>\n{document}\n")
    }

    /// The words and the expiry of the message, or else why it is refused.
    async fn submit(self, server: &Server, bytes: Vec<u8>) -> Result<[String; 2], String> {
        let (id, field) = if matches!(self, Self::Mm7) {
            let answer = SubmitAnswer::from(server.vasp.post("text/xml", bytes).await.unwrap());
            let refusal = http::text(&answer.http);
            (answer.message_id.ok_or(refusal)?, "subject")
        } else {
            let authorization = Account::default().authorization();
            let headers = [("Authorization", &*authorization)];
            let answer = App::new(server).post(&headers, bytes).await;
            let Some(reference) = answer.all("MessageRef").pop() else {
                return Err(answer.xml);
            };
            (reference.element("MessageRef").to_owned(), "excerpt")
        };
        let message = server.message(&id).await;
        Ok([field, "expires_at"].map(|name| message[name].as_str().unwrap().to_owned()))
    }
}

#[tokio::test]
async fn requests_and_tables_mean_the_same_however_they_are_saved() {
    let server = Setup::new().start().await;
    for xml in [Xml::Mm7, Xml::Mmap, Xml::Batch] {
        requests(&server, xml).await;
    }
    tables(&server).await;
}

async fn requests(server: &Server, xml: Xml) {
    let day = jiff::tz::Offset::UTC
        .to_datetime(jiff::Timestamp::now() + jiff::SignedDuration::from_hours(48));
    let spelt = |format: &str| day.strftime(format).to_string();
    let time = spelt("%Y-%m-%dT09:00:00Z");
    let (clean, expected) = (
        xml.write("UTF-8", &time),
        Ok([WORDS.to_owned(), time.clone()]),
    );
    let mut same = in_any_encoding(&clean);
    same.extend(
        ["windows-1252", "latin-1", "8859_1"].map(|name| code_page(&xml.write(name, &time))),
    );
    // An editor has saved it as UTF-8, and left the declaration.
    same.push(xml.write("ISO-8859-1", &time).into());
    same.push(
        clean
            .replace("Number", "NUMBER")
            .replace("Request", "request")
            .replace("Subject", "subject")
            .into(),
    );
    for format in [
        "%Y-%m-%d 09:00",
        "%Y-%m-%dt10:00:00.000+0100",
        "%Y-%m-%dT10:00+01:00[Africa/Lagos]",
        "%Y%m%dT090000Z",
        "%a, %d %b %Y 04:00:00 EST",
        "%d %b %Y 10:00 +0100 (CET)",
    ] {
        same.push(xml.write("UTF-8", &spelt(format)).into());
    }
    for bytes in same {
        let shown = String::from_utf8_lossy(&bytes).into_owned();
        assert_eq!(xml.submit(server, bytes).await, expected, "{shown}");
    }

    let utf32 = clean
        .chars()
        .flat_map(|letter| u32::from(letter).to_le_bytes());
    let mut refused = vec![
        (code_page(&xml.write("IBM850", &time)), "IBM850"),
        (utf32.collect(), "UTF-32"),
    ];
    for (format, cause) in [
        ("%d/%m/%Y 09:00", "a date such as"),
        ("%a, %d %b %Y 10:00:00 CET", "a date such as"),
        ("%Y-%m-%dT10:00[Europe/Paris]", "a date such as"),
        ("%Y%m%d", "with its dashes"),
        ("%Y%m%d0900", "with its dashes"),
    ] {
        refused.push((xml.write("UTF-8", &spelt(format)).into(), cause));
    }
    for (bytes, cause) in refused {
        assert_contains(&xml.submit(server, bytes).await.unwrap_err(), cause);
    }
}

async fn tables(server: &Server) {
    let clean = "Name;MSISDN;Barred;Seen\nZoé;07700 900001;VRAI;31/01/2030\nLéo;+447700900002;No;1.2.2030\n";
    for bytes in in_any_encoding(clean) {
        for path in ["/vasps/acme/lists/all", "/opt-outs", "/subscribers"] {
            let answer = api_ok(server, "PUT", path, &bytes).await;
            assert_eq!(
                (&answer["accepted"], &answer["rejected"]),
                (&json!(2), &json!(0))
            );
        }
        for (number, is_barred) in [("+447700900001", true), ("+447700900002", false)] {
            let path = format!("/subscribers/{number}");
            assert_eq!(api_ok(server, "GET", &path, "").await["barred"], is_barred);
            api_ok(server, "DELETE", &path, "").await;
            api_ok(server, "DELETE", &format!("/opt-outs/{number}"), "").await;
        }
    }
}

/// These need no store, so they run once.
mod embedded {
    use super::*;

    const CONFIG: &str = "# Réseau\n[tls.mm7]\ncertificate_file = 'server.pem'\nprivate_key_file = 'server.key'\n\
        client_ca_file = 'ca.pem'\n[admin]\ntoken_file = 'token'\n\
        [[vasp]]\nid = 'acme'\npassword_file = 'password'\n\
        [server]\nsecret = 'sixteen characters'\n\
        [cluster]\nkafka = '127.0.0.1:1'\ncontent = 'file:///nowhere'\n\
        postgres = 'host=127.0.0.1'\npostgres_ca_file = 'ca.pem'\n";

    #[tokio::test]
    async fn configuration_secrets_certificates_and_texts_are_read_or_the_cause_is_named() {
        let (folder, authority) = (tempfile::TempDir::new().unwrap(), Authority::new());
        let (holder, read) = (authority.server(), |path| fs::read_to_string(path).unwrap());
        let files = [
            ("mmsc.toml", CONFIG.to_owned()),
            ("server.pem", read(holder.certificate)),
            ("server.key", read(holder.key)),
            ("ca.pem", read(authority.file())),
            ("token", "token \n".into()),
            ("password", "sésame\n".into()),
            ("offer.txt", WORDS.into()),
        ];
        let save = |name: &str, bytes: &[u8]| fs::write(folder.path().join(name), bytes).unwrap();
        let send = ["send", "--dry-run", "--to", "+447700900001", "offer.txt"];
        for way in 0..in_unicode("").len() {
            for (name, text) in &files {
                save(name, &in_unicode(text)[way]);
            }
            assert_contains(
                &run(folder.path(), &["check"], &[]).await.1,
                "mmsc.toml is valid",
            );
            let (_, request) = run(folder.path(), &send, &[]).await;
            assert_contains(&request, &format!("\r\n\r\n{WORDS}\r\n--"));
        }

        for (name, bytes, cause) in [
            ("mmsc.toml", code_page(CONFIG), "line 1: it is not UTF-8"),
            ("password", code_page("sésame"), "password: it is not UTF-8"),
            ("password", b"sesame \r\n".into(), "ends with white space"),
            (
                "token",
                b"# for us\r\ntoken\r\n".into(),
                "more than one line",
            ),
            ("token", "jeton-privé".into(), "printable ASCII"),
            (
                "server.pem",
                b"\x30\x82\x01\x0a".into(),
                "holds no PEM certificate",
            ),
            ("offer.txt", code_page(WORDS), "save it as UTF-8"),
        ] {
            save(name, &bytes);
            let command = if name == "offer.txt" {
                &send[..]
            } else {
                &["check"]
            };
            let (is_done, printed) = run(folder.path(), command, &[]).await;
            assert!(!is_done && printed.contains(cause), "{name}: {printed}");
            let (_, clean) = files.iter().find(|(known, _)| *known == name).unwrap();
            save(name, clean.as_bytes());
        }
    }
}
