//! Shares a link's rate among the dispatchers of a cluster.
//!
//! One row says up to when the link's time is booked. A dispatcher with work books
//! the next short stretch and gets a token for each SMS that fits in it. Tokens
//! expire, so a dispatcher that dies or stalls takes next to nothing with it, and
//! without the store nobody sends.

use std::{num::NonZeroU32, time::Duration};

use mmsc_proto::{LinkRate, unix_millis};
use mmsc_store::{Commit, State, StoreError};
use tokio::time::{Instant, sleep, sleep_until};

use super::{Lane, rate::Tokens};

const LEASES_PER_SECOND: u32 = 10;
/// How long after its stretch a token may still be used. It bounds the burst of all dispatchers.
const GRACE_TIME: Duration = Duration::from_millis(200);
/// A booking further ahead than this was made by a wrong clock.
const LONGEST_BOOKING_MICROS: u64 = 300_000_000;
const RETRY_DELAY: Duration = Duration::from_millis(250);

/// Never returns.
pub async fn lease_tokens(lane: &Lane, link: String, rate: NonZeroU32, state: State) {
    loop {
        let count = lane
            .tokens_wanted()
            .await
            .min(rate.get().div_ceil(LEASES_PER_SECOND));
        let stretch = Duration::from_secs(count.into()) / rate.get();
        match book(&state, &link, stretch).await {
            Ok(from) => {
                lane.grant(Tokens {
                    count,
                    from,
                    until: from + stretch + GRACE_TIME,
                });
                // Asking again before the stretch is over leaves no gap.
                sleep_until(from + stretch / 2).await;
            }
            Err(error) => {
                tracing::debug!(%error, link, "the link's rate cannot be leased");
                sleep(RETRY_DELAY).await;
            }
        }
    }
}

/// When the booked stretch begins.
async fn book(state: &State, link: &String, stretch: Duration) -> Result<Instant, StoreError> {
    loop {
        let row = state.get::<LinkRate>(link).await?;
        let (now, now_micros) = (Instant::now(), unix_millis() * 1000);
        let booked = row.as_ref().map_or(0, |row| {
            row.value.booked_until_micros.saturating_sub(now_micros)
        });
        let wait_micros = if booked > LONGEST_BOOKING_MICROS {
            0
        } else {
            booked
        };
        let mut commit = Commit::default();
        commit.require::<LinkRate>(link, row.map(|row| row.version));
        let booked_until_micros =
            now_micros + wait_micros + stretch.as_nanos().div_ceil(1000) as u64;
        commit.put(
            link,
            &LinkRate {
                booked_until_micros,
            },
        );
        match state.commit(commit).await {
            Err(StoreError::Conflict(_)) => {}
            result => return result.map(|()| now + Duration::from_micros(wait_micros)),
        }
    }
}
