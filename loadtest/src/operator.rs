//! The carrier's operator, who uses the admin API of `mmsc`.

use std::{fmt::Write, net::SocketAddr, time::Duration};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use hyper::{Method, Request, header::AUTHORIZATION};
use serde_json::Value;

use crate::{HttpAnswer, Number, http::Client};

/// Enough for the longest list.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(600);
/// A prime above [`Number::COUNT`], whose multiples therefore visit every row once.
const SHUFFLE_STEP: u64 = 2_654_435_761;

#[derive(Clone)]
pub(crate) struct Operator {
    client: Client,
    address: SocketAddr,
    token: String,
}

/// What the server says of a message's recipients.
pub(crate) struct Progress {
    pub total: u64,
    pub queued: u64,
    pub cancelled: u64,
    pub is_expanded: bool,
    pub is_finished: bool,
}

/// A page of Prometheus metrics.
pub(crate) struct Metrics(String);

/// A file to upload.
pub(crate) struct List {
    rows: usize,
    text: Bytes,
}

impl List {
    /// Of `member(0)` and so on, in no order, as a customer database would give them.
    pub fn shuffled(rows: usize, member: impl Fn(usize) -> Number) -> Self {
        let mut text = String::from("msisdn\n");
        for row in 0..rows as u64 {
            let position = row * SHUFFLE_STEP % rows as u64;
            // A string takes any write.
            let _ = writeln!(text, "{}", member(position as usize));
        }
        let text = text.into();
        Self { rows, text }
    }
}

impl Operator {
    pub fn new(address: SocketAddr, token: &str) -> Self {
        Self {
            client: Client::new(1, ANSWER_TIMEOUT),
            address,
            token: token.to_owned(),
        }
    }

    /// Gives the address by which the VASP submits to the list.
    pub async fn put_list(&self, vasp_id: &str, name: &str, list: List) -> Result<String> {
        let path = format!("/vasps/{vasp_id}/lists/{name}");
        let answer = self.call(Method::PUT, &path, list.text).await?;
        let rows = list.rows;
        ensure!(answer["accepted"] == rows, "a list of {rows} got {answer}");
        let address = answer["address"].as_str().context("a list has no address");
        Ok(address?.to_owned())
    }

    pub async fn progress(&self, message_id: &str) -> Result<Progress> {
        let path = format!("/messages/{message_id}");
        let message = self.call(Method::GET, &path, Bytes::new()).await?;
        let count = |name| {
            let count = message["recipients"][name].as_u64();
            count.with_context(|| format!("{message} has no count of {name}"))
        };
        Ok(Progress {
            total: count("total")?,
            queued: count("queued")?,
            cancelled: count("cancelled")?,
            is_expanded: message["total_known"] == true,
            is_finished: message["finished"] == true,
        })
    }

    /// `action` is `pause` or `resume`.
    pub async fn steer(&self, message_id: &str, action: &str) -> Result<()> {
        let path = format!("/messages/{message_id}/{action}");
        self.call(Method::POST, &path, Bytes::new()).await.map(drop)
    }

    pub async fn set_pace(&self, message_id: &str, per_second: u32) -> Result<()> {
        let (path, body) = (
            format!("/messages/{message_id}/pace"),
            per_second.to_string(),
        );
        self.call(Method::PUT, &path, body.into()).await.map(drop)
    }

    pub async fn is_ready(&self) -> bool {
        let answer = self.send(Method::GET, "/readyz", Bytes::new()).await;
        answer.is_ok()
    }

    pub async fn metrics(&self) -> Result<Metrics> {
        let answer = self.send(Method::GET, "/metrics", Bytes::new()).await?;
        Ok(Metrics(String::from_utf8_lossy(&answer.body).into_owned()))
    }

    async fn call(&self, method: Method, path: &str, body: Bytes) -> Result<Value> {
        let answer = self.send(method, &format!("/api/v1{path}"), body).await?;
        serde_json::from_slice(&answer.body).with_context(|| format!("{path} gave no JSON"))
    }

    async fn send(&self, method: Method, path: &str, body: Bytes) -> Result<HttpAnswer> {
        let url = format!("http://{}{path}", self.address);
        let request = Request::builder().method(&method).uri(&url);
        let request = request.header(AUTHORIZATION, format!("Bearer {}", self.token));
        let answer = self.client.send(request.body(body)?).await;
        let answer = answer.with_context(|| format!("{method} {url} failed"))?;
        ensure!(
            answer.status.is_success(),
            "{method} {url} got HTTP {}: {}",
            answer.status,
            String::from_utf8_lossy(&answer.body)
        );
        Ok(answer)
    }
}

impl Metrics {
    /// Of all series of the metric.
    pub fn sum(&self, name: &str) -> f64 {
        let series = self
            .0
            .lines()
            .filter(|line| line.split(['{', ' ']).next() == Some(name));
        series
            .filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok())
            .sum()
    }
}
