//! What a reload means for links, callbacks and the work that waits for them.

use mmsc_loadtest::{MailPeer, Network, Number, PeerSettings, Settings, Stage};

use super::{add_key, reload};
use crate::{
    harness::{Setup, hold_port, http, until},
    smtp::{
        mm4::forward,
        talk::{Client, Sink},
    },
    support::*,
};

#[tokio::test]
async fn links_and_callbacks_change_under_traffic_with_nothing_lost_or_repeated() {
    const BATCH: usize = 150;
    let setup = Setup::new()
        .link("window = 8")
        .vasp("callback_connections = 2");
    let server = setup.start().await;
    let smsc = &server.network.smsc;
    smsc.pace(400);
    let edits = [
        // With the connections that the SMSC has seen by the end of the round.
        ("max_backoff = '1s'", "max_backoff = '2s'", 1),
        ("callback_connections = 2", "callback_connections = 3", 1),
        ("window = 8", "window = 16", 2),
        ("\"smsc\"", "\"renamed\"", 3),
    ];
    for (round, (from, to, connections)) in edits.into_iter().enumerate() {
        let first = round * BATCH;
        server.accept(&campaign(first..first + BATCH - 10)).await;
        wait_for_total(&server, Stage::Notified, first as u64 + 10).await;
        edit_config(&server, from, to);
        let singles = async {
            for index in first + BATCH - 10..first + BATCH {
                server.accept(&message_to(index)).await;
            }
        };
        let (changed, ()) = tokio::join!(reload(&server), singles);
        assert!(!changed.is_empty());
        server.reach(Stage::Notified).await;
        let has_settled = async || {
            let counts = smsc.counts();
            (counts.connections, counts.unbinds as usize + 1) == (connections, connections)
        };
        until(
            &format!("{connections} binds were made, and one is left"),
            has_settled,
        )
        .await;
    }
    let totals = server.settle().await;
    assert_eq!(totals.reached(Stage::Reported), 4 * BATCH as u64);
    assert_eq!(
        [Stage::Notified, Stage::Reported].map(|stage| totals.repeats(stage)),
        [0, 0]
    );
}

#[tokio::test]
async fn connections_whose_own_table_is_the_same_stay_up_and_carry_the_new_settings() {
    let peer = MailPeer::start(PeerSettings::default()).await.unwrap();
    let tables = peer.config_tables("+4477009005", "connections = 1\nack_request = false");
    let setup = Setup::new().vasp("callback_connections = 1");
    let server = setup.tables(&tables).start().await;
    let network = &server.network;
    let send = async |index: usize| {
        server.accept(&message_to(index)).await;
        let abroad = mmsc_loadtest::Submit::new().to(Number::nth(500 + index));
        server.accept(&abroad).await;
        until("the peer has it", async || peer.mails().len() == index).await;
        xml(&report(&server, index).await)
    };
    send(1).await;

    add_key(
        &server,
        "server.id = 'renamed'\nsmtp.system_user = 'postmaster'",
    );
    add_key(
        &server,
        &format!("mm1.public_url = 'http://{}/m'", server.mm1),
    );
    assert_eq!(
        reload(&server).await,
        ["mm1.public_url", "server.id", "smtp.system_user"]
    );
    assert_contains(&send(2).await, ">renamed<");
    assert_contains(notification(&server, 2).await.url.path(), "/m/");
    assert_contains(&format!("{:?}", peer.mails()[1]), "postmaster@");
    let smsc = network.smsc.counts().connections;
    assert_eq!(
        [smsc, network.callback.connections(), peer.connections()],
        [1; 3]
    );
}

/// Every timer that would move the work by itself is longer than a test waits.
#[tokio::test]
async fn waiting_work_follows_new_routes_at_once() {
    let settings = Settings {
        notifications_only: true,
        ..Settings::default()
    };
    let port = hold_port();
    let dead = port.local_addr().unwrap();
    let route = |prefix, link| format!("[[route]]\nprefix = '{prefix}'\nlink = '{link}'\n");
    let tables = move |network: &Network| {
        let live = network.config_tables().replace("+447700", "+447701");
        let dead = format!("[[link]]\nname = 'dead'\nkind = 'smpp'\naddress = '{dead}'\n");
        let routes = ["+4477009001", "+4477009002", "+4477009003", "+4477009004"];
        live + &dead + &routes.map(|prefix| route(prefix, "dead")).concat()
    };
    let server = Setup::new()
        .network(settings)
        .set("delivery.job_deadline", "'10m'")
        .set("delivery.max_backoff", "'10m'")
        .set("delivery.credit", 20)
        .own_tables(tables)
        .start()
        .await;
    let notified = async |first: usize| {
        let is_notified = |number| server.network.ledger.has_reached(number, Stage::Notified);
        let are_notified = async || numbers(first..first + 10).all(is_notified);
        until(&format!("those from {first} are notified"), are_notified).await;
    };
    // The dispatcher holds the first two. The next takes the credit that comes free, for good.
    for range in [100..110, 200..210, 210..240, 300..310, 400..410] {
        server.accept(&campaign(range)).await;
        let is_held = async || server.metric("mmsc_router_tasks_in_flight", &[]).await > 0.0;
        until("the dispatcher has work", is_held).await;
    }

    for prefix in ["+4477009001", "+4477009003"] {
        edit_config(&server, &route(prefix, "dead"), &route(prefix, "smsc"));
    }
    edit_config(
        &server,
        &route("+4477009004", "dead"),
        &route("+33", "dead"),
    );
    reload(&server).await;
    notified(100).await;
    notified(300).await;
    let owed = async || server.metric("mmsc_waiting_tasks", &["dead"]).await == 40.0;
    until("those with no route have left the link", owed).await;

    edit_config(
        &server,
        &route("+33", "dead"),
        &route("+4477009004", "smsc"),
    );
    reload(&server).await;
    notified(400).await;
    assert_eq!(server.network.smsc.counts().submits, 30);
}

#[tokio::test]
async fn work_that_sits_out_quiet_hours_goes_when_they_are_lifted() {
    let span = |from, to| format!("{{ from = '{from}', to = '{to}', time_zone = 'UTC' }}");
    let spans = [span("00:00", "13:00"), span("12:00", "01:00")];
    let always = format!("quiet_hours = [{}]", spans.join(", "));
    let server = Setup::new()
        .vasp(&always)
        .tables(&other_vasp_table(""))
        .start()
        .await;
    let id = server.accept(&message_to(1)).await;
    let marker = mmsc_loadtest::Submit::new()
        .to(Number::nth(2))
        .earliest_delivery(seconds(4));
    as_other(&server.vasp)
        .submit(&marker)
        .await
        .unwrap()
        .accepted()
        .unwrap();
    notification(&server, 2).await;
    assert_eq!(server.count(&id, "queued").await, 1);

    edit_config(&server, &always, "");
    assert_eq!(reload(&server).await, ["vasp.acme.quiet_hours"]);
    server.wait_for_count(&id, "retrieved", 1).await;
}

/// No router would release it again.
#[tokio::test]
async fn an_answer_that_waits_for_a_peer_goes_to_its_new_address() {
    let (ports, sink) = ([hold_port(), hold_port()], Sink::start().await);
    let [smtp, dead] = ports.each_ref().map(|port| port.local_addr().unwrap());
    let server = Setup::new()
        .set("listen.smtp", format!("'{smtp}'"))
        .set("delivery.job_deadline", "'10m'")
        .tables(&format!(
            "[[link]]\nname = 'partner'\nkind = 'mm4'\ndomain = 'partner.example'\n\
             address = '{dead}'\nallow_from = ['127.0.0.2']"
        ))
        .start()
        .await;
    let mut client = Client::connect(smtp, 2).await;
    client.expect("220").await;
    client.say("EHLO partner.example", "250").await;
    let to = format!("<{}@mms.example.net>", Number::nth(1));
    let request = forward("one", &format!("To: {to}\n"));
    client
        .send("<relay@partner.example>", &[&to], &request, "250")
        .await;
    let faults = async || server.metric("mmsc_link_faults_total", &["partner"]).await;
    until("the link has failed", async || faults().await > 0.0).await;

    edit_config(
        &server,
        &format!("'{dead}'"),
        &format!("'{}'", sink.address),
    );
    assert_eq!(reload(&server).await, ["link.partner.address"]);
    sink.mail(&["MM4_forward.RES", "t-one"]).await;
}

#[tokio::test]
async fn a_dead_link_that_is_removed_leaves_no_alert() {
    let port = hold_port();
    let dead = port.local_addr().unwrap();
    let table = format!("[[link]]\nname = 'dead'\nkind = 'smpp'\naddress = '{dead}'\n");
    let server = Setup::new().tables(&table).start().await;
    let is_shown = async |value: u8| {
        let page = http::text(&http::get(server.admin, "/metrics", &[]).await);
        page.contains(&format!("mmsc_link_up{{link=\"dead\"}} {value}"))
    };
    until("the link is down", async || is_shown(0).await).await;
    edit_config(&server, &table, "");
    reload(&server).await;
    until("its gauge is cleared", async || is_shown(1).await).await;
}
