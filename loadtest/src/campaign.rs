//! One picture message to many recipients.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::{Ledger, Number, Part, Stage, Submit, Vasp};

pub(crate) const SUBJECT: &str = "Summer by the sea";
/// How long a request is repeated after a temporary error.
const PATIENCE: Duration = Duration::from_secs(60);

/// With no recipient yet.
pub(crate) fn request(parts: &[Part]) -> Submit {
    Submit::new().subject(SUBJECT).parts(parts)
}

/// Sends to the first `recipients` numbers, one request at a time. Returns how long each answer took.
pub(crate) async fn send(
    vasp: &Vasp,
    ledger: &Ledger,
    parts: &[Part],
    recipients: usize,
    per_request: usize,
    options: impl Fn(Submit) -> Submit,
) -> Result<Vec<Duration>> {
    ensure!(
        recipients <= Number::COUNT,
        "the simulated network has only {} numbers",
        Number::COUNT
    );
    let vasp = vasp.clone().retrying_for(PATIENCE);
    let mut answer_times = Vec::new();
    for first in (0..recipients).step_by(per_request) {
        let indices = first..recipients.min(first + per_request);
        let submit = options(request(parts)).to_range(indices);
        let started = Instant::now();
        vasp.submit(&submit).await?.accepted()?;
        answer_times.push(started.elapsed());
    }
    let refused = ledger.totals().outstanding(Stage::Acknowledged);
    ensure!(refused == 0, "the server refused {refused} recipients");
    Ok(answer_times)
}
