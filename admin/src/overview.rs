//! `/api/v1/overview`: whether the whole server is healthy, and what it has done lately.

use std::time::Duration;

use mmsc_config::Config;
use mmsc_proto::{Heartbeat, LaneKind, LaneState, LaneVitals};
use mmsc_store::Result;
use serde_json::json;
use tokio::time::timeout;

use crate::{
    Api, abandoned_reports,
    answer::{Answer, ok, time},
    call::Call,
    links::rounded,
    set_aside,
};

/// The overview is wanted most when the store is away, so it does not wait long for it.
const STORE_PATIENCE: Duration = Duration::from_secs(2);
const LAGGING_SECONDS: u64 = 30;

pub(crate) async fn get(call: &mut Call<'_>) -> Answer {
    let api = call.api;
    let processes = api.vitals.processes(&api.store);
    let mut problems = process_problems(&processes);
    let lanes = match timeout(STORE_PATIENCE, read_store(api, &mut problems)).await {
        Ok(Ok(lanes)) => lanes,
        Ok(Err(_)) | Err(_) => {
            problems.push("The state store does not answer, so this view is incomplete.".into());
            api.vitals.heard_lanes(&api.store)
        }
    };
    let mut of_lanes: Vec<_> = lanes
        .iter()
        .filter_map(|lane| lane_problem(lane, &api.config))
        .collect();
    of_lanes.sort_unstable();
    problems.append(&mut of_lanes);

    let processes = processes.iter().map(|process| {
        json!({
            "name": process.name,
            "roles": process.roles,
            "version": process.version,
            "started_at": time(process.started_at),
            "ready": process.problem.is_none(),
        })
    });
    let samples = api.vitals.samples().into_iter().map(|sample| {
        json!({
            "at": sample.at,
            "accepted": rounded(sample.rates.accepted),
            "notified": rounded(sample.rates.notified),
            "retrieved": rounded(sample.rates.retrieved),
            "reported": rounded(sample.rates.reported),
            "backlog": sample.backlog,
        })
    });
    ok(json!({
        "server_id": api.config.server.id,
        "version": env!("CARGO_PKG_VERSION"),
        "mode": if api.config.cluster.is_some() { "cluster" } else { "embedded" },
        "problems": problems,
        "processes": processes.collect::<Vec<_>>(),
        "backlog": {
            "tasks": lanes.iter().map(|lane| lane.waiting).sum::<u64>(),
            "oldest_seconds": lanes.iter().map(|lane| lane.oldest_seconds).max().unwrap_or(0),
        },
        "samples": samples.collect::<Vec<_>>(),
    }))
}

async fn read_store(api: &Api, problems: &mut Vec<String>) -> Result<Vec<LaneVitals>> {
    let (lanes, abandoned, set_aside) = tokio::try_join!(
        api.vitals.lanes(&api.store),
        abandoned_reports::exist(&api.store.state),
        set_aside::exist(&api.store.state),
    )?;
    if abandoned {
        problems.push("Some reports have run out of retries.".into());
    }
    if set_aside {
        problems.push("Some records of the queue could not be read, and are set aside.".into());
    }
    Ok(lanes)
}

fn process_problems(processes: &[Heartbeat]) -> Vec<String> {
    let mut problems = Vec::new();
    for process in processes {
        let (name, age) = (&process.name, process.queue_age_seconds);
        if let Some(cause) = &process.problem {
            problems.push(format!("{name} is not ready: {cause}."));
        }
        if age >= LAGGING_SECONDS {
            problems.push(format!("{name} is {age} seconds behind its queue."));
        }
    }
    for role in ["ingress", "router", "dispatcher"] {
        let mut roles = processes.iter().flat_map(|process| &process.roles);
        if !roles.any(|known| known == role) {
            problems.push(format!("No {role} has been heard from."));
        }
    }
    problems
}

fn lane_problem(vitals: &LaneVitals, config: &Config) -> Option<String> {
    let (name, is_configured) = match vitals.lane.as_ref()?.kind.as_ref()? {
        LaneKind::Link(name) => (format!("Link {name}"), config.link_named(name).is_some()),
        LaneKind::Callback(id) => (
            format!("The callback of {id}"),
            config.vasps.contains_key(id),
        ),
        LaneKind::Charging(_) => ("The charging sink".into(), config.charging.is_some()),
    };
    match vitals.state() {
        _ if !is_configured => {
            (vitals.waiting > 0).then(|| format!("{name} has work waiting and is not configured."))
        }
        LaneState::Down => Some(format!("{name} is down: {}.", vitals.last_error())),
        LaneState::Suspended => Some(format!("{name} is suspended.")),
        LaneState::Idle | LaneState::Up => None,
    }
}
