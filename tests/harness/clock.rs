//! For tests that race the server's own clock.

use std::time::Duration;

use mmsc_proto::unix_seconds;
use tokio::time::sleep;

use super::PATIENCE;

const DAY_SECONDS: u64 = 86_400;
/// What follows the time must still be within [`PATIENCE`].
const LONGEST_SECONDS: u64 = 40;

/// Runs `steps` that must end before some time of the server's is up, such as a message's expiry.
///
/// Steps that a busy machine makes too slow prove nothing. They are dropped before they can see
/// the time run out, and all begins again with a longer one. A failed assertion is never retried.
pub async fn in_time<S, T>(
    least_seconds: u64,
    prepare: impl AsyncFn(Duration) -> S,
    steps: impl AsyncFn(&S, Duration) -> T,
) -> (S, T) {
    for seconds in [least_seconds, 2 * least_seconds + 4, LONGEST_SECONDS] {
        let time = Duration::from_secs(seconds);
        let prepared = prepare(time).await;
        // The server counts from the start of the second.
        let result = tokio::select! {
            biased;
            () = sleep(time - Duration::from_secs(1)) => continue,
            result = steps(&prepared, time) => result,
        };
        return (prepared, result);
    }
    panic!("the steps take more than {LONGEST_SECONDS} seconds");
}

/// Daily quotas begin again at midnight UTC, so a test of one does not begin just before it.
pub async fn wait_out_midnight() {
    let left = Duration::from_secs(DAY_SECONDS - unix_seconds() % DAY_SECONDS);
    if left < 2 * PATIENCE {
        sleep(left).await;
    }
}
