//! A request as a handler sees it.

use hyper::http::request::Parts;
use mmsc_control::ReviseError;
use mmsc_proto::{Message, MessageId};
use percent_encoding::percent_decode_str;

use crate::{
    Api,
    answer::Refusal,
    body::Body,
    caller::Caller,
    route::{Parameters, Route},
};

pub(crate) const DEFAULT_LIMIT: usize = 50;
pub(crate) const GREATEST_LIMIT: usize = 1000;

pub(crate) struct Call<'a> {
    pub api: &'a Api,
    pub caller: &'a Caller,
    pub head: &'a Parts,
    pub body: Body,
    parameters: Parameters,
    query: Parameters,
    note: Option<String>,
}

impl<'a> Call<'a> {
    pub(crate) fn new(
        api: &'a Api,
        caller: &'a Caller,
        head: &'a Parts,
        body: Body,
        parameters: Parameters,
    ) -> Self {
        Self {
            api,
            caller,
            head,
            body,
            parameters,
            query: Vec::new(),
            note: None,
        }
    }

    /// A misspelt filter is an error, or it would silently find too much.
    pub(crate) fn read_query(&mut self, route: &Route) -> Result<(), Refusal> {
        if route.query.is_empty() {
            return Ok(());
        }
        let names = || route.query.iter().map(|parameter| parameter.name());
        let text = self.head.uri.query().unwrap_or_default().replace('+', " ");
        for pair in text.split('&').filter(|pair| !pair.is_empty()) {
            let (given, value) = pair.split_once('=').unwrap_or((pair, ""));
            let is_new = self.query.iter().all(|(name, _)| *name != given);
            let Some(name) = names().find(|name| is_new && *name == given) else {
                let known: Vec<_> = names().map(|name| format!("?{name}=")).collect();
                let cause = format!("`{given}`: this takes only {}, once each", known.join(", "));
                return Err(Refusal::bad_request(cause));
            };
            let value = percent_decode_str(value).decode_utf8_lossy();
            self.query.push((name, value.into_owned()));
        }
        Ok(())
    }

    /// Of the path. It is empty if the route has none of this name.
    pub(crate) fn parameter(&self, name: &str) -> &str {
        find(&self.parameters, name).unwrap_or_default()
    }

    /// An empty value, as a form sends it, is none.
    pub(crate) fn query(&self, name: &str) -> Option<&str> {
        find(&self.query, name).filter(|value| !value.is_empty())
    }

    /// How long a page may be.
    pub(crate) fn limit(&self) -> Result<usize, Refusal> {
        let limit = self
            .query("limit")
            .map_or(Ok(DEFAULT_LIMIT), str::parse)
            .ok();
        let wrong = || format!("limit must be a whole number from 1 to {GREATEST_LIMIT}");
        let limit = limit.filter(|limit| (1..=GREATEST_LIMIT).contains(limit));
        limit.ok_or_else(|| Refusal::bad_request(wrong()))
    }

    /// The page's cursor, as `read` understands it.
    pub(crate) fn after<T>(
        &self,
        read: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, Refusal> {
        let wrong = || Refusal::bad_request("after must be the `next` of the page before");
        self.query("after")
            .map(|text| read(text).ok_or_else(wrong))
            .transpose()
    }

    pub(crate) fn message_id(&self) -> Result<MessageId, Refusal> {
        self.parameter("id").parse().map_err(Refusal::not_found)
    }

    /// The message that the path names. Another VASP's is like one that does not exist.
    pub(crate) async fn message(&self) -> Result<Message, Refusal> {
        let row = self
            .api
            .store
            .state
            .get::<Message>(&self.message_id()?)
            .await?;
        let row = row.filter(|row| self.caller.reaches(row.value.vasp_id()));
        Ok(row.ok_or(ReviseError::Unknown)?.value)
    }

    /// Says in the audit log what the path does not.
    pub(crate) fn note(&mut self, detail: impl Into<String>) {
        self.note = Some(detail.into());
    }

    /// Gives the note.
    pub(crate) fn finish(self) -> Option<String> {
        self.body.discard();
        self.note
    }
}

fn find<'a>(parameters: &'a Parameters, name: &str) -> Option<&'a str> {
    let found = parameters.iter().find(|(known, _)| *known == name);
    found.map(|(_, value)| value.as_str())
}
