//! Texts from handsets.

use mmsc_loadtest::{DeliverSm, Number};

use super::Stage;
use crate::{
    harness::{Setup, until},
    mmap::client::*,
    support::{assert_contains, deliveries},
};

const INVALID_DESTINATION: u32 = 0x0b;

#[tokio::test]
async fn segments_are_joined_once_in_any_order_and_across_a_crash() {
    let mut stage = Stage::start(Setup::new().link("binds = 2")).await;
    let words = ["One ", "twö ", "😀"];
    let segment = |sender: usize, number: u8| {
        let text = words[usize::from(number) - 1];
        let sms = DeliverSm::text(Number::nth(sender), "12345", text).on_bind(number.into());
        match sender {
            1 => sms.header(&[0x00, 3, 7, 3, number]),
            2 => sms.header(&[0x08, 4, 1, 7, 3, number]).in_payload(),
            _ => (sms.by_data_sm().option(0x020c, &[0, 7]))
                .option(0x020e, &[3])
                .option(0x020f, &[number]),
        }
    };
    for (sender, number) in [(1, 3), (2, 2), (3, 1), (1, 3), (1, 1), (2, 3), (3, 3)] {
        stage.deliver(segment(sender, number)).await;
    }
    stage.server.kill().await;
    let smsc = &stage.server.network.smsc;
    until("the binds are gone", async || smsc.counts().binds == 0).await;
    stage.server.start().await;
    for (sender, number) in [(1, 2), (2, 1), (3, 2), (1, 2), (1, 1), (1, 3)] {
        stage.deliver(segment(sender, number)).await;
    }

    // The same short text twice is two messages.
    for _ in 0..2 {
        stage
            .deliver(DeliverSm::text(Number::nth(4), "+12345", "YES"))
            .await;
    }
    until("both votes come", async || {
        stage.told(&[">YES<"]).len() == 2
    })
    .await;
    for sender in 1..=3 {
        let number = Number::nth(sender).to_string();
        assert_eq!(
            stage.heard(&[&number]).await.element("Text"),
            words.concat()
        );
        assert_eq!(stage.told(&[&number]).len(), 1);
    }
    let data = DeliverSm::data("07700900005", "12345", 4, &[0, 0xfe]).header(&[0x04, 2, 1, 2]);
    stage.deliver(data).await;
    let told = stage.heard(&["+447700900005"]).await;
    assert_eq!(told.element("BinaryData"), "00FE");
    assert_eq!(told.attribute("UDHElement", "value"), "0102");
}

#[tokio::test]
async fn a_text_goes_by_code_and_keyword_to_mm7_too_and_stop_opts_out() {
    let setup = Setup::new().own_tables(|network| {
        let quiz = format!(
            "[[vasp]]\nid = 'quiz'\npassword = 'p'\nshort_codes = ['12345']\nkeywords = ['quiz']\n\
             callback_url = '{}'\n",
            network.callback.url()
        );
        network.config_tables_with("", "") + &quiz
    });
    let server = setup.start().await;
    let send = async |code, text| {
        let sms = DeliverSm::text(Number::nth(1), code, text);
        server.network.smsc.deliver(sms).await.unwrap()
    };
    assert_eq!(send("999", "Hello").await, INVALID_DESTINATION);
    assert_eq!(send("12345", "Quiz: Zürich").await, 0);
    let delivery = deliveries(&server, 1).await.remove(0);
    let request = String::from_utf8_lossy(&delivery.request.body);
    assert_contains(&request, "Quiz: Zürich");
    assert_contains(&request, "<VASPID>quiz<");

    assert_eq!(send("12345", "stop").await, 0);
    let id = App::new(&server).accept(&text(&to(1), "Come back")).await;
    server.wait_for_count(&id, "rejected", 1).await;
    assert_eq!(server.network.smsc.texts(), []);
}
