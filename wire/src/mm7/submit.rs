//! The elements of a VASP's requests, in all ten schemas. SubmitReq has nearly all of them.

use std::borrow::Cow;

use mmsc_proto::{Charging, Headers, Origin, ReplyCharging};

use super::{RawAddress, Recipient, StatusCode, envelope::EnvelopeReader, values};
use crate::xml::{Element, XmlError, tidy};

const MAX_CONDITIONS: usize = 64;
const MAX_REFERENCES: usize = 256;

#[derive(Clone, Copy, Default)]
pub(super) enum Operation {
    #[default]
    Submit,
    Cancel {
        is_extended: bool,
    },
    Replace {
        is_extended: bool,
    },
}

impl Operation {
    pub fn of(element: &Element<'_>) -> Option<Self> {
        Some(match element.key() {
            b"submitreq" => Self::Submit,
            b"cancelreq" => Self::Cancel { is_extended: false },
            b"replacereq" => Self::Replace { is_extended: false },
            b"extendedcancelreq" => Self::Cancel { is_extended: true },
            b"extendedreplacereq" => Self::Replace { is_extended: true },
            _ => return None,
        })
    }

    /// The element that names the message to change.
    fn target_element(self) -> Option<&'static str> {
        match self {
            Self::Submit => None,
            Self::Cancel { is_extended: true } => Some("CancelID"),
            Self::Replace { is_extended: true } => Some("ReplaceID"),
            Self::Cancel { .. } | Self::Replace { .. } => Some("MessageID"),
        }
    }

    /// Why it does not take this element of a submit. To pass over one would do other than its
    /// sender means, such as cancel for everybody and not for the recipients named.
    fn objection_to(self, element: &Element<'_>) -> Option<&'static str> {
        match (self, element.key()) {
            (Self::Submit, _) => None,
            (_, b"recipients" | b"recipient" | b"to" | b"cc" | b"bcc") => {
                Some("a cancel or a replace is for all recipients of the message")
            }
            (
                _,
                b"linkedid" | b"messageclass" | b"replycharging" | b"priority" | b"chargedparty"
                | b"chargedpartyid" | b"deliverycondition",
            ) => Some("only a submit can set it"),
            (
                Self::Cancel { .. },
                b"earliestdeliverytime"
                | b"expirydate"
                | b"deliveryreport"
                | b"readreply"
                | b"subject"
                | b"distributionindicator"
                | b"distributionprotection"
                | b"contentclass"
                | b"drmcontent"
                | b"content",
            ) => Some("only a submit or a replace can set it"),
            _ => None,
        }
    }
}

/// A request before its content is looked up.
#[derive(Default)]
pub(super) struct Draft {
    pub operation: Operation,
    /// The ID of the message to change.
    pub target: Option<String>,
    pub origin: Origin,
    /// Without the two requests for reports, which a replace may leave unsaid.
    pub headers: Headers,
    pub delivery_report: Option<bool>,
    pub read_report: Option<bool>,
    pub charging: Charging,
    pub earliest_delivery: Option<u64>,
    pub delivery_conditions: Vec<String>,
    pub sender: Option<RawAddress>,
    pub recipients: Vec<Recipient>,
    /// The `href` of each Content element.
    pub references: Vec<String>,
    pub adaptation_allowed: Option<bool>,
}

/// Of a repeated element the last counts, but an empty one is as if absent.
fn set<T: Into<U>, U>(field: &mut U, value: Option<T>) {
    if let Some(value) = value {
        *field = value.into();
    }
}

impl EnvelopeReader<'_> {
    pub(super) fn read_draft(
        &mut self,
        request: &Element<'_>,
        operation: Operation,
    ) -> Result<Draft, XmlError> {
        let mut draft = Draft {
            operation,
            ..Draft::default()
        };
        let mut has_recipients = false;
        while let Some(element) = self.xml.child()? {
            match element.key() {
                b"senderidentification" => {
                    while let Some(element) = self.xml.child()? {
                        self.read_field(&element, &mut draft)?;
                    }
                }
                b"recipients" if operation.target_element().is_none() => {
                    has_recipients = true;
                    self.read_recipients(&mut draft.recipients)?;
                }
                _ => self.read_field(&element, &mut draft)?,
            }
        }
        if let Some(name) = operation.target_element() {
            if draft.target.is_none() {
                let details = format_args!("{} has no {name}", request.name());
                self.note(StatusCode::ValidationError, request, details);
            }
        } else if !has_recipients {
            let details = format_args!("SubmitReq has no Recipients");
            self.note(StatusCode::ValidationError, request, details);
        } else if draft.recipients.is_empty() {
            let details = format_args!(
                "the Recipients of SubmitReq hold no Number, ShortCode or RFC2822Address"
            );
            self.note(StatusCode::AddressError, request, details);
        }
        Ok(draft)
    }

    fn read_field(&mut self, element: &Element<'_>, draft: &mut Draft) -> Result<(), XmlError> {
        if let Some(objection) = draft.operation.objection_to(element) {
            let details = format_args!("{} is not allowed here: {objection}", element.name());
            self.note(StatusCode::ValidationError, element, details);
            return self.xml.skip();
        }
        let Draft {
            origin,
            headers,
            charging,
            ..
        } = draft;
        let now = self.now;
        let date = |text: &str| values::date(text, now);
        let priority = |text: &str| values::priority(text).map(i32::from);
        let content_class = |text: &str| values::content_class(text).map(i32::from);
        let charged_party = |text: &str| values::charged_party(text).map(i32::from);
        macro_rules! read {
            ($field:expr, $parse:expr) => {
                set(&mut $field, self.value(element, $parse)?)
            };
        }
        match element.key() {
            b"vaspid" => {
                read!(origin.vasp_id, values::text);
                if let Some(credentials) = &mut self.credentials {
                    credentials.vasp_id.clone_from(&origin.vasp_id);
                }
            }
            // Not read as a value, since the complaint about a bad one quotes it.
            b"password" => {
                let password = self.xml.text()?;
                if let Some(credentials) = &mut self.credentials {
                    credentials.password = password.into_owned();
                }
            }
            b"messageid" | b"cancelid" | b"replaceid" => read!(draft.target, values::text),
            b"vasid" => read!(origin.vas_id, values::text),
            b"senderaddress" | b"sender" => set(&mut draft.sender, self.read_sender(element)?),
            b"servicecode" => read!(charging.service_code, values::text),
            b"linkedid" => read!(origin.linked_id, values::text),
            b"messageclass" => read!(headers.class, values::message_class),
            b"timestamp" => read!(headers.date, date),
            b"replycharging" => headers.reply_charging = self.read_reply_charging(element)?,
            b"earliestdeliverytime" => read!(draft.earliest_delivery, date),
            b"expirydate" => read!(headers.expires_at, date),
            b"deliveryreport" => read!(draft.delivery_report, values::boolean),
            b"readreply" => read!(draft.read_report, values::boolean),
            b"priority" => read!(headers.priority, priority),
            b"subject" => read!(headers.subject, values::text),
            b"chargedparty" => read!(charging.charged_party, charged_party),
            b"chargedpartyid" => read!(charging.charged_party_id, values::text),
            // REL-5-MM7-1-0 has the second name for the same information element.
            b"distributionindicator" | b"distributionprotection" => {
                read!(headers.distribution_allowed, values::boolean);
            }
            b"deliverycondition" => {
                self.read_conditions(element, &mut draft.delivery_conditions)?
            }
            b"applicid" => read!(headers.application_id, values::text),
            b"replyapplicid" => read!(headers.reply_application_id, values::text),
            b"auxapplicinfo" | b"auxapplicid" => {
                read!(headers.auxiliary_application_info, values::text)
            }
            b"contentclass" => read!(headers.content_class, content_class),
            b"drmcontent" => read!(headers.drm_content, values::boolean),
            b"content" => self.read_content(element, draft)?,
            _ => self.read_common(element)?,
        }
        Ok(())
    }

    /// Its presence is the offer, unless its text says otherwise.
    fn read_reply_charging(
        &mut self,
        element: &Element<'_>,
    ) -> Result<Option<ReplyCharging>, XmlError> {
        let [size, deadline] = self
            .xml
            .attributes(element, ["replyChargingSize", "replyDeadline"])?;
        if self.value(element, values::boolean)? == Some(false) {
            return Ok(None);
        }
        let now = self.now;
        let date = |text: &str| values::date(text, now);
        Ok(Some(ReplyCharging {
            size_bytes: self.parse(
                element,
                "replyChargingSize",
                size.as_deref(),
                values::positive_integer,
            ),
            deadline: self.parse(element, "replyDeadline", deadline.as_deref(), date),
            text_only: false,
        }))
    }

    /// Text in REL-6-MM7-1-3, `DC` elements in REL-6-MM7-1-4.
    fn read_conditions(
        &mut self,
        element: &Element<'_>,
        conditions: &mut Vec<String>,
    ) -> Result<(), XmlError> {
        let mut own_text = Cow::Borrowed("");
        while let Some(child) = self.xml.child_after_text(&mut own_text)? {
            if child.key() == b"dc" {
                let condition = self.value(&child, values::text)?;
                self.add_within(MAX_CONDITIONS, &child, conditions, condition);
            } else {
                // To pass over it would send the message without a condition that its sender relies on.
                let name = format!("<{}>", child.name());
                self.add_within(MAX_CONDITIONS, &child, conditions, Some(name));
                self.xml.skip()?;
            }
        }
        let condition = self.parse(element, element.name(), Some(&tidy(own_text)), values::text);
        self.add_within(MAX_CONDITIONS, element, conditions, condition);
        Ok(())
    }

    fn read_content(&mut self, element: &Element<'_>, draft: &mut Draft) -> Result<(), XmlError> {
        let [href, adaptations] = self.xml.attributes(element, ["href", "allowAdaptations"])?;
        let href = self.parse(element, "href", href.as_deref(), values::text);
        self.add_within(MAX_REFERENCES, element, &mut draft.references, href);
        let allowed = self.parse(
            element,
            "allowAdaptations",
            adaptations.as_deref(),
            values::boolean,
        );
        set(&mut draft.adaptation_allowed, allowed);
        self.xml.skip()
    }

    fn add_within(
        &mut self,
        limit: usize,
        element: &Element<'_>,
        list: &mut Vec<String>,
        value: Option<String>,
    ) {
        if list.len() < limit {
            list.extend(value);
        } else if value.is_some() {
            let details = format_args!(
                "{} occurs more often than the limit of {limit}",
                element.name()
            );
            self.note(StatusCode::ValidationError, element, details);
        }
    }
}
