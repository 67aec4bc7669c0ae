//! Pictures, rules and `Accept`.

use mmsc_loadtest::{Number, Stage};
use mmsc_proto::MailboxState;
use mmsc_wire::mm1::{Header, MessageType};

use super::*;
use crate::phone;

const SLIDES: &str = r#"<smil><body><par><img src="photo.png" type="image/png"/><text src="a.txt"/></par><par><ref src="cid:terms.pdf"/></par></body></smil>"#;

#[tokio::test]
async fn a_picture_is_fitted_with_its_references_and_the_report_says_so() {
    let server = start(Setup::new()).await;
    let (photograph, text) = (photograph(1), Part::new("text/plain", "a.txt", "Hello"));
    let slides = Part::new("application/smil", "show.smil", SLIDES);
    let terms = Part::new("application/pdf", "terms.pdf", "%PDF");
    let all = [text.clone(), photograph.clone(), terms, slides];
    server.accept(&campaign(0..3).parts(all.clone())).await;

    let url = notification(&server, 0).await.url;
    assert!(http::get(server.mm1, url.path(), BASIC).await.body.len() <= 10_000);
    let message = fetch_as(&server, 0, BASIC).await;
    assert_eq!(shape(&message), ("image/jpeg", 160, 107));
    let names: Vec<_> = parts(&message).into_iter().map(|part| part.name).collect();
    assert_eq!(names, ["a.txt", "photo.jpg"]);
    assert_eq!(parts(&message)[0], text);
    assert_eq!(message.content_parameter("start"), Some("<show.smil>"));
    assert_eq!(
        smil(&message),
        r#"<smil><body><par><img src="photo.jpg" type="image/jpeg"/><text src="a.txt"/></par></body></smil>"#
    );
    let report = assert_reported(&server, 0, Adaptation::PartsLeftOut).await;
    assert_contains(&report, r#"UAProf="Basic/1.0""#);
    assert_contains(
        report.split_once("<UACapabilities").unwrap().1,
        "TimeStamp=\"2",
    );

    let message = fetch_as(&server, 1, &[("User-Agent", "small SCREEN <2>")]).await;
    assert_eq!(shape(&message), ("image/png", 80, 53));
    assert_eq!(smil(&message), SLIDES);
    let report = assert_reported(&server, 1, Adaptation::Adapted).await;
    assert_contains(&report, r#"UAProf="small SCREEN &lt;2&gt;""#);

    let message = fetch_as(&server, 2, &[("User-Agent", "Modern/9")]).await;
    assert_eq!((&parts(&message)[..], smil(&message)), (&all[..3], SLIDES));
    assert_reported(&server, 2, Adaptation::None).await;
}

#[tokio::test]
async fn a_campaign_to_three_classes_adapts_three_times_and_a_later_message_not_at_all() {
    const RECIPIENTS: usize = 2_100;
    const CLASSES: [(&str, (&str, u32, u32)); 3] = [
        ("Basic/", ("image/jpeg", 160, 107)),
        ("Small screen ", ("image/png", 80, 53)),
        ("A thrifty phone ", ("image/jpeg", 240, 160)),
    ];
    let server = Setup::new().tables(RULES).start().await;
    let handsets = &server.network.handsets;
    // No two are the same handset: it is their limits that make a class.
    handsets.headers_by(|number| {
        let index = number.index().unwrap();
        vec![("User-Agent", format!("{}{index}", CLASSES[index % 3].0))]
    });
    let content = |text| [photograph(1), Part::text("a.txt", text)];
    for (indices, text) in [
        (0..RECIPIENTS, "Hello"),
        (RECIPIENTS..RECIPIENTS + 3, "Hello again"),
    ] {
        let request = campaign(indices.clone()).subject(text).parts(content(text));
        server.accept(&request.any_content()).await;
        server.reach(Stage::Reported).await;
        for index in indices.rev().take(3) {
            assert_eq!(
                shape(&retrieved(&server, index).await),
                CLASSES[index % 3].1
            );
        }
        assert_eq!(conversions(&server, "converted").await, 3);
    }
    let reports = server.network.callback.reports();
    assert_eq!(reports.len(), RECIPIENTS + 3);
    for report in reports {
        assert_contains(&xml(&report), Adaptation::Adapted.text().unwrap());
    }
}

#[tokio::test]
async fn only_an_accept_header_that_lists_pictures_changes_anything() {
    let (photograph, song) = (photograph(1), Part::new("audio/mpeg", "a.mp3", "la"));
    let content = [photograph, song.clone()];
    let listing = &[(
        "Accept",
        "application/vnd.wap.mms-message, image/jpeg, audio/amr",
    )];
    let server = start(Setup::new()).await;
    server.accept(&message_to(0).parts(content.clone())).await;
    for value in [
        "*/*, image/jpeg, application/vnd.wap.sic",
        "application/vnd.wap.mms-message",
        "image/vnd.wap.wbmp, text/vnd.wap.wml",
        "image/*",
    ] {
        let message = fetch_as(&server, 0, &[("Accept", value)]).await;
        assert_eq!(parts(&message), content, "{value}");
    }
    let message = fetch_as(&server, 0, listing).await;
    assert_eq!(shape(&message), ("image/jpeg", 240, 160));
    assert_eq!(parts(&message)[1], song);

    let server = start(Setup::new().set("adaptation.use_accept", false)).await;
    server.accept(&message_to(0).parts(content.clone())).await;
    assert_eq!(parts(&fetch_as(&server, 0, listing).await), content);
}

#[tokio::test]
async fn protected_content_goes_as_it_is() {
    let server = start(Setup::new()).await;
    let locked = Part::new("application/vnd.oma.drm.message", "a.dm", "locked");
    let text = Part::new("text/plain", "a.txt", "It fits");
    let drm = "<DRMContent>true</DRMContent>";
    let application = "<ApplicID>viewer</ApplicID>";
    for (index, content, xml, adaptation) in [
        (0, vec![photograph(1)], drm, Adaptation::Forbidden),
        (1, vec![photograph(1), locked], "", Adaptation::Forbidden),
        (2, vec![text], drm, Adaptation::None),
        (3, vec![photograph(1)], application, Adaptation::None),
    ] {
        let request = message_to(index).parts(content.clone()).extra_xml(xml);
        server.accept(&request).await;
        assert_eq!(parts(&fetch_as(&server, index, BASIC).await), content);
        assert_reported(&server, index, adaptation).await;
    }

    let content = [Part::new("audio/mpeg", "a.mp3", "la")];
    let request = message_to(4).parts(content.clone());
    server.accept(&request.forbid_adaptation()).await;
    assert_eq!(parts(&fetch_as(&server, 4, BASIC).await), content);
    assert_reported(&server, 4, Adaptation::Forbidden).await;
    assert_eq!(server.metric("mmsc_adaptations_total", &[]).await, 0.0);
}

#[tokio::test]
async fn a_vast_or_damaged_picture_is_tried_once_and_left_out() {
    let setup = Setup::new().set("adaptation.notice", "'Nothing to see ☹'");
    let server = start(setup.set("adaptation.picture_memory", "'64 MiB'")).await;
    let gif_of = |side: u16| {
        let side = side.to_le_bytes();
        let rest = b"\x80\0\0\0\0\0\xff\xff\xff,\0\0\0\0\x01\0\x01\0\0\x02\x02D\x01\0;";
        Part::new(
            "image/gif",
            "a.gif",
            [&b"GIF89a"[..], &side, &side, rest].concat(),
        )
    };
    let mut damaged = photograph(1);
    damaged.bytes.truncate(5_000);
    for (case, part, cause) in [
        (0, gif_of(65_535), "more than adaptation.picture_pixels"),
        (1, gif_of(7_000), "over half of adaptation.picture_memory"),
        (2, damaged, "end of file"),
    ] {
        let indices = 2 * case..2 * case + 2;
        server
            .accept(&campaign(indices.clone()).parts([part]))
            .await;
        for index in indices {
            let notice = Part::new("text/plain", "notice.txt", "Nothing to see ☹");
            assert_eq!(parts(&fetch_as(&server, index, BASIC).await), [notice]);
            assert_reported(&server, index, Adaptation::PartsLeftOut).await;
        }
        assert_eq!(conversions(&server, "failed").await, case as u64 + 1);
        server.wait_for_line(&[cause]).await;
    }
}

#[tokio::test]
async fn what_is_in_an_mmbox_is_fitted_for_each_retrieval_and_stays_whole() {
    let server = start(Setup::new().set("mmbox.max_messages", 1)).await;
    let content = vec![phone::part("image/png", photograph(1).bytes)];
    let upload = phone::request(MessageType::MboxUploadReq).with_parts(content);
    let answer = ask(&server, 0, upload.encode()).await;
    let url = answer.content_location().unwrap();
    let number = Number::nth(0).to_string();
    for (user_agent, expected) in [
        ("Basic/1.0", ("image/jpeg", 160, 107)),
        ("Modern/9", ("image/png", 240, 160)),
    ] {
        let headers = [("X-MSISDN", &number[..]), ("User-Agent", user_agent)];
        assert_eq!(shape(&fetch(&server, url, &headers).await), expected);
    }
}

#[tokio::test]
async fn a_delivery_from_the_mmbox_is_reported_with_what_was_left_out() {
    let server = start(Setup::new()).await;
    let (sender, recipient) = (phone::Phone(&server, 1), phone::Phone(&server, 0));
    let message = phone::text_to(&phone::address(0), "")
        .with(Header::DeliveryReport(true))
        .with_parts(vec![phone::part("application/pdf", "%PDF")]);
    sender.send(&message).await;
    let store = phone::about(MessageType::MboxStoreReq, recipient.notified(0).await.url);
    let store = store.with(Header::State(MailboxState::Draft));
    let answer = recipient.ask(&store).await;
    let number = Number::nth(0).to_string();
    let headers = [("X-MSISDN", &number[..]), BASIC[0]];
    let fetched = fetch(&server, answer.content_location().unwrap(), &headers).await;
    let acknowledgement = mm1::acknowledge(fetched.transaction_id().unwrap(), None);
    recipient.tell(&acknowledgement).await;
    let report = pushed(&server, 1, MessageType::DeliveryInd).await;
    let text = Header::StatusText(Adaptation::PartsLeftOut.text().unwrap().into());
    assert!(report.headers.contains(&text), "{report:?}");
}
