//! Real carriers' mail, sent and read by Python, reaches handsets.

use std::process::Command;

use mmsc_loadtest::Number;
use mmsc_wire::mm1::Pdu;
use serde_json::{Value, json};

use crate::{
    harness::{Setup, found, hold_port},
    output_of, samples_folder,
};

#[tokio::test]
async fn every_sample_arrives_with_its_subject_text_and_pictures() {
    let (port, smart_host) = (hold_port(), hold_port());
    let smtp = port.local_addr().unwrap();
    let link = format!(
        "[[link]]\nname = 'mail'\nkind = 'email'\naddress = '{}'\nallow_from = ['127.0.0.1']",
        smart_host.local_addr().unwrap()
    );
    let server = Setup::new()
        .set("listen.smtp", format!("'{smtp}'"))
        .tables(&link)
        .start()
        .await;
    let folders = samples_folder().join("mm3").read_dir().unwrap();
    let folders = folders
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir());
    let mut files: Vec<_> = folders
        .flat_map(|folder| folder.read_dir().unwrap())
        .map(|entry| entry.unwrap().path())
        .collect();
    files.retain(|path| {
        path.extension()
            .is_some_and(|extension| extension == "mail")
    });
    assert!(files.len() >= 26);

    for (index, path) in files.iter().enumerate() {
        let numbers = [2 * index, 2 * index + 1].map(Number::nth);
        server.network.ledger.ignore(numbers);
        let mut python = Command::new("python3");
        python
            .args(["-c", include_str!("send_mail.py")])
            .arg(path)
            .arg(smtp.port().to_string());
        python.args(numbers.map(|number| format!("{number}@mms.example.net")));
        let readings: [Value; 2] = serde_json::from_str(&output_of(python).await).unwrap();
        for (number, expected) in numbers.into_iter().zip(readings) {
            let retrieved = async || server.network.handsets.retrievals(number).pop();
            let name = path.display().to_string();
            compare(&found(&name, retrieved).await.pdu, &expected, &name);
        }
    }
}

fn compare(message: &Pdu, expected: &Value, name: &str) {
    let of_type = |start| {
        let parts = message
            .parts
            .iter()
            .filter(move |(part, _)| part.media_type.starts_with(start));
        parts.map(|(_, body)| &body[..])
    };
    assert_eq!(
        message.subject().unwrap_or_default(),
        expected["subject"],
        "{name}"
    );
    assert_eq!(of_type("application/smil").count(), 1, "{name}");
    assert!(
        json!(Vec::from_iter(of_type("image/"))) == expected["pictures"],
        "{name}"
    );
    let texts: Vec<_> = of_type("text/")
        .map(|text| str::from_utf8(text).unwrap())
        .collect();
    let words = expected["words"].as_array().unwrap();
    if words.is_empty() {
        return assert_eq!(json!(texts), expected["texts"], "{name}");
    }
    let text = texts.concat();
    let mut rest = &*text;
    for word in words.iter().filter_map(Value::as_str) {
        rest = rest
            .split_once(word)
            .unwrap_or_else(|| panic!("{name}: {word} is not in {text}"))
            .1;
    }
    assert!(!text.contains(['<', '{']), "{name}: {text}");
}
