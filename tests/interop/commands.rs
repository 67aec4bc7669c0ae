//! xmllint judges what `send` writes, and `decode` meets every third-party sample.

use std::{
    fs,
    path::{Path, PathBuf},
};

use bytes::Bytes;
use serde_json::Value;

use crate::{
    harness::mmsc,
    output_of, run, samples_folder,
    schemas::{SCHEMAS, complaints},
};

#[tokio::test]
async fn what_send_writes_is_valid_in_each_schema() {
    let least = "--to +447700900123";
    let most = "--to 07700900123,+44(0)7700-900124,12345,a@example.net --list a@lists.example.net \
        --vasp a&b --vas-id news --from 12345 --subject <é&> --priority low --class advertisement \
        --at 2030-01-31T09:00+01:00 --expires-in 3d --delivery-report --read-report \
        --service-code gold --transaction-id a/b";
    for (_, name) in SCHEMAS {
        let mut envelopes = Vec::new();
        for flags in [least, most] {
            let mut send = mmsc();
            send.args([
                "send",
                "--dry-run",
                "--url=http://mmsc.invalid/",
                "--text=Hi",
            ]);
            send.args(["--schema", name]).args(flags.split_whitespace());
            let request = output_of(send).await;
            let envelope = &request[request.find("<?xml").unwrap()..];
            let (envelope, _) = envelope.split_once("\r\n--").unwrap();
            envelopes.push(Bytes::from(envelope.to_owned()));
        }
        assert_eq!(complaints(name, &envelopes).await, [""; 0], "{name}");
    }
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| {
            if path.is_dir() {
                files_in(&path)
            } else {
                vec![path]
            }
        })
        .collect()
}

async fn decoded(path: &Path) -> Value {
    let mut decode = mmsc();
    decode.args(["decode", "--json"]).arg(path);
    let output = run(decode).await;
    serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{path:?}: {output:?}"))
}

/// Those that are broken themselves, and how.
const FAULTY: [(&str, &str); 2] = [
    ("deliver-1-DeliverReq.xml", "the XML does not parse"),
    ("deliver-3-DeliverReq.http", "the XML does not parse"),
];

#[tokio::test]
async fn decode_reads_every_sample() {
    let mut faults = Vec::new();
    for (folder, protocol, least) in [("mm1", "MM1", 60), ("mm3", "MM3", 25), ("mm7", "MM7", 20)] {
        let files = files_in(&samples_folder().join(folder));
        assert!(files.len() >= least, "{folder}");
        for path in files {
            let (outline, name) = (decoded(&path).await, path.file_name().unwrap());
            let name = name.to_str().unwrap();
            let is_mm4_mail = protocol == "MM3" && outline["protocol"] == "MM4";
            assert!(
                outline["protocol"] == protocol || is_mm4_mail,
                "{name}: {outline:#}"
            );
            // Many samples have the type in their name.
            let kind = outline["type"].as_str().unwrap().to_lowercase();
            let stem = kind.split('.').next().unwrap();
            let says_type = ["Req.", "Rsp.", ".ind", ".conf", ".req"]
                .iter()
                .any(|mark| name.contains(mark));
            if says_type {
                let is_named = name.to_lowercase().contains(stem) || kind == "fault";
                assert!(is_named, "{name} is taken for {kind}");
            }
            let expected = FAULTY.iter().find(|(faulty, _)| *faulty == name);
            match (outline["fault"].as_str(), expected) {
                (None, None) => {}
                (Some(fault), Some((_, cause))) if fault.contains(cause) => {}
                (fault, _) => faults.push(format!("{name}: {fault:?}")),
            }
        }
    }
    assert_eq!(faults, [""; 0]);
}

#[tokio::test]
async fn decode_reads_the_dumps_of_od_and_base64() {
    let folder = tempfile::tempdir().unwrap();
    let sample = samples_folder().join("mm1/mmsd/rc-mms-1-3-con-210.mms");
    let expected = decoded(&sample).await;
    assert!(!expected["parts"].as_array().unwrap().is_empty());
    for line in ["od -Ax -tx1z -v", "od -An -tx1 -v", "base64"] {
        let mut words = line.split(' ');
        let mut tool = std::process::Command::new(words.next().unwrap());
        tool.args(words).arg(&sample);
        let dump = folder.path().join("dump");
        fs::write(&dump, output_of(tool).await).unwrap();
        assert_eq!(decoded(&dump).await, expected, "{line}");
    }
}
