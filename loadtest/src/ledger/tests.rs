use std::time::Duration;

use super::{ReportStatus::*, *};

fn parts() -> Vec<Part> {
    vec![Part::text("a.txt", "first"), Part::text("b.txt", "second")]
}

fn submitted(count: usize) -> Ledger {
    let ledger = Ledger::default();
    let expected = Expectation {
        parts: Some(parts().into()),
        delivery_report: true,
        read_report: true,
    };
    ledger.submit((0..count).map(Number::nth), &expected);
    ledger
}

fn pass(ledger: &Ledger, number: Number, stage: Stage) {
    match stage {
        Stage::Acknowledged => ledger.acknowledge([number], Some("m")),
        Stage::Notified => ledger.notified(number),
        Stage::Retrieved => ledger.retrieved(number, &parts()),
        Stage::Reported => ledger.reported(number, stage, Retrieved, "m", "t1"),
        Stage::ReadReported => ledger.reported(number, stage, Read, "m", "t2"),
    }
}

/// A ledger whose one recipient has passed every stage.
fn complete() -> (Ledger, Number) {
    let (ledger, number) = (submitted(1), Number::nth(0));
    for stage in Stage::ALL {
        pass(&ledger, number, stage);
    }
    ledger.audit().unwrap();
    (ledger, number)
}

fn faults(ledger: &Ledger) -> Vec<Fault> {
    ledger.audit().unwrap_err().faults
}

#[test]
fn news_may_come_in_any_order_and_repeats_are_counted() {
    let (ledger, number) = (submitted(1), Number::nth(0));
    for stage in Stage::ALL.into_iter().rev().chain(Stage::ALL) {
        pass(&ledger, number, stage);
    }
    let totals = ledger.audit().unwrap();
    for stage in Stage::ALL {
        let counts = [Totals::reached, Totals::repeats, Totals::outstanding];
        assert_eq!(counts.map(|count| count(&totals, stage)), [1, 1, 0]);
    }
    assert_eq!((totals.reports(Retrieved), totals.reports(Read)), (1, 1));
    assert_eq!(ledger.report_status(number), Some(Retrieved));
}

#[test]
fn a_recipient_that_misses_any_stage_is_lost_unless_excused() {
    for missed in Stage::ALL.into_iter().skip(1) {
        let (ledger, unlucky) = (submitted(3), Number::nth(1));
        for number in (0..3).map(Number::nth) {
            let stages = Stage::ALL.into_iter();
            for stage in stages.filter(|stage| (number, *stage) != (unlucky, missed)) {
                pass(&ledger, number, stage);
            }
        }
        let lost = Fault::Lost {
            stage: missed,
            count: 1,
            first: unlucky,
        };
        assert_eq!(faults(&ledger), [lost]);
        assert_eq!(ledger.totals().outstanding(missed), 1);
        ledger.excuse(unlucky, missed);
        assert_eq!(ledger.audit().unwrap().outstanding(missed), 0);
    }
}

#[test]
fn nothing_is_owed_to_a_recipient_that_was_not_acknowledged() {
    let totals = submitted(2).audit().unwrap();
    assert_eq!(totals.outstanding(Stage::Acknowledged), 2);
    assert_eq!(totals.outstanding(Stage::Notified), 0);
}

#[test]
fn news_of_a_stranger_is_a_fault() {
    for stranger in [Number::nth(5_000_000), Number::parse("12345").unwrap()] {
        for stage in Stage::ALL {
            let ledger = submitted(1);
            pass(&ledger, stranger, stage);
            assert_eq!(faults(&ledger), [Fault::NeverSubmitted(stranger, stage)]);
        }
    }
}

#[test]
fn a_changed_missing_or_added_part_is_corrupt() {
    let changed = vec![Part::text("a.txt", "first"), Part::text("b.txt", "secomd")];
    let added = [parts(), vec![Part::text("c.txt", "third")]].concat();
    for retrieved in [changed, parts()[..1].to_vec(), added] {
        let (ledger, number) = (submitted(1), Number::nth(0));
        ledger.retrieved(number, &retrieved);
        assert!(matches!(faults(&ledger)[..], [Fault::CorruptContent(..)]));
        assert!(!ledger.has_reached(number, Stage::Retrieved));
    }
}

#[test]
fn a_generated_presentation_and_another_order_are_intact() {
    let (ledger, number) = (submitted(1), Number::nth(0));
    let mut retrieved = parts();
    retrieved.push(Part::new("application/smil", "show.smil", "<smil/>"));
    retrieved.reverse();
    ledger.retrieved(number, &retrieved);
    assert_eq!(ledger.audit().unwrap().reached(Stage::Retrieved), 1);
}

#[test]
fn a_second_report_must_equal_the_first() {
    let stage = Stage::Reported;
    let (ledger, number) = complete();
    ledger.reported(number, stage, Expired, "m", "t1");
    assert_eq!(faults(&ledger), [Fault::ConflictingStatuses(number, stage)]);

    let (ledger, number) = complete();
    ledger.reported(number, stage, Retrieved, "m", "t3");
    let fault = Fault::ConflictingTransactionIds(number, stage);
    assert_eq!(faults(&ledger), [fault]);

    let (ledger, number) = complete();
    ledger.reported(number, stage, Retrieved, "other", "t1");
    assert_eq!(faults(&ledger), [Fault::ConflictingMessageIds(number)]);
}

#[test]
fn a_forbidden_report_is_a_fault() {
    let (ledger, number) = (submitted(1), Number::nth(0));
    ledger.forbid_report(number);
    pass(&ledger, number, Stage::Reported);
    assert_eq!(faults(&ledger), [Fault::UnwantedReport(number)]);
}

#[tokio::test]
async fn waiting_ends_with_the_stage_or_names_who_is_missing() {
    let (ledger, number) = (submitted(1), Number::nth(0));
    pass(&ledger, number, Stage::Acknowledged);
    let brief = Duration::from_millis(20);
    let error = ledger.wait_until(Stage::Notified, brief).await.unwrap_err();
    assert!(matches!(error.faults[..], [Fault::Lost { count: 1, .. }]));
    assert_eq!(ledger.settle(brief).await.unwrap_err().faults.len(), 4);

    let waiting = ledger.wait_until(Stage::Notified, Duration::from_secs(60));
    let (totals, ()) = tokio::join!(waiting, async { ledger.notified(number) });
    assert_eq!(totals.unwrap().reached(Stage::Notified), 1);
}

#[test]
fn a_withheld_recipient_is_owed_its_report_and_must_not_be_notified() {
    let (ledger, number) = (Ledger::default(), Number::nth(0));
    ledger.withhold([number]);
    let expected = Expectation {
        delivery_report: true,
        ..Expectation::default()
    };
    ledger.submit([number], &expected);
    pass(&ledger, number, Stage::Acknowledged);
    let stage = Stage::Reported;
    assert!(matches!(
        faults(&ledger)[..],
        [Fault::Lost {
            stage: Stage::Reported,
            ..
        }]
    ));
    ledger.reported(number, stage, DeliveryConditionNotMet, "m", "t");
    assert_eq!(ledger.audit().unwrap().reports(DeliveryConditionNotMet), 1);
    ledger.notified(number);
    assert_eq!(faults(&ledger), [Fault::Forbidden(number, Stage::Notified)]);
}

#[test]
fn any_news_after_a_cancel_is_a_fault_unless_the_recipient_had_retrieved() {
    for stage in Stage::ALL.into_iter().skip(1) {
        let (ledger, [early, late]) = (submitted(2), [0, 1].map(Number::nth));
        ledger.acknowledge([early, late], Some("m"));
        pass(&ledger, early, Stage::Retrieved);
        ledger.cancel(ledger.recipients_of("m"));
        for stage in Stage::ALL {
            pass(&ledger, early, stage);
        }
        ledger.audit().unwrap();
        pass(&ledger, late, stage);
        assert_eq!(faults(&ledger), [Fault::Forbidden(late, stage)]);
    }
}

#[test]
fn an_ignored_number_may_have_any_messages() {
    let ((ledger, number), stranger) = (complete(), Number::nth(9));
    ledger.ignore([number, stranger]);
    for number in [number, stranger] {
        ledger.notified(number);
        ledger.retrieved(number, &[]);
        ledger.reported(number, Stage::Reported, Expired, "other", "t9");
    }
    assert_eq!(ledger.audit().unwrap().reached(Stage::Notified), 2);
}

#[test]
fn after_a_replace_either_content_is_intact_and_no_other() {
    let (ledger, number) = (submitted(1), Number::nth(0));
    let new = [Part::text("c.txt", "third")];
    ledger.allow_content(&[number], &new.clone().into());
    ledger.retrieved(number, &new);
    ledger.retrieved(number, &parts());
    ledger.audit().unwrap();
    ledger.retrieved(number, &parts()[..1]);
    assert!(matches!(faults(&ledger)[..], [Fault::CorruptContent(..)]));
}

#[test]
fn a_message_to_the_vasp_must_arrive_intact_and_once() {
    let (ledger, sender) = (Ledger::default(), Number::nth(0));
    ledger.owe_delivery(sender, "h1", &parts(), true);
    ledger.owe_delivery(sender, "h1", &parts(), true);
    ledger.delivered("t0", &parts()[..1]);
    let lost = Fault::NeverDelivered {
        count: 1,
        first: sender,
    };
    assert_eq!(faults(&ledger), [lost]);
    ledger.delivered("t1", &parts());
    ledger.delivered("t1", &parts());
    assert_eq!(ledger.audit().unwrap().repeated_deliveries, 1);
    ledger.delivered("t2", &parts());
    assert_eq!(faults(&ledger), [Fault::DeliveredTwice(sender)]);
}
