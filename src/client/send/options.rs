//! The arguments of `mmsc send`.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result};
use clap::{
    ArgGroup, Args,
    builder::{NonEmptyStringValueParser, PossibleValuesParser, TypedValueParser},
};
use jiff::Timestamp;
use mmsc_proto::{MessageClass, Mm7Schema, Priority, unix_seconds};
use mmsc_wire::{attachment::Attachment, mm7::schema_named};

use crate::{
    client::{
        remote::{Remote, span},
        wait::Wait,
    },
    input,
};

/// Far more than any MMSC takes. It keeps a slip of the hand from filling the memory.
const LARGEST_CONTENT_BYTES: u64 = 256 << 20;

#[derive(Args)]
#[command(group(ArgGroup::new("recipients").required(true).multiple(true)))]
#[command(group(ArgGroup::new("content").required(true).multiple(true)))]
pub struct Options {
    /// Pictures, sound, video, text or a SMIL, in order. 'FILE;type=TYPE' states a media type
    #[arg(value_name = "FILE", group = "content")]
    files: Vec<PathBuf>,
    /// Numbers or e-mail addresses, separated by commas
    #[arg(
        long,
        value_name = "ADDRESSES",
        value_delimiter = ',',
        group = "recipients"
    )]
    pub to: Vec<String>,
    /// A list on the server, by its name or its whole address
    #[arg(long = "list", value_name = "LIST", group = "recipients")]
    pub lists: Vec<String>,
    /// Text to follow the files
    #[arg(long, group = "content", allow_hyphen_values = true, value_parser = NonEmptyStringValueParser::new())]
    text: Option<String>,
    /// The subject
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub subject: Option<String>,
    /// The sender's short code or number [default: the MMSC's choice]
    #[arg(long, value_name = "ADDRESS")]
    pub from: Option<String>,
    #[command(flatten)]
    pub wait: Wait,
    /// Make no SMIL for files that have none
    #[arg(long)]
    pub no_smil: bool,
    /// The priority
    #[arg(long, value_parser = priority())]
    pub priority: Option<Priority>,
    /// The message class
    #[arg(long, value_parser = class())]
    pub class: Option<MessageClass>,
    /// Deliver no sooner than 2030-01-31T09:00Z, or after a time such as 2h
    #[arg(long, value_name = "WHEN", value_parser = moment)]
    pub at: Option<u64>,
    /// Give up this long after the submit [default: the MMSC's choice]
    #[arg(long, value_name = "TIME", value_parser = span)]
    pub expires_in: Option<Duration>,
    /// Ask for delivery reports, which go to the VASP's callback
    #[arg(long)]
    pub delivery_report: bool,
    /// Ask for read reports
    #[arg(long)]
    pub read_report: bool,

    /// The MMSC's MM7 URL [default: listen.mm7 of the configuration]
    #[arg(
        long,
        help_heading = "MM7",
        env = "MMSC_MM7_URL",
        hide_env_values = true
    )]
    pub url: Option<String>,
    /// The HTTP user name, if it is not the VASP's ID
    #[arg(long, help_heading = "MM7", value_name = "NAME")]
    pub user: Option<String>,
    /// Use HTTP Digest instead of Basic
    #[arg(long, help_heading = "MM7")]
    pub digest: bool,
    /// The schema, from REL-5-MM7-1-0 on
    #[arg(long, help_heading = "MM7", default_value = "REL-6-MM7-1-4", value_parser = schema)]
    pub schema: Mm7Schema,
    /// The VASID
    #[arg(long, help_heading = "MM7", value_name = "ID")]
    pub vas_id: Option<String>,
    /// The ServiceCode, for charging
    #[arg(long, help_heading = "MM7", value_name = "CODE")]
    pub service_code: Option<String>,
    /// Give the same again to retry without sending twice [default: random]
    #[arg(long, help_heading = "MM7", value_name = "ID", value_parser = NonEmptyStringValueParser::new())]
    pub transaction_id: Option<String>,
    /// Print the request, with its Content-Type, instead of sending it
    #[arg(long, help_heading = "MM7", conflicts_with = "wait")]
    pub dry_run: bool,
    #[command(flatten)]
    pub remote: Remote,
}

impl Options {
    pub fn attachments(&self) -> Result<Vec<Attachment>> {
        let (mut attachments, mut room_bytes) = (Vec::new(), LARGEST_CONTENT_BYTES);
        for file in &self.files {
            let stated = file.to_str().and_then(|text| text.split_once(";type="));
            let path = stated.map_or(file.as_path(), |(path, _)| Path::new(path));
            let body = input::read(path, room_bytes)?;
            room_bytes -= body.len() as u64;
            let name = path.file_name().filter(|_| !input::is_standard(path));
            let name = name.map_or("part".into(), |name| name.to_string_lossy());
            let attachment = Attachment::new(&name, stated.map(|(_, stated)| stated), body);
            attachments
                .push(attachment.with_context(|| format!("cannot send {}", input::name(path)))?);
        }
        attachments.extend(self.text.as_deref().map(Attachment::text).transpose()?);
        Ok(attachments)
    }
}

fn priority() -> impl TypedValueParser<Value = Priority> {
    PossibleValuesParser::new(["low", "normal", "high"]).try_map(|name| {
        Priority::from_str_name(&format!("PRIORITY_{}", name.to_uppercase())).ok_or("not known")
    })
}

fn class() -> impl TypedValueParser<Value = MessageClass> {
    let names = ["informational", "advertisement", "personal", "auto"];
    PossibleValuesParser::new(names).try_map(|name| {
        let name = format!("MESSAGE_CLASS_{}", name.to_uppercase());
        MessageClass::from_str_name(&name).ok_or("not known")
    })
}

fn schema(name: &str) -> Result<Mm7Schema, &'static str> {
    schema_named(name).ok_or("give one of REL-5-MM7-1-0 to -4, or of REL-6-MM7-1-0 to -4")
}

/// In Unix seconds.
fn moment(text: &str) -> Result<u64, &'static str> {
    let absolute = text
        .parse::<Timestamp>()
        .ok()
        .and_then(|at| at.as_second().try_into().ok());
    // A bare number could be an hour, a date or Unix time.
    let relative = span(text)
        .ok()
        .filter(|_| text.contains(char::is_alphabetic));
    absolute
        .or(relative.map(|span| unix_seconds() + span.as_secs()))
        .ok_or("give a time with its zone, such as 2030-01-31T09:00+01:00, or a wait such as 2h")
}
