//! A charging record, as one line of CSV or JSON.
//!
//! A record is made from its job alone, so a repeat has the same ID and the same values.

use std::{borrow::Cow, fmt::Display};

use jiff::Timestamp;
use mmsc_config::RecordFormat;
use mmsc_proto::{Address, Billing, ChargedParty, Charging, Origin, Reason, TaskDetails};
use serde::{Serialize, Serializer};

use crate::work::Ticket;

/// New fields go at the end, since collectors may count columns.
const FIELDS: [&str; 33] = [
    "id",
    "message_id",
    "vasp_id",
    "vas_id",
    "service_code",
    "charged_party",
    "charged_party_id",
    "sender",
    "sender_hidden",
    "recipient",
    "size_bytes",
    "class",
    "priority",
    "route",
    "accepted_at",
    "final_at",
    "status",
    "reason",
    "linked_id",
    "paid_reply_to",
    "paid_reply_by",
    "deliver_service_code",
    "peer_text",
    "kind",
    "segments",
    "billing_identity",
    "cost_class",
    "cost_amount",
    "cost_units",
    "custom_cost",
    "billed_service",
    "billed_service_type",
    "billed_account",
];

/// What makes a spreadsheet compute a cell, with the full-width forms, and the mark that stops it.
const FORMULA_STARTS: [char; 9] = ['=', '+', '-', '@', '＝', '＋', '－', '＠', '\''];

enum Value<'a> {
    Absent,
    Text(Cow<'a, str>),
    /// The digits of an E.164 number.
    Number(u64),
    Count(u64),
    Flag(bool),
}

pub struct Record<'a>([Value<'a>; FIELDS.len()]);

/// Records, each with its line end, in one buffer.
#[derive(Default)]
pub struct Lines(pub Vec<u8>);

/// What a file begins with.
pub fn heading(format: RecordFormat) -> Vec<u8> {
    match format {
        RecordFormat::Csv => format!("{}\n", FIELDS.join(",")).into(),
        RecordFormat::Jsonl => Vec::new(),
    }
}

impl<'a> Record<'a> {
    pub fn of(ticket: &'a Ticket) -> Self {
        let (job, headers, task) = (&ticket.work.job, ticket.work.headers(), ticket.task());
        let origin =
            |pick: fn(&'a Origin) -> Option<&'a str>| text(job.origin.as_deref().and_then(pick));
        let charging = |pick: fn(&'a Charging) -> Value<'a>| {
            job.charging.as_deref().map_or(Value::Absent, pick)
        };
        let details = |pick: fn(&'a TaskDetails) -> Value<'a>| {
            task.details.as_deref().map_or(Value::Absent, pick)
        };
        let true_sender = job.origin.as_ref().and_then(|origin| {
            let remote = origin
                .remote
                .as_ref()
                .and_then(|remote| remote.sender.as_ref());
            origin.subscriber.as_ref().or(remote)
        });
        let earlier = task.details.as_ref().and_then(|it| it.superseded.as_ref());
        let billing = job.charging.as_ref().and_then(|it| it.billing.as_deref());
        let billed = |pick: fn(&'a Billing) -> Option<&'a str>| text(billing.and_then(pick));
        let segments = ticket.work.segments().map(|segments| match earlier {
            Some(earlier) => earlier.segments.into(),
            None => segments
                .as_ref()
                .map_or(0, |segments| segments.count() as u64),
        });
        let message_id = ticket.work.message_id();
        Self([
            shown(Some(ticket.name())),
            shown(Some(message_id)),
            origin(|origin| Some(&origin.vasp_id)),
            origin(|origin| origin.vas_id.as_deref()),
            match earlier {
                Some(earlier) => text(earlier.service_code.as_deref()),
                None => charging(|charging| text(charging.service_code.as_deref())),
            },
            charging(|charging| {
                let party = charging.charged_party.map(|_| charging.charged_party());
                word(
                    party.as_ref().map(ChargedParty::as_str_name),
                    "CHARGED_PARTY_",
                )
            }),
            charging(|charging| text(charging.charged_party_id.as_deref())),
            // Hiding is from recipients. The carrier has to know whom to bill.
            address(true_sender.or(headers.sender.as_ref())),
            Value::Flag(true_sender.is_some() && headers.sender.is_none()),
            address(task.recipient.as_ref()),
            Value::Count(earlier.map_or(job.size_bytes, |earlier| earlier.size_bytes)),
            word(Some(headers.class().as_str_name()), "MESSAGE_CLASS_"),
            word(Some(headers.priority().as_str_name()), "PRIORITY_"),
            details(|details| shown(details.route.as_ref())),
            time(message_id.accepted_at()),
            time(task.at),
            text(Some(task.status().name())),
            word(
                (task.reason() != Reason::None).then(|| task.reason().as_str_name()),
                "REASON_",
            ),
            origin(|origin| origin.linked_id.as_deref()),
            charging(|charging| shown(charging.paid_reply.as_ref().and_then(|paid| paid.original))),
            charging(|charging| match &charging.paid_reply {
                Some(paid) if paid.vasp_id.is_empty() => address(paid.subscriber.as_ref()),
                paid => text(paid.as_ref().map(|paid| paid.vasp_id.as_str())),
            }),
            details(|details| text(details.service_code.as_deref())),
            details(|details| text(details.peer_text.as_deref())),
            text(Some(if job.sms.is_some() { "sms" } else { "mms" })),
            segments.map_or(Value::Absent, Value::Count),
            billed(|billing| Some(&billing.identity)),
            billed(|billing| billing.cost_class.as_deref()),
            billed(|billing| billing.cost_amount.as_deref()),
            billed(|billing| billing.cost_units.as_deref()),
            shown(billing.and_then(custom_cost)),
            billed(|billing| billing.service_name.as_deref()),
            billed(|billing| billing.service_type.as_deref()),
            billed(|billing| billing.account.as_deref()),
        ])
    }
}

impl Lines {
    /// No value holds a line end or a zero byte once written, so a line is always a record.
    pub fn of(tickets: &[Ticket], format: RecordFormat) -> std::io::Result<Self> {
        let records = tickets.iter().map(Record::of);
        let mut bytes = Vec::new();
        match format {
            RecordFormat::Csv => {
                let mut writer = csv::Writer::from_writer(&mut bytes);
                for record in records {
                    for value in &record.0 {
                        writer.write_field(value.cell().as_bytes())?;
                    }
                    writer.write_record(None::<&[u8]>)?;
                }
                writer.flush()?;
            }
            RecordFormat::Jsonl => {
                for record in records {
                    serde_json::to_writer(&mut bytes, &record)?;
                    bytes.push(b'\n');
                }
            }
        }
        Ok(Self(bytes))
    }

    /// Without their ends.
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let lines = self.0.split_inclusive(|byte| *byte == b'\n');
        lines.map(|line| line.strip_suffix(b"\n").unwrap_or(line))
    }
}

impl Value<'_> {
    fn cell(&self) -> Cow<'_, str> {
        match self {
            Self::Absent => "".into(),
            // A `+` would begin a formula.
            Self::Number(digits) | Self::Count(digits) => digits.to_string().into(),
            Self::Flag(flag) => if *flag { "true" } else { "false" }.into(),
            Self::Text(text) => {
                let mut cell = Cow::Borrowed(text.as_ref());
                if cell.contains(char::is_control) {
                    cell = cell.replace(char::is_control, " ").into();
                }
                if cell.trim_start().starts_with(FORMULA_STARTS) {
                    cell.to_mut().insert(0, '\'');
                }
                cell
            }
        }
    }
}

impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Absent => serializer.serialize_none(),
            Self::Text(text) => serializer.serialize_str(text),
            Self::Number(digits) => serializer.collect_str(&Address::number(*digits)),
            Self::Count(count) => serializer.serialize_u64(*count),
            Self::Flag(flag) => serializer.serialize_bool(*flag),
        }
    }
}

impl Serialize for Record<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(FIELDS.iter().zip(&self.0))
    }
}

fn custom_cost(billing: &Billing) -> Option<String> {
    let pairs = billing.custom_cost.iter();
    let pairs: Vec<_> = pairs
        .map(|it| format!("{}={}", it.name, it.value))
        .collect();
    (!pairs.is_empty()).then(|| pairs.join(";"))
}

fn text(text: Option<&str>) -> Value<'_> {
    let text = text.filter(|text| !text.is_empty());
    text.map_or(Value::Absent, |text| Value::Text(text.into()))
}

fn shown(value: Option<impl Display>) -> Value<'static> {
    value.map_or(Value::Absent, |value| Value::Text(value.to_string().into()))
}

/// The model's name for a value, without its prefix and in small letters.
fn word(name: Option<&str>, prefix: &str) -> Value<'static> {
    shown(name.map(|name| name.trim_start_matches(prefix).to_ascii_lowercase()))
}

fn address(address: Option<&Address>) -> Value<'static> {
    match address.and_then(Address::as_number) {
        Some(digits) => Value::Number(digits),
        None => shown(address),
    }
}

fn time(unix_seconds: u64) -> Value<'static> {
    let seconds = i64::try_from(unix_seconds).ok();
    shown(seconds.and_then(|seconds| Timestamp::from_second(seconds).ok()))
}
