//! Each subscriber's MMBox.

use std::time::Duration;

use futures_util::future::join_all;
use mmsc_loadtest::{Part, Replace, ReportStatus};
use mmsc_proto::MailboxState;
use mmsc_wire::mm1::{
    self, Amount, Attribute, FlagAction, Header, MessageType, Pdu, ResponseStatus, RetrieveStatus,
    StoreStatus, Time,
};

use crate::{
    harness::{Setup, found, http, in_time, until},
    phone::*,
    support::*,
};

fn upload(text: &str) -> Pdu {
    request(MessageType::MboxUploadReq)
        .with(Header::Subject(text.to_owned()))
        .with_parts(vec![part("text/plain", text.to_owned())])
}

fn flag(action: FlagAction, keyword: &str) -> Header {
    Header::Flag(action, keyword.to_owned())
}

/// Expects success, and gives the URL in the box.
async fn stored(phone: Phone<'_>, request: &Pdu) -> String {
    let answer = phone.ask(request).await;
    assert_eq!(
        answer.store_status(),
        Some(StoreStatus::Success),
        "{answer:?}"
    );
    answer.content_location().unwrap().to_owned()
}

/// An M-Mbox-Descr for each message.
async fn view(phone: Phone<'_>, headers: &[Header]) -> Vec<Pdu> {
    let answer = phone
        .ask(&request(MessageType::MboxViewReq).with_all(headers.to_vec()))
        .await;
    assert_status(&answer, ResponseStatus::Ok, "");
    assert_eq!(answer.message_count(), Some(answer.parts.len() as u64));
    answer
        .parts
        .into_iter()
        .map(|(_, body)| mm1::decode(body).unwrap())
        .collect()
}

async fn subjects(phone: Phone<'_>, headers: &[Header]) -> String {
    view(phone, headers)
        .await
        .iter()
        .filter_map(Pdu::subject)
        .collect()
}

#[tokio::test]
async fn a_view_filters_pages_and_counts() {
    let server = start(Setup::new()).await;
    let phone = Phone(&server, 1);
    let draft = upload("a").with_all([
        Header::To(address(7)),
        Header::Bcc(address(8)),
        flag(FlagAction::Add, "Work"),
    ]);
    let a = stored(phone, &draft).await;
    assert_eq!(stored(phone, &draft).await, a);
    let b = stored(phone, &upload("b").with(Header::State(MailboxState::Sent))).await;
    stored(phone, &upload("c").with(flag(FlagAction::Add, "home"))).await;

    let (drafts, work) = (
        Header::State(MailboxState::Draft),
        flag(FlagAction::Filter, "work"),
    );
    for (headers, expected) in [
        (vec![], "abc"),
        (vec![drafts.clone()], "ac"),
        (vec![drafts.clone(), work.clone()], "a"),
        (vec![work.clone(), flag(FlagAction::Filter, "home")], "ac"),
        (vec![Header::Start(1), Header::Limit(1)], "b"),
        (vec![Header::Start(u64::MAX)], ""),
        (vec![Header::ContentLocation(b.clone())], "b"),
        (vec![Header::Attribute(Attribute::of(&Header::Date(0)))], ""),
    ] {
        assert_eq!(subjects(phone, &headers).await, expected, "{headers:?}");
    }
    let first = view(phone, &[]).await.remove(0);
    assert_eq!(first.content_location(), Some(&*a));
    assert!(first.to().eq([address(7)]) && first.bcc().eq([address(8)]));
    assert!(first.parts.is_empty());
    let whole = view(phone, &[Header::Attribute(Attribute::CONTENT)]).await;
    assert!(whole.iter().map(text_of).eq(["a", "b", "c"]));

    let counting = request(MessageType::MboxViewReq).with_all([
        Header::Limit(0),
        Header::Totals(true),
        Header::Quotas(true),
    ]);
    assert!(phone.ask(&counting).await.headers.ends_with(&[
        Header::BoxTotal(Amount::Messages(3)),
        Header::BoxTotal(Amount::Bytes(3)),
        Header::BoxQuota(Amount::Messages(100)),
        Header::BoxQuota(Amount::Bytes(20 << 20)),
        Header::MessageCount(0),
    ]));

    stored(
        phone,
        &about(MessageType::MboxStoreReq, &a).with(flag(FlagAction::Remove, "WORK")),
    )
    .await;
    stored(
        phone,
        &about(MessageType::MboxStoreReq, &b)
            .with_all([drafts.clone(), flag(FlagAction::Add, "work")]),
    )
    .await;
    assert_eq!(subjects(phone, &[drafts, work]).await, "b");
    let got = phone.get(&b).await;
    assert!(
        got.states().eq([MailboxState::Draft]) && got.flags().eq([(FlagAction::Filter, "work")])
    );
    assert_eq!(text_of(&got), "b");

    let delete = about(MessageType::MboxDeleteReq, &a);
    assert_status(&phone.ask(&delete).await, ResponseStatus::Ok, "");
    assert_status(
        &phone.ask(&delete).await,
        ResponseStatus::PermanentMessageNotFound,
        "",
    );
    assert_eq!(subjects(phone, &[]).await, "bc");
}

#[tokio::test]
async fn a_subscriber_reaches_only_its_own_box() {
    let server = start(Setup::new()).await;
    let (owner, other) = (Phone(&server, 1), Phone(&server, 2));
    server.accept(&message_to(1)).await;
    let notified = owner.notified(0).await.url.to_string();
    let url = stored(owner, &about(MessageType::MboxStoreReq, &notified)).await;
    for url in [&url, &notified] {
        for kind in [
            MessageType::MboxViewReq,
            MessageType::MboxDeleteReq,
            MessageType::ForwardReq,
        ] {
            let request = about(kind, url).with(Header::To(address(3)));
            other
                .is_refused(&request, ResponseStatus::PermanentMessageNotFound, "")
                .await;
        }
        let answer = other.ask(&about(MessageType::MboxStoreReq, url)).await;
        assert_eq!(
            answer.store_status(),
            Some(StoreStatus::PermanentMessageNotFound)
        );
    }
    assert_eq!(
        other.get(&url).await.retrieve_status(),
        Some(RetrieveStatus::PermanentMessageNotFound)
    );
    let unnamed = fetch(&server, &url, &[]).await;
    assert_eq!(
        unnamed.retrieve_status(),
        Some(RetrieveStatus::PermanentServiceDenied)
    );
    let unnamed = http::post(
        server.mm1,
        "/mms",
        &[],
        &request(MessageType::MboxViewReq).encode(),
    )
    .await;
    assert_status(
        &mm1::decode(unnamed.body).unwrap(),
        ResponseStatus::PermanentServiceDenied,
        "",
    );
    assert!(view(other, &[]).await.is_empty());

    // Fetching it from the box is its delivery.
    let token = owner.get(&url).await.transaction_id().unwrap().to_owned();
    owner.tell(&mm1::acknowledge(&token, None)).await;
    assert_eq!(report(&server, 1).await.status, ReportStatus::Retrieved);
    assert!(
        view(owner, &[]).await[0]
            .states()
            .eq([MailboxState::Retrieved])
    );
}

#[tokio::test]
async fn quotas_hold_in_a_race_and_do_not_stop_a_message() {
    let setup = Setup::new()
        .set("mmbox.max_messages", 3)
        .set("mmbox.max_size", "'1 KiB'");
    let server = start(setup).await;
    let phone = Phone(&server, 1);
    let answer = phone.ask(&upload(&"x".repeat(1025))).await;
    assert_eq!(answer.store_status(), Some(StoreStatus::PermanentBoxFull));

    let keep = |_| text_to(&address(2), "Kept").with(Header::Store(true));
    let requests: Vec<_> = (0..5)
        .map(keep)
        .chain((0..5).map(|_| upload("u")))
        .collect();
    let answers = join_all(requests.iter().map(|request| phone.ask(request))).await;
    let count = |status| {
        answers
            .iter()
            .filter(|answer| answer.store_status() == Some(status))
            .count()
    };
    assert_eq!(
        [StoreStatus::Success, StoreStatus::PermanentBoxFull].map(count),
        [3, 7]
    );
    assert_eq!(view(phone, &[]).await.len(), 3);
    Phone(&server, 2).notified(4).await;
}

#[tokio::test]
async fn what_is_stored_outlives_its_original_and_then_expires() {
    let prepare = async |_| {
        let setup = Setup::new()
            .set("retention.finished", "'1s'")
            .set("retention.content_period", "'1s'");
        start(setup).await
    };
    let brief = |life: Duration| Header::Expiry(Time::Relative(life.as_secs()));
    let (mut server, (sent, notified, kept, life)) = in_time(4, prepare, async |server, life| {
        let (sender, recipient) = (Phone(server, 1), Phone(server, 2));
        let message = text_to(&address(2), "Lasting").with_all([
            brief(life),
            Header::Store(true),
            flag(FlagAction::Add, "mine"),
        ]);
        let sent = stored(sender, &message).await;
        assert_eq!(stored(sender, &message).await, sent);
        let notified = recipient.notified(0).await.url;
        let kept = stored(recipient, &about(MessageType::MboxStoreReq, &notified)).await;
        (sent, notified, kept, life)
    })
    .await;
    let fleeting = stored(Phone(&server, 2), &upload("Fleeting").with(brief(life))).await;

    send_marker(&server, life + seconds(3)).await;
    server.kill_and_restart().await;

    let (sender, recipient) = (Phone(&server, 1), Phone(&server, 2));
    for url in [notified.to_string(), fleeting] {
        assert_eq!(
            recipient.get(url).await.retrieve_status(),
            Some(RetrieveStatus::PermanentMessageNotFound)
        );
    }
    let own = sender.get(&sent).await;
    assert!(own.states().eq([MailboxState::Sent]) && own.flags().count() == 1);
    assert_eq!(
        [text_of(&own), text_of(&recipient.get(&kept).await)],
        ["Lasting"; 2]
    );
    let forward = about(MessageType::ForwardReq, &kept)
        .with_all([Header::To(address(3)), Header::Store(true)]);
    stored(recipient, &forward).await;
    assert_eq!(text_of(&Phone(&server, 3).take(0).await), "Lasting");
    assert_eq!(
        view(recipient, &[Header::State(MailboxState::Forwarded)])
            .await
            .len(),
        2
    );
}

#[tokio::test]
async fn incoming_messages_are_stored_and_follow_a_replace_or_a_cancel() {
    let setup = Setup::new()
        .set("mmbox.store_incoming", true)
        .set("mmbox.max_messages", 1)
        .set("retention.finished", "'2s'");
    let server = start(setup).await;
    let [taking, looking, absent, full] = [0, 1, 2, 3].map(|index| Phone(&server, index));
    stored(full, &upload("Full")).await;
    let id = server
        .accept(&campaign(0..4).parts([Part::text("a.txt", "Old")]))
        .await;
    for (phone, is_stored) in [
        (taking, true),
        (looking, true),
        (absent, true),
        (full, false),
    ] {
        assert_eq!(
            phone.notified(0).await.pdu.stored() == Some(true),
            is_stored
        );
    }
    taking.take(0).await;
    let replace = Replace::new(&id).parts([Part::text("a.txt", "New")]);
    assert!(server.vasp.replace(&replace).await.unwrap().is_accepted());
    let content = [Header::Attribute(Attribute::CONTENT)];
    assert_eq!(text_of(&view(looking, &content).await[0]), "New");

    assert!(server.vasp.cancel(&id).await.unwrap().is_accepted());
    assert!(view(looking, &[]).await.is_empty());
    let path = format!("/api/v1/messages/{id}");
    until("the message's record is gone", async || {
        server.admin(&path).await.status == 404
    })
    .await;
    assert!(view(absent, &[]).await.is_empty());
    let taken = view(taking, &content).await.remove(0);
    assert!(taken.states().eq([MailboxState::Retrieved]));
    assert_eq!(text_of(&taken), "Old");
}

#[tokio::test]
async fn a_notification_says_stored_while_that_is_true_and_its_url_then_outlasts_the_message() {
    let prepare = async |_| {
        let setup = Setup::new().set("mmbox.store_incoming", true).set(
            "delivery.notification_intervals",
            format!("{:?}", ["1s"; 20]),
        );
        start(setup).await
    };
    let (server, (id, deleted, repeat)) = in_time(8, prepare, async |server, life| {
        let (keeping, deleting) = (Phone(server, 0), Phone(server, 1));
        let message = campaign(0..2).parts([Part::text("a.txt", "Kept")]);
        let id = server.accept(&message.expiry(life)).await;
        let deleted = deleting.notified(0).await.url;
        let answer = deleting
            .ask(&about(MessageType::MboxDeleteReq, &deleted))
            .await;
        assert_status(&answer, ResponseStatus::Ok, "");

        let latest = async || {
            deleting
                .notifications()
                .pop()
                .filter(|it| it.pdu.stored().is_none())
        };
        found("a repeat no longer says that it is stored", latest).await;
        let repeat = keeping.notified(1).await;
        assert_eq!(repeat.pdu.stored(), Some(true));
        (id, deleted, repeat)
    })
    .await;
    let (keeping, deleting) = (Phone(&server, 0), Phone(&server, 1));

    server.wait_for_count(&id, "expired", 2).await;
    assert_eq!(text_of(&keeping.get(&repeat.url).await), "Kept");
    for url in [deleted, repeat.url] {
        let status = deleting.get(url).await.retrieve_status();
        assert_ne!(status, Some(RetrieveStatus::Ok));
    }
}

#[tokio::test]
async fn without_boxes_a_message_is_still_sent() {
    let server = start(Setup::new().set("mmbox.enabled", false)).await;
    let phone = Phone(&server, 1);
    for request in [
        upload("a"),
        text_to(&address(2), "Hi").with(Header::Store(true)),
    ] {
        assert_eq!(
            phone.ask(&request).await.store_status(),
            Some(StoreStatus::PermanentServiceDenied)
        );
    }
    assert_eq!(text_of(&Phone(&server, 2).take(0).await), "Hi");
}
