//! Audio and video through the operator's programs.

use std::fs;

use rustix::process::{Pid, test_kill_process};
use tempfile::TempDir;

use super::*;
use crate::{
    harness::{found, until},
    reload::reload,
};

fn converter(media_type: &str, extension: &str, command: &[&str]) -> String {
    format!(
        "[[adaptation.converter]]\nmedia_type = '{media_type}'\n\
         extension = '{extension}'\ncommand = {command:?}\n"
    )
}

#[tokio::test]
async fn a_clip_goes_through_the_program_for_a_type_that_the_handset_takes() {
    let script = r#"{ cat "$1"; echo " $3 $4 $5"; env | grep -c -v -E '^(PATH|PWD|SHLVL|_)='; } >"$2"; true"#;
    let sizes = ["{max_width}x{max_height}", "{max_bytes}", "{input}"];
    let with_files = [
        &["sh", "-c", script, "-", "{input}", "{output}"][..],
        &sizes,
    ]
    .concat();
    let setup = Setup::new()
        .tables(&converter("audio/ogg", "ogg", &["false"]))
        .tables(&converter("audio/amr", "amr", &["tr", "a-z", "A-Z"]))
        .tables(&converter("video/3gpp", "3gp", &with_files));
    let server = start(setup).await;
    let content = [
        Part::new("audio/mpeg", "song.mp3", "la la"),
        Part::new("audio/amr", "voice.amr", "fits"),
        Part::new("video/mp4", "{output}$HOME.mp4", "film"),
    ];
    server.accept(&campaign(0..2).parts(content.clone())).await;
    for index in 0..2 {
        let message = fetch_as(&server, index, BASIC).await;
        let [song, voice, film] = parts(&message).try_into().unwrap();
        assert_eq!(song, Part::new("audio/amr", "song.amr", "LA LA"));
        assert_eq!(voice, content[1]);
        assert_eq!(
            (&*film.media_type, &*film.name),
            ("video/3gpp", "{output}$HOME.3gp")
        );
        let words: Vec<_> = str::from_utf8(&film.bytes)
            .unwrap()
            .split_whitespace()
            .collect();
        let ["film", "160x120", most_bytes, input, "0"] = words[..] else {
            panic!("{words:?}");
        };
        assert!((2_000..10_000).contains(&most_bytes.parse().unwrap()));
        let folder = input.strip_suffix("/input").unwrap();
        assert!(!fs::exists(folder).unwrap());
        assert_contains(smil(&message), r#"<audio src="song.amr""#);
        assert_reported(&server, index, Adaptation::Adapted).await;
    }
    assert_eq!(conversions(&server, "converted").await, 2);
}

#[tokio::test]
async fn a_program_that_fails_floods_or_hangs_costs_only_its_part() {
    let folder = TempDir::new().unwrap();
    let sleeper = folder.path().join("sleeper");
    let script = r#"case $(cat) in
        fail) echo 'no such codec' >&2; exit 3;;
        print) yes;;
        write) head -c 20000 /dev/zero >"$1"; sleep 60;;
        hang) sleep 60 & echo $! >"$2"; wait;;
    esac"#;
    let command = [
        "sh",
        "-c",
        script,
        "-",
        "{output}",
        sleeper.to_str().unwrap(),
    ];
    let setup = Setup::new()
        .set("adaptation.timeout", "'45s'")
        .tables(&converter("audio/amr", "amr", &command))
        .tables(&converter("video/3gpp", "3gp", &["/no/such/program"]));
    let server = start(setup).await;
    let text = Part::new("text/plain", "a.txt", "Hello");
    let cases = [
        ("audio/mpeg", "fail", "no such codec"),
        ("audio/mpeg", "print", "there is room for"),
        ("audio/mpeg", "write", "there is room for"),
        ("audio/mpeg", "nothing", "no result"),
        ("video/mp4", "film", "cannot be run"),
        ("audio/mpeg", "hang", "adaptation.timeout"),
    ];
    for (index, (media_type, body, cause)) in cases.into_iter().enumerate() {
        if body == "hang" {
            edit_config(&server, "'45s'", "'2s'");
            reload(&server).await;
        }
        let logged_bytes = server.log().len();
        let content = [Part::new(media_type, "clip", body), text.clone()];
        server.accept(&message_to(index).parts(content)).await;
        let message = fetch_as(&server, index, BASIC).await;
        assert_eq!(parts(&message), std::slice::from_ref(&text), "{body}");
        assert_reported(&server, index, Adaptation::PartsLeftOut).await;
        let is_logged = async || server.log()[logged_bytes..].contains(cause);
        until(&format!("the log has {cause:?}"), is_logged).await;
    }
    let id = fs::read_to_string(sleeper).unwrap().trim().parse().unwrap();
    let is_gone = async || {
        let state = fs::read_to_string(format!("/proc/{id}/stat")).unwrap_or_default();
        state.contains(") Z") || test_kill_process(Pid::from_raw(id).unwrap()).is_err()
    };
    until("what the program started has ended", is_gone).await;
}

#[tokio::test]
async fn a_conversion_holds_up_only_other_conversions_and_does_not_outrun_a_cancel() {
    let folder = TempDir::new().unwrap();
    let script = r#"cd "$1"; name=$(cat); mkdir turn || exit 1; touch "$name"
        until [ -e go ]; do sleep 0.05; done; rmdir turn; echo "$name""#;
    let command = ["sh", "-c", script, "-", folder.path().to_str().unwrap()];
    let setup = Setup::new().set("adaptation.concurrency", 1);
    let server = start(setup.tables(&converter("audio/amr", "amr", &command))).await;
    let song = |index, name| message_to(index).parts([Part::new("audio/mpeg", "a.mp3", name)]);
    let id = server.accept(&song(0, "first")).await;
    server.accept(&song(1, "second")).await;
    let url = notification(&server, 0).await.url;

    let has_begun = async || {
        let began = async || fs::metadata(folder.path().join("first")).ok();
        found("the first conversion has begun", began).await;
    };
    let second = async {
        has_begun().await;
        fetch_as(&server, 1, BASIC).await
    };
    let meanwhile = async {
        has_begun().await;
        send_marker(&server, seconds(0)).await;
        assert!(server.vasp.cancel(&id).await.unwrap().is_accepted());
        fs::write(folder.path().join("go"), "").unwrap();
    };
    let (first, second, ()) = tokio::join!(fetch(&server, url.path(), BASIC), second, meanwhile);
    let gone = RetrieveStatus::PermanentMessageNotFound;
    assert_eq!(first.retrieve_status(), Some(gone));
    assert_eq!(parts(&second)[0].bytes, "second\n");
}
