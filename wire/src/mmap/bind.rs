//! BindRequest.

use std::collections::BTreeMap;

use super::{
    ErrorCode, Failure, Feature, Party, PartyKind,
    names::{self, Names},
    reader::{Fault, Read, Reader, name, one_of, text, up_to},
    writer::push_attribute,
};
use crate::xml::{Element, escape, values::shorten};

const MAX_PARAMETERS_BYTES: usize = 16 * 1024;
const SESSION_TYPES: Names<bool> = &[("client", false), ("peer", true)];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bind {
    pub is_peer: bool,
    pub features: FeatureSet,
    pub return_path: Option<ReturnPath>,
    pub billed_service: Option<BilledService>,
    pub address: Option<BindAddress>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FeatureSet {
    pub required: Vec<Feature>,
    pub supported: Vec<Feature>,
    pub max_bytes_per_message: Option<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ReturnPath {
    pub link: String,
    pub service: Option<String>,
    pub parameters: Parameters,
}

/// XML that the application wants back in the BindBackRequest. It declares its own namespaces.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parameters(pub(super) String);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BilledService {
    pub name: String,
    pub kind: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum BindAddress {
    One(Party),
    /// A regular expression, as SMPP's address_range.
    Range(String),
}

impl Reader<'_> {
    pub(super) fn read_bind(&mut self, element: &Element<'_>) -> Read<Bind> {
        let mut bind = Bind::default();
        self.note_namespaces(element);
        while let Some(child) = self.xml.child()? {
            match child.key() {
                b"sessioncontrol" => self.read_session_control(&child, &mut bind)?,
                b"billedservice" | b"boundservice" => {
                    let service = self.read_billed_service(&child)?;
                    self.once(&mut bind.billed_service, service, &child)?;
                }
                b"bindaddress" => self.read_bind_address(&child, &mut bind.address)?,
                _ => return Err(self.unknown(&child, element)),
            }
        }
        Ok(bind)
    }

    fn read_session_control(&mut self, element: &Element<'_>, bind: &mut Bind) -> Read<()> {
        let [kind] = self.attributes(element, ["sessionType"])?;
        bind.is_peer = self.parse(element, kind, one_of(SESSION_TYPES))? == Some(true);
        self.note_namespaces(element);
        while let Some(child) = self.xml.child()? {
            match child.key() {
                b"featureset" => bind.features = self.read_features(&child)?,
                b"returnsession" => {
                    let path = self.read_return_path(&child)?;
                    self.once(&mut bind.return_path, path, &child)?;
                }
                _ => return Err(self.unknown(&child, element)),
            }
        }
        Ok(())
    }

    /// A feature that we do not know may be supported, but not required.
    pub(super) fn read_features(&mut self, element: &Element<'_>) -> Read<FeatureSet> {
        let attributes = [
            "featuresRequired",
            "featuresSupported",
            "maxBytesPerMessage",
        ];
        let [required, supported, max_bytes] = self.empty(element, attributes)?;
        let required = self.string(element, required)?.unwrap_or_default();
        let supported = self.string(element, supported)?.unwrap_or_default();
        let mut words = required.split_ascii_whitespace();
        if let Some(unknown) = words.find(|word| Feature::named(word).is_none()) {
            let details = format_args!("the feature {} is not known", shorten(unknown, 60));
            return Err(self.refuse(ErrorCode::FeatureUnavailable, element, details));
        }
        let list = |text: &str| {
            text.split_ascii_whitespace()
                .filter_map(Feature::named)
                .collect()
        };
        Ok(FeatureSet {
            required: list(&required),
            supported: list(&supported),
            max_bytes_per_message: self.parse(element, max_bytes, up_to(u64::MAX))?,
        })
    }

    fn read_return_path(&mut self, element: &Element<'_>) -> Read<ReturnPath> {
        let (mut path, mut parameters) = (None, None);
        self.note_namespaces(element);
        while let Some(child) = self.xml.child()? {
            match child.key() {
                b"sessionreturnpath" => {
                    let [link, service] = self.empty(&child, ["link|href", "service"])?;
                    let link = self.required(&child, link, text)?;
                    self.once(&mut path, (link, self.string(&child, service)?), &child)?;
                }
                b"parameters" => {
                    let read = self.read_parameters(&child)?;
                    self.once(&mut parameters, read, &child)?;
                }
                _ => return Err(self.unknown(&child, element)),
            }
        }
        let (link, service) = self.require(path, element, "SessionReturnPath")?;
        Ok(ReturnPath {
            link,
            service,
            parameters: parameters.unwrap_or_default(),
        })
    }

    fn read_parameters(&mut self, element: &Element<'_>) -> Read<Parameters> {
        self.note_namespaces(element);
        // The default namespace is always declared, or ours would take its place.
        let mut inherited = BTreeMap::from([("xmlns".to_owned(), String::new())]);
        for (prefix, uri) in &self.namespaces {
            let key = prefix
                .as_ref()
                .map_or("xmlns".into(), |name| format!("xmlns:{name}"));
            inherited.insert(key, uri.clone());
        }
        let mut copy = String::new();
        self.copy_content(&inherited, &mut copy)?;
        Ok(Parameters(copy))
    }

    /// Writes the content anew, so that nothing in it can end an element of ours.
    fn copy_content(
        &mut self,
        inherited: &BTreeMap<String, String>,
        copy: &mut String,
    ) -> Read<()> {
        loop {
            let mut text = String::new();
            let child = self.xml.child_after_exact_text(&mut text)?;
            escape(copy, &text, false);
            if copy.len() > MAX_PARAMETERS_BYTES {
                let details =
                    format!("Parameters is longer than the limit of {MAX_PARAMETERS_BYTES} bytes");
                let failure = Failure::new(ErrorCode::LimitExceeded, details);
                return Err(Fault::Refused(failure));
            }
            let Some(child) = child else {
                return Ok(());
            };
            let mut attributes = inherited.clone();
            for attribute in self.xml.all_attributes(&child) {
                let (key, value) = attribute?;
                attributes.insert(key.to_owned(), value.into_owned());
            }
            let tag = child.qualified_name();
            if !is_name(tag) || !attributes.keys().all(|key| is_name(key)) {
                let details = format_args!("{} has a name that XML does not allow", name(&child));
                return Err(self.refuse(ErrorCode::Malformed, &child, details));
            }
            copy.extend(["<", tag]);
            for (key, value) in &attributes {
                push_attribute(copy, key, value);
            }
            copy.push('>');
            self.copy_content(&BTreeMap::new(), copy)?;
            copy.extend(["</", tag, ">"]);
        }
    }

    fn read_bind_address(
        &mut self,
        element: &Element<'_>,
        address: &mut Option<BindAddress>,
    ) -> Read<()> {
        while let Some(child) = self.xml.child()? {
            let mut direct = |kind| self.read_address(&child, kind, names::SOURCE, &mut Vec::new());
            let read = match child.key() {
                b"range" => BindAddress::Range(direct(PartyKind::Number)?.text),
                b"number" => BindAddress::One(direct(PartyKind::Number)?),
                b"application" => BindAddress::One(direct(PartyKind::Application)?),
                b"maddress" | b"mmaddress" | b"address" | b"extendedmaddress" => {
                    BindAddress::One(self.read_party(&child, names::SOURCE)?)
                }
                _ => return Err(self.unknown(&child, element)),
            };
            self.once(address, read, &child)?;
        }
        self.require(address.as_ref(), element, "MAddress or Range")
            .map(drop)
    }
}

fn is_name(text: &str) -> bool {
    let inside = |letter: char| letter.is_alphanumeric() || "_-.:".contains(letter);
    text.starts_with(|first: char| first.is_alphabetic() || first == '_')
        && text.chars().all(inside)
}
