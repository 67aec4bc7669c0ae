//! What a handset's UAProf document says of MMS.

use quick_xml::{Reader, events::Event};

#[derive(Debug, thiserror::Error)]
pub enum UaprofError {
    #[error("the XML does not parse at byte {offset}: {cause}")]
    Malformed {
        offset: u64,
        cause: quick_xml::Error,
    },
    #[error("it is not RDF")]
    NotRdf,
}

/// Each is a list as its maker wrote it, with commas between the items.
#[derive(Debug)]
pub struct Uaprof {
    pub message_sizes: String,
    pub resolutions: String,
    pub media_types: String,
}

impl Uaprof {
    /// Makers differ in prefixes, letter case and nesting. A DTD is passed over, and no entity is expanded.
    pub fn read(bytes: &[u8]) -> Result<Self, UaprofError> {
        const NAMES: [&str; 3] = [
            "MmsMaxMessageSize",
            "MmsMaxImageResolution",
            "MmsCcppAccept",
        ];
        // The values are ASCII, so this also reads UTF-16 that has no byte-order mark.
        let document = encoding_rs::UTF_8.decode(bytes).0.replace('\0', "");
        let mut reader = Reader::from_str(&document);
        reader.config_mut().check_end_names = false;
        let is = |tag: &str, name: &str| {
            let local = tag.rsplit(':').next().unwrap_or_default();
            local.eq_ignore_ascii_case(name)
        };
        let mut values = [const { String::new() }; 3];
        let mut inside: Option<usize> = None;
        let (mut is_rdf, mut is_closed) = (false, false);
        while !is_closed {
            let event = reader
                .read_event()
                .map_err(|cause| UaprofError::Malformed {
                    offset: reader.error_position(),
                    cause,
                })?;
            match (event, inside) {
                (Event::Start(tag), None) => {
                    let tag = tag.name().into_inner();
                    is_rdf |= is(tag, "RDF");
                    inside = NAMES.iter().position(|name| is(tag, name));
                }
                (Event::Text(text), Some(index)) => values[index].push_str(&text.into_inner()),
                (Event::CData(text), Some(index)) => values[index].push_str(&text.into_inner()),
                (Event::End(tag), Some(index)) => {
                    values[index].push(',');
                    inside = inside.filter(|_| !is(tag.name().into_inner(), NAMES[index]));
                }
                (Event::End(tag), None) => is_closed = is_rdf && is(tag.name().into_inner(), "RDF"),
                (Event::Eof, _) => return Err(UaprofError::NotRdf),
                _ => {}
            }
        }
        let [message_sizes, resolutions, media_types] = values;
        Ok(Self {
            message_sizes,
            resolutions,
            media_types,
        })
    }
}
