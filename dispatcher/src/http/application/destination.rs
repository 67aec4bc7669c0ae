//! A URL that takes MMAP requests, and what its answers mean for a task.

use std::collections::HashMap;

use hyper::{
    HeaderMap, StatusCode,
    header::{CONTENT_TYPE, HeaderValue},
};
use metrics::Histogram;
use mmsc_config::{Config, HttpUrl, Vasp};
use mmsc_net::{HttpPeer, NetError};
use mmsc_wire::{
    mime::Entity,
    mmap::{self, Answer, Answers, Binding, Context, ErrorCode},
};
use tokio::time::Instant;

use crate::{
    http::{LARGEST_ANSWER_BYTES, fault, link_fault},
    meters,
    work::{Attempt, Fault},
};

/// What an answer may grow by for each delivery of a batch.
const BYTES_PER_RESULT: usize = 2048;

pub struct Destination {
    peer: HttpPeer,
    durations: Histogram,
}

/// An HTTP success, or any other status that came with MMAP responses.
pub struct Reply {
    pub context: Context,
    pub answers: Answers,
}

impl Destination {
    pub fn new(config: &Config, vasp: &Vasp, url: &HttpUrl) -> Result<Self, NetError> {
        let mut access = vasp.callback_access.clone();
        // They are for whichever of the VASP's URLs has TLS.
        if url.uri().scheme_str() != Some("https") {
            (access.ca_file, access.key_pair) = (None, None);
        }
        Ok(Self {
            peer: HttpPeer::new(url, &access, config.reports.timeout.duration())?,
            durations: meters::callback_duration(&vasp.id),
        })
    }

    /// An error is the result for every request in the document.
    pub async fn post(
        &self,
        document: Entity,
        binding: Binding,
        requests: usize,
    ) -> Result<Reply, Attempt> {
        let content_type = HeaderValue::try_from(document.content_type);
        let content_type = content_type
            .map_err(|_| Attempt::Refused("the content's type fits no header".into()))?;
        let mut headers = HeaderMap::from_iter([(CONTENT_TYPE, content_type)]);
        if binding != Binding::Plain {
            headers.insert("soapaction", HeaderValue::from_static("\"\""));
        }
        let most_bytes = LARGEST_ANSWER_BYTES + requests * BYTES_PER_RESULT;
        let sent_at = Instant::now();
        let posted = self
            .peer
            .post(headers, document.body.concat().into(), most_bytes);
        let reply = posted.await.map_err(|error| match error {
            NetError::TooLong { .. } => Attempt::Failed(error.to_string()),
            error => fault(&error),
        })?;
        self.durations.record(sent_at.elapsed());

        let status = reply.status;
        let forbidden = (status == StatusCode::FORBIDDEN).then_some(Fault::Declined);
        if let Some(fault) = link_fault(status).or(forbidden) {
            return Err(Attempt::Fault(fault, format!("HTTP {status}")));
        }
        let content_type = reply.content_type.as_ref().map(HeaderValue::as_bytes);
        let (context, answers) = match mmap::read_answers(content_type, reply.body.clone()) {
            Ok(read) => read,
            // It may have been a refusal, so it cannot pass for a plain "OK".
            Err(_) if String::from_utf8_lossy(&reply.body).contains("Response") => {
                return Err(Attempt::Failed("the response is not well formed".into()));
            }
            Err(_) => Default::default(),
        };
        if answers.is_empty() && !status.is_success() {
            return Err(Attempt::Failed(format!(
                "HTTP {status} with no MMAP response"
            )));
        }
        Ok(Reply { context, answers })
    }
}

impl Reply {
    /// Of the first response.
    pub fn error_code(&self) -> Option<i64> {
        error_code(&self.answers.first()?.1)
    }

    /// For requests with the references 1 to `count`. Responses that have none count in order.
    pub fn verdicts(&self, count: usize) -> Vec<Attempt> {
        // Many receivers just say "OK", and an error with no reference is about the whole batch.
        let is_for_all = match &self.answers[..] {
            [] => true,
            [(reference, only)] => count == 1 || reference.is_none() && only.error.is_some(),
            _ => false,
        };
        if is_for_all {
            return vec![verdict(self.error_code()); count];
        }
        let answers = (1..).zip(&self.answers);
        let by_reference: HashMap<u32, &Answer> = answers
            .map(|(place, (reference, answer))| (reference.unwrap_or(place), answer))
            .collect();
        let of = |reference| match by_reference.get(&reference) {
            Some(answer) => verdict(error_code(answer)),
            None => Attempt::Failed("the batch's answer has no response to it".into()),
        };
        (1..).take(count).map(of).collect()
    }
}

fn error_code(answer: &Answer) -> Option<i64> {
    Some(answer.error.as_ref()?.code)
}

pub fn known(code: i64) -> Option<ErrorCode> {
    ErrorCode::from_value(code.try_into().ok()?)
}

/// The application's own words stay out of the cause, since they may name the recipient.
pub fn verdict(error_code: Option<i64>) -> Attempt {
    let Some(code) = error_code else {
        return Attempt::Sent;
    };
    let cause = format!("MMAP error {code}");
    match (known(code), code) {
        (Some(ErrorCode::Throttled), _) => Attempt::Fault(Fault::Throttled, cause),
        (Some(_), 200..=299) => Attempt::Fault(Fault::Declined, cause),
        (Some(_), ..=499) => Attempt::Refused(cause),
        // MMAP has no codes of its own, so one that we cannot read is no reason to lose a delivery.
        _ => Attempt::Failed(cause),
    }
}
