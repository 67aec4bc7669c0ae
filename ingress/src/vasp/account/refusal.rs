//! What the client and the operator are told when nobody is identified.

use hyper::{header::HeaderValue, http::request::Parts};
use metrics::{counter, describe_counter};
use mmsc_config::{Vasp, Way, Ways};
use mmsc_net::{digest::Algorithm, passwords::LoginFault};

use super::{Account, Accounts, digest_way, nonces::now_milliseconds};
use crate::http::Connection;

pub(crate) struct Denied {
    /// For the client, so it does not say whether the name exists.
    pub cause: &'static str,
    /// Each is a WWW-Authenticate header.
    pub challenges: Vec<HeaderValue>,
    /// The password may be right, but could not be checked in time.
    pub is_busy: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    Missing,
    /// With what the body lacks.
    NotInBody(&'static str),
    Malformed(&'static str),
    Name,
    Address,
    Way,
    Certificate,
    Password,
    Stale,
    Replay,
    Busy,
}

impl From<LoginFault> for Failure {
    fn from(fault: LoginFault) -> Self {
        match fault {
            LoginFault::Address => Self::Address,
            LoginFault::Way => Self::Way,
            LoginFault::Certificate => Self::Certificate,
            LoginFault::Password => Self::Password,
            LoginFault::Busy => Self::Busy,
        }
    }
}

impl Failure {
    pub(super) fn describe_metric() {
        describe_counter!(
            "mmsc_authentication_failures_total",
            "MM7 and MMAP requests that identified no VASP, by reason"
        );
    }

    /// The operator's word for it, and the client's.
    fn words(self) -> (&'static str, &'static str) {
        const WRONG: &str = "the user name or the password is wrong";
        match self {
            Self::Missing => ("missing", "the request has no Authorization header"),
            Self::NotInBody(cause) => ("missing", cause),
            Self::Malformed(cause) => ("malformed", cause),
            Self::Name => ("name", WRONG),
            Self::Address => ("address", WRONG),
            Self::Way => ("way", WRONG),
            Self::Certificate => ("certificate", WRONG),
            Self::Password => ("password", WRONG),
            Self::Stale => ("stale", "the nonce is stale"),
            Self::Replay => ("replay", "this nonce and count have been used"),
            Self::Busy => ("busy", "too many passwords are waiting to be checked"),
        }
    }
}

impl Accounts {
    pub(super) fn deny(
        &self,
        failure: Failure,
        account: Option<&Account>,
        head: &Parts,
        connection: &Connection,
    ) -> Denied {
        let (reason, cause) = failure.words();
        counter!("mmsc_authentication_failures_total", "reason" => reason).increment(1);
        // A name that is nobody's may be a password in the wrong field, so it is not logged.
        let vasp = account.map(|account| account.vasp.id.as_str());
        let (peer, certificate) = (connection.peer, connection.identity.as_ref());
        let certificate = certificate.map(tracing::field::debug);
        tracing::info!(%peer, vasp, reason, cause, certificate, "a request is not authenticated");
        let proven = account.filter(|_| matches!(failure, Failure::Stale | Failure::Replay));
        Denied {
            cause,
            challenges: self.challenges(head, connection, proven),
            is_busy: failure == Failure::Busy,
        }
    }

    /// `proven` has the right password, and needs only a new nonce.
    fn challenges(
        &self,
        head: &Parts,
        connection: &Connection,
        proven: Option<&Account>,
    ) -> Vec<HeaderValue> {
        let ways = match proven {
            Some(account) => account.vasp.ways(),
            None => self.ways_from(connection, Vasp::ways),
        };
        // Clients take the first or the strongest challenge, which may be another VASP's.
        let mut parameters = head.uri.query().unwrap_or_default().split('&');
        let asked = parameters.find_map(|pair| pair.strip_prefix("auth=")?.parse::<Ways>().ok());
        let offers = |way| ways.contains(way) && asked.is_none_or(|asked| asked.contains(way));
        let realm = &self.config.authentication.realm;
        let digest = |algorithm: Algorithm| {
            let horizon = proven.map_or(0, |account| account.digest.horizon_milliseconds());
            format!(
                "Digest realm=\"{realm}\", qop=\"auth\", algorithm={}, nonce=\"{}\"{}",
                algorithm.name(),
                self.nonces.issue(now_milliseconds().max(horizon)),
                proven.map_or("", |_| ", stale=true")
            )
        };
        let algorithms = Algorithm::ALL.into_iter();
        let offered = algorithms.filter(|algorithm| offers(digest_way(*algorithm)));
        let mut challenges: Vec<String> = offered.map(digest).collect();
        // HTTP has no 401 without a challenge.
        if offers(Way::Basic) || challenges.is_empty() {
            // Some clients read only the first, and most VASPs that list no way use Basic.
            let listed = self.ways_from(connection, Vasp::listed_ways);
            let is_digest_first = proven.is_some()
                || listed.contains(Way::DigestSha256)
                || listed.contains(Way::DigestMd5);
            let place = if is_digest_first { challenges.len() } else { 0 };
            challenges.insert(place, format!("Basic realm=\"{realm}\", charset=\"UTF-8\""));
        }
        let values = challenges.into_iter().map(HeaderValue::try_from);
        values.flatten().collect()
    }
}
