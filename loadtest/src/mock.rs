//! An HTTP server that answers as it is told: an operator's look-up, a billing system, a UAProf host.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use bytes::Bytes;
use hyper::Response;
use parking_lot::{Mutex, RwLock};

use crate::{HttpRequest, http, listener::Listener, network::ANY_PORT};

#[derive(Clone, Debug, Default)]
pub struct MockAnswer {
    /// One that HTTP does not have closes the connection.
    status: u16,
    headers: Vec<(String, String)>,
    body: Bytes,
    delay: Duration,
}

impl MockAnswer {
    pub fn new(status: u16, content_type: &str, body: impl Into<Bytes>) -> Self {
        let answer = Self {
            body: body.into(),
            ..Self::status(status)
        };
        answer.header("Content-Type", content_type)
    }

    /// With no body.
    pub fn status(status: u16) -> Self {
        Self {
            status,
            ..Self::default()
        }
    }

    /// The connection is closed without an answer.
    pub fn hang_up() -> Self {
        Self::default()
    }

    /// The connection stays open and nothing comes.
    pub fn silence() -> Self {
        Self::hang_up().after(Duration::MAX)
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }

    pub fn after(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    async fn give(self) -> Option<Response<Bytes>> {
        if !self.delay.is_zero() {
            tokio::time::sleep(self.delay).await;
        }
        let mut response = Response::builder().status(self.status);
        for (name, value) in self.headers {
            response = response.header(name, value);
        }
        response.body(self.body).ok()
    }
}

type Hook = Arc<dyn Fn(&HttpRequest) -> MockAnswer + Send + Sync>;

/// On a free loopback port. It records every request, and stops when dropped.
pub struct HttpMock {
    listener: Listener,
    desk: Arc<Desk>,
}

struct Desk {
    hook: RwLock<Hook>,
    requests: Mutex<Vec<HttpRequest>>,
}

impl HttpMock {
    pub async fn start(
        hook: impl Fn(&HttpRequest) -> MockAnswer + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let desk = Arc::new(Desk {
            hook: RwLock::new(Arc::new(hook)),
            requests: Mutex::default(),
        });
        let shared = desk.clone();
        let listener = Listener::start(ANY_PORT, move |stream| {
            let desk = shared.clone();
            http::serve(stream, move |request| {
                desk.requests.lock().push(request.clone());
                let hook = desk.hook.read().clone();
                hook(&request).give()
            })
        });
        let listener = listener.await?;
        Ok(Self { listener, desk })
    }

    /// Gives these answers in turn, each a status and a body. Status 0 closes the connection.
    #[cfg(test)]
    pub(crate) async fn in_turn(answers: Vec<(u16, Vec<u8>)>) -> Self {
        let answers = Mutex::new(answers.into_iter());
        let mock = Self::start(move |_| {
            let (status, body) = answers.lock().next().unwrap();
            MockAnswer::new(status, "text/xml", body)
        });
        mock.await.unwrap()
    }

    pub fn address(&self) -> SocketAddr {
        self.listener.address()
    }

    /// `path` is empty or begins with a slash.
    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address())
    }

    /// Chooses the answer to each later request.
    pub fn answer_with(&self, hook: impl Fn(&HttpRequest) -> MockAnswer + Send + Sync + 'static) {
        *self.desk.hook.write() = Arc::new(hook);
    }

    /// In order of arrival, answered or not.
    pub fn requests(&self) -> Vec<HttpRequest> {
        self.desk.requests.lock().clone()
    }

    /// Closes the port and every connection.
    pub async fn stop(&self) -> io::Result<()> {
        self.listener.stop().await
    }

    pub async fn restart(&self) -> io::Result<()> {
        self.listener.restart().await
    }
}
