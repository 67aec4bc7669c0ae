//! Which link a ported number belongs on: the subscriber table's word, then ENUM's (RFC 6116, RFC 4355).

use hickory_resolver::{
    TokioResolver,
    config::{NameServerConfig, ResolveHosts, ResolverConfig},
    net::runtime::TokioRuntimeProvider,
    proto::rr::{RData, RecordType, rdata::NAPTR},
};
use mmsc_config::{Config, Link, PortingFailure};
use mmsc_proto::Address;
use regex_lite::RegexBuilder;

use crate::NetError;

const LARGEST_PATTERN_BYTES: usize = 64 << 10;

#[derive(Clone)]
pub struct Porting(Option<TokioResolver>);

impl Porting {
    pub fn new(config: &Config) -> Result<Self, NetError> {
        let Some(table) = &config.porting else {
            return Ok(Self(None));
        };
        let server = |address: &std::net::SocketAddr| {
            let mut server = NameServerConfig::udp_and_tcp(address.ip());
            server
                .connections
                .iter_mut()
                .for_each(|connection| connection.port = address.port());
            server
        };
        let servers = ResolverConfig::from_name_servers(table.servers.iter().map(server).collect());
        let mut builder =
            TokioResolver::builder_with_config(servers, TokioRuntimeProvider::default());
        let options = builder.options_mut();
        // A lost datagram is asked again within the time-out.
        (options.timeout, options.attempts) = (table.timeout.duration() / 2, 1);
        options.max_active_requests = table.queries.get();
        options.cache_size = table.cache_size;
        options.positive_max_ttl = Some(table.cache_time.duration());
        options.negative_max_ttl = Some(table.cache_time.duration());
        options.use_hosts_file = ResolveHosts::Never;
        let resolver = builder
            .build()
            .map_err(|error| NetError::Setting(format!("porting: {error}")))?;
        Ok(Self(Some(resolver)))
    }

    /// `imported` is the link in the subscriber table. It fails only where `porting.on_failure` says to retry.
    pub async fn link_of<'a>(
        &self,
        config: &'a Config,
        imported: Option<&str>,
        address: &Address,
    ) -> Result<Option<&'a Link>, NetError> {
        if let Some(link) = imported.and_then(|name| config.link_named(name)) {
            return Ok(Some(link));
        }
        match self.ask(config, address).await {
            Err(error)
                if config
                    .porting
                    .as_ref()
                    .is_some_and(|table| table.on_failure == PortingFailure::Retry) =>
            {
                Err(error)
            }
            found => Ok(found.ok().flatten().or(config.link_for(address))),
        }
    }

    /// `None` when ENUM is not asked about the address, does not know it, or names a carrier with no link.
    pub async fn ask<'a>(
        &self,
        config: &'a Config,
        address: &Address,
    ) -> Result<Option<&'a Link>, NetError> {
        let (Some(resolver), Some(table), Some(number)) =
            (&self.0, &config.porting, address.as_number())
        else {
            return Ok(None);
        };
        if !table.covers(number) {
            return Ok(None);
        }
        let mut name: String = number
            .to_string()
            .chars()
            .rev()
            .flat_map(|digit| [digit, '.'])
            .collect();
        name.extend([table.suffix.trim_end_matches('.'), "."]);
        let answer = tokio::time::timeout(
            table.timeout.duration(),
            resolver.lookup(name, RecordType::NAPTR),
        );
        let answer = match answer.await.map_err(|_| NetError::TimedOut)? {
            Ok(answer) => answer,
            Err(error) if error.is_no_records_found() => return Ok(None),
            Err(error) => return Err(NetError::Broken(error.to_string())),
        };
        let mut rules: Vec<&NAPTR> = answer
            .answers()
            .iter()
            .filter_map(|record| match &record.data {
                RData::NAPTR(rule) if is_for_mms(rule) => Some(rule),
                _ => None,
            })
            .collect();
        rules.sort_by_key(|rule| (rule.order, rule.preference));
        let link_of = |rule: &&NAPTR| {
            let uri = rewrite(str::from_utf8(&rule.regexp).ok()?, &address.to_string())?;
            let (_, domain) = uri.split('?').next()?.rsplit_once('@')?;
            config.link_to_domain(domain.trim_end_matches('.'), config.link_for(address))
        };
        Ok(rules.iter().find_map(link_of))
    }
}

fn is_for_mms(rule: &NAPTR) -> bool {
    let mut services = rule.services.split(|byte| *byte == b'+');
    rule.flags.eq_ignore_ascii_case(b"u")
        && services.any(|service| service.eq_ignore_ascii_case(b"mms:mailto"))
}

/// Applies a rule such as `!^(.*)$!mailto:\1@example.net!`. `None` when it is broken or does not match.
fn rewrite(rule: &str, number: &str) -> Option<String> {
    let mut fields = rule.split(rule.chars().next()?).skip(1);
    let (pattern, replacement) = (fields.next()?, fields.next()?);
    // Zones often leave the number's own plus sign unescaped.
    let pattern = pattern.replacen("^+", "^\\+", 1);
    let pattern = RegexBuilder::new(&pattern)
        .size_limit(LARGEST_PATTERN_BYTES)
        .build()
        .ok()?;
    let groups = pattern.captures(number)?;
    let (mut uri, mut letters) = (String::new(), replacement.chars());
    while let Some(letter) = letters.next() {
        if letter != '\\' {
            uri.push(letter);
            continue;
        }
        let escaped = letters.next()?;
        match escaped.to_digit(10) {
            Some(group) => uri.push_str(groups.get(group as usize)?.as_str()),
            None => uri.push(escaped),
        }
    }
    Some(uri)
}

#[cfg(test)]
mod tests {
    use super::rewrite;

    #[test]
    fn rules_are_applied_or_passed_over() {
        let rules = [
            ("!^.*$!mailto:x@a.example!", Some("mailto:x@a.example")),
            (
                r"#^\+44(.*)$#mailto:0\1@b\.example#i",
                Some("mailto:07700900123@b.example"),
            ),
            (
                "!^+447700900123$!mailto:x@c.example!",
                Some("mailto:x@c.example"),
            ),
            (r"!^\+33!mailto:x@a.example!", None),
            (r"!^.*$!\7!", None),
            ("!(!x!", None),
            ("", None),
        ];
        for (rule, expected) in rules {
            assert_eq!(
                rewrite(rule, "+447700900123").as_deref(),
                expected,
                "{rule}"
            );
        }
    }
}
