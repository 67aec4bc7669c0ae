//! Every third-party SubmitReq reaches a handset with its parts intact.
//!
//! The samples are taken apart here by plain text search, so that the server's parsers do not
//! judge themselves. Each byte is held as the character of that code, which keeps pictures whole.

use std::{fs, ops::Range, path::Path};

use base64::{Engine, engine::general_purpose::STANDARD};
use mmsc_loadtest::{Account, Expectation, Number, Part, Settings, Stage, SubmitAnswer};

use crate::{
    harness::{Setup, http::Connection},
    samples_folder,
};

struct Sample {
    http_version: String,
    /// Whole lines, without those that depend on the account or on the length.
    headers: Vec<String>,
    body: String,
}

fn read_text(path: &Path) -> String {
    fs::read(path)
        .unwrap()
        .into_iter()
        .map(char::from)
        .collect()
}

fn to_bytes(text: &str) -> Vec<u8> {
    text.chars().map(|byte| byte.try_into().unwrap()).collect()
}

/// Splits at the first empty line.
fn head_and_body(text: &str) -> (&str, &str) {
    let mut head_bytes = 0;
    for line in text.split_inclusive('\n') {
        if line.trim().is_empty() {
            return (&text[..head_bytes], &text[head_bytes + line.len()..]);
        }
        head_bytes += line.len();
    }
    panic!("no empty line in {text:?}");
}

fn header<'a>(head: &'a str, name: &str) -> Option<&'a str> {
    let mut headers = head.lines().filter_map(|line| line.split_once(':'));
    let (_, value) = headers.find(|(found, _)| found.eq_ignore_ascii_case(name))?;
    value.split(';').next().map(str::trim)
}

impl Sample {
    fn new(text: &str) -> Self {
        let (head, body) = match text.starts_with("POST ") {
            true => head_and_body(text),
            false => ("POST / HTTP/1.1\nHost: mms.example.net", text),
        };
        let mut lines = head.lines();
        let http_version = lines.next().unwrap().rsplit(' ').next().unwrap();
        let is_kept = |line: &&str| {
            header(line, "Authorization").is_none() && header(line, "Content-Length").is_none()
        };
        Self {
            http_version: http_version.to_owned(),
            headers: lines.filter(is_kept).map(str::to_owned).collect(),
            body: body.to_owned(),
        }
    }

    /// Where the content of the first such element lies.
    fn element(&self, name: &str) -> Option<Range<usize>> {
        let (body, name) = (self.body.to_ascii_lowercase(), name.to_ascii_lowercase());
        let start = body.find(&format!("<{name}>"))? + name.len() + 2;
        Some(start..body.find(&format!("</{name}>"))?)
    }

    /// The first text inside the element, at any depth.
    fn text(&self, name: &str) -> Option<String> {
        let pieces = self.body[self.element(name)?].split('<');
        let mut texts = pieces.filter_map(|piece| piece.rsplit('>').next().map(str::trim));
        texts.find(|text| !text.is_empty()).map(str::to_owned)
    }

    fn asks_for(&self, name: &str) -> bool {
        self.text(name)
            .is_some_and(|text| text.eq_ignore_ascii_case("true"))
    }

    fn account(&self) -> Account {
        let usual = Account::default();
        Account {
            id: self.text("VASPID").unwrap_or(usual.id),
            short_code: self.text("SenderAddress").unwrap_or(usual.short_code),
            password: usual.password,
        }
    }

    /// Puts a simulated handset in the place of each address that is to be delivered to.
    fn adjust_recipients(&mut self) -> Vec<Number> {
        let range = self.element("Recipients").unwrap();
        let mut numbers = Vec::new();
        let pieces = self.body[range.clone()].split('<');
        let pieces = pieces.map(|piece| match piece.split_once('>') {
            Some((tag, text)) if !text.trim().is_empty() && !tag.contains("displayOnly") => {
                let number = Number::nth(numbers.len());
                numbers.push(number);
                format!("{tag}>{number}")
            }
            _ => piece.to_owned(),
        });
        let adjusted = Vec::from_iter(pieces).join("<");
        self.body.replace_range(range, &adjusted);
        numbers
    }

    fn adjust_expiry_year(&mut self) {
        if let Some(Range { start, .. }) = self.element("ExpiryDate")
            && self.body[start..].starts_with("20")
        {
            self.body.replace_range(start..start + 4, "2096");
        }
    }

    /// It names a message that this server never delivered.
    fn remove_linked_id(&mut self) {
        if let Some(Range { start, end }) = self.element("LinkedID") {
            let element = start - "<LinkedID>".len()..end + "</LinkedID>".len();
            self.body.replace_range(element, "");
        }
    }

    fn add_missing_attachment(&mut self) {
        if self.body.starts_with("<?xml") {
            self.headers
                .push("Content-Type: multipart/related; boundary=added".to_owned());
            self.body = format!(
                "--added\r\nContent-Type: text/xml\r\n\r\n{}\r\n\
                 --added\r\nContent-Type: text/plain\r\n\r\nHello\r\n--added--\r\n",
                self.body
            );
        }
    }

    /// The leaves other than the envelope, each named by its Content-ID.
    fn parts(&self) -> Vec<Part> {
        let declared = self.body.split("boundary=\"").skip(1);
        let mut boundaries: Vec<_> = declared.filter_map(|rest| rest.split('"').next()).collect();
        boundaries.extend(self.body.lines().find_map(|line| line.strip_prefix("--")));
        let (mut sections, mut open) = (Vec::new(), None::<String>);
        for line in self.body.split_inclusive('\n') {
            let name = line.trim_end().strip_prefix("--").unwrap_or_default();
            if boundaries.contains(&name.trim_end_matches("--")) {
                sections.extend(open.take());
                open = boundaries.contains(&name).then(String::new);
            } else if let Some(section) = &mut open {
                section.push_str(line);
            }
        }
        sections
            .iter()
            .filter_map(|section| leaf(section))
            .collect()
    }

    fn request(&self, account: &Account) -> Vec<u8> {
        let body = to_bytes(&self.body);
        let head = format!(
            "POST /mm7 {}\r\n{}\r\nAuthorization: {}\r\nContent-Length: {}\r\n\r\n",
            self.http_version,
            self.headers.join("\r\n"),
            account.authorization(),
            body.len()
        );
        [head.into_bytes(), body].concat()
    }
}

fn leaf(section: &str) -> Option<Part> {
    let (head, body) = head_and_body(section);
    let media_type = header(head, "Content-Type").unwrap_or("text/plain");
    if media_type == "text/xml" || media_type.starts_with("multipart/") {
        return None;
    }
    let bytes = match header(head, "Content-Transfer-Encoding") {
        Some("base64") => {
            let digits: String = body.split_whitespace().collect();
            STANDARD.decode(digits).unwrap()
        }
        // The last line end belongs to the delimiter.
        _ => to_bytes(
            body.strip_suffix("\r\n")
                .or(body.strip_suffix('\n'))
                .unwrap(),
        ),
    };
    let id = header(head, "Content-ID").unwrap_or_default();
    Some(Part::new(media_type, id.trim_matches(['<', '>']), bytes))
}

async fn deliver(mut sample: Sample) {
    let numbers = sample.adjust_recipients();
    sample.adjust_expiry_year();
    sample.remove_linked_id();
    sample.add_missing_attachment();
    let (account, parts) = (sample.account(), sample.parts());
    assert!(!numbers.is_empty() && !parts.is_empty());
    let settings = Settings {
        account: account.clone(),
        ..Settings::default()
    };
    let server = Setup::new().network(settings).start().await;
    let expectation = Expectation {
        parts: Some(parts.clone().into()),
        delivery_report: sample.asks_for("DeliveryReport"),
        read_report: sample.asks_for("ReadReply"),
    };
    let ledger = &server.network.ledger;
    ledger.submit(numbers.clone(), &expectation);

    let mut connection = Connection::open(server.mm7).await;
    connection.send(sample.request(&account)).await;
    let mut answer = connection.answer().await;
    if answer.status == 100 {
        answer = connection.answer().await;
    }
    let answer = SubmitAnswer::from(answer);
    assert_eq!(answer.status_code, Some(1000), "{answer:?}");
    ledger.acknowledge(numbers.clone(), answer.message_id.as_deref());

    // The ledger has compared the bytes, and waited for the reports that were asked for.
    let totals = server.settle().await;
    assert_eq!(totals.reached(Stage::Retrieved), numbers.len() as u64);
    for number in numbers {
        let message = server.network.handsets.retrievals(number).remove(0).pdu;
        assert_eq!(message.subject(), sample.text("Subject").as_deref());
        for part in &parts {
            let mut retrieved = message.parts.iter();
            let (found, _) = retrieved.find(|(_, bytes)| *bytes == part.bytes).unwrap();
            assert_eq!(found.media_type, part.media_type);
            if !part.name.is_empty() {
                assert_eq!(found.content_id.as_ref(), Some(&part.name));
            }
        }
    }
}

#[tokio::test]
async fn every_third_party_submit_reaches_a_handset_intact() {
    let entries = |folder| {
        fs::read_dir(folder)
            .unwrap()
            .map(|entry| entry.unwrap().path())
    };
    let mut delivered = 0;
    for path in entries(samples_folder().join("mm7")).flat_map(entries) {
        let text = read_text(&path);
        if text.contains("SubmitReq") {
            println!("submitting {}", path.display());
            deliver(Sample::new(&text)).await;
            delivered += 1;
        }
    }
    assert!(delivered >= 5, "only {delivered} samples were found");
}
