//! What SMPP and sendsms links share: the notification for a task, and who it is from.

use mmsc_config::Config;
use mmsc_proto::{Address, AddressKind, TaskKind, TokenKey, unix_seconds};
use mmsc_wire::push::Notification;

use crate::work::{Attempt, Ticket, Work};

/// What the sender field of an SMS holds.
const LONGEST_NAME: usize = 11;
const LONGEST_NUMBER: usize = 20;

pub struct Notifier {
    public_url: String,
    token_key: TokenKey,
    source_address: Option<String>,
}

impl Notifier {
    pub fn new(config: &Config, token_key: TokenKey, source_address: Option<String>) -> Self {
        Self {
            public_url: config.public_url(),
            token_key,
            source_address,
        }
    }

    pub fn notification<'a>(&self, work: &'a Work) -> &'a Notification {
        work.notification.get_or_init(|| {
            Notification::new(
                work.headers(),
                work.job.size_bytes,
                &self.public_url,
                unix_seconds(),
            )
        })
    }

    /// Appends the user data of the ticket's next SMS.
    pub fn write_user_data(&self, ticket: &Ticket, out: &mut Vec<u8>) {
        let token = self.token_key.sign(ticket.recipient());
        self.notification(&ticket.work)
            .write_segment(ticket.segment, &token, out);
    }

    pub fn is_last_segment(&self, ticket: &Ticket) -> bool {
        ticket.segment + 1 >= self.notification(&ticket.work).segments()
    }

    /// What it means that the peer took the ticket's SMS.
    pub fn accepted(&self, ticket: &Ticket) -> Attempt {
        if self.is_last_segment(ticket) {
            Attempt::Sent
        } else {
            Attempt::SegmentSent
        }
    }

    /// Empty when no SMS can carry the message's sender, which leaves the choice to the peer.
    pub fn source(&self, work: &Work) -> String {
        let fits = |code: &str| {
            let is_number = code.bytes().all(|byte| byte.is_ascii_digit());
            let is_printable = code.bytes().all(|byte| matches!(byte, b' '..=b'~'));
            is_printable
                && code.len()
                    <= if is_number {
                        LONGEST_NUMBER
                    } else {
                        LONGEST_NAME
                    }
        };
        let sender = work
            .headers()
            .sender
            .as_ref()
            .and_then(|sender| sender.kind.as_ref());
        match (&self.source_address, sender) {
            (Some(address), _) => address.clone(),
            (None, Some(AddressKind::Number(digits))) => format!("+{digits}"),
            (None, Some(AddressKind::ShortCode(code))) if fits(code) => code.clone(),
            (None, _) => String::new(),
        }
    }
}

/// The digits of the number to notify.
pub fn destination(ticket: &Ticket) -> Result<u64, Attempt> {
    let task = ticket.task();
    let number = task.recipient.as_ref().and_then(Address::as_number);
    number
        .filter(|_| task.kind == i32::from(TaskKind::Notification))
        .ok_or_else(|| Attempt::Refused("an SMS link carries only notifications to numbers".into()))
}

/// How long the SMSC should keep trying: as long as the message can be fetched.
pub fn validity_seconds(work: &Work) -> u64 {
    work.headers()
        .expires_at
        .saturating_sub(unix_seconds())
        .max(1)
}
