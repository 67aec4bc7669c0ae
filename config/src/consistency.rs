//! Checks what no single key can.

use crate::{Config, porting, smtp};

/// The longest `public_url` with which a notification is sure to fit one SMS.
const SINGLE_SMS_URL_LENGTH: usize = 30;
const LONGEST_URL_LENGTH: usize = 200;
const SHORTEST_SECRET_LENGTH: usize = 16;
/// The depth of a recipient in an MM7 envelope.
const SHALLOWEST_XML_DEPTH: usize = 6;

pub(crate) fn check(config: &Config) -> Result<(), String> {
    if let Some(message) = contradiction(config) {
        return Err(message.into());
    }
    smtp::check(config)?;
    porting::check(config)
}

fn contradiction(config: &Config) -> Option<&'static str> {
    let Config {
        server,
        delivery,
        limits,
        ..
    } = config;
    let (public_url, web_url) = (config.public_url(), config.web_url());
    let is_printable = |byte| (b' '..=b'~').contains(&byte);
    let rules = [
        (
            delivery.default_expiry > delivery.max_expiry,
            "delivery.default_expiry is above delivery.max_expiry",
        ),
        (
            delivery.first_backoff > delivery.max_backoff,
            "delivery.first_backoff is above delivery.max_backoff",
        ),
        (
            limits.request_size > limits.bytes_in_flight,
            "limits.request_size is above limits.bytes_in_flight",
        ),
        (
            limits.content_size.bytes() > limits.content_in_memory.bytes() / 2,
            "limits.content_size is above half of limits.content_in_memory",
        ),
        (
            limits.xml_depth.get() < SHALLOWEST_XML_DEPTH,
            "limits.xml_depth must be 6 or more",
        ),
        (
            server
                .secret
                .as_ref()
                .is_some_and(|secret| secret.expose().len() < SHORTEST_SECRET_LENGTH),
            "server.secret must have 16 characters or more",
        ),
        (
            !server
                .national_prefix
                .bytes()
                .all(|byte| byte.is_ascii_digit()),
            "server.national_prefix must be digits, or empty",
        ),
        (
            config
                .admin
                .token
                .as_ref()
                .is_some_and(|token| token.expose().is_empty()),
            "admin.token is empty",
        ),
        (
            config.admin.read_only_token.as_ref().is_some_and(|token| {
                let full = config.admin.token.as_ref().map(|full| full.expose());
                token.expose().is_empty() || Some(token.expose()) == full
            }),
            "admin.read_only_token must be neither empty nor the same as admin.token",
        ),
        (
            [&config.admin.token, &config.admin.read_only_token]
                .into_iter()
                .flatten()
                .map(|token| token.expose())
                .any(|token| token.trim() != token || !token.bytes().all(is_printable)),
            "an admin token must be printable ASCII with no space at either end, or no request can carry it",
        ),
        (
            public_url.contains('?') || public_url.len() > LONGEST_URL_LENGTH,
            "mm1.public_url must have no query and at most 200 characters",
        ),
        (
            web_url.contains('?') || web_url.len() > LONGEST_URL_LENGTH,
            "mm1.web_url must have no query and at most 200 characters",
        ),
        (
            config.mm1.public_url.is_none() && config.listen.mm1.ip().is_unspecified(),
            "listen.mm1 is every interface, so mm1.public_url must say where handsets reach it",
        ),
    ];
    rules
        .into_iter()
        .find_map(|(broken, message)| broken.then_some(message))
}

/// What is valid, and what the operator should know.
pub(crate) fn warnings(config: &Config) -> Vec<String> {
    let mut warnings: Vec<_> = smtp::warnings(config).collect();
    if config.public_url().len() > SINGLE_SMS_URL_LENGTH {
        warnings.push(
            "mm1.public_url has over 30 characters, so a notification may cost two SMS".into(),
        );
    }
    if config.vasps.is_empty() {
        warnings.push("there is no [[vasp]], so nobody can submit".into());
    }
    for vasp in config.vasps.values() {
        if vasp.ways().is_empty() {
            warnings.push(format!(
                "VASP `{}` has no password or other way to authenticate, so it cannot submit",
                vasp.id
            ));
        }
        if !vasp.takes_messages() && vasp.mmap_url().is_none() {
            warnings.push(format!(
                "VASP `{}` has no callback_url, so its reports cannot be sent",
                vasp.id
            ));
        }
    }
    warnings
}
