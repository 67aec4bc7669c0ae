//! SubmitRequest, with a MobileMessage or a DeliveryInformation.

use std::collections::HashMap;

use mmsc_proto::{
    Application, Billing, Charging, Headers, Message, Origin, ShortMessage, SignalKind, SmsBody,
    SmsSignal, TransferMode,
};

use super::{
    DeliveryOptions, ErrorCode, Failure, Feature, Party, Receipt, Submit,
    names::{self, InfoType},
    reader::{Read, Reader, Value, one_of, option, text, up_to},
};
use crate::{
    smpp::tag,
    xml::{Element, values::shorten},
};

const MAX_LISTS: usize = 64;
const LONGEST_RECEIPTED_ID: usize = 64;

/// The distribution lists in a document, by their IDs.
pub(super) type Lists = HashMap<String, Vec<Party>>;

/// A submit before its lists and its content are looked up.
#[derive(Default)]
pub(super) struct Draft {
    pub submit: Submit,
    pub sms: ShortMessage,
    /// Of ExternalContent.
    pub link: Option<String>,
    subject: Option<String>,
    options: Option<DeliveryOptions>,
    billing: Option<Billing>,
}

impl Draft {
    /// `needs_sms` names what was used, if an MMS cannot carry it.
    pub fn uses(&mut self, feature: Feature, needs_sms: Option<&'static str>) {
        if let Err(place) = self.submit.features.binary_search(&feature) {
            self.submit.features.insert(place, feature);
        }
        self.submit.needs_sms = self.submit.needs_sms.or(needs_sms);
    }

    pub fn take_lists(&mut self, mut lists: Lists) -> Result<(), Failure> {
        let submit = &mut self.submit;
        submit.is_expanded |= submit.destinations.len() > 1 || !submit.lists.is_empty();
        for link in std::mem::take(&mut submit.lists) {
            match lists.remove(link.trim_start_matches('#')) {
                Some(list) => submit.destinations.extend(list),
                None if link.starts_with('#') => {
                    let link = shorten(&link, 60);
                    let details = format!("the document has no DistributionList for \"{link}\"");
                    return Err(Failure::new(ErrorCode::UnknownList, details));
                }
                None => submit.lists.push(link),
            }
        }
        if let Some(id) = lists.keys().min() {
            let id = shorten(id, 60);
            let details = format!("no DestinationList links to the DistributionList \"{id}\"");
            return Err(Failure::new(ErrorCode::NotCarried, details));
        }
        if submit.destinations.is_empty() && submit.lists.is_empty() {
            let details = "the SubmitRequest has no Destination";
            return Err(Failure::new(ErrorCode::InvalidDestination, details));
        }
        Ok(())
    }

    /// An SMS, until content turns out to be multimedia.
    pub fn into_submit(mut self, service: &str) -> Submit {
        self.uses(Feature::MessageSubmission, None);
        let options = self.options.unwrap_or_default();
        let receipt = options.delivery_receipt.unwrap_or(Receipt::Off);
        let read_report = options.read_receipt == Some(true);
        if receipt != Receipt::Off || read_report || !self.sms.wanted_signals.is_empty() {
            self.uses(Feature::StatusReporting, None);
        }
        let mut parties = self.submit.destinations.iter().chain(&self.submit.source);
        if parties.any(Party::has_extended_addressing) {
            self.uses(Feature::ExtendedAddressing, Some("extended addressing"));
        }
        if !self.submit.destinations.iter().all(Party::is_plain) {
            self.uses(
                Feature::MessageSubmission,
                Some("the TON or NPI of a Destination"),
            );
        }
        let source = self.submit.source.as_ref();
        if let Some(extension) = source.and_then(|source| source.extension.as_ref()) {
            self.sms.source_numbering = extension.numbering;
            self.sms.options.extend_from_slice(&extension.options);
        }
        let application = Application {
            service: service.to_owned(),
            reports_failures_only: receipt == Receipt::FailureOnly,
            ..Application::default()
        };
        let is_immediate = self.sms.transfer_mode() == TransferMode::Immediate;
        let message = Message {
            origin: Some(Origin {
                application: Some(application.into()),
                ..Origin::default()
            }),
            headers: Some(Headers {
                subject: self.subject,
                expires_at: options.expires_at.unwrap_or(0),
                delivery_report: receipt != Receipt::Off,
                read_report,
                ..Headers::default()
            }),
            charging: self.billing.map(|billing| Charging {
                billing: Some(billing.into()),
                ..Charging::default()
            }),
            earliest_delivery: options.earliest_delivery,
            sms: Some(self.sms.into()),
            ..Message::default()
        };
        Submit {
            message,
            is_immediate,
            external: self.link,
            ..self.submit
        }
    }
}

impl Reader<'_> {
    pub(super) fn read_submit(&mut self, element: &Element<'_>, lists: &mut Lists) -> Read<Draft> {
        let (mut draft, mut content) = (Draft::default(), None);
        self.attributes(element, [])?;
        while let Some(child) = self.xml.child()? {
            match child.key() {
                b"billing" => {
                    let billing = self.read_billing(&child)?;
                    self.once(&mut draft.billing, billing, &child)?;
                }
                b"mobilemessage" | b"mobi1emessage" => {
                    self.once(&mut content, (), &child)?;
                    self.read_message(&child, &mut draft)?;
                }
                b"deliveryinformation" | b"deliveryinfo" | b"deleteinformation" => {
                    self.once(&mut content, (), &child)?;
                    self.read_information(&child, &mut draft)?;
                }
                key if is_list(key) => self.read_own_list(&child, lists)?,
                _ => return Err(self.unknown(&child, element)),
            }
        }
        self.require(content, element, "MobileMessage or DeliveryInformation")?;
        Ok(draft)
    }

    fn read_message(&mut self, element: &Element<'_>, draft: &mut Draft) -> Read<()> {
        let (mut header, mut body) = (None, None);
        self.attributes(element, [])?;
        while let Some(child) = self.xml.child()? {
            match child.key() {
                b"header" => {
                    self.once(&mut header, (), &child)?;
                    self.read_header(&child, draft)?;
                }
                b"body" => {
                    self.once(&mut body, (), &child)?;
                    self.read_body(&child, draft)?;
                }
                _ => return Err(self.unknown(&child, element)),
            }
        }
        self.require(header, element, "Header")?;
        self.require(body, element, "Body")
    }

    fn read_header(&mut self, element: &Element<'_>, draft: &mut Draft) -> Read<()> {
        let [reference] = self.attributes(element, ["userMessageReference"])?;
        self.read_user_reference(element, reference, draft)?;
        let (mut handling, mut application, mut device) = (None, None, None);
        while let Some(child) = self.xml.child()? {
            match child.key() {
                b"deliveryoptions" => {
                    let options = self.read_delivery_options(&child)?;
                    self.once(&mut draft.options, options, &child)?;
                }
                b"subject" => {
                    let subject = self.text(&child)?;
                    if let Some(subject) = self.string(&child, subject)? {
                        self.once(&mut draft.subject, subject, &child)?;
                    }
                }
                b"networkhandling" => {
                    self.once(&mut handling, (), &child)?;
                    let needs_sms = self.read_network_handling(&child, &mut draft.sms)?;
                    draft.uses(Feature::NetworkSpecificationSupport, needs_sms);
                }
                b"applicationoptions" => {
                    self.once(&mut application, (), &child)?;
                    self.read_application_options(&child, &mut draft.sms.options)?;
                    draft.uses(Feature::ApplicationHeaders, Some("ApplicationOptions"));
                }
                b"devicecontrol" => {
                    self.once(&mut device, (), &child)?;
                    self.read_device_control(&child, &mut draft.sms)?;
                    draft.uses(Feature::NetworkSpecificationSupport, Some("DeviceControl"));
                }
                _ => self.read_addressing(&child, element, &mut draft.submit)?,
            }
        }
        Ok(())
    }

    fn read_user_reference(
        &self,
        element: &Element<'_>,
        reference: Value<'_>,
        draft: &mut Draft,
    ) -> Read<()> {
        if let Some(reference) = self.parse(element, reference, up_to(u16::MAX))? {
            let read = option(tag::USER_MESSAGE_REFERENCE, reference.to_be_bytes());
            self.add_once(&mut draft.sms.options, read, element)?;
            draft.uses(Feature::MessageSubmission, Some("userMessageReference"));
        }
        Ok(())
    }

    fn read_addressing(
        &mut self,
        element: &Element<'_>,
        parent: &Element<'_>,
        submit: &mut Submit,
    ) -> Read<()> {
        match element.key() {
            b"source" => self.read_source(element, &mut submit.source),
            b"destination" => {
                self.count_destination(element)?;
                submit
                    .destinations
                    .push(self.read_party(element, names::DESTINATION)?);
                Ok(())
            }
            b"destinations" => {
                submit.is_expanded = true;
                self.read_destinations(element, &mut submit.destinations)
            }
            b"destinationlist" | b"distributionlistref" | b"distributionlist" => {
                if submit.lists.len() == MAX_LISTS {
                    let details = format!("there are more lists than the limit of {MAX_LISTS}");
                    return Err(self.refuse(ErrorCode::LimitExceeded, element, details));
                }
                let [link] = self.empty(element, ["link|href"])?;
                let link = self.required(element, link, text)?;
                if !submit.lists.contains(&link) {
                    submit.lists.push(link);
                }
                Ok(())
            }
            _ => Err(self.unknown(element, parent)),
        }
    }

    pub(super) fn read_destinations(
        &mut self,
        element: &Element<'_>,
        destinations: &mut Vec<Party>,
    ) -> Read<()> {
        while let Some(child) = self.xml.child()? {
            match child.key() {
                b"destination" | b"maddress" | b"address" | b"extendedmaddress" => {
                    self.count_destination(&child)?;
                    destinations.push(self.read_party(&child, names::DESTINATION)?);
                }
                b"destinations" => self.read_destinations(&child, destinations)?,
                _ => return Err(self.unknown(&child, element)),
            }
        }
        Ok(())
    }

    pub(super) fn read_own_list(&mut self, element: &Element<'_>, lists: &mut Lists) -> Read<()> {
        if lists.len() == MAX_LISTS {
            let details = format!("there are more lists than the limit of {MAX_LISTS}");
            return Err(self.refuse(ErrorCode::LimitExceeded, element, details));
        }
        let [id] = self.attributes(element, ["id|name"])?;
        let id = self.required(element, id, text)?;
        self.read_destinations(element, lists.entry(id).or_default())
    }

    /// An application's acknowledgement of a handset's SMS, which is an SMS too.
    fn read_information(&mut self, element: &Element<'_>, draft: &mut Draft) -> Read<()> {
        let [kind] = self.attributes(element, ["InfoType|type"])?;
        let kind = match self.parse(element, kind, one_of(names::INFO_TYPES))? {
            None | Some(InfoType::NetworkReceipt | InfoType::DeviceAck) => {
                SignalKind::DeviceAcknowledgement
            }
            Some(InfoType::ReadReceipt | InfoType::UserAck) => SignalKind::UserAcknowledgement,
            Some(InfoType::Intermediate) => {
                let details = "only the network sends an IntermediateStatusNotification";
                return Err(self.refuse(ErrorCode::NotCarried, element, details));
            }
        };
        let (mut information, mut content, mut code) = (None, None, None);
        while let Some(child) = self.xml.child()? {
            match child.key() {
                b"messageinfo" => {
                    self.once(&mut information, (), &child)?;
                    self.read_message_info(&child, draft)?;
                }
                b"text" => {
                    self.once(&mut content, (), &child)?;
                    self.read_content(&child, draft)?;
                }
                b"userresponsecode" => {
                    let read = self.read_byte(&child, up_to(u8::MAX))?;
                    self.once(&mut code, u32::from(read), &child)?;
                }
                _ => self.read_addressing(&child, element, &mut draft.submit)?,
            }
        }
        draft.sms.body.get_or_insert(SmsBody::Text(String::new()));
        draft.sms.acknowledgement = Some(SmsSignal {
            kind: kind.into(),
            user_response_code: code,
            ..SmsSignal::default()
        });
        draft.uses(Feature::StatusReporting, Some("DeliveryInformation"));
        Ok(())
    }

    fn read_message_info(&mut self, element: &Element<'_>, draft: &mut Draft) -> Read<()> {
        while let Some(child) = self.xml.child()? {
            let read = match child.key() {
                b"messageref" => {
                    let [user] = self.attributes(&child, ["userMessageReference"])?;
                    self.read_user_reference(&child, user, draft)?;
                    let id = self.read_message_ref(&child)?;
                    if id.len() > LONGEST_RECEIPTED_ID || !id.is_ascii() {
                        let details = "this MessageRef must be at most 64 ASCII characters";
                        return Err(self.refuse(ErrorCode::InvalidValue, &child, details));
                    }
                    let id = draft.submit.acknowledges.insert(id);
                    option(tag::RECEIPTED_MESSAGE_ID, format!("{id}\0"))
                }
                b"messagestate" => {
                    let state = |text: &str| Ok(one_of(names::MESSAGE_STATES)(text)? as u8);
                    option(tag::MESSAGE_STATE, [self.read_byte(&child, state)?])
                }
                b"networkerrorcode" => {
                    let [network, code] = self.empty(&child, ["networkType", "value"])?;
                    let network = self.parse(&child, network, one_of(names::ERROR_NETWORKS))?;
                    let [high, low] = self.required(&child, code, up_to(u16::MAX))?.to_be_bytes();
                    option(tag::NETWORK_ERROR_CODE, [network.unwrap_or(0), high, low])
                }
                _ => return Err(self.unknown(&child, element)),
            };
            self.add_once(&mut draft.sms.options, read, &child)?;
        }
        Ok(())
    }
}

pub(super) fn is_list(key: &[u8]) -> bool {
    matches!(
        key,
        b"distributionlist" | b"destinationlist" | b"destinations"
    )
}
