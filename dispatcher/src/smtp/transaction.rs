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
    /// The transaction broke off before the server had decided.
    Interrupted(Trouble),
}

pub struct Transaction<'a> {
    pub envelope: &'a Envelope,
    /// What is declared in MAIL.
    pub size_bytes: usize,
    /// The text, for the positions of the recipients that the server has accepted.
    pub text: &'a (dyn Fn(&[usize]) -> [Bytes; 2] + Sync),
}

/// A fault, and what the server had answered before it.
pub struct Interruption {
    pub trouble: Trouble,
    replies: Vec<Reply>,
}

impl Interruption {
    pub fn was_answered(&self) -> bool {
        !self.replies.is_empty()
    }

    /// Refusals stand. Servers hang up after so many of them, and would do so at every try.
    pub fn fates(self, count: usize) -> Vec<Fate> {
        let is_our_fault = self.replies.iter().any(wants_credentials);
        let fates = fates_of(&self.replies, count).into_iter();
        fates
            .map(|fate| match fate {
                Fate::Rejected(reply) if !is_our_fault => Fate::Rejected(reply),
                _ => Fate::Interrupted(self.trouble.clone()),
            })
            .collect()
    }
}

impl Transaction<'_> {
    /// One fate for each recipient. After an error the connection is of no more use.
    pub async fn run(&self, connection: &mut Connection) -> Result<Vec<Fate>, Interruption> {
        let mut replies = Vec::with_capacity(self.envelope.recipients.len() + 2);
        let fates = self.converse(connection, &mut replies).await;
        fates.map_err(|trouble| Interruption { trouble, replies })
    }

    async fn converse(
        &self,
        connection: &mut Connection,
        replies: &mut Vec<Reply>,
    ) -> Result<Vec<Fate>, Trouble> {
        let (commands, count) = (self.commands(connection), self.envelope.recipients.len());
        if connection.has(EXT_PIPELINING) {
            connection.pipeline(&commands, count + 2, replies).await?;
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

        if let Some(reply) = replies.iter().find(|reply| wants_credentials(reply)) {
            return Err((
                Fault::Declined,
                format!("SMTP {}: the server wants TLS or AUTH", reply.code),
            ));
        }
        let mut fates = fates_of(replies, count);
        let is_taken = |index: &usize| matches!(fates[*index], Fate::Taken);
        let accepted: Vec<usize> = (0..count).filter(is_taken).collect();

        let last = match replies.get(count + 1) {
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
            _ => {
                connection.command("RSET").await?;
                None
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

/// The fault is in our credentials or settings, whoever the mail is for.
fn wants_credentials(reply: &Reply) -> bool {
    matches!(reply.code, 530 | 535 | 538)
}

/// From the replies to MAIL, each RCPT and DATA, as far as they have come.
fn fates_of(replies: &[Reply], count: usize) -> Vec<Fate> {
    if let Some(refusal) = replies.first().filter(|sender| !sender.is_success()) {
        return vec![Fate::Rejected(refusal.clone()); count];
    }
    let data_refusal = replies.get(count + 1).filter(|reply| reply.code >= 400);
    let mut has_accepted = false;
    let fate = |index: usize| match replies.get(index) {
        None => Fate::LeftOver,
        Some(reply) if reply.is_success() => {
            has_accepted = true;
            data_refusal.map_or(Fate::Taken, |refusal| Fate::Rejected(refusal.clone()))
        }
        Some(reply) if has_accepted && may_mean_too_many(reply) => Fate::LeftOver,
        Some(reply) => Fate::Rejected(reply.clone()),
    };
    (1..=count).map(fate).collect()
}

/// A 5xx for too many recipients says nothing against this one (RFC 5321, 4.5.3.1.10).
pub fn is_for_good(refusal: &Reply) -> bool {
    refusal.code >= 500 && !says_too_many(refusal)
}

/// A bare 552 is RFC 821's reply. If it was about the mailbox, the next transaction will tell.
fn may_mean_too_many(reply: &Reply) -> bool {
    says_too_many(reply) || reply.code == 552 && enhanced_code(&reply.to_string()).is_none()
}

/// 452 and 552 also stand for a full mailbox, which an enhanced code tells apart.
fn says_too_many(reply: &Reply) -> bool {
    let text = reply.to_string().to_lowercase();
    match enhanced_code(&text) {
        Some(code) => code.ends_with(".5.3"),
        None => reply.code == 452 || reply.code == 552 && text.contains("too many"),
    }
}

fn enhanced_code(text: &str) -> Option<&str> {
    let word = text.split(' ').nth(1)?;
    (word.starts_with(['4', '5']) && word.split('.').count() == 3).then_some(word)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A letter for each of two recipients, from replies that `|` parts.
    fn judge(replies: &str, is_interrupted: bool) -> String {
        let reply = |line: &str| Reply {
            code: line[..3].parse().unwrap(),
            lines: line.into(),
        };
        let replies: Vec<_> = replies.split('|').map(reply).collect();
        let trouble = (Fault::Broken, String::new());
        let fates = match is_interrupted {
            true => Interruption { trouble, replies }.fates(2),
            false => fates_of(&replies, 2),
        };
        let letter = |fate: &Fate| match fate {
            Fate::Taken => 'T',
            Fate::LeftOver => 'L',
            Fate::Interrupted(_) => 'I',
            Fate::Rejected(reply) if is_for_good(reply) => '5',
            Fate::Rejected(_) => '4',
        };
        fates.iter().map(letter).collect()
    }

    #[test]
    fn too_many_recipients_is_never_held_against_one() {
        for (refusal, after_an_acceptance, alone) in [
            ("452 4.5.3 Too many recipients", "TL", "44"),
            ("451 4.5.3 Too many recipients", "TL", "44"),
            ("550 5.5.3 Too many recipients", "TL", "44"),
            ("552 Too many recipients", "TL", "44"),
            ("552 Exceeded storage allocation", "TL", "55"),
            ("552 5.2.2 Mailbox full", "T5", "55"),
            ("452 4.2.2 Mailbox full", "T4", "44"),
        ] {
            let second = judge(&format!("250|250|{refusal}|354"), false);
            assert_eq!(second, after_an_acceptance, "{refusal}");
            let both = judge(&format!("250|{refusal}|{refusal}|554"), false);
            assert_eq!(both, alone, "{refusal}");
        }
    }

    #[test]
    fn refusals_outlast_a_hang_up_and_acceptances_do_not() {
        for (replies, fates) in [
            ("553", "55"),
            ("250|550", "5I"),
            ("250|250|450|354", "I4"),
            ("250|250|250|554", "55"),
            ("250|550|530", "II"),
        ] {
            assert_eq!(judge(replies, true), fates, "{replies}");
        }
    }
}
