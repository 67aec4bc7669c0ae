//! What the server sends to an application, in each mode.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use bytes::Bytes;
use mmsc_loadtest::{DeliverSm, HttpMock, HttpRequest, MockAnswer, Number, SmscAnswer};
use mmsc_proto::Part;
use mmsc_wire::mm1::{Header, MessageType, MmStatus, Pdu, Version};

use super::client::*;
use crate::{
    harness::{Server, Setup, found, until},
    support::{ask, assert_contains, numbers, other_vasp_table, pushed},
};

const RECEIPT: &str = "<DeliveryOptions deliveryReceipt='on'/>";

/// The application is `other`, at 777.
async fn start(keys: &str) -> (Server, App) {
    let server = Setup::new().tables(&other_vasp_table(keys)).start().await;
    server.network.ledger.ignore(numbers(0..100));
    let app = App::new(&server).named("other", "other-password");
    (server, app)
}

fn mode(name: &str, mock: &HttpMock) -> String {
    format!(
        "mmap.delivery = '{name}'\nmmap.url = '{}'\n",
        mock.url("/in")
    )
}

fn document(request: &HttpRequest) -> Document {
    let xml = String::from_utf8_lossy(&request.body).into_owned();
    Document { status: 200, xml }
}

fn holding(mock: &HttpMock, wanted: &str) -> Vec<Document> {
    let all = mock.requests().iter().map(document).collect::<Vec<_>>();
    all.into_iter()
        .filter(|one| one.xml.contains(wanted))
        .collect()
}

async fn nth_holding(mock: &HttpMock, wanted: &str, index: usize) -> Document {
    let nth = async || holding(mock, wanted).into_iter().nth(index);
    found(&format!("the application is sent {wanted} again"), nth).await
}

fn answer(attributes: &str, response: &str) -> MockAnswer {
    let context = format!("<ApplicationContext service='other' {attributes}/>");
    MockAnswer::new(
        200,
        "text/xml",
        format!("<Operation>{context}{response}</Operation>"),
    )
}

fn error(code: u32) -> String {
    format!("<ErrorResponse><ErrorCode value='{code}'/></ErrorResponse>")
}

async fn deliver(server: &Server, sms: DeliverSm) {
    let bound = async || server.network.smsc.counts().binds > 0;
    until("the link is bound", bound).await;
    assert_eq!(server.network.smsc.deliver(sms).await, Some(0));
}

async fn send_sms(server: &Server, text: &str) {
    deliver(server, DeliverSm::text(Number::nth(1), "777", text)).await;
}

async fn send_mms(server: &Server, index: usize, subject: &str, is_shown: bool) {
    let part = Part {
        media_type: "image/gif".into(),
        ..Part::default()
    };
    let request = Pdu::new(MessageType::SendReq, subject, Version::V1_2)
        .with(Header::From(None))
        .with(Header::To("777/TYPE=PLMN".into()))
        .with(Header::Subject(subject.into()))
        .with(Header::SenderVisible(is_shown))
        .with(Header::DeliveryReport(true))
        .with_parts(vec![(part, Bytes::from_static(b"GIF89a"))]);
    assert!(
        ask(server, index, request.encode())
            .await
            .message_id()
            .is_some()
    );
}

async fn told(server: &Server, index: usize) -> MmStatus {
    pushed(server, index, MessageType::DeliveryInd)
        .await
        .status()
        .unwrap()
}

#[tokio::test]
async fn immediate_mode_carries_each_kind_of_news_and_of_message() {
    let mock = HttpMock::start(|_| answer("", "<SuccessResponse/>"))
        .await
        .unwrap();
    let (server, app) = start(&mode("immediate", &mock)).await;
    let smsc = &server.network.smsc;
    smsc.answer_with(|_| SmscAnswer::Hold);
    let header = format!(
        "{}{RECEIPT}<DeviceControl deviceAckReq='on' userAckReq='on'/>",
        to(2)
    );
    let reference = app.accept(&text(&header, "Coming?")).await;
    server.wait_for_count(&reference, "transferred", 1).await;
    let id = smsc.texts()[0].ids[0].clone();
    let news = |stat| DeliverSm::receipt(&id, Number::nth(2), stat);
    for (sms, kind, state) in [
        (
            news("ENROUTE").class(0x20),
            "IntermediateStatusNotification",
            "Enroute",
        ),
        (news("DELIVRD").class(0x08), "DeviceAck", "Delivered"),
        (
            news("DELIVRD").class(0x10).option(0x0205, &[3]),
            "UserAck",
            "Delivered",
        ),
    ] {
        deliver(&server, sms).await;
        let news = posted(&mock, &format!("InfoType=\"{kind}\"")).await;
        assert_eq!(
            (
                news.element("MessageRef"),
                news.attribute("MessageState", "value")
            ),
            (&*reference, state)
        );
    }
    assert_eq!(
        posted(&mock, "UserAck")
            .await
            .attribute("UserResponseCode", "value"),
        "3"
    );

    let failing = app.accept(&text(&(to(3) + RECEIPT), "Gone?")).await;
    server.wait_for_count(&failing, "transferred", 1).await;
    let receipt = DeliverSm::receipt(&smsc.texts()[1].ids[0], Number::nth(3), "UNDELIV");
    deliver(&server, receipt.option(0x0423, &[3, 0, 27])).await;
    let report = posted(&mock, &failing).await;
    assert_eq!(report.attribute("ApplicationContext", "service"), SERVICE);
    assert_eq!(
        report.attribute("DeliveryInformation", "InfoType"),
        "NetworkReceipt"
    );
    assert_eq!(report.attribute("MessageState", "value"), "Rejected");
    assert_contains(
        &report.xml,
        "<NetworkErrorCode networkType=\"GSM\" value=\"27\"/>",
    );
    assert_eq!(
        report.all("Source")[0].element("Number"),
        Number::nth(3).to_string()
    );

    deliver(
        &server,
        DeliverSm::text(Number::nth(1), "777", "Oui & ça").option(0x0304, &[4]),
    )
    .await;
    let sms = posted(&mock, "<Text>Oui &amp; ça</Text>").await;
    assert_eq!(
        (sms.element("Application"), sms.element("Number")),
        ("777", &*Number::nth(1).to_string())
    );
    assert_eq!(sms.attribute("NumberOfVoiceMails", "value"), "4");

    smsc.answer_with(|_| SmscAnswer::Accept);
    // A temporary error is repeated as it was, and a lasting one reaches the handset.
    mock.answer_with(|_| answer("", &error(902)));
    send_mms(&server, 4, "Look", true).await;
    let again = nth_holding(&mock, "<Subject>Look", 1).await;
    assert_eq!(again.xml, holding(&mock, "<Subject>Look")[0].xml);
    let link = again
        .attribute("ExternalContent", "link")
        .replace("cid:", "");
    assert_contains(&again.xml, &format!("Content-ID: <{link}>"));
    assert_contains(&again.xml, "\r\n\r\nGIF89a\r\n");
    mock.answer_with(|_| answer("", &error(400)));
    assert_eq!(told(&server, 4).await, MmStatus::Rejected);
}

#[tokio::test]
async fn a_client_session_is_bound_once_bound_again_when_forgotten_and_unbound_at_the_end() {
    // The application knows only the session that has this number.
    let (binds, valid) = (AtomicUsize::new(0), Arc::new(AtomicUsize::new(1)));
    let known = valid.clone();
    let mock = HttpMock::start(move |request| {
        let request = document(request);
        if request.xml.contains("<BindRequest") {
            let id = binds.fetch_add(1, SeqCst) + 1;
            return answer(&format!("sessionId='{id}'"), "<SuccessResponse/>");
        }
        match request.attribute("ApplicationContext", "sessionId") == known.load(SeqCst).to_string()
        {
            true => answer("", "<SuccessResponse/>"),
            false => answer("", &error(203)),
        }
    });
    let mock = mock.await.unwrap();
    let (mut server, _) = start(&(mode("client", &mock) + "mmap.soap = true")).await;
    for text in ["one", "two"] {
        send_sms(&server, text).await;
        let delivery = posted(&mock, &format!("<Text>{text}")).await;
        assert_eq!(delivery.attribute("ApplicationContext", "sessionId"), "1");
        assert!(
            delivery.xml.contains("<soap:Body><MMAPBody")
                && !delivery.xml.contains("AccessControl")
        );
    }
    valid.store(2, SeqCst);
    send_sms(&server, "three").await;
    let again = nth_holding(&mock, "<Text>three", 1).await;
    assert_eq!(again.attribute("ApplicationContext", "sessionId"), "2");
    assert!(server.terminate().await.success());
    let (binds, unbinds) = (
        holding(&mock, "<BindRequest"),
        holding(&mock, "<UnbindRequest"),
    );
    assert_eq!((binds.len(), unbinds.len()), (2, 1));
    assert_eq!(
        binds[0].attribute("FeatureSet", "featuresRequired"),
        "MessageDelivery"
    );
    assert_eq!(unbinds[0].attribute("ApplicationContext", "sessionId"), "2");
}

#[tokio::test]
async fn deliveries_wait_for_a_peer_session_and_end_with_its_own_responses() {
    let (server, app) = start("mmap.delivery = 'peer'\nmmap.allowed_hosts = ['127.0.0.1']").await;
    send_mms(&server, 1, "Early", true).await;
    let has_waited = async || server.metric("mmsc_callback_faults_total", &[]).await > 0.0;
    until("the delivery waits for a session", has_waited).await;
    let mock = return_path().await;
    let session = app.bind(&peer_bind(&mock.url("/"), "")).await;
    let respond = async |wanted: &str, index, response: &str| {
        let delivery = nth_holding(&mock, wanted, index).await;
        let context = |name| delivery.attribute("ApplicationContext", name);
        assert_eq!(
            (context("sessionId"), context("service")),
            (OWN_SESSION, "inbox")
        );
        let session = session.numbered(context("sourceOperationReference").parse().unwrap());
        assert!((200..300).contains(&session.ask(response).await.status));
    };
    respond("Early", 0, &error(902)).await;
    respond("Early", 1, "<SuccessResponse/>").await;
    assert_eq!(told(&server, 1).await, MmStatus::Retrieved);
    send_mms(&server, 2, "Unwanted", true).await;
    respond("Unwanted", 0, &error(400)).await;
    assert_eq!(told(&server, 2).await, MmStatus::Rejected);

    let reference = app.accept(&text(&(to(3) + RECEIPT), "Hello")).await;
    respond(&reference, 0, "<SuccessResponse/>").await;
    assert_eq!(holding(&mock, "Early").len(), 2);
}

#[tokio::test]
async fn a_batch_has_a_result_for_each_delivery_and_shows_a_coded_application_no_number() {
    // The first delivery of the first batch fails. Responses are in reverse order.
    let failures = AtomicUsize::new(0);
    let mock = HttpMock::start(move |request| {
        let requests = document(request).all("DeliverRequest");
        let responses = requests.iter().rev().map(|request| {
            let reference = request.attribute("DeliverRequest", "sourceOperationReference");
            let response = match reference == "1" && failures.fetch_add(1, SeqCst) == 0 {
                true => error(77),
                false => "<SuccessResponse/>".into(),
            };
            response.replacen(
                "Response",
                &format!("Response sourceOperationReference='{reference}'"),
                1,
            )
        });
        MockAnswer::new(
            200,
            "text/xml",
            format!("<Batch>{}</Batch>", responses.collect::<String>()),
        )
    });
    let mock = mock.await.unwrap();
    let keys = mode("batch", &mock) + "coded_addresses = true";
    let setup = Setup::new()
        .set("mmap.separate_messages", 1)
        .set("mmap.delivery_batch", 5);
    let server = setup.tables(&other_vasp_table(&keys)).start().await;
    server.network.ledger.ignore(numbers(0..100));
    let app = App::new(&server).named("other", "other-password");
    let header = (10..30).map(to).collect::<String>() + RECEIPT;
    // The reports gather meanwhile, however far apart their receipts are.
    mock.stop().await.unwrap();
    let answer = app.ask(&text(&header, "Sale")).await;
    let mut references = answer.references();
    assert_eq!(references.len(), 20);
    server
        .wait_for_count(answer.element("MessageRef"), "retrieved", 20)
        .await;
    mock.restart().await.unwrap();

    let reported = || {
        let reports = holding(&mock, "<Batch")
            .into_iter()
            .flat_map(|batch| batch.all("MessageRef"));
        reports
            .map(|one| one.element("MessageRef").to_owned())
            .collect::<Vec<_>>()
    };
    until("one report is repeated", async || reported().len() > 20).await;
    send_mms(&server, 1, "Hidden", false).await;
    assert!(
        posted(&mock, "<Subject>Hidden")
            .await
            .all("Source")
            .is_empty()
    );
    send_sms(&server, "Coded").await;
    assert_eq!(
        posted(&mock, "<Text>Coded").await.element("Number").len(),
        26
    );

    let mut all = reported();
    references.push(all[0].clone());
    references.sort();
    all.sort();
    assert_eq!(all, references);
    let batches = holding(&mock, "");
    let largest = batches
        .iter()
        .map(|batch| batch.all("DeliverRequest").len())
        .max();
    assert!(matches!(largest, Some(2..=5)), "{largest:?}");
    assert!(batches.iter().all(|batch| !batch.xml.contains("7700900")));
}

#[tokio::test]
async fn an_mm7_vasp_gets_an_sms_as_one_part_and_news_of_an_mmap_submit_as_mmap() {
    let mock = HttpMock::start(|_| MockAnswer::status(200)).await.unwrap();
    let (server, app) = start(&format!("callback_url = '{}'", mock.url("/mm7"))).await;
    send_sms(&server, "Vote 7").await;
    let delivery = posted(&mock, "<DeliverReq ").await;
    assert_contains(&delivery.xml, "Content-Type: text/plain");
    assert_contains(&delivery.xml, "\r\n\r\nVote 7\r\n");

    let header = to(2) + "<DeliveryOptions deliveryReceipt='on' readReceipt='on'/>";
    let reference = app.accept(&text(&header, "Thanks")).await;
    let report = posted(&mock, "NetworkReceipt").await;
    assert_eq!(
        (
            report.element("MessageRef"),
            report.attribute("MessageState", "value")
        ),
        (&*reference, "Delivered")
    );
    let id = &server.network.smsc.texts()[0].ids[0];
    deliver(
        &server,
        DeliverSm::receipt(id, Number::nth(2), "DELIVRD").class(0x08),
    )
    .await;
    assert_eq!(
        posted(&mock, "ReadReceipt").await.element("MessageRef"),
        reference
    );
}

#[tokio::test]
async fn a_session_goes_before_the_url_until_it_is_unreachable_or_forgotten() {
    let url = HttpMock::start(|_| MockAnswer::status(204)).await.unwrap();
    let (server, app) =
        start(&(mode("immediate", &url) + "mmap.allowed_hosts = ['127.0.0.1']")).await;
    let path = return_path().await;
    let session = app.bind(&peer_bind(&path.url("/"), "")).await;
    path.answer_with(|_| answer("", "<SuccessResponse/>"));
    send_mms(&server, 1, "First", true).await;
    assert_eq!(told(&server, 1).await, MmStatus::Retrieved);
    assert_eq!(
        (holding(&path, "First").len(), url.requests().len()),
        (1, 0)
    );

    path.stop().await.unwrap();
    send_sms(&server, "Second").await;
    posted(&url, "Second").await;

    path.answer_with(|_| answer("", &error(203)));
    path.restart().await.unwrap();
    send_sms(&server, "Third").await;
    posted(&url, "Third").await;
    assert_eq!(holding(&path, "Third").len(), 1);
    let refusal = session.ask("<UnbindRequest/>").await;
    assert_eq!(refusal.attribute("ErrorCode", "value"), "203");
}
