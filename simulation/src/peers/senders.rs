//! VASPs that submit, retry, cancel and replace, and an operator who pauses and paces.

use mmsc_control::ReviseError;
use mmsc_proto::{Control, MessageId, unix_millis};
use tokio::task::JoinHandle;

use super::mm7::{Answer, MESSAGE_ID_NOT_FOUND, Request, SUCCESS};
use crate::{
    facts::{Fact, Numbers, Shown, Situation},
    plan::{BULK_VASP, BYSTANDER_VASP, FIRST_NUMBER, FIRST_UNREACHED_NUMBER, SUBMITS_END_MILLIS},
    process::Process,
    world::{came_about, one_in, pass, pick, roll, tell, world},
};

const MOST_CHANGES: usize = 3;
/// The groups have formed by then.
const FIRST_SUBMIT_MILLIS: u64 = 500;

/// The story of one message.
struct Sender {
    vasp: &'static str,
    /// Names its submit. The next few numbers name its changes.
    request: usize,
}

pub fn start_senders() -> Vec<JoinHandle<()>> {
    let plan = &world().plan;
    let mut audiences = Vec::new();
    if let Some(size) = plan.campaign_size {
        let numbers = (FIRST_NUMBER..)
            .take(size - 2)
            .chain([FIRST_UNREACHED_NUMBER, FIRST_UNREACHED_NUMBER + 1]);
        let delay_millis = roll(..2_000);
        audiences.push((BULK_VASP, numbers.collect(), delay_millis));
        // Chance alone seldom puts a message behind the backlog in a run whose waits are judged.
        if plan.is_calm() {
            for later_millis in [300, 600, 900] {
                let numbers = vec![FIRST_NUMBER + roll(..32)];
                audiences.push((BYSTANDER_VASP, numbers, delay_millis + later_millis));
            }
        }
    }
    for _ in 0..plan.small_messages {
        let first_of_range = || {
            if one_in(8) {
                FIRST_UNREACHED_NUMBER
            } else {
                FIRST_NUMBER
            }
        };
        let mut numbers: Vec<_> = (0..roll(1..=4))
            .map(|_| first_of_range() + roll(..32))
            .collect();
        numbers.sort_unstable();
        numbers.dedup();
        let vasp = pick(&[BULK_VASP, BYSTANDER_VASP]).unwrap();
        audiences.push((vasp, numbers, roll(..SUBMITS_END_MILLIS)));
    }
    let start = |(index, (vasp, numbers, delay_millis))| {
        let sender = Sender {
            vasp,
            request: index * (MOST_CHANGES + 1),
        };
        tokio::spawn(async move {
            pass(FIRST_SUBMIT_MILLIS + delay_millis).await;
            sender.live(numbers).await;
        })
    };
    audiences.into_iter().enumerate().map(start).collect()
}

impl Sender {
    async fn live(self, numbers: Vec<u64>) {
        let submit = self.submit_request(&numbers);
        let send = async |delay_millis| {
            pass(delay_millis).await;
            let Answer {
                code,
                message_id,
                tries,
            } = submit.send().await?;
            assert_eq!(code, SUCCESS, "the answer to a submit");
            let id = message_id.unwrap();
            if tries > 1 && id.accepted_at_millis() + 100 < unix_millis() && delay_millis == 0 {
                came_about(Situation::RetryOfUnansweredRecognised);
            }
            tell(Fact::Accepted {
                request: self.request,
                id: Shown(id),
                numbers: Numbers(&numbers),
            });
            Some(id)
        };
        let first = async {
            let Some(id) = send(0).await else { return };
            for change in 1..=roll(..=MOST_CHANGES as u64) as usize {
                pass(if one_in(3) { 0 } else { roll(..4_000) }).await;
                self.change(id, self.request + change).await;
            }
        };
        // At the same time as the first, or long after its answer.
        let repeat = async {
            if one_in(3) {
                send(if one_in(2) { 1 } else { roll(1..20_000) }).await;
            }
        };
        tokio::join!(first, repeat);
    }

    fn submit_request(&self, numbers: &[u64]) -> Request {
        let to: String = numbers
            .iter()
            .map(|number| format!("<Number>+{number}</Number>"))
            .collect();
        let delay = if one_in(5) { roll(1..=4) } else { 0 };
        let mut elements = format!("<Recipients><To>{to}</To></Recipients>");
        if delay > 0 {
            elements += &format!("<EarliestDeliveryTime>PT{delay}S</EarliestDeliveryTime>");
        }
        // Reports on a whole campaign would take most of a run's time.
        let wants_reports = numbers.len() <= 256 && !one_in(5);
        elements += &format!(
            "<ExpiryDate>PT{}S</ExpiryDate><DeliveryReport>{wants_reports}</DeliveryReport>\
             <Subject>{}</Subject>",
            delay + if one_in(16) { 50 } else { roll(4..=12) },
            self.request,
        );
        // Many VASPs use one TransactionID for everything.
        let transaction = if one_in(2) { 0 } else { self.request };
        let text = self.request.to_string();
        Request::new(self.vasp, transaction, "SubmitReq", &elements, Some(&text))
    }

    async fn change(&self, id: MessageId, request: usize) {
        let text = request.to_string();
        let send = async |name, elements: String, text| {
            let answer = Request::new(self.vasp, request, name, &elements, text)
                .send()
                .await?;
            if answer.code == MESSAGE_ID_NOT_FOUND {
                tell(Fact::NotFound(Shown(id)));
            }
            (answer.code == SUCCESS).then_some(answer.message_id)
        };
        match roll(..12) {
            kind @ 0..=2 => {
                let (name, elements) = match kind {
                    0 => ("extendedCancelReq", format!("<CancelID>{id}</CancelID>")),
                    _ => ("CancelReq", format!("<MessageID>{id}</MessageID>")),
                };
                if send(name, elements, None).await.is_some() {
                    tell(Fact::Cancelled(Shown(id)));
                }
            }
            3..=5 => {
                let elements = format!("<MessageID>{id}</MessageID>");
                if send("ReplaceReq", elements, Some(&text)).await.is_some() {
                    tell(Fact::Replaced {
                        id: Shown(id),
                        text: &text,
                    });
                }
            }
            6 | 7 => {
                let mut elements = format!("<ReplaceID>{id}</ReplaceID>");
                if one_in(2) {
                    elements += &format!("<ExpiryDate>PT{}S</ExpiryDate>", roll(5..=9));
                }
                if let Some(Some(id)) = send("extendedReplaceReq", elements, Some(&text)).await {
                    tell(Fact::Accepted {
                        request,
                        id: Shown(id),
                        numbers: Numbers(&[]),
                    });
                }
            }
            8 => steer(id, |control| control.pace = Some(40)).await,
            _ => {
                steer(id, |control| control.paused = true).await;
                if !one_in(3) {
                    pass(roll(..5_000)).await;
                    steer(id, |control| control.paused = false).await;
                }
            }
        }
    }
}

/// As the operator's API does it.
async fn steer(id: MessageId, change: fn(&mut Control)) {
    loop {
        if let Some((process, _, store)) = Process::any_ingress() {
            match process
                .spawn(async move { mmsc_control::steer(&store, id, change).await })
                .await
            {
                Err(_) | Ok(Err(ReviseError::Store(_))) => {}
                Ok(Err(ReviseError::Unknown)) => return tell(Fact::NotFound(Shown(id))),
                Ok(_) => return,
            }
        }
        pass(roll(100..1_500)).await;
    }
}
