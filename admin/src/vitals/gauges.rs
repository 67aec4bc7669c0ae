//! The health of this process's lanes, as metrics.

use metrics::gauge;
use mmsc_control::lanes::{self, Board};
use mmsc_proto::{Lane, LaneKind, LaneState};
use mmsc_store::State;
use tokio::time::timeout;

use super::INTERVAL;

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

fn show_up(lane: &Lane, is_up: bool) {
    let gauge = match lane.kind.clone() {
        Some(LaneKind::Link(name)) => gauge!(
            description: "0 while this dispatcher cannot use the link",
            "mmsc_link_up", "link" => name
        ),
        Some(LaneKind::Callback(vasp_id)) => gauge!(
            description: "0 while this dispatcher cannot use the VASP's callback",
            "mmsc_callback_up", "vasp" => vasp_id
        ),
        Some(LaneKind::Charging(_)) | None => return,
    };
    gauge.set(u8::from(is_up));
}

fn show_suspended(lane: &Lane, is_suspended: bool) {
    if let Some(LaneKind::Link(name)) = lane.kind.clone() {
        gauge!(
            description: "1 while an operator has suspended the link",
            "mmsc_link_suspended", "link" => name
        )
        .set(u8::from(is_suspended));
    }
}
