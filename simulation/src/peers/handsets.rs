//! What handsets do about a notification. They drop a repeat, and try again after a temporary error.

use mmsc_proto::{Status, hash::HashSet};
use mmsc_wire::mm1::{self, MEDIA_TYPE, MmStatus};
use parking_lot::Mutex;

use super::{
    between,
    http::{self, Answer, Listener},
};
use crate::{
    facts::{Fact, Who},
    ledger::History,
    world::{one_in, pass, roll, tell, world},
};

const TRIES: usize = 6;
/// Few of a campaign's handsets are on, which keeps a run short.
const ODDS_IN_A_CAMPAIGN: u64 = 50;

#[derive(Default)]
pub struct Handsets {
    notified: Mutex<HashSet<Who>>,
}

impl Handsets {
    pub fn notify(&self, who: Who, token: &str) {
        let world = world();
        let ledger = world.ledger.lock();
        let message = ledger.messages.get(&who.message);
        let is_of_campaign = message.is_some_and(|it| it.latest().recipient_count() > 256);
        let is_on = if is_of_campaign {
            one_in(ODDS_IN_A_CAMPAIGN)
        } else {
            !one_in(6)
        };
        if is_on && self.notified.lock().insert(who) {
            tokio::spawn(respond(who, token.to_owned()));
        }
    }
}

async fn respond(who: Who, token: String) {
    pass(roll(10..1_500)).await;
    let forbids_report = one_in(6);
    let report_allowed = Some(!forbids_report);
    let (status, pdu) = if one_in(4) {
        (
            Status::Rejected,
            mm1::notify_response(&token, MmStatus::Rejected, report_allowed),
        )
    } else {
        if one_in(2) {
            post(&mm1::notify_response(&token, MmStatus::Deferred, None)).await;
            pass(roll(..8_000)).await;
        }
        if !retrieve(who, &token).await || one_in(6) {
            return;
        }
        pass(roll(..500)).await;
        (Status::Retrieved, mm1::acknowledge(&token, report_allowed))
    };
    tell(Fact::Says {
        who,
        status,
        forbids_report,
    });
    if post(&pdu).await {
        tell(Fact::Heard(who, status));
    }
    if one_in(8) {
        pass(roll(..8_000)).await;
        post(&pdu).await;
    }
}

async fn retrieve(who: Who, token: &str) -> bool {
    tell(Fact::Asked(who));
    for _ in 0..TRIES {
        let revision = |it: &History| it.latest().controls().revision;
        let since_revision = world()
            .ledger
            .lock()
            .messages
            .get(&who.message)
            .map_or(0, revision);
        let answer = http::ask(Listener::Mm1, &format!("GET /{token} HTTP/1.1"), &[]).await;
        if let Some(Answer { status: 200, body }) = answer {
            let body = String::from_utf8_lossy(&body);
            let text = between(&body, "Text: ", '.');
            tell(Fact::Served {
                who,
                since_revision,
                text,
            });
            return text.is_some();
        }
        pass(roll(200..1_500)).await;
    }
    false
}

async fn post(pdu: &[u8]) -> bool {
    let head = format!("POST /mms HTTP/1.1\r\nContent-Type: {MEDIA_TYPE}");
    for _ in 0..TRIES {
        match http::ask(Listener::Mm1, &head, pdu)
            .await
            .map(|answer| answer.status)
        {
            Some(204) => return true,
            None | Some(503) => pass(roll(200..1_500)).await,
            Some(status) => panic!("a handset's reply got HTTP {status}"),
        }
    }
    false
}
