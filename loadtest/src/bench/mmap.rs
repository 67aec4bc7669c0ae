//! An application that submits over MMAP.

use std::{
    sync::{
        LazyLock,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
    time::Duration,
};

use anyhow::{Result, ensure};
use bytes::Bytes;
use hyper::{
    Request,
    header::{AUTHORIZATION, CONTENT_TYPE},
};

use crate::{Account, Number, Part, http::Client, vasp::mime};

const IDLE_CONNECTIONS: usize = 16;

/// It begins at the time, or a server would take a second run for retries of the first.
static NEXT_REFERENCE: LazyLock<AtomicU32> =
    LazyLock::new(|| AtomicU32::new(mmsc_proto::unix_millis() as u32));

pub(super) struct Application {
    client: Client,
    url: String,
    authorization: String,
}

/// It has a reference of its own, so only sending it again is a retry.
pub(super) struct Submit {
    content_type: &'static str,
    body: Bytes,
}

pub(super) fn destinations(numbers: impl IntoIterator<Item = Number>) -> String {
    let element = |number| format!("<Destination><Number>{number}</Number></Destination>");
    let elements: String = numbers.into_iter().map(element).collect();
    format!("<Destinations>{elements}</Destinations>")
}

impl Submit {
    /// `destinations` is an element of the header.
    pub fn text(destinations: &str, text: &str) -> Self {
        Self {
            content_type: "text/xml",
            body: document(destinations, &format!("<Text>{text}</Text>")).into(),
        }
    }

    /// Of two parts or more.
    pub fn multimedia(destinations: &str, parts: &[Part]) -> Self {
        let document = document(destinations, "<ExternalContent link='cid:content'/>");
        Self {
            content_type: mime::CONTENT_TYPE,
            body: mime::write(&document, parts),
        }
    }
}

fn document(destinations: &str, body: &str) -> String {
    format!(
        "<Operation xmlns='http://www.smsforum.net/mmap'>\
         <ApplicationContext service='campaign' sourceOperationReference='{}'/>\
         <SubmitRequest><MobileMessage><Header>{destinations}</Header><Body>{body}</Body>\
         </MobileMessage></SubmitRequest></Operation>",
        NEXT_REFERENCE.fetch_add(1, Relaxed)
    )
}

impl Application {
    pub fn new(mm7_url: &str, account: &Account, timeout: Duration) -> Self {
        Self {
            client: Client::new(IDLE_CONNECTIONS, timeout),
            url: format!("{}/mmap", mm7_url.trim_end_matches("/mm7")),
            authorization: account.authorization(),
        }
    }

    /// Posts it once. A refusal is an error.
    pub async fn submit(&self, submit: &Submit) -> Result<()> {
        let request = Request::post(&self.url)
            .header(AUTHORIZATION, &self.authorization)
            .header(CONTENT_TYPE, submit.content_type)
            .body(submit.body.clone())?;
        let answer = self.client.send(request).await?;
        let body = String::from_utf8_lossy(&answer.body);
        ensure!(
            body.contains("MessageRef>"),
            "an MMAP submit got {body:.1000}"
        );
        Ok(())
    }
}
