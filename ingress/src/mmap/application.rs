//! Calls to URLs that an application chose: its return paths, its lists and its content.
//!
//! Each is checked against the allowed hosts when it is used, and no redirect is followed.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use hyper::{
    HeaderMap, Method, StatusCode,
    header::{CONTENT_TYPE, HeaderValue},
};
use mmsc_config::{Access, Config, HttpUrl, Vasp};
use mmsc_net::{HttpPeer, NetError, Reply};
use mmsc_proto::ReturnPath;
use mmsc_wire::mmap::{Binding, Context, ErrorCode};
use quick_cache::sync::Cache;
use tokio::{
    sync::{Semaphore, SemaphorePermit},
    time::{sleep, timeout},
};

use super::{call::Call, fault::Fault, outcome::Outcome};
use crate::vasp::quoted;

/// Submits with a list or with content at a URL, which are far larger in memory than on the wire.
pub(super) const LINKED_SUBMITS_AT_ONCE: usize = 16;
const MOST_KEPT_PATHS: usize = 256;
const LARGEST_ANSWER_BYTES: usize = 64 << 10;
const FIRST_RETRY_DELAY: Duration = Duration::from_millis(100);
const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(2);

/// What a process keeps for one VASP beside its account.
pub(crate) struct Application {
    /// For requests of its peer sessions that are acknowledged and not yet responded to.
    pub(super) pending: Semaphore,
    posts: Semaphore,
    linked_submits: Semaphore,
    /// By URL, for their connections.
    return_paths: Cache<String, Arc<HttpPeer>>,
}

impl Application {
    pub(crate) fn new(vasp: &Vasp, config: &Config) -> Self {
        let permits = |count: usize| Semaphore::new(count.min(Semaphore::MAX_PERMITS));
        Self {
            pending: permits(config.mmap.pending_responses.get()),
            posts: permits(vasp.callback_connections.get()),
            linked_submits: permits(LINKED_SUBMITS_AT_ONCE),
            return_paths: Cache::new(config.mmap.sessions.get().min(MOST_KEPT_PATHS)),
        }
    }
}

pub(super) fn context_for(path: &ReturnPath, binding: Binding, reference: Option<u32>) -> Context {
    Context {
        binding,
        service: path.service.clone(),
        session_id: Some(path.session_id.clone()),
        reference,
    }
}

fn peer(url: &HttpUrl, mut access: Access, time: Duration) -> Result<HttpPeer, NetError> {
    if url.uri().scheme_str() != Some("https") {
        (access.ca_file, access.key_pair) = (None, None);
    }
    HttpPeer::new(url, &access, time)
}

impl Call<'_> {
    fn allowed(&self, element: &str, link: &str) -> Result<HttpUrl, Fault> {
        self.vasp().mmap.allowed_url(link).map_err(|cause| {
            let cause = format!("the link of {element} cannot be used: {cause}");
            Fault(ErrorCode::LinkNotAllowed, cause)
        })
    }

    /// To be held for as long as what the links of a submit name is in memory.
    pub(super) async fn await_turn(&self) -> Result<SemaphorePermit<'_>, Fault> {
        let time = self.endpoint.config.mmap.fetch_time.duration();
        let turn = timeout(2 * time, self.application.linked_submits.acquire()).await;
        turn.ok().and_then(Result::ok).ok_or_else(|| {
            let cause = format!(
                "this VASP has {LINKED_SUBMITS_AT_ONCE} submits with a list or a URL in hand"
            );
            Fault(ErrorCode::Throttled, cause)
        })
    }

    /// The callback's credentials are not sent, since the host may be a third party's.
    pub(super) async fn fetch(&self, element: &str, link: &str) -> Result<Reply, Fault> {
        let (url, settings) = (self.allowed(element, link)?, &self.endpoint.config.mmap);
        let time = settings.fetch_time;
        let access = Access {
            ca_file: self.vasp().callback_access.ca_file.clone(),
            ..Access::default()
        };
        let fetching = async {
            let peer = peer(&url, access, time.duration())?;
            let most_bytes = settings.fetch_size.bytes();
            peer.send(Method::GET, None, Bytes::new(), most_bytes).await
        };
        let (code, cause) = match timeout(time.duration(), fetching).await {
            Ok(Ok(reply)) if reply.status == StatusCode::OK => return Ok(reply),
            Ok(Ok(reply)) if reply.status.is_redirection() => (
                ErrorCode::LinkFailed,
                "it redirects, which is not followed".into(),
            ),
            Ok(Ok(reply)) => (ErrorCode::LinkFailed, format!("HTTP {}", reply.status)),
            Ok(Err(NetError::TooLong { .. })) => (
                ErrorCode::LimitExceeded,
                format!(
                    "it is larger than mmap.fetch_size ({})",
                    settings.fetch_size
                ),
            ),
            Ok(Err(NetError::TimedOut)) | Err(_) => (
                ErrorCode::LinkFailed,
                format!("it took longer than mmap.fetch_time ({time})"),
            ),
            Ok(Err(error)) => (ErrorCode::LinkFailed, error.to_string()),
        };
        Err(Fault(
            code,
            format!("cannot fetch {element} {}: {cause}", quoted(link)),
        ))
    }

    /// One try. Any HTTP status but a success is a failure.
    pub(super) async fn post_back(
        &self,
        path: &ReturnPath,
        binding: Binding,
        document: Bytes,
    ) -> Result<Reply, Fault> {
        let url = self.allowed("SessionReturnPath", &path.url)?;
        let time = self.endpoint.config.mmap.response_time.duration();
        let posting = async {
            let make = || peer(&url, self.vasp().callback_access.clone(), time).map(Arc::new);
            let peer = self
                .application
                .return_paths
                .get_or_insert_with(&path.url, make)?;
            let _turn = self.application.posts.acquire().await;
            let content_type = HeaderValue::from_static(binding.content_type());
            let mut headers = HeaderMap::from_iter([(CONTENT_TYPE, content_type)]);
            if binding != Binding::Plain {
                headers.insert("soapaction", HeaderValue::from_static("\"\""));
            }
            peer.post(headers, document, LARGEST_ANSWER_BYTES).await
        };
        let cause = match timeout(time, posting)
            .await
            .unwrap_or(Err(NetError::TimedOut))
        {
            Ok(reply) if reply.status.is_success() => return Ok(reply),
            Ok(reply) => format!("HTTP {}", reply.status),
            Err(error) => error.to_string(),
        };
        Err(Fault(
            ErrorCode::ReturnPathFailed,
            format!("the return path failed: {cause}"),
        ))
    }

    /// Tries for `mmap.response_time`. An application that misses a response repeats its request.
    pub(super) async fn respond_later(
        &self,
        path: &ReturnPath,
        context: &Context,
        outcome: &Outcome,
    ) {
        let (document, mut cause) = (outcome.document(context), String::new());
        let trying = async {
            let mut delay = FIRST_RETRY_DELAY;
            while let Err(fault) = self
                .post_back(path, context.binding, document.clone())
                .await
            {
                cause = fault.1;
                sleep(delay).await;
                delay = LONGEST_RETRY_DELAY.min(2 * delay);
            }
        };
        let time = self.endpoint.config.mmap.response_time.duration();
        if timeout(time, trying).await.is_err() {
            let (vasp, reference) = (&self.vasp().id, context.reference);
            tracing::warn!(
                vasp,
                reference,
                cause,
                "a response did not reach a peer session"
            );
        }
    }
}
