//! What the peer writes to the server: MM4 requests and answers, DSNs and MDNs.

use mmsc_proto::unix_seconds;
use mmsc_wire::mail::date_text;

use super::{Mail, MailPath, MailPeer, mail::FORWARD};
use crate::{Number, Part, new_transaction_id, vasp::mime::base64_lines};

#[derive(Clone, Debug)]
pub struct Letter {
    pub(super) sender: String,
    pub(super) recipients: Vec<String>,
    headers: Vec<(&'static str, String)>,
    body: String,
}

impl Letter {
    /// A text from one of the peer's subscribers, which asks for a RES.
    pub fn forward(sender: Number, recipient: &str, text: &str) -> Self {
        let mut letter = Self::request(FORWARD, recipient)
            .with("X-Mms-Message-ID", &format!("\"{}\"", new_transaction_id()))
            .with("From", &format!("{sender}/TYPE=PLMN@{}", MailPeer::DOMAIN));
        letter.body = format!("{text}\r\n");
        letter
    }

    /// Adds a recipient to the envelope alone.
    pub fn also_to(mut self, recipient: String) -> Self {
        self.recipients.push(recipient);
        self
    }

    /// Replaces the content.
    pub fn parts(mut self, parts: &[Part]) -> Self {
        self.body.clear();
        for Part {
            media_type,
            name,
            bytes,
        } in parts
        {
            self.body += &format!(
                "--part\r\nContent-Type: {media_type}\r\nContent-Location: {name}\r\n\
                 Content-Transfer-Encoding: base64\r\n\r\n"
            );
            self.body += &base64_lines(bytes);
        }
        self.body += "--part--\r\n";
        self.with("Content-Type", "multipart/mixed; boundary=part")
    }

    /// Adds a header, or replaces it.
    pub fn with(mut self, name: &'static str, value: &str) -> Self {
        self.headers.retain(|(other, _)| *other != name);
        self.headers.push((name, value.to_owned()));
        self
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        let (_, value) = self.headers.iter().find(|(other, _)| *other == name)?;
        Some(value)
    }

    /// All that follows DATA.
    pub(super) fn text(&self) -> String {
        let mut text = String::new();
        for (name, value) in &self.headers {
            text.extend([name, ": ", value, "\r\n"]);
        }
        text.extend(["\r\n", &self.body]);
        text.replace("\r\n.", "\r\n..") + ".\r\n"
    }

    fn new(sender: &str, recipient: &str) -> Self {
        let letter = Self {
            sender: sender.to_owned(),
            recipients: vec![recipient.to_owned()],
            headers: Vec::new(),
            body: String::new(),
        };
        let id = format!("<{}@{}>", new_transaction_id(), MailPeer::DOMAIN);
        letter
            .with("Message-ID", &id)
            .with("Date", &date_text(unix_seconds()))
            .with("From", &system())
            .with("To", recipient)
            .with("Content-Type", "text/plain")
    }

    fn mm4(kind: &str, recipient: &str) -> Self {
        Self::new(&system(), recipient)
            .with("X-Mms-3GPP-MMS-Version", "6.10.0")
            .with("X-Mms-Message-Type", kind)
            .with("Sender", &system())
    }

    fn request(kind: &str, recipient: &str) -> Self {
        let id = format!("\"{}\"", new_transaction_id());
        Self::mm4(kind, recipient)
            .with("X-Mms-Transaction-ID", &id)
            .with("X-Mms-Ack-Request", "Yes")
            .with("X-Mms-Originator-System", &system())
    }

    fn notice(recipient: &str, kind: &str, fields: &str) -> Self {
        let content_type = format!("multipart/report; report-type={kind}; boundary=notice");
        let mut letter = Self::new("", recipient).with("Content-Type", &content_type);
        letter.body = format!(
            "--notice\r\nContent-Type: text/plain\r\n\r\nNews of your mail.\r\n\
             --notice\r\nContent-Type: message/{kind}\r\n\r\n{fields}\r\n--notice--\r\n"
        );
        letter
    }
}

fn system() -> String {
    format!("system-user@{}", MailPeer::DOMAIN)
}

impl Mail {
    /// The RES to this request.
    pub fn answer(&self, status_code: &str) -> Letter {
        let kind = self.kind().replace(".REQ", ".RES");
        Letter::mm4(&kind, &self.cite("X-Mms-Originator-System"))
            .with("X-Mms-Transaction-ID", &self.cite("X-Mms-Transaction-ID"))
            .with("X-Mms-Message-ID", &self.cite("X-Mms-Message-ID"))
            .with("X-Mms-Request-Status-Code", status_code)
    }

    pub fn delivery_report(&self, recipient: &MailPath, status_code: &str) -> Letter {
        let is_for_sender = self.says_yes("X-Mms-Delivery-Report");
        self.report("MM4_delivery_report.REQ", recipient)
            .with("X-Mms-MM-Status-Code", status_code)
            .with(
                "X-Mms-Forward-To-Originator-UA",
                if is_for_sender { "Yes" } else { "No" },
            )
    }

    pub fn read_report(&self, recipient: &MailPath, status: &str) -> Letter {
        self.report("MM4_read_reply_report.REQ", recipient)
            .with("X-Mms-Read-Status", status)
    }

    /// `diagnostic` is a reply with an enhanced code, such as `550 5.1.1 Nobody here`.
    pub fn dsn(&self, recipient: &MailPath, action: &str, diagnostic: &str) -> Letter {
        let fields = format!(
            "Reporting-MTA: dns; {}\r\nOriginal-Envelope-Id: {}\r\n\r\n\
             Final-Recipient: rfc822; {}\r\nAction: {action}\r\nStatus: {}\r\n\
             Diagnostic-Code: smtp; {diagnostic}\r\n",
            MailPeer::DOMAIN,
            self.sender.parameter("ENVID").unwrap_or_default(),
            recipient.address(),
            diagnostic.split(' ').nth(1).unwrap_or_default(),
        );
        Letter::notice(self.sender.address(), "delivery-status", &fields)
    }

    pub fn mdn(&self, recipient: &MailPath, disposition: &str) -> Letter {
        let fields = format!(
            "Final-Recipient: rfc822; {}\r\nOriginal-Message-ID: {}\r\n\
             Disposition: manual-action/MDN-sent-manually; {disposition}\r\n",
            recipient.address(),
            self.cite("Message-ID"),
        );
        let to = self.cite("Disposition-Notification-To");
        Letter::notice(&to, "disposition-notification", &fields)
    }

    pub(super) fn all_that_is_asked_for(&self) -> Vec<Letter> {
        let mut letters = Vec::new();
        if self.says_yes("X-Mms-Ack-Request") {
            letters.push(self.answer("Ok"));
        }
        let recipients = self.recipients.iter();
        if self.says_yes("X-Mms-Delivery-Report")
            || self.says_yes("X-Mms-Originator-R/S-Delivery-Report")
        {
            let report = |recipient| self.delivery_report(recipient, "Retrieved");
            letters.extend(recipients.clone().map(report));
        }
        if self.says_yes("X-Mms-Read-Reply") {
            letters.extend(recipients.map(|recipient| self.read_report(recipient, "Read")));
        }
        letters
    }

    fn report(&self, kind: &str, recipient: &MailPath) -> Letter {
        Letter::request(kind, self.sender.address())
            .with("X-Mms-Message-ID", &self.cite("X-Mms-Message-ID"))
            .with("From", recipient.address())
            .with("To", &self.cite("From"))
    }

    fn cite(&self, name: &str) -> String {
        self.header(name).unwrap_or_default()
    }
}
