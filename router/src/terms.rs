//! What the router needs of a message.

use std::sync::Arc;

use mmsc_config::{Config, Vasp};
use mmsc_proto::{
    Address, Addressee, Charging, Control, Headers, Job, Message, Mm7Dialect, Origin, Part,
    ShortMessage, Status, Superseded, Withdrawal,
};

#[derive(Debug)]
pub(crate) struct Terms {
    pub headers: Headers,
    /// Empty for a message from a subscriber or from another network.
    pub vasp_id: String,
    pub earliest_delivery: u64,
    pub control: Control,
    pub withdrawals: Vec<Withdrawal>,
    /// Whether the message is its one batch, and so has no expansion and no tallies.
    pub is_inline: bool,
    /// Set when it travels as SMS.
    pub sms: Option<Box<ShortMessage>>,
    /// How long a handset may leave it unfetched before it gets a text with a link.
    pub fallback_after_seconds: Option<u64>,
    dialect: Option<Mm7Dialect>,
    size_bytes: u64,
    conditions: Vec<i32>,
    addressees: Vec<Addressee>,
    // These are kept only where they are needed.
    origin: Option<Box<Origin>>,
    charging: Option<Box<Charging>>,
    superseded: Vec<Superseded>,
    main_part: Option<Box<Part>>,
    vasp_with_quiet_hours: Option<Arc<Vasp>>,
}

/// Whether notifications may go out, and when that changes by itself.
#[derive(Clone, Copy)]
pub(crate) enum Window {
    Open { until: Option<u64> },
    Closed { until: Option<u64> },
}

impl Terms {
    pub(crate) fn new(message: &Message, config: &Config) -> Self {
        let is_charged = config.charging.is_some();
        let origin = message.origin.as_ref();
        let parts = message.content.iter().flat_map(|content| &content.parts);
        let vasp = config.vasps.get(message.vasp_id());
        Self {
            headers: message.headers.clone().unwrap_or_default(),
            vasp_id: message.vasp_id().to_owned(),
            earliest_delivery: message.earliest_delivery(),
            control: message.controls(),
            withdrawals: message.withdrawals.clone(),
            is_inline: message.inline_recipients().is_some(),
            fallback_after_seconds: vasp
                .filter(|_| message.sms.is_none())
                .and_then(|vasp| vasp.fallback_for(message.headers.as_ref()?)?.after)
                .map(|span| span.seconds()),
            sms: message.sms.clone(),
            dialect: origin.and_then(|origin| origin.dialect),
            size_bytes: message.size_bytes(),
            conditions: message.conditions.clone(),
            addressees: message.addressees.clone(),
            origin: boxed(origin.filter(|origin| is_charged || !is_mm7(origin))),
            charging: boxed(message.charging.as_ref().filter(|_| is_charged)),
            superseded: message.superseded.clone(),
            main_part: boxed(
                parts
                    .filter(|_| config.handsets.element_descriptor)
                    .max_by_key(|part| part.size_bytes),
            ),
            vasp_with_quiet_hours: vasp.filter(|vasp| !vasp.quiet_hours.is_empty()).cloned(),
        }
    }

    /// `None` for a VASP's message.
    pub(crate) fn other_origin(&self) -> Option<&Origin> {
        self.origin.as_deref().filter(|_| self.vasp_id.is_empty())
    }

    /// Whether the sender asked for a delivery report with this status. Some ask for only some.
    pub(crate) fn reports(&self, status: Status) -> bool {
        let remote = self
            .other_origin()
            .and_then(|origin| origin.remote.as_ref());
        let application = self.origin.as_ref().and_then(|it| it.application.as_ref());
        let is_success = matches!(
            status,
            Status::Retrieved | Status::Forwarded | Status::Indeterminate
        );
        let is_wanted = match remote.filter(|remote| remote.notify_success != remote.notify_failure)
        {
            Some(remote) => remote.notify_success == is_success,
            None => !(is_success && application.is_some_and(|it| it.reports_failures_only)),
        };
        self.headers.delivery_report && is_wanted && status != Status::Cancelled
    }

    pub(crate) fn is_immediate(&self) -> bool {
        self.sms.as_ref().is_some_and(|sms| sms.is_immediate())
    }

    /// The size and ServiceCode of an earlier revision, if they have changed since.
    pub(crate) fn superseded(&self, revision: u32) -> Option<&Superseded> {
        let mut earlier = self.superseded.iter();
        earlier.find(|values| revision < values.until_revision)
    }

    /// The VASP that gets the message in place of a handset.
    pub(crate) fn vasp_at(&self, address: &Address) -> Option<&str> {
        let is_it = |addressee: &&Addressee| addressee.address.as_ref() == Some(address);
        Some(&self.addressees.iter().find(is_it)?.vasp_id)
    }

    /// Until when a reply may come that the sender offered to pay for. 0 without an offer.
    pub(crate) fn offer_ends_at(&self) -> u64 {
        let offer = self.headers.reply_charging.as_ref();
        offer.map_or(0, |offer| offer.deadline.unwrap_or(self.headers.expires_at))
    }

    pub(crate) fn window(&self, now: u64) -> Window {
        if self.control.paused || self.control.cancelled_at.is_some() {
            return Window::Closed { until: None };
        }
        let spans = self
            .vasp_with_quiet_hours
            .iter()
            .flat_map(|vasp| &vasp.quiet_hours)
            .filter(|hours| hours.apply_to(self.headers.class()))
            .filter_map(|hours| hours.next_span(now));
        match spans.min() {
            Some((start, end)) if start <= now => Window::Closed { until: Some(end) },
            next => Window::Open {
                until: next.map(|(start, _)| start),
            },
        }
    }

    /// The fields of a job that come from the message.
    pub(crate) fn job(&self, is_for_charging: bool) -> Job {
        let origin = self.origin.as_ref();
        Job {
            headers: Some(self.headers.clone()),
            size_bytes: self.size_bytes,
            dialect: self.dialect,
            revision: self.control.revision,
            conditions: self.conditions.clone(),
            origin: origin
                .filter(|origin| is_for_charging || !is_mm7(origin))
                .cloned(),
            sms: self.sms.clone(),
            keeps_sms_ids: self.is_inline && self.sms.is_some(),
            charging: self.charging.as_ref().filter(|_| is_for_charging).cloned(),
            main_part: self.main_part.clone(),
            ..Job::default()
        }
    }
}

fn is_mm7(origin: &Origin) -> bool {
    !origin.vasp_id.is_empty() && origin.application.is_none()
}

fn boxed<T: Clone>(value: Option<&T>) -> Option<Box<T>> {
    value.cloned().map(Box::new)
}
