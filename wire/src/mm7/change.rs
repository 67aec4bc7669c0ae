//! The four requests that change a message which was submitted before.

use mmsc_proto::{Content, Headers, Message};

use super::{Context, RawAddress, submit::Draft};
use crate::Chunks;

/// The message that a request is about.
#[derive(Clone, Debug, PartialEq)]
pub struct Target {
    /// As it was written, so it may be no ID at all.
    pub message_id: String,
    /// The VASPID that the request claims, or empty.
    pub vasp_id: String,
    pub vas_id: Option<String>,
    /// The SenderAddress that the request claims.
    pub sender: Option<RawAddress>,
    /// The request is also for handsets that have retrieved the message.
    pub is_extended: bool,
}

/// CancelReq or extendedCancelReq.
#[derive(Clone, Debug, PartialEq)]
pub struct Cancel {
    pub context: Context,
    pub target: Target,
    pub application_id: Option<String>,
    pub reply_application_id: Option<String>,
    pub auxiliary_application_info: Option<String>,
}

/// ReplaceReq or extendedReplaceReq.
#[derive(Clone, Debug)]
pub struct Replace {
    pub context: Context,
    pub target: Target,
    pub elements: Replacements,
    /// Has no parts when the content is to stay. The group and hashes are left for the caller.
    pub content: Content,
    /// One for each part of the content.
    pub bodies: Vec<Chunks>,
    /// As it was sent, for the fingerprint.
    pub envelope: Chunks,
}

/// The elements that a replace gives. Either kind of replace may give any of them.
#[derive(Clone, Debug, PartialEq)]
pub struct Replacements {
    /// The two times must agree with each other and with limits, so the caller applies them.
    pub earliest_delivery: Option<u64>,
    pub expires_at: Option<u64>,
    headers: Headers,
    delivery_report: Option<bool>,
    read_report: Option<bool>,
    service_code: Option<String>,
}

impl Replacements {
    /// Changes what was given, but for the two times, and nothing else.
    pub fn apply(&self, message: &mut Message) {
        if self.service_code.is_some() {
            let charging = message.charging.get_or_insert_default();
            charging.service_code.clone_from(&self.service_code);
        }
        let (given, headers) = (&self.headers, message.headers.get_or_insert_default());
        if given.date != 0 {
            headers.date = given.date;
        }
        headers.delivery_report = self.delivery_report.unwrap_or(headers.delivery_report);
        headers.read_report = self.read_report.unwrap_or(headers.read_report);
        macro_rules! replace {
            ($($field:ident),*) => {
                $(if given.$field.is_some() {
                    headers.$field.clone_from(&given.$field);
                })*
            };
        }
        replace!(
            subject,
            distribution_allowed,
            content_class,
            drm_content,
            application_id,
            reply_application_id,
            auxiliary_application_info
        );
    }
}

impl Draft {
    fn take_target(&mut self, is_extended: bool) -> Target {
        Target {
            message_id: self.target.take().unwrap_or_default(),
            vasp_id: std::mem::take(&mut self.origin.vasp_id),
            vas_id: self.origin.vas_id.take(),
            sender: self.sender.take(),
            is_extended,
        }
    }

    pub(super) fn into_cancel(mut self, context: Context, is_extended: bool) -> Cancel {
        Cancel {
            context,
            target: self.take_target(is_extended),
            application_id: self.headers.application_id,
            reply_application_id: self.headers.reply_application_id,
            auxiliary_application_info: self.headers.auxiliary_application_info,
        }
    }

    pub(super) fn into_replace(
        mut self,
        context: Context,
        is_extended: bool,
        (content, bodies): (Content, Vec<Chunks>),
        envelope: Chunks,
    ) -> Replace {
        Replace {
            context,
            target: self.take_target(is_extended),
            elements: Replacements {
                earliest_delivery: self.earliest_delivery,
                expires_at: Some(self.headers.expires_at).filter(|at| *at != 0),
                headers: self.headers,
                delivery_report: self.delivery_report,
                read_report: self.read_report,
                service_code: self.charging.service_code,
            },
            content,
            bodies,
            envelope,
        }
    }
}
