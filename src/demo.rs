//! `mmsc demo`: the real server on a temporary folder, between simulated peers.

use std::net::{Ipv4Addr, TcpListener};

use anyhow::{Context, Result, anyhow};
use mmsc_config::{Config, Environment, LogFormat, LogLevel};
use mmsc_loadtest::{
    demo::{ADMIN_TOKEN, Demo, Endpoints, READ_ONLY_TOKEN},
    showcase::Showcase,
};

use crate::server::{Role, Server, StopSignals};

pub async fn run(recipients: usize, exit: bool) -> Result<()> {
    crate::logging::start(LogLevel::Warn, LogFormat::Text);
    let mut signals = StopSignals::listen()?;
    let folder = tempfile::Builder::new()
        .prefix("mmsc-demo-")
        .tempdir()
        .context("cannot make a data folder")?;
    let demo = Demo::start().await?;
    let showcase = match exit {
        true => None,
        false => Some(Showcase::start().await?),
    };
    let text = format!(
        "[server]\ncountry_code = '44'\ndomain = 'mms.example.net'\n\
         [listen]\nmm7 = '127.0.0.1:{}'\nmm1 = '127.0.0.1:{}'\nadmin = '127.0.0.1:{}'\n\
         smtp = '127.0.0.1:0'\n\
         [admin]\ntoken = '{ADMIN_TOKEN}'\nread_only_token = '{READ_ONLY_TOKEN}'\n\
         [mm1]\ntrusted_gateways = ['127.0.0.0/8']\n\
         [limits]\nfree_disk = '8 MiB'\n{}{}",
        usual_port_or_any(8007),
        usual_port_or_any(8001),
        usual_port_or_any(9090),
        demo.config_tables(),
        showcase
            .as_ref()
            .map(Showcase::config_tables)
            .unwrap_or_default(),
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
    let outcome = match (outcome, &showcase) {
        (Ok(()), Some(showcase)) => tokio::select! {
            outcome = stay_up(&demo, showcase, &endpoints) => outcome,
            () = signals.next() => Ok(()),
        },
        (outcome, _) => outcome,
    };
    outcome.and(server.stop().await)
}

async fn stay_up(demo: &Demo, showcase: &Showcase, endpoints: &Endpoints) -> Result<()> {
    showcase.open(endpoints).await?;
    let admin = endpoints.admin;
    println!(
        "\nThe server is still up. Send your own picture.jpg:\n\n{}\n",
        demo.curl_line(&endpoints.mm7_url)
    );
    println!(
        "Follow a message:\n\ncurl -H 'Authorization: Bearer {ADMIN_TOKEN}' http://{admin}/api/v1/messages/MESSAGE_ID\n"
    );
    println!("Open the console, where a slow campaign runs for half an hour:\n");
    println!("http://{admin}/#token={ADMIN_TOKEN}\n");
    println!("Metrics are at http://{admin}/metrics. Ctrl-C ends the demo.");
    let trickle = async {
        if let Err(error) = showcase.trickle(endpoints).await {
            eprintln!("The simulated single messages have stopped: {error:#}");
        }
    };
    tokio::join!(demo.narrate(), trickle);
    Ok(())
}

/// Port 0 lets the system choose.
fn usual_port_or_any(port: u16) -> u16 {
    if TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok() {
        port
    } else {
        0
    }
}
