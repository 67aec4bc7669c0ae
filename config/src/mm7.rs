//! The `[mm7]` and `[authorisation]` tables.

use std::num::NonZeroU64;

use mmsc_proto::Condition;
use serde::Deserialize;

use crate::{Access, HttpUrl, Span};

#[derive(Debug, Deserialize)]
#[serde(try_from = "Mm7Table")]
pub struct Mm7 {
    /// The `DC` numbers of REL-6-MM7-1-4, which the specification leaves open.
    pub conditions: [(u64, Condition); 2],
}

impl Default for Mm7 {
    fn default() -> Self {
        Self {
            conditions: [(1, Condition::MmsCapable), (2, Condition::HomeNetwork)],
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Mm7Table {
    mms_capable_condition: Option<NonZeroU64>,
    home_network_condition: Option<NonZeroU64>,
}

impl TryFrom<Mm7Table> for Mm7 {
    type Error = String;

    fn try_from(table: Mm7Table) -> Result<Self, String> {
        let mut conditions = Self::default().conditions;
        let given = [table.mms_capable_condition, table.home_network_condition];
        for ((number, _), given) in conditions.iter_mut().zip(given) {
            *number = given.map_or(*number, u64::from);
        }
        match conditions {
            [(one, _), (other, _)] if one == other => Err(format!(
                "mms_capable_condition and home_network_condition are both {one}"
            )),
            _ => Ok(Self { conditions }),
        }
    }
}

/// The operator's service that is asked before a VASP's message is accepted.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Authorisation {
    pub url: HttpUrl,
    #[serde(default = "default_timeout")]
    pub timeout: Span,
    #[serde(default)]
    pub on_failure: AuthorisationFallback,
    #[serde(default)]
    pub access: Access,
}

/// What becomes of a submit when the service is late, away or not understood.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum AuthorisationFallback {
    /// With a temporary error.
    #[default]
    Refuse,
    Allow,
}

fn default_timeout() -> Span {
    Span::from_seconds(2)
}
