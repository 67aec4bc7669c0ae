//! Handsets write to VASPs: keywords, STOP, and replies that the other side pays for.

use futures_util::future::join_all;
use mmsc_loadtest::{Account, Number, ReportStatus, Submit};
use mmsc_wire::mm1::{Header, MessageType, MmStatus, Offer, Pdu, ResponseStatus::*, Time};

use crate::{
    harness::{Server, Setup, found},
    phone::*,
    support::*,
};

/// The network's VASP and `quiz` share 12345; `quiz` and `poll` share 555.
async fn sharing() -> Server {
    start(Setup::new().own_tables(|network| {
        let table = |id: &str, codes: &str| {
            let url = network.callback.url();
            format!("[[vasp]]\nid = '{id}'\npassword = 'p'\nshort_codes = [{codes}]\nkeywords = ['{id}']\ncallback_url = '{url}'\n")
        };
        network.config_tables() + &table("quiz", "'12345', '555'") + &table("poll", "'555', '+447700900555'")
    }))
    .await
}

/// The VASP that got the message, as DeliverReq names it.
async fn receiver(server: &Server, id: &str) -> String {
    let find = async || {
        let mut all = server.network.callback.deliveries().into_iter();
        all.find(|delivery| delivery.linked_id.as_deref() == Some(id))
    };
    let delivery = found("the message is delivered", find).await;
    delivery.text("VASPID").unwrap()
}

fn reply_to(original: &Pdu, text: &str) -> Pdu {
    let cited = Header::ReplyChargingId(original.message_id().unwrap().to_owned());
    text_to(original.from().unwrap(), text).with(cited)
}

#[tokio::test]
async fn a_message_goes_to_the_owner_of_its_short_code_or_keyword() {
    let server = sharing().await;
    let (phone, own) = (Phone(&server, 1), Account::default().id);
    for (message, vasp_id) in [
        (text_to("12345/TYPE=PLMN", "Hello quiz"), &*own),
        (text_to("12345", " Quiz: B"), "quiz"),
        (
            text_to("555", "yes").with(Header::Subject("POLL".into())),
            "poll",
        ),
        (text_to("07700900555/TYPE=PLMN", "Hello"), "poll"),
    ] {
        let id = phone
            .send(&message.with(Header::DeliveryReport(true)))
            .await;
        assert_eq!(receiver(&server, &id).await, vasp_id);
    }
    let report = pushed(&server, 1, MessageType::DeliveryInd).await;
    assert_eq!(report.status(), Some(MmStatus::Retrieved));
    phone
        .is_refused(
            &text_to("555", "Hello"),
            PermanentAddressUnresolved,
            "keyword",
        )
        .await;
}

#[tokio::test]
async fn a_stop_is_recorded_before_the_answer_and_still_delivered() {
    let mut server = sharing().await;
    let own = Account::default().id;
    for (index, text, vasp_id) in [
        (1, "stop", &*own),
        (2, "STOP quiz", "quiz"),
        (3, "Stop by at six", &*own),
    ] {
        let id = Phone(&server, index).send(&text_to("12345", text)).await;
        if index == 1 {
            server.kill_and_restart().await;
        }
        assert_eq!(receiver(&server, &id).await, vasp_id);
    }
    // It counts even where its message is refused.
    let unpaid = text_to("12345", "STOP").with(Header::ReplyChargingId("unknown".into()));
    Phone(&server, 4)
        .is_refused(&unpaid, PermanentMessageNotFound, "")
        .await;
    let quiz = server.vasp.clone().with_account(Account {
        id: "quiz".into(),
        password: "p".into(),
        short_code: "12345".into(),
    });
    let id = server.accept(&campaign(1..5)).await;
    assert_eq!(report(&server, 1).await.status, ReportStatus::Rejected);
    server.wait_for_count(&id, "notified", 2).await;
    let id = quiz
        .submit(&Submit::new().to_range(1..5))
        .await
        .unwrap()
        .accepted()
        .unwrap();
    server.wait_for_count(&id, "rejected", 3).await;
    server.wait_for_count(&id, "notified", 1).await;
    assert!(Phone(&server, 1).notifications().is_empty());
}

#[tokio::test]
async fn an_offer_pays_for_exactly_one_reply_within_its_terms() {
    let server = sharing().await;
    let id = server
        .accept(&campaign(1..3).reply_charging(Some(seconds(600)), Some(20)))
        .await;
    let phone = Phone(&server, 1);
    let (notification, original) = (phone.notified(0).await.pdu, phone.take(0).await);
    for pdu in [&notification, &original] {
        assert_eq!(pdu.reply_charging(), Some(Offer::Accepted));
        assert_eq!(pdu.reply_charging_size_bytes(), Some(20));
    }
    assert!(matches!(
        notification.reply_charging_deadline(),
        Some(Time::Relative(1..=600))
    ));
    assert!(matches!(
        original.reply_charging_deadline(),
        Some(Time::Absolute(_))
    ));

    let yes = || reply_to(&original, "Quiz yes");
    for (reply, status, cause) in [
        (
            reply_to(&original, &"x".repeat(21)),
            ReplyChargingLimitationsNotMet,
            "20 bytes",
        ),
        (
            yes().with(Header::Bcc(address(5))),
            ReplyChargingLimitationsNotMet,
            "only to the sender",
        ),
        (
            yes().with(Header::SenderVisible(false)),
            AddressHidingNotSupported,
            "hide",
        ),
        (
            text_to("12345", "Yes").with(Header::ReplyChargingId(id.clone())),
            PermanentMessageNotFound,
            "not known",
        ),
    ] {
        phone.is_refused(&reply, status, cause).await;
    }
    Phone(&server, 2)
        .is_refused(&yes(), PermanentMessageNotFound, "not known")
        .await;

    let racing = [(); 8].map(|()| yes());
    let answers = join_all(racing.iter().map(|reply| phone.ask(reply))).await;
    let winner = answers
        .iter()
        .position(|answer| answer.message_id().is_some())
        .unwrap();
    for (_, answer) in answers
        .iter()
        .enumerate()
        .filter(|(index, _)| *index != winner)
    {
        assert_status(answer, ReplyChargingRequestNotAccepted, "already");
    }
    let reply_id = phone.send(&racing[winner]).await;
    assert_eq!(answers[winner].message_id(), Some(&*reply_id));
    // It begins with another's keyword, and still goes to the VASP that pays.
    assert_eq!(receiver(&server, &reply_id).await, Account::default().id);
    let delivery = deliveries(&server, 1).await.remove(0);
    assert_eq!(delivery.text("ReplyChargingID"), Some(id));
    assert_eq!(delivery.sender, Number::nth(1).to_string());

    let other = Phone(&server, 2);
    other.send(&reply_to(&other.take(0).await, "Mine")).await;
}

#[tokio::test]
async fn a_late_reply_and_one_without_an_offer_are_refused() {
    let server = start(Setup::new().set("handsets.reply_charging", false)).await;
    server
        .accept(&message_to(1).reply_charging(Some(seconds(2)), None))
        .await;
    server.accept(&message_to(2)).await;
    let (late, unpaid) = (Phone(&server, 1), Phone(&server, 2));
    let reply = reply_to(&unpaid.take(0).await, "Yes");
    unpaid
        .is_refused(&reply, ReplyChargingRequestNotAccepted, "no free reply")
        .await;
    let offer = text_to(&address(1), "Ask").with(Header::ReplyCharging(Offer::Requested));
    unpaid
        .is_refused(&offer, ReplyChargingNotSupported, "pay for replies")
        .await;
    let reply = reply_to(&late.take(0).await, "Yes");
    send_marker(&server, seconds(4)).await;
    late.is_refused(&reply, ReplyChargingLimitationsNotMet, "has passed")
        .await;
}

#[tokio::test]
async fn a_cancel_ends_the_offer_for_those_who_have_not_fetched_it() {
    let server = start(Setup::new()).await;
    let offer = campaign(1..3).reply_charging(None, None);
    let id = server.accept(&offer).await;
    let (reader, notified) = (Phone(&server, 1), Phone(&server, 2));
    let original = reader.take(0).await;
    let cited = Header::ReplyChargingId(notified.notified(0).await.transaction_id);
    server.wait_for_count(&id, "retrieved", 1).await;
    assert!(server.vasp.cancel(&id).await.unwrap().is_accepted());
    let reply = text_to("12345", "Yes").with(cited);
    notified
        .is_refused(&reply, ReplyChargingRequestNotAccepted, "cancelled")
        .await;
    reader.send(&reply_to(&original, "Yes")).await;
}

#[tokio::test]
async fn a_handset_may_offer_to_pay_for_a_text() {
    let server = start(Setup::new()).await;
    let (asker, asked) = (Phone(&server, 1), Phone(&server, 2));
    let offer =
        || text_to(&address(2), "Ask").with(Header::ReplyCharging(Offer::RequestedTextOnly));
    let hidden = offer().with(Header::SenderVisible(false));
    asker
        .is_refused(&hidden, ReplyChargingRequestNotAccepted, "hidden")
        .await;
    let id = asker.send(&offer()).await;
    let original = asked.take(0).await;
    assert_eq!(original.reply_charging(), Some(Offer::AcceptedTextOnly));
    let picture = reply_to(&original, "").with_parts(vec![part("image/gif", "GIF89a")]);
    asked
        .is_refused(&picture, ReplyChargingLimitationsNotMet, "only text")
        .await;
    asked.send(&reply_to(&original, "Answer")).await;
    let answer = asker.take(0).await;
    assert_eq!(
        (answer.reply_charging_id(), text_of(&answer)),
        (Some(&*id), "Answer")
    );
}
