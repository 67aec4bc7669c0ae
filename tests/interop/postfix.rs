//! Two servers exchange MM4 through a real Postfix, which must be started by root.

use std::{
    fs::{self, Permissions},
    net::SocketAddr,
    os::unix::fs::PermissionsExt,
    path::Path,
    process::Command,
};

use mmsc_loadtest::{Number, Outgoing, Part, ReportStatus, Stage, Submit, picture_message};
use mmsc_wire::mm1::ResponseStatus;
use rustix::process::{Signal, kill_process};
use tempfile::TempDir;
use tokio::net::TcpStream;

use crate::{
    harness::{PATIENCE, Process, Server, Setup, found, hold_port, until},
    output_of,
};

const FIRST: usize = 5000;
const RECIPIENTS: usize = 200;
/// It covers the recipients.
const AWAY_PREFIX: &str = "+4477009005";
const HOME: &str = "mms.home.example";
const AWAY: &str = "mms.away.example";
const SBIN: &str = "/usr/sbin";

/// It relays to the two servers, looks no name up, and has no other way out.
struct Postfix {
    master: Process,
    folder: TempDir,
}

impl Postfix {
    async fn start(address: SocketAddr, [home, away]: [SocketAddr; 2]) -> Self {
        let folder = TempDir::with_prefix("mmsc-postfix-").unwrap();
        let path = folder.path();
        // Its daemons run as another user.
        fs::set_permissions(path, Permissions::from_mode(0o755)).unwrap();
        fs::create_dir(path.join("spool")).unwrap();
        fs::create_dir(path.join("etc")).unwrap();
        let main = main_config(path, home.port(), away.port());
        fs::write(path.join("etc/main.cf"), main).unwrap();
        fs::write(path.join("etc/master.cf"), master_config(address)).unwrap();
        // This makes the queues.
        output_of(tool(path, "postfix", &["check"])).await;

        let daemons = output_of(tool(path, "postconf", &["-h", "daemon_directory"])).await;
        let mut master = Command::new(Path::new(daemons.trim()).join("master"));
        // It ends by itself, should this process be killed.
        master.arg("-c").arg(path.join("etc")).args(["-e", "600"]);
        let master = Process::spawn(master);
        let mut postfix = Self { master, folder };
        until("Postfix listens", async || {
            assert!(postfix.master.is_running(), "Postfix has ended");
            TcpStream::connect(address).await.is_ok()
        })
        .await;
        postfix
    }

    fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("mail.log")).unwrap_or_default()
    }

    async fn is_empty(&self) -> bool {
        let queue = output_of(tool(self.folder.path(), "postqueue", &["-j"])).await;
        queue.is_empty()
    }
}

impl Drop for Postfix {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            let signs = ["fatal", "warning", "reject", "status=bounced"];
            let is_trouble = |line: &&str| signs.iter().any(|sign| line.contains(sign));
            let lines: Vec<_> = log.lines().filter(is_trouble).take(30).collect();
            eprintln!("---- Postfix complains:\n{}", lines.join("\n"));
        }
        // Only after this signal does the master end its daemons.
        let pid = self.master.pid();
        if self.master.is_running() && kill_process(pid, Signal::TERM).is_ok() {
            let started = std::time::Instant::now();
            while self.master.is_running() && started.elapsed() < PATIENCE {
                std::thread::sleep(std::time::Duration::from_millis(10));
            }
        }
    }
}

fn tool(folder: &Path, name: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new(Path::new(SBIN).join(name));
    command.arg("-c").arg(folder.join("etc")).args(arguments);
    command
}

fn main_config(folder: &Path, home_port: u16, away_port: u16) -> String {
    let folder = folder.display();
    format!(
        "compatibility_level = 3.6\nmyhostname = relay.example\n\
         queue_directory = {folder}/spool\ndata_directory = {folder}/data\n\
         maillog_file = {folder}/mail.log\nmaillog_file_prefixes = {folder}\n\
         inet_interfaces = 127.0.0.1\ninet_protocols = ipv4\nmynetworks = 127.0.0.1/32\n\
         smtp_dns_support_level = disabled\nsmtpd_peername_lookup = no\n\
         mydestination =\nalias_maps =\nalias_database =\n\
         relay_domains = {HOME} {AWAY}\nsmtpd_relay_restrictions = reject_unauth_destination\n\
         default_transport = error\nrelay_transport = error\nlocal_transport = error\n\
         transport_maps = inline:{{ {HOME}=smtp:[127.0.0.1]:{home_port}, {AWAY}=smtp:[127.0.0.1]:{away_port} }}\n\
         queue_run_delay = 1s\nminimal_backoff_time = 1s\nmaximal_backoff_time = 2s\n\
         in_flow_delay = 0\ndefault_process_limit = 8\n"
    )
}

fn master_config(address: SocketAddr) -> String {
    format!(
        "{address} inet n - n - - smtpd
smtp unix - - n - - smtp
cleanup unix n - n - 0 cleanup
qmgr unix n - n 1 1 qmgr
rewrite unix - - n - - trivial-rewrite
bounce unix - - n - 0 bounce
defer unix - - n - 0 bounce
trace unix - - n - 0 bounce
flush unix n - n - 0 flush
error unix - - n - - error
retry unix - - n - - error
proxymap unix - - n - - proxymap
scache unix - - n - 1 scache
anvil unix - - n - 1 anvil
showq unix n - n - - showq
postlog unix-dgram n - n - 1 postlogd
"
    )
}

fn link_table(postfix: SocketAddr, domain: &str) -> String {
    format!(
        "[[link]]\nname = 'partner'\nkind = 'mm4'\naddress = '{postfix}'\ndomain = '{domain}'\n\
         allow_from = ['127.0.0.1/32']\nrecipients_per_transaction = 10\n\
         resend_interval = '15s'\nmax_reconnect_delay = '1s'\n"
    )
}

fn carrier(domain: &str, smtp: SocketAddr) -> Setup {
    Setup::new()
        .set("server.domain", format!("'{domain}'"))
        .set("listen.smtp", format!("'{smtp}'"))
}

fn recipients() -> impl Iterator<Item = Number> {
    (FIRST..FIRST + RECIPIENTS).map(Number::nth)
}

async fn exchange(victim: for<'a> fn(&'a mut Server, &'a mut Server) -> &'a mut Server) {
    let ports = [(); 3].map(|()| hold_port());
    let [relay, home_smtp, away_smtp] = ports.each_ref().map(|port| port.local_addr().unwrap());
    let postfix = Postfix::start(relay, [home_smtp, away_smtp]).await;
    let route = |prefix| format!("[[route]]\nprefix = '{prefix}'\nlink = 'partner'");
    // The rate keeps the campaign going for long enough to be caught in mid-run.
    let home_tables = link_table(relay, AWAY) + "rate = 40\n" + &route(AWAY_PREFIX);
    let away_tables = link_table(relay, HOME)
        + &route("+4477009000")
        + &format!("\n[[route]]\ndomain = '{HOME}'\nlink = 'partner'");
    let mut home = carrier(HOME, home_smtp).tables(&home_tables).start().await;
    let mut away = carrier(AWAY, away_smtp).tables(&away_tables).start().await;

    // Home's ledger follows the reports. A crash may make a second message for a handset away.
    let parts = picture_message().unwrap();
    away.network.ledger.ignore(recipients());
    let campaign = Submit::new()
        .to_range(FIRST..FIRST + RECIPIENTS)
        .parts(parts.clone());
    home.accept(
        &campaign
            .subject("Größer – by the sea")
            .delivery_report()
            .read_report(),
    )
    .await;
    for number in recipients() {
        home.network.ledger.excuse(number, Stage::Notified);
        home.network.ledger.excuse(number, Stage::Retrieved);
    }
    let reported = |home: &Server| home.network.ledger.totals().reached(Stage::Reported) as usize;
    until("the first reports are back", async || reported(&home) >= 10).await;
    victim(&mut home, &mut away).kill().await;
    assert!(reported(&home) < RECIPIENTS);
    until("Postfix misses the server", async || {
        postfix.log().contains("status=deferred") || postfix.is_empty().await
    })
    .await;
    victim(&mut home, &mut away).start().await;

    let totals = home.settle().await;
    for stage in [Stage::Reported, Stage::ReadReported] {
        assert_eq!(totals.reached(stage), RECIPIENTS as u64);
    }
    for number in recipients() {
        assert_eq!(
            home.network.ledger.report_status(number),
            Some(ReportStatus::Retrieved)
        );
        let message = away.network.handsets.retrievals(number).remove(0);
        assert_eq!(message.pdu.subject(), Some("Größer – by the sea"));
        let bytes = |parts: &[Part]| Vec::from_iter(parts.iter().map(|part| part.bytes.clone()));
        assert_eq!(bytes(&message.parts()), bytes(&parts));
    }

    reply(&home, &away).await;
    until("Postfix has nothing left", async || {
        postfix.is_empty().await
    })
    .await;
    assert!(!postfix.log().contains("status=bounced"));
}

/// A handset away answers the campaign, and writes to a handset at home.
async fn reply(home: &Server, away: &Server) {
    let (handsets, sender, friend) = (&away.network.handsets, Number::nth(FIRST), Number::nth(1));
    let campaign = handsets.retrievals(sender).remove(0).pdu;
    let answer = Outgoing::new().replying_to(&campaign).text("YES");
    let confirmation = handsets.post(sender, answer.encode()).await.unwrap();
    assert_eq!(confirmation.response_status(), Some(ResponseStatus::Ok));
    let delivery = found("the VASP has the reply", async || {
        home.network.callback.deliveries().pop()
    })
    .await;
    assert_eq!(Number::parse(&delivery.sender), Some(sender));
    assert!(delivery.parts.iter().any(|part| part.bytes == "YES"));

    home.network.ledger.ignore([friend]);
    let message = Outgoing::new().to(friend).delivery_report().read_report();
    handsets.send(sender, &message).await.unwrap();
    away.network.ledger.excuse(friend, Stage::Notified);
    away.network.ledger.excuse(friend, Stage::Retrieved);
    away.settle().await;
    assert_eq!(
        away.network.ledger.report_status(friend),
        Some(ReportStatus::Retrieved)
    );
}

#[tokio::test]
async fn nobody_is_lost_when_the_sending_server_is_killed() {
    exchange(|home, _| home).await;
}

#[tokio::test]
async fn nobody_is_lost_when_the_receiving_server_is_killed() {
    exchange(|_, away| away).await;
}
