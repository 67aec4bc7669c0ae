//! A sendsms link hands notifications to a real Kannel, which sends them to the simulated
//! SMSC over SMPP.

use std::{
    fs,
    net::{Ipv4Addr, SocketAddr},
    process::Command,
};

use mmsc_loadtest::{Account, Login, Number, Sms, Stage, Submit, picture_message};
use tokio::net::TcpSocket;

use crate::{
    LONG_PUBLIC_URL,
    harness::{Process, Server, Setup, until},
    output_of,
};

const RECIPIENTS: usize = 20;
const USER: &str = "relay";
/// With characters that mean something in a query.
const PASSWORD: &str = "p&ss=w+rd%";

/// Bound but not listening, so that Kannel can take the port and the system gives it to no other.
fn hold_port() -> TcpSocket {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    socket
}

fn kannel_config([admin, boxes, sendsms]: [u16; 3], smsc_port: u16) -> String {
    let Login {
        system_id,
        password,
    } = Login::default();
    format!(
        "group = core\nadmin-port = {admin}\nadmin-interface = 127.0.0.1\nadmin-password = unused\n\
         smsbox-port = {boxes}\nsmsbox-interface = 127.0.0.1\n\n\
         group = smsc\nsmsc = smpp\nhost = 127.0.0.1\nport = {smsc_port}\ntransceiver-mode = true\n\
         smsc-username = {system_id}\nsmsc-password = {password}\nsystem-type = \"\"\n\n\
         group = smsbox\nbearerbox-host = 127.0.0.1\n\
         sendsms-port = {sendsms}\nsendsms-interface = 127.0.0.1\n\n\
         group = sendsms-user\nusername = {USER}\npassword = \"{PASSWORD}\"\n"
    )
}

/// Every TCP and UDP address on which the process listens.
async fn listeners(process: &Process) -> Vec<SocketAddr> {
    let mut ss = Command::new("ss");
    ss.args(["--no-header", "--listening", "--numeric", "--processes"]);
    ss.args(["--tcp", "--udp"]);
    let owner = format!("pid={},", process.pid().as_raw_nonzero());
    let table = output_of(ss).await;
    table
        .lines()
        .filter(|line| line.contains(&owner))
        .map(|line| {
            let address = line.split_whitespace().nth(4).unwrap();
            address.parse().unwrap_or_else(|_| panic!("{line}"))
        })
        .collect()
}

/// Returns when the box listens on these ports of the loopback address, and nowhere else.
async fn start_box(name: &str, server: &Server, ports: &[u16]) -> Process {
    let mut command = Command::new(format!("/usr/sbin/{name}"));
    command.args(["-v", "1", "kannel.conf"]);
    command.current_dir(server.folder());
    let mut process = Process::spawn(command);
    until(&format!("{name} listens"), async || {
        assert!(process.is_running(), "{name} did not start");
        let listeners = listeners(&process).await;
        for address in &listeners {
            let is_expected = address.ip().is_loopback() && ports.contains(&address.port());
            assert!(is_expected, "{name} listens on {address}");
        }
        listeners.len() == ports.len()
    })
    .await;
    process
}

/// A server whose one link is Kannel, and the boxes of that.
pub async fn start(setup: Setup) -> (Server, [Process; 2]) {
    let held = std::array::from_fn(|_| hold_port());
    let ports = held
        .each_ref()
        .map(|port| port.local_addr().unwrap().port());
    let [admin, boxes, sendsms] = ports;
    let setup = setup.own_tables(move |network| {
        let Account {
            id,
            password,
            short_code,
        } = Account::default();
        format!(
            "[[vasp]]\nid = '{id}'\npassword = '{password}'\nshort_codes = ['{short_code}']\n\
             callback_url = '{}'\n\
             [[link]]\nname = 'kannel'\nkind = 'sendsms'\nusername = '{USER}'\n\
             password = '{PASSWORD}'\nurl = 'http://127.0.0.1:{sendsms}/cgi-bin/sendsms'\n\
             [[route]]\nprefix = '+447700'\nlink = 'kannel'\n",
            network.callback.url()
        )
    });
    let server = setup.start().await;
    let smsc = &server.network.smsc;
    let config = kannel_config(ports, smsc.address().port());
    fs::write(server.folder().join("kannel.conf"), config).unwrap();
    let bearerbox = start_box("bearerbox", &server, &[admin, boxes]).await;
    until("Kannel binds", async || smsc.counts().binds == 1).await;
    let smsbox = start_box("smsbox", &server, &[sendsms]).await;
    (server, [smsbox, bearerbox])
}

async fn campaign_through_kannel(setup: Setup, sms_per_notification: usize) {
    let (server, _boxes) = start(setup).await;
    let smsc = &server.network.smsc;
    let submit = Submit::new()
        .to_range(0..RECIPIENTS)
        .parts(picture_message().unwrap())
        .delivery_report();
    let id = server.accept(&submit).await;
    let totals = server.settle().await;
    assert_eq!(totals.reached(Stage::Retrieved), RECIPIENTS as u64);
    server
        .wait_for_count(&id, "retrieved", RECIPIENTS as u64)
        .await;

    let submits = smsc.submits();
    let all: Vec<_> = submits.iter().map(|pdu| Sms::read(pdu).unwrap()).collect();
    for number in (0..RECIPIENTS).map(Number::nth) {
        let own = all.iter().filter(|sms| sms.destination == number);
        assert_eq!(own.count(), sms_per_notification, "{number}");
    }
    for sms in all {
        assert_eq!(sms.source, Account::default().short_code.as_bytes());
        assert_eq!(sms.data_coding, 4, "8-bit data");
        assert!(sms.has_user_data_header());
    }
}

#[tokio::test]
async fn a_notification_passes_through_kannel_as_one_sms() {
    campaign_through_kannel(Setup::new(), 1).await;
}

#[tokio::test]
async fn a_concatenated_notification_passes_through_kannel() {
    let setup = Setup::new().set("mm1.public_url", format!("'{LONG_PUBLIC_URL}'"));
    campaign_through_kannel(setup, 2).await;
}
