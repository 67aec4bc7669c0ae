//! Makes a [`Config`] of the file, and says on which line a fault is.

use std::{collections::BTreeMap, ops::Range, path::Path, sync::Arc};

use serde::Deserialize;
use toml::{Spanned, de::DeTable};

use crate::{
    Adaptation, Admin, Authentication, Authorisation, Charging, Cluster, Config, Delivery,
    Handsets, Limits, Link, Listen, Log, Mm1, Mm7, Mmap, Mmbox, NumberingPlan, Porting,
    ProxyProtocol, Reports, Retention, RouteTable, Server, Smtp, Subscribers, Tls, Vasp,
    changes::Outline,
    consistency,
    link::LinkTable,
    overrides::{self, Override},
    routes::Route,
    text_file::{TextError, decode_text, editors_mark, line_of},
};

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
    proxy_protocol: ProxyProtocol,
    authentication: Authentication,
    admin: Admin,
    log: Log,
    mm1: Mm1,
    delivery: Delivery,
    reports: Reports,
    retention: Retention,
    limits: Limits,
    mm7: Mm7,
    mmap: Mmap,
    smtp: Smtp,
    authorisation: Option<Authorisation>,
    subscribers: Subscribers,
    porting: Option<Porting>,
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
        consistency::check(&config).map_err(|message| Fault {
            span: None,
            message,
        })?;
        config.warnings = consistency::warnings(&config);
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
