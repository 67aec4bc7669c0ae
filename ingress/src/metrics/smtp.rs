//! The SMTP listener's metrics.

use metrics::{counter, describe_counter};

pub(crate) fn describe() {
    describe_counter!(
        "mmsc_smtp_received_total",
        "Mails that peers sent, by link, kind and what came of them"
    );
    describe_counter!(
        "mmsc_smtp_recipients_accepted_total",
        "Recipients of messages from peers, without repeated requests"
    );
    describe_counter!(
        "mmsc_smtp_recipients_refused_total",
        "RCPT commands that were refused for good"
    );
    describe_counter!(
        "mmsc_smtp_clients_refused_total",
        "Unknown SMTP clients and failed logins"
    );
}

pub(crate) fn count_mail(link: &str, kind: &'static str, result: &'static str) {
    let mails = counter!(
        "mmsc_smtp_received_total",
        "link" => link.to_owned(), "kind" => kind, "result" => result
    );
    mails.increment(1);
}

pub(crate) fn count_accepted_recipients(link: &str, count: usize) {
    counter!("mmsc_smtp_recipients_accepted_total", "link" => link.to_owned())
        .increment(count as u64);
}

pub(crate) fn count_refused_recipient(link: &str) {
    counter!("mmsc_smtp_recipients_refused_total", "link" => link.to_owned()).increment(1);
}

/// `cause` is `address` or `credentials`.
pub(crate) fn count_refused_client(cause: &'static str) {
    counter!("mmsc_smtp_clients_refused_total", "cause" => cause).increment(1);
}
