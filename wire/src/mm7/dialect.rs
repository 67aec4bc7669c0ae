//! The ten published schemas: their names, their versions and how they differ.

use mmsc_proto::{Mm7Dialect, Mm7Schema};

pub(super) const NAMESPACE_BASE: &str =
    "http://www.3gpp.org/ftp/Specs/archive/23_series/23.140/schema/";

/// The major and minor number of an MM7Version.
pub(super) type Version = (u32, u32);

/// The release and the last digit of a schema's name, which order the schemas by age.
type Revision = (u32, u32);

/// Oldest first.
const SCHEMAS: [Mm7Schema; 10] = [
    Mm7Schema::Rel5V0,
    Mm7Schema::Rel5V1,
    Mm7Schema::Rel5V2,
    Mm7Schema::Rel5V3,
    Mm7Schema::Rel5V4,
    Mm7Schema::Rel6V0,
    Mm7Schema::Rel6V1,
    Mm7Schema::Rel6V2,
    Mm7Schema::Rel6V3,
    Mm7Schema::Rel6V4,
];

/// Each version, newest first, with the first schema that lists it.
const VERSIONS: [(Version, Revision); 10] = [
    ((6, 8), (6, 4)),
    ((6, 6), (6, 3)),
    ((6, 5), (6, 2)),
    ((6, 4), (6, 1)),
    ((6, 3), (6, 0)),
    ((5, 10), (6, 2)),
    ((5, 8), (5, 4)),
    ((5, 6), (5, 3)),
    ((5, 5), (5, 3)),
    ((5, 3), (5, 0)),
];

/// What a writer must know about a schema.
#[derive(Clone, Copy)]
pub(super) struct Rules(Revision);

impl Rules {
    pub fn of(schema: Mm7Schema) -> Self {
        Self(match schema {
            Mm7Schema::Rel5V0 => (5, 0),
            Mm7Schema::Rel5V1 => (5, 1),
            Mm7Schema::Rel5V2 => (5, 2),
            Mm7Schema::Rel5V3 => (5, 3),
            Mm7Schema::Rel5V4 => (5, 4),
            Mm7Schema::Rel6V0 => (6, 0),
            Mm7Schema::Rel6V1 => (6, 1),
            Mm7Schema::Rel6V2 => (6, 2),
            Mm7Schema::Rel6V3 => (6, 3),
            Mm7Schema::Rel6V4 => (6, 4),
        })
    }

    pub fn revision(self) -> Revision {
        self.0
    }

    /// IDs and numbers are NMTOKENs, and TransactionID takes no attributes.
    pub fn has_name_tokens(self) -> bool {
        self.0 < (5, 2)
    }

    pub fn has_plain_sender_address(self) -> bool {
        self.0 < (5, 2)
    }

    pub fn delivery_time_element(self) -> &'static str {
        match self.0 {
            (5, 4) | (6, 1) => "TimeStamp",
            _ => "Date",
        }
    }

    pub fn has_status_extension(self) -> bool {
        self.0 >= (6, 0)
    }

    pub fn has_deferred_and_unrecognised(self) -> bool {
        self.0 >= (6, 1)
    }

    pub fn has_application_ids(self) -> bool {
        self.0 >= (6, 4)
    }

    pub fn has_address_coding(self) -> bool {
        self.0 >= (6, 0)
    }

    /// Previouslysentby with its dates, and the two SPIs.
    pub fn has_forwarding_history(self) -> bool {
        self.0 >= (6, 0)
    }

    pub fn has_condition_not_met(self) -> bool {
        self.0 >= (6, 3)
    }

    pub fn has_capabilities(self) -> bool {
        self.0 >= (6, 4)
    }

    pub fn has_vasp_id_in_deliver(self) -> bool {
        self.0 >= (6, 4)
    }

    /// Newest first. REL-6-MM7-1-0 branched off before 5.8.0.
    fn versions(self) -> impl Iterator<Item = Version> {
        VERSIONS
            .into_iter()
            .filter(move |(version, since)| {
                self.0 >= *since && (self.0, *version) != ((6, 0), (5, 8))
            })
            .map(|(version, _)| version)
    }
}

/// The version that the schema lists nearest to the given one, the newer on a tie, or else
/// its newest.
pub fn dialect_for(schema: Mm7Schema, version: Option<(u32, u32)>) -> Mm7Dialect {
    let rank = |(major, minor): Version| u128::from(major) << 64 | u128::from(minor);
    let wanted = version.map_or(u128::MAX, rank);
    let (major, minor) = Rules::of(schema)
        .versions()
        .min_by_key(|listed| rank(*listed).abs_diff(wanted))
        .unwrap_or((5, 3));
    Mm7Dialect {
        schema: schema.into(),
        major,
        minor,
    }
}

/// By a name such as `REL-6-MM7-1-4`, or by its whole namespace.
pub fn schema_named(name: &str) -> Option<Mm7Schema> {
    Hint::of_namespace(name).schema
}

/// As much as a namespace says about the schema.
#[derive(Clone, Copy, Default)]
pub(super) struct Hint {
    schema: Option<Mm7Schema>,
    release: Option<u32>,
}

impl Hint {
    /// Looks only at the last segment, so a wrong host or path does no harm.
    pub fn of_namespace(namespace: &str) -> Self {
        let namespace = namespace.trim().trim_end_matches(".xsd");
        let name = namespace.trim_end_matches('/').rsplit('/').next();
        let (release, rest) = match name.unwrap_or_default().as_bytes().split_at_checked(4) {
            Some((start, [release @ (b'5' | b'6'), rest @ ..]))
                if start.eq_ignore_ascii_case(b"REL-") =>
            {
                (u32::from(release - b'0'), rest)
            }
            _ => return Self::default(),
        };
        let schema = match rest.split_last() {
            Some((digit @ b'0'..=b'9', middle)) if middle.eq_ignore_ascii_case(b"-MM7-1-") => {
                let revision = (release, u32::from(digit - b'0'));
                SCHEMAS
                    .into_iter()
                    .find(|schema| Rules::of(*schema).0 == revision)
            }
            _ => None,
        };
        Self {
            schema,
            release: Some(release),
        }
    }

    pub fn is_exact(self) -> bool {
        self.schema.is_some()
    }

    pub fn or(self, other: Self) -> Self {
        Self {
            schema: self.schema.or(other.schema),
            release: self.release.or(other.release),
        }
    }

    pub fn dialect(self, version: Option<Version>) -> Mm7Dialect {
        let schema = self.schema.unwrap_or_else(|| self.best_schema(version));
        dialect_for(schema, version)
    }

    /// The schema that introduced the nearest version, other than the two faulty first ones.
    fn best_schema(self, version: Option<Version>) -> Mm7Schema {
        let (release, newest) = match self.release.or(version.map(|(major, _)| major)) {
            Some(5) => (5, Mm7Schema::Rel5V4),
            _ => (6, Mm7Schema::Rel6V4),
        };
        let nearest = dialect_for(newest, version);
        let fits = |schema: &Mm7Schema| {
            let rules = Rules::of(*schema);
            rules.0.0 == release
                && !rules.has_name_tokens()
                && rules
                    .versions()
                    .any(|listed| listed == (nearest.major, nearest.minor))
        };
        SCHEMAS.into_iter().find(fits).unwrap_or(newest)
    }
}
