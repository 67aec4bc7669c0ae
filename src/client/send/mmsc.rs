//! The MMSC that is sent to, and what its answer means.

use anyhow::{Context, Result};
use hyper::{Request, StatusCode, header::CONTENT_TYPE};
use mmsc_config::{Config, HttpUrl, LoginScheme, Vasp, Way};
use mmsc_net::{HttpClient, NetError, Received};
use mmsc_wire::{
    mime::Entity,
    mm7::{self, Answer},
};

use super::Options;
use crate::{client::remote, exit::Exit};

const LONGEST_ANSWER_BYTES: usize = 16 << 20;

pub struct Mmsc {
    client: HttpClient,
    url: HttpUrl,
}

pub struct Acceptance {
    pub message_id: Option<String>,
    pub code: u16,
    pub text: String,
}

impl Mmsc {
    pub fn new(options: &Options, config: Option<&Config>, vasp_id: Option<&str>) -> Result<Self> {
        let url = match (&options.url, config) {
            (None, Some(config)) => {
                remote::local_url(config.listen.mm7, config.tls.mm7.is_some(), "/mm7")?
            }
            (url, _) => remote::url("--url", url.as_deref().unwrap_or_default())?,
        };
        let vasp = config
            .zip(vasp_id)
            .and_then(|(config, id)| config.vasps.get(id));
        let password = options
            .remote
            .password()?
            .or(vasp.and_then(|vasp| vasp.password.clone()));
        let scheme = match options.digest || vasp.is_some_and(|vasp| needs_digest(vasp)) {
            true => LoginScheme::Digest,
            false => LoginScheme::Basic,
        };
        let mut access = options.remote.access(&url)?;
        access.login = match (options.user.as_deref().or(vasp_id), password) {
            (Some(user), Some(password)) => Some(remote::login(scheme, user, password)),
            (None, Some(_)) => return Err(Exit::Usage.because("a password needs --vasp or --user")),
            // Some MMSCs know a VASP by its address or certificate.
            (_, None) => None,
        };
        let client = HttpClient::new(&url, &access, options.remote.timeout)?;
        Ok(Self { client, url })
    }

    /// Never repeats the request: not every MMSC can tell a retry from a second message.
    pub async fn submit(&self, entity: Entity, transaction_id: &str) -> Result<Acceptance> {
        let request = Request::post(self.client.target())
            .header(CONTENT_TYPE, entity.content_type)
            .header("SOAPAction", "\"\"")
            .body(entity.body.concat().into())?;
        let name = format!("the MMSC at {}", self.url);
        let mut connection = self
            .client
            .reuse_or_connect(None)
            .await
            .context(name.clone())?;
        let unsure = |error: NetError| {
            anyhow::Error::new(error).context(format!(
                "{name} may or may not have the message; retry with --transaction-id {transaction_id}"
            ))
        };
        let exchange = self
            .client
            .exchange(&mut connection, request, LONGEST_ANSWER_BYTES);
        let Received {
            status,
            content_type,
            body,
        } = exchange.await.map_err(unsure)?;
        let content_type = content_type.as_ref().map(|value| value.as_bytes());
        let exit = match status {
            StatusCode::TOO_MANY_REQUESTS | StatusCode::REQUEST_TIMEOUT => Exit::Unavailable,
            _ if status.is_server_error() => Exit::Unavailable,
            _ => Exit::Refused,
        };
        Err(
            match mm7::read_answer(content_type, body.map_err(unsure)?) {
                Answer::Status {
                    code: code @ 1000..2000,
                    text,
                    message_id,
                    ..
                } => {
                    return Ok(Acceptance {
                        message_id,
                        code,
                        text,
                    });
                }
                _ if status == StatusCode::UNAUTHORIZED => exit.because(format!(
                    "{name} refuses the credentials: see --vasp, MMSC_PASSWORD and --digest"
                )),
                Answer::Status { code, text, .. } => {
                    let is_temporary = matches!(code, 3000 | 4006);
                    let exit = if is_temporary {
                        Exit::Unavailable
                    } else {
                        Exit::Refused
                    };
                    exit.because(format!("{name} refuses the message: {code} {text}"))
                }
                Answer::Fault { text } => {
                    Exit::Refused.because(format!("{name} sends a fault: {text}"))
                }
                Answer::Empty => exit.because(format!("{name} answers {status}, with no MM7")),
                Answer::Unreadable { cause } => {
                    exit.because(format!("{name} answers {status}, with no MM7: {cause}"))
                }
            },
        )
    }
}

fn needs_digest(vasp: &Vasp) -> bool {
    let accepts = |way| vasp.ways().contains(way);
    !accepts(Way::Basic) && (accepts(Way::DigestSha256) || accepts(Way::DigestMd5))
}
