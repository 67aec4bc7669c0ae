//! From the MIME body of a request to the model.

use mmsc_proto::{Charging, Message, Mm7Dialect, Mm7Schema, Origin};

use super::{
    RawAddress, Recipient, Refusal, StatusCode, attachments, dialect_for, envelope::EnvelopeReader,
    submit::Draft, values::shorten, xml,
};
use crate::{
    Chunks,
    mime::{Body, Leaf},
};

/// How much of an envelope is searched for the context of a request that is refused anyway.
const CONTEXT_BYTES: usize = 16 * 1024;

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

#[derive(Clone, Debug)]
pub enum Request {
    Submit(Submit),
}

#[derive(Clone, Debug)]
pub struct Submit {
    pub context: Context,
    /// Has its origin, headers and content. The date and expiry are 0 when not given. The ID,
    /// addresses, content group and part hashes are left for the caller.
    pub message: Message,
    pub sender: Option<RawAddress>,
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
    let envelope = leaf.body.clone();

    let (mut content, bodies) = attachments::take_content(body, index, &draft.references);
    if let (Some(href), []) = (draft.references.first(), bodies.as_slice()) {
        let href = shorten(href, 100);
        let details = format!("Content refers to \"{href}\", but the request has no attachment");
        return Err(Refusal::new(context, StatusCode::ContentRefused, details));
    }
    content.adaptation_allowed = draft.adaptation_allowed;
    let message = Message {
        origin: Some(Origin {
            transaction_id: context.transaction_id.clone().unwrap_or_default(),
            dialect: Some(context.dialect),
            ..draft.origin
        }),
        headers: Some(draft.headers),
        charging: Some(draft.charging).filter(|charging| *charging != Charging::default()),
        content: Some(content),
        earliest_delivery: draft.earliest_delivery,
        delivery_conditions: draft.delivery_conditions,
        ..Message::default()
    };
    Ok(Request::Submit(Submit {
        context,
        message,
        sender: draft.sender,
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
    let limits = Limits {
        max_recipients: 0,
        max_xml_depth: CONTEXT_BYTES,
    };
    match read_envelope(leaf, &start, limits, 0) {
        Ok((context, _)) | Err(Refusal { context, .. }) => context,
    }
}

fn read_envelope(
    leaf: &Leaf,
    bytes: &[u8],
    limits: Limits,
    now: u64,
) -> Result<(Context, Draft), Refusal> {
    let document = xml::decode(bytes, leaf.part.parameter("charset"));
    EnvelopeReader::new(&document, limits, now).read()
}
