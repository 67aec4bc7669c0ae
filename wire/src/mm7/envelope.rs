//! Walks the SOAP envelope of a request.
//!
//! Only broken XML stops the walk. A bad value is noted and the walk goes on, so that the
//! refusal has the TransactionID and namespace wherever they stand.

use std::{borrow::Cow, fmt};

use super::{
    Context, Credentials, Limits, Refusal, RefusalKind, StatusCode,
    dialect::Hint,
    submit::{Draft, Operation},
    values,
};
use crate::xml::{
    Cursor, Element, XmlError, must_be_understood,
    values::{Parsed, shorten},
};

/// Values travel with every job, so one cannot be as long as a request.
const MAX_VALUE_BYTES: usize = 8192;
const QUOTED_CHARACTERS: usize = 60;

pub(super) struct EnvelopeReader<'a> {
    pub xml: Cursor<'a>,
    pub limits: Limits,
    pub now: u64,
    /// Filled in only for whoever asks for them.
    pub credentials: Option<Credentials>,
    transaction_id: Option<Cow<'a, str>>,
    version: Option<Cow<'a, str>>,
    header_hint: Option<Hint>,
    body_hint: Option<Hint>,
    /// What the Body holds, for when that is no request that we serve.
    other_operation: Option<String>,
    operations: usize,
    /// Names the first header that we must act on and do not know.
    unknown_header: Option<String>,
    /// The first bad value.
    problem: Option<(StatusCode, String)>,
}

impl<'a> EnvelopeReader<'a> {
    pub fn new(document: &'a str, limits: Limits, now: u64) -> Self {
        Self {
            xml: Cursor::new(document, limits.max_xml_depth),
            limits,
            now,
            credentials: None,
            transaction_id: None,
            version: None,
            header_hint: None,
            body_hint: None,
            other_operation: None,
            operations: 0,
            unknown_header: None,
            problem: None,
        }
    }

    /// Of several faults, the one that says most about the request is reported.
    pub fn read(mut self) -> Result<(Context, Draft), Refusal> {
        let walked = self.read_envelope();
        let context = self.context();
        let (status, details) = match (walked, self.version, self.problem) {
            (Err(error), ..) => (StatusCode::ValidationError, error.to_string()),
            _ if context.transaction_id.is_none() => {
                let details = match self.transaction_id {
                    Some(_) => {
                        format!("TransactionID is longer than the limit of {MAX_VALUE_BYTES} bytes")
                    }
                    None => "TransactionID is missing from the SOAP Header, or empty".to_owned(),
                };
                return Err(Refusal {
                    context,
                    kind: RefusalKind::TransactionId,
                    details,
                });
            }
            _ if let Some(details) = self.unknown_header => {
                return Err(Refusal {
                    context,
                    kind: RefusalKind::MustUnderstand,
                    details,
                });
            }
            (_, Some(version), _) if values::version(&version).is_none() => {
                let version = shorten(&version, QUOTED_CHARACTERS);
                let details =
                    format!("MM7Version is \"{version}\"; versions 5 and 6 are supported");
                (StatusCode::UnsupportedVersion, details)
            }
            (Ok(Some(_)), _, Some(problem)) => problem,
            (Ok(Some(draft)), _, None) => return Ok((context, draft)),
            (Ok(None), ..) => match self.other_operation {
                Some(name) => (
                    StatusCode::UnsupportedOperation,
                    format!(
                        "{name} is not supported; SubmitReq, CancelReq, ReplaceReq, extendedCancelReq and extendedReplaceReq are"
                    ),
                ),
                None => (
                    StatusCode::ValidationError,
                    "the SOAP Body is missing or empty".to_owned(),
                ),
            },
        };
        Err(Refusal::new(context, status, details))
    }

    /// Whatever is wrong with the rest, and wherever the document breaks off after them.
    pub fn read_credentials(mut self) -> Option<Credentials> {
        self.credentials = Some(Credentials::default());
        let _ = self.read_envelope();
        self.credentials
            .filter(|found| !found.vasp_id.is_empty() && !found.password.is_empty())
    }

    fn context(&self) -> Context {
        let transaction_id = self.transaction_id.as_deref();
        let hint = self.body_hint.unwrap_or_default();
        let hint = hint.or(self.header_hint.unwrap_or_default());
        Context {
            transaction_id: transaction_id
                .filter(|id| id.len() <= MAX_VALUE_BYTES)
                .map(str::to_owned),
            dialect: hint.dialect(self.version.as_deref().and_then(values::version)),
        }
    }

    fn read_envelope(&mut self) -> Result<Option<Draft>, XmlError> {
        let Some(envelope) = self.xml.child()? else {
            return Err(self.xml.error("the request holds no SOAP Envelope"));
        };
        if envelope.key() != b"envelope" {
            let name = shorten(envelope.name(), QUOTED_CHARACTERS);
            return Err(self
                .xml
                .error(format!("the root element is {name}, not a SOAP Envelope")));
        }
        let mut draft = None;
        while let Some(section) = self.xml.child()? {
            while let Some(element) = self.xml.child()? {
                let scope = [&element, &section, &envelope];
                match (section.key(), element.key()) {
                    (b"header" | b"body", b"transactionid") => {
                        self.header_hint.get_or_insert_with(|| hint(scope));
                        self.read_transaction_id()?;
                    }
                    (b"header", _) => self.pass_header(&element)?,
                    (b"body", _) => self.read_operation(scope, &mut draft)?,
                    _ => self.xml.skip()?,
                }
            }
        }
        match self.xml.child()? {
            Some(_) => Err(self.xml.error("an element follows the SOAP Envelope")),
            None => Ok(draft),
        }
    }

    fn pass_header(&mut self, element: &Element<'_>) -> Result<(), XmlError> {
        if self.unknown_header.is_none() && must_be_understood(&self.xml, element)? {
            let name = shorten(element.name(), QUOTED_CHARACTERS);
            let line = self.xml.line_at(element.offset);
            self.unknown_header = Some(format!(
                "the SOAP header {name} has mustUnderstand, and only TransactionID is understood (line {line})"
            ));
        }
        self.xml.skip()
    }

    fn read_operation(
        &mut self,
        scope: [&Element<'_>; 3],
        draft: &mut Option<Draft>,
    ) -> Result<(), XmlError> {
        let [element, ..] = scope;
        let is_request = element.key().ends_with(b"req");
        self.operations += usize::from(is_request);
        if self.operations > 1 {
            return Err(self.xml.error("the SOAP Body holds more than one request"));
        }
        if !is_request && self.body_hint.is_some() {
            return self.xml.skip();
        }
        self.body_hint = Some(hint(scope));
        let operation = Operation::of(element);
        let read = self.read_draft(element, operation.unwrap_or_default());
        match operation {
            Some(_) => *draft = Some(read?),
            None => {
                read?;
                // It was read only for its version and credentials.
                self.problem = None;
                self.other_operation =
                    Some(shorten(element.name(), QUOTED_CHARACTERS).into_owned());
            }
        }
        Ok(())
    }

    /// Reads an element that any operation may hold, and skips every other.
    pub fn read_common(&mut self, element: &Element<'_>) -> Result<(), XmlError> {
        match element.key() {
            b"mm7version" => self.version = Some(self.xml.text()?).filter(|text| !text.is_empty()),
            b"transactionid" => self.read_transaction_id()?,
            _ => self.xml.skip()?,
        }
        Ok(())
    }

    fn read_transaction_id(&mut self) -> Result<(), XmlError> {
        let text = self.xml.text()?;
        if self.transaction_id.is_none() && !text.is_empty() {
            self.transaction_id = Some(text);
        }
        Ok(())
    }

    pub fn note(&mut self, status: StatusCode, at: &Element<'_>, details: fmt::Arguments<'_>) {
        if self.problem.is_none() {
            let line = self.xml.line_at(at.offset);
            self.problem = Some((status, format!("{details} (line {line})")));
        }
    }

    /// Parses the text of `element` or of one of its attributes. Empty and bad ones give `None`.
    pub fn parse<T>(
        &mut self,
        element: &Element<'_>,
        name: &str,
        text: Option<&str>,
        parse: impl FnOnce(&str) -> Parsed<T>,
    ) -> Option<T> {
        let text = text.filter(|text| !text.is_empty())?;
        let parsed = match text.len() {
            ..=MAX_VALUE_BYTES => parse(text),
            _ => Err(format!("at most {MAX_VALUE_BYTES} bytes").into()),
        };
        let report = |allowed| {
            let text = shorten(text, QUOTED_CHARACTERS);
            let details = format_args!("{name} is \"{text}\"; it must be {allowed}");
            self.note(StatusCode::MessageFormatCorrupt, element, details);
        };
        parsed.map_err(report).ok()
    }

    /// Consumes `element` and parses its text.
    pub fn value<T>(
        &mut self,
        element: &Element<'_>,
        parse: impl FnOnce(&str) -> Parsed<T>,
    ) -> Result<Option<T>, XmlError> {
        let text = self.xml.text()?;
        Ok(self.parse(element, element.name(), Some(&text), parse))
    }
}

/// The namespace of the first element, or else any MM7 namespace declared round it.
fn hint(scope: [&Element<'_>; 3]) -> Hint {
    let own_prefix = scope[0].prefix();
    let mut nearby = Hint::default();
    for (prefix, namespace) in scope.into_iter().flat_map(Element::namespaces) {
        let hint = Hint::of_namespace(&namespace);
        if prefix == own_prefix && hint.is_exact() {
            return hint;
        }
        nearby = nearby.or(hint);
    }
    nearby
}
