//! From the MIME body of a request to the model.

use mmsc_proto::{Charging, Headers, Message, Mm7Dialect, Mm7Schema, Origin};

use super::{
    Cancel, RawAddress, Recipient, Refusal, Replace, StatusCode, dialect_for,
    envelope::EnvelopeReader,
    submit::{Draft, Operation},
};
use crate::{
    Chunks,
    mime::{Body, Leaf},
    xml::{self, attachments, values::shorten},
};

/// How much of an envelope is searched for the context of a request that is refused anyway.
const CONTEXT_BYTES: usize = 16 * 1024;

/// For reading an envelope that is not to be carried out.
const GLANCE: Limits = Limits {
    max_recipients: 0,
    max_xml_depth: CONTEXT_BYTES,
};

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// To, Cc and Bcc together, with those for display only.
    pub max_recipients: usize,
    /// The Envelope is at depth 1 and a recipient's Number at depth 6.
    pub max_xml_depth: usize,
}

/// What an answer repeats from its request.
#[derive(Clone, Debug, PartialEq)]
pub struct Context {
    pub transaction_id: Option<String>,
    pub dialect: Mm7Dialect,
}

impl Default for Context {
    fn default() -> Self {
        Self {
            transaction_id: None,
            dialect: dialect_for(Mm7Schema::Rel6V4, None),
        }
    }
}

/// The VASPID and the Password that some VASPs write beside it. Not `Debug`, so that it is never logged.
#[derive(Default)]
pub struct Credentials {
    pub vasp_id: String,
    pub password: String,
}

// A box would cost every submit an allocation.
#[allow(clippy::large_enum_variant)]
#[derive(Clone, Debug)]
pub enum Request {
    Submit(Submit),
    Cancel(Cancel),
    Replace(Replace),
}

#[derive(Clone, Debug)]
pub struct Submit {
    pub context: Context,
    /// Has its origin, headers and content. The date and expiry are 0 when not given. The ID,
    /// addresses, content group and part hashes are left for the caller.
    pub message: Message,
    pub sender: Option<RawAddress>,
    /// As the sender spelled them: text in REL-6-MM7-1-3, numbers in REL-6-MM7-1-4.
    pub delivery_conditions: Vec<String>,
    /// In the order written, and never empty.
    pub recipients: Vec<Recipient>,
    /// As it was sent, for the fingerprint.
    pub envelope: Chunks,
    /// One for each part of the message's content.
    pub bodies: Vec<Chunks>,
}

/// Relative dates count from `now`, in Unix seconds.
pub fn read_request(body: Body, limits: Limits, now: u64) -> Result<Request, Refusal> {
    let Some(index) = attachments::find_envelope(&body) else {
        let details = "the request holds no SOAP Envelope";
        return Err(Refusal::new(
            Context::default(),
            StatusCode::ValidationError,
            details,
        ));
    };
    let leaf = &body.leaves[index];
    let (context, draft) = read_envelope(leaf, &leaf.body.to_bytes(), limits, now)?;
    if let Operation::Cancel { is_extended } = draft.operation {
        return Ok(Request::Cancel(draft.into_cancel(context, is_extended)));
    }
    let envelope = leaf.body.clone();

    let (mut content, bodies) = attachments::take_content(body, index, &draft.references);
    if let (Some(href), []) = (draft.references.first(), bodies.as_slice()) {
        let href = shorten(href, 100);
        let details = format!("Content refers to \"{href}\", but the request has no attachment");
        return Err(Refusal::new(context, StatusCode::ContentRefused, details));
    }
    content.adaptation_allowed = draft.adaptation_allowed;
    if let Operation::Replace { is_extended } = draft.operation {
        let replace = draft.into_replace(context, is_extended, (content, bodies), envelope);
        return Ok(Request::Replace(replace));
    }
    let message = Message {
        origin: Some(Origin {
            transaction_id: context.transaction_id.clone().unwrap_or_default(),
            dialect: Some(context.dialect),
            ..draft.origin
        }),
        headers: Some(Headers {
            delivery_report: draft.delivery_report.unwrap_or(false),
            read_report: draft.read_report.unwrap_or(false),
            ..draft.headers
        }),
        charging: Some(draft.charging).filter(|charging| *charging != Charging::default()),
        content: Some(content),
        earliest_delivery: draft.earliest_delivery,

        ..Message::default()
    };
    Ok(Request::Submit(Submit {
        context,
        message,
        sender: draft.sender,
        delivery_conditions: draft.delivery_conditions,
        recipients: draft.recipients,
        envelope,
        bodies,
    }))
}

/// As much context as the start of the envelope gives, for refusing a request without reading
/// it. The body may be what [`Parser::abandon`](crate::mime::Parser::abandon) returns.
pub fn read_context(body: &Body) -> Context {
    let Some(index) = attachments::find_envelope(body) else {
        return Context::default();
    };
    let leaf = &body.leaves[index];
    let bytes = leaf.body.iter().flat_map(|chunk| chunk.iter());
    let start: Vec<u8> = bytes.take(CONTEXT_BYTES).copied().collect();
    match read_envelope(leaf, &start, GLANCE, 0) {
        Ok((context, _)) | Err(Refusal { context, .. }) => context,
    }
}

/// `None` unless the body, which may break off anywhere, has both a VASPID and a whole Password.
pub fn read_credentials(body: &Body) -> Option<Credentials> {
    let leaf = &body.leaves[attachments::find_envelope(body)?];
    let bytes = leaf.body.to_bytes();
    let document = xml::decode(&bytes, leaf.part.parameter("charset"));
    EnvelopeReader::new(&document, GLANCE, 0).read_credentials()
}

fn read_envelope(
    leaf: &Leaf,
    bytes: &[u8],
    limits: Limits,
    now: u64,
) -> Result<(Context, Draft), Refusal> {
    let charset = leaf.part.parameter("charset");
    let document = xml::decode(bytes, charset);
    let read = EnvelopeReader::new(&document, limits, now).read();
    let Err(cause) = xml::check_charset(bytes, charset) else {
        return read;
    };
    let context = read.map_or_else(|refusal| refusal.context, |(context, _)| context);
    Err(Refusal::new(context, StatusCode::ValidationError, cause))
}
