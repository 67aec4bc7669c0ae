//! The health of this process's lanes, as metrics.

use mmsc_control::lanes::{self, Board};
use mmsc_proto::{Lane, LaneState};
use mmsc_store::State;
use tokio::time::timeout;

use super::INTERVAL;
use crate::metrics::{show_suspended, show_up};

/// Returns the lanes that there are. Those that a reload has removed are cleared, so no alert sticks.
pub(super) async fn show(board: &Board, earlier: &[Lane], state: &State) -> Vec<Lane> {
    let mut present = Vec::new();
    for vitals in board.read() {
        let is_up = vitals.state() != LaneState::Down;
        present.extend(vitals.lane.inspect(|lane| show_up(lane, is_up)));
    }
    for gone in earlier.iter().filter(|lane| !present.contains(lane)) {
        show_up(gone, true);
        show_suspended(gone, false);
    }
    if !present.is_empty()
        && let Ok(Ok(rows)) = timeout(INTERVAL, lanes::suspensions(state)).await
    {
        let suspended: Vec<_> = rows.into_iter().map(|(name, _)| Lane::link(name)).collect();
        for lane in &present {
            show_suspended(lane, suspended.contains(lane));
        }
    }
    present
}
