//! BindRequest and UnbindRequest.

use mmsc_control::sessions::{self, SessionId};
use mmsc_proto::{Address, ReturnPath, Session, SessionFeature};
use mmsc_wire::mmap::{
    self, Bind, BindAddress, Binding, Context, ErrorCode, Feature, FeatureSet, Response,
};
use regex_lite::RegexBuilder;

use super::{application::context_for, call::Call, fault::Fault, outcome::Outcome};
use crate::{
    patiently,
    vasp::{addresses::usual_sender, quoted, terms},
};

/// Of a name, an ID or a URL that is kept with a session.
const LONGEST_TEXT_BYTES: usize = 1024;
const LARGEST_RANGE_BYTES: usize = 64 << 10;

pub(super) fn stored(feature: Feature) -> SessionFeature {
    match feature {
        Feature::MessageSubmission => SessionFeature::MessageSubmission,
        Feature::MessageDelivery => SessionFeature::MessageDelivery,
        Feature::StatusReporting => SessionFeature::StatusReporting,
        Feature::MessageAdministration => SessionFeature::MessageAdministration,
        Feature::ExtendedAddressing => SessionFeature::ExtendedAddressing,
        Feature::ApplicationHeaders => SessionFeature::ApplicationHeaders,
        Feature::NetworkSpecificationSupport => SessionFeature::NetworkSpecificationSupport,
    }
}

fn refused(cause: impl Into<String>) -> Fault {
    Fault(ErrorCode::BindRefused, cause.into())
}

fn check_length(name: &str, text: &str) -> Result<(), Fault> {
    match text.len() > LONGEST_TEXT_BYTES {
        true => Err(refused(format!(
            "{name} is longer than {LONGEST_TEXT_BYTES} bytes"
        ))),
        false => Ok(()),
    }
}

impl Call<'_> {
    /// The context of the response names the session. A Bind within one gives it new terms.
    pub(super) async fn bind(&self, bind: Bind) -> (Context, Result<Outcome, Fault>) {
        let mut context = self.context.clone();
        let bound = self.establish(bind).await.map(|(id, features)| {
            context.session_id = Some(id.to_string());
            Outcome::Plain(Response::Bound(features))
        });
        (context, bound)
    }

    async fn establish(&self, bind: Bind) -> Result<(SessionId, FeatureSet), Fault> {
        let (state, settings) = (&self.endpoint.store.state, &self.endpoint.config.mmap);
        let features = self.negotiate(&bind)?;
        let mut session = self.draft(&bind, &features)?;
        let id = match &self.bound {
            Some(earlier) => {
                session.secret_hash = earlier.session.secret_hash.clone();
                session.serial = earlier.session.serial;
                earlier.id.clone()
            }
            None => {
                let opening = sessions::open(state, &self.vasp().id, &mut session, settings);
                patiently(opening).await?.ok_or_else(|| {
                    let cause = format!("this VASP is at mmap.sessions ({})", settings.sessions);
                    Fault(ErrorCode::LimitExceeded, cause)
                })?
            }
        };
        if let Some(path) = &bind.return_path {
            match self.bind_back(path, &id).await {
                Ok(path) => session.return_path = Some(path),
                Err(fault) if self.bound.is_some() => return Err(fault),
                Err(fault) => {
                    patiently(sessions::close(state, &id.key, &session)).await?;
                    return Err(fault);
                }
            }
        }
        let is_saved = self.bound.is_none() && session.return_path.is_none();
        if !is_saved && !patiently(sessions::save(state, &id.key, &session, settings)).await? {
            return Err(refused("the session ended while it was being bound"));
        }
        let (vasp, slot) = (&self.vasp().id, id.key.slot);
        tracing::info!(vasp, slot, peer = session.is_peer, "a session is bound");
        Ok((id, features))
    }

    /// Says why the VASP cannot have a feature.
    fn lack(&self, feature: Feature, bind: &Bind) -> Option<&'static str> {
        let vasp = self.vasp();
        let is_reachable = bind.return_path.is_some() || vasp.mmap_url().is_some();
        let administers = vasp.mmap.query || vasp.mmap.cancel || vasp.mmap.replace;
        match feature {
            Feature::MessageDelivery if !is_reachable => {
                Some("it needs a ReturnSession, or a URL in the VASP's configuration")
            }
            Feature::StatusReporting if !is_reachable && !vasp.may_bind_back() => {
                Some("the VASP's configuration gives reports nowhere to go")
            }
            Feature::MessageAdministration if !administers => Some("it is switched off"),
            _ => None,
        }
    }

    /// What the server supports for this VASP, if that has all that the application requires.
    fn negotiate(&self, bind: &Bind) -> Result<FeatureSet, Fault> {
        let FeatureSet {
            required,
            max_bytes_per_message,
            ..
        } = &bind.features;
        for feature in required {
            if let Some(cause) = self.lack(*feature, bind) {
                let cause = format!("this VASP cannot have {}: {cause}", feature.name());
                return Err(Fault(ErrorCode::FeatureUnavailable, cause));
            }
        }
        let is_offered = |feature: &Feature| self.lack(*feature, bind).is_none();
        let most_bytes = terms::size_limit(self.vasp(), &self.endpoint.config)
            .0
            .bytes() as u64;
        Ok(FeatureSet {
            required: Vec::new(),
            supported: Feature::ALL.iter().copied().filter(is_offered).collect(),
            max_bytes_per_message: Some(max_bytes_per_message.unwrap_or(u64::MAX).min(most_bytes)),
        })
    }

    /// The session has what both sides support. An application that names nothing gets all.
    fn draft(&self, bind: &Bind, features: &FeatureSet) -> Result<Session, Fault> {
        if bind.is_peer && bind.return_path.is_none() {
            return Err(refused("a peer session needs a ReturnSession"));
        }
        let named = [&bind.features.required[..], &bind.features.supported].concat();
        let billed = bind.billed_service.as_ref();
        let (name, kind) = (
            billed.map(|it| it.name.clone()),
            billed.and_then(|it| it.kind.clone()),
        );
        for text in name.iter().chain(&kind) {
            check_length("BilledService", text)?;
        }
        Ok(Session {
            credentials_hash: self.endpoint.credentials_hash(self.vasp()).to_vec().into(),
            is_peer: bind.is_peer,
            features: features
                .supported
                .iter()
                .filter(|it| named.is_empty() || named.contains(it))
                .map(|it| stored(*it).into())
                .collect(),
            max_bytes_per_message: bind.features.max_bytes_per_message,
            billed_service_name: name,
            billed_service_type: kind,
            addresses: match &bind.address {
                None => Vec::new(),
                Some(BindAddress::One(party)) => vec![self.own("BindAddress", party)?],
                Some(BindAddress::Range(pattern)) => self.own_in_range(pattern)?,
            },
            ..Session::default()
        })
    }

    /// Whatever else a range covers stays with its owners.
    fn own_in_range(&self, pattern: &str) -> Result<Vec<Address>, Fault> {
        check_length("Range", pattern)?;
        // A number's own plus sign is no repetition.
        let expression = pattern.replacen("^+", "^", 1);
        let range = RegexBuilder::new(expression.trim_start_matches('+'))
            .case_insensitive(true)
            .size_limit(LARGEST_RANGE_BYTES)
            .build()
            .map_err(|error| refused(format!("Range is no regular expression: {error}")))?;
        let mut own = self.caller.account.senders.clone();
        if own.is_empty() {
            own.push(usual_sender(self.caller.account));
        }
        own.retain(|address| {
            let text = address.to_string();
            range.is_match(&text) || range.is_match(text.trim_start_matches('+'))
        });
        if own.is_empty() {
            let cause = format!(
                "Range {} covers none of this VASP's short codes",
                quoted(pattern)
            );
            return Err(Fault(ErrorCode::InvalidSource, cause));
        }
        Ok(own)
    }

    /// Opens the other half of the session, in which the application is the server.
    async fn bind_back(
        &self,
        asked: &mmap::ReturnPath,
        id: &SessionId,
    ) -> Result<ReturnPath, Fault> {
        let binding = self.context.binding;
        let mut path = ReturnPath {
            url: asked.link.trim().to_owned(),
            service: (asked.service.clone()).unwrap_or_else(|| self.context.service.clone()),
            session_id: id.to_string(),
            soap: binding != Binding::Plain,
        };
        check_length(
            "SessionReturnPath",
            &format!("{}{}", path.url, path.service),
        )?;
        let context = context_for(&path, binding, Some(0));
        let request = mmap::write_bind_back(&context, &self.context.service, &asked.parameters);
        let reply = self.post_back(&path, binding, request.into()).await?;
        let failed = |cause| Fault(ErrorCode::ReturnPathFailed, format!("the BindBack {cause}"));
        let content_type = reply.content_type.as_ref().map(|value| value.as_bytes());
        let (context, answers) = mmap::read_answers(content_type, reply.body)
            .map_err(|cause| failed(format!("got an answer that is not MMAP: {cause}")))?;
        if let Some(error) = answers.into_iter().find_map(|(_, answer)| answer.error) {
            let description = quoted(&error.description);
            return Err(failed(format!(
                "was refused with {} {description}",
                error.code
            )));
        }
        path.session_id = context.session_id.unwrap_or(path.session_id);
        check_length(
            "the sessionId in the response to the BindBack",
            &path.session_id,
        )?;
        Ok(path)
    }

    pub(super) async fn unbind(&self) -> Result<Outcome, Fault> {
        let Some(bound) = &self.bound else {
            let cause = "an UnbindRequest needs a sessionId";
            return Err(Fault(ErrorCode::UnknownSession, cause.into()));
        };
        let (state, key) = (&self.endpoint.store.state, &bound.id.key);
        patiently(sessions::close(state, key, &bound.session)).await?;
        tracing::info!(vasp = key.vasp_id, slot = key.slot, "a session is unbound");
        Ok(Outcome::DONE)
    }
}
