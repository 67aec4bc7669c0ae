//! MAIL, RCPT and DATA.

use std::{borrow::Cow, io, time::Instant};

use mmsc_proto::unix_seconds;
use mmsc_wire::mail::{Mailbox, Notify};
use smtp_proto::{
    MAIL_BODY_7BIT, MAIL_BODY_8BITMIME, MAIL_BY_NOTIFY, MAIL_BY_RETURN, MAIL_BY_TRACE,
    MAIL_RET_FULL, MAIL_RET_HDRS, MailFrom, RCPT_NOTIFY_DELAY, RCPT_NOTIFY_FAILURE,
    RCPT_NOTIFY_NEVER, RCPT_NOTIFY_SUCCESS, RcptTo,
};

use super::{Connection, Session};
use crate::smtp::{
    intake::{Recipient, Transaction},
    line::{Share, too_large},
    metrics,
    reply::Reply,
};

const MAIL_FLAGS: u64 = MAIL_BODY_7BIT
    | MAIL_BODY_8BITMIME
    | MAIL_RET_FULL
    | MAIL_RET_HDRS
    | MAIL_BY_NOTIFY
    | MAIL_BY_RETURN
    | MAIL_BY_TRACE;

impl Session<'_> {
    pub(super) fn begin(&mut self, from: MailFrom<Cow<str>>) -> Result<Reply, Reply> {
        let config = &self.endpoint.config;
        let name = self
            .standing
            .name
            .as_ref()
            .ok_or_else(|| Reply::out_of_turn("EHLO comes first"))?;
        if self.client.is_none() {
            metrics::count_refused_client("address");
            return Err(Reply::new(530, "5.7.0", "Authentication is required"));
        } else if self.transaction.is_some() {
            return Err(Reply::out_of_turn("A transaction has begun already"));
        } else if from.flags & !MAIL_FLAGS != 0 || from.hold_for != 0 || from.hold_until != 0 {
            return Err(Reply::new(555, "5.5.4", "A parameter is not offered"));
        } else if from.size > config.limits.request_size.bytes() {
            return Err(too_large(config));
        }
        let must_return = from.flags & MAIL_BY_RETURN != 0;
        if must_return && from.by <= 0 {
            return Err(Reply::new(501, "5.5.4", "BY is out of range"));
        }
        let reverse_path = match from.address.rsplit_once('@') {
            None => None,
            // The parser has taken off any quotes.
            Some((local, domain)) => Some(
                Mailbox::parse(&from.address)
                    .or_else(|| Mailbox::parse(&format!("\"{local}\"@{domain}")))
                    .ok_or_else(|| {
                        Reply::new(
                            553,
                            "5.1.7",
                            "The sender is not an ASCII mailbox of up to 254 bytes",
                        )
                    })?,
            ),
        };
        let secured = if self.standing.has_tls { "S" } else { "" };
        let known = if self.standing.login.is_some() {
            "A"
        } else {
            ""
        };
        self.transaction = Some(Transaction {
            hop: format!(
                "from {name} ([{}]) by {} with ESMTP{secured}{known}",
                self.standing.address.to_canonical(),
                config.server.domain
            ),
            reverse_path,
            envelope_id: from.env_id.map(Cow::into_owned),
            deliver_by: must_return.then(|| unix_seconds().saturating_add_signed(from.by)),
            recipients: Vec::new(),
        });
        Ok(Reply::new(250, "2.1.0", "Sender taken"))
    }

    pub(super) async fn add_recipient(&mut self, to: RcptTo<Cow<'_, str>>) -> Result<Reply, Reply> {
        let (Some(transaction), Some(client)) = (&mut self.transaction, &self.client) else {
            return Err(Reply::out_of_turn("MAIL comes first"));
        };
        let limit = self.endpoint.config.smtp.recipients;
        if transaction.recipients.len() >= limit.get() {
            return Err(Reply::new(
                452,
                "4.5.3",
                format!("The transaction is at smtp.recipients ({limit})"),
            ));
        }
        let has = |flags| to.flags & flags != 0;
        let notify = match (has(RCPT_NOTIFY_SUCCESS), has(RCPT_NOTIFY_FAILURE)) {
            (true, true) => Notify::SuccessOrFailure,
            (true, false) => Notify::Success,
            (false, false) if has(RCPT_NOTIFY_NEVER | RCPT_NOTIFY_DELAY) => Notify::Never,
            // A sender who says nothing expects to hear of a failure.
            (false, _) => Notify::Failure,
        };
        let found = self.endpoint.find_recipient(client, &to.address).await;
        let destination = found.inspect_err(|reply| {
            if reply.code >= 500 {
                metrics::count_refused_recipient(&client.link.name);
            }
        })?;
        transaction.recipients.push(Recipient {
            destination,
            notify,
            original: to.orcpt.map(Cow::into_owned),
        });
        Ok(Reply::new(250, "2.1.5", "Recipient taken"))
    }

    pub(super) async fn take_data(&mut self, line: &mut Connection) -> io::Result<Reply> {
        let ready = self
            .transaction
            .take_if(|transaction| !transaction.recipients.is_empty());
        let (Some(transaction), Some(client)) = (ready, &self.client) else {
            return Ok(match self.transaction {
                Some(_) => Reply::new(554, "5.5.1", "There is no valid recipient"),
                None => Reply::out_of_turn("MAIL and RCPT come first"),
            });
        };
        line.say("354 End the message with CRLF.CRLF\r\n");
        let started = Instant::now();
        let mut share = Share::new(&self.endpoint.held_bytes);
        let text = line.data(&mut share).await?;
        let reply = self.endpoint.take(client, &transaction, text).await;
        self.endpoint.metrics.time_request(started.elapsed());
        self.standing.mistakes = 0;
        Ok(reply)
    }
}
