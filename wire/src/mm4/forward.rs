//! Writes MM4_forward.REQ.

use bytes::Bytes;
use mmsc_proto::{Content, Headers, Message, Part};

use super::{
    Operation, begin,
    codes::{CLASSES, CONTENT_CLASSES, PRIORITIES, word_for},
};
use crate::{
    mail::{
        Notify, Peer, Service, Shape,
        body::{self, Multipart},
        head::{self, Head},
    },
    mime, smil,
};

pub(crate) fn forward(peer: &Peer, message: &Message, bodies: &[Bytes]) -> Shape {
    let headers = message.headers.clone().unwrap_or_default();
    let content = message.content.clone().unwrap_or_default();
    let origin = message.origin.as_ref();
    let remote = origin.and_then(|origin| origin.remote.as_ref());
    let always_asks = matches!(
        peer.service,
        Service::Mm4 {
            always_asks_reports: true,
            ..
        }
    );
    let is_for_sender =
        headers.delivery_report && remote.is_none_or(|remote| remote.report_to_sender);
    let asks_reports = headers.delivery_report || always_asks;

    let mut head = begin(peer, Operation::Forward, true);
    // The recipient's carrier does the hiding, and needs the sender to charge and to report.
    let sender = headers.sender.as_ref().or(message.subscriber());
    let sender = sender.or(remote.and_then(|remote| remote.sender.as_ref()));
    let from = sender.and_then(|sender| peer.own_mailbox(sender));
    head.mailboxes("From", &[from.as_ref().unwrap_or(&peer.system)]);
    let is_shown = headers.sender.is_some() && from.is_some();
    head.plain(
        "X-Mms-Sender-Visibility",
        if is_shown { "Show" } else { "Hide" },
    );
    head.flag("X-Mms-Delivery-Report", is_for_sender);
    if asks_reports && !is_for_sender {
        head.flag("X-Mms-Originator-R/S-Delivery-Report", true);
    }
    write_headers(&mut head, &headers);
    write_chain(&mut head, peer, &headers);
    if let Some(is_allowed) = content.adaptation_allowed {
        head.flag("X-Mms-Adaptation-Allowed", is_allowed);
    }
    Shape {
        reverse_path: Some(Shape::return_path(peer, message)),
        // A mail server on the way tells of recipients whom the peer refuses.
        notify: Notify::Failure,
        asks_reports,
        text: write_content(head, content, bodies),
    }
}

fn write_headers(head: &mut Head, headers: &Headers) {
    head.date("Date", headers.date);
    if let Some(subject) = &headers.subject {
        head.text("Subject", subject);
    }
    head.plain("X-Mms-Message-Class", word_for(&CLASSES, headers.class()));
    head.plain(
        "X-Mms-Expiry",
        &format!("{} GMT", head::date(headers.expires_at)),
    );
    if headers.priority.is_some() {
        head.plain("X-Mms-Priority", word_for(&PRIORITIES, headers.priority()));
    }
    head.flag("X-Mms-Read-Reply", headers.read_report);
    if headers.content_class.is_some() {
        head.plain(
            "X-Mms-Content-Class",
            word_for(&CONTENT_CLASSES, headers.content_class()),
        );
    }
    if let Some(is_protected) = headers.drm_content {
        head.flag("X-Mms-Drm-Content", is_protected);
    }
    for (name, value) in [
        ("X-Mms-Applic-ID", &headers.application_id),
        ("X-Mms-Reply-Applic-ID", &headers.reply_application_id),
        ("X-Mms-Aux-Applic-Info", &headers.auxiliary_application_info),
    ] {
        if let Some(value) = value {
            head.text(name, value);
        }
    }
}

fn write_chain(head: &mut Head, peer: &Peer, headers: &Headers) {
    if !headers.previously_sent.is_empty() {
        head.plain(
            "X-Mms-Forward-Counter",
            &headers.previously_sent.len().to_string(),
        );
    }
    for (index, sending) in headers.previously_sent.iter().enumerate() {
        if let Some(mailbox) = sending
            .sender
            .as_ref()
            .and_then(|sender| peer.own_mailbox(sender))
        {
            head.plain("X-Mms-Previously-sent-by", &format!("{index}, {mailbox}"));
        }
        let date = format!("{index}, {} GMT", head::date(sending.at));
        head.plain("X-Mms-Previously-sent-date-and-time", &date);
    }
}

/// Every part keeps its bytes and its names.
fn write_content(mut head: Head, content: Content, bodies: &[Bytes]) -> String {
    let mut parts = content.parts;
    parts.truncate(bodies.len());
    let is_smil = |part: &Part| part.media_type == smil::MEDIA_TYPE;
    let named = content
        .start
        .map(|index| index as usize)
        .filter(|index| *index < parts.len());
    let start = named.or_else(|| parts.iter().position(is_smil));
    let id = start.and_then(|index| smil::identify(&mut parts, index));
    let mut multipart = match start.and_then(|index| parts.get(index)).zip(id) {
        Some((part, id)) => {
            let parameters = [
                ("type", body::media_type(part)),
                ("start", &content_id(&id)),
            ];
            Multipart::new(head, "related", &parameters)
        }
        None if parts.is_empty() => {
            head.plain("Content-Type", "text/plain");
            return head.end();
        }
        None => Multipart::new(head, "mixed", &[]),
    };
    for (part, bytes) in parts.iter().zip(bodies) {
        body::push_base64(multipart.next_part(), part_head(part), bytes);
    }
    multipart.end()
}

fn part_head(part: &Part) -> Head {
    let mut head = Head::default();
    let parameters = part
        .parameters
        .iter()
        .map(|found| (found.name.as_str(), found.value.as_str()));
    head.with_parameters("Content-Type", body::media_type(part), parameters);
    if let Some(id) = &part.content_id {
        head.plain("Content-ID", &content_id(id));
    }
    if let Some(location) = &part.location {
        head.text("Content-Location", location);
    }
    if let Some(name) = &part.file_name {
        head.with_parameters(
            "Content-Disposition",
            "attachment",
            [("filename", name.as_str())],
        );
    }
    head
}

fn content_id(id: &str) -> String {
    format!("<{}>", head::cut(&mime::writer::ascii(id), 250))
}
