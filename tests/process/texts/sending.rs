//! What the SMSC and the gateway are given.

use mmsc_loadtest::{LinkKind, Number, Settings, Sms};
use mmsc_wire::mmap::ErrorCode;
use serde_json::json;
use tempfile::TempDir;

use super::{RECEIPT, Stage};
use crate::{
    charging::{assert_fields, charging_to, records},
    harness::{Setup, hold_port},
    mmap::client::*,
    support::{api_ok, assert_contains},
};

#[tokio::test]
async fn a_text_takes_the_shortest_alphabet_and_is_charged_by_its_segments() {
    let folder = TempDir::new().unwrap();
    let stage = Stage::start(charging_to(folder.path()).set("limits.sms_segments", 3)).await;
    let cases = [
        ("Café: 5€ @home".to_owned(), 0, 1),
        (format!("{}€{}", "a".repeat(152), "b".repeat(152)), 0, 3),
        (format!("{}😀 façade", "ç".repeat(66)), 8, 2),
    ];
    let billing = "<SubmitRequest><Billing identity='gold'><ContentCost>\
        <CostAmount amount='150' units='GBX'/></ContentCost></Billing>";
    for (index, (words, coding, segments)) in cases.iter().enumerate() {
        let request = text(&to(index), words).replace("<SubmitRequest>", billing);
        let id = stage.app.accept(&request).await;
        let sent = stage.text_to(index).await;
        assert_eq!((&sent.text, &*sent.source), (words, "12345"));
        assert_eq!((sent.coding, sent.ids.len()), (*coding, *segments));
        assert_eq!(Sms::read(&sent.submits[0]).unwrap().registered_delivery, 0);

        let all = records(folder.path(), index + 1).await;
        let record = all.iter().find(|record| record["message_id"] == id);
        let expected = json!({
            "kind": "sms", "segments": segments, "status": "indeterminate", "reason": "sms_accepted",
            "billing_identity": "gold", "cost_amount": "150", "cost_units": "GBX",
        });
        assert_fields(record.unwrap(), expected);
    }
    let too_long = stage.app.ask(&text(&to(9), &"a".repeat(460))).await;
    too_long.assert_error(ErrorCode::MessageTooLong, "limits.sms_segments");
}

#[tokio::test]
async fn extensions_and_a_user_data_header_are_on_every_segment() {
    let stage = Stage::start(Setup::new()).await;
    let extensions = "<NetworkHandling serviceType='VoiceMailAlert' storageMode='LatestOnly' \
        transferMode='StoreAndForward' QOSTimeToLive='1000'/>\
        <ApplicationOptions><NumberOfVoiceMails value='7'/></ApplicationOptions>\
        <DeviceControl><GSMOptions replyPath='Set'><MessageType value='3'/></GSMOptions></DeviceControl>";
    let body = format!(
        "<BinaryData>{}</BinaryData><UserDataHeader><UDHElement ident='05' value='158123F1'/></UserDataHeader>",
        "00FF".repeat(100)
    );
    stage
        .app
        .accept(&submit(&(to(1) + extensions), &body))
        .await;
    let sent = stage.text_to(1).await;
    assert_eq!((sent.coding, sent.data), (4, [0, 0xff].repeat(100)));
    assert_eq!(sent.header, [5, 4, 0x15, 0x81, 0x23, 0xf1]);
    let segments: Vec<_> = sent
        .submits
        .iter()
        .map(|pdu| Sms::read(pdu).unwrap())
        .collect();
    let lengths: Vec<_> = segments.iter().map(|sms| sms.user_data.len()).collect();
    assert_eq!(lengths, [140, 84]);
    for (sms, replaces) in segments.iter().zip([1, 0]) {
        assert_eq!(sms.service_type, b"VMA");
        assert_eq!(
            (sms.esm_class, sms.protocol_id, sms.replace_if_present),
            (0xc3, 0x43, replaces)
        );
        assert_eq!(sms.option(0x0017).unwrap(), 1000u32.to_be_bytes());
        assert_eq!(sms.option(0x0304).unwrap(), [7]);
    }
}

#[tokio::test]
async fn a_campaign_reaches_each_member_once_unless_opted_out_or_behind_a_mail_link() {
    let closed = hold_port();
    let mail = format!(
        "[[link]]\nname = 'mail'\nkind = 'email'\naddress = '{}'\n\
         [[route]]\ndomain = '*'\nlink = 'mail'",
        closed.local_addr().unwrap()
    );
    // With one reference for all, ingress does not look at the members.
    let stage = Stage::start(Setup::new().tables(&mail).set("mmap.expanded_answer", 100)).await;
    let (server, mut members) = (&stage.server, "someone@example.org\n".to_owned());
    members.extend((0..600).map(|index| format!("{}\n", Number::nth(index))));
    api_ok(server, "PUT", "/vasps/acme/lists/all", members).await;
    let opt_out = format!("/vasps/acme/opt-outs/{}", Number::nth(7).digits());
    api_ok(server, "PUT", &opt_out, "").await;

    let answer = stage
        .app
        .ask(&text("<DestinationList link='all'/>", "Hello"))
        .await;
    let id = answer.success().element("MessageRef");
    for (status, count) in [
        ("indeterminate", 599),
        ("rejected", 1),
        ("undeliverable", 1),
    ] {
        server.wait_for_count(id, status, count).await;
    }
    let texts = server.network.smsc.texts();
    assert_eq!(texts.len(), 599);
    assert!(texts.iter().all(|sent| sent.text == "Hello"));
}

#[tokio::test]
async fn a_gateway_is_given_what_its_parameters_carry_and_the_rest_is_refused() {
    let settings = Settings {
        link: LinkKind::Sendsms,
        ..Settings::default()
    };
    let stage = Stage::start(Setup::new().network(settings)).await;
    let options = "<DeviceControl><GSMOptions replyPath='Set'><MessageType value='1'/></GSMOptions></DeviceControl>";
    for (header, words, parameters) in [
        (
            options,
            "5€",
            "text=5%E2%82%AC&charset=UTF-8&pid=65&rpi=1&to=%2B447700900001&coding=0&",
        ),
        (
            "",
            "ç",
            "from=12345&text=%00%E7&to=%2B447700900001&coding=2&",
        ),
    ] {
        let id = stage
            .app
            .accept(&text(&(to(1) + RECEIPT + header), words))
            .await;
        assert_eq!(stage.reported_state(&id).await, "Accepted");
        let request = stage.server.network.sendsms.requests().pop().unwrap();
        assert_contains(request.uri.query().unwrap(), parameters);
    }
    for (header, cause) in [
        (
            "<NetworkHandling storageMode='LatestOnly'/>",
            "storage mode",
        ),
        ("<NetworkHandling transferMode='Immediate'/>", "immediate"),
        ("<DeviceControl userAckReq='on'/>", "acknowledgements"),
        (
            "<DeviceControl><ReceiveAlert/></DeviceControl>",
            "optional parameters",
        ),
    ] {
        let answer = stage.app.ask(&text(&(to(2) + header), "Hello")).await;
        answer.assert_error(ErrorCode::NotCarried, cause);
    }
}
