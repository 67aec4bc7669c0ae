//! One mail transaction: MAIL, a RCPT for each recipient, and DATA.

use std::fmt::Write;

use bytes::Bytes;
use mmsc_proto::unix_seconds;
use mmsc_wire::{
    mail::{Envelope, Mailbox},
    smtp::Reply,
};
use smtp_proto::{EXT_DELIVER_BY, EXT_DSN, EXT_PIPELINING, EXT_SIZE};

use super::connection::{Connection, Trouble};
use crate::work::Fault;

const LONGEST_DELIVER_BY_SECONDS: u64 = 999_999_999;

/// What became of one recipient.
#[derive(Clone)]
pub enum Fate {
    Taken,
    /// The transaction was full, so the next may have it.
    LeftOver,
    Rejected(Reply),
}

pub struct Transaction<'a> {
    pub envelope: &'a Envelope,
    /// What is declared in MAIL.
    pub size_bytes: usize,
    /// The text, for the positions of the recipients that the server has accepted.
    pub text: &'a (dyn Fn(&[usize]) -> [Bytes; 2] + Sync),
}

/// A fault, and whether the server had answered anything before it.
pub struct Interruption {
    pub trouble: Trouble,
    pub was_answered: bool,
}

impl Transaction<'_> {
    /// One fate for each recipient. After an error the connection is of no more use.
    pub async fn run(&self, connection: &mut Connection) -> Result<Vec<Fate>, Interruption> {
        let mut replies = Vec::with_capacity(self.envelope.recipients.len() + 2);
        let fates = self.converse(connection, &mut replies).await;
        fates.map_err(|trouble| Interruption {
            trouble,
            was_answered: !replies.is_empty(),
        })
    }

    async fn converse(
        &self,
        connection: &mut Connection,
        replies: &mut Vec<Reply>,
    ) -> Result<Vec<Fate>, Trouble> {
        let (commands, count) = (self.commands(connection), self.envelope.recipients.len());
        if connection.has(EXT_PIPELINING) {
            connection.write(&[commands.as_bytes()]).await?;
            while replies.len() < count + 2 {
                replies.push(match connection.take_ok() {
                    Some(reply) => reply,
                    None => connection.reply().await?,
                });
            }
        } else {
            for command in commands.lines() {
                let has_nobody =
                    replies.len() == count + 1 && !replies[1..].iter().any(Reply::is_success);
                if has_nobody || replies.first().is_some_and(|sender| !sender.is_success()) {
                    break;
                }
                replies.push(connection.command(command).await?);
            }
        }

        let (sender, data) = (&replies[0], replies.get(count + 1));
        // The fault is in our credentials or settings, whoever the mail is for.
        if let Some(reply) = replies
            .iter()
            .find(|reply| matches!(reply.code, 530 | 535 | 538))
        {
            return Err((
                Fault::Declined,
                format!("SMTP {}: the server wants TLS or AUTH", reply.code),
            ));
        }
        let of_all = if sender.is_success() {
            Fate::Taken
        } else {
            Fate::Rejected(sender.clone())
        };
        let mut fates = vec![of_all; count];
        let mut accepted = Vec::with_capacity(count);
        for (index, reply) in replies
            .iter()
            .skip(1)
            .take(count)
            .enumerate()
            .filter(|_| sender.is_success())
        {
            fates[index] = match reply.code {
                200..300 => {
                    accepted.push(index);
                    Fate::Taken
                }
                452 | 552 if !accepted.is_empty() && says_too_many(reply) => Fate::LeftOver,
                _ => Fate::Rejected(reply.clone()),
            };
        }

        let last = match data {
            Some(reply) if reply.code == 354 => {
                let [head, rest] = if accepted.is_empty() {
                    Default::default()
                } else {
                    (self.text)(&accepted)
                };
                connection.write(&[&head, &rest, b".\r\n"]).await?;
                Some(connection.reply().await?)
            }
            Some(reply) if reply.code < 400 => {
                return Err((Fault::Broken, format!("SMTP {} to DATA", reply.code)));
            }
            refusal => {
                connection.command("RSET").await?;
                refusal.cloned()
            }
        };
        if let Some(refusal) = last.filter(|reply| !reply.is_success()) {
            accepted
                .into_iter()
                .for_each(|index| fates[index] = Fate::Rejected(refusal.clone()));
        }
        Ok(fates)
    }

    /// MAIL, each RCPT, and DATA, a line each.
    fn commands(&self, connection: &Connection) -> String {
        let envelope = self.envelope;
        let has_dsn = connection.has(EXT_DSN);
        let mut text = String::with_capacity(160 * (envelope.recipients.len() + 2));
        let _ = write!(
            text,
            "MAIL FROM:<{}>",
            envelope.reverse_path.as_ref().map_or("", Mailbox::as_str)
        );
        if connection.has(EXT_SIZE) {
            let _ = write!(text, " SIZE={}", self.size_bytes);
        }
        if has_dsn {
            text.push_str(&envelope.dsn_parameters());
        }
        let seconds_left = envelope
            .deliver_by
            .map(|at| at.saturating_sub(unix_seconds()));
        // A server refuses a time below the least that it offers.
        let is_offered = |seconds: &u64| {
            connection.has(EXT_DELIVER_BY) && *seconds >= connection.offers.deliver_by.max(1)
        };
        if let Some(seconds) = seconds_left.filter(is_offered) {
            let _ = write!(text, " BY={};R", seconds.min(LONGEST_DELIVER_BY_SECONDS));
        }
        for recipient in &envelope.recipients {
            text.extend(["\r\nRCPT TO:<", recipient.as_str(), ">"]);
            if has_dsn {
                envelope.write_dsn_parameters_of(recipient, &mut text);
            }
        }
        text + "\r\nDATA\r\n"
    }
}

/// 452 and 552 also stand for a full mailbox, which an enhanced code tells apart.
fn says_too_many(reply: &Reply) -> bool {
    let text = reply.to_string();
    let detail = text.split(' ').nth(1).unwrap_or_default();
    let has_enhanced_code = detail.starts_with(['4', '5']) && detail.split('.').count() == 3;
    detail.ends_with(".5.3")
        || !has_enhanced_code && (reply.code == 452 || text.to_lowercase().contains("too many"))
}
