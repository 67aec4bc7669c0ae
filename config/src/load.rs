//! Reads the file and checks what no single key can.

use std::{collections::BTreeMap, ops::Range, path::Path, sync::Arc};

use serde::Deserialize;
use toml::{Spanned, de::DeTable};

use crate::{
    Adaptation, Admin, Authentication, Authorisation, Charging, Cluster, Config, Delivery,
    Handsets, Limits, Link, Listen, Log, Mm1, Mm7, Mmbox, NumberingPlan, Reports, Retention,
    RouteTable, Server, Subscribers, Tls, Vasp,
    changes::Outline,
    link::LinkTable,
    overrides::{self, Override},
    routes::Route,
    text_file::{TextError, decode_text, editors_mark, line_of},
};

/// The longest `public_url` with which a notification is sure to fit one SMS.
const SINGLE_SMS_URL_LENGTH: usize = 30;
const LONGEST_URL_LENGTH: usize = 200;
const SHORTEST_SECRET_LENGTH: usize = 16;
/// The depth of a recipient in an MM7 envelope.
const SHALLOWEST_XML_DEPTH: usize = 6;

/// Environment variables by name.
pub type Environment = BTreeMap<String, String>;

#[derive(Debug, thiserror::Error)]
#[error("{place}: {message}")]
pub struct ConfigError {
    /// The file and line, or the environment variable.
    pub place: String,
    pub message: String,
}

/// An error whose place is still an offset.
pub(crate) struct Fault {
    span: Option<Range<usize>>,
    message: String,
}

impl Fault {
    pub(crate) fn new(span: Range<usize>, message: impl Into<String>) -> Self {
        Self {
            span: Some(span),
            message: message.into(),
        }
    }

    fn of_syntax(error: toml::de::Error, text: &str) -> Self {
        let mut fault = Self::from(error);
        let hint = (fault.span.as_ref()).and_then(|span| editors_mark(text, span.start));
        fault.message.extend(hint.map(|hint| format!(": {hint}")));
        fault
    }
}

impl From<toml::de::Error> for Fault {
    // The parser's own display quotes the line, which may hold a secret.
    fn from(error: toml::de::Error) -> Self {
        Self {
            span: error.span(),
            message: error.message().replace("unknown field", "unknown key"),
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    server: Server,
    listen: Listen,
    tls: Tls,
    proxy_protocol: crate::ProxyProtocol,
    authentication: Authentication,
    admin: Admin,
    log: Log,
    mm1: Mm1,
    delivery: Delivery,
    reports: Reports,
    retention: Retention,
    limits: Limits,
    mm7: Mm7,
    mmap: crate::Mmap,
    smtp: crate::Smtp,
    authorisation: Option<Authorisation>,
    subscribers: Subscribers,
    porting: Option<crate::Porting>,
    charging: Option<Charging>,
    handsets: Handsets,
    mmbox: Mmbox,
    adaptation: Adaptation,
    vasp: Vec<Spanned<Vasp>>,
    link: Vec<Spanned<LinkTable>>,
    route: Vec<Spanned<Route>>,
    cluster: Option<Spanned<Cluster>>,
}

impl Config {
    pub fn from_file(path: &Path, environment: &Environment) -> Result<Self, ConfigError> {
        let name = path.display().to_string();
        let bytes = std::fs::read(path).map_err(|error| ConfigError {
            place: name.clone(),
            message: format!("cannot read it: {error}"),
        })?;
        let text = decode_text(&bytes).map_err(|error| ConfigError {
            place: match error {
                TextError::NotUnicode { line } => format!("{name}, line {line}"),
                _ => name.clone(),
            },
            message: error.to_string(),
        })?;
        Self::from_text(&name, &text, environment)
    }

    /// `name` stands for the file in errors.
    pub fn from_text(
        name: &str,
        text: &str,
        environment: &Environment,
    ) -> Result<Self, ConfigError> {
        let mut overrides = overrides::find(environment, text.len());
        loop {
            let fault = match parse(text, &overrides, environment) {
                Ok(config) => return Ok(config),
                Err(fault) => fault,
            };
            let variable = overrides
                .iter_mut()
                .find(|variable| Some(&variable.span) == fault.span.as_ref());
            let place = match (variable, fault.span) {
                (Some(variable), _)
                    if !variable.as_text && fault.message.contains("invalid type") =>
                {
                    variable.as_text = true;
                    continue;
                }
                (Some(variable), _) => format!("environment variable {}", variable.name),
                (None, Some(span)) => {
                    format!("{name}, line {}", line_of(text.as_bytes(), span.start))
                }
                (None, None) => name.to_owned(),
            };
            return Err(ConfigError {
                place,
                message: fault.message,
            });
        }
    }
}

fn parse<'a>(
    text: &'a str,
    overrides: &[Override<'a>],
    environment: &Environment,
) -> Result<Config, Fault> {
    let mut root = DeTable::parse(text).map_err(|error| Fault::of_syntax(error, text))?;
    overrides
        .iter()
        .try_for_each(|variable| variable.apply(root.get_mut()))?;
    overrides::resolve_secrets(root.get_mut(), environment)?;
    let outline = Outline::of(root.get_ref());
    File::deserialize(toml::de::Deserializer::from(root))?.into_config(outline)
}

impl File {
    fn into_config(self, mut outline: Outline) -> Result<Config, Fault> {
        if let Some(cluster) = &self.cluster {
            cluster
                .get_ref()
                .check(&self.server)
                .map_err(|message| Fault::new(cluster.span(), message))?;
        }
        let numbering = NumberingPlan::new(&self.server);
        let links = links(self.link)?;
        let mut routes = RouteTable::default();
        for route in self.route {
            let span = route.span();
            routes
                .add(route.into_inner(), &links)
                .map_err(|message| Fault::new(span, message))?;
        }
        routes.add_carriers(&links);
        outline.add_order_of_links(links.iter().map(|link| &link.name));
        let mut config = Config {
            server: self.server,
            listen: self.listen,
            admin: self.admin,
            log: self.log,
            mm1: self.mm1,
            delivery: self.delivery,
            reports: self.reports,
            retention: self.retention,
            limits: self.limits,
            mm7: self.mm7,
            mmap: self.mmap,
            smtp: self.smtp,
            authorisation: self.authorisation,
            subscribers: self.subscribers,
            porting: self.porting,
            charging: self.charging,
            handsets: self.handsets,
            mmbox: self.mmbox,
            adaptation: self.adaptation,
            cluster: self.cluster.map(Spanned::into_inner),
            vasps: vasps(self.vasp, &numbering, &self.tls)?,
            tls: self.tls,
            proxy_protocol: self.proxy_protocol,
            authentication: self.authentication,
            links,
            routes,
            numbering,
            warnings: Vec::new(),
            outline,
        };
        if let Some(message) = contradiction(&config) {
            return Err(Fault {
                span: None,
                message: message.into(),
            });
        }
        crate::smtp::check(&config)
            .and_then(|()| crate::porting::check(&config))
            .map_err(|message| Fault {
                span: None,
                message,
            })?;
        config.warnings = warnings(&config);
        Ok(config)
    }
}

fn links(tables: Vec<Spanned<LinkTable>>) -> Result<Vec<Link>, Fault> {
    let mut links: Vec<Link> = Vec::new();
    for table in tables {
        let span = table.span();
        let link = table
            .into_inner()
            .into_link()
            .map_err(|message| Fault::new(span.clone(), message))?;
        if links.iter().any(|earlier| earlier.name == link.name) {
            return Err(Fault::new(
                span,
                format!("there is already a link `{}`", link.name),
            ));
        }
        links.push(link);
    }
    Ok(links)
}

fn vasps(
    tables: Vec<Spanned<Vasp>>,
    numbering: &NumberingPlan,
    tls: &Tls,
) -> Result<BTreeMap<String, Arc<Vasp>>, Fault> {
    let mut vasps = BTreeMap::new();
    for table in tables {
        let span = table.span();
        let mut vasp = table.into_inner();
        let folded = vasp.fold_callback_keys();
        let fault =
            |cause: String| Fault::new(span.clone(), format!("VASP `{}`: {cause}", vasp.id));
        for code in &vasp.short_codes {
            numbering
                .normalise(code)
                .map_err(|error| fault(format!("short code `{code}`: {error}")))?;
        }
        let checked = folded.and_then(|()| vasp.check_mmap());
        checked.map_err(|cause| fault(cause.into()))?;
        vasp.check_credentials(tls, &vasps).map_err(fault)?;
        if vasps.contains_key(&vasp.id) {
            return Err(fault("this ID is taken".into()));
        }
        vasps.insert(vasp.id.clone(), Arc::new(vasp));
    }
    Ok(vasps)
}

fn contradiction(config: &Config) -> Option<&'static str> {
    let Config {
        server,
        delivery,
        limits,
        ..
    } = config;
    let (public_url, web_url) = (config.public_url(), config.web_url());
    let is_printable = |byte| (b' '..=b'~').contains(&byte);
    let rules = [
        (
            delivery.default_expiry > delivery.max_expiry,
            "delivery.default_expiry is above delivery.max_expiry",
        ),
        (
            delivery.first_backoff > delivery.max_backoff,
            "delivery.first_backoff is above delivery.max_backoff",
        ),
        (
            limits.request_size > limits.bytes_in_flight,
            "limits.request_size is above limits.bytes_in_flight",
        ),
        (
            limits.content_size.bytes() > limits.content_in_memory.bytes() / 2,
            "limits.content_size is above half of limits.content_in_memory",
        ),
        (
            limits.xml_depth.get() < SHALLOWEST_XML_DEPTH,
            "limits.xml_depth must be 6 or more",
        ),
        (
            server
                .secret
                .as_ref()
                .is_some_and(|secret| secret.expose().len() < SHORTEST_SECRET_LENGTH),
            "server.secret must have 16 characters or more",
        ),
        (
            !server
                .national_prefix
                .bytes()
                .all(|byte| byte.is_ascii_digit()),
            "server.national_prefix must be digits, or empty",
        ),
        (
            config
                .admin
                .token
                .as_ref()
                .is_some_and(|token| token.expose().is_empty()),
            "admin.token is empty",
        ),
        (
            config.admin.read_only_token.as_ref().is_some_and(|token| {
                let full = config.admin.token.as_ref().map(|full| full.expose());
                token.expose().is_empty() || Some(token.expose()) == full
            }),
            "admin.read_only_token must be neither empty nor the same as admin.token",
        ),
        (
            [&config.admin.token, &config.admin.read_only_token]
                .into_iter()
                .flatten()
                .map(|token| token.expose())
                .any(|token| token.trim() != token || !token.bytes().all(is_printable)),
            "an admin token must be printable ASCII with no space at either end, or no request can carry it",
        ),
        (
            public_url.contains('?') || public_url.len() > LONGEST_URL_LENGTH,
            "mm1.public_url must have no query and at most 200 characters",
        ),
        (
            web_url.contains('?') || web_url.len() > LONGEST_URL_LENGTH,
            "mm1.web_url must have no query and at most 200 characters",
        ),
        (
            config.mm1.public_url.is_none() && config.listen.mm1.ip().is_unspecified(),
            "listen.mm1 is every interface, so mm1.public_url must say where handsets reach it",
        ),
    ];
    rules
        .into_iter()
        .find_map(|(broken, message)| broken.then_some(message))
}

fn warnings(config: &Config) -> Vec<String> {
    let mut warnings: Vec<_> = crate::smtp::warnings(config).collect();
    if config.public_url().len() > SINGLE_SMS_URL_LENGTH {
        warnings.push(
            "mm1.public_url has over 30 characters, so a notification may cost two SMS".into(),
        );
    }
    if config.vasps.is_empty() {
        warnings.push("there is no [[vasp]], so nobody can submit".into());
    }
    for vasp in config.vasps.values() {
        if vasp.ways().is_empty() {
            warnings.push(format!(
                "VASP `{}` has no password or other way to authenticate, so it cannot submit",
                vasp.id
            ));
        }
        if !vasp.takes_messages() && vasp.mmap_url().is_none() {
            warnings.push(format!(
                "VASP `{}` has no callback_url, so its reports cannot be sent",
                vasp.id
            ));
        }
    }
    warnings
}
