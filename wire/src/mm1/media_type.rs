//! Content-Type values: a media type, by number or by name, and its parameters.

use mmsc_proto::Parameter;

use super::{
    charset,
    field::parameter,
    reader::{Reader, Value},
    writer::Writer,
};

pub const MIXED: &str = "application/vnd.wap.multipart.mixed";
pub const RELATED: &str = "application/vnd.wap.multipart.related";
pub const UNKNOWN: &str = "application/octet-stream";

/// Parameters past this many are skipped.
const MAX_PARAMETERS: usize = 32;
/// The types up to multipart/related, whose numbers every handset knows.
const WRITTEN_BY_NUMBER: usize = 0x34;

/// A type's number is its position.
const WELL_KNOWN: [&str; 0x4c] = [
    "*/*",
    "text/*",
    "text/html",
    "text/plain",
    "text/x-hdml",
    "text/x-ttml",
    "text/x-vcalendar",
    "text/x-vcard",
    "text/vnd.wap.wml",
    "text/vnd.wap.wmlscript",
    "text/vnd.wap.wta-event",
    "multipart/*",
    "multipart/mixed",
    "multipart/form-data",
    "multipart/byteranges",
    "multipart/alternative",
    "application/*",
    "application/java-vm",
    "application/x-www-form-urlencoded",
    "application/x-hdmlc",
    "application/vnd.wap.wmlc",
    "application/vnd.wap.wmlscriptc",
    "application/vnd.wap.wta-eventc",
    "application/vnd.wap.uaprof",
    "application/vnd.wap.wtls-ca-certificate",
    "application/vnd.wap.wtls-user-certificate",
    "application/x-x509-ca-cert",
    "application/x-x509-user-cert",
    "image/*",
    "image/gif",
    "image/jpeg",
    "image/tiff",
    "image/png",
    "image/vnd.wap.wbmp",
    "application/vnd.wap.multipart.*",
    MIXED,
    "application/vnd.wap.multipart.form-data",
    "application/vnd.wap.multipart.byteranges",
    "application/vnd.wap.multipart.alternative",
    "application/xml",
    "text/xml",
    "application/vnd.wap.wbxml",
    "application/x-x968-cross-cert",
    "application/x-x968-ca-cert",
    "application/x-x968-user-cert",
    "text/vnd.wap.si",
    "application/vnd.wap.sic",
    "text/vnd.wap.sl",
    "application/vnd.wap.slc",
    "text/vnd.wap.co",
    "application/vnd.wap.coc",
    RELATED,
    "application/vnd.wap.sia",
    "text/vnd.wap.connectivity-xml",
    "application/vnd.wap.connectivity-wbxml",
    "application/pkcs7-mime",
    "application/vnd.wap.hashed-certificate",
    "application/vnd.wap.signed-certificate",
    "application/vnd.wap.cert-response",
    "application/xhtml+xml",
    "application/wml+xml",
    "text/css",
    super::MEDIA_TYPE,
    "application/vnd.wap.rollover-certificate",
    "application/vnd.wap.locc+wbxml",
    "application/vnd.wap.loc+xml",
    "application/vnd.syncml.dm+wbxml",
    "application/vnd.syncml.dm+xml",
    "application/vnd.syncml.notification",
    "application/vnd.wap.xhtml+xml",
    "application/vnd.wv.csp.cir",
    "application/vnd.oma.dd+xml",
    "application/vnd.oma.drm.message",
    "application/vnd.oma.drm.content",
    "application/vnd.oma.drm.rights+xml",
    "application/vnd.oma.drm.rights+wbxml",
];

/// Whether a body of this type is a list of parts in WSP's framing.
pub fn is_multipart(media_type: &str) -> bool {
    media_type.starts_with("application/vnd.wap.multipart.")
}

pub fn read(value: Value<'_>) -> (String, Vec<Parameter>) {
    let (media_type, parameters) = match value {
        Value::Sized(mut reader) => (reader.inner_value(), read_parameters(reader)),
        bare => (Some(bare), Vec::new()),
    };
    let media_type = media_type.and_then(name);
    (media_type.unwrap_or_else(|| UNKNOWN.to_owned()), parameters)
}

fn name(value: Value<'_>) -> Option<String> {
    match value {
        Value::Text(_) => Some(value.quoted_string()?.trim().to_ascii_lowercase()),
        number => {
            let number = usize::try_from(number.integer()?).ok()?;
            WELL_KNOWN.get(number).map(|name| (*name).to_owned())
        }
    }
}

/// Reads until the end or the first fault.
pub fn read_parameters(mut reader: Reader<'_>) -> Vec<Parameter> {
    let mut parameters = Vec::new();
    while parameters.len() < MAX_PARAMETERS
        && let Some(key) = reader.inner_value()
    {
        // The one value whose first byte does not give its length.
        if key.code() == Some(parameter::QUALITY) && reader.uintvar("quality").is_ok() {
            continue;
        }
        let value = reader.inner_value();
        parameters.extend(value.and_then(|value| read_parameter(key, value)));
    }
    parameters
}

fn read_parameter(key: Value<'_>, value: Value<'_>) -> Option<Parameter> {
    if let Value::Text(_) = key {
        let number = value.integer().map(|number| number.to_string());
        return Some(Parameter {
            name: key.string()?.to_ascii_lowercase(),
            value: number.or_else(|| value.quoted_string())?,
        });
    }
    let (key, value) = match key.code()? {
        parameter::CHARSET => match value.integer() {
            Some(number) => ("charset", charset::name(number)?.to_owned()),
            None => ("charset", value.quoted_string()?),
        },
        parameter::TYPE | parameter::TYPE_NUMBER => ("type", name(value)?),
        parameter::NAME => ("name", value.string()?),
        parameter::NAME_V1_4 => ("name", value.quoted_string()?),
        parameter::FILE_NAME => ("filename", value.string()?),
        parameter::FILE_NAME_V1_4 => ("filename", value.quoted_string()?),
        parameter::START | parameter::START_V1_4 => ("start", value.quoted_string()?),
        parameter::START_INFO | parameter::START_INFO_V1_4 => {
            ("start-info", value.quoted_string()?)
        }
        _ => return None,
    };
    Some(Parameter {
        name: key.to_owned(),
        value,
    })
}

impl Writer {
    /// A type that is not two tokens is written as octet-stream.
    pub(super) fn media_type(&mut self, media_type: &str) -> &mut Self {
        let mut numbered = WELL_KNOWN.iter().take(WRITTEN_BY_NUMBER);
        if let Some(number) = numbered.position(|known| *known == media_type) {
            return self.integer(number as u64);
        }
        match media_type.split_once('/') {
            Some((kind, subtype)) if is_token(kind) && is_token(subtype) => self.text(media_type),
            _ => self.text(UNKNOWN),
        }
    }

    /// A parameter whose name is not a token is left out.
    pub(super) fn content_type(&mut self, media_type: &str, parameters: &[Parameter]) -> &mut Self {
        if parameters.is_empty() {
            return self.media_type(media_type);
        }
        // Android stops at the first parameter that it does not know, so those come last.
        let (known, others): (Vec<_>, Vec<_>) = parameters
            .iter()
            .filter(|parameter| is_token(&parameter.name))
            .partition(|parameter| matches!(parameter.name.as_str(), "charset" | "name"));
        self.sized(|value| {
            let parameters = known.into_iter().chain(others);
            parameters.fold(value.media_type(media_type), Self::parameter)
        })
    }

    fn parameter(&mut self, Parameter { name, value }: &Parameter) -> &mut Self {
        match (name.as_str(), charset::number(value)) {
            ("charset", Some(number)) => self.byte(parameter::CHARSET).integer(number),
            ("name", _) => self.byte(parameter::NAME).text(value),
            ("type", _) if value == crate::smil::MEDIA_TYPE => {
                self.byte(parameter::TYPE).text(value)
            }
            ("start", _) => self.byte(parameter::START).text(value),
            _ if is_token(value) => self.text(name).text(value),
            _ => self.text(name).quoted_text(value),
        }
    }
}

fn is_token(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_graphic() && !br#"()<>@,;:\"/[]?={}"#.contains(&byte);
    !text.is_empty() && text.bytes().all(is_allowed)
}
