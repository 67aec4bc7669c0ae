//! A SMIL, a UAProf document, a file to attach, or a capture for `mmsc decode`.

#![no_main]

use bytes::Bytes;
use mmsc_config::Resolution;
use mmsc_fuzz::assert_xml;
use mmsc_proto::{Content, Part};
use mmsc_wire::{
    attachment::Attachment,
    outline::outline,
    smil::{self, Change},
    uaprof::Uaprof,
};

/// Media types and names.
const PARTS: [(&str, &str); 4] = [
    (smil::MEDIA_TYPE, "show.smil"),
    ("image/png", "a.png"),
    ("audio/amr", "b.amr"),
    ("text/plain", "c.txt"),
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let input = Bytes::copy_from_slice(input);
    if let Ok(profile) = Uaprof::read(&input) {
        for text in profile.resolutions.split(',') {
            let _ = text.parse::<Resolution>();
        }
    }
    outline(input.clone());
    let _ = Attachment::new("file", None, input.clone());
    present(&input);
    name_a_part(&input);
});

fn present(document: &Bytes) {
    let part = |(media_type, name): (&str, &str)| Part {
        media_type: media_type.into(),
        content_id: Some(name[..1].into()),
        location: Some(name.into()),
        ..Part::default()
    };
    let content = Content {
        parts: PARTS.map(part).into(),
        ..Content::default()
    };
    let bodies = vec![document.clone(); PARTS.len()];
    let slides = smil::slides(&content, &bodies);
    for index in 1..PARTS.len() {
        assert!(slides.iter().any(|slide| slide.parts.contains(&index)));
    }

    let converted = Change::Replaced {
        media_type: "image/jpeg".into(),
        extension: "jpg".into(),
        body: Bytes::new(),
    };
    let changes = [Change::Kept, converted, Change::Removed, Change::Kept];
    let parts: Vec<_> = content.parts.into_iter().zip(bodies).collect();
    let revised = smil::revise(&parts, &changes);
    // What was well formed stays so, unless its very root named the part that is gone.
    let is_sound = str::from_utf8(document).is_ok_and(|text| {
        roxmltree::Document::parse(text).is_ok_and(|tree| {
            let root = tree.root_element();
            root.has_tag_name("smil") && root.attributes().len() == 0
        })
    });
    if is_sound && revised[0].0.media_type == smil::MEDIA_TYPE {
        assert_xml(&revised[0].1);
    }
}

/// The SMIL that we make must be well formed whatever a part is called.
fn name_a_part(name: &[u8]) {
    let name = String::from_utf8_lossy(name);
    let mut parts = [Part {
        media_type: "image/png".into(),
        content_id: Some(name.to_string()),
        location: Some(name.into_owned()),
        ..Part::default()
    }];
    assert_xml(smil::generate(&mut parts).1.as_bytes());
}
