//! A link's settings as the mail codecs take them.

use mmsc_config::{Config, Link, NumberFormat, SmtpService};
use mmsc_proto::TokenKey;
use mmsc_wire::mail::{Mailbox, NumberStyle, Peer, Service, TicketKey};

/// `None` for a link that is neither `mm4` nor `email`.
pub fn mail_peer(config: &Config, link: &Link, key: &TokenKey) -> Option<Peer> {
    let (smtp, server) = (link.smtp()?, &config.server);
    Some(Peer {
        service: match &smtp.service {
            SmtpService::Mm4 {
                version,
                resend_interval,
                always_ask_reports,
            } => Service::Mm4 {
                version: version.clone(),
                asks_answers: resend_interval.is_some(),
                always_asks_reports: *always_ask_reports,
            },
            SmtpService::Email { vpim: false } => Service::Email,
            SmtpService::Email { vpim: true } => Service::Vpim,
        },
        system: Mailbox::new(&config.smtp.system_user, &server.domain),
        domain: smtp.domain.clone(),
        numbers: match (smtp.number_format, &server.country_code) {
            (NumberFormat::Digits, _) => NumberStyle::Digits,
            (NumberFormat::National, Some(country_code)) => NumberStyle::National {
                country_code: country_code.clone(),
                prefix: server.national_prefix.clone(),
            },
            _ => NumberStyle::E164,
        },
        type_suffix: smtp.type_suffix,
        key: TicketKey::new(key, &link.name),
    })
}
