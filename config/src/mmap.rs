//! The `[mmap]` and `[vasp.mmap]` tables.

use std::num::NonZeroUsize;

use hyper::{Uri, http::uri::Authority};
use serde::Deserialize;

use crate::{HttpUrl, Size, Span, Vasp, values::count};

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mmap {
    /// Up to this many destinations, a submit makes a message for each.
    pub separate_messages: NonZeroUsize,
    /// A distribution list with more addresses is answered with one reference.
    pub expanded_answer: NonZeroUsize,
    /// Of one application, over the whole cluster.
    pub sessions: NonZeroUsize,
    pub session_idle_time: Span,
    /// How long a submit with transferMode Immediate waits for delivery.
    pub immediate_time: Span,
    /// How long either side of a peer session has to get a response to the other.
    pub response_time: Span,
    /// Requests of one application's peer sessions that a process has not yet answered.
    pub pending_responses: NonZeroUsize,
    /// For a list or content at a URL.
    pub fetch_time: Span,
    pub fetch_size: Size,
    pub batch_requests: NonZeroUsize,
    /// Requests of one batch that are carried out side by side.
    pub batch_concurrency: NonZeroUsize,
    /// Results of one batch that wait on disk for a client that is not reading.
    pub batch_spool: Size,
    /// Deliveries in one batch to an application.
    pub delivery_batch: NonZeroUsize,
}

impl Default for Mmap {
    fn default() -> Self {
        Self {
            separate_messages: count(100),
            expanded_answer: count(10_000),
            sessions: count(32),
            session_idle_time: Span::from_seconds(600),
            immediate_time: Span::from_seconds(30),
            response_time: Span::from_seconds(30),
            pending_responses: count(1024),
            fetch_time: Span::from_seconds(10),
            fetch_size: Size::from_mebibytes(16),
            batch_requests: count(1_000_000),
            batch_concurrency: count(256),
            batch_spool: Size::from_mebibytes(256),
            delivery_batch: count(100),
        }
    }
}

/// One VASP as an MMAP application.
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct VaspMmap {
    /// Whether `POST /mmap` serves it.
    pub enabled: bool,
    pub delivery: DeliveryMode,
    /// Where deliveries go, instead of `callback_url`.
    url: Option<HttpUrl>,
    /// Whether deliveries to that URL are wrapped in SOAP.
    pub soap: bool,
    /// The `service` of deliveries that follow from no submit, instead of the VASP's ID.
    service: Option<String>,
    /// Where its return paths, lists and external content may be.
    allowed_hosts: Vec<AllowedHost>,
    pub query: bool,
    pub cancel: bool,
    pub replace: bool,
}

impl Default for VaspMmap {
    fn default() -> Self {
        Self {
            enabled: true,
            delivery: DeliveryMode::default(),
            url: None,
            soap: false,
            service: None,
            allowed_hosts: Vec::new(),
            query: true,
            cancel: true,
            replace: true,
        }
    }
}

/// How deliveries reach an application while no session of its own asks for them.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum DeliveryMode {
    /// Handsets' messages go as MM7, and news of MMAP submits as in `Immediate`.
    #[default]
    Mm7,
    Immediate,
    /// In a client session that the server opens.
    Client,
    /// They wait for a session with a return path.
    Peer,
    Batch,
}

/// A host name or address, at any port or at one.
#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
struct AllowedHost(Authority);

impl TryFrom<String> for AllowedHost {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let is_plain = |authority: &Authority| {
            !text.contains(['@', '*'])
                && (authority.port_u16().is_some() || authority.host() == text)
        };
        let authority = text.parse().ok().filter(is_plain);
        authority.map(Self).ok_or_else(|| {
            "an allowed host is written as \"app.example.com\" or \"app.example.com:8443\"".into()
        })
    }
}

impl AllowedHost {
    fn covers(&self, uri: &Uri) -> bool {
        let usual_port = match uri.scheme_str() {
            Some("https") => 443,
            _ => 80,
        };
        let port = uri.port_u16().unwrap_or(usual_port);
        uri.host()
            .is_some_and(|host| host.eq_ignore_ascii_case(self.0.host()))
            && self.0.port_u16().is_none_or(|allowed| allowed == port)
    }
}

impl VaspMmap {
    /// Makes a URL of a link that the application chose, if the operator allows its host.
    pub fn allowed_url(&self, link: &str) -> Result<HttpUrl, String> {
        let url = HttpUrl::try_from(link.to_owned())?;
        if self.allowed_hosts.iter().any(|host| host.covers(url.uri())) {
            return Ok(url);
        }
        Err("its host is not among this VASP's mmap.allowed_hosts".into())
    }
}

impl Vasp {
    /// Where MMAP deliveries go outside the application's own sessions.
    pub fn mmap_url(&self) -> Option<&HttpUrl> {
        let url = self.mmap.url.as_ref().or(self.callback_url.as_ref());
        url.filter(|_| self.mmap.delivery != DeliveryMode::Peer)
    }

    pub fn mmap_service(&self) -> &str {
        self.mmap.service.as_deref().unwrap_or(&self.id)
    }

    /// Whether it may open a session with a return path.
    pub fn may_bind_back(&self) -> bool {
        self.mmap.enabled && !self.mmap.allowed_hosts.is_empty()
    }

    /// Whether there is a way, or can be one, for a handset's message to reach it.
    pub fn takes_messages(&self) -> bool {
        self.callback_url.is_some()
            || self.mmap.delivery != DeliveryMode::Mm7
            || self.may_bind_back()
    }

    pub(crate) fn check_mmap(&self) -> Result<(), &'static str> {
        match self.mmap.delivery {
            DeliveryMode::Mm7 => Ok(()),
            DeliveryMode::Peer if self.mmap.url.is_some() => {
                Err("with mmap.delivery = \"peer\" the session gives the URL: remove mmap.url")
            }
            DeliveryMode::Peer if !self.may_bind_back() => {
                Err("mmap.delivery = \"peer\" needs mmap.allowed_hosts and mmap.enabled")
            }
            DeliveryMode::Peer => Ok(()),
            _ if self.mmap_url().is_none() => Err("mmap.delivery needs mmap.url or callback_url"),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{Config, ConfigError, Environment};

    fn with(keys: &str) -> Result<Config, ConfigError> {
        let text = format!("[[vasp]]\nid = 'acme'\npassword = 'p'\n[vasp.mmap]\n{keys}");
        Config::from_text("test", &text, &Environment::new())
    }

    #[test]
    fn only_a_listed_host_is_allowed() {
        let config = with("allowed_hosts = ['App.example.com', 'example.org:443', '[::1]:81']");
        let config = config.unwrap();
        for (link, is_allowed) in [
            ("http://app.example.com:81/a", true),
            ("https://example.org/a", true),
            ("http://[::1]:81/", true),
            ("http://example.org/a", false),
            ("http://app.example.com.example.net/", false),
            ("http://app.example.com@example.net/", false),
            ("http://example.net/app.example.com", false),
            ("ftp://app.example.com/", false),
        ] {
            let allowed = config.vasps["acme"].mmap.allowed_url(link);
            assert_eq!(allowed.is_ok(), is_allowed, "{link}");
        }
    }

    #[test]
    fn a_mode_without_its_means_is_refused() {
        for (keys, cause) in [
            ("delivery = 'peer'", "allowed_hosts"),
            ("delivery = 'batch'", "mmap.url"),
            ("allowed_hosts = ['http://example.com']", "written as"),
            ("allowed_hosts = ['example.com:port']", "written as"),
        ] {
            let error = with(keys).unwrap_err();
            assert!(error.message.contains(cause), "{keys}: {error}");
        }
    }
}
