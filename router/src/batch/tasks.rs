//! The tasks that a batch owes, and the lane of each.

use mmsc_config::Config;
use mmsc_proto::{Address, BatchKey, Slot, Task, TaskDetails, TaskKind};

use super::LiveBatch;
use crate::{
    flows::LaneName,
    in_flight::{TASK_KINDS, TaskSet},
    rules::{Clock, Rules, owed_signal, reported},
};

/// Routes are looked up when a task is due, so a change of routes also moves work that is waiting.
pub(super) fn lane_of<'a>(
    rules: Rules<'a>,
    batch: BatchKey,
    address: &Address,
    ported_to: Option<&String>,
    kind: TaskKind,
) -> Option<LaneName<'a>> {
    let (terms, config) = (rules.terms, rules.config);
    let link = || {
        let ported_to = ported_to.and_then(|name| config.link_named(name));
        // The listener takes a number with no route only if it is ported. Screening finds its link.
        let any_link = || {
            terms.other_origin()?.link.as_ref()?;
            address.as_number()?;
            config.link_to_handset(None).or(config.links.first())
        };
        let link = ported_to.or_else(|| config.link_for(address));
        Some(link.or_else(any_link)?.name.as_str())
    };
    Some(match kind {
        TaskKind::Notification => match (terms.vasp_at(address), terms.control.pace) {
            (Some(vasp_id), _) => LaneName::Callback(vasp_id),
            (None, Some(_)) => LaneName::Paced(link()?, batch.message_id()),
            (None, None) => LaneName::Link(link()?),
        },
        TaskKind::DeliveryReport | TaskKind::ReadReport => match terms.other_origin() {
            Some(origin) => match &origin.subscriber {
                // Its prefix may be another carrier's, if it was ported in.
                Some(sender) => {
                    LaneName::Link(&config.link_to_handset(config.link_for(sender))?.name)
                }
                None => LaneName::Link(&config.link_named(origin.link())?.name),
            },
            None => LaneName::Callback(&terms.vasp_id),
        },
        TaskKind::Recall => LaneName::Link(link()?),
        TaskKind::Charge => LaneName::Charging,
        TaskKind::Signal => LaneName::Callback(&terms.vasp_id),
        TaskKind::Mail | TaskKind::Command => return None,
    })
}

impl LiveBatch {
    /// What is owed on `lane` and is not in flight.
    pub(crate) fn tasks(
        &self,
        lane: LaneName<'_>,
        config: &Config,
        clock: Clock,
        in_flight: &TaskSet,
    ) -> Vec<Task> {
        let rules = Rules::new(config, &self.terms, clock);
        let mut tasks = Vec::with_capacity(self.len());
        for (index, (slot, address)) in self.slots.iter().zip(&self.addresses).enumerate() {
            let rules = rules.of(address);
            for kind in TASK_KINDS {
                if rules.owes(slot, kind)
                    && !in_flight.contains(index, kind)
                    && lane_of(rules, self.key, address, self.row.text(slot.link), kind)
                        == Some(lane)
                {
                    tasks.push(self.task(rules, index, slot, address, kind));
                }
            }
        }
        tasks
    }

    fn task(
        &self,
        rules: Rules<'_>,
        index: usize,
        slot: &Slot,
        address: &Address,
        kind: TaskKind,
    ) -> Task {
        let task = Task {
            slot: index as u32,
            kind: kind.into(),
            recipient: Some(address.clone()),
            ..Task::default()
        };
        let ported_to = self.row.text(slot.link);
        // As the row gives it back, or a repeat after a restart would differ from the first.
        let as_stored = |time: Option<u64>| time.map_or(0, |at| at.max(self.row.epoch));
        match kind {
            TaskKind::Notification => Task {
                sequence: slot.notifications,
                as_link: slot.fallback == mmsc_proto::ReportState::Owed,
                is_routed: ported_to.is_some_and(|name| rules.config.link_named(name).is_some()),
                ..task
            },
            TaskKind::DeliveryReport | TaskKind::Charge => {
                let route = (kind == TaskKind::Charge)
                    .then(|| lane_of(rules, self.key, address, ported_to, TaskKind::Notification));
                let superseded = self.terms.superseded(slot.charged_revision);
                let details = TaskDetails {
                    superseded: superseded.filter(|_| kind == TaskKind::Charge).cloned(),
                    capabilities: self.row.text(slot.capabilities).cloned(),
                    adaptation: slot.adaptation.into(),
                    route: route.flatten().map(LaneName::to_lane),
                    service_code: self.row.text(slot.service_code).cloned(),
                    peer_text: self.row.text(slot.peer_text).cloned(),
                    network_error: slot.sms.network_error(),
                    ..TaskDetails::default()
                };
                let (status, reason) = match kind {
                    TaskKind::Charge => (slot.status, slot.reason),
                    _ => reported(slot),
                };
                Task {
                    status: status.into(),
                    reason: reason.into(),
                    at: as_stored(slot.changed_at),
                    details: (details != TaskDetails::default()).then(|| details.into()),
                    ..task
                }
            }
            TaskKind::ReadReport => Task {
                read_status: slot.read_status.unwrap_or_default().into(),
                at: as_stored(slot.read_at),
                ..task
            },
            TaskKind::Signal => {
                let signal = owed_signal(slot);
                let details = TaskDetails {
                    signal: Some(signal),
                    ..TaskDetails::default()
                };
                Task {
                    sequence: signal.kind as u32,
                    status: slot.status.into(),
                    reason: slot.reason.into(),
                    at: signal.at,
                    details: Some(details.into()),
                    ..task
                }
            }
            TaskKind::Recall | TaskKind::Mail | TaskKind::Command => task,
        }
    }
}
