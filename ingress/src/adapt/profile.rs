//! UAProf documents: fetched from allowed hosts, read for their MMS limits, and remembered.

use std::{sync::Arc, time::Instant};

use bytes::Bytes;
use hyper::{Method, StatusCode};
use mmsc_config::{Access, Config, HttpUrl, Resolution};
use mmsc_net::{HttpPeer, NetError};
use mmsc_wire::uaprof::{Uaprof, UaprofError};
use tokio::task::{JoinError, spawn_blocking};

use super::{
    capabilities::{Capabilities, MediaTypes},
    once::{Once, Value},
};
use crate::metrics::adaptation::count_profile_fetch;

const CACHE_BYTES: usize = 8 << 20;
const FETCHES_AT_A_TIME: usize = 32;
/// Below these, a limit is a mistake or in other units: every MMS handset takes more.
const LEAST_MESSAGE_BYTES: usize = 10_000;
const LEAST_SIDE_PIXELS: u16 = 48;

#[derive(Debug, thiserror::Error)]
enum ProfileError {
    #[error(transparent)]
    Unreachable(#[from] NetError),
    #[error(transparent)]
    Stopped(#[from] JoinError),
    #[error("the answer is HTTP {0}")]
    Refused(StatusCode),
    #[error(transparent)]
    Unreadable(#[from] UaprofError),
}

#[derive(Clone)]
struct Profile {
    capabilities: Capabilities,
    fresh_until: Instant,
}

impl Value for Profile {
    fn size_bytes(&self) -> usize {
        self.capabilities.size_bytes()
    }

    fn is_fresh(&self) -> bool {
        Instant::now() < self.fresh_until
    }
}

pub(super) struct Profiles {
    config: Arc<Config>,
    by_url: Arc<Once<String, Profile>>,
}

impl Profiles {
    pub(super) fn new(config: &Arc<Config>) -> Self {
        Self {
            config: config.clone(),
            by_url: Once::new(CACHE_BYTES, FETCHES_AT_A_TIME),
        }
    }

    /// A profile that is not allowed or cannot be had sets no limit.
    pub(super) async fn get(&self, text: &str) -> Capabilities {
        let hosts = &self.config.adaptation.profile_hosts;
        let url = HttpUrl::try_from(text.to_owned()).ok();
        let Some(url) = url.filter(|url| hosts.iter().any(|host| host.allows(url))) else {
            return Capabilities::default();
        };
        let make = |stale| {
            let config = self.config.clone();
            async move { Ok(refresh(&config, &url, stale).await) }
        };
        let profile = self.by_url.get(text.to_owned(), make).await;
        profile.map_or_else(|_| Capabilities::default(), |profile| profile.capabilities)
    }
}

/// While its host is away, the last good profile serves.
async fn refresh(config: &Config, url: &HttpUrl, stale: Option<Profile>) -> Profile {
    let settings = &config.adaptation;
    let (capabilities, lifetime, result) = match fetch(config, url).await {
        Ok(capabilities) => (capabilities, settings.profile_cache_time, "fetched"),
        Err(error) => {
            tracing::info!(%url, %error, "a UAProf document cannot be used");
            let last = stale.map(|profile| profile.capabilities);
            (
                last.unwrap_or_default(),
                settings.profile_retry_time,
                "failed",
            )
        }
    };
    count_profile_fetch(result);
    Profile {
        capabilities,
        fresh_until: Instant::now() + lifetime.duration(),
    }
}

async fn fetch(config: &Config, url: &HttpUrl) -> Result<Capabilities, ProfileError> {
    let settings = &config.adaptation;
    // The handset chooses the scheme, and must not get credentials sent in the clear.
    let access = match url.uri().scheme_str() {
        Some("https") => settings.access.clone(),
        _ => Access::default(),
    };
    let url = url.clone();
    let timeout = settings.profile_timeout.duration();
    // It reads the certificates' files.
    let peer = spawn_blocking(move || HttpPeer::new(&url, &access, timeout)).await??;
    let most_bytes = settings.profile_size.bytes();
    let reply = peer
        .send(Method::GET, None, Bytes::new(), most_bytes)
        .await?;
    if reply.status != StatusCode::OK {
        return Err(ProfileError::Refused(reply.status));
    }
    read(&reply.body)
}

fn read(bytes: &[u8]) -> Result<Capabilities, ProfileError> {
    let stated = Uaprof::read(bytes)?;
    let area = |size: &Resolution| u32::from(size.long_pixels) * u32::from(size.short_pixels);
    Ok(Capabilities {
        message_bytes: stated
            .message_sizes
            .split(',')
            .filter_map(|size| size.trim().parse().ok())
            .find(|size| *size >= LEAST_MESSAGE_BYTES),
        resolution: stated
            .resolutions
            .split(',')
            .filter_map(|size| size.parse::<Resolution>().ok())
            .filter(|size| size.short_pixels >= LEAST_SIDE_PIXELS)
            .max_by_key(area),
        media_types: MediaTypes::stated(stated.media_types.split(','), true),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn document(inside: &str) -> String {
        format!("<rdf:RDF><rdf:Description>\r\n{inside}</rdf:Description></rdf:RDF>")
    }

    #[test]
    fn the_limits_are_read_however_they_are_written() {
        let usual = document(
            "<prf:CcppAccept><rdf:Bag><rdf:li>image/webp</rdf:li></rdf:Bag></prf:CcppAccept>\
             <mms:MmsMaxMessageSize>307200</mms:MmsMaxMessageSize>\
             <mms:MmsMaxImageResolution>640x480</mms:MmsMaxImageResolution>\
             <mms:MmsCcppAccept><rdf:Bag> <!-- image/png --> <rdf:li>image/jpeg</rdf:li>\
             <rdf:li>audio/amr</rdf:li></rdf:Bag></mms:MmsCcppAccept>\
             <mms:MmsCcppAcceptCharSet>image/gif</mms:MmsCcppAcceptCharSet>",
        );
        let expected = read(usual.as_bytes()).unwrap();
        assert_eq!(expected.message_bytes, Some(307_200));
        assert_eq!(expected.resolution, "640x480".parse().ok());
        assert!(expected.accepts("image/jpeg") && expected.accepts("audio/amr"));
        for name in ["image/webp", "image/png", "image/gif", "video/mp4"] {
            assert!(!expected.accepts(name), "{name}");
        }

        let sloppy = document(
            "<MMSMaxMessageSize>\n 307200 </MMSMaxMessageSize>\
             <p:MmsMaxImageResolution><Bag><li>160x120</li><li>480 X 640</li></Bag>\
             </p:MmsMaxImageResolution>\
             <MmsCcppAccept><![CDATA[Audio/AMR; rate=8000, image/jpeg]]></MmsCcppAccept>",
        );
        let units = "\u{feff}".encode_utf16().chain(usual.encode_utf16());
        for bytes in [
            sloppy.into_bytes(),
            units.flat_map(u16::to_le_bytes).collect(),
            usual.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            [b"<!-- \xa9 -->", usual.as_bytes(), b"\0<"].concat(),
        ] {
            assert_eq!(read(&bytes).unwrap(), expected);
        }
    }

    #[test]
    fn entities_and_absurd_values_set_no_limit() {
        let inside = "<MmsMaxMessageSize>&size;</MmsMaxMessageSize>\
             <MmsMaxMessageSize>300</MmsMaxMessageSize>\
             <MmsMaxImageResolution>1x1</MmsMaxImageResolution>\
             <MmsCcppAccept>application/vnd.wap.mms-message</MmsCcppAccept>";
        let text = format!("<!DOCTYPE r [<!ENTITY size '50000'>]>{}", document(inside));
        assert_eq!(read(text.as_bytes()).unwrap(), Capabilities::default());
    }

    #[test]
    fn a_page_or_a_cut_document_is_no_profile() {
        assert!(matches!(
            read(b"<html><p>Moved</html>"),
            Err(ProfileError::Unreadable(UaprofError::NotRdf))
        ));
        let whole = document("<MmsCcppAccept>image/gif, image/jpeg</MmsCcppAccept>");
        for length in 0..whole.len() {
            assert!(read(&whole.as_bytes()[..length]).is_err(), "{length}");
        }
    }
}
