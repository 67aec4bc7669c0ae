//! Rates and quotas that hold over all processes and across restarts: one counter per name and period.

use std::sync::Arc;

use mmsc_proto::{Allowance, unix_seconds};
use mmsc_store::{AllowanceKey, Commit, Result, State, StoreError, Table};
use parking_lot::Mutex;
use tokio::sync::oneshot;

/// A counter outlives its period by this much, for processes whose clocks are behind.
const KEPT_SECONDS: u64 = 60;

/// At most `amount` in each period. Periods count from 1970, so days begin at midnight UTC.
#[derive(Clone, Debug)]
pub struct Limit {
    /// Distinct among all limits, such as `requests/acme`.
    pub name: String,
    pub period_seconds: u64,
    pub amount: u64,
}

impl Limit {
    fn period(&self, now: u64) -> u64 {
        now / self.period_seconds.max(1)
    }

    /// Adds to `commit` the change that `decide` makes to what is used, and its condition.
    async fn change(
        &self,
        state: &State,
        period: u64,
        commit: &mut Commit,
        decide: impl FnOnce(u64) -> u64,
    ) -> Result<()> {
        let key = AllowanceKey {
            name: self.name.clone(),
            period,
        };
        let row = state.get::<Allowance>(&key).await?;
        let before = row.as_ref().map_or(0, |row| row.value.used);
        let used = decide(before);
        if used != before {
            commit.require::<Allowance>(&key, row.map(|row| row.version));
            let expires_at =
                ((period + 1) * self.period_seconds).max(unix_seconds()) + KEPT_SECONDS;
            commit.put_expiring(&key, &Allowance { used }, expires_at);
        }
        Ok(())
    }

    /// Commits such a change, deciding again whenever another process came first.
    async fn update(
        &self,
        state: &State,
        period: u64,
        mut decide: impl FnMut(u64) -> u64,
    ) -> Result<()> {
        loop {
            let mut commit = Commit::default();
            self.change(state, period, &mut commit, &mut decide).await?;
            if commit.is_empty() {
                return Ok(());
            }
            match state.commit(commit).await {
                Err(StoreError::Conflict(Table::Allowances)) => {}
                result => return result,
            }
        }
    }

    /// Makes the caller's commit spend `amount`, or says that there is not so much left.
    /// That commit has a conflict on [`Table::Allowances`] if somebody else spends first.
    pub async fn stage(&self, state: &State, amount: u64, commit: &mut Commit) -> Result<bool> {
        let mut fits = false;
        let decide = |used: u64| {
            fits = used.saturating_add(amount) <= self.amount;
            if fits { used + amount } else { used }
        };
        self.change(state, self.period(unix_seconds()), commit, decide)
            .await?;
        Ok(fits)
    }

    /// Spends as much of `wanted` as is left, and says how much that was.
    pub async fn take(&self, state: &State, wanted: u64, now: u64) -> Result<u64> {
        let mut granted = 0;
        let decide = |used: u64| {
            granted = wanted.min(self.amount.saturating_sub(used));
            used + granted
        };
        self.update(state, self.period(now), decide).await?;
        Ok(granted)
    }
}

/// A limit that many requests of one process spend from. Those that wait together share a commit.
#[derive(Clone)]
pub struct Meter(Arc<Shared>);

struct Shared {
    state: State,
    limit: Limit,
    lease: u64,
    local: Mutex<Local>,
}

#[derive(Default)]
struct Local {
    period: u64,
    /// Counted in the store for `period`, and not yet spent.
    in_hand: u64,
    /// Whether the store has nothing left for `period` that could come back.
    is_exhausted: bool,
    waiting: Vec<(u64, oneshot::Sender<Result<Option<Spent>>>)>,
    is_committing: bool,
}

/// What [`Meter::refund`] needs.
#[derive(Clone, Copy, Debug)]
pub struct Spent {
    period: u64,
    amount: u64,
}

impl Meter {
    /// For a quota: exact, at the cost of a commit before each answer.
    pub fn exact(state: State, limit: Limit) -> Self {
        Self::new(state, limit, 0)
    }

    /// For a rate: takes a tenth of the limit at a time, and refuses without I/O once all is taken.
    /// What other processes have in hand is lost to this one.
    pub fn leasing(state: State, limit: Limit) -> Self {
        let lease = limit.amount.div_ceil(10);
        Self::new(state, limit, lease)
    }

    fn new(state: State, limit: Limit, lease: u64) -> Self {
        Self(Arc::new(Shared {
            state,
            limit,
            lease,
            local: Mutex::default(),
        }))
    }

    /// `None` when less than `amount` is left, and then nothing is spent.
    pub async fn spend(&self, amount: u64) -> Result<Option<Spent>> {
        let (sender, answer) = oneshot::channel();
        {
            let (mut local, period) = (self.0.local.lock(), self.0.limit.period(unix_seconds()));
            if local.period == period && (amount <= local.in_hand || local.is_exhausted) {
                let left = local.in_hand.checked_sub(amount);
                local.in_hand = left.unwrap_or(local.in_hand);
                return Ok(left.map(|_| Spent { period, amount }));
            }
            local.waiting.push((amount, sender));
            if !std::mem::replace(&mut local.is_committing, true) {
                tokio::spawn(self.0.clone().serve_waiting());
            }
        }
        answer
            .await
            .unwrap_or_else(|_| Err(StoreError::Unavailable("the server is stopping".into())))
    }

    /// Gives back what a request spent that then made no message.
    pub async fn refund(&self, Spent { period, amount }: Spent) -> Result<()> {
        let Shared { state, limit, .. } = &*self.0;
        limit
            .update(state, period, |used| used.saturating_sub(amount))
            .await
    }
}

impl Shared {
    async fn serve_waiting(self: Arc<Self>) {
        loop {
            let period = self.limit.period(unix_seconds());
            let (waiting, had_in_hand) = {
                let mut local = self.local.lock();
                local.waiting.retain(|(_, sender)| !sender.is_closed());
                if local.waiting.is_empty() {
                    local.is_committing = false;
                    return;
                }
                let in_hand = std::mem::take(&mut local.in_hand);
                (
                    std::mem::take(&mut local.waiting),
                    if local.period == period { in_hand } else { 0 },
                )
            };
            let (mut granted, mut in_hand, mut is_exhausted) = (Vec::new(), 0, false);
            let decide = |used: u64| {
                let mut left = self.limit.amount.saturating_sub(used) + had_in_hand;
                let mut grant =
                    |amount: u64| left.checked_sub(amount).map(|rest| left = rest).is_some();
                granted = waiting.iter().map(|(amount, _)| grant(*amount)).collect();
                in_hand = left.min(self.lease);
                is_exhausted = self.lease > 0 && left == in_hand;
                self.limit.amount.max(used).saturating_sub(left - in_hand)
            };
            let result = self.limit.update(&self.state, period, decide).await;
            if result.is_ok() {
                let mut local = self.local.lock();
                (local.period, local.in_hand, local.is_exhausted) = (period, in_hand, is_exhausted);
            }
            for (index, (amount, sender)) in waiting.into_iter().enumerate() {
                let spent = |()| granted[index].then_some(Spent { period, amount });
                let _ = sender.send(result.clone().map(spent));
            }
        }
    }
}
