//! Takes a message from another carrier or from a mail server.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use mmsc_config::Config;
use mmsc_control::{
    accept::Candidate,
    addressees::{Wording, record_stop},
};
use mmsc_proto::{Address, Message, OriginalRecipient, Remote, unix_seconds};
use mmsc_store::Commit;
use mmsc_wire::{
    Chunks,
    mail::{self, Arrival, Incoming, Mailbox, Notify},
    mm4::{Heading, RequestStatus},
};
use prost::Message as _;

use super::{
    Client, Endpoint,
    intake::{Recipient, Taken, Transaction},
    metrics,
    recipients::Destination,
    reply::{Refusal, Reply},
};
use crate::patiently;

/// The recipients who want the same DSNs. Each such group is a message.
#[derive(Default)]
struct Group {
    recipients: BTreeSet<Address>,
    addressees: Vec<mmsc_proto::Addressee>,
    stopped: Vec<String>,
    originals: Vec<OriginalRecipient>,
}

impl Endpoint {
    pub(super) async fn take_message(
        &self,
        client: &Client<'_>,
        transaction: &Transaction,
        mail: &Incoming,
        Arrival {
            mut message,
            bodies,
        }: Arrival,
    ) -> Result<Taken, Refusal> {
        let config = &*self.config;
        check(&message, config)?;
        let sender = remote_of(&mut message).sender.as_ref();
        if client.settings.is_mm4() && sender.is_some_and(|it| self.directory.is_a_vasps(it)) {
            let text = "The sender is the address of a VASP of this server";
            return Err(Refusal::new(RequestStatus::ServiceDenied, text));
        }
        complete(&mut message, client, transaction, mail, config);
        let bodies: Vec<Chunks> = bodies.into_iter().map(Chunks::from).collect();
        let groups = self.group(client, transaction, &Wording::of(&message, &bodies))?;
        self.acceptor.check_room(config)?;

        let (mut ids, mut is_repeat) = (Vec::new(), true);
        for (notify, group) in groups {
            let mut message = message.clone();
            if !client.settings.is_mm4() {
                ask_for_dsns(&mut message, notify);
                remote_of(&mut message).original_recipients = group.originals;
            }
            let is_shown =
                |address| message.shown_to.contains(address) || message.shown_cc.contains(address);
            message.shows_all = group.recipients.iter().all(is_shown);
            message.addressees = group.addressees;
            let remote = remote_of(&mut message).clone();
            let name = name_of(client, mail, &remote, &group.recipients);
            let recipients = Vec::from_iter(group.recipients);
            let mut candidate =
                Candidate::new(message, recipients, &name.into(), bodies.clone(), config);
            // Without an ID, the same words may well be meant twice.
            if !remote.message_id.is_empty() {
                candidate.remember_for(config.smtp.repeat_window.seconds());
            }
            let stage = |message: &Message, commit: &mut Commit| {
                if let Some(sender) = &remote.sender {
                    record_stop(commit, sender, &group.stopped, message.id);
                }
            };
            let accepted = patiently(self.acceptor.accept_with(&mut candidate, stage)).await?;
            if !accepted.is_repeat {
                is_repeat = false;
                metrics::count_accepted_recipients(&client.link.name, candidate.recipient_count());
            }
            ids.push(accepted.id.to_string());
        }
        let words = format!("Queued as {}", ids.join(" "));
        Ok(if is_repeat {
            Taken::Repeat(words)
        } else {
            Taken::Stored(words)
        })
    }

    fn group(
        &self,
        client: &Client<'_>,
        transaction: &Transaction,
        wording: &Wording,
    ) -> Result<BTreeMap<Notify, Group>, Refusal> {
        let mut groups = BTreeMap::<_, Group>::new();
        let mut seen = BTreeSet::new();
        for Recipient {
            destination,
            notify,
            original,
        } in &transaction.recipients
        {
            let Destination::Address(address) = destination else {
                continue;
            };
            if !seen.insert(address) {
                continue;
            }
            let group = groups
                .entry(if client.settings.is_mm4() {
                    Notify::Never
                } else {
                    *notify
                })
                .or_default();
            group
                .originals
                .extend(original.clone().map(|mailbox| OriginalRecipient {
                    recipient: Some(address.clone()),
                    mailbox,
                }));
            if !self.directory.is_a_vasps(address) {
                group.recipients.insert(address.clone());
                continue;
            }
            match self.directory.choose(address, wording, None) {
                Ok(choice) => {
                    if group
                        .recipients
                        .insert(choice.addressee.address.clone().unwrap_or_default())
                    {
                        group.addressees.push(choice.addressee);
                    }
                    group.stopped.extend(choice.stopped);
                }
                // The others must still get it, and the router reports this one as having no route.
                Err(_)
                    if transaction.recipients.len() > 1
                        && address.as_number().is_none()
                        && self.config.link_for(address).is_none() =>
                {
                    group.recipients.insert(address.clone());
                }
                Err(cause) => {
                    return Err(Refusal::new(
                        RequestStatus::AddressUnresolved,
                        format!("{address}: {cause}"),
                    ));
                }
            }
        }
        match groups.is_empty() {
            true => Err(Refusal::new(
                RequestStatus::AddressUnresolved,
                "This address takes only answers and reports",
            )),
            false => Ok(groups),
        }
    }
}

fn check(message: &Message, config: &Config) -> Result<(), Refusal> {
    let remote = message.origin.iter().flat_map(|origin| &origin.remote);
    let (hops, limit) = (
        remote.flat_map(|remote| &remote.trace).count(),
        config.smtp.hops,
    );
    if hops >= limit.get() {
        let text =
            format!("This is a loop: it has {hops} Received headers, and smtp.hops is {limit}");
        return Err(Refusal {
            reply: Reply::new(554, "5.4.6", text),
            status: RequestStatus::ServiceDenied,
        });
    }
    let refuse = |text| Err(Refusal::new(RequestStatus::ContentNotAccepted, text));
    let limits = &config.limits;
    if message.size_bytes() > limits.content_size.bytes() as u64 {
        return refuse(format!(
            "The content is larger than limits.content_size ({})",
            limits.content_size
        ));
    }
    let mut parts = message.content.iter().flat_map(|content| &content.parts);
    if parts.any(|part| part.encoded_len() > limits.header_size.bytes()) {
        return refuse(format!(
            "The names of a part are longer than limits.header_size ({})",
            limits.header_size
        ));
    }
    Ok(())
}

/// Adds what the envelope and the configuration say.
fn complete(
    message: &mut Message,
    client: &Client<'_>,
    transaction: &Transaction,
    mail: &Incoming,
    config: &Config,
) {
    let now = unix_seconds();
    let system = || {
        client
            .settings
            .is_mm4()
            .then(|| Heading::of(mail).answer_to)
            .flatten()
    };
    let return_path = transaction.reverse_path.clone().or_else(system);
    message.origin.get_or_insert_default().link = Some(client.link.name.clone());
    let remote = remote_of(message);
    remote.return_path = return_path
        .as_ref()
        .map(Mailbox::to_string)
        .unwrap_or_default();
    remote.envelope_id = transaction.envelope_id.clone();
    remote
        .trace
        .insert(0, format!("{}; {}", transaction.hop, mail::date_text(now)));
    let sender = remote.sender.clone();

    let headers = message.headers.get_or_insert_default();
    let asked = [
        Some(headers.expires_at).filter(|at| *at > 0),
        transaction.deliver_by,
    ]
    .into_iter()
    .flatten()
    .min();
    // One that has expired on the way is taken all the same, so that its sender gets a report.
    headers.expires_at = asked
        .unwrap_or(now + config.delivery.default_expiry.seconds())
        .clamp(now, now + config.delivery.max_expiry.seconds());
    // A hidden sender may also be among the recipients, or have sent the content before.
    let hidden = sender.filter(|_| headers.sender.is_none());
    for sending in &mut headers.previously_sent {
        sending
            .sender
            .take_if(|earlier| Some(&*earlier) == hidden.as_ref());
    }
    let mut room = config.limits.shown_recipients.get();
    for shown in [&mut message.shown_to, &mut message.shown_cc] {
        shown.retain(|address| Some(address) != hidden.as_ref());
        shown.truncate(room);
        room -= shown.len();
    }
}

fn ask_for_dsns(message: &mut Message, notify: Notify) {
    let remote = remote_of(message);
    let notify = if remote.return_path.is_empty() {
        Notify::Never
    } else {
        notify
    };
    remote.notify_success = matches!(notify, Notify::Success | Notify::SuccessOrFailure);
    remote.notify_failure = matches!(notify, Notify::Failure | Notify::SuccessOrFailure);
    remote.report_to_sender = notify != Notify::Never;
    message.headers.get_or_insert_default().delivery_report = notify != Notify::Never;
}

fn remote_of(message: &mut Message) -> &mut Remote {
    message
        .origin
        .get_or_insert_default()
        .remote
        .get_or_insert_default()
}

/// What makes two requests with the same content the same. A peer may send one message in
/// several transactions, and may give a repeated request a new transaction ID and date.
fn name_of(
    client: &Client<'_>,
    mail: &Incoming,
    remote: &Remote,
    recipients: &BTreeSet<Address>,
) -> Bytes {
    let date = mail.header("Date").filter(|_| remote.message_id.is_empty());
    let texts = [
        Some(&*client.link.name),
        Some(&remote.message_id),
        mail.header("Subject"),
        date,
    ];
    let mut name = b"smtp".to_vec();
    for text in texts {
        name.extend(text.unwrap_or_default().bytes().chain([0]));
    }
    for address in [&remote.sender.clone().unwrap_or_default()]
        .into_iter()
        .chain(recipients)
    {
        name.extend(address.encode_length_delimited_to_vec());
    }
    name.into()
}
