//! Knows a message that is sent again under a new transaction ID.
//!
//! The fingerprint of a request leaves out its Date, which some handsets renew. Others renew the
//! transaction ID and keep the Date, so a message with a true Date has a second fingerprint, of
//! that. Nobody writes the same message twice in one second, but a program may: the second
//! fingerprint counts only after a pause, such as a time-out makes.

use bytes::Bytes;
use mmsc_control::accept::fingerprint;
use mmsc_proto::{Content, Fingerprint, Message, MessageId, unix_seconds};
use mmsc_store::{Commit, FingerprintKey, Result, State};
use mmsc_wire::mm1::Pdu;

const SHORTEST_PAUSE_SECONDS: u64 = 5;
/// A Date that is further off is a constant, or the time of something else.
const WINDOW_SECONDS: u64 = 600;

pub(super) struct SameDate {
    key: FingerprintKey,
    date: u64,
}

impl SameDate {
    /// The parts of `message` have their hashes.
    pub(super) fn of(
        pdu: &Pdu,
        message: &Message,
        lasting_headers: &[u8],
        now: u64,
    ) -> Option<Self> {
        let date = pdu
            .date()
            .filter(|date| date.abs_diff(now) <= WINDOW_SECONDS)?;
        let content = Content {
            group: 0,
            ..message.content.clone()?
        };
        // No transaction ID has a control character, so this is no request's envelope.
        let envelope = Bytes::from([&[1][..], &date.to_be_bytes(), lasting_headers].concat());
        let key = fingerprint("", message.subscriber(), &content, &envelope.into());
        Some(Self { key, date })
    }

    /// The message that this one repeats.
    pub(super) async fn resent(&self, state: &State) -> Result<Option<MessageId>> {
        let now = unix_seconds();
        // Most messages come at once, and need no look-up.
        if self.date.abs_diff(now) < SHORTEST_PAUSE_SECONDS {
            return Ok(None);
        }
        let earlier = state.get::<Fingerprint>(&self.key).await?;
        let earlier = earlier.and_then(|row| row.value.message);
        Ok(earlier.filter(|id| id.accepted_at() + SHORTEST_PAUSE_SECONDS <= now))
    }

    pub(super) fn stage(&self, commit: &mut Commit, id: MessageId) {
        let row = Fingerprint { message: Some(id) };
        commit.put_expiring(&self.key, &row, self.date + WINDOW_SECONDS + 1);
    }
}
