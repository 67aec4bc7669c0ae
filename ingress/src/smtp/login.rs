//! AUTH PLAIN and AUTH LOGIN.

use std::io;

use base64::{Engine, engine::general_purpose::STANDARD};
use mmsc_config::{Config, Link};
use smtp_proto::{AUTH_LOGIN, AUTH_PLAIN};
use tokio::io::{AsyncRead, AsyncWrite};

use super::{line::Line, reply::Reply};

/// "Username:" and "Password:"
const PROMPTS: [&str; 2] = ["VXNlcm5hbWU6", "UGFzc3dvcmQ6"];

pub(super) fn is_configured(config: &Config) -> bool {
    config
        .smtp_links()
        .any(|(_, smtp)| smtp.inbound_login.is_some())
}

/// The link whose credentials the client gives.
pub(super) async fn log_in<'a, S: AsyncRead + AsyncWrite + Unpin>(
    line: &mut Line<S>,
    config: &'a Config,
    mechanism: u64,
    initial: &str,
) -> io::Result<Result<&'a Link, Reply>> {
    let prompts = match mechanism {
        AUTH_PLAIN => &[""][..],
        AUTH_LOGIN => &PROMPTS,
        _ => {
            return Ok(Err(Reply::new(
                504,
                "5.5.4",
                "Only PLAIN and LOGIN are offered",
            )));
        }
    };
    let mut responses = Vec::new();
    for prompt in prompts {
        let text = if responses.is_empty() && !initial.is_empty() {
            initial.as_bytes().to_vec()
        } else {
            line.say(&format!("334 {prompt}\r\n"));
            match line.command().await? {
                Ok(text) => text.into(),
                Err(too_long) => return Ok(Err(too_long)),
            }
        };
        match STANDARD.decode(text.trim_ascii()) {
            Ok(response) => responses.push(response),
            Err(_) => return Ok(Err(Reply::new(501, "5.5.2", "The response is not base64"))),
        }
    }
    let joined = responses.join(&0);
    let mut fields = joined.rsplit(|byte| *byte == 0);
    let (password, name) = (
        fields.next().unwrap_or_default(),
        fields.next().unwrap_or_default(),
    );
    let wrong = || Reply::new(535, "5.7.8", "The user name or the password is wrong");
    Ok(link_with(config, name, password).ok_or_else(wrong))
}

pub(super) fn link_with<'a>(config: &'a Config, name: &[u8], password: &[u8]) -> Option<&'a Link> {
    let mut found = None;
    // Every password is compared, so that the time does not show which names exist.
    for (link, smtp) in config.smtp_links() {
        if let Some(login) = &smtp.inbound_login
            && login.password.matches(password) & (login.username.as_bytes() == name)
        {
            found = Some(link);
        }
    }
    found
}
