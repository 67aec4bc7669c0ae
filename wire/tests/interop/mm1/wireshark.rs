//! Has tshark dissect many PDUs in one run, sent one after another on a TCP connection.

use std::{fmt::Write, fs, process::Command};

use quick_xml::{
    Reader,
    escape::unescape,
    events::{BytesStart, Event},
};

const SEGMENT_BYTES: usize = 60_000;
const WARNING_SEVERITY: u32 = 0x0060_0000;

/// The fields of the packet that completes one PDU, in order.
#[derive(Debug, Default)]
pub struct Dissection {
    pub fields: Vec<Field>,
}

#[derive(Debug)]
pub struct Field {
    pub name: String,
    pub label: String,
    shown: String,
}

impl Field {
    /// Times in seconds, a named code as its name in camel case, and the rest as shown.
    pub fn value(&self) -> String {
        let is_date = self.name.ends_with("date") || self.name.ends_with(".abs");
        if is_date {
            let text = self.shown.split('.').next().unwrap();
            let time = jiff::civil::DateTime::strptime("%b %e, %Y %H:%M:%S", text).unwrap();
            let time = jiff::tz::Offset::UTC.to_timestamp(time).unwrap();
            return time.as_second().to_string();
        }
        // Wireshark does not look inside these, but must find where they end.
        if self.name == "mmse.header.bytes" {
            return String::new();
        }
        if self.name.ends_with(".rel") {
            return self.shown.trim_end_matches(".000000000").to_owned();
        }
        let named = self.label.strip_suffix(&format!(" ({})", self.shown));
        match named.and_then(|label| label.split_once(": ")) {
            Some((_, name)) if self.name != "mmse.response_status" => name
                .split([' ', ':'])
                .filter(|word| !word.is_empty())
                .map(|word| word[..1].to_uppercase() + &word[1..])
                .collect(),
            _ => self.shown.clone(),
        }
    }
}

impl Dissection {
    fn named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Field> {
        self.fields.iter().filter(move |field| field.name == name)
    }

    pub fn values(&self, name: &str) -> Vec<String> {
        self.named(name).map(|field| field.shown.clone()).collect()
    }

    pub fn labels(&self, name: &str) -> Vec<String> {
        self.named(name).map(|field| field.label.clone()).collect()
    }

    /// Malformed packets, and expert items from warnings up.
    pub fn faults(&self) -> Vec<String> {
        let severities = self.values("_ws.expert.severity").into_iter();
        let experts = severities.zip(self.values("_ws.expert.message"));
        experts
            .filter(|(severity, _)| severity.parse::<u32>().unwrap() >= WARNING_SEVERITY)
            .map(|(_, message)| message)
            .chain(self.labels("_ws.malformed"))
            .collect()
    }
}

/// One dissection for each PDU, as the body of an HTTP request.
pub fn over_http(pdus: &[Vec<u8>]) -> Vec<Dissection> {
    let request = |pdu: &Vec<u8>| {
        let head = format!(
            "POST /mms HTTP/1.1\r\nHost: mms.example.net\r\nContent-Type: {}\r\nContent-Length: {}\r\n\r\n",
            mmsc_wire::mm1::MEDIA_TYPE,
            pdu.len()
        );
        [head.as_bytes(), pdu].concat()
    };
    let dissections = dissect(pdus.iter().map(request), 80, "http");
    assert_eq!(dissections.len(), pdus.len());
    dissections
}

/// One dissection for each SMS's user data, in a submit_sm of 8-bit data with a header.
pub fn over_smpp(user_data: &[Vec<u8>]) -> Vec<Dissection> {
    let submit = |(sequence, user_data): (u32, &Vec<u8>)| {
        let fields = b"\0\0\x0012345\0\x01\x01447700900001\0\x40\0\0\0\0\0\0\x04\0";
        let body = [&fields[..], &[user_data.len() as u8], user_data].concat();
        let head = [16 + body.len() as u32, 4, 0, sequence].map(u32::to_be_bytes);
        [head.as_flattened(), &body].concat()
    };
    let dissections = dissect((1..).zip(user_data).map(submit), 2775, "smpp");
    assert_eq!(dissections.len(), user_data.len());
    dissections
}

fn dissect(messages: impl Iterator<Item = Vec<u8>>, port: u16, protocol: &str) -> Vec<Dissection> {
    let mut dump = String::new();
    for message in messages {
        for segment in message.chunks(SEGMENT_BYTES) {
            for (line, bytes) in segment.chunks(16).enumerate() {
                write!(dump, "{:06x}", line * 16).unwrap();
                bytes
                    .iter()
                    .for_each(|byte| write!(dump, " {byte:02x}").unwrap());
                dump.push('\n');
            }
        }
    }
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("dump"), dump).unwrap();
    let run = |program: &str, arguments: &str| {
        let mut command = Command::new(program);
        command
            .args(arguments.split(' '))
            .current_dir(&folder)
            .env("TZ", "UTC");
        let output = command
            .output()
            .unwrap_or_else(|error| panic!("{program}: {error}"));
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8_lossy(&output.stdout).into_owned()
    };
    run("text2pcap", &format!("-T 40000,{port} dump capture"));
    let arguments = format!("-n -r capture -d tcp.port=={port},{protocol} -Y {protocol} -T pdml");
    parse(&run("tshark", &arguments))
}

fn parse(pdml: &str) -> Vec<Dissection> {
    let mut dissections: Vec<Dissection> = Vec::new();
    let mut reader = Reader::from_str(pdml);
    loop {
        match reader.read_event().unwrap() {
            Event::Eof => return dissections,
            Event::Start(element) | Event::Empty(element) => match element.name().as_ref() {
                "packet" => dissections.push(Dissection::default()),
                "proto" | "field" => dissections.last_mut().unwrap().fields.push(Field {
                    name: attribute(&element, "name"),
                    label: attribute(&element, "showname"),
                    // Wireshark leaves in the quote that WSP puts before text.
                    shown: attribute(&element, "show")
                        .trim_start_matches("\\x7f")
                        .to_owned(),
                }),
                _ => {}
            },
            _ => {}
        }
    }
}

fn attribute(element: &BytesStart<'_>, name: &str) -> String {
    let found = element.try_get_attribute(name).unwrap();
    found.map_or_else(String::new, |found| {
        unescape(&found.value).unwrap().into_owned()
    })
}
