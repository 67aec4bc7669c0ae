//! Wireshark judges what we read and write on MM1.

mod reading;
mod sending;
mod wireshark;
mod writing;

use bytes::Bytes;
use mmsc_proto::{MessageClass, Part, ReadStatus};
use mmsc_wire::mm1::{Attribute, Header, MessageType, Pdu, Time};

use self::wireshark::Dissection;

/// The fields that Wireshark derives from another, or that say what the PDU is.
const NOT_HEADERS: [&str; 4] = [
    "mmse.message_type",
    "mmse.ffheader",
    "mmse.previously_sent_by",
    "mmse.previously_sent_date",
];

/// Each difference between our reading of a PDU and Wireshark's.
fn differences(pdu: &Pdu, dissection: &Dissection) -> Vec<String> {
    let mut found = Vec::new();
    let mut compare = |what: &str, ours: String, theirs: String| {
        if masked(&ours) != masked(&theirs) {
            found.push(format!("{what}: {ours} here, {theirs} in Wireshark"));
        }
    };
    let label = dissection.labels("mmse.message_type").concat();
    let theirs = label.split(' ').nth(1).unwrap_or_default().replace('-', "");
    // Wireshark 4.0 has no names for the PDUs that came with MMS 1.3.
    let ours = match pdu.message_type {
        MessageType::DeleteReq | MessageType::CancelReq | MessageType::CancelConf => {
            "Unknown".to_owned()
        }
        named => format!("m{named:?}").to_lowercase(),
    };
    compare("type", ours, theirs);

    let ours: Vec<_> = pdu.headers.iter().flat_map(fields).collect();
    let theirs: Vec<_> = dissection
        .fields
        .iter()
        .filter(|field| field.name.starts_with("mmse.") && !NOT_HEADERS.contains(&&*field.name))
        .map(|field| {
            (
                field.name.replace("read_reply", "read_report"),
                field.value(),
            )
        })
        .collect();
    for index in 0..ours.len().max(theirs.len()) {
        let ours = ours
            .get(index)
            .map(|(name, value)| format!("mmse.{name}={value}"));
        let theirs = theirs
            .get(index)
            .map(|(name, value)| format!("{name}={value}"));
        compare(
            "header",
            ours.unwrap_or_default(),
            theirs.unwrap_or_default(),
        );
    }

    let is_multipart = pdu
        .content_type
        .iter()
        .any(|name| name.contains("multipart"));
    let parts: &[(Part, Bytes)] = if is_multipart { &pdu.parts } else { &[] };
    let parts = || parts.iter().map(|(part, _)| part);
    let types = pdu
        .content_type
        .iter()
        .chain(parts().map(|part| &part.media_type));
    let theirs = dissection.values("wsp.header.content_type");
    let theirs = theirs.iter().map(|name| name.to_lowercase());
    let theirs = theirs.filter(|name| name != mmsc_wire::mm1::MEDIA_TYPE);
    compare("types", list(types), list(theirs));

    let ids = dissection.values("wsp.header.content_id");
    let ids = ids
        .iter()
        .map(|id| id.trim_matches('"').trim_matches(['<', '>']));
    compare(
        "IDs",
        list(parts().filter_map(|part| part.content_id.as_ref())),
        list(ids),
    );
    let locations = parts().filter_map(|part| part.location.as_ref());
    compare(
        "locations",
        list(locations),
        list(dissection.values("wsp.header.content_location")),
    );
    let names = parts().filter_map(|part| part.parameter("name"));
    compare(
        "names",
        list(names),
        list(dissection.values("wsp.parameter.name")),
    );
    let start = dissection.values("wsp.parameter.start");
    compare("start", list(pdu.content_parameter("start")), list(start));
    found
}

/// Wireshark 4.0 ignores charsets: it shows U+FFFD for each byte that is not ASCII.
fn masked(text: &str) -> String {
    let mask = |character: char| match character {
        '\0'..='\x7f' | char::REPLACEMENT_CHARACTER => character.to_string(),
        _ => "\u{fffd}".repeat(character.len_utf8()),
    };
    text.chars().map(mask).collect()
}

fn list(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let items = items.into_iter().map(|item| item.as_ref().to_owned());
    format!("{:?}", items.collect::<Vec<_>>())
}

/// A header as Wireshark's fields: codes by their names there, times in seconds.
fn fields(header: &Header) -> Vec<(&'static str, String)> {
    let yes = |flag: &bool| if *flag { "Yes" } else { "No" }.to_owned();
    let field = match header {
        Header::TransactionId(id) => ("transaction_id", id.clone()),
        Header::Version(version) => ("mms_version", version.to_string()),
        Header::MessageId(id) => ("message_id", id.clone()),
        Header::Date(date) => ("date", date.to_string()),
        Header::From(from) => (
            "from",
            from.as_deref().unwrap_or("<insert address>").to_owned(),
        ),
        Header::To(address) => ("to", address.clone()),
        Header::Cc(address) => ("cc", address.clone()),
        Header::Bcc(address) => ("bcc", address.clone()),
        Header::Subject(text) => ("subject", text.clone()),
        Header::Class(MessageClass::Uicc) => ("message_class.str", "UICC".to_owned()),
        Header::Class(class) => ("message_class.id", format!("{class:?}")),
        Header::OtherClass(name) => ("message_class.str", name.clone()),
        Header::Priority(priority) => ("priority", format!("{priority:?}")),
        Header::Expiry(Time::Absolute(at)) => ("expiry.abs", at.to_string()),
        Header::Expiry(Time::Relative(seconds)) => ("expiry.rel", seconds.to_string()),
        Header::DeliveryTime(Time::Absolute(at)) => ("delivery_time.abs", at.to_string()),
        Header::DeliveryTime(Time::Relative(seconds)) => ("delivery_time.rel", seconds.to_string()),
        Header::SenderVisible(true) => ("sender_visibility", "Show".to_owned()),
        Header::SenderVisible(false) => ("sender_visibility", "Hide".to_owned()),
        Header::DeliveryReport(flag) => ("delivery_report", yes(flag)),
        Header::ReadReport(flag) => ("read_report", yes(flag)),
        Header::ReportAllowed(flag) => ("report_allowed", yes(flag)),
        Header::ContentLocation(url) => ("content_location", url.clone()),
        Header::MessageSize(size_bytes) => ("message_size", size_bytes.to_string()),
        Header::Status(status) => ("status", format!("{status:?}").replace("ised", "ized")),
        Header::ReadStatus(ReadStatus::Read) => ("read_status", "Read".to_owned()),
        Header::ReadStatus(ReadStatus::Deleted) => {
            ("read_status", "DeletedWithoutBeingRead".to_owned())
        }
        Header::RetrieveStatus(status) => ("retrieve_status", format!("{status:?}")),
        Header::RetrieveText(text) => ("retrieve_text", text.clone()),
        Header::ResponseStatus(status) => ("response_status", format!("{:#04x}", status.to_byte())),
        Header::ReplyCharging(offer) => ("reply_charging", format!("{offer:?}")),
        Header::ReplyChargingDeadline(Time::Absolute(at)) => {
            ("reply_charging_deadline.abs", at.to_string())
        }
        Header::ReplyChargingDeadline(Time::Relative(seconds)) => {
            ("reply_charging_deadline.rel", seconds.to_string())
        }
        Header::ReplyChargingId(id) => ("reply_charging_id", id.clone()),
        Header::ReplyChargingSize(size_bytes) => ("reply_charging_size", size_bytes.to_string()),
        Header::ResponseText(text) => ("response_text", text.clone()),
        Header::PreviouslySentBy {
            forward_count,
            address,
        } => {
            return vec![
                (
                    "previously_sent_by.forward_count",
                    forward_count.to_string(),
                ),
                ("previously_sent_by.address", address.clone()),
            ];
        }
        Header::PreviouslySentDate {
            forward_count,
            date,
        } => {
            return vec![
                (
                    "previously_sent_date.forward_count",
                    forward_count.to_string(),
                ),
                ("previously_sent_date.date", date.to_string()),
            ];
        }
        // Wireshark has no field of their own for these.
        Header::StoreStatus(status) => ("header.uint", status.to_byte().to_string()),
        Header::State(state) => ("header.uint", (0x80 + *state as i32).to_string()),
        Header::ManualRetrieval => ("header.uint", 0x80.to_string()),
        Header::Attribute(attribute) => {
            assert_eq!(*attribute, Attribute::CONTENT);
            ("header.uint", 0xae.to_string())
        }
        Header::MessageCount(number @ ..0x80)
        | Header::Start(number @ ..0x80)
        | Header::Limit(number @ ..0x80) => ("header.uint", (0x80 + number).to_string()),
        Header::MessageCount(_)
        | Header::Start(_)
        | Header::Limit(_)
        | Header::Flag(..)
        | Header::BoxTotal(_)
        | Header::BoxQuota(_)
        | Header::ElementDescriptor { .. } => ("header.bytes", String::new()),
        Header::ContentClass(class) => ("header.uint", (0x80 + *class as i32).to_string()),
        Header::DistributionAllowed(flag)
        | Header::DrmContent(flag)
        | Header::Store(flag)
        | Header::Stored(flag)
        | Header::Totals(flag)
        | Header::Quotas(flag)
        | Header::CancelReceived(flag)
        | Header::AdaptationAllowed(flag) => ("header.uint", (0x80 + u8::from(!flag)).to_string()),
        Header::StatusText(text)
        | Header::StoreStatusText(text)
        | Header::ManualRetrievalText(text)
        | Header::ReplaceId(text)
        | Header::CancelId(text)
        | Header::ApplicationId(text)
        | Header::ReplyApplicationId(text)
        | Header::AuxiliaryApplicationInfo(text) => ("header.string", text.clone()),
    };
    vec![field]
}
