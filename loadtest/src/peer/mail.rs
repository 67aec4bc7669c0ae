//! A transaction as the peer took it.

use anyhow::{Result, ensure};
use bytes::Bytes;
use memchr::memmem;

use crate::{Number, Part, vasp::read_mail};

pub(super) const FORWARD: &str = "MM4_forward.REQ";
const LONGEST_LINE_BYTES: usize = 998;

/// What follows `MAIL FROM:` or `RCPT TO:`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MailPath {
    text: String,
    /// Where the `>` is.
    end: usize,
}

impl MailPath {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let end = text.rfind('>').filter(|_| text.starts_with('<'))?;
        let text = text.to_owned();
        Some(Self { text, end })
    }

    /// Empty for the null path.
    pub fn address(&self) -> &str {
        self.text.get(1..self.end).unwrap_or_default()
    }

    /// The local part, if it is a number of the plan.
    pub fn number(&self) -> Option<Number> {
        Number::in_plan(self.address().split('@').next()?)
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        let (_, value) = self.parameters().find(|(other, _)| *other == name)?;
        Some(value)
    }

    pub fn parameters(&self) -> impl Iterator<Item = (&str, &str)> {
        let words = self.text.get(self.end + 1..).unwrap_or_default();
        let words = words.split_ascii_whitespace();
        words.map(|word| word.split_once('=').unwrap_or((word, "")))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Mail {
    pub is_secure: bool,
    pub sender: MailPath,
    /// Those that were accepted.
    pub recipients: Vec<MailPath>,
    /// As it was sent, without the line that ends it.
    pub text: Bytes,
}

impl Mail {
    /// Names and unfolded values, in order.
    pub fn headers(&self) -> Vec<(String, String)> {
        let end = memmem::find(&self.text, b"\r\n\r\n").unwrap_or(self.text.len());
        let head = String::from_utf8_lossy(&self.text[..end]);
        let head = head.replace("\r\n ", " ").replace("\r\n\t", " ");
        let header = |line: &str| {
            let (name, value) = line.split_once(':').unwrap_or(("", line));
            (name.to_owned(), value.trim().to_owned())
        };
        head.lines().map(header).collect()
    }

    pub fn header(&self, name: &str) -> Option<String> {
        let mut headers = self.headers().into_iter();
        let (_, value) = headers.find(|(other, _)| other.eq_ignore_ascii_case(name))?;
        Some(value)
    }

    /// X-Mms-Message-Type, or nothing for an e-mail.
    pub fn kind(&self) -> String {
        self.header("X-Mms-Message-Type").unwrap_or_default()
    }

    /// The decoded leaves.
    pub fn parts(&self) -> Result<Vec<Part>> {
        read_mail(&self.text)
    }

    pub fn numbers(&self) -> impl Iterator<Item = Number> {
        self.recipients.iter().filter_map(MailPath::number)
    }

    pub(super) fn says_yes(&self, name: &str) -> bool {
        self.header(name).is_some_and(|value| value == "Yes")
    }

    /// What a strict mail server without 8BITMIME demands. An error completes "a mail".
    pub(super) fn check(&self) -> Result<()> {
        ensure!(self.text.is_ascii(), "has 8-bit text");
        for line in self.text.split_inclusive(|byte| *byte == b'\n') {
            let is_whole = |line: &[u8]| !line.contains(&b'\r') && !line.contains(&0);
            ensure!(
                line.strip_suffix(b"\r\n").is_some_and(is_whole),
                "has a bare CR, a bare LF or a NUL"
            );
            ensure!(line.len() <= LONGEST_LINE_BYTES + 2, "has too long a line");
        }
        for (name, value) in self.headers() {
            let is_name = !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic());
            ensure!(is_name, "has {name}{value} among its headers");
        }
        for name in ["From", "Date", "Message-ID"] {
            ensure!(self.header(name).is_some(), "has no {name}");
        }
        let declared = self.sender.parameter("SIZE").map(str::parse::<usize>);
        ensure!(
            declared.is_none_or(|bytes| bytes.is_ok_and(|bytes| bytes >= self.text.len())),
            "is larger than its SIZE"
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mail_that_a_strict_server_would_refuse_fails_the_check() {
        let check = |more: &str| {
            let text = format!("From: a@example.net\r\nDate: now\r\nMessage-ID: <1>\r\n{more}");
            let mail = Mail {
                text: text.into(),
                ..Mail::default()
            };
            mail.check().is_ok()
        };
        assert!(check("Subject: two\r\n lines\r\n\r\ntext\r\n"));
        let long = format!("\r\n{}\r\n", "x".repeat(999));
        for wrong in [
            "A: b\nC: d\r\n",
            "A: b\rc\r\n",
            "A: é\r\n",
            "no header\r\n",
            &long,
        ] {
            assert!(!check(wrong), "{wrong:?}");
        }
    }
}
