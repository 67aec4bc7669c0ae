//! A gateway that takes SMS as HTTP GET requests with Kannel's parameters.

use std::{io, net::SocketAddr, sync::Arc};

use bytes::Bytes;
use hyper::{Response, StatusCode, Uri};
use parking_lot::{Mutex, RwLock};
use percent_encoding::percent_decode_str;

use crate::{HttpRequest, Login, Number, http, listener::Listener, radio::Radio};

/// Kannel's names for the login, and their short forms.
const USER: [&str; 2] = ["username", "user"];
const PASSWORD: [&str; 2] = ["password", "pass"];

type Hook = Arc<dyn Fn(Number) -> u16 + Send + Sync>;

pub struct SendsmsGateway {
    listener: Listener,
    desk: Arc<Desk>,
}

struct Desk {
    login: Login,
    radio: Arc<Radio>,
    hook: RwLock<Option<Hook>>,
    recorded: Option<Mutex<Vec<HttpRequest>>>,
}

impl SendsmsGateway {
    pub(crate) async fn start(
        address: SocketAddr,
        login: Login,
        record: bool,
        radio: Arc<Radio>,
    ) -> io::Result<Self> {
        let desk = Arc::new(Desk {
            login,
            radio,
            hook: RwLock::default(),
            recorded: record.then(Mutex::default),
        });
        let shared = desk.clone();
        let listener = Listener::start(address, move |stream| {
            let desk = shared.clone();
            http::serve(stream, move |request| desk.clone().answer(request))
        });
        let listener = listener.await?;
        Ok(Self { listener, desk })
    }

    pub fn url(&self) -> String {
        format!("http://{}/cgi-bin/sendsms", self.listener.address())
    }

    /// Closes the port and every connection.
    pub async fn stop(&self) -> io::Result<()> {
        self.listener.stop().await
    }

    pub async fn restart(&self) -> io::Result<()> {
        self.listener.restart().await
    }

    /// Chooses the HTTP status for each later SMS. Only a 2xx delivers it.
    pub fn answer_with(&self, hook: impl Fn(Number) -> u16 + Send + Sync + 'static) {
        *self.desk.hook.write() = Some(Arc::new(hook));
    }

    /// Every request so far, in order of arrival. Empty unless the network records.
    pub fn requests(&self) -> Vec<HttpRequest> {
        let recorded = self.desk.recorded.as_ref();
        recorded.map_or_else(Vec::new, |requests| requests.lock().clone())
    }
}

impl Desk {
    async fn answer(self: Arc<Self>, request: HttpRequest) -> Option<Response<Bytes>> {
        if let Some(recorded) = &self.recorded {
            recorded.lock().push(request.clone());
        }
        let (status, text) = self.send(&request.uri)?;
        self.radio.wait_for_room().await;
        Some(http::response(status, "text/plain", text))
    }

    fn send(&self, uri: &Uri) -> Option<(StatusCode, &'static str)> {
        let matches = |names: [&str; 2], expected: &str| {
            let given = names.into_iter().find_map(|name| parameter(uri, name));
            given.is_some_and(|given| given == expected.as_bytes())
        };
        if !matches(USER, &self.login.system_id) || !matches(PASSWORD, &self.login.password) {
            return Some((StatusCode::FORBIDDEN, "Authorization failed for sendsms"));
        }
        let Some(number) = parameter(uri, "to").and_then(Number::parse) else {
            return Some((StatusCode::BAD_REQUEST, "Missing receiver number, rejected"));
        };
        let hook = self.hook.read().clone();
        let status = hook.map_or(Ok(StatusCode::ACCEPTED), |hook| hook(number).try_into());
        let status = status.ok()?;
        if !status.is_success() {
            return Some((status, "Not accepted"));
        }
        // Only binary data with a header can be a push.
        let is_binary = parameter(uri, "coding").is_none_or(|coding| coding == b"1");
        if let Some(mut user_data) = parameter(uri, "udh").filter(|_| is_binary) {
            user_data.extend(parameter(uri, "text").unwrap_or_default());
            self.radio.deliver(number, &user_data);
        }
        Some((status, "0: Accepted for delivery"))
    }
}

fn parameter(uri: &Uri, name: &str) -> Option<Vec<u8>> {
    let mut pairs = uri.query()?.split('&');
    let value = pairs.find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))?;
    Some(percent_decode_str(&value.replace('+', " ")).collect())
}
