//! What is declared about a route. Dispatch, authorisation, audit and OpenAPI all follow from it.

use std::pin::Pin;

use hyper::Method;

use crate::{answer::Answer, call::Call, caller::Caller};

pub(crate) type Handler =
    for<'a> fn(&'a mut Call<'_>) -> Pin<Box<dyn Future<Output = Answer> + Send + 'a>>;

/// The names and values of a path's parameters.
pub(crate) type Parameters = Vec<(&'static str, String)>;

#[derive(Clone, Copy)]
pub(crate) enum Content {
    Nothing,
    /// Names a schema.
    Json(&'static str),
    /// Names a media type.
    File(&'static str),
}

#[derive(Clone, Copy)]
pub(crate) enum QueryParameter {
    Limit,
    /// The name and the meaning.
    Text(&'static str, &'static str),
    Time(&'static str, &'static str),
    Flag(&'static str, &'static str),
}

impl QueryParameter {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Limit => "limit",
            Self::Text(name, _) | Self::Time(name, _) | Self::Flag(name, _) => name,
        }
    }
}

pub(crate) struct Route {
    pub method: Method,
    /// Below `/api/v1/`. A `{name}` is a parameter.
    pub path: &'static str,
    /// What the audit log calls it.
    pub action: Option<&'static str>,
    pub handler: Handler,
    pub summary: &'static str,
    pub query: Vec<QueryParameter>,
    pub request: Content,
    pub response: Content,
    pub admits_read_only: bool,
    pub admits_vasps: bool,
}

impl Route {
    /// For both tokens.
    pub(crate) fn get(path: &'static str, handler: Handler) -> Self {
        Self {
            method: Method::GET,
            path,
            action: None,
            handler,
            summary: "",
            query: Vec::new(),
            request: Content::Nothing,
            response: Content::Nothing,
            admits_read_only: true,
            admits_vasps: false,
        }
    }

    pub(crate) fn post(path: &'static str, action: &'static str, handler: Handler) -> Self {
        Self::get(path, handler).changing(Method::POST, action)
    }

    pub(crate) fn put(path: &'static str, action: &'static str, handler: Handler) -> Self {
        Self::get(path, handler).changing(Method::PUT, action)
    }

    pub(crate) fn delete(path: &'static str, action: &'static str, handler: Handler) -> Self {
        Self::get(path, handler).changing(Method::DELETE, action)
    }

    fn changing(self, method: Method, action: &'static str) -> Self {
        Self { method, ..self }.for_full_token().audited(action)
    }

    pub(crate) fn for_full_token(mut self) -> Self {
        self.admits_read_only = false;
        self
    }

    /// Dispatch keeps a VASP to its own `messages/{id}` and `vasps/{id}`.
    /// Under any other path the handler must.
    pub(crate) fn also_for_vasps(mut self) -> Self {
        self.admits_vasps = true;
        self
    }

    pub(crate) fn audited(mut self, action: &'static str) -> Self {
        self.action = Some(action);
        self
    }

    pub(crate) fn summary(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    pub(crate) fn query(mut self, parameters: &[QueryParameter]) -> Self {
        self.query.extend(parameters);
        self
    }

    pub(crate) fn paged(self) -> Self {
        let after = QueryParameter::Text("after", "The `next` of the page before");
        self.query(&[QueryParameter::Limit, after])
    }

    pub(crate) fn takes(self, request: Content) -> Self {
        Self { request, ..self }
    }

    pub(crate) fn gives(self, response: Content) -> Self {
        Self { response, ..self }
    }

    pub(crate) fn admits(&self, caller: &Caller) -> bool {
        match caller {
            Caller::Full => true,
            Caller::ReadOnly => self.admits_read_only,
            Caller::Vasp(_) => self.admits_vasps,
        }
    }

    pub(crate) fn parameter_names(&self) -> impl Iterator<Item = &'static str> {
        self.path.split('/').filter_map(parameter_name)
    }

    /// `None` unless the path is this route's.
    pub(crate) fn read_path(&self, mut segments: &[&str]) -> Option<Parameters> {
        let mut parameters = Vec::new();
        for pattern in self.path.split('/') {
            let name = parameter_name(pattern);
            // An address comes last, and may hold a slash of its own, as in `/TYPE=PLMN`.
            let value = match name {
                Some("address" | "number") => std::mem::take(&mut segments).join("/"),
                _ => (*segments.split_off_first()?).to_owned(),
            };
            match name {
                Some(name) if !value.is_empty() => parameters.push((name, value)),
                None if value == pattern => {}
                _ => return None,
            }
        }
        segments.is_empty().then_some(parameters)
    }
}

fn parameter_name(pattern: &str) -> Option<&str> {
    pattern.strip_prefix('{')?.strip_suffix('}')
}
