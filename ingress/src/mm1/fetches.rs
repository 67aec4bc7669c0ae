//! Tells the router of complete retrievals.
//!
//! A retrieval is complete when the socket has taken all of it and the handset
//! has not reset the connection a moment later.

use std::time::Duration;

use mmsc_proto::{EventKind, RecipientEvent, RecipientEventKind, Status, unix_seconds};
use mmsc_store::{Durability, Store};
use tokio::{sync::mpsc, time::sleep};
use tokio_util::sync::CancellationToken;

use crate::http::Transfer;

const SETTLING_TIME: Duration = Duration::from_millis(100);
/// Past this many, with the store away, a fetch is not recorded. The handset's acknowledgement still counts.
const HELD_FETCHES: usize = 65_536;

struct Fetch {
    event: RecipientEvent,
    transfer: Transfer,
}

#[derive(Clone)]
pub(super) struct Fetches(mpsc::Sender<Fetch>);

pub(crate) struct FetchPublisher {
    fetches: mpsc::Receiver<Fetch>,
    store: Store,
}

pub(super) fn channel(store: Store) -> (Fetches, FetchPublisher) {
    let (sender, fetches) = mpsc::channel(HELD_FETCHES);
    (Fetches(sender), FetchPublisher { fetches, store })
}

impl Fetches {
    /// `served` says who is served, with which revision and on what handset.
    pub(super) fn recorder(&self, served: RecipientEvent) -> Box<dyn FnOnce(Transfer) + Send> {
        let sender = self.0.clone();
        Box::new(move |transfer| {
            let event = RecipientEvent {
                at: unix_seconds(),
                kind: Some(RecipientEventKind::Status(Status::Fetched.into())),
                ..served
            };
            drop(sender.try_send(Fetch { event, transfer }))
        })
    }
}

impl FetchPublisher {
    pub(crate) async fn publish_until(mut self, served: &CancellationToken) {
        let mut fetches = Vec::new();
        loop {
            tokio::select! {
                biased;
                1.. = self.fetches.recv_many(&mut fetches, HELD_FETCHES) => {}
                () = served.cancelled() => return,
            }
            loop {
                served.run_until_cancelled(sleep(SETTLING_TIME)).await;
                let events = fetches
                    .iter()
                    .filter(|fetch| !fetch.transfer.was_cut_off())
                    .map(|fetch| EventKind::Recipient(fetch.event.clone()).into())
                    .collect();
                if crate::patiently(self.store.events.publish(events, Durability::Durable))
                    .await
                    .is_ok()
                    || served.is_cancelled()
                {
                    break;
                }
            }
            fetches.clear();
        }
    }
}
