//! A whole HTTP request, built once and patched for each recipient.

use std::{io::Write, ops::Range};

use anyhow::{Context, Result};
use bytes::{Buf, Bytes};
use hyper::Uri;
use memchr::memmem;

use crate::{Account, Number, Part, Submit, content::PICTURE_STAMP};

/// As wide as the widest number.
const NUMBER_GAP: &str = "+447700900999999";
const NUMBER_END: &str = "</Number>";
const SERIAL_GAP: &str = "serial-no.";

/// A clone has its own copy of the part that is patched, and shares the bulk of the picture.
#[derive(Clone)]
pub(super) struct Template {
    head: Vec<u8>,
    tail: Bytes,
    number: Range<usize>,
    /// In the TransactionID, and in the picture where each is to be different.
    serials: Vec<Range<usize>>,
}

impl Template {
    pub fn new(url: &Uri, account: &Account, parts: &[Part], unique: bool) -> Result<Self> {
        // The time keeps this run's requests and pictures apart from an earlier run's.
        let run = format!("{:016x}-run-{SERIAL_GAP}.", mmsc_proto::unix_millis());
        let submit = Submit::new().transaction_id(&run).to(NUMBER_GAP);
        let body = submit
            .subject("Summer by the sea")
            .parts(parts)
            .encode(account);
        let mut head = format!(
            "POST {} HTTP/1.1\r\nHost: {}\r\nAuthorization: {}\r\nContent-Type: {}\r\n\
             SOAPAction: \"\"\r\nContent-Length: {}\r\n\r\n",
            url.path_and_query().context("the URL has no path")?,
            url.authority().context("the URL has no host")?,
            account.authorization(),
            Submit::CONTENT_TYPE,
            body.len()
        )
        .into_bytes();
        head.extend_from_slice(&body);

        let stamp = find(&head, PICTURE_STAMP)?;
        let tail = head.split_off(stamp.end).into();
        if unique {
            head[stamp].copy_from_slice(run.as_bytes());
        }
        let serials = memmem::find_iter(&head, SERIAL_GAP).map(|at| at..at + SERIAL_GAP.len());
        let serials = serials.take(1 + usize::from(unique)).collect();
        Ok(Self {
            number: find(&head, [NUMBER_GAP, NUMBER_END].concat().as_bytes())?,
            serials,
            head,
            tail,
        })
    }

    /// Makes it the request for the number with this index.
    pub fn patch(&mut self, index: usize) -> std::io::Result<()> {
        // A shorter number leaves white space after its element, where any parser allows it.
        let mut gap = &mut self.head[self.number.clone()];
        gap.fill(b' ');
        write!(gap, "{}{NUMBER_END}", Number::nth(index))?;
        for serial in &self.serials {
            write!(&mut self.head[serial.clone()], "{index:010}")?;
        }
        Ok(())
    }

    pub fn request(&self) -> impl Buf {
        Buf::chain(&self.head[..], &self.tail[..])
    }
}

fn find(request: &[u8], mark: &[u8]) -> Result<Range<usize>> {
    let start = memmem::find(request, mark).context("the request lacks a place to patch")?;
    Ok(start..start + mark.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn requests(unique: bool) -> [Bytes; 2] {
        let url = Uri::from_static("http://127.0.0.1:8007/mm7");
        let parts = crate::picture_message().unwrap();
        let mut template = Template::new(&url, &Account::default(), &parts, unique).unwrap();
        [999_999, 7].map(|index| {
            template.patch(index).unwrap();
            let mut request = template.request();
            request.copy_to_bytes(request.remaining())
        })
    }

    #[test]
    fn only_unique_requests_differ_in_their_pictures() {
        for unique in [false, true] {
            let [first, second] = requests(unique);
            assert_eq!(first.len(), second.len());
            find(&first, b"<Number>+447700900999999</Number></To>").unwrap();
            find(&second, b"<Number>+447700900007</Number>   </To>").unwrap();
            find(&second, b"-0000000007.</mm7:TransactionID>").unwrap();
            let picture = find(&first, &[0xff, 0xd8]).unwrap().start;
            assert_eq!(first[picture..] != second[picture..], unique);
        }
    }
}
