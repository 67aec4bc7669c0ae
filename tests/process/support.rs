//! What several groups of tests say and ask.

use std::{
    ops::Range,
    path::Path,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use bytes::Bytes;
use mmsc_loadtest::{
    Account, Behaviour, Delivery, Expectation, HttpAnswer, Network, Notification, Number, Part,
    Report, Sms, Stage, Submit, SubmitAnswer, Vasp,
};
use mmsc_wire::mm1::{self, MessageType, Pdu};
use serde_json::Value;

use crate::harness::{ADMIN_TOKEN, Node, Process, Server, found, http, mmsc, until};

pub const NAMESPACE: &str = "http://www.3gpp.org/ftp/Specs/archive/23_series/23.140/schema/";
/// Tests keep their own recipients below this.
const FIRST_MARKER: usize = 90_000;

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// A text message to one subscriber, with a delivery report.
pub fn message_to(index: usize) -> Submit {
    campaign(index..index + 1)
}

pub fn campaign(indices: Range<usize>) -> Submit {
    Submit::new().to_range(indices).delivery_report()
}

/// Bytes that do not compress, and differ from seed to seed.
pub fn picture(seed: u64, size_bytes: usize) -> Part {
    let mut state = seed;
    let next = |_| {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        (state >> 56) as u8
    };
    let bytes: Vec<u8> = (0..size_bytes).map(next).collect();
    Part::new("image/jpeg", "picture.jpg", bytes)
}

/// The body that the network's VASP would send.
pub fn encoded(submit: &Submit) -> String {
    String::from_utf8(submit.encode(&Account::default()).into()).unwrap()
}

#[track_caller]
pub fn edited(submit: &Submit, from: &str, to: &str) -> String {
    let body = encoded(submit);
    assert!(body.contains(from), "{from} is not in {body}");
    body.replace(from, to)
}

/// Tells the ledger of recipients whose request a test posts by hand.
pub fn expect(server: &Server, indices: Range<usize>) {
    let expectation = Expectation {
        delivery_report: true,
        ..Expectation::default()
    };
    let (ledger, numbers) = (&server.network.ledger, indices.map(Number::nth));
    ledger.submit(numbers.clone(), &expectation);
    ledger.acknowledge(numbers, None);
}

pub async fn post(server: &Server, body: impl Into<Bytes>) -> SubmitAnswer {
    let answer = server.vasp.post(Submit::CONTENT_TYPE, body).await;
    answer.unwrap().into()
}

pub async fn submit(server: &Server, submit: &Submit) -> SubmitAnswer {
    server.vasp.submit(submit).await.unwrap()
}

/// The head of a submit with good credentials.
pub fn submit_head(more: http::Headers) -> String {
    let authorization = Account::default().authorization();
    let usual = [
        ("Authorization", authorization.as_str()),
        ("Content-Type", Submit::CONTENT_TYPE),
    ];
    http::head("POST /mm7", &[&usual, more].concat())
}

#[track_caller]
pub fn assert_contains(text: &str, wanted: &str) {
    assert!(text.contains(wanted), "{wanted:?} is not in {text}");
}

/// A SOAP Fault with the code, and with the cause both in `Details` and in `faultstring`.
#[track_caller]
pub fn assert_refused(answer: &SubmitAnswer, code: u16, cause: &str) {
    let body = http::text(&answer.http);
    assert_eq!(answer.status_code, Some(code), "{body}");
    assert_eq!(answer.http.status, 500, "{body}");
    assert_eq!(answer.message_id, None, "{body}");
    assert_contains(element(&body, "detail"), "<RSErrorRsp");
    assert_contains(element(&body, "Details"), cause);
    assert_contains(element(&body, "faultstring"), cause);
}

/// The markup inside the first element of this name that has no attributes.
#[track_caller]
pub fn element<'a>(xml: &'a str, name: &str) -> &'a str {
    let inside = xml
        .split_once(&format!("<{name}>"))
        .and_then(|(_, rest)| rest.split_once(&format!("</{name}>")));
    inside.unwrap_or_else(|| panic!("no {name} in {xml}")).0
}

/// The table of a second VASP, `other`.
pub fn other_vasp_table(lines: &str) -> String {
    format!("[[vasp]]\nid = 'other'\npassword = 'other-password'\nshort_codes = ['777']\n{lines}\n")
}

pub fn as_other(vasp: &Vasp) -> Vasp {
    vasp.clone().with_account(Account {
        id: "other".into(),
        password: "other-password".into(),
        short_code: "777".into(),
    })
}

/// A link, `second`, to the SMSC of another network, for numbers with the prefix.
pub fn second_link_tables(network: &Network, prefix: &str) -> String {
    format!(
        "[[link]]\nname = 'second'\nkind = 'smpp'\naddress = '{}'\nsystem_id = 'mmsc'\n\
         password = 'secret'\nmax_reconnect_delay = '1s'\n\
         [[route]]\nprefix = '{prefix}'\nlink = 'second'\n",
        network.smsc.address()
    )
}

/// The index of the recipient of each submit_sm, in order of arrival.
pub fn sms_order(network: &Network) -> Vec<usize> {
    let submits = network.smsc.submits();
    let index = |pdu: &Bytes| Sms::read(pdu).unwrap().destination.index().unwrap();
    submits.iter().map(index).collect()
}

pub fn sms_count(network: &Network, index: usize) -> usize {
    let order = sms_order(network);
    order.into_iter().filter(|sent| *sent == index).count()
}

/// Every try at one subscriber's delivery report.
pub fn reports(network: &Network, index: usize) -> Vec<Report> {
    let mut reports = network.callback.reports();
    reports
        .retain(|report| report.recipient == Number::nth(index) && report.stage == Stage::Reported);
    reports
}

pub fn xml(report: &Report) -> String {
    String::from_utf8(report.request.body.to_vec()).unwrap()
}

pub async fn report(server: &Server, index: usize) -> Report {
    let what = format!("{} is reported", Number::nth(index));
    found(&what, async || reports(&server.network, index).pop()).await
}

pub async fn notification(server: &Server, index: usize) -> Notification {
    let (handsets, number) = (&server.network.handsets, Number::nth(index));
    let what = format!("{number} is notified");
    found(&what, async || handsets.notifications(number).pop()).await
}

/// What the simulated handset fetched by itself.
pub async fn retrieved(server: &Server, index: usize) -> Pdu {
    let (handsets, number) = (&server.network.handsets, Number::nth(index));
    let what = format!("{number} retrieves");
    let retrieval = found(&what, async || handsets.retrievals(number).pop()).await;
    retrieval.pdu
}

pub async fn act(server: &Server, index: usize, behaviour: Behaviour) {
    let handsets = &server.network.handsets;
    let acted = handsets.trigger(Number::nth(index), behaviour).await;
    acted.unwrap();
}

/// A GET as a test writes it.
pub async fn fetch(server: &Server, target: &str, headers: http::Headers<'_>) -> Pdu {
    let answer = http::get(server.mm1, target, headers).await;
    assert_eq!(answer.status, 200, "{answer:?}");
    assert_eq!(answer.headers["content-type"], mm1::MEDIA_TYPE);
    mm1::decode(answer.body).unwrap()
}

pub async fn reply(server: &Server, target: &str, index: usize, pdu: &[u8]) -> HttpAnswer {
    let number = Number::nth(index).to_string();
    let headers = [("Content-Type", mm1::MEDIA_TYPE), ("X-MSISDN", &number)];
    http::post(server.mm1, target, &headers, pdu).await
}

/// The latest M-Cancel.req, M-Delivery.ind or M-Read-Orig.ind, once there is one.
pub async fn pushed(server: &Server, index: usize, kind: MessageType) -> Pdu {
    let (handsets, number) = (&server.network.handsets, Number::nth(index));
    let what = format!("{number} gets a {kind:?}");
    found(&what, async || handsets.pushes(number, kind).pop()).await
}

/// Posts a request as a subscriber, and gives its confirmation. The ledger is not told.
pub async fn ask(server: &Server, index: usize, pdu: impl Into<Bytes>) -> Pdu {
    let answer = server.network.handsets.post(Number::nth(index), pdu).await;
    answer.unwrap()
}

/// All tries at a DeliverReq, once there are `least`.
pub async fn deliveries(server: &Server, least: usize) -> Vec<Delivery> {
    let enough =
        async || Some(server.network.callback.deliveries()).filter(|all| all.len() >= least);
    found(&format!("the VASP has {least} deliveries"), enough).await
}

pub fn numbers(indices: Range<usize>) -> impl Iterator<Item = Number> + Clone {
    indices.map(Number::nth)
}

/// A call with the operator's token. `path` follows `/api/v1`.
pub async fn api(node: &Node, method: &str, path: &str, body: impl AsRef<[u8]>) -> HttpAnswer {
    let (body, authorization) = (body.as_ref(), format!("Bearer {ADMIN_TOKEN}"));
    let length = body.len().to_string();
    let headers = [
        ("Authorization", &*authorization),
        ("Content-Length", &length),
    ];
    let head = http::head(&format!("{method} /api/v1{path}"), &headers);
    http::exchange(node.admin, [head.as_bytes(), body].concat()).await
}

/// As [`api`], and expects success. An answer without a body is `null`.
pub async fn api_ok(node: &Node, method: &str, path: &str, body: impl AsRef<[u8]>) -> Value {
    let answer = api(node, method, path, body).await;
    assert!(answer.status.is_success(), "{method} {path}: {answer:?}");
    match answer.body.is_empty() {
        true => Value::Null,
        false => serde_json::from_slice(&answer.body).unwrap(),
    }
}

/// Uploads a list for the network's VASP, and gives the address by which it is submitted to.
pub async fn put_list(
    node: &Node,
    name: &str,
    members: impl IntoIterator<Item = Number>,
) -> String {
    let lines = members.into_iter().map(|number| format!("{number}\n"));
    let path = format!("/vasps/{}/lists/{name}", Account::default().id);
    api_ok(node, "PUT", &path, lines.collect::<String>()).await;
    format!("{name}@lists.mms.example.net")
}

pub async fn pause(node: &Node, id: &str) {
    api_ok(node, "POST", &format!("/messages/{id}/pause"), "").await;
}

/// Takes a message the whole way, behind whatever the server was about to do within `delay`.
pub async fn send_marker(server: &Server, delay: Duration) {
    static NEXT: AtomicUsize = AtomicUsize::new(FIRST_MARKER);
    let index = NEXT.fetch_add(1, Relaxed);
    let (network, number) = (&server.network, Number::nth(index));
    network.handsets.behave(number, Behaviour::Retrieve);
    let marker = message_to(index).earliest_delivery(delay);
    server.accept(&marker).await;
    let is_reported = async || network.ledger.has_reached(number, Stage::Reported);
    until("the marker is reported", is_reported).await;
}

pub async fn wait_for_total(server: &Server, stage: Stage, least: u64) {
    let has_enough = async || server.network.ledger.totals().reached(stage) >= least;
    until(&format!("{least} recipients are {stage}"), has_enough).await;
}

pub async fn wait_for_metric(server: &Server, name: &str, labels: &[&str], value: u64) {
    let has_value = async || server.metric(name, labels).await == value as f64;
    until(&format!("{name} {labels:?} is {value}"), has_value).await;
}

/// Takes effect at the next start or reload.
#[track_caller]
pub fn edit_config(server: &Server, from: &str, to: &str) {
    let text = std::fs::read_to_string(server.config_path()).unwrap();
    assert_contains(&text, from);
    std::fs::write(server.config_path(), text.replace(from, to)).unwrap();
}

/// Runs the binary to its end in a folder. Gives whether it succeeded, and all that it printed.
pub async fn run(folder: &Path, arguments: &[&str], variables: &[(&str, &str)]) -> (bool, String) {
    let mut command = mmsc();
    command.current_dir(folder).args(arguments);
    command.envs(variables.iter().copied());
    let mut process = Process::spawn(command);
    (process.wait().await.success(), process.log())
}
