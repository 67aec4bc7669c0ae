//! Who is asking: the holder of one of the two tokens, or a VASP with its own password.

use std::{collections::HashMap, fmt, net::IpAddr, sync::Arc};

use hyper::{
    HeaderMap, StatusCode,
    header::{AUTHORIZATION, RETRY_AFTER, WWW_AUTHENTICATE},
};
use mmsc_config::{Config, Secret, Vasp, Way};
use mmsc_net::{
    ClientIdentity,
    passwords::{Hasher, LoginFault, Password, check_eligible, read_basic},
};
use mmsc_proto::TokenKey;
use serde_json::{Value, json};

use crate::{
    Api,
    answer::{Answer, Refusal, ok},
    call::Call,
};

/// The other end of a connection.
pub(crate) struct Peer {
    pub address: IpAddr,
    pub identity: Option<ClientIdentity>,
}

#[derive(Clone)]
pub(crate) enum Caller {
    Full,
    ReadOnly,
    Vasp(Arc<Vasp>),
}

impl Caller {
    pub(crate) fn vasp(&self) -> Option<&Vasp> {
        match self {
            Self::Vasp(vasp) => Some(vasp),
            Self::Full | Self::ReadOnly => None,
        }
    }

    /// Whether it may know of what belongs to this VASP. The ID is empty for what is no VASP's.
    pub(crate) fn reaches(&self, vasp_id: &str) -> bool {
        self.vasp().is_none_or(|vasp| vasp.id == vasp_id)
    }

    fn role(&self) -> &'static str {
        match self {
            Self::Full => "full",
            Self::ReadOnly => "read_only",
            Self::Vasp(_) => "vasp",
        }
    }
}

/// As the audit log names it.
impl fmt::Display for Caller {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.vasp() {
            Some(vasp) => write!(formatter, "vasp:{}", vasp.id),
            None => formatter.write_str(self.role()),
        }
    }
}

/// The VASPs that have a password, by name.
pub(crate) struct Logins {
    passwords: HashMap<Vec<u8>, (Arc<Vasp>, Password)>,
    hasher: Arc<Hasher>,
}

impl Logins {
    pub(crate) fn new(config: &Config, key: &TokenKey) -> Self {
        let entry = |vasp: &Arc<Vasp>| {
            let login = (vasp.clone(), Password::of(vasp, key)?);
            Some((vasp.id.clone().into_bytes(), login))
        };
        Self {
            passwords: config.vasps.values().filter_map(entry).collect(),
            hasher: Arc::default(),
        }
    }

    /// Those after a reload. A password that was found right counts on only if its hash is the same.
    pub(crate) fn successor(&self, config: &Config, key: &TokenKey) -> Self {
        let remember = |(name, (vasp, password)): (Vec<u8>, (_, Password))| {
            let earlier = self.passwords.get(&name).map(|(_, earlier)| earlier);
            (name, (vasp, password.remembering(earlier)))
        };
        let passwords = Self::new(config, key).passwords.into_iter();
        Self {
            passwords: passwords.map(remember).collect(),
            hasher: self.hasher.clone(),
        }
    }

    async fn check(&self, credentials: &str, peer: &Peer) -> Result<Caller, Refusal> {
        let wrong = || unauthorised("the user name or the password is wrong");
        let (name, offered) = read_basic(credentials).ok_or_else(wrong)?;
        let (vasp, password) = self.passwords.get(&name).ok_or_else(wrong)?;
        let checked = async {
            check_eligible(vasp, Way::Basic, peer.address, peer.identity.as_ref())?;
            password.check(&offered, peer.address, &self.hasher).await
        };
        match checked.await {
            Ok(()) => Ok(Caller::Vasp(vasp.clone())),
            Err(LoginFault::Busy) => {
                let busy = Refusal::unavailable("too many passwords are waiting to be checked");
                Err(busy.with_header(RETRY_AFTER, "5"))
            }
            Err(reason) => {
                let (peer, vasp) = (peer.address, &vasp.id);
                tracing::info!(%peer, vasp, ?reason, "a call of the API is not authenticated");
                Err(wrong())
            }
        }
    }
}

pub(crate) async fn identify(
    api: &Api,
    peer: &Peer,
    headers: &HeaderMap,
) -> Result<Caller, Refusal> {
    let admin = &api.config.admin;
    if admin.token.is_none() && admin.read_only_token.is_none() {
        return Err(unauthorised("the API is closed until admin.token is set"));
    }
    let (scheme, offered) = authorization(headers);
    if let Some(operator) = by_token(api, headers) {
        Ok(operator)
    } else if scheme.eq_ignore_ascii_case("Basic") {
        api.logins.check(offered, peer).await
    } else if scheme.eq_ignore_ascii_case("Bearer") {
        Err(unauthorised(
            "the token is neither admin.token nor admin.read_only_token",
        ))
    } else {
        Err(unauthorised(
            "send the admin token as Authorization: Bearer, or a VASP's password as Basic",
        ))
    }
}

/// The scheme and the credentials.
fn authorization(headers: &HeaderMap) -> (&str, &str) {
    let header = headers.get(AUTHORIZATION);
    let header = header.and_then(|header| header.to_str().ok()?.split_once(' '));
    header.unwrap_or_default()
}

fn by_token(api: &Api, headers: &HeaderMap) -> Option<Caller> {
    let (admin, (scheme, offered)) = (&api.config.admin, authorization(headers));
    let is = |token: &Option<Secret>| {
        let is_offered = |token: &Secret| token.matches(offered.trim().as_bytes());
        scheme.eq_ignore_ascii_case("Bearer") && token.as_ref().is_some_and(is_offered)
    };
    let reader = || is(&admin.read_only_token).then_some(Caller::ReadOnly);
    is(&admin.token).then_some(Caller::Full).or_else(reader)
}

pub(crate) fn admit_to_metrics(api: &Api, headers: &HeaderMap) -> Result<(), Refusal> {
    if api.config.admin.metrics_need_token && by_token(api, headers).is_none() {
        return Err(unauthorised(
            "admin.metrics_need_token is set: send either token as Authorization: Bearer",
        ));
    }
    Ok(())
}

/// A Basic challenge would make a browser keep the password, and send it for other sites' forms.
fn unauthorised(cause: &str) -> Refusal {
    Refusal::new(StatusCode::UNAUTHORIZED, cause).with_header(WWW_AUTHENTICATE, "Bearer")
}

pub(crate) async fn whoami(call: &mut Call<'_>) -> Answer {
    ok(json!({
        "role": call.caller.role(),
        "vasp": call.caller.vasp().map(|vasp| &vasp.id),
        "server_id": call.api.config.server.id,
        "version": env!("CARGO_PKG_VERSION"),
    }))
}

pub(crate) async fn vasps(call: &mut Call<'_>) -> Answer {
    let mut vasps: Vec<_> = call.api.config.vasps.values().collect();
    vasps.retain(|vasp| call.caller.reaches(&vasp.id));
    vasps.sort_by_key(|vasp| &vasp.id);
    let describe = |vasp: &Arc<Vasp>| json!({ "id": vasp.id, "short_codes": vasp.short_codes });
    ok(json!({ "vasps": vasps.into_iter().map(describe).collect::<Value>() }))
}
