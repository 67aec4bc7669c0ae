//! QueryRequest, CancelRequest and ReplaceRequest.

use mmsc_proto::SmsBody;

use super::{
    Cancel, DeliveryOptions, ErrorCode, Party, Query, Replace,
    extensions::custom_service,
    names,
    reader::{Read, Reader, one_of, text},
};
use crate::xml::{Element, dates};

/// What these requests have to name a message by.
#[derive(Default)]
struct Target {
    message_ref: Option<String>,
    source: Option<Party>,
    destination: Option<Party>,
}

impl Reader<'_> {
    pub(super) fn read_query(&mut self, element: &Element<'_>) -> Read<Query> {
        let target = self.read_target(element, false)?;
        Ok(Query {
            message_ref: self.require(target.message_ref, element, "MessageRef")?,
            source: target.source,
        })
    }

    pub(super) fn read_cancel(&mut self, element: &Element<'_>) -> Read<Cancel> {
        let mut cancel = None;
        while let Some(child) = self.xml.child()? {
            let read = match child.key() {
                b"cancelbyreference" => {
                    let Query {
                        message_ref,
                        source,
                    } = self.read_query(&child)?;
                    Cancel::ByReference {
                        message_ref,
                        source,
                    }
                }
                b"cancelbyservice" => self.read_cancel_by_service(&child)?,
                _ => return Err(self.unknown(&child, element)),
            };
            self.once(&mut cancel, read, &child)?;
        }
        self.require(cancel, element, "CancelByReference or CancelByService")
    }

    fn read_cancel_by_service(&mut self, element: &Element<'_>) -> Read<Cancel> {
        let [kind, custom] = self.attributes(element, ["serviceType", "customServiceName"])?;
        let service_type = match self.parse(element, custom, custom_service)? {
            Some(custom) => custom,
            None => self.required(element, kind, |text| {
                let known = names::value_of(names::SERVICE_TYPES, text);
                known.map_or_else(|| custom_service(text), |(code, _)| Ok(code.to_owned()))
            })?,
        };
        let target = self.read_target(element, true)?;
        Ok(Cancel::ByService {
            service_type,
            source: target.source,
            destination: self.require(target.destination, element, "Destination")?,
        })
    }

    fn read_target(&mut self, element: &Element<'_>, is_by_service: bool) -> Read<Target> {
        let mut target = Target::default();
        while let Some(child) = self.xml.child()? {
            match child.key() {
                b"messageref" if !is_by_service => {
                    let reference = self.read_message_ref(&child)?;
                    self.once(&mut target.message_ref, reference, &child)?;
                }
                b"source" => self.read_source(&child, &mut target.source)?,
                b"destination" if is_by_service => {
                    let party = self.read_party(&child, names::DESTINATION)?;
                    self.once(&mut target.destination, party, &child)?;
                }
                _ => return Err(self.unknown(&child, element)),
            }
        }
        Ok(target)
    }

    pub(super) fn read_message_ref(&mut self, element: &Element<'_>) -> Read<String> {
        let reference = self.text(element)?;
        self.required(element, reference, text)
    }

    pub(super) fn read_source(
        &mut self,
        element: &Element<'_>,
        source: &mut Option<Party>,
    ) -> Read<()> {
        let party = self.read_party(element, names::SOURCE)?;
        self.once(source, party, element)
    }

    pub(super) fn read_replace(&mut self, element: &Element<'_>) -> Read<Replace> {
        let (mut replace, mut message_ref, mut options) = (Replace::default(), None, None);
        // Prose and schema wrap the same fields differently, so the wrappers are passed through.
        let depth = self.xml.depth();
        while self.xml.depth() >= depth {
            let Some(child) = self.xml.child()? else {
                continue;
            };
            match child.key() {
                b"replacemessage" | b"replaceheader" | b"replacebody" => {}
                b"messageref" => {
                    let reference = self.read_message_ref(&child)?;
                    self.once(&mut message_ref, reference, &child)?;
                }
                b"source" => self.read_source(&child, &mut replace.source)?,
                b"deliveryoptions" | b"deliveryinfo" => {
                    let read = self.read_delivery_options(&child)?;
                    self.once(&mut options, read, &child)?;
                }
                b"replacetext" | b"text" => {
                    let body = SmsBody::Text(self.exact_text(&child)?);
                    self.once(&mut replace.body, body, &child)?;
                }
                b"replacebinarydata" | b"binarydata" => {
                    let body = SmsBody::Data(self.read_binary(&child)?.into_iter().collect());
                    self.once(&mut replace.body, body, &child)?;
                }
                _ => return Err(self.unknown(&child, element)),
            }
        }
        replace.message_ref = self.require(message_ref, element, "MessageRef")?;
        replace.options = options.unwrap_or_default();
        if replace.body.is_none() && replace.options == DeliveryOptions::default() {
            let details = "ReplaceRequest has no ReplaceBody and no DeliveryOptions";
            return Err(self.refuse(ErrorCode::Malformed, element, details));
        }
        Ok(replace)
    }

    pub(super) fn read_delivery_options(&mut self, element: &Element<'_>) -> Read<DeliveryOptions> {
        let attributes = [
            "scheduleDeliveryTime|scheduledDeliveryTime",
            "validityPeriod",
            "deliveryReceipt",
            "readReceipt",
        ];
        let [scheduled, validity, receipt, read] = self.empty(element, attributes)?;
        let earliest_delivery =
            self.parse(element, scheduled, |text| dates::date(text, self.now))?;
        // A message is valid from when it may first be delivered.
        let start = earliest_delivery.unwrap_or(0).max(self.now);
        Ok(DeliveryOptions {
            earliest_delivery,
            expires_at: self.parse(element, validity, |text| dates::date(text, start))?,
            delivery_receipt: self.parse(element, receipt, one_of(names::RECEIPTS))?,
            read_receipt: self.parse(element, read, one_of(names::SWITCHES))?,
        })
    }
}
