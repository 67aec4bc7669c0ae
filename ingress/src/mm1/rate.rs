//! How many messages a subscriber may send. The commit that adds one counts it.

use mmsc_control::allowances::Limit;
use mmsc_proto::Address;
use mmsc_store::Commit;
use mmsc_wire::mm1::ResponseStatus;

use super::{Endpoint, post::Refusal};

impl Endpoint {
    /// A commit that counts one message. It has a conflict if another of the subscriber's comes first.
    pub(super) async fn spend_rate(&self, subscriber: &Address) -> Result<Commit, Refusal> {
        let (handsets, mut commit) = (&self.config.handsets, Commit::default());
        let Some(rate) = handsets.rate else {
            return Ok(commit);
        };
        let period = handsets.rate_period;
        let limit = Limit {
            name: format!("handset/{subscriber}"),
            period_seconds: period.seconds(),
            amount: rate.get(),
        };
        if !limit.stage(&self.store.state, 1, &mut commit).await? {
            let text = format!("You may send {rate} messages in {period} (handsets.rate).");
            return Err(Refusal::new(ResponseStatus::TransientFailure, text));
        }
        Ok(commit)
    }
}
