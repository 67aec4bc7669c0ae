//! The Authorization header of requests that go out.

use std::fmt::Write;

use data_encoding::{BASE64, HEXLOWER};
use hyper::{
    HeaderMap, Request,
    header::{AUTHORIZATION, HeaderValue, WWW_AUTHENTICATE},
};
use mmsc_config::Login;

use crate::{
    NetError,
    digest::{Algorithm, Parameters, Proof},
};

pub(super) fn basic(login: &Login) -> Result<HeaderValue, NetError> {
    let pair = format!("{}:{}", login.username, login.password.expose());
    sensitive(format!("Basic {}", BASE64.encode(pair.as_bytes())))
}

/// It never answers a Basic challenge, which would give the password to whoever asks.
pub(super) struct DigestLogin(pub Login);

/// One challenge, answered for as many requests as the server allows.
pub(super) struct DigestSession {
    algorithm: Algorithm,
    user_hash: String,
    nonce: String,
    client_nonce: String,
    /// `None` for a server of RFC 2069, which offers no `qop`.
    count: Option<u32>,
    /// The header as far as it is the same for every request.
    start: String,
}

impl DigestLogin {
    /// For the strongest challenge that can be answered.
    pub(super) fn session(&self, headers: &HeaderMap) -> Option<DigestSession> {
        let values = headers.get_all(WWW_AUTHENTICATE).iter();
        values
            .filter_map(|value| value.to_str().ok())
            .flat_map(Parameters::read)
            .filter_map(|challenge| self.answer(&challenge))
            .min_by_key(|session| session.algorithm)
    }

    fn answer(&self, challenge: &Parameters) -> Option<DigestSession> {
        let (realm, nonce) = (challenge.get("realm")?, challenge.get("nonce")?);
        let stated = challenge.get("algorithm");
        let name = stated.as_deref().unwrap_or("MD5").to_ascii_lowercase();
        let algorithm = Algorithm::named(name.trim_end_matches("-sess"))?;
        let is_auth = |qop: &str| qop.trim().eq_ignore_ascii_case("auth");
        let count = match challenge.get("qop") {
            Some(offered) => Some(offered.split(',').any(is_auth).then_some(0)?),
            None => None,
        };
        let mut random = [0; 16];
        getrandom::fill(&mut random).ok()?;
        let client_nonce = HEXLOWER.encode(&random);
        let Login {
            username, password, ..
        } = &self.0;
        let mut user_hash = algorithm.user_hash(username, &realm, password.expose());
        if name.ends_with("-sess") {
            user_hash = algorithm.hash(&[&user_hash, &nonce, &client_nonce]);
        }
        let mut start = format!(
            "Digest username={}, realm={}, nonce={}",
            quoted(username),
            quoted(&realm),
            quoted(&nonce)
        );
        if let Some(opaque) = challenge.get("opaque") {
            start.extend([", opaque=", &quoted(&opaque)]);
        }
        if let Some(stated) = stated {
            start.extend([", algorithm=", &stated]);
        }
        Some(DigestSession {
            algorithm,
            user_hash,
            nonce,
            client_nonce,
            count,
            start,
        })
    }
}

impl DigestSession {
    pub(super) fn sign<B>(&mut self, mut request: Request<B>) -> Result<Request<B>, NetError> {
        let (method, uri) = (request.method().as_str(), request.uri().to_string());
        let mut header = format!("{}, uri={}", self.start, quoted(&uri));
        let response = match &mut self.count {
            Some(count) => {
                *count = count.wrapping_add(1);
                let (count, client_nonce) = (&format!("{count:08x}"), &self.client_nonce);
                let _ = write!(header, ", qop=auth, nc={count}, cnonce=\"{client_nonce}\"");
                let proof = Proof {
                    algorithm: self.algorithm,
                    method,
                    uri: &uri,
                    nonce: &self.nonce,
                    count,
                    client_nonce,
                };
                proof.response(&self.user_hash)
            }
            None => {
                let target = self.algorithm.hash(&[method, &uri]);
                let fields = [&*self.user_hash, &self.nonce, &target];
                self.algorithm.hash(&fields)
            }
        };
        header.extend([", response=\"", &response, "\""]);
        let value = sensitive(header)?;
        request.headers_mut().insert(AUTHORIZATION, value);
        Ok(request)
    }
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

fn sensitive(header: String) -> Result<HeaderValue, NetError> {
    let mut value = HeaderValue::try_from(header)
        .map_err(|_| NetError::Setting("the credentials do not fit an HTTP header".into()))?;
    value.set_sensitive(true);
    Ok(value)
}

#[cfg(test)]
mod tests {
    use mmsc_config::{Config, Environment};

    use super::*;

    fn answer(challenges: &[&'static str]) -> Option<String> {
        let text = "[[vasp]]\nid = 'a'\ncallback_access = { username = 'u', password = 'pw' }";
        let config = Config::from_text("", text, &Environment::new()).unwrap();
        let login = DigestLogin(config.vasps["a"].callback_access.login.clone()?);
        let header = |text: &&'static str| (WWW_AUTHENTICATE, HeaderValue::from_static(text));
        let mut session = login.session(&challenges.iter().map(header).collect())?;
        let request = session
            .sign(Request::get("/a?b").body(()).unwrap())
            .unwrap();
        Some(request.headers()[AUTHORIZATION].to_str().unwrap().into())
    }

    #[test]
    fn a_challenge_without_qop_is_answered_without_a_count() {
        assert_eq!(
            answer(&["Digest realm=r, nonce=n"]).unwrap(),
            "Digest username=\"u\", realm=\"r\", nonce=\"n\", uri=\"/a?b\", \
             response=\"016259f27587423501a40c3941f0da98\""
        );
    }

    #[test]
    fn a_session_algorithm_mixes_both_nonces_into_the_secret() {
        let header = answer(&["Digest realm=r, nonce=n, qop=auth, algorithm=MD5-sess"]).unwrap();
        let given = Parameters::read(&header).next().unwrap();
        let client_nonce = given.get("cnonce").unwrap();
        let md5 = |text: String| Algorithm::Md5.hash(&[&text]);
        let secret = md5(format!("16cf8470b801169c6eade4e217f239e9:n:{client_nonce}"));
        let target = "9a1757045dca82bfd2e1199063c66f46";
        let response = md5(format!("{secret}:n:00000001:{client_nonce}:auth:{target}"));
        assert_eq!(given.get("response"), Some(response));
    }

    #[test]
    fn the_strongest_challenge_that_can_be_answered_is_chosen() {
        let challenges = [
            "Digest realm=r, nonce=n, qop=auth, algorithm=SHA-512-256",
            "Digest realm=r, nonce=n, qop=auth-int, algorithm=SHA-256",
            "Negotiate abc==",
            "Digest realm=r, nonce=n, qop=auth, algorithm=MD5",
            "Digest realm=r, nonce=n, qop=auth, algorithm=SHA-256",
        ];
        assert_eq!(answer(&challenges[..3]), None);
        assert!(answer(&challenges[..4]).unwrap().contains("=MD5"));
        assert!(answer(&challenges).unwrap().contains("=SHA-256"));
    }
}
