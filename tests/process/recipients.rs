//! Who gets a message, by which link, and who is shown to whom.

use std::time::Duration;

use mmsc_loadtest::{Field, Network, Number, Settings, Stage, Submit};
use mmsc_wire::mm1::Pdu;

use crate::{
    harness::{Setup, until},
    support::*,
};

/// The indices in To, in Cc and in Bcc.
fn shown(message: &Pdu) -> [Vec<usize>; 3] {
    let index = |address| Number::parse(address).unwrap().index().unwrap();
    let mut lists: [Vec<_>; 3] = [
        message.to().map(index).collect(),
        message.cc().map(index).collect(),
        message.bcc().map(index).collect(),
    ];
    lists.iter_mut().for_each(|list| list.sort_unstable());
    lists
}

/// Goes to 1 to 4, and names 5 to 7 for display.
fn group_message() -> Submit {
    campaign(1..3)
        .recipient(Field::Cc, Number::nth(3))
        .recipient(Field::Bcc, Number::nth(4))
        .display_only(Field::To, Number::nth(5))
        .display_only(Field::Cc, Number::nth(6))
        .display_only(Field::Bcc, Number::nth(7))
}

#[tokio::test]
async fn every_spelling_of_a_number_is_one_recipient() {
    let server = Setup::new().start().await;
    let request = message_to(1)
        .to("07700 900001")
        .recipient(Field::Cc, "00447700900001")
        .recipient(Field::Bcc, "+44 7700-900-001/TYPE=PLMN")
        .recipient(Field::Cc, "07700900002")
        .recipient(Field::Bcc, "447700900003");
    let answer = submit(&server, &request).await;
    assert_eq!(answer.status_code, Some(1000));
    let totals = server.settle().await;
    assert_eq!(totals.reached(Stage::Retrieved), 3);
    assert_eq!(server.count(&answer.message_id.unwrap(), "total").await, 3);
    assert_eq!(server.network.smsc.submits().len(), 3);
}

#[tokio::test]
async fn duplicates_are_dropped_across_the_batches_of_a_campaign() {
    let server = Setup::new().start().await;
    let again = |request: Submit, index| request.recipient(Field::Bcc, Number::nth(index));
    let request = (300..700).rev().fold(Submit::new().to_range(0..600), again);
    let id = server.accept(&request).await;
    server.wait_for_count(&id, "retrieved", 700).await;
    assert_eq!(server.count(&id, "total").await, 700);
    assert_eq!(server.settle().await.repeats(Stage::Notified), 0);
}

#[tokio::test]
async fn the_longest_prefix_chooses_the_link() {
    let second = Network::start(Settings::default()).await.unwrap();
    let server = Setup::new()
        .tables(&second_link_tables(&second, "+44770090001"))
        .tables("[[route]]\nprefix = '+447700900015'\nlink = 'smsc'")
        .start()
        .await;
    server.accept(&campaign(8..22)).await;
    let sent = async || server.network.smsc.submits().len() + second.smsc.submits().len() >= 14;
    until("all are sent", sent).await;
    let mut orders = [sms_order(&server.network), sms_order(&second)];
    orders.iter_mut().for_each(|order| order.sort_unstable());
    assert_eq!(orders[0], [8, 9, 15, 20, 21]);
    assert_eq!(orders[1], [10, 11, 12, 13, 14, 16, 17, 18, 19]);
}

#[tokio::test]
async fn a_recipient_sees_itself_and_the_display_only_addresses() {
    let server = Setup::new().start().await;
    server.accept(&group_message()).await;
    for index in 1..=4 {
        let message = retrieved(&server, index).await;
        assert_eq!(shown(&message), [vec![index, 5], vec![6], vec![]]);
    }
    send_marker(&server, Duration::ZERO).await;
    assert_eq!(server.settle().await.reached(Stage::Notified), 4 + 1);
}

#[tokio::test]
async fn a_vasp_that_shows_all_still_hides_bcc() {
    let setup = Setup::new().vasp("show_all_recipients = true");
    let server = setup.start().await;
    server.accept(&group_message()).await;
    for index in 1..=4 {
        let message = retrieved(&server, index).await;
        assert_eq!(shown(&message), [vec![1, 2, 5], vec![3, 6], vec![]]);
    }
    send_marker(&server, Duration::ZERO).await;
    assert_eq!(server.settle().await.reached(Stage::Notified), 4 + 1);
}
