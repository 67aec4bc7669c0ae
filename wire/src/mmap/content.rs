//! Tells the document from its attachments, and makes an MMS or a text of ExternalContent.

use std::{collections::HashMap, ops::Range};

use mmsc_proto::{Content, Part, SmsBody};

use super::{ErrorCode, Failure, Limits, Submit};
use crate::{
    Chunks,
    mime::{self, Body, Leaf, bare_id},
    mm1,
    xml::{self, attachments, values::shorten},
};

/// No concatenation of SMS holds more.
const LONGEST_TEXT_CHARACTERS: usize = 255 * 160;

/// A request's body, with the index of the leaf that is its document.
#[derive(Debug, Default)]
pub(super) struct Attachments {
    body: Body,
    document: usize,
    /// By the leaves of the attachment.
    decoded: HashMap<Range<usize>, Decoded>,
}

/// What has been made of one attachment, for the next request that links to it.
#[derive(Debug, Default)]
struct Decoded {
    text: Option<Result<String, Failure>>,
    unpacked: Option<Result<Vec<Leaf>, Failure>>,
}

impl Attachments {
    pub fn new(body: Body, document: usize) -> Self {
        Self {
            body,
            document,
            decoded: HashMap::new(),
        }
    }

    /// For a batch, any of whose requests may link to any attachment.
    pub fn shared(mut self) -> Self {
        for (index, leaf) in self.body.leaves.iter_mut().enumerate() {
            if index != self.document {
                share(leaf);
            }
        }
        self
    }
}

/// Does all that takes a pass over the bytes, so that a copy costs the same for any size.
fn share(leaf: &mut Leaf) {
    let bytes = leaf.body.to_bytes();
    leaf.part.hash = blake3::hash(&bytes).as_bytes().to_vec().into();
    leaf.body = bytes.into();
}

/// The part that `start` names, or else the first that is XML, or else the first.
pub(super) fn find_document(body: &Body) -> usize {
    let start = body
        .multiparts
        .first()
        .and_then(|root| root.start.as_deref());
    let is_xml = |leaf: &Leaf| {
        let media_type = leaf.part.media_type.as_str();
        matches!(
            media_type,
            "text/xml" | "application/xml" | "application/soap+xml"
        )
    };
    let named = start.and_then(|start| find_part(&body.leaves, start));
    named
        .or_else(|| body.leaves.iter().position(is_xml))
        .unwrap_or(0)
}

fn find_part(leaves: &[Leaf], id: &str) -> Option<usize> {
    let mut ids = leaves.iter().map(|leaf| leaf.part.content_id.as_deref());
    ids.position(|own| own == Some(bare_id(id)))
}

fn refuse(details: impl Into<String>) -> Failure {
    Failure::new(ErrorCode::ContentRefused, details)
}

impl Submit {
    /// Takes in the attachment that ExternalContent names. A batch's may be another request's.
    pub(super) fn resolve(
        &mut self,
        attachments: &mut Attachments,
        is_alone: bool,
        limits: Limits,
    ) -> Result<(), Failure> {
        let (body, document) = (&attachments.body, attachments.document);
        let is_url = |link: &String| link.contains("://") && !is_cid(link);
        let link = self.external.take_if(|link| !is_url(link));
        let mut unused = body.leaves.len().saturating_sub(1);
        if let Some(link) = link {
            let id = if is_cid(&link) {
                link[4..].trim_start_matches('/')
            } else {
                &link
            };
            let Some(named) = attachments::named_leaves(body, document, id) else {
                let link = shorten(&link, 100);
                return Err(refuse(format!("the request has no attachment \"{link}\"")));
            };
            let mut nested = body.multiparts.iter().skip(1);
            let is_multipart = nested.any(|one| one.leaves.contains(&named.start));
            let (content, bodies) = attachments::copy_content(body, document, &[id.to_owned()]);
            unused = unused.saturating_sub(bodies.len());
            let decoded = attachments.decoded.entry(named).or_default();
            self.set_content(content, bodies, is_multipart, decoded, limits)?;
        }
        if is_alone && unused > 0 {
            return Err(refuse(
                "the request has an attachment that no ExternalContent links to",
            ));
        }
        let headers = self.message.headers.as_ref();
        let has_subject = headers.is_some_and(|headers| headers.subject.is_some());
        if has_subject && self.external.is_none() && self.message.sms.is_some() {
            return Err(Failure::new(
                ErrorCode::NotCarried,
                "an SMS cannot carry Subject",
            ));
        }
        Ok(())
    }

    /// Takes in the content that was fetched from [`Self::external`].
    pub fn attach(&mut self, body: Body, limits: Limits) -> Result<(), Failure> {
        self.external = None;
        let is_multipart = !body.multiparts.is_empty();
        let start = body
            .multiparts
            .first()
            .and_then(|root| root.start.as_deref());
        let start = start.and_then(|start| find_part(&body.leaves, start));
        let leaves = body.leaves.into_iter();
        let (parts, bodies) = leaves.map(|leaf| (leaf.part, leaf.body)).unzip();
        let content = Content {
            parts,
            start: start.and_then(|index| index.try_into().ok()),
            ..Content::default()
        };
        let decoded = &mut Decoded::default();
        self.set_content(content, bodies, is_multipart, decoded, limits)
    }

    fn set_content(
        &mut self,
        mut content: Content,
        mut bodies: Vec<Chunks>,
        is_multipart: bool,
        decoded: &mut Decoded,
        limits: Limits,
    ) -> Result<(), Failure> {
        let headers = self.message.headers.as_ref();
        let has_subject = headers.is_some_and(|headers| headers.subject.is_some());
        match (&content.parts[..], &bodies[..], &mut self.message.sms) {
            ([part], [body], Some(sms))
                if part.media_type == "text/plain" && !is_multipart && !has_subject =>
            {
                let text = decoded.text.get_or_insert_with(|| read_text(part, body));
                let text = text.clone()?;
                // It leaves no part whose hash would tell this request from one with another text.
                self.digest = blake3::keyed_hash(&self.digest, text.as_bytes()).into();
                sms.body = Some(SmsBody::Text(text));
                return Ok(());
            }
            ([part], [body], _) if mm1::is_multipart(&part.media_type) => {
                let unpacked = &mut decoded.unpacked;
                let leaves = unpacked.get_or_insert_with(|| unpack(part, body, limits));
                let leaves = leaves.clone()?;
                let start = part
                    .parameter("start")
                    .and_then(|id| find_part(&leaves, id));
                content.start = start.and_then(|index| index.try_into().ok());
                let leaves = leaves.into_iter();
                (content.parts, bodies) = leaves.map(|leaf| (leaf.part, leaf.body)).unzip();
            }
            _ => {}
        }
        if bodies.iter().all(Chunks::is_empty) {
            return Err(refuse("the ExternalContent is empty"));
        }
        if let Some(name) = self.needs_sms {
            let details = format!("multimedia content goes as MMS, which cannot carry {name}");
            return Err(Failure::new(ErrorCode::NotCarried, details));
        }
        self.message.sms = None;
        self.message.content = Some(content);
        self.bodies = bodies;
        Ok(())
    }
}

fn is_cid(link: &str) -> bool {
    link.get(..4)
        .is_some_and(|scheme| scheme.eq_ignore_ascii_case("cid:"))
}

fn read_text(part: &Part, body: &Chunks) -> Result<String, Failure> {
    let (bytes, charset) = (body.to_bytes(), part.parameter("charset"));
    super::document::check_charset(&bytes, charset)?;
    let text = xml::decode(&bytes, charset);
    let count = text.chars().count();
    if count > LONGEST_TEXT_CHARACTERS {
        let details =
            format!("the text has {count} characters, more than limits.sms_segments allows");
        return Err(Failure::new(ErrorCode::MessageTooLong, details));
    }
    Ok(text.into_owned())
}

/// WAP's multipart types are binary, but MMAP also puts them on text with a boundary.
fn unpack(part: &Part, body: &Chunks, limits: Limits) -> Result<Vec<Leaf>, Failure> {
    let unreadable = |cause: String| refuse(format!("the ExternalContent is broken: {cause}"));
    let mut leaves: Vec<Leaf> = match part.parameter("boundary") {
        Some(boundary) => {
            let content_type = format!("multipart/related; boundary=\"{boundary}\"");
            let mut parser = mime::Parser::new(Some(content_type.as_bytes()), limits.mime);
            let read = parser.push(body.to_bytes()).and_then(|()| parser.finish());
            read.map_err(|error| unreadable(error.to_string()))?.leaves
        }
        None => {
            let bytes = body.to_bytes();
            let reader = mm1::reader::Reader::new(&bytes);
            let parts = mm1::read_body(&bytes, reader, &part.media_type, &[]);
            let parts = parts.map_err(|error| unreadable(error.to_string()))?;
            let leaves = parts.into_iter().map(|(part, body)| Leaf {
                part,
                body: body.into(),
            });
            leaves.collect()
        }
    };
    let limit = limits.mime.max_parts;
    if leaves.len() > limit {
        let details = format!("the ExternalContent has more parts than the limit of {limit}");
        return Err(Failure::new(ErrorCode::LimitExceeded, details));
    }
    leaves.iter_mut().for_each(share);
    Ok(leaves)
}
