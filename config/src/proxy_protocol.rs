//! The `[proxy_protocol]` table: which load balancers say who their clients are.

use ipnet::IpNet;
use serde::Deserialize;

use crate::{Size, Span, values::networks};

/// Each list has the networks whose connections to that listener begin with a PROXY header.
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ProxyProtocol {
    #[serde(deserialize_with = "networks")]
    pub mm7: Vec<IpNet>,
    #[serde(deserialize_with = "networks")]
    pub mm1: Vec<IpNet>,
    #[serde(deserialize_with = "networks")]
    pub smtp: Vec<IpNet>,
    #[serde(deserialize_with = "networks")]
    pub smtps: Vec<IpNet>,
    #[serde(deserialize_with = "networks")]
    pub admin: Vec<IpNet>,
    pub header_time: Span,
    pub header_size: Size,
}

impl Default for ProxyProtocol {
    fn default() -> Self {
        Self {
            mm7: Vec::new(),
            mm1: Vec::new(),
            smtp: Vec::new(),
            smtps: Vec::new(),
            admin: Vec::new(),
            header_time: Span::from_seconds(5),
            header_size: Size::from_kibibytes(4),
        }
    }
}
