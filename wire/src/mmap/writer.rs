//! Writes documents, whole or piece by piece. All text is escaped on its way in.

use std::fmt::Display;

use mmsc_proto::NetworkError;

use super::{
    Context, Credentials, Failure, Feature, FeatureSet, Parameters, Party, PartyKind, Response,
    names,
};
use crate::xml::{dates::time_stamp, escape};

const NAMESPACES: &str = " xmlns=\"http://www.smsforum.net/mmap\" \
    xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\"";
const REFERENCE: &str = "sourceOperationReference";

pub fn write_response(context: &Context, response: &Response) -> Vec<u8> {
    let mut writer = Writer::operation(context);
    writer.response(None, response);
    writer.finish()
}

pub fn write_bind_back(
    context: &Context,
    source_service: &str,
    parameters: &Parameters,
) -> Vec<u8> {
    let mut writer = Writer::operation(context);
    writer
        .open("BindBackRequest")
        .attribute("sourceService", source_service);
    writer.open("Parameters").markup(&parameters.0);
    writer.finish()
}

/// Asks an application for a client session.
pub fn write_bind(context: &Context, credentials: &Credentials, features: &FeatureSet) -> Vec<u8> {
    let mut writer = Writer::new(context, Some(credentials), false);
    writer
        .open("BindRequest")
        .open("SessionControl")
        .attribute("sessionType", "client");
    writer.features(features);
    writer.finish()
}

pub fn write_unbind(context: &Context) -> Vec<u8> {
    let mut writer = Writer::operation(context);
    writer.open("UnbindRequest");
    writer.finish()
}

pub(super) fn push_attribute(output: &mut String, name: &str, value: impl Display) {
    output.extend([" ", name, "=\""]);
    escape(output, value, true);
    output.push('"');
}

pub struct Writer {
    output: String,
    open: Vec<&'static str>,
    /// The last start tag can still take attributes.
    in_tag: bool,
    is_batch: bool,
}

impl Writer {
    pub fn operation(context: &Context) -> Self {
        Self::new(context, None, false)
    }

    pub fn batch(context: &Context) -> Self {
        Self::new(context, None, true)
    }

    /// Writes up to where the first request or response goes.
    pub(super) fn new(
        context: &Context,
        credentials: Option<&Credentials>,
        is_batch: bool,
    ) -> Self {
        let mut writer = Self {
            output: String::with_capacity(1024),
            open: Vec::new(),
            in_tag: false,
            is_batch,
        };
        writer.markup("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
        let Some(soap) = context.binding.namespace() else {
            writer
                .open(if is_batch { "Batch" } else { "Operation" })
                .output
                .push_str(NAMESPACES);
            writer.context(context, credentials);
            return writer;
        };
        writer
            .open("soap:Envelope")
            .attribute("xmlns:soap", soap)
            .open("soap:Header");
        writer.open("MMAPHeader").output.push_str(NAMESPACES);
        writer.context(context, credentials);
        writer.close().close().open("soap:Body");
        writer.open("MMAPBody").output.push_str(NAMESPACES);
        if is_batch {
            writer.open("Batch");
        }
        writer
    }

    fn context(&mut self, context: &Context, credentials: Option<&Credentials>) {
        self.open("ApplicationContext")
            .attribute("service", &context.service);
        self.optional("sessionId", context.session_id.as_ref());
        self.optional(REFERENCE, context.reference);
        if let Some(credentials) = credentials {
            self.open("AccessControl")
                .element("ApplicationIdentity", &credentials.identity);
            if let Some(password) = &credentials.password {
                self.open("Authentication")
                    .element("Password", password)
                    .close();
            }
            self.close();
        }
        self.close();
    }

    /// `reference` is written only in a batch.
    pub fn response(&mut self, reference: Option<u32>, response: &Response) {
        match response {
            Response::Success(message_ref) => {
                self.open_item("SuccessResponse", reference);
                if let Some(message_ref) = message_ref {
                    self.element("MessageRef", message_ref);
                }
            }
            Response::Bound(features) => {
                self.open_item("SuccessResponse", reference);
                self.attribute("xsi:type", "BindResponseType")
                    .features(features);
            }
            Response::Error(failure) => self.open_item("ErrorResponse", reference).failure(failure),
            Response::Query {
                message_ref,
                state,
                final_at,
                network_error,
            } => {
                self.open_item("QueryResponse", reference)
                    .element("MessageRef", message_ref);
                self.valued("MessageState", Some(state.name()));
                self.valued("MessageFinalDate", final_at.map(time_stamp));
                self.valued(
                    "NetworkDeliveryErrorStatus",
                    network_error.map(|error| error.code),
                );
            }
            Response::DeliveryError {
                failure,
                network_error,
                reason,
            } => {
                self.open_item("DeliveryErrorResponse", reference)
                    .failure(failure);
                self.network_error(*network_error);
                self.valued("DeliveryFailureReason", reason.map(|reason| reason.name()));
            }
        }
        self.close();
    }

    /// Every [`Self::refused`] must then come before the first [`Self::accepted`].
    /// `message_ref` is that of a campaign as a whole.
    pub fn begin_expanded(&mut self, reference: Option<u32>, message_ref: Option<&str>) {
        self.open_item("ExpandedSubmitResponse", reference);
        if let Some(message_ref) = message_ref {
            self.element("MessageRef", message_ref);
        }
    }

    pub fn refused(&mut self, destination: &Party, failure: &Failure) {
        self.open("SubmissionError")
            .open("Destination")
            .address(destination)
            .close();
        self.failure(failure);
        self.close();
    }

    pub fn accepted(&mut self, destination: &Party, message_ref: &str) {
        self.open("SubmissionOK")
            .open("Destination")
            .address(destination)
            .close();
        self.element("MessageRef", message_ref).close();
    }

    pub fn end_expanded(&mut self) {
        self.close();
    }

    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output).into_bytes()
    }

    /// Closes all that is open, and gives what has not been taken.
    pub fn finish(mut self) -> Vec<u8> {
        while !self.open.is_empty() {
            self.close();
        }
        self.output.push('\n');
        self.take()
    }

    fn failure(&mut self, failure: &Failure) {
        self.valued("ErrorCode", Some(failure.code.value()));
        match failure.description.as_str() {
            "" => self.element("ErrorDescription", failure.code.text()),
            description => self.element("ErrorDescription", description),
        };
    }

    fn features(&mut self, features: &FeatureSet) {
        let list = |features: &[Feature]| {
            let names: Vec<_> = features.iter().map(|feature| feature.name()).collect();
            names.join(" ")
        };
        let required = Some(list(&features.required)).filter(|list| !list.is_empty());
        self.open("FeatureSet")
            .optional("featuresRequired", required);
        self.attribute("featuresSupported", list(&features.supported));
        self.optional("maxBytesPerMessage", features.max_bytes_per_message)
            .close();
    }

    pub(super) fn network_error(&mut self, error: Option<NetworkError>) {
        if let Some(error) = error {
            let network = u8::try_from(error.network_type).ok();
            let network = network.and_then(|kind| names::name_of(names::ERROR_NETWORKS, kind));
            self.open("NetworkErrorCode")
                .attribute("networkType", network.unwrap_or("Unknown"));
            self.attribute("value", error.code).close();
        }
    }

    /// The Number, Application, IP or Email.
    pub(super) fn address(&mut self, party: &Party) -> &mut Self {
        self.open(match party.kind {
            PartyKind::Number => "Number",
            PartyKind::Application => "Application",
            PartyKind::Ip => "IP",
            PartyKind::Email => "Email",
        });
        if party.kind == PartyKind::Number {
            let name = |names, value: Option<u8>| names::name_of(names, value?);
            self.optional("TON", name(names::TYPES_OF_NUMBER, party.type_of_number));
            self.optional("NPI", name(names::NUMBERING_PLANS, party.plan));
        }
        self.text(&party.text).close()
    }

    pub(super) fn open_item(&mut self, name: &'static str, reference: Option<u32>) -> &mut Self {
        let reference = reference.filter(|_| self.is_batch);
        self.open(name).optional(REFERENCE, reference)
    }

    pub(super) fn open(&mut self, name: &'static str) -> &mut Self {
        self.markup("<").output.push_str(name);
        self.open.push(name);
        self.in_tag = true;
        self
    }

    pub(super) fn attribute(&mut self, name: &str, value: impl Display) -> &mut Self {
        push_attribute(&mut self.output, name, value);
        self
    }

    pub(super) fn optional(&mut self, name: &str, value: Option<impl Display>) -> &mut Self {
        match value {
            Some(value) => self.attribute(name, value),
            None => self,
        }
    }

    pub(super) fn text(&mut self, text: impl Display) -> &mut Self {
        escape(&mut self.markup("").output, text, false);
        self
    }

    pub(super) fn close(&mut self) -> &mut Self {
        match (self.open.pop(), std::mem::take(&mut self.in_tag)) {
            (Some(_), true) => self.output.push_str("/>"),
            (Some(name), false) => self.output.extend(["</", name, ">"]),
            (None, _) => {}
        }
        self
    }

    pub(super) fn element(&mut self, name: &'static str, text: impl Display) -> &mut Self {
        self.open(name).text(text).close()
    }

    /// An element that has only the attribute `value`, if there is a value.
    pub(super) fn valued(&mut self, name: &'static str, value: Option<impl Display>) {
        if let Some(value) = value {
            self.open(name).attribute("value", value).close();
        }
    }

    fn markup(&mut self, markup: &str) -> &mut Self {
        if std::mem::take(&mut self.in_tag) {
            self.output.push('>');
        }
        self.output.push_str(markup);
        self
    }
}
