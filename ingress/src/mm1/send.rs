//! Takes a subscriber's message: an M-Send.req, or what an M-Forward.req makes.
//!
//! One commit adds the message and all that goes with it: the rate that it spends, the free
//! reply that it uses, its opt-outs and its copy in the MMBox.

use bytes::Bytes;
use mmsc_control::{
    accept::{Accepted, Candidate},
    addressees::record_stop,
    mailbox::Full,
};
use mmsc_proto::{Address, MailboxState, Message, unix_seconds};
use mmsc_store::{Commit, StoreError};
use mmsc_wire::mm1::{Confirmation, Header, ResponseStatus, Submission};

use super::{
    Endpoint,
    checks::{check_offer, check_size, conceal_hidden_sender, set_times},
    free_reply::FreeReply,
    mailbox::OwnCopy,
    post::{Refusal, Request},
    recipients::{Recipients, sort_out},
    resend::SameDate,
};
use crate::adapt::capabilities_text;

/// A message that has passed the checks which need no stored state.
struct Outgoing<'a> {
    subscriber: &'a Address,
    candidate: Candidate,
    same_date: Option<SameDate>,
    free_reply: Option<FreeReply>,
    stopped: Vec<String>,
    copy: Option<OwnCopy>,
}

impl Endpoint {
    pub(super) async fn send(&self, request: Request<'_>) -> Result<Confirmation, Refusal> {
        let submission = Submission::read(request.pdu, unix_seconds());
        self.pass_on(request, submission, MailboxState::Sent).await
    }

    /// `state` is that of its copy in the MMBox, unless the request names another.
    pub(super) async fn pass_on(
        &self,
        request: Request<'_>,
        submission: Submission,
        state: MailboxState,
    ) -> Result<Confirmation, Refusal> {
        let Request {
            pdu, subscriber, ..
        } = request;
        let Submission {
            mut message,
            bodies,
            lasting_headers,
        } = submission;
        let (config, now) = (&*self.config, unix_seconds());
        self.sign(&mut message, request)?;
        set_times(&mut message, config, now)?;
        check_offer(&mut message, config, now)?;
        check_size(&message, config)?;

        let offer = match pdu.reply_charging_id() {
            Some(cited) => self.find_offer(cited, subscriber).await.map(Some),
            None => Ok(None),
        };
        let payer = offer
            .iter()
            .flatten()
            .next()
            .map(|reply| &*reply.payer.vasp_id);
        let recipients = sort_out(pdu, &mut message, &bodies, payer, &self.directory, config)?;
        let checked = offer.and_then(|free_reply| {
            let answer = recipients.confirm(pdu)?;
            if let Some(reply) = &free_reply {
                reply.take(&mut message, &recipients.deliverable)?;
            }
            Ok((answer, free_reply))
        });
        let Recipients {
            deliverable,
            bcc,
            stopped,
            ..
        } = recipients;
        if checked.is_err() {
            self.record_stop_alone(subscriber, &stopped).await?;
        }
        let (answer, free_reply) = checked?;
        conceal_hidden_sender(&mut message);

        let wants_copy = pdu.store() == Some(true);
        let copy_bodies = wants_copy.then(|| bodies.clone());
        let transaction_id = pdu.transaction_id().unwrap_or_default();
        let envelope = Bytes::from([transaction_id.as_bytes(), &[0], &lasting_headers].concat());
        let candidate = Candidate::new(message, deliverable, &envelope.into(), bodies, config);
        let copy = copy_bodies
            .map(|bodies| OwnCopy::new(pdu, state, bcc, bodies))
            .transpose()?;
        let mut outgoing = Outgoing {
            subscriber,
            same_date: SameDate::of(pdu, candidate.message(), &lasting_headers, now),
            candidate,
            free_reply,
            stopped,
            copy: copy.filter(|_| config.mmbox.enabled),
        };
        let (accepted, full) = self.accept_once(&mut outgoing).await?;
        if !accepted.is_repeat {
            tracing::debug!(message_id = %accepted.id, "a handset's message is accepted");
            self.metrics.messages.increment(1);
            let recipients = outgoing.candidate.recipient_count();
            self.metrics.recipients.increment(recipients as u64);
        }
        let answer = answer.with(Header::MessageId(accepted.id.to_string()));
        if !wants_copy {
            return Ok(answer);
        }
        Ok(self
            .tell_of_copy(answer, subscriber, &accepted, full)
            .await?)
    }

    /// The gateway says who sends, whatever the PDU's From does.
    fn sign(&self, message: &mut Message, request: Request<'_>) -> Result<(), Refusal> {
        let is_hidden = request.pdu.sender_visible() == Some(false);
        if is_hidden && !self.config.handsets.sender_hiding {
            let text = "This service does not hide senders.";
            return Err(Refusal::new(
                ResponseStatus::AddressHidingNotSupported,
                text,
            ));
        }
        let origin = message.origin.get_or_insert_default();
        origin.subscriber = Some(request.subscriber.clone());
        if !is_hidden {
            // A handset's model, and whatever else its User-Agent has, could tell who it is.
            origin.capabilities = capabilities_text(request.headers);
            message.headers.get_or_insert_default().sender = Some(request.subscriber.clone());
        }
        Ok(())
    }

    /// Also says why the MMBox did not take its copy, if it did not.
    async fn accept_once(
        &self,
        outgoing: &mut Outgoing<'_>,
    ) -> Result<(Accepted, Option<Full>), Refusal> {
        let repeat = |id| {
            Ok((
                Accepted {
                    id,
                    is_repeat: true,
                },
                None,
            ))
        };
        if let Some(same_date) = &outgoing.same_date
            && let Some(id) = same_date.resent(&self.store.state).await?
        {
            return repeat(id);
        }
        loop {
            let spending = match self.check_allowed(outgoing).await {
                Ok(spending) => spending,
                Err(refusal) => {
                    // What the first request used up must not refuse its repetition.
                    if let Some(id) = self.acceptor.repeat_of(&outgoing.candidate).await? {
                        return repeat(id);
                    }
                    self.record_stop_alone(outgoing.subscriber, &outgoing.stopped)
                        .await?;
                    return Err(refusal);
                }
            };
            match self.commit(outgoing, spending).await {
                Err(StoreError::Conflict(_)) => {}
                result => return Ok(result?),
            }
        }
    }

    async fn check_allowed(&self, outgoing: &Outgoing<'_>) -> Result<Commit, Refusal> {
        if let Some(reply) = &outgoing.free_reply {
            reply.check_unused(&self.store.state).await?;
        }
        self.spend_rate(outgoing.subscriber).await
    }

    async fn commit(
        &self,
        outgoing: &mut Outgoing<'_>,
        spending: Commit,
    ) -> Result<(Accepted, Option<Full>), StoreError> {
        let Outgoing {
            subscriber,
            candidate,
            ..
        } = outgoing;
        let room = match &outgoing.copy {
            Some(copy) => Some(
                self.make_room(copy, subscriber, candidate.message())
                    .await?,
            ),
            None => None,
        };
        let stage = |message: &Message, commit: &mut Commit| {
            let id = message.message_id();
            commit.include(&spending);
            record_stop(commit, subscriber, &outgoing.stopped, Some(id));
            if let Some(same_date) = &outgoing.same_date {
                same_date.stage(commit, id);
            }
            if let Some(reply) = &outgoing.free_reply {
                reply.stage(commit, id);
            }
            if let Some(Ok(room)) = &room {
                room.stage(commit, id, &self.config);
            }
        };
        let accepted = self.acceptor.accept_with(candidate, stage).await?;
        Ok((accepted, room.and_then(Result::err)))
    }

    /// A STOP counts even when its message is refused.
    async fn record_stop_alone(
        &self,
        subscriber: &Address,
        stopped: &[String],
    ) -> Result<(), StoreError> {
        if stopped.is_empty() {
            return Ok(());
        }
        let mut commit = Commit::default();
        record_stop(&mut commit, subscriber, stopped, None);
        self.store.state.commit(commit).await
    }
}
