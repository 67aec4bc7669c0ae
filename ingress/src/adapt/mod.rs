//! Makes content fit the handset that retrieves it.
//!
//! What is stored never changes. A part is converted once for each set of limits, in a process of
//! its own, so that no picture can crash the server or hold up its threads.

mod capabilities;
mod child;
mod conversions;
mod media;
mod once;
mod picture;
mod plan;
mod profile;

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use hyper::HeaderMap;
use mmsc_config::Config;
use mmsc_proto::{Adaptation, Message, MessageClass, Parameter, Part};
use mmsc_wire::{
    mm1::Retrieval,
    smil::{self, Change},
};

pub(crate) use self::capabilities::{Capabilities, capabilities_text};
pub use self::picture::convert_picture;
use self::{conversions::Conversions, plan::Plan, profile::Profiles};

/// More than the headers that differ between recipients.
const RECIPIENT_HEADER_BYTES: usize = 192;
/// How long a handset waits beyond the time that one conversion may take.
const QUEUE_PATIENCE: Duration = Duration::from_secs(5);

/// Why the work cannot be done now. The handset is told to try again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Busy(&'static str);

/// A message as one class of handsets gets it.
pub(crate) struct Fitted {
    pub message: Message,
    /// The bytes of its parts, in their order.
    pub bodies: Vec<Bytes>,
    pub adaptation: Adaptation,
}

pub(crate) struct Adapter {
    config: Arc<Config>,
    profiles: Profiles,
    conversions: Conversions,
}

impl Adapter {
    pub(crate) fn new(config: &Arc<Config>) -> Self {
        Self {
            config: config.clone(),
            profiles: Profiles::new(config),
            conversions: Conversions::new(config),
        }
    }

    /// Each limit is from the first that states it: a rule, the UAProf document, `Accept`.
    pub(crate) async fn capabilities(&self, headers: &HeaderMap) -> Capabilities {
        let settings = &self.config.adaptation;
        let mut known = Capabilities::from_rules(&settings.handsets, headers);
        if !settings.profile_hosts.is_empty()
            && !known.is_complete()
            && let Some(url) = capabilities::profile_url(headers)
        {
            known = known.or(Box::pin(self.profiles.get(url)).await);
        }
        if settings.use_accept && known.media_types.is_none() {
            known = known.or(Capabilities::from_accept(headers));
        }
        known
    }

    pub(crate) async fn fit(
        &self,
        message: Message,
        bodies: Vec<Bytes>,
        handset: &Capabilities,
    ) -> Result<Fitted, Busy> {
        let mut fitted = Fitted {
            message,
            bodies,
            adaptation: Adaptation::None,
        };
        if *handset != Capabilities::default() && !is_for_application(&fitted.message) {
            let patience = self.config.adaptation.timeout.duration() + QUEUE_PATIENCE;
            tokio::time::timeout(patience, Box::pin(self.adapt(&mut fitted, handset)))
                .await
                .map_err(|_| Busy("the content is still being adapted"))??;
        }
        Ok(fitted)
    }

    async fn adapt(&self, fitted: &mut Fitted, handset: &Capabilities) -> Result<(), Busy> {
        let Fitted {
            message, bodies, ..
        } = fitted;
        let heads = message.content.iter().flat_map(|content| &content.parts);
        let parts: Vec<_> = heads.cloned().zip(bodies.iter().cloned()).collect();
        let framing_bytes = Retrieval::new(message, bodies)
            .size_bytes()
            .saturating_sub(bodies.iter().map(Bytes::len).sum());
        let plan = Plan::new(
            &parts,
            framing_bytes + RECIPIENT_HEADER_BYTES,
            handset,
            &self.config.adaptation.converters,
        );
        if plan.is_met() {
            return Ok(());
        }
        if is_protected(message) {
            fitted.adaptation = Adaptation::Forbidden;
            return Ok(());
        }
        let changes = plan.carry_out(&self.conversions).await?;
        fitted.adaptation = if changes
            .iter()
            .any(|change| matches!(change, Change::Removed))
        {
            Adaptation::PartsLeftOut
        } else if changes.iter().all(|change| matches!(change, Change::Kept)) {
            return Ok(());
        } else {
            Adaptation::Adapted
        };

        let mut parts = smil::revise(&parts, &changes);
        if parts
            .iter()
            .all(|(part, _)| part.media_type == smil::MEDIA_TYPE)
        {
            parts = vec![notice(&self.config.adaptation.notice)];
        }
        let content = message.content.get_or_insert_default();
        let start = content
            .start
            .and_then(|index| content.parts.get(index as usize));
        let start = start.and_then(|start| {
            let is_it = |(part, _): &(Part, Bytes)| {
                (&part.content_id, &part.location) == (&start.content_id, &start.location)
            };
            parts.iter().position(is_it)
        });
        content.start = start.map(|index| index as u32);
        (content.parts, *bodies) = parts.into_iter().unzip();
        // It described the content as it was.
        message.headers.get_or_insert_default().content_class = None;
        Ok(())
    }
}

/// What the messaging client can show says nothing of what an application or a SIM can take.
fn is_for_application(message: &Message) -> bool {
    message.headers.as_ref().is_some_and(|headers| {
        !headers.application_id().is_empty() || headers.class() == MessageClass::Uicc
    })
}

fn is_protected(message: &Message) -> bool {
    let is_drm = |part: &Part| part.media_type.starts_with("application/vnd.oma.drm.");
    message.headers.iter().any(|headers| headers.drm_content())
        || message.content.iter().any(|content| {
            content.adaptation_allowed == Some(false) || content.parts.iter().any(is_drm)
        })
}

fn notice(text: &str) -> (Part, Bytes) {
    let part = Part {
        media_type: "text/plain".to_owned(),
        parameters: vec![Parameter {
            name: "charset".to_owned(),
            value: "utf-8".to_owned(),
        }],
        location: Some("notice.txt".to_owned()),
        size_bytes: text.len() as u64,
        ..Part::default()
    };
    (part, text.to_owned().into())
}
