//! The `[[route]]` tables: which link an address leaves by.

use std::collections::BTreeMap;

use mmsc_proto::{Address, AddressKind};
use serde::Deserialize;

use crate::Link;

const POWERS_OF_TEN: [u64; 20] = {
    let (mut powers, mut exponent) = ([1; 20], 1);
    while exponent < powers.len() {
        powers[exponent] = 10 * powers[exponent - 1];
        exponent += 1;
    }
    powers
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Route {
    prefix: Option<String>,
    domain: Option<String>,
    link: String,
}

#[derive(Debug, Default)]
pub struct RouteTable {
    /// No prefix begins with 0, so its value identifies it. The empty prefix is 0.
    prefixes: BTreeMap<u64, usize>,
    /// The lengths that occur among the prefixes, longest first.
    prefix_lengths: Vec<u32>,
    domains: BTreeMap<String, usize>,
}

impl RouteTable {
    /// The position among the configured links of the one that `address` is routed to.
    pub fn link_index(&self, address: &Address) -> Option<usize> {
        match address.kind.as_ref()? {
            AddressKind::Number(number) => {
                let digits = number.checked_ilog10()? + 1;
                self.prefix_lengths.iter().find_map(|length| {
                    let divisor = POWERS_OF_TEN.get(digits.checked_sub(*length)? as usize)?;
                    self.prefixes.get(&(number / divisor)).copied()
                })
            }
            AddressKind::Email(email) => {
                let (_, domain) = email.rsplit_once('@')?;
                self.domains
                    .get(domain)
                    .or_else(|| self.domains.get("*"))
                    .copied()
            }
            AddressKind::ShortCode(_) => None,
        }
    }

    pub(crate) fn add(&mut self, route: Route, links: &[Link]) -> Result<(), String> {
        let found = links
            .iter()
            .enumerate()
            .find(|(_, link)| link.name == route.link);
        let (index, link) =
            found.ok_or_else(|| format!("no [[link]] is named `{}`", route.link))?;
        let (text, earlier) = match (route.prefix, route.domain) {
            (Some(_), None) if link.smtp().is_some_and(|smtp| smtp.domain.is_none()) => {
                return Err(format!(
                    "link `{}` needs a `domain` to reach numbers",
                    link.name
                ));
            }
            (Some(prefix), None) => (prefix.clone(), self.add_prefix(&prefix, index)?),
            (None, Some(_)) if link.smtp().is_none() => {
                return Err(format!(
                    "link `{}` carries SMS, which reaches no e-mail address",
                    link.name
                ));
            }
            (None, Some(domain)) => (
                domain.clone(),
                self.domains.insert(domain.to_lowercase(), index),
            ),
            _ => return Err("a route needs either `prefix` or `domain`".into()),
        };
        earlier.map_or(Ok(()), |_| Err(format!("`{text}` has a route already")))
    }

    /// A reply to another carrier's short code goes to that carrier, unless a route names its domain.
    pub(crate) fn add_carriers(&mut self, links: &[Link]) {
        for (index, link) in links.iter().enumerate() {
            let carrier = link.smtp().filter(|smtp| smtp.is_mm4());
            if let Some(domain) = carrier.and_then(|smtp| smtp.domain.clone()) {
                self.domains.entry(domain).or_insert(index);
            }
        }
    }

    fn add_prefix(&mut self, prefix: &str, link: usize) -> Result<Option<usize>, String> {
        let compact = prefix.replace([' ', '-'], "");
        let digits = compact.strip_prefix('+').unwrap_or(&compact);
        let is_number = digits.len() <= 15 && digits.bytes().all(|byte| byte.is_ascii_digit());
        if !is_number || digits.starts_with('0') || compact.is_empty() {
            return Err(format!(
                "`{prefix}` is not an international prefix such as \"+44\", or \"+\" for all"
            ));
        }
        self.prefix_lengths.push(digits.len() as u32);
        self.prefix_lengths.sort_unstable_by(|a, b| b.cmp(a));
        self.prefix_lengths.dedup();
        Ok(self.prefixes.insert(digits.parse().unwrap_or(0), link))
    }
}
