//! What needs no server: help, completions and `decode`.

use std::{fs, process::Stdio};

use tempfile::tempdir;

use super::cli;
use crate::{harness::mmsc, support::assert_contains};

#[tokio::test]
async fn every_command_has_examples_that_use_its_own_flags_and_is_completed() {
    let folder = tempdir().unwrap();
    let help = async |command: &str| {
        cli(folder.path(), command)
            .arg("--help")
            .exits(0)
            .await
            .text()
    };
    let overview = help("").await;
    let listed = overview
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1);
    let names = listed.map_while(|line| line.split_whitespace().next());
    let names: Vec<_> = names.filter(|name| *name != "help").collect();
    assert!(names.len() >= 16, "{overview}");
    let script = cli(folder.path(), "completions bash").exits(0).await.text();
    for name in names.into_iter().chain(["list import", "list show"]) {
        let text = help(name).await;
        let (flags, examples) = text.split_once("Examples:").expect(name);
        assert_contains(examples, &format!("mmsc {name}"));
        for flag in examples
            .split_whitespace()
            .filter(|word| word.starts_with("--"))
        {
            assert_contains(flags, flag);
            assert_contains(&script, flag);
        }
    }
    assert_eq!(cli(folder.path(), "check").json(0).await["valid"], true);
    let hashes = cli(folder.path(), "hash-password --digest acme")
        .input("pw")
        .json(0)
        .await;
    assert_eq!(hashes["digest_md5"].as_str().unwrap().len(), 32);
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = mmsc();
    command
        .args(["completions", "bash"])
        .stdout(writer)
        .stderr(Stdio::piped());
    let output = command.output().unwrap();
    assert_eq!(
        (output.status.code(), &output.stderr[..]),
        (Some(141), &b""[..])
    );
}

#[tokio::test]
async fn decode_shows_what_send_writes_and_keeps_a_senders_text_inert() {
    let folder = tempdir().unwrap();
    let cli = |line| cli(folder.path(), line);
    let text = "a\x1b[2J\u{9b}b\u{202e}c\rd";
    let request =
        cli("send --url http://mmsc.invalid/ --dry-run --to 07700-900123 --text").arg(text);
    let request = request.exits(0).await.out;
    let shown = cli("decode --extract parts")
        .input(&*request)
        .exits(0)
        .await
        .text();
    assert_contains(&shown, "MM7 SubmitReq");
    assert_contains(&shown, r"| a\u{1b}[2J\u{9b}b\u{202e}c\rd");
    assert_eq!(
        fs::read_to_string(folder.path().join("parts/2-text.txt")).unwrap(),
        text
    );
    let json = cli("decode --json").input(&*request).exits(0).await;
    assert!(json.out.is_ascii() && !json.out.contains(&0x1b));
    let decoded = cli("decode").input(request).json(0).await;
    assert_eq!(decoded["parts"][1]["text"], text);
    let fields = decoded["layers"][1]["fields"].as_array().unwrap();
    let number = fields
        .iter()
        .find(|field| field["name"] == "Recipients.To.Number");
    assert_eq!(number.unwrap()["value"], "07700900123");

    let pdu = cli("decode")
        .input("8c 83 98 54 31 00 8d 92 95 81\n")
        .exits(0)
        .await;
    assert_eq!(
        pdu.text(),
        "MM1 M-NotifyResp.ind\n  X-Mms-Transaction-Id  T1\n  X-Mms-MMS-Version     1.2\n  \
         X-Mms-Status          Retrieved (0x81)\n"
    );
    cli("decode")
        .input(b"\x8c\x80\x98T1\0\x97+44")
        .says(6, "is cut short")
        .await;
    cli("decode").input("hello").fails(1, "is no MM1 PDU").await;
    cli("decode absent --json")
        .fails(1, "\"error\": \"cannot read absent")
        .await;
}
