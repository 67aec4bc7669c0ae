//! `mmsc demo`: the real server on a temporary folder, between simulated peers.

use std::net::{Ipv4Addr, TcpListener};

use anyhow::{Context, Result, anyhow};
use mmsc_config::{Config, Environment, LogFormat, LogLevel};
use mmsc_loadtest::demo::{ADMIN_TOKEN, Demo, Endpoints};

use crate::server::{Role, Server, StopSignals};

pub async fn run(recipients: usize, exit: bool) -> Result<()> {
    crate::logging::start(LogLevel::Warn, LogFormat::Text);
    let mut signals = StopSignals::listen()?;
    let folder = tempfile::Builder::new()
        .prefix("mmsc-demo-")
        .tempdir()
        .context("cannot make a data folder")?;
    let demo = Demo::start().await?;
    let text = format!(
        "[server]\ncountry_code = '44'\ndomain = 'mms.example.net'\n\
         [listen]\nmm7 = '127.0.0.1:{}'\nmm1 = '127.0.0.1:{}'\nadmin = '127.0.0.1:{}'\n\
         smtp = '127.0.0.1:0'\n\
         [admin]\ntoken = '{ADMIN_TOKEN}'\n\
         [mm1]\ntrusted_gateways = ['127.0.0.0/8']\n\
         [limits]\nfree_disk = '8 MiB'\n{}",
        usual_port_or_any(8007),
        usual_port_or_any(8001),
        usual_port_or_any(9090),
        demo.config_tables(),
    );
    let mut config = Config::from_text("the demo's configuration", &text, &Environment::new())?;
    config.server.data_dir = folder.path().to_owned();
    let server = Server::start(config, &Role::ALL, None).await?;

    let listen = &server.config.listen;
    let endpoints = Endpoints {
        mm7_url: format!("http://{}/mm7", listen.mm7),
        mm1_url: format!("http://{}/mms", listen.mm1),
        admin: listen.admin,
        smtp: listen.smtp,
    };
    let outcome = tokio::select! {
        outcome = demo.run(&endpoints, recipients) => outcome,
        () = signals.next() => Err(anyhow!("stopped before the campaign was complete")),
    };
    if outcome.is_ok() && !exit {
        println!(
            "\nThe server is still up. Send your own picture.jpg:\n\n{}\n",
            demo.curl_line(&endpoints.mm7_url)
        );
        println!(
            "Follow a message:\n\ncurl -H 'Authorization: Bearer {ADMIN_TOKEN}' http://{}/api/v1/messages/MESSAGE_ID\n",
            listen.admin
        );
        println!(
            "Metrics are at http://{}/metrics. Ctrl-C ends the demo.",
            listen.admin
        );
        tokio::select! {
            () = demo.narrate() => {}
            () = signals.next() => {}
        }
    }
    outcome.and(server.stop().await)
}

/// Port 0 lets the system choose.
fn usual_port_or_any(port: u16) -> u16 {
    if TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok() {
        port
    } else {
        0
    }
}
