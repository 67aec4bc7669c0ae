//! PDUs from real handsets and servers.

use std::fs;

use mmsc_wire::{
    mm1::{self, Pdu},
    push,
};

use super::{differences, wireshark};

/// The samples with one header that Wireshark shows otherwise, and how that difference begins.
const EXPLAINED: [(&str, &str); 2] = [
    // It is padded with 81 00 00, which reads as a Bcc with no address. We skip that.
    (
        "mms-engine/Success2_m-notification.ind",
        "header:  here, mmse.bcc= in",
    ),
    // The Subject begins with a byte-order mark, which we remove.
    ("mmsd/rc-mms-1-3-con-211.mms", "header: mmse.subject="),
];

/// Each sample's name and PDU.
fn samples() -> Vec<(String, Vec<u8>)> {
    let root = crate::samples().join("mm1");
    let mut samples = Vec::new();
    for source in fs::read_dir(&root).unwrap() {
        for file in fs::read_dir(source.unwrap().path()).unwrap() {
            let path = file.unwrap().path();
            let bytes = fs::read(&path).unwrap();
            // A notification may still be in its WSP push.
            let pdu = push::read_push(&bytes).unwrap_or(&bytes).to_vec();
            let name = path.strip_prefix(&root).unwrap().display().to_string();
            samples.push((name, pdu));
        }
    }
    samples.sort();
    assert!(samples.len() > 50, "only {} samples", samples.len());
    samples
}

fn decoded(name: &str) -> Pdu {
    let bytes = fs::read(crate::samples().join("mm1").join(name)).unwrap();
    mm1::decode(bytes.into()).unwrap()
}

#[test]
fn samples_decode_to_what_wireshark_shows() {
    let (names, pdus): (Vec<_>, Vec<_>) = samples().into_iter().unzip();
    let dissections = wireshark::over_http(&pdus);
    let mut unexplained = Vec::new();
    for ((name, bytes), dissection) in names.iter().zip(pdus).zip(dissections) {
        let pdu =
            mm1::decode(bytes.clone().into()).unwrap_or_else(|error| panic!("{name}: {error}"));
        let mut found = differences(&pdu, &dissection);
        if let Some((_, start)) = EXPLAINED.iter().find(|(sample, _)| sample == name) {
            found.retain(|difference| !difference.starts_with(start));
        }
        unexplained.extend(
            found
                .iter()
                .map(|difference| format!("{name}: {difference}")),
        );

        // Wireshark cannot vouch for what is not ASCII. The samples' subjects are all
        // UTF-8, one of them cut in the middle of its last character.
        let subject = pdu
            .subject()
            .unwrap_or_default()
            .trim_end_matches('\u{fffd}');
        assert!(
            memchr::memmem::find(&bytes, subject.as_bytes()).is_some(),
            "{name}: {subject}"
        );
    }
    assert!(unexplained.is_empty(), "{}", unexplained.join("\n"));
}

#[test]
fn transfer_encodings_in_samples_are_undone() {
    let base64 = decoded("mms-engine/Base64_m-retrieve.conf");
    let quoted = decoded("mms-engine/QuotedPrintable_m-retrieve.conf");
    // The same text, but the base64 stops short of its end.
    let [base64, quoted] = [base64, quoted].map(|pdu| pdu.parts[2].1.clone());
    assert!(!str::from_utf8(&quoted).unwrap().is_ascii() && !quoted.contains(&b'='));
    assert_eq!(base64, quoted[..39]);
}
