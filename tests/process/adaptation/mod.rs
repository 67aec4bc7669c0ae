//! Content is made to fit the handset that retrieves it, and the VASP is told.

mod media;
mod pictures;
mod profiles;

use std::io::Cursor;

use image::{GenericImageView, ImageFormat, Rgb, RgbImage};
use mmsc_loadtest::{Behaviour, Part, ReportStatus};
use mmsc_proto::Adaptation;
use mmsc_wire::mm1::{self, MmStatus, Pdu, RetrieveStatus};

use crate::{
    harness::{Server, Setup, http},
    support::*,
};

const RULES: &str = "
[[adaptation.handset]]
user_agent = 'Basic/*'
max_message_size = '10 KB'
max_resolution = '160x120'
media_types = ['image/jpeg', 'audio/amr', 'video/3gpp']
[[adaptation.handset]]
user_agent = 'Small screen*'
max_resolution = '80x60'
[[adaptation.handset]]
user_agent = '*thrifty*'
max_message_size = '30 KB'
";
pub const BASIC: http::Headers = &[("User-Agent", "Basic/1.0")];

/// With the rules, and handsets that fetch only when a test does so for them.
pub async fn start(setup: Setup) -> Server {
    let server = setup.tables(RULES).start().await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    server
}

/// A PNG of 240 by 160 pixels that hardly compresses.
fn photograph(seed: u64) -> Part {
    let mut noise = picture(seed, 240 * 160).bytes.into_iter();
    let pixel = |x, y| Rgb([x as u8, y as u8, noise.next().unwrap()]);
    let mut file = Cursor::new(Vec::new());
    let pixels = RgbImage::from_fn(240, 160, pixel);
    pixels.write_to(&mut file, ImageFormat::Png).unwrap();
    Part::new("image/png", "photo.png", file.into_inner())
}

pub async fn fetch_as(server: &Server, index: usize, headers: http::Headers<'_>) -> Pdu {
    let url = notification(server, index).await.url;
    let message = fetch(server, url.path(), headers).await;
    assert_eq!(message.retrieve_status(), Some(RetrieveStatus::Ok));
    message
}

/// Acknowledges without saying what handset it is, and checks the report.
async fn assert_reported(server: &Server, index: usize, adaptation: Adaptation) -> String {
    let id = notification(server, index).await.transaction_id;
    let response = mm1::notify_response(&id, MmStatus::Retrieved, None);
    assert_eq!(reply(server, "/mms", index, &response).await.status, 204);
    let report = report(server, index).await;
    assert_eq!(report.status, ReportStatus::Retrieved);
    let xml = xml(&report);
    match adaptation.text() {
        Some(text) => assert_contains(element(&xml, "StatusText"), text),
        None => assert!(!xml.contains("ontent"), "{xml}"),
    }
    xml
}

/// Each part but the SMIL.
pub fn parts(message: &Pdu) -> Vec<Part> {
    let parts = message.parts.iter();
    parts
        .filter(|(head, _)| head.media_type != "application/smil")
        .map(|(head, bytes)| Part::new(&head.media_type, head.location(), bytes.clone()))
        .collect()
}

fn smil(message: &Pdu) -> &str {
    let mut parts = message.parts.iter();
    let found = parts.find(|(head, _)| head.media_type == "application/smil");
    str::from_utf8(&found.unwrap().1).unwrap()
}

/// The type, width and height of the one picture, whose label must be true.
fn shape(message: &Pdu) -> (&'static str, u32, u32) {
    let mut parts = parts(message).into_iter();
    let part = parts
        .find(|part| part.media_type.starts_with("image/"))
        .unwrap();
    let media_type = image::guess_format(&part.bytes).unwrap().to_mime_type();
    assert_eq!(part.media_type, media_type);
    let (width, height) = image::load_from_memory(&part.bytes).unwrap().dimensions();
    (media_type, width, height)
}

async fn conversions(server: &Server, result: &str) -> u64 {
    let label = format!("result={result:?}");
    server.metric("mmsc_adaptations_total", &[&label]).await as u64
}
