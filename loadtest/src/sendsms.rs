//! A gateway that takes SMS as HTTP GET requests with Kannel's parameters.

use std::{borrow::Cow, io, net::SocketAddr, sync::Arc};

use bytes::Bytes;
use hyper::{Response, StatusCode, Uri};
use parking_lot::{Mutex, RwLock};
use percent_encoding::percent_decode_str;

use crate::{HttpRequest, Login, Number, http, listener::Listener, radio::Radio};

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
        let query = Query::parse(uri.query().unwrap_or_default());
        let is = |given: &Value, expected: &str| given.as_deref() == Some(expected.as_bytes());
        if !is(&query.username, &self.login.system_id) || !is(&query.password, &self.login.password)
        {
            return Some((StatusCode::FORBIDDEN, "Authorization failed for sendsms"));
        }
        let Some(number) = query.to.and_then(Number::parse) else {
            return Some((StatusCode::BAD_REQUEST, "Missing receiver number, rejected"));
        };
        let hook = self.hook.read().clone();
        let status = hook.map_or(Ok(StatusCode::ACCEPTED), |hook| hook(number).try_into());
        let status = status.ok()?;
        if !status.is_success() {
            return Some((status, "Not accepted"));
        }
        // Only binary data with a header can be a push.
        let is_binary = query.coding.is_none() || is(&query.coding, "1");
        if let Some(header) = query.udh.filter(|_| is_binary) {
            let user_data = [header, query.text.unwrap_or_default()].concat();
            self.radio.deliver(number, &user_data);
        }
        Some((status, "0: Accepted for delivery"))
    }
}

type Value<'a> = Option<Cow<'a, [u8]>>;

/// The parameters that the gateway acts on.
#[derive(Default)]
struct Query<'a> {
    username: Value<'a>,
    password: Value<'a>,
    to: Value<'a>,
    coding: Value<'a>,
    udh: Value<'a>,
    text: Value<'a>,
}

impl<'a> Query<'a> {
    fn parse(text: &'a str) -> Self {
        let mut query = Self::default();
        for (name, value) in text.split('&').filter_map(|pair| pair.split_once('=')) {
            let field = match name {
                "username" | "user" => &mut query.username,
                "password" | "pass" => &mut query.password,
                "to" => &mut query.to,
                "coding" => &mut query.coding,
                "udh" => &mut query.udh,
                "text" => &mut query.text,
                _ => continue,
            };
            field.get_or_insert_with(|| match value.contains('+') {
                true => percent_decode_str(&value.replace('+', " "))
                    .collect::<Vec<_>>()
                    .into(),
                false => percent_decode_str(value).into(),
            });
        }
        query
    }
}
