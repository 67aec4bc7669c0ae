//! The simple types of MM7's schemas, read leniently.

use mmsc_proto::{ChargedParty, ContentClass, MessageClass, Priority};

use super::dialect::Version;
use crate::xml::values::{Parsed, one_of};
pub(super) use crate::xml::{dates::date, values::boolean};

pub(super) fn text(text: &str) -> Parsed<String> {
    Ok(text.to_owned())
}

pub(super) fn priority(text: &str) -> Parsed<Priority> {
    use Priority::{High, Low, Normal};
    one_of(text, &[("Normal", Normal), ("High", High), ("Low", Low)])
}

pub(super) fn priority_name(priority: Priority) -> &'static str {
    match priority {
        Priority::Low => "Low",
        Priority::Normal => "Normal",
        Priority::High => "High",
    }
}

pub(super) fn message_class(text: &str) -> Parsed<MessageClass> {
    let choices = [
        ("Informational", MessageClass::Informational),
        ("Advertisement", MessageClass::Advertisement),
        ("Personal", MessageClass::Personal),
        ("Auto", MessageClass::Auto),
        ("UICC", MessageClass::Uicc),
    ];
    one_of(text, &choices)
}

pub(super) fn charged_party(text: &str) -> Parsed<ChargedParty> {
    let choices = [
        ("Sender", ChargedParty::Sender),
        ("Recipient", ChargedParty::Recipient),
        ("Both", ChargedParty::Both),
        ("Neither", ChargedParty::Neither),
        ("ThirdParty", ChargedParty::ThirdParty),
    ];
    one_of(text, &choices)
}

pub(super) fn content_class(text: &str) -> Parsed<ContentClass> {
    let choices = [
        ("text", ContentClass::Text),
        ("image-basic", ContentClass::ImageBasic),
        ("image-rich", ContentClass::ImageRich),
        ("video-basic", ContentClass::VideoBasic),
        ("video-rich", ContentClass::VideoRich),
        ("megapixel", ContentClass::Megapixel),
        ("content-basic", ContentClass::ContentBasic),
        ("content-rich", ContentClass::ContentRich),
    ];
    one_of(text, &choices)
}

pub(super) fn positive_integer(text: &str) -> Parsed<u64> {
    let number = text.parse().ok().filter(|number| *number > 0);
    number.ok_or("a whole number from 1 up".into())
}

/// Only versions 5 and 6 are MM7 as we know it.
pub(super) fn version(text: &str) -> Option<Version> {
    let mut numbers = text.trim_start_matches(['v', 'V']).split('.');
    let major = numbers.next()?.parse().ok()?;
    let minor = numbers.next().and_then(|minor| minor.parse().ok());
    matches!(major, 5 | 6).then_some((major, minor.unwrap_or(0)))
}
