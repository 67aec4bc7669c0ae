//! The client session that the server opens with an application.

use std::{sync::Arc, time::Duration};

use mmsc_wire::{
    mime::Entity,
    mmap::{self, Deliveries, ErrorCode, Feature, FeatureSet},
};
use tokio::{
    sync::Mutex,
    time::{Instant, timeout},
};

use super::{
    Application,
    destination::{Destination, Reply, known, verdict},
    parcel::Parcel,
};
use crate::work::{Attempt, Fault};

/// An application that misses an Unbind ends the session when it is idle.
const UNBIND_TIME: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct ClientSession(Mutex<Binding>);

#[derive(Default)]
struct Binding {
    /// The application's ID for the session.
    id: Option<Arc<str>>,
    /// When the last Bind failed, and how, so that those who waited for it do not each try too.
    failure: Option<(Instant, Attempt)>,
}

impl Application {
    pub(super) async fn send_in_client_session(
        &self,
        destination: &Destination,
        parcel: &Parcel<'_>,
        session: &ClientSession,
    ) -> Attempt {
        let mut doubted = None;
        loop {
            let (id, is_new) = match self.bound(destination, session, doubted.as_ref()).await {
                Ok(bound) => bound,
                Err(attempt) => return attempt,
            };
            let mut document =
                Deliveries::new(&self.context(&self.service, Some(&id)), None, false);
            parcel.write(&mut document, None, self.coder.as_ref());
            let reply = destination.post(document.finish(), self.binding, 1).await;
            let code = reply.map(|reply| reply.error_code());
            // An application that has forgotten the session may say so in a code of its own.
            let is_code_unknown = matches!(code, Ok(Some(code)) if known(code).is_none());
            let is_ended =
                matches!(code, Ok(Some(code)) if known(code) == Some(ErrorCode::UnknownSession));
            let attempt = code.map_or_else(|attempt| attempt, verdict);
            let is_doubtful =
                is_code_unknown || matches!(attempt, Attempt::Fault(Fault::Declined, _));
            if !is_doubtful || is_new || doubted.is_some() {
                return attempt;
            }
            doubted = Some((id, is_ended));
        }
    }

    /// The session's ID, and whether this call bound it. `doubted` is one to give up, and whether
    /// the application has said that it has ended.
    async fn bound(
        &self,
        destination: &Destination,
        session: &ClientSession,
        doubted: Option<&(Arc<str>, bool)>,
    ) -> Result<(Arc<str>, bool), Attempt> {
        let asked_at = Instant::now();
        let mut binding = session.0.lock().await;
        if let Some((old, is_ended)) = doubted
            && binding.id.take_if(|id| Arc::ptr_eq(id, old)).is_some()
            && !is_ended
        {
            self.send_unbind(destination, old).await;
        }
        match (&binding.id, &binding.failure) {
            (Some(id), _) => return Ok((id.clone(), false)),
            (None, Some((at, attempt))) if *at > asked_at => return Err(attempt.clone()),
            _ => {}
        }
        match self.bind(destination).await {
            Ok(id) => Ok((binding.id.insert(id).clone(), true)),
            Err(cause) => {
                // Nothing of the task has left, so this is no verdict on it.
                let attempt = Attempt::Fault(Fault::Unreachable, format!("cannot bind: {cause}"));
                binding.failure = Some((Instant::now(), attempt.clone()));
                Err(attempt)
            }
        }
    }

    async fn bind(&self, destination: &Destination) -> Result<Arc<str>, String> {
        let is_for_delivery = |feature: &Feature| {
            !matches!(
                feature,
                Feature::MessageSubmission | Feature::MessageAdministration
            )
        };
        let features = FeatureSet {
            required: vec![Feature::MessageDelivery],
            supported: Feature::ALL.into_iter().filter(is_for_delivery).collect(),
            max_bytes_per_message: None,
        };
        let context = self.context(&self.service, None);
        let request = mmap::write_bind(&context, &self.credentials, &features);
        let reply = self
            .post(destination, request)
            .await
            .map_err(|attempt| match attempt {
                Attempt::Fault(_, cause) | Attempt::Failed(cause) | Attempt::Refused(cause) => {
                    cause
                }
                other => format!("{other:?}"),
            })?;
        match (reply.error_code(), reply.context.session_id) {
            (Some(code), _) => Err(format!("MMAP error {code}")),
            (None, Some(id)) => Ok(id.into()),
            (None, None) => Err("the response has no sessionId".into()),
        }
    }

    /// Ends the session, if there is one.
    pub async fn unbind(&self, session: &ClientSession) {
        let id = session.0.lock().await.id.take();
        if let (Some(destination), Some(id)) = (&self.destination, id) {
            self.send_unbind(destination, &id).await;
        }
    }

    async fn send_unbind(&self, destination: &Destination, id: &str) {
        let request = mmap::write_unbind(&self.context(&self.service, Some(id)));
        if !matches!(
            timeout(UNBIND_TIME, self.post(destination, request)).await,
            Ok(Ok(_))
        ) {
            tracing::debug!(vasp = self.vasp_id, "an Unbind was not answered");
        }
    }

    async fn post(&self, destination: &Destination, request: Vec<u8>) -> Result<Reply, Attempt> {
        let document = Entity {
            content_type: self.binding.content_type().to_owned(),
            body: vec![request.into()],
        };
        destination.post(document, self.binding, 1).await
    }
}
