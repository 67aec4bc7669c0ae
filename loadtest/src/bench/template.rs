//! A whole HTTP request, built once and patched for each recipient.

use std::{io::Write, ops::Range};

use anyhow::{Context, Result};
use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::{Buf, Bytes};
use hyper::Uri;
use memchr::memmem;
use mmsc_wire::mm1;

use crate::{
    Account, Number, Outgoing, Part, Submit, campaign, content::PICTURE_STAMP, vasp::mime::Encoding,
};

/// As wide as the widest number.
const NUMBER_GAP: &str = "+447700900999999";
const NUMBER_END: &str = "</Number>";
const SERIAL_GAP: &str = "SerialNumb";
/// A PDU has no white space to pad with, so handsets have the numbers that are all of one width.
const FIRST_RECIPIENT: usize = 1_000_000;
const FIRST_SENDER: usize = 500_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Interface {
    Mm7,
    Mm1,
}

/// A clone has its own copy of the part that is patched, and shares the bulk of the picture.
#[derive(Clone)]
pub(super) struct Template {
    pub interface: Interface,
    head: Vec<u8>,
    tail: Bytes,
    recipient: Range<usize>,
    /// In the gateway's header of a handset's request.
    sender: Option<Range<usize>>,
    /// In the transaction ID, and in the picture where each is to be different.
    serials: Vec<Range<usize>>,
}

impl Template {
    pub fn submit(
        url: &Uri,
        account: &Account,
        parts: &[Part],
        encoding: Encoding,
        unique: bool,
    ) -> Result<Self> {
        let run = run_name();
        let submit = campaign::request(parts).transaction_id(&run).to(NUMBER_GAP);
        let headers = format!(
            "Authorization: {}\r\nContent-Type: {}\r\nSOAPAction: \"\"",
            account.authorization(),
            Submit::CONTENT_TYPE,
        );
        let request = post(url, &headers, &submit.encode_as(account, encoding))?;
        let stamp = stamp_in(encoding);
        let recipient = [NUMBER_GAP, NUMBER_END].concat();
        Self::cut(
            Interface::Mm7,
            request,
            &recipient,
            &stamp,
            unique.then_some(&run),
        )
    }

    /// Each has its own sender, recipient and picture.
    pub fn send(url: &Uri, parts: &[Part]) -> Result<Self> {
        let (recipient, sender) = (Number::nth(FIRST_RECIPIENT), Number::nth(FIRST_SENDER));
        let run = run_name();
        let message = Outgoing::new().transaction_id(&run).to(recipient);
        let body = message.subject(campaign::SUBJECT).parts(parts).encode();
        let headers = format!("X-MSISDN: {sender}\r\nContent-Type: {}", mm1::MEDIA_TYPE);
        let request = post(url, &headers, &body)?;
        Ok(Self {
            sender: Some(find(&request, sender.to_string().as_bytes())?),
            ..Self::cut(
                Interface::Mm1,
                request,
                &recipient.to_string(),
                PICTURE_STAMP,
                Some(&run),
            )?
        })
    }

    fn cut(
        interface: Interface,
        mut head: Vec<u8>,
        recipient: &str,
        stamp: &[u8],
        picture_stamp: Option<&str>,
    ) -> Result<Self> {
        let stamp = find(&head, stamp)?;
        let tail = head.split_off(stamp.end).into();
        if let Some(text) = picture_stamp {
            head[stamp].copy_from_slice(text.as_bytes());
        }
        let serials = memmem::find_iter(&head, SERIAL_GAP).map(|at| at..at + SERIAL_GAP.len());
        Ok(Self {
            interface,
            recipient: find(&head, recipient.as_bytes())?,
            sender: None,
            serials: serials
                .take(1 + usize::from(picture_stamp.is_some()))
                .collect(),
            head,
            tail,
        })
    }

    /// Makes it the request with this serial number, and gives its recipient.
    pub fn patch(&mut self, index: usize) -> std::io::Result<Number> {
        let (number, end) = match self.interface {
            Interface::Mm7 => (Number::nth(index), NUMBER_END),
            Interface::Mm1 => (Number::nth(FIRST_RECIPIENT + index), ""),
        };
        // A shorter number leaves white space after its element, where any parser allows it.
        let mut gap = &mut self.head[self.recipient.clone()];
        gap.fill(b' ');
        write!(gap, "{number}{end}")?;
        if let Some(sender) = self.sender.clone() {
            write!(
                &mut self.head[sender],
                "{}",
                Number::nth(FIRST_SENDER + index)
            )?;
        }
        for serial in &self.serials {
            write!(&mut self.head[serial.clone()], "{index:010}")?;
        }
        Ok(number)
    }

    pub fn request(&self) -> impl Buf {
        Buf::chain(&self.head[..], &self.tail[..])
    }
}

/// The time keeps this run's requests and pictures apart from an earlier run's.
/// It has only letters and digits, and so can stand in base64 too.
fn run_name() -> String {
    format!("{:019x}run{SERIAL_GAP}", mmsc_proto::unix_millis())
}

/// The picture's stamp as a request has it. In base64 it starts a group of digits on the first line.
fn stamp_in(encoding: Encoding) -> Vec<u8> {
    match encoding {
        Encoding::Binary => PICTURE_STAMP.to_vec(),
        Encoding::Base64 => STANDARD
            .encode(&PICTURE_STAMP[..PICTURE_STAMP.len() / 4 * 3])
            .into_bytes(),
    }
}

fn post(url: &Uri, headers: &str, body: &[u8]) -> Result<Vec<u8>> {
    let head = format!(
        "POST {} HTTP/1.1\r\nHost: {}\r\n{headers}\r\nContent-Length: {}\r\n\r\n",
        url.path_and_query().context("the URL has no path")?,
        url.authority().context("the URL has no host")?,
        body.len()
    );
    Ok([head.as_bytes(), body].concat())
}

fn find(request: &[u8], mark: &[u8]) -> Result<Range<usize>> {
    let start = memmem::find(request, mark).context("the request lacks a place to patch")?;
    Ok(start..start + mark.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn requests(encoding: Encoding, unique: bool) -> [Bytes; 2] {
        let url = Uri::from_static("http://127.0.0.1:8007/mm7");
        let parts = crate::picture_message().unwrap();
        let mut template =
            Template::submit(&url, &Account::default(), &parts, encoding, unique).unwrap();
        [999_999, 7].map(|index| {
            template.patch(index).unwrap();
            let mut request = template.request();
            request.copy_to_bytes(request.remaining())
        })
    }

    #[test]
    fn each_handset_request_is_a_pdu_with_its_own_parties_and_picture() {
        let url = Uri::from_static("http://127.0.0.1:8001/mms");
        let mut template = Template::send(&url, &crate::picture_message().unwrap()).unwrap();
        let [first, second] = [7, 999_999].map(|index| {
            let recipient = template.patch(index).unwrap();
            let mut request = template.request();
            let request = request.copy_to_bytes(request.remaining());
            let sender = format!("X-MSISDN: {}\r\n", Number::nth(FIRST_SENDER + index));
            find(&request, sender.as_bytes()).unwrap();
            let body = request.slice(find(&request, b"\r\n\r\n").unwrap().end..);
            let pdu = mm1::decode(body).unwrap();
            assert_eq!(pdu.to().next().and_then(Number::parse), Some(recipient));
            pdu
        });
        assert_ne!(first.transaction_id(), second.transaction_id());
        assert_ne!(first.parts[2].1, second.parts[2].1);
    }

    #[test]
    fn only_unique_requests_differ_in_their_pictures() {
        let encodings = [Encoding::Binary, Encoding::Base64];
        for (encoding, unique) in encodings
            .into_iter()
            .flat_map(|kind| [(kind, false), (kind, true)])
        {
            let [first, second] = requests(encoding, unique);
            assert_eq!(first.len(), second.len());
            find(&first, b"<Number>+447700900999999</Number></To>").unwrap();
            find(&second, b"<Number>+447700900007</Number>   </To>").unwrap();
            find(&second, b"run0000000007</mm7:TransactionID>").unwrap();
            let is_base64 = find(&first, b"Encoding: base64\r\n\r\n/9j/").is_ok();
            assert_eq!(is_base64, matches!(encoding, Encoding::Base64));
            let [first, second] = [first, second].map(|request| {
                let body = request.slice(find(&request, b"\r\n\r\n").unwrap().end..);
                let (_, parts) = crate::vasp::mime::read(Submit::CONTENT_TYPE, &body).unwrap();
                parts[2].bytes.clone()
            });
            assert_eq!(first != second, unique);
            let stamp = find(&crate::picture_message().unwrap()[2].bytes, PICTURE_STAMP).unwrap();
            assert_eq!(first[..stamp.start], second[..stamp.start]);
            assert_eq!(first[stamp.end..], second[stamp.end..]);
        }
    }
}
