//! Walks a document to its context and its one request, through whatever wraps them.
//!
//! Only broken XML stops the walk. After a bad value it goes on, so that the refusal has the
//! context wherever that stands.

use super::{
    Answer, BatchReader, Binding, Context, Credentials, ErrorCode, Failure, Limits, Party, Request,
    answer::is_answer,
    content::{Attachments, find_document},
    reader::{Fault, Read, Reader, Value, name, up_to},
    submit::{Draft, Lists, is_list},
};
use crate::{
    mime::{self, Body},
    xml::{self, Element, must_be_understood},
};

/// How much of a document is searched for its context alone.
pub(super) const HEAD_BYTES: usize = 16 * 1024;

/// For reading a document that is not to be carried out.
pub(super) const GLANCE: Limits = Limits {
    max_destinations: 0,
    max_xml_depth: 32,
    max_request_bytes: HEAD_BYTES,
    mime: mime::Limits {
        max_parts: 16,
        max_depth: 4,
        max_header_bytes: 8192,
    },
};

#[derive(Debug)]
pub struct Operation {
    pub context: Context,
    pub credentials: Option<Credentials>,
    pub payload: Result<Payload, Failure>,
}

#[allow(clippy::large_enum_variant, reason = "there is one at a time")]
#[derive(Debug)]
pub enum Payload {
    Request(Request),
    /// The application's answer to a request of ours.
    Response(Answer),
    /// It has been given all of the batch.
    Batch(Box<BatchReader>),
}

/// Relative times count from `now`, in Unix seconds.
pub fn read_operation(body: Body, limits: Limits, now: u64) -> Operation {
    let document = find_document(&body);
    let leaf = body.leaves.get(document);
    let bytes = leaf.map(|leaf| leaf.body.to_bytes()).unwrap_or_default();
    let charset = leaf.and_then(|leaf| leaf.part.parameter("charset"));
    let (text, readable) = (xml::decode(&bytes, charset), check_charset(&bytes, charset));
    let mut found = Found::read(Reader::new(&text, limits, now));
    let mut attachments = Attachments::new(body, document);
    let payload = if let Err(failure) = readable {
        Err(failure)
    } else if found.is_batch {
        Ok(Payload::Batch(
            BatchReader::whole(&text, attachments, limits).into(),
        ))
    } else {
        let (service, digest) = (found.context.service.clone(), blake3::hash(text.as_bytes()));
        found.take_payload(&service, digest, &mut attachments, true, limits)
    };
    Operation {
        context: found.context,
        credentials: found.credentials,
        payload,
    }
}

/// As much as the start of the document gives. The body may break off anywhere.
pub fn read_head(body: &Body) -> (Context, Option<Credentials>) {
    let Some(leaf) = body.leaves.get(find_document(body)) else {
        return Default::default();
    };
    let bytes = leaf.body.iter().flat_map(|chunk| chunk.iter());
    let start: Vec<u8> = bytes.take(HEAD_BYTES).copied().collect();
    let text = xml::decode(&start, leaf.part.parameter("charset"));
    let found = Found::read(Reader::new(&text, GLANCE, 0));
    (found.context, found.credentials)
}

/// Reads a document whose root, of any name, holds Destination elements.
pub fn read_list(
    bytes: &[u8],
    charset: Option<&str>,
    limits: Limits,
) -> Result<Vec<Party>, Failure> {
    check_charset(bytes, charset)?;
    let text = xml::decode(bytes, charset);
    let mut reader = Reader::new(&text, limits, 0);
    let Some(root) = reader.xml.child().map_err(Fault::from)? else {
        return Err(Failure::new(ErrorCode::Malformed, "the list holds no XML"));
    };
    let mut destinations = Vec::new();
    reader.read_destinations(&root, &mut destinations)?;
    Ok(destinations)
}

pub(super) fn check_charset(bytes: &[u8], charset: Option<&str>) -> Result<(), Failure> {
    xml::check_charset(bytes, charset).map_err(|cause| Failure::new(ErrorCode::Malformed, cause))
}

pub(super) fn is_wrapper(key: &[u8]) -> bool {
    matches!(
        key,
        b"envelope" | b"header" | b"body" | b"mmapheader" | b"mmapbody" | b"operation"
    )
}

pub(super) fn is_batch_element(key: &[u8]) -> bool {
    matches!(key, b"batch" | b"batchrequest" | b"batchresponse")
}

pub(super) fn binding_of(envelope: &Element<'_>) -> Binding {
    let (mut declared, own_prefix) = (envelope.namespaces(), envelope.prefix());
    let own = declared.find(|(prefix, _)| *prefix == own_prefix);
    let is_own = |binding: &Binding| binding.namespace() == own.as_ref().map(|(_, uri)| &**uri);
    let newer = [Binding::Soap12, Binding::SoapDraft]
        .into_iter()
        .find(is_own);
    newer.unwrap_or(Binding::Soap11)
}

#[allow(clippy::large_enum_variant, reason = "there is one at a time")]
enum Item {
    Submit(Draft),
    Other(Payload),
}

/// What a document, or one element of a batch, holds.
#[derive(Default)]
pub(super) struct Found {
    pub context: Context,
    pub credentials: Option<Credentials>,
    pub has_context: bool,
    /// The walk ended at a Batch.
    pub is_batch: bool,
    /// The first fault, unless the XML is broken.
    pub failure: Option<Failure>,
    item: Option<Item>,
    lists: Lists,
}

impl Found {
    pub fn read(mut reader: Reader<'_>) -> Self {
        let mut found = Self::default();
        if let Err(fault) = found.walk(&mut reader) {
            found.failure = Some(fault.into());
        }
        found
    }

    pub fn take_payload(
        &mut self,
        service: &str,
        digest: blake3::Hash,
        attachments: &mut Attachments,
        is_alone: bool,
        limits: Limits,
    ) -> Result<Payload, Failure> {
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        match self.item.take() {
            Some(Item::Submit(mut draft)) => {
                draft.take_lists(std::mem::take(&mut self.lists))?;
                let mut submit = draft.into_submit(service);
                submit.digest = digest.into();
                submit.resolve(attachments, is_alone, limits)?;
                Ok(Payload::Request(Request::Submit(submit.into())))
            }
            Some(Item::Other(payload)) => Ok(payload),
            None => Err(Failure::new(
                ErrorCode::Malformed,
                "the document holds no request",
            )),
        }
    }

    fn walk(&mut self, reader: &mut Reader<'_>) -> Read<()> {
        // For each open wrapper: whether it is a SOAP Header, and the namespaces from before it.
        let mut open: Vec<(bool, usize)> = Vec::new();
        let mut has_root = false;
        loop {
            let Some(element) = reader.xml.child()? else {
                match open.pop() {
                    Some((_, declared)) => reader.namespaces.truncate(declared),
                    None => return Ok(()),
                }
                continue;
            };
            if open.is_empty() && std::mem::replace(&mut has_root, true) {
                return Err(reader
                    .xml
                    .error("an element follows the root element")
                    .into());
            }
            let key = element.key();
            if is_batch_element(key) && self.item.is_none() {
                self.is_batch = true;
                return self.read_batch_context(reader);
            }
            if is_wrapper(key) {
                if key == b"envelope" {
                    self.context.binding = binding_of(&element);
                }
                open.push((key == b"header", reader.namespaces.len()));
                reader.note_namespaces(&element);
                continue;
            }
            let in_header = open.last().is_some_and(|(is_header, _)| *is_header);
            let read = match key {
                b"applicationcontext" => self.read_context(reader, &element),
                // One fault is reported, and finding the line of each would take long.
                _ if self.failure.is_some() => Ok(()),
                _ if in_header => check_header_block(reader, &element),
                _ if is_list(key) => reader.read_own_list(&element, &mut self.lists),
                _ => self.read_item(reader, &element),
            };
            match read {
                Err(Fault::Refused(_))
                    if key == b"applicationcontext" && self.failure.is_some() =>
                {
                    return Ok(());
                }
                Err(Fault::Refused(failure)) => self.failure = Some(failure),
                other => other?,
            }
            while reader.xml.depth() > open.len() {
                reader.xml.skip()?;
            }
        }
    }

    fn read_batch_context(&mut self, reader: &mut Reader<'_>) -> Read<()> {
        match reader.xml.child()? {
            Some(first) if first.key() == b"applicationcontext" => {
                self.read_context(reader, &first)
            }
            _ => Ok(()),
        }
    }

    pub fn read_context(&mut self, reader: &mut Reader<'_>, element: &Element<'_>) -> Read<()> {
        reader.once(&mut self.has_context.then_some(()), (), element)?;
        self.has_context = true;
        let [service, session] = reader.xml.attributes(element, ["service", "sessionId"])?;
        let owned = |name, text| reader.string(element, Value::new(name, text));
        self.context.service = owned("service", service)?.unwrap_or_default();
        self.context.session_id = owned("sessionId", session)?;
        let reference = read_reference(reader, element);

        // AccessControl and Authentication only wrap the two values.
        let depth = reader.xml.depth();
        while reader.xml.depth() >= depth {
            let Some(child) = reader.xml.child()? else {
                continue;
            };
            match child.key() {
                b"applicationidentity" => {
                    let identity = reader.xml.text()?.into_owned();
                    self.credentials.get_or_insert_default().identity = identity;
                }
                b"password" => {
                    let password = reader.xml.text()?.into_owned();
                    self.credentials.get_or_insert_default().password = Some(password);
                }
                _ => {}
            }
        }
        self.context.reference = reference?.or(self.context.reference);
        Ok(())
    }

    fn read_item(&mut self, reader: &mut Reader<'_>, element: &Element<'_>) -> Read<()> {
        if self.item.is_some() {
            let details = "an Operation holds one request; several go in a Batch";
            return Err(reader.refuse(ErrorCode::Malformed, element, details));
        }
        self.context.reference = self.context.reference.or(read_reference(reader, element)?);
        let request = match element.key() {
            b"submitrequest" => {
                self.item = Some(Item::Submit(reader.read_submit(element, &mut self.lists)?));
                return Ok(());
            }
            key if is_answer(key) => {
                self.item = Some(Item::Other(Payload::Response(reader.read_answer(element)?)));
                return Ok(());
            }
            b"bindrequest" => Request::Bind(reader.read_bind(element)?),
            b"bindbackrequest" | b"backbindrequest" | b"bindback" => Request::BindBack,
            b"unbindrequest" => Request::Unbind,
            b"deliverrequest" | b"deliveryrequest" | b"deleterequest" => Request::Deliver,
            b"queryrequest" => Request::Query(reader.read_query(element)?),
            b"cancelrequest" => Request::Cancel(reader.read_cancel(element)?),
            b"replacerequest" => Request::Replace(reader.read_replace(element)?),
            _ => {
                let details = format_args!("{} is not an MMAP operation", name(element));
                return Err(reader.refuse(ErrorCode::UnsupportedOperation, element, details));
            }
        };
        self.item = Some(Item::Other(Payload::Request(request)));
        Ok(())
    }
}

pub(super) fn read_reference(reader: &Reader<'_>, element: &Element<'_>) -> Read<Option<u32>> {
    const NAME: &str = "sourceOperationReference";
    let [reference] = reader.xml.attributes(element, [NAME])?;
    reader.parse(element, Value::new(NAME, reference), up_to(u32::MAX))
}

pub(super) fn check_header_block(reader: &Reader<'_>, element: &Element<'_>) -> Read<()> {
    if must_be_understood(&reader.xml, element)? {
        let details = format_args!("the SOAP header {} is not understood", name(element));
        return Err(reader.refuse(ErrorCode::NotCarried, element, details));
    }
    Ok(())
}
