//! A new configuration, taken up by a server that keeps running.

mod clients;
mod lanes;

use rustix::process::Signal;
use serde_json::Value;

use crate::{
    harness::{Server, Setup, http, until},
    support::*,
};

const RELOADS: &str = "mmsc_config_reloads_total";
const IS_GOOD: &str = "mmsc_config_last_reload_successful";

/// Gives the keys that have changed.
pub async fn reload(server: &Server) -> Vec<String> {
    let answer = api_ok(server, "POST", "/reload", "").await;
    serde_json::from_value(answer["changed"].clone()).unwrap()
}

/// `line` is a dotted key with its value.
pub fn add_key(server: &Server, line: &str) {
    let text = std::fs::read_to_string(server.config_path()).unwrap();
    std::fs::write(server.config_path(), format!("{line}\n{text}")).unwrap();
}

#[tokio::test]
async fn a_bad_file_is_refused_whole_and_a_good_one_is_taken_on_sighup() {
    let setup = Setup::new().set("admin.read_only_token", "'only-for-looking'");
    let mut server = setup.start().await;
    let looker = [("Authorization", "Bearer only-for-looking")];
    assert_eq!(
        http::post(server.admin, "/api/v1/reload", &looker, b"")
            .await
            .status,
        403
    );
    assert_eq!(reload(&server).await, [""; 0]);

    // Each bad file also has a good change, which must not get through.
    edit_config(&server, "[[vasp]]\n", "[[vasp]]\nmax_recipients = 1\n");
    let good = std::fs::read_to_string(server.config_path()).unwrap();
    let missing = server.folder().join("missing.pem");
    let peer = format!(
        "[[link]]\nname = 'peer'\nkind = 'email'\naddress = '{}'\nca_file = {missing:?}\n",
        server.network.smsc.address()
    );
    let certificate =
        format!("tls.admin = {{ certificate_file = {missing:?}, private_key = 'x' }}");
    let fixed = "listen.smtp = '127.0.0.1:0'\nlog.format = 'json'";
    let bad_files = [
        (
            format!("limits.prats = 1\n{good}"),
            "line 1: unknown key `prats`",
        ),
        (
            format!("{good}\n[[route]]\nprefix = '+33'\nlink = 'none'"),
            "no [[link]] is named `none`",
        ),
        (
            format!("{fixed}\n{good}"),
            "listen.smtp, log.format cannot change",
        ),
        (format!("{good}\n{peer}"), "link `peer`"),
        (format!("{certificate}\n{good}"), "missing.pem"),
    ];
    for (index, (text, cause)) in bad_files.iter().enumerate() {
        std::fs::write(server.config_path(), text).unwrap();
        let answer = api(&server, "POST", "/reload", "").await;
        assert_eq!(answer.status, 422, "{answer:?}");
        let error: Value = serde_json::from_slice(&answer.body).unwrap();
        assert_contains(error["error"].as_str().unwrap(), cause);
        server.accept(&campaign(2 * index..2 * index + 2)).await;
    }
    std::fs::remove_file(server.config_path()).unwrap();
    server.process().signal(Signal::HUP);
    wait_for_metric(&server, RELOADS, &["result=\"refused\""], 6).await;
    wait_for_metric(&server, IS_GOOD, &[], 0).await;

    std::fs::write(server.config_path(), format!("log.level = 'debug'\n{good}")).unwrap();
    server.process().signal(Signal::HUP);
    wait_for_metric(&server, RELOADS, &["result=\"applied\""], 1).await;
    wait_for_metric(&server, IS_GOOD, &[], 1).await;
    assert_refused(
        &submit(&server, &campaign(20..22)).await,
        2002,
        "max_recipients",
    );
    server.accept(&message_to(30)).await;
    server.settle().await;
    let log = ["log.level, vasp.acme.max_recipients", "status changed"];
    let is_logged = async || log.iter().all(|words| server.log().contains(words));
    until("the log has the change, and debug lines", is_logged).await;
    until("both signals are in the audit log", async || {
        let log = api_ok(&server, "GET", "/audit", "").await;
        let entries = log["entries"].as_array().unwrap().iter();
        let signals = entries.filter(|entry| entry["actor"] == "signal");
        signals.map(|entry| &entry["result"]).eq(["ok", "refused"])
    })
    .await;
}

mod embedded {
    use super::*;
    use crate::harness::Store;

    #[tokio::test]
    async fn the_reserve_of_disk_reloads_and_the_data_folder_does_not() {
        let server = Setup::new().store(Store::Embedded).start().await;
        edit_config(&server, "free_disk = '1 MiB'", "free_disk = '1000 TiB'");
        assert_eq!(reload(&server).await, ["limits.free_disk"]);
        until("it is not ready", async || !server.is_ready().await).await;

        edit_config(&server, "free_disk = '1000 TiB'", "free_disk = '1 MiB'");
        edit_config(&server, "server.data_dir =", "# server.data_dir =");
        let answer = api(&server, "POST", "/reload", "").await;
        assert_contains(&http::text(&answer), "server.data_dir cannot change");
        edit_config(&server, "# server.data_dir =", "server.data_dir =");
        reload(&server).await;
        until("it is ready", async || server.is_ready().await).await;
    }
}
